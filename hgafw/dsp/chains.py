"""Sets up the compiled chain for a plan."""

import os
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hgafw.dsp._chain import Chain, kernels
from hgafw.dsp.calibration import SHORT_TAP_STEP, Calibration, resting_levels, shorten
from hgafw.dsp.plan import Plan
from hgafw.errors import InputError

NO_SAMPLE = np.iinfo(np.int32).min
"""Stands in a probe for a sample of a faulty or recovering channel."""
KERNEL_VARIABLE = "HGAFW_KERNEL"


def choose_kernel() -> str:
    """The fastest kernel that this CPU can run, or the one that the environment names."""
    available = kernels()
    name = os.environ.get(KERNEL_VARIABLE) or available[0]
    if name not in available:
        raise InputError(f"{KERNEL_VARIABLE} is {name!r}; this CPU can run {', '.join(available)}.")
    return name


def start_chain(plan: Plan, calibration: Calibration | None, kernel: str) -> Chain:
    chain = Chain(plan, kernel)
    if calibration is None:
        shape = len(plan.channels) + len(plan.pools), plan.whitening_order + 1
        chain.calibrate(np.zeros(shape, np.int32), None)
    else:
        use_calibration(chain, plan, calibration)
    return chain


def use_calibration(chain: Chain, plan: Plan, calibration: Calibration) -> None:
    """Puts a calibration to work, from the chain's next window on."""
    taps = calibration.taps
    means = [_mean_of(taps[members]) for members in plan.pool_slices]
    chain.calibrate(np.vstack([taps, *means]).astype(np.int32), resting_levels(plan, calibration))


def _mean_of(taps: NDArray[np.int32]) -> NDArray[np.int64]:
    """What whitens the average of a pool, given its members' taps. It is short if they are."""
    mean: NDArray[np.int64] = taps.sum(axis=0, dtype=np.int64) // len(taps)
    return mean if (taps % SHORT_TAP_STEP).any() else shorten(mean)


def front_end_of(plan: Plan) -> Plan:
    """The plan up to the whitening, by the full way. No band-pass limits its range."""
    bare = replace(plan, bands=[], detectors=[], comb=None, watch=None)
    return replace(bare, whitening_order=0, whitened_limit=1 << 30)


def probe_chain(plan: Plan) -> Chain:
    """A chain whose probe gives the signal before whitening. It computes no band."""
    return start_chain(front_end_of(plan), None, choose_kernel())

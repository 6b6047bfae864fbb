"""What is fitted to one patient's signal: whitening taps, and the level to expect in a band."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hgafw.dsp.plan import LEVEL_SCALE, TAP_SCALE, Part, Plan
from hgafw.frames import LOG_SCALE

Floats = NDArray[np.float64]

OCTAVES_HZ = 2.0 ** np.arange(2, 14)

SHORT_TAP_STEP = TAP_SCALE >> 12
"""Taps that are multiples of it whiten faster: see ext/stages/short_whiten.h."""

_USUAL_LOG_POWER = 3
_STEP = LOG_SCALE // 64
_DECAY = np.array([(64**n << 32) // 65**n for n in range(1024)], np.int64)
"""Near exp(-n / 64), in Q32."""


@dataclass(frozen=True, eq=False)
class Calibration:
    taps: NDArray[np.int32]
    """`[channels, order + 1]`, times `TAP_SCALE`."""
    spectrum: NDArray[np.int16]
    """`[channels, octaves]`: the log of whitened power at rest in µV² per Hz, times `LOG_SCALE`."""
    notices: tuple[str, ...] = ()

    @property
    def id(self) -> int:
        """32 bits, never 0."""
        return zlib.crc32(self.taps.tobytes() + self.spectrum.tobytes()) or 1

    @property
    def whitening(self) -> Floats:
        """The taps as they are applied."""
        return self.taps / TAP_SCALE


def shorten(taps: NDArray[np.int64]) -> NDArray[np.int64]:
    """Rounds to `SHORT_TAP_STEP`, so that each tap makes up for the one before it.

    That spares the low frequencies, where a whitening filter has the least gain.
    """
    steps = (taps.cumsum(axis=-1) + SHORT_TAP_STEP // 2) // SHORT_TAP_STEP
    return np.asarray(np.diff(steps, prepend=0) * SHORT_TAP_STEP)


def baseline(plan: Plan, calibration: Calibration | None) -> NDArray[np.int16]:
    """Roughly the resting value of each channel and band: the centre of an 8-bit link's range."""
    levels = np.full((len(plan.channels), len(plan.bands)), _USUAL_LOG_POWER * LOG_SCALE, float)
    if calibration is not None:
        for index, band in enumerate(plan.bands):
            density = np.exp(calibration.spectrum / LOG_SCALE)
            at_octaves = np.log2(np.linspace(band.low_hz, band.high_hz, 32) / OCTAVES_HZ[0])
            nearest = np.clip(np.round(at_octaves).astype(int), 0, len(OCTAVES_HZ) - 1)
            power = density[:, nearest].mean(axis=1) * (band.high_hz - band.low_hz)
            levels[:, index] = np.log(power) * LOG_SCALE
    levels[:, [band.part == Part.DYNAMIC for band in plan.bands]] = 0
    return np.asarray(np.clip(levels, -30_000, 30_000), np.int16)


def resting_levels(plan: Plan, calibration: Calibration) -> NDArray[np.int32]:
    """The median log power of each channel in the watched band, times `LEVEL_SCALE`."""
    assert plan.watch
    weights = np.array(plan.watch.octave_weights, np.int64)
    # In integers, like the chain: a table stands in for the exponential, and a search for the log.
    loudest = np.where(weights > 0, calibration.spectrum, -32768).max(axis=1, keepdims=True)
    below = (loudest.astype(np.int64) - calibration.spectrum) // _STEP
    power = _DECAY[np.clip(below, 0, len(_DECAY) - 1)] @ weights // weights.sum()
    level = loudest[:, 0] - _STEP * np.searchsorted(-_DECAY, -power)
    return np.asarray(level * (LEVEL_SCALE // LOG_SCALE) + plan.watch.rest_offset, np.int32)

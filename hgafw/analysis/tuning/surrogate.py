"""Noise with a signal's spectrum and no HGA: what an estimator makes of it is its noise floor."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.signal import lfilter

from hgafw.analysis.chain import Signal
from hgafw.config import Profile
from hgafw.config.profile import Input

ORDER = 20

_SEGMENT_S = 0.25
_MOST_SEGMENTS = 400
_ARTEFACT = 20
"""A segment with this many times the median power is left out of the fit."""


def make_surrogate(clean: Signal, duration_s: float) -> Signal:
    """Seeded noise through each channel's AR model. `clean` comes from `chain.preprocess`."""
    random, count = np.random.default_rng(0), round(duration_s * clean.rate_hz)
    samples = np.full((count, clean.samples.shape[1]), np.nan, np.float32)
    for column, channel in enumerate(clean.samples.T):
        lags = _autocovariance(channel, round(_SEGMENT_S * clean.rate_hz))
        if lags[0] > 0:
            lags[0] *= 1 + 1e-12
            taps = np.r_[1, linalg.solve_toeplitz(lags[:-1], -lags[1:])]
            samples[:, column] = lfilter([np.sqrt(taps @ lags)], taps, random.normal(size=count))
    return Signal(samples, clean.layout)


def for_clean(profile: Profile) -> Profile:
    """The profile for a signal whose channels are already chosen, scaled and referenced."""
    return replace(profile, input=Input(reference="none", line_hz=profile.input.line_hz), groups={})


def _autocovariance(channel: NDArray[np.float32], length: int) -> NDArray[np.float64]:
    """From tapered segments, as a steep spectrum would leak from the ends of plain ones."""
    segments = channel[: len(channel) // length * length].reshape(-1, length)
    step = max(1, len(segments) // _MOST_SEGMENTS)
    tapered = segments[::step] * np.hanning(length)
    tapered = tapered[np.isfinite(tapered).all(axis=1)]
    if not len(tapered):
        return np.zeros(ORDER + 1)
    power = np.square(np.diff(tapered, 2)).sum(axis=1)
    tapered = tapered[power <= _ARTEFACT * np.median(power)]
    spectrum = np.mean(np.abs(np.fft.rfft(tapered, 2 * length)) ** 2, axis=0)
    lags: NDArray[np.float64] = np.fft.irfft(spectrum)[: ORDER + 1]
    return lags / float(np.square(np.hanning(length)).sum())

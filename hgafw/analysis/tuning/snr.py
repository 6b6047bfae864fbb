"""The SNR decomposition of Gruenwald et al. (2023), section 2.5.3.

The spectrum of unsmoothed HGA is a signal at low frequencies on a background that is nearly a
straight line. A line fitted above the signal, and extended beneath it, separates the two.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special
from scipy.signal import windows

from hgafw.analysis.statistics import Floats, mean_of_present

RATE_HZ = 100
"""Of the HGA that is decomposed."""
SIGNAL_BELOW_HZ = 10
THRESHOLD = 1.5
"""The signal is then half the background: the paper's -3 dB."""

_FIT_WIDTH_HZ = 20
_LAST_FIT_HZ = 25
_SEGMENT_S = 40
_SMOOTHING_HZ = 0.5
_CHANCE = 1e-6
"""That noise lifts one bin so far that it counts as a component."""


class Spectrum(NamedTuple):
    frequencies_hz: Floats
    density: Floats
    """One-sided, per Hz."""
    freedom: float
    """About how many squares each value of one channel is the mean of."""


def line_weights(frequencies_hz: Floats, start_hz: float = SIGNAL_BELOW_HZ) -> Floats:
    """`[2, bins]`: times a spectrum, the level at 0 Hz and the slope of its background."""
    fitted = (frequencies_hz >= start_hz) & (frequencies_hz <= start_hz + _FIT_WIDTH_HZ)
    weights = np.zeros((2, len(frequencies_hz)))
    weights[:, fitted] = np.linalg.pinv(np.vander(frequencies_hz[fitted], 2, increasing=True))
    return weights


def share_weights(frequencies_hz: Floats) -> Floats:
    """`[2, bins]`: times a spectrum, the power of its signal and its whole power."""
    below = (frequencies_hz > 0) & (frequencies_hz < SIGNAL_BELOW_HZ)
    line = np.array([below.sum(), frequencies_hz[below].sum()]) @ line_weights(frequencies_hz)
    return np.array([below - line, frequencies_hz > 0], np.float64)


def spectrum(values: NDArray[np.float32]) -> Spectrum:
    """Of each channel of `[frames, channels]`: Welch's method, then a mean over 0.5 Hz."""
    length = min(_SEGMENT_S * RATE_HZ, len(values) // 2)
    count = math.ceil(2 * len(values) / length) - 1
    taper = windows.hann(length, sym=False)[:, None]
    power, energy = np.zeros((length // 2 + 1, values.shape[1])), np.zeros(values.shape[1])
    for start in np.linspace(0, len(values) - length, count).astype(int):
        segment = values[start : start + length]
        power += np.abs(fft.rfft(taper * centred(segment), axis=0)) ** 2
        energy += (taper**2 * ~np.isnan(segment)).sum(axis=0)
    density = 2 / RATE_HZ * power[1:-1] / np.where(energy > 0, energy, np.nan)
    bins = round(_SMOOTHING_HZ * length / RATE_HZ) | 1
    present_s = np.median((~np.isnan(values)).sum(axis=0)) / RATE_HZ
    return Spectrum(
        np.arange(1, len(density) + 1, dtype=np.float64) * RATE_HZ / length,
        ndimage.uniform_filter1d(density, bins, axis=0),
        float(1.5 * _SMOOTHING_HZ * present_s),
    )


def centred(values: NDArray[np.float32], axis: int = 0) -> NDArray[np.float32]:
    """Without their mean, and 0 where they are missing."""
    moved = values - np.expand_dims(mean_of_present(values, axis), axis).astype(np.float32)
    moved[np.isnan(moved)] = 0
    return moved


def decompose(hga: Spectrum, floor: Floats) -> tuple[Floats, float]:
    """The background of a spectrum of `[bins]`, and the bandwidth: NaN if there is no signal."""
    at_hz, start_hz = hga.frequencies_hz, float(SIGNAL_BELOW_HZ)
    by_chance = special.chdtri(hga.freedom, _CHANCE) / hga.freedom
    while True:
        level, slope = line_weights(at_hz, start_hz) @ hga.density
        background = level + slope * at_hz
        runs, _ = ndimage.label(hga.density >= THRESHOLD * background)
        clear = hga.density >= max(THRESHOLD, by_chance) * np.fmax(background, floor)
        found = runs[clear & (at_hz < start_hz)]
        if not len(found):
            return background, math.nan
        bandwidth_hz = float(at_hz[runs == found[-1]][-1])
        # A signal that comes near the fitted range tilts the line, so the fit moves up.
        if 1.4 * bandwidth_hz <= start_hz or start_hz >= _LAST_FIT_HZ:
            return background, bandwidth_hz
        start_hz += 5

"""The chain of Gruenwald et al. (2023) in float64 SciPy: what the kernels are checked against.

It shares no code with them, or with their design.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, signal

Floats = NDArray[np.float64]

WINDOW_RATE_HZ = 100


def notches(rate_hz: float, line_hz: float) -> Floats:
    """Second-order sections for each harmonic below Nyquist."""
    centres_hz = np.arange(line_hz, rate_hz / 2 - 2.5, line_hz) if line_hz else np.empty(0)
    sections = [
        signal.butter(3, [hz - 2.5, hz + 2.5], "bandstop", fs=rate_hz, output="sos")
        for hz in centres_hz
    ]
    return np.concatenate([np.empty((0, 6)), *sections])


def highpass(rate_hz: float) -> Floats:
    return np.asarray(signal.butter(1, 5, "highpass", fs=rate_hz, output="sos"))


def bandpass(rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    return np.asarray(signal.butter(5, band_hz, "bandpass", fs=rate_hz, output="sos"))


def smoother() -> Floats:
    return np.asarray(signal.butter(6, 10, fs=WINDOW_RATE_HZ, output="sos"))


def clean(samples: ArrayLike, rate_hz: float, line_hz: float = 60, car: bool = True) -> Floats:
    """Reference, notches and high-pass, on `[samples, channels]` that were always as they start."""
    x = np.array(samples, np.float64)
    x -= x[0].copy()
    if car:
        x -= x.mean(axis=1, keepdims=True)
    sos = np.concatenate([notches(rate_hz, line_hz), highpass(rate_hz)])
    return np.asarray(signal.sosfilt(sos, x, axis=0))


def fit_whitening(cleaned: Floats, order: int = 10) -> Floats:
    """Plain Yule-Walker taps, `[channels, order + 1]`."""
    taps = []
    for x in cleaned.T:
        correlation = np.array([x[lag:] @ x[: len(x) - lag] for lag in range(order + 1)])
        taps.append([1, *linalg.solve_toeplitz(correlation[:-1], -correlation[1:])])
    return np.array(taps, np.float64)


def log_power(
    cleaned: Floats,
    rate_hz: float,
    whitening: Floats,
    band_hz: tuple[float, float] = (70, 300),
    smooth: bool = True,
) -> Floats:
    """Whitening, band-pass, power, log and smoothing: `[frames, channels]` at 100 Hz."""
    whitened = [signal.lfilter(taps, 1, x) for taps, x in zip(whitening, cleaned.T, strict=True)]
    squares = signal.sosfilt(bandpass(rate_hz, band_hz), whitened).T ** 2
    length = Fraction(rate_hz) / WINDOW_RATE_HZ
    starts = np.array([int(k * length) for k in range(int((len(squares) + 1) / length) + 1)])
    starts = starts[starts <= len(squares)]
    power = np.add.reduceat(squares[: starts[-1]], starts[:-1]) / np.diff(starts)[:, None]
    log: Floats = np.log(power)
    if smooth:
        log = log[0] + signal.sosfilt(smoother(), log - log[0], axis=0)
    return log

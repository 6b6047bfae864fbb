"""Synthetic ECoG in which one band swells along a known course."""

import numpy as np
from scipy import fft

RATE_HZ = 1200


def planted(seconds, swell=None, band_hz=(40, 600), channels=4, active=2, seed=0, rate_hz=RATE_HZ):
    """`[samples, channels]` of power-law noise. On the first `active` channels, the log power
    within `band_hz` rises by `swell(times_s)`."""
    random, count = np.random.default_rng(seed), round(seconds * rate_hz)
    at_hz = fft.rfftfreq(count, 1 / rate_hz)
    amplitudes = np.sqrt((1e4 / (5**3 + at_hz**3) + 2e-4) * rate_hz / 2).astype(np.float32)
    inside = (at_hz >= band_hz[0]) & (at_hz <= band_hz[1])
    extra = np.expm1(swell(np.arange(count) / rate_hz) / 2) if swell else None
    samples = np.empty((count, channels), np.float32)
    for channel in range(channels):
        spectrum = fft.rfft(random.standard_normal(count, np.float32)) * amplitudes
        samples[:, channel] = fft.irfft(spectrum, count)
        if swell and channel < active:
            samples[:, channel] += extra * fft.irfft(spectrum * inside, count)
    return samples


def onsets(seconds, every_s=3.0):
    return np.arange(2, seconds - every_s, every_s)


def triangles(onsets_s, rise_s=0.2, duration_s=1.2, amplitude=1.5):
    """A swell that rises and falls in straight lines after each onset."""
    knots_s = np.add.outer(onsets_s, [0, rise_s, duration_s]).ravel()
    return lambda times_s: np.interp(times_s, knots_s, np.tile([0, amplitude, 0], len(onsets_s)))


def wandering(bandwidth_hz, spread=0.5, seed=0):
    """A swell whose spectrum is flat up to `bandwidth_hz`, and empty above."""

    def swell(times_s):
        spectrum = fft.rfft(np.random.default_rng(seed).standard_normal(len(times_s)))
        spectrum[fft.rfftfreq(len(times_s), times_s[1]) > bandwidth_hz] = 0
        course = fft.irfft(spectrum, len(times_s))
        return spread * course / course.std()

    return swell

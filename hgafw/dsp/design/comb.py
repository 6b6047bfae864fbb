"""The lean front end: one comb for all mains harmonics, at any rate. It is used only where it
proves to do within the bands what the full front end does."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hgafw.config import Profile
from hgafw.dsp.design import fixed, front_end
from hgafw.dsp.design.bandpass import Bandpass, Butterworth
from hgafw.dsp.design.bands import input_limit
from hgafw.dsp.design.fixed import Complexes, Floats
from hgafw.dsp.plan import INPUT_SCALE, LOWEST_LEAN_HZ, SIGNAL_SCALE, Comb, FrontEnd

_LOWEST_FRACTIONAL_HZ = 50
_LEAST_RANGE_UV = {True: 250, False: 25_000}
"""A lean band-pass has less headroom. A whitened signal, of a few µV, needs little."""
_ORDERS = range(2, 7)
_ROUNDS = 6
_LARGEST_POLE = 0.9
_LEAST_WEIGHT = 0.001
_MOST_ERROR = 0.008
"""The rms difference between the two outputs for white noise, as a share of the signal."""
_MOST_LEAK = 5e-5
"""Of mains whose harmonic k is 1/k of the first: 1 mV leaves 0.05 µV in a band."""
_GENTLE_SLACK = 8
"""A band-pass of order 4 lets in harmonics near Nyquist, which are weak, and hard to null."""


class _Band:
    """A band-pass, and the full front end before it."""

    def __init__(self, bandpass: Bandpass, front: FrontEnd) -> None:
        rate_hz, (low_hz, high_hz) = bandpass.rate_hz, bandpass.edges_hz
        at_hz = np.linspace(low_hz / 2, min(rate_hz / 2, 2 * high_hz), 2048)
        self.bandpass, self.delay = bandpass, fixed.delay_at(at_hz, rate_hz)
        self.passed = self.gain(self.delay)
        self.wanted = self.passed * front_end.frequency_response(front, self.delay)

    def gain(self, delay: Complexes) -> Floats:
        gain = np.abs(fixed.response(self.bandpass.sos, delay))
        return np.asarray(gain / math.sqrt(self.bandpass.power_gain))

    def compare(self, comb: Comb) -> tuple[float, float]:
        """The gain that the comb lacks, and the error that remains."""
        found = self.passed * _responses(comb, self.delay)[0]
        factor = np.vdot(found, self.wanted) / np.vdot(found, found)
        error = np.linalg.norm(factor * found - self.wanted) / np.linalg.norm(self.wanted)
        return float(abs(factor)), float(error)


def design_comb(
    profile: Profile, front: FrontEnd, bandpasses: Sequence[Bandpass], has_pairs: bool
) -> Comb | None:
    """The cheapest comb that is safe for these bands, if there is one."""
    line_hz, range_uv = profile.input.line_hz, _LEAST_RANGE_UV[profile.whitening.order > 0]
    if not line_hz or not all(_can_be_lean(bandpass, range_uv) for bandpass in bandpasses):
        return None
    rate_hz = bandpasses[0].rate_hz
    gain, feedback, _ = front_end.design_whole_comb(line_hz)

    def finished(period: int, allpass: Sequence[int]) -> Comb:
        comb = Comb(period, allpass, feedback, fixed.q29([gain])[0], step_limit=0)
        worst = _worst_gain(comb, rate_hz) * (1 + has_pairs) * SIGNAL_SCALE / INPUT_SCALE
        return replace(comb, step_limit=fixed.safe_limit(worst))

    if front.comb_period:
        return finished(front.comb_period, [])
    if any(bandpass.edges_hz[0] < _LOWEST_FRACTIONAL_HZ for bandpass in bandpasses):
        return None
    bands = [_Band(bandpass, front) for bandpass in bandpasses]
    numbers = np.arange(1, math.ceil(rate_hz / 2 / line_hz))
    harmonics = fixed.delay_at(line_hz * numbers, rate_hz)
    passed = np.max([band.gain(harmonics) for band in bands], axis=0)
    slack = _GENTLE_SLACK if profile.bandpass.order else 1
    for period, allpass in _delays(rate_hz / line_hz, np.sqrt(passed) + _LEAST_WEIGHT):
        comb = Comb(period, allpass, feedback, 0, 0)
        leak = gain * np.abs(_responses(comb, harmonics)[0]) * passed / numbers
        if leak.max() <= slack * _MOST_LEAK and all(
            band.compare(comb)[1] <= slack * _MOST_ERROR for band in bands
        ):
            return finished(period, allpass)
    return None


def _can_be_lean(bandpass: Bandpass, range_uv: float) -> bool:
    return (
        isinstance(bandpass, Butterworth)
        and bandpass.edges_hz[0] >= LOWEST_LEAN_HZ
        and input_limit(bandpass, is_lean=True) >= range_uv * SIGNAL_SCALE
    )


def lacking_gain(comb: Comb, front: FrontEnd, bandpass: Bandpass) -> float:
    """What turns a band's amplitude behind the comb into that behind the full front end."""
    return _Band(bandpass, front).compare(comb)[0]


def _delays(period: float, weights: Floats) -> Iterator[tuple[int, list[int]]]:
    """Whole samples and an all-pass that delay each harmonic by a period, the cheapest first.

    That holds at w radians a sample if the sum of a_k sin(w ((fraction - order) / 2 + k)) is 0.
    The error in the band grows with that sum, and what is left of a harmonic with its cube.
    """
    radians = 2 * np.pi * np.arange(1, len(weights) + 1)[:, None] / period
    for order in _ORDERS:
        for whole in range(math.ceil(period) - order, max(0, math.floor(period) - order - 2), -1):
            sines = np.sin(radians * ((period - whole - order) / 2 + np.arange(order + 1)))
            allpass = _least_worst(sines * weights[:, None])
            if np.abs(np.roots([1, *allpass])).max() <= _LARGEST_POLE and max(abs(allpass)) < 3:
                # Coarse steps, so that another CPU's least squares comes to the same integers.
                yield whole, fixed.q29(np.round(allpass * 2**20) / 2**20)


def _least_worst(rows: Floats) -> Floats:
    """The `a` for which the largest of `rows @ [1, *a]` is near its least, by Lawson's method."""
    emphasis = np.ones((len(rows), 1))
    for _ in range(_ROUNDS):
        weighted = rows * np.sqrt(emphasis / emphasis.sum())
        a: Floats = np.linalg.lstsq(weighted[:, 1:], -weighted[:, 0], rcond=None)[0]
        emphasis *= np.abs(rows @ np.r_[1, a])[:, None] + 1e-9
    return a


def _responses(comb: Comb, delay: Complexes) -> list[Complexes]:
    """Of the comb's output, then of its integrators before and behind the all-pass."""
    taps = np.r_[1, np.divide(comb.allpass, fixed.ONE)]
    period = delay**comb.period * np.polyval(taps, delay) / np.polyval(taps[::-1], delay)
    output, *stored = front_end.comb_responses(comb.feedback, period)
    return [output, *stored, *(period * response for response in stored)]


def _worst_gain(comb: Comb, rate_hz: float) -> float:
    """The most that any signal can grow by. An all-pass subtracts two values."""
    size = 1 << round(4 * rate_hz).bit_length()
    delay = fixed.delay_at(np.fft.rfftfreq(size), 1)
    output, *stored = np.abs(np.fft.irfft(_responses(comb, delay))).sum(axis=1)
    return float(max(front_end.FOR_THE_AVERAGE * output, (1 + bool(comb.allpass)) * max(stored)))

"""From band power to the output rate: windows, their mean, and the low-pass behind the log."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from hgafw.config import Profile
from hgafw.dsp.design import fixed
from hgafw.dsp.design.fixed import Floats
from hgafw.dsp.plan import Part, Power, Section
from hgafw.errors import HgafwWarning

DELAY_AT_HZ = 2
HGA_BANDWIDTH_HZ = 7
SPLIT_HZ = 0.4
_PAPER_WINDOW_RATE_HZ = 100
_MEAN_S = 0.03
_PROMISED_REJECTION_DB = 40
_MARGIN_DB = 1


def design_power(profile: Profile, chain_rate_hz: Fraction) -> Power:
    rate_hz, smoothing = profile.output.rate_hz, profile.output.smoothing
    ratio = _PAPER_WINDOW_RATE_HZ / rate_hz
    per_frame = math.ceil(ratio) if smoothing == "auto" else round(ratio)
    window_rate_hz = rate_hz * per_frame
    length = chain_rate_hz / window_rate_hz
    mean = {"auto": round(_MEAN_S * window_rate_hz), "paper": 1, "none": per_frame}[smoothing]
    power = Power(
        window_samples=(length.numerator, length.denominator),
        windows_per_frame=per_frame,
        # Enough for a sum of this many squares of 31 bits, or of their sums, to stay below 2^63.
        shift=math.ceil(math.log2(math.ceil(length) * max(mean + 1, float(length + 2) / 4)) / 2),
        tapered=smoothing == "auto",
        mean_windows=mean,
        smoother=[],
    )
    if smoothing == "auto":
        choices = (replace(power, smoother=_quantise(sos)) for sos in _ladder(window_rate_hz))
        needed_db = _PROMISED_REJECTION_DB + _MARGIN_DB
        return next(choice for choice in choices if _rejection_db(choice, rate_hz) >= needed_db)
    if smoothing == "paper":
        sos = signal.butter(6, 10, fs=window_rate_hz, output="sos")
        power = replace(power, smoother=_quantise(sos))
    _warn_of_aliases(profile, power)
    return power


def smoothing_delay_s(power: Power, rate_hz: int) -> float:
    """The phase delay at `DELAY_AT_HZ`, from the end of a frame."""
    window_rate_hz = rate_hz * power.windows_per_frame
    samples, windows = power.window_samples
    sample = windows / samples
    centre = (
        (power.mean_windows + 1) / 2 + sample
        if power.tapered
        else (power.mean_windows + sample) / 2
    )
    lag = -np.angle(_smoother_response(power, rate_hz, np.array([DELAY_AT_HZ], float))[0])
    return float(centre / window_rate_hz + lag / (2 * np.pi * DELAY_AT_HZ))


def design_split(window_rate_hz: int, part: Part) -> tuple[Section, float]:
    """A Butterworth section, and its delay: that of slow changes, or the lead at `DELAY_AT_HZ`."""
    [slow] = _quantise(signal.butter(2, SPLIT_HZ, fs=window_rate_hz, output="sos"))
    if part == Part.SUSTAINED:
        return slow, math.sqrt(2) / (2 * math.pi * SPLIT_HZ)
    b, a = signal.butter(2, SPLIT_HZ, "highpass", fs=window_rate_hz)
    [gain] = fixed.q29(b[:1])
    lead = np.angle(signal.freqz(b, a, [DELAY_AT_HZ], fs=window_rate_hz)[1][0])
    return [gain, -2 * gain, gain, *slow[3:]], float(-lead / (2 * np.pi * DELAY_AT_HZ))


def _ladder(window_rate_hz: int) -> Iterator[Floats]:
    """Low-passes from the quickest to the steepest. The last one protects 20 Hz."""
    yield signal.cheby1(2, 0.6, 7, fs=window_rate_hz, output="sos")
    yield signal.ellip(3, 0.2, 34, 8, fs=window_rate_hz, output="sos")
    yield signal.ellip(4, 0.2, 39, 7.5, fs=window_rate_hz, output="sos")


def _quantise(sos: Floats) -> list[Section]:
    """Gives each section a gain of exactly 1 at 0 Hz."""
    sections: list[Section] = []
    for row in sos:
        b0, _, b2, a1, a2 = fixed.to_section(
            np.r_[row[:3] * row[3:].sum() / row[:3].sum(), row[3:]]
        )
        sections.append([b0, fixed.ONE - b0 - b2 - a1 - a2, b2, a1, a2])
    return sections


def _smoother_response(power: Power, rate_hz: int, at_hz: Floats) -> NDArray[np.complex128]:
    response = np.ones(len(at_hz), np.complex128)
    for row in fixed.to_sos(power.smoother):
        response *= signal.freqz(row[:3], row[3:], at_hz, fs=rate_hz * power.windows_per_frame)[1]
    return response


def _rejection_db(power: Power, rate_hz: int) -> float:
    """How far down the worst of all that would fold into the HGA's bandwidth is."""
    window_rate_hz = rate_hz * power.windows_per_frame
    offsets_hz = np.linspace(-HGA_BANDWIDTH_HZ, HGA_BANDWIDTH_HZ, 141)
    # Plain windows are the paper's definition of power, so only what follows them is judged.
    folds = np.arange(1, power.windows_per_frame + power.tapered)
    at_hz = (rate_hz * folds[:, None] + offsets_hz).ravel()
    cycles = at_hz / window_rate_hz
    windows = np.sinc(power.mean_windows * cycles) * (np.sinc(cycles) if power.tapered else 1)
    gain = np.abs(windows * _smoother_response(power, rate_hz, at_hz))
    return float(-20 * np.log10(gain.max(initial=1e-9)))


def _warn_of_aliases(profile: Profile, power: Power) -> None:
    rate_hz, smoothing = profile.output.rate_hz, profile.output.smoothing
    unfiltered = smoothing == "none" and rate_hz < _PAPER_WINDOW_RATE_HZ
    if unfiltered or _rejection_db(power, rate_hz) < _PROMISED_REJECTION_DB:
        warnings.warn(
            f'{profile.origin}: output.smoothing "{smoothing}" aliases at {rate_hz} Hz: faster '
            f'changes fold into the 0-{HGA_BANDWIDTH_HZ} Hz that HGA occupies. "auto" stops them.',
            HgafwWarning,
            stacklevel=2,
        )

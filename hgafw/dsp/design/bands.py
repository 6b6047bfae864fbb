"""The band-pass of each band, and whether the input can carry it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from hgafw.config import Profile
from hgafw.dsp.design import fixed
from hgafw.dsp.design.fixed import Floats
from hgafw.dsp.design.smoothing import DELAY_AT_HZ
from hgafw.dsp.plan import Resonator
from hgafw.errors import InputError

_SECTIONS = 5
_BAND_BITS = 13
_UNIT_ENERGY_BITS = 16
_LOG_ONE = 1 << 22
_NARROWEST_HZ = 2
_NARROWEST_HIGH_GAMMA = (50, 80)


def check_bands(profile: Profile, rate_hz: float) -> None:
    for name, (low_hz, high_hz) in profile.bands.items():
        place = f"{profile.origin}: bands.{name}"
        if high_hz >= rate_hz / 2:
            raise InputError(
                f"{place} ends at {high_hz:g} Hz, and a signal sampled at {rate_hz:g} Hz can only "
                f"carry what is below {rate_hz / 2:g} Hz.\n{_advice(name, low_hz, rate_hz)}"
            )
        if min(high_hz - low_hz, low_hz, rate_hz / 2 - high_hz) < _NARROWEST_HZ:
            raise InputError(
                f"{place} must be at least {_NARROWEST_HZ} Hz wide, and that far from 0 Hz and "
                f"from {rate_hz / 2:g} Hz, or its filter would ring for seconds."
            )


def _advice(name: str, low_hz: float, rate_hz: float) -> str:
    high_hz = int(0.45 * rate_hz / 5) * 5
    least_low_hz, least_high_hz = _NARROWEST_HIGH_GAMMA
    if high_hz < least_high_hz:
        return "It is too slow for high gamma: record at 1000 Hz or more."
    low_hz = min(low_hz, max(least_low_hz, high_hz // 2))
    return f"Lower it, for example with --set 'bands.{name}=[{low_hz:g},{high_hz}]'."


def design_bandpass(
    edges_hz: tuple[float, float], rate_hz: float, power_shift: int, extra_gain: float
) -> tuple[list[Resonator], int]:
    """The sections, and what to add to the kernel's log to get that of power in µV².

    Each section has zeros at 0 Hz and at Nyquist, and a gain that brings the peak of the cascade
    so far near 1, so that none loses precision and none overflows.
    """
    zeros, poles, gain = signal.butter(_SECTIONS, edges_hz, "bandpass", fs=rate_hz, output="zpk")
    radians = 2 * np.pi / rate_hz * np.linspace(*edges_hz, 512)
    so_far = np.ones(len(radians))
    sections: list[Resonator] = []
    for a in signal.zpk2sos(zeros, poles, gain)[:, 3:]:
        so_far = so_far * np.abs(signal.freqz([1, 0, -1], a, radians)[1])
        shift = max(0, round(math.log2(so_far.max())))
        so_far /= 2**shift
        gain *= 2**shift
        sections.append([shift, *fixed.q29(-a[1:])])
    bits = 2 * (power_shift - _BAND_BITS) + _UNIT_ENERGY_BITS
    return sections, round((2 * math.log(gain * extra_gain) + bits * math.log(2)) * _LOG_ONE)


def band_sos(sections: Sequence[Resonator]) -> Floats:
    return fixed.to_sos([fixed.ONE >> n, 0, -fixed.ONE >> n, a1, a2] for n, a1, a2 in sections)


def envelope_delay_s(sections: list[Resonator], front_response: Floats, rate_hz: float) -> float:
    """How late a slow change in the power of white noise comes out of the filters."""
    energy = signal.sosfilt(band_sos(sections), front_response) ** 2
    radians = 2 * np.pi * DELAY_AT_HZ * np.arange(len(energy)) / rate_hz
    lag = -np.angle(np.sum(energy * np.exp(-1j * radians))) % (2 * np.pi)
    return float(lag / (2 * np.pi * DELAY_AT_HZ))

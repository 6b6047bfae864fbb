"""Each band of a profile: whether the input can carry it, its filter, its parts and its delay."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import signal

from hgafw.config import Profile
from hgafw.dsp.design import fixed
from hgafw.dsp.design.bandpass import Analytic, Bandpass, Butterworth
from hgafw.dsp.design.fixed import Floats
from hgafw.dsp.design.smoothing import DELAY_AT_HZ, design_split
from hgafw.dsp.plan import LEVEL_SCALE, SECTIONS, SIGNAL_SCALE, Band, Part, Power
from hgafw.errors import InputError

_UNIT_ENERGY = 1 << 16
_LOG_ONE = 1 << 22
_PRIOR_WINDOWS = 5
"""An adaptive gain starts from 1 as firmly as if the average had held this much resting power."""
_NARROWEST_HZ = 2
_NARROWEST_HIGH_GAMMA = (50, 80)

AIMED_NOISE_COUNTS = 25
"""Against the 0.3 µV of a quiet whitened channel, this is an error of 1 % in amplitude."""
_MOST_NOISE_COUNTS = 50
_KNEE_HZ = 250
"""Below this, a signal that is not whitened grows steeply, and hides more rounding."""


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
        width_hz = high_hz - low_hz
        if profile.envelope.applies_to(name) and width_hz > min(low_hz, rate_hz / 2 - high_hz):
            raise InputError(
                f"{place} is too wide for an envelope, which must be at least its own width from "
                f"0 Hz and from {rate_hz / 2:g} Hz. Narrow it, or take it out of envelope.bands."
            )


def _advice(name: str, low_hz: float, rate_hz: float) -> str:
    high_hz = int(0.45 * rate_hz / 5) * 5
    least_low_hz, least_high_hz = _NARROWEST_HIGH_GAMMA
    if high_hz < least_high_hz:
        return "It is too slow for high gamma: record at 1000 Hz or more."
    low_hz = min(low_hz, max(least_low_hz, high_hz // 2))
    return f"Lower it, for example with --set 'bands.{name}=[{low_hz:g},{high_hz}]'."


def design_bandpass(profile: Profile, name: str, rate_hz: float) -> Bandpass:
    """A low or narrow band rounds coarsely, so it trades headroom for precision."""
    edges_hz, is_whitened = profile.bands[name], profile.whitening.order > 0
    is_envelope = profile.envelope.applies_to(name)
    count = (profile.bandpass.order or 2 * SECTIONS) // 2
    bandpass = (
        Analytic(edges_hz, rate_hz) if is_envelope else Butterworth(edges_hz, rate_hz, 0, count)
    )
    louder = 1 if is_whitened else max(1, _KNEE_HZ / edges_hz[1]) ** 1.5
    wanted = math.ceil(math.log2(bandpass.noise_counts / louder / AIMED_NOISE_COUNTS))
    # This leaves a range of about 1 mV to a whitened signal, and 10 mV to any other.
    bandpass = replace(bandpass, boost=max(0, min(wanted, 5 if is_whitened else 2)))
    if bandpass.noise_counts / louder > _MOST_NOISE_COUNTS:
        ways = ["widen it", "sample more slowly"]
        ways += ["set whitening.order=0"] * is_whitened
        ways += ["name it in envelope.bands"] * (not is_envelope)
        raise InputError(
            f"{profile.origin}: bands.{name} is too low or too narrow for fixed point at "
            f"{rate_hz:g} Hz: rounding would show in its values. Ways out: {', '.join(ways)}."
        )
    return bandpass


def whole_band(
    name: str, bandpass: Bandpass, power: Power, gain: float, delay_s: float, watched_hz: float
) -> Band:
    """`gain` is what the front end lacks, and `watched_hz` the width of the watched band."""
    low_hz, high_hz = bandpass.edges_hz
    samples, windows = power.window_samples
    prior = _PRIOR_WINDOWS * samples / windows * _UNIT_ENERGY * (high_hz - low_hz) / watched_hz
    power_uv2 = (gain * 2**power.shift / SIGNAL_SCALE) ** 2 * _UNIT_ENERGY / bandpass.power_gain
    return Band(
        name,
        *bandpass.edges_hz,
        delay_s=round(delay_s, 5),
        is_envelope=isinstance(bandpass, Analytic),
        sections=bandpass.sections,
        log_offset=round(math.log(power_uv2) * _LOG_ONE),
        prior=round(math.log(prior / power_uv2) * LEVEL_SCALE),
    )


def parts_of(band: Band, profile: Profile, window_rate_hz: int) -> Iterator[Band]:
    """The band itself, or its sustained and its dynamic part."""
    if not profile.envelope.splits(band.name):
        yield band
        return
    for part in (Part.SUSTAINED, Part.DYNAMIC):
        section, delay_s = design_split(window_rate_hz, part)
        name, delay_s = f"{band.name}.{part.name.lower()}", round(band.delay_s + delay_s, 5)
        yield replace(band, name=name, delay_s=delay_s, part=int(part), split=section)


def envelope_delay_s(bandpass: Bandpass, front_response: Floats) -> float:
    """How late a slow change in the power of white noise comes out of the filters."""
    energy = np.abs(signal.sosfilt(bandpass.sos, front_response)) ** 2
    radians = 2 * np.pi * DELAY_AT_HZ * np.arange(len(energy)) / bandpass.rate_hz
    lag = -np.angle(np.sum(energy * np.exp(-1j * radians))) % (2 * np.pi)
    return float(lag / (2 * np.pi * DELAY_AT_HZ))


def input_limit(bandpass: Bandpass, is_lean: bool) -> int:
    sos = bandpass.sos
    if is_lean:
        sos[0, 1:3] = sos[0, 0], 0
    # A section subtracts two of its inputs. The last one's output is no input.
    inner = fixed.worst_gain(sos[:-1] if is_lean else sos, bandpass.rate_hz)
    return fixed.safe_limit(max(2 * inner, fixed.worst_gain(sos, bandpass.rate_hz)))

"""Whether a band-pass may run with short products: see ext/stages/short_bandpass.h."""

import math

import numpy as np

from hgafw.dsp.design import fixed
from hgafw.dsp.design.bandpass import Bandpass
from hgafw.dsp.design.bands import AIMED_NOISE_COUNTS, input_limit
from hgafw.dsp.plan import SECTIONS, SIGNAL_SCALE, Power, Zoom

_ONE = 1 << 14
_FINE_ZOOM = 6
"""With it, a product's 24 bits end at one count."""
_NOISIER = 2
"""Than long products are, at that zoom."""
_KEPT_PEAK = 15 / 16
"""From one window to the next."""
_MOST_ERROR = 0.0015
"""The rms difference that the rounded coefficients make to white noise, as a share of it."""
_LEAST_QUIET_UV = 30
"""If a band has less room, usual signals would count as loud, which is slower."""


def design_zoom(bandpass: Bandpass, power: Power) -> Zoom | None:
    """For a lean and whitened signal, which is mostly quiet."""
    samples, windows = power.window_samples
    shortest = samples // windows
    # The kernel takes the first section's shift out of the zoom.
    if len(bandpass.sections) != SECTIONS or bandpass.sections[0][0] >= _FINE_ZOOM:
        return None
    limit = input_limit(bandpass, is_lean=True)
    room = 1 << (limit.bit_length() - 4)  # For a zoomed input: an eighth of the limit, or less.
    most = _FINE_ZOOM + (_NOISIER * bandpass.noise_counts > AIMED_NOISE_COUNTS)
    pays = room >> most >= _LEAST_QUIET_UV * SIGNAL_SCALE
    return Zoom(most, room >> most) if pays and _is_safe(bandpass, shortest, room) else None


def _is_safe(bandpass: Bandpass, shortest_window: int, room: int) -> bool:
    """Whether it is the same filter with coefficients of 16 bits, and cannot overflow."""
    forgetting = -math.log(_KEPT_PEAK) / shortest_window
    if 2 * forgetting * bandpass.time_constant_s * bandpass.rate_hz > 1:
        return False
    rounded, rate_hz = bandpass.sos, bandpass.rate_hz
    rounded[:, 4:] = -np.floor(0.5 - rounded[:, 4:] * _ONE) / _ONE
    delay = fixed.delay_at(np.linspace(0, rate_hz / 2, 2048), rate_hz)
    wanted, found = (fixed.response(sos, delay) for sos in (bandpass.sos, rounded))
    error = np.linalg.norm(found - wanted) / np.linalg.norm(wanted)
    if error > _MOST_ERROR or np.abs(rounded[:, 4:]).max() >= 2:
        return False

    # A sample long past may have been larger than today's peak, by what has been forgotten since.
    rounded[0, 1:3] = rounded[0, 0], 0
    weighted = rounded * np.exp(forgetting * np.array([0, 1, 2, 0, 1, 2]))
    return fixed.worst_gain(weighted, rate_hz) / _KEPT_PEAK * room < 0.95 * 2**29

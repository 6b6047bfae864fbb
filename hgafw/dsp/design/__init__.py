"""Compiles a profile into a plan. This is the only part of the chain that needs SciPy."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from hgafw.config import Profile
from hgafw.dsp.design import bands, detectors
from hgafw.dsp.design.bandpass import Bandpass, Butterworth
from hgafw.dsp.design.comb import design_comb, lacking_gain
from hgafw.dsp.design.front_end import design_front_end, impulse_response, missing_gain
from hgafw.dsp.design.montage import Derivation, derive_channels
from hgafw.dsp.design.short import design_zoom
from hgafw.dsp.design.smoothing import design_power, smoothing_delay_s
from hgafw.dsp.design.watch import design_pools, design_watch, watched_band
from hgafw.dsp.plan import INPUT_SCALE, NONE, Band, Faults, FrontEnd, Plan, Route
from hgafw.errors import InputError
from hgafw.samples import Layout

MAX_CHANNELS = 1024
RATE_RANGE_HZ = (200, 200_000)

_INPUT_LIMIT = 2**30 - 64
_SETTLE_S = 0.75
_SETTLE_TIME_CONSTANTS = 6
"""As many as `_SETTLE_S` gives the notches."""


def design_plan(profile: Profile, layout: Layout) -> Plan:
    """Raises InputError if the signal cannot carry the profile, and warns of doubtful choices."""
    input_rate_hz = layout.rate_hz
    if input_rate_hz > 0:
        bands.check_bands(profile, input_rate_hz)
    if not RATE_RANGE_HZ[0] <= input_rate_hz <= RATE_RANGE_HZ[1]:
        raise InputError(
            f"the sampling rate is {input_rate_hz:g} Hz, and must be from {RATE_RANGE_HZ[0]} to "
            f"{RATE_RANGE_HZ[1]} Hz."
        )
    derived = derive_channels(profile, layout)
    if len(derived) > MAX_CHANNELS:
        raise InputError(
            f"{profile.origin}: makes {len(derived)} channels, and the limit is {MAX_CHANNELS}. "
            "Choose fewer with input.channels."
        )

    sought = detectors.feasible(profile, input_rate_hz)
    top_hz = max(high_hz for _, high_hz in (*profile.bands.values(), *sought.values()))
    front = design_front_end(profile.input, input_rate_hz, top_hz)
    rate_hz = input_rate_hz / front.decimation
    exact_rate_hz = Fraction(input_rate_hz).limit_denominator(100_000) / front.decimation
    power = design_power(profile, exact_rate_hz)

    # An output sample leaves with the last of its inputs, which the smoothing delay counts.
    input_delay_s = max(0, len(front.decimator_taps) / 2 + 0.5 - front.decimation) / input_rate_hz
    shared_delay_s = input_delay_s + smoothing_delay_s(power, profile.output.rate_hz)
    front_response = impulse_response(front, rate_hz)
    window_rate_hz = profile.output.rate_hz * power.windows_per_frame
    bandpasses = {name: bands.design_bandpass(profile, name, rate_hz) for name in profile.bands}
    detecting = {name: Butterworth(edges_hz, rate_hz) for name, edges_hz in sought.items()}
    watch_hz = watched_band(profile, rate_hz)
    own = [n for n, b in bandpasses.items() if b.edges_hz == watch_hz and type(b) is Butterworth]
    watching = bandpasses[own[0]] if own else Butterworth(watch_hz, rate_hz)
    has_pairs = any(channel.minus != NONE for channel in derived)
    line_hz = profile.input.line_hz
    comb = design_comb(profile, front, [*bandpasses.values(), *detecting.values()], has_pairs)

    def band(name: str, bandpass: Bandpass) -> list[Band]:
        gain = missing_gain(front, math.sqrt(math.prod(bandpass.edges_hz)))
        gain *= lacking_gain(comb, front, bandpass) if comb else 1
        delay_s = shared_delay_s + bands.envelope_delay_s(bandpass, front_response)
        whole = bands.whole_band(name, bandpass, power, gain, delay_s, watch_hz[1] - watch_hz[0])
        if comb and profile.whitening.order:
            whole = replace(whole, zoom=design_zoom(bandpass, power))
        return list(bands.parts_of(whole, profile, window_rate_hz)) if name else [whole]

    outputs = {name: band(name, bandpass) for name, bandpass in bandpasses.items()}
    watch_band = (outputs[own[0]] if own else band("", watching))[0]
    time_constant_s = max(bandpass.time_constant_s for bandpass in bandpasses.values())
    settle_s = max(_SETTLE_S, _SETTLE_TIME_CONSTANTS * time_constant_s)
    limit = min(bands.input_limit(b, bool(comb)) for b in (*bandpasses.values(), watching))

    return Plan(
        profile_id=profile.id,
        input_rate_hz=input_rate_hz,
        rate_hz=profile.output.rate_hz,
        column_count=len(layout.channels),
        channels=tuple(channel.name for channel in derived),
        routes=[_route(channel, layout, front) for channel in derived],
        front_end=front,
        faults=_faults(front, rate_hz, window_rate_hz, settle_s),
        whitening_order=profile.whitening.order,
        whitened_limit=limit >> any(channel.adapts for channel in derived),  # Room for its gain.
        fit_s=profile.whitening.fit_s,
        bands=[part for parts in outputs.values() for part in parts],
        power=power,
        detectors=[
            detectors.design_detector(
                name,
                bandpass,
                window_rate_hz,
                input_delay_s + bands.envelope_delay_s(bandpass, front_response),
                lacking_gain(comb, front, bandpass) if comb else None,
                profile.spikes.reject is not False,
            )
            for name, bandpass in detecting.items()
        ],
        line_hz=line_hz,
        comb=comb,
        pools=design_pools(derived),
        watch=design_watch(watch_band, watching, line_hz, window_rate_hz),
    )


def _route(channel: Derivation, layout: Layout, front: FrontEnd) -> Route:
    def rails(column: int) -> tuple[int, int]:
        rails_uv = None if column == NONE else layout.channels[column].rails_uv
        # The kernel's own arithmetic, so that a sample at a rail equals it.
        counts = np.array(rails_uv or (-math.inf, math.inf), np.float32)
        low, high = np.clip(counts * np.float32(front.input_scale), -_INPUT_LIMIT, _INPUT_LIMIT)
        return int(low), int(high)

    plus, minus = channel.plus, channel.minus
    return Route(plus, *rails(plus), minus, *rails(minus), channel.group)


def _faults(front: FrontEnd, rate_hz: float, window_rate_hz: int, settle_s: float) -> Faults:
    decimator_memory_s = len(front.decimator_taps) / front.decimation / rate_hz
    return Faults(
        step_limit=65_536 * INPUT_SCALE,
        outlier_floor=100 * INPUT_SCALE,
        flat_samples=10,
        settle_windows=round(settle_s * window_rate_hz),
        blank_windows=2 + math.ceil(decimator_memory_s * window_rate_hz),
    )

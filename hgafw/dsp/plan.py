"""A plan is a profile compiled for one rate and channel set. It holds plain numbers only.

ext/chain.h gives the number formats, and what the kernels do with each field.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import accumulate, pairwise
from typing import NamedTuple

SIGNAL_SCALE = 1 << 13
"""Counts per µV in every signal behind the high-pass."""
INPUT_SCALE = 1 << 10
"""Counts per µV at the input."""
TAP_SCALE = 1 << 22
LEVEL_SCALE = 1 << 16
"""Counts per unit of natural log power, where artefacts are looked for."""
NONE = -1
SECTIONS = 5
"""The most that a band-pass has."""
LOWEST_LEAN_HZ = 30
"""A plan with a `Comb` has no band below it, where the high-pass would shape the band."""

Section = Sequence[int]
"""b0, b1, b2, -a1, -a2, in Q29."""


class Part(IntEnum):
    WHOLE = 0
    SUSTAINED = 1
    DYNAMIC = 2


class Route(NamedTuple):
    """An output channel: a column of the input, less another column or its group's average."""

    plus: int
    plus_rail_low: int
    plus_rail_high: int
    minus: int
    minus_rail_low: int
    minus_rail_high: int
    group: int


@dataclass(frozen=True)
class FrontEnd:
    input_scale: float
    decimation: int
    decimator_taps: Sequence[int]
    highpass_gain: int
    highpass_pole: int
    highpass_limit: int
    comb_period: int
    comb: Sequence[int]
    notches: Sequence[Section]


@dataclass(frozen=True)
class Comb:
    """A quicker way to what the `FrontEnd` does within the bands: the lean one of front.h."""

    period: int
    allpass: Sequence[int]
    feedback: Sequence[int]
    gain: int
    step_limit: int


@dataclass(frozen=True)
class Faults:
    step_limit: int
    outlier_floor: int
    flat_samples: int
    settle_windows: int
    blank_windows: int


class Zoom(NamedTuple):
    """Lets a band-pass run with short products: see ext/stages/short_bandpass.h."""

    most: int
    quiet_peak: int


@dataclass(frozen=True)
class Band:
    """One entry of a frame's band axis."""

    name: str
    low_hz: float
    high_hz: float
    delay_s: float
    is_envelope: bool
    sections: Sequence[Sequence[int]]
    """Each an `hga_resonator`, or for an envelope an `hga_pole`."""
    log_offset: int
    prior: int
    part: int = int(Part.WHOLE)
    split: Section = field(default_factory=lambda: [0] * 5)
    zoom: Zoom | None = None

    @property
    def row(self) -> list[int]:
        """As an `hga_band`."""
        count = len(self.sections)
        sections = [number for section in self.sections for number in section]
        head = [self.is_envelope, self.part, self.log_offset, count, self.prior]
        sections += [0] * 3 * (SECTIONS - count)
        return [*head, *(self.zoom or Zoom(0, 0)), *sections, *self.split]


@dataclass(frozen=True)
class Detector:
    name: str
    low_hz: float
    high_hz: float
    delay_s: float
    uv_per_count: float
    row: Sequence[int]
    """An `hga_detector`."""


class Pool(NamedTuple):
    """An `hga_pool`."""

    channel_count: int
    adapts: int
    shared: int
    harmful: int
    apart: int


@dataclass(frozen=True)
class Watch:
    """How artefacts are looked for. `band` is one of the plan's, or serves only this."""

    band: Band
    spread: int
    hold_windows: int
    sign_step: int
    tone_windows: int
    lags: Sequence[int]
    octave_weights: Sequence[int]
    """What each octave of a calibration's spectrum adds to the band."""
    rest_offset: int
    """From the log of their weighted mean to the band's median level."""


@dataclass(frozen=True)
class Power:
    window_samples: Sequence[int]
    """The length of a window after decimation, as numerator and denominator: no drift."""
    windows_per_frame: int
    shift: int
    tapered: bool
    mean_windows: int
    smoother: Sequence[Section]


@dataclass(frozen=True)
class Plan:
    profile_id: str
    input_rate_hz: float
    rate_hz: int
    column_count: int
    channels: tuple[str, ...]
    routes: Sequence[Route]
    front_end: FrontEnd
    faults: Faults
    whitening_order: int
    whitened_limit: int
    fit_s: float
    bands: Sequence[Band]
    power: Power
    detectors: Sequence[Detector]
    line_hz: int
    comb: Comb | None
    pools: Sequence[Pool]
    watch: Watch | None

    @property
    def pool_slices(self) -> list[slice]:
        """The channels of each pool."""
        ends = accumulate((pool.channel_count for pool in self.pools), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def filters(self) -> list[Band]:
        """The bands that the kernel runs."""
        is_extra = self.watch is not None and self.watch.band not in self.bands
        return [*self.bands, self.watch.band] if self.watch and is_extra else list(self.bands)

    @property
    def chain_rate_hz(self) -> float:
        """The rate at which the filters run, behind the input decimator."""
        return self.input_rate_hz / self.front_end.decimation

    @property
    def window_rate_hz(self) -> int:
        return self.rate_hz * self.power.windows_per_frame

    @property
    def settle_s(self) -> float:
        """How long the filters ring from a start, a change or a gap."""
        return self.faults.settle_windows / self.power.windows_per_frame / self.rate_hz

    @property
    def fit_frames(self) -> int:
        return math.ceil(self.fit_s * self.rate_hz)

    @property
    def delay_s(self) -> float:
        """The longest delay of any band. Sustained parts, which are slow on purpose, aside."""
        return max(0, *(band.delay_s for band in self.bands if band.part != Part.SUSTAINED))

    @property
    def columns(self) -> list[int]:
        """The columns of the input that are in use."""
        return sorted({c for route in self.routes for c in (route.plus, route.minus)} - {NONE})

    def first_sample(self, frame: int) -> int:
        """The number of the input sample at which a frame starts."""
        samples, windows = self.power.window_samples
        start = frame * self.power.windows_per_frame * samples // windows
        return start * self.front_end.decimation

    def frame_at(self, sample: int) -> int:
        """The number of the frame that an input sample belongs to."""
        samples, windows = self.power.window_samples
        window = ((sample // self.front_end.decimation + 1) * windows - 1) // samples
        return window // self.power.windows_per_frame

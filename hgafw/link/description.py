"""What a stream says about itself: all that a host needs to decode and label its frames."""

import math
import os
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np
from construct import ConstructError
from numpy.typing import NDArray

from hgafw.errors import InputError
from hgafw.frames import LOG_SCALE, NO_VALUE
from hgafw.link import wire

LOG_POWER = 0
"""The only quantity that a band can hold in this version."""
EVENTS = 1
"""The quantity of a detector."""

DEFAULT_BASELINE = 4 * LOG_SCALE
"""With the usual step, 8 bits around it span 0.02 to 150 000 µV²."""


def new_run_id() -> int:
    return int.from_bytes(os.urandom(8), "little")


class Band(NamedTuple):
    name: str
    low_hz: float
    high_hz: float
    delay_s: float


@dataclass(frozen=True, kw_only=True)
class Description:
    """Applies to the frames from `first_frame` until the next description."""

    run_id: int
    """Random, and new whenever frame numbers start again: within a run they only rise."""
    profile_id: str
    profile_name: str
    source: str
    channels: tuple[str, ...]
    bands: tuple[Band, ...]
    rate_hz: float
    input_rate_hz: float
    delay_s: float
    calibration_id: int = 0
    """Up to 64 bits; 0 for none."""
    first_frame: int = 0
    chain_sample: int = 0
    """The input sample at which the present chain began: since the run's start, lost ones too."""
    chain_frame: int = 0
    """The number of the frame that began with that sample."""
    calibration_sample: int = 0
    calibration_frame: int = 0
    """Likewise, from where this chain has had the present calibration."""
    detectors: tuple[Band, ...] = ()
    """What an event's `detector` counts through. Their delays are already out of the onsets."""
    bits: int = 16
    step: int = LOG_SCALE // 16
    """Counts per 8-bit code."""
    baselines: NDArray[np.int16] | None = field(default=None, compare=False, repr=False)
    """`[channels, bands]`: what 8-bit values are centred on. None or `NO_VALUE` where unknown."""

    @property
    def shape(self) -> tuple[int, int]:
        """Of one frame's values."""
        return len(self.channels), len(self.bands)

    @property
    def offset_s(self) -> float:
        """Frame k describes the time `offset_s + (k + 1) / rate_hz - delay_s` of its run."""
        return self.chain_sample / self.input_rate_hz - self.chain_frame / self.rate_hz

    def centres(self) -> NDArray[np.int16]:
        """The baselines as sent: all known, and leaving room for every code on both sides."""
        if self.baselines is None:
            return np.full(self.shape, DEFAULT_BASELINE, np.int16)
        known = np.where(self.baselines == NO_VALUE, DEFAULT_BASELINE, self.baselines)
        limit = _baseline_limit(self.step)
        return np.clip(known, -limit, limit).astype(np.int16).reshape(self.shape)

    def to_bytes(self) -> bytes:
        """Raises `InputError` if the protocol cannot carry this stream."""
        if problem := self._problem():
            raise InputError(f"The link cannot carry {problem}.")
        values = {item.name: getattr(self, item.name) for item in fields(self)} | {
            "profile_name": wire.shorten(self.profile_name),
            "source": wire.shorten(self.source),
            "bands": [{**band._asdict(), "quantity": LOG_POWER} for band in self.bands],
            "detectors": [{**band._asdict(), "quantity": EVENTS} for band in self.detectors],
            "baselines": self.centres().astype("<i2").tobytes() if self.bits == 8 else b"",
        }
        try:
            message: bytes = wire.DESCRIPTION.build(values)
        except (ConstructError, UnicodeError) as error:
            raise InputError(f"The link cannot describe this stream: {error}") from error
        if len(message) > wire.MAX_MESSAGE_BYTES:
            raise InputError("The link cannot carry channel names this long. Shorten them.")
        return message

    @classmethod
    def from_bytes(cls, message: bytes) -> "Description":
        """Raises `ProtocolError` rather than return what would misread a value."""
        parsed = wire.parse(wire.DESCRIPTION, message, "description")
        values = {item.name: parsed[item.name] for item in fields(cls)}
        values["channels"] = tuple(parsed.channels)
        for key in ("bands", "detectors"):
            values[key] = tuple(Band(*(b[name] for name in Band._fields)) for b in parsed[key])
        baselines = np.frombuffer(parsed.baselines, "<i2").astype(np.int16)
        shape = len(parsed.channels), len(parsed.bands)
        values["baselines"] = baselines.reshape(shape) if parsed.bits == 8 else None
        description = cls(**values)

        problem = description._problem()
        if any(band.quantity != LOG_POWER for band in parsed.bands):
            problem = "a band that is not log power"
        if (np.abs(baselines.astype(np.int32)) > _baseline_limit(parsed.step)).any():
            problem = "baselines whose values overflow 16 bits"
        if problem:
            raise wire.ProtocolError(
                f"the stream has {problem}, which this hgafw cannot read. "
                "Install the daemon's version of hgafw on this host."
            )
        return description

    def _problem(self) -> str | None:
        channels, bands = self.shape
        if not 1 <= channels <= wire.MAX_CHANNELS:
            return f"{channels} channels (the limits are 1 and {wire.MAX_CHANNELS})"
        if not 1 <= bands <= wire.MAX_BANDS:
            return f"{bands} bands (the limits are 1 and {wire.MAX_BANDS})"
        if channels * bands > wire.MAX_VALUES:
            return f"{channels} channels × {bands} bands (the limit is {wire.MAX_VALUES} values)"
        if self.bits not in (8, 16):
            return f"{self.bits}-bit values"
        if not 1 <= self.step <= 255:
            return f"a step of {self.step} counts"
        for rate_hz in (self.rate_hz, self.input_rate_hz):
            if not 1e-3 <= rate_hz <= 1e9:
                return f"a rate of {rate_hz} Hz"
        for delay_s in (self.delay_s, *(band.delay_s for band in self.bands)):
            if not math.isfinite(delay_s):
                return f"a delay of {delay_s} s"
        if not 0 <= self.first_frame < 2**62:
            return f"a first frame of {self.first_frame}"
        for name in (*self.channels, *(band.name for band in self.bands + self.detectors)):
            if len(name.encode(errors="replace")) > 255:
                return f"a name longer than 255 bytes ({name[:20]!r}...)"
        return None


def _baseline_limit(step: int) -> int:
    return 32767 - 128 * step

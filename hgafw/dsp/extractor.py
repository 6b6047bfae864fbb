"""The chain as a Python object, on arrays of microvolts."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hgafw.config import Profile
from hgafw.dsp._chain import Chain
from hgafw.dsp.design import design_plan
from hgafw.dsp.stream import Stream, calibrate
from hgafw.errors import HgafwWarning, InputError
from hgafw.frames import NO_EVENTS, Events, to_log_power
from hgafw.recordings.raw_input import is_raw, raw_blocks, raw_layout
from hgafw.samples import Block, Channel, Layout, Samples

_MOST_COLUMNS = 4096


class _Marks(NamedTuple):
    flags: NDArray[np.uint8]
    artefacts: NDArray[np.uint8] | None


class Extractor:
    """Turns blocks of samples into frames of log band power, as the daemon does, bit for bit.

    `channels` is the number of columns in a block, or their names. An `mne.io.Raw` may stand for
    both it and `rate_hz`, and then gives the types and the bad channels too. One extractor serves
    one signal, and one thread at a time.
    """

    def __init__(
        self, profile: Profile, rate_hz: float | Any, channels: int | Sequence[str] | None = None
    ) -> None:
        if not isinstance(profile, Profile):
            raise InputError("profile must come from hgafw.load_profile.")
        if is_raw(rate_hz) and channels is None:
            self._layout = raw_layout(rate_hz)
        elif channels is not None and isinstance(rate_hz, int | float | np.integer | np.floating):
            self._layout = _layout(float(rate_hz), channels)
        elif channels is None:
            raise InputError("give a rate and the channels, or an mne.io.Raw.")
        else:
            raise InputError(f"rate_hz must be a number, not {rate_hz!r}.")
        self._plan = design_plan(profile, self._layout)
        self._stream = Stream(self._plan)
        self._marks: Chain | _Marks = self._stream.chain
        self._events = NO_EVENTS

    @property
    def channels(self) -> tuple[str, ...]:
        """The names along the output's second axis."""
        return self._plan.channels

    @property
    def bands(self) -> tuple[str, ...]:
        """The names along the output's third axis."""
        return tuple(band.name for band in self._plan.bands)

    @property
    def delay_s(self) -> float:
        """Frame k, at R frames a second, describes the signal at (k + 1) / R - `delay_s`."""
        return self._plan.delay_s

    @property
    def band_delays_s(self) -> tuple[float, ...]:
        """Each band's own `delay_s`."""
        return tuple(band.delay_s for band in self._plan.bands)

    @property
    def kernel(self) -> str:
        """The instruction set in use, like `avx2` or `neon`. All give the same values."""
        return self._stream.kernel

    @property
    def whitening(self) -> NDArray[np.float64] | None:
        """The FIR taps as applied, `[channels, order + 1]`, or None before they are fitted."""
        calibration = self._stream.calibration
        return None if calibration is None else calibration.whitening

    @property
    def flags(self) -> NDArray[np.uint8]:
        """The `Flag` bits of each frame that the last `process` returned."""
        return np.array(self._marks.flags)

    @property
    def artefacts(self) -> NDArray[np.uint8]:
        """The `Artefact` bits of the last `process`, `[frames, channels]`. 0 can be trusted."""
        return np.array(self._marks.artefacts)

    @property
    def detectors(self) -> tuple[str, ...]:
        """The names that an event's `detector` counts through."""
        return tuple(detector.name for detector in self._plan.detectors)

    @property
    def events(self) -> Events:
        """The high-frequency events that ended in the last `process`, as a record array."""
        return self._events

    def calibrate(self, rest: ArrayLike) -> None:
        """Fits the whitening on the first `whitening.fit_s` of `rest`, and starts a new signal.

        Without this call, the extractor fits the first `fit_s` that it processes, and flags the
        frames until then.
        """
        parts = (
            raw_blocks(rest, self._layout, self.channels)
            if is_raw(rest)
            else [self._as_samples(rest)]
        )
        calibration = calibrate(self._plan, map(Block, parts))
        for notice in calibration.notices:
            warnings.warn(notice, HgafwWarning, stacklevel=2)
        self._stream = Stream(self._plan, calibration)

    def process(self, block: ArrayLike) -> NDArray[np.float32]:
        """Takes `[samples, channels]` in µV or an `mne.io.Raw`, and returns the frames they finish.

        The result is `[frames, channels, bands]`: the natural log of power in µV², or NaN while
        a channel is faulty or recovering.
        """
        stream = self._stream
        # The usual block needs no conversion, and the chain's own check is the quickest.
        log_power = None if stream.calibration is None else stream.chain.feed_for_log_power(block)
        if log_power is not None:
            self._marks = stream.chain
        elif is_raw(block):
            return self._process_raw(block)
        else:
            log_power = self._feed(self._as_samples(block))
        if self._plan.detectors:
            self._events = stream.take_events()
        return log_power

    def _feed(self, samples: Samples) -> NDArray[np.float32]:
        stream = self._stream
        if stream.calibration and (found := stream.chain.feed_for_log_power(samples)) is not None:
            self._marks = stream.chain
            return found
        frames = stream.feed(Block(samples))
        self._marks = _Marks(frames.flags, frames.artefacts)
        return to_log_power(frames.values)

    def _process_raw(self, raw: Any) -> NDArray[np.float32]:
        parts = [
            (self.process(samples), self.flags, self.artefacts, self.events)
            for samples in raw_blocks(raw, self._layout, self.channels)
        ]
        log_power, flags, artefacts, self._events = map(np.concatenate, zip(*parts, strict=True))
        self._marks = _Marks(flags, artefacts)
        return log_power

    def _as_samples(self, block: ArrayLike) -> Samples:
        columns = self._plan.column_count
        try:
            array = np.asarray(block)
        except ValueError:
            raise InputError(f"samples must be rows of {columns} numbers each.") from None
        if array.ndim != 2 or array.shape[1] != columns or array.dtype.kind not in "fiu":
            transposed = " Transpose it." * (array.ndim == 2 and array.shape[0] == columns)
            raise InputError(
                f"samples must be real numbers of shape [samples, {columns}], not {array.dtype} "
                f"of shape {list(array.shape)}.{transposed}"
            )
        if isinstance(block, np.ma.MaskedArray):
            array = np.where(np.ma.getmaskarray(block), np.nan, array)
        with np.errstate(over="ignore"):
            return np.require(array, np.float32, ["C", "A"])


def _layout(rate_hz: float, channels: int | Sequence[str]) -> Layout:
    if isinstance(channels, int | np.integer):
        if not 1 <= int(channels) <= _MOST_COLUMNS:
            raise InputError(f"channels must be from 1 to {_MOST_COLUMNS}, not {channels}.")
        return Layout.numbered(rate_hz, int(channels))
    names = [] if isinstance(channels, str) or not np.iterable(channels) else list(channels)
    if not names or len(set(names)) < len(names) or not all(isinstance(n, str) for n in names):
        raise InputError("channels must be a count, or a list of names that are all different.")
    return Layout(rate_hz, tuple(Channel(str(name)) for name in names))

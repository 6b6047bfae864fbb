"""The extractor run on one signal again and again, with many bands at a time."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.chain import Signal, delay_frames, is_spoiled, preprocess
from hgafw.config import Profile
from hgafw.config.profile import Input
from hgafw.config.text import profile_from_text, profile_to_text
from hgafw.dsp.calibration import Calibration
from hgafw.dsp.design import design_plan
from hgafw.dsp.plan import Plan
from hgafw.dsp.stream import Stream, calibrate
from hgafw.frames import NO_VALUE
from hgafw.samples import Layout


@dataclass(frozen=True, eq=False)
class Feed:
    signal: Signal
    input: Input | None = None
    """Replaces a profile's own, for a signal that is no longer raw."""
    flagged: NDArray[np.intp] | None = None
    """Frames that were flagged while it was."""
    _calibrations: dict[str, Calibration] = field(default_factory=dict)

    def run(self, profile: Profile) -> NDArray[np.int16]:
        """`chain.extract` in less memory: `[bands, frames, channels]`, as the frames' integers."""
        signal, plan = self.signal, self._plan(profile)
        stream, shifts = Stream(plan, self._calibration(plan)), delay_frames(plan)
        shape = len(shifts), plan.frame_at(len(signal.samples)) + 1, len(plan.channels)
        values, done = np.full(shape, NO_VALUE, np.int16), 0
        for block in signal.blocks():
            frames = stream.feed(block)
            frames.values[is_spoiled(frames)] = NO_VALUE
            for band, shift in enumerate(shifts.tolist()):
                part = frames.values[max(0, shift - done) :, :, band]
                values[band, max(0, done - shift) :][: len(part)] = part
            done += len(frames.values)
        if self.flagged is not None:
            values[:, self.flagged[self.flagged < shape[1]]] = NO_VALUE
        return values

    def narrowed(self, profile: Profile, columns: NDArray[np.intp]) -> "Feed":
        """These of the chain's channels, referenced and notched once for all runs to come.

        The 5 Hz high-pass then runs twice, which changes the whitening a little.
        """
        flagged = np.flatnonzero((self.run(profile) == NO_VALUE).all(axis=(0, 2)))
        clean = preprocess(self.signal, self._adapted(profile))
        samples = np.ascontiguousarray(clean.samples[:, columns])
        signal = Signal(samples, Layout.numbered(clean.rate_hz, len(columns)))
        return Feed(signal, Input(reference="none", line_hz=0), flagged)

    def _calibration(self, plan: Plan) -> Calibration:
        """It is fitted ahead of the bands, so most runs can share one."""
        key = repr((plan.front_end, plan.faults, plan.whitening_order, plan.fit_s, plan.rate_hz))
        if key not in self._calibrations:
            self._calibrations[key] = calibrate(plan, self.signal.blocks())
        return self._calibrations[key]

    def _adapted(self, profile: Profile) -> Profile:
        return replace(profile, input=self.input, groups={}) if self.input else profile

    def _plan(self, profile: Profile) -> Plan:
        if self.input is None:
            return design_plan(profile, self.signal.layout)
        return _design(profile_to_text(self._adapted(profile)), self.signal.layout)


@lru_cache(maxsize=128)
def _design(profile_text: str, layout: Layout) -> Plan:
    """A surrogate, and each further recording, needs the same 300 filters."""
    return design_plan(profile_from_text(profile_text, "tuning"), layout)

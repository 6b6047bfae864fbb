"""Cuts a trial at each onset of the trigger, as frames arrive, and compares task with rest."""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.statistics import Contrast, mean_of_present, task_against_rest
from hgafw.analysis.trials import Trials, slices
from hgafw.errors import InputError
from hgafw.frames import Flag, Frames, to_log_power
from hgafw.host.view.history import LOST, History
from hgafw.link import Description

LEVEL = 0.05
"""The false discovery rate."""
MOST_TRIALS = 1000
WINDOW_LIMITS_S = 0.05, 15.0
ANY_CODE = 0

_SPOILING = 0xFF & ~(Flag.BAD_CHANNEL | Flag.SATURATED).value


@dataclass(frozen=True)
class Windows:
    """Rest before each onset, and task after it."""

    pre_s: float
    post_s: float

    def __post_init__(self) -> None:
        least, most = WINDOW_LIMITS_S
        for name, seconds in (("rest", self.pre_s), ("task", self.post_s)):
            if not least <= seconds <= most:
                raise InputError(
                    f"The {name} window must last {least:g} to {most:g} s, not {seconds:g} s."
                )


class Trial(NamedTuple):
    code: int
    onset_s: float
    run_id: int
    calibration_id: int
    task: NDArray[np.float32]
    """`[channels, bands]`: the window's mean, or NaN."""
    rest: NDArray[np.float32]


class Result(NamedTuple):
    contrast: Contrast
    """Each field is `[channels, bands]`."""
    trials: int
    notices: list[str]


@dataclass
class Map:
    """The trials of one profile on one set of channels."""

    description: Description
    windows: Windows
    trials: list[Trial] = field(default_factory=list)
    spoiled: int = 0
    surplus: int = 0

    def copy(self) -> "Map":
        return replace(self, trials=list(self.trials))

    def accepts(self, description: Description) -> bool:
        return all(
            getattr(description, name) == getattr(self.description, name)
            for name in ("profile_id", "source", "channels", "bands")
        )

    def add(self, trial: Trial) -> None:
        if np.isnan(trial.task - trial.rest).all():
            self.spoiled += 1
        elif len(self.trials) == MOST_TRIALS:
            self.surplus += 1
        else:
            self.trials.append(trial)

    def result(self, code: int) -> Result:
        chosen = [trial for trial in self.trials if code in (ANY_CODE, trial.code)]
        apart = self._apart(chosen)
        shape = len(apart), *self.description.shape
        contrast = task_against_rest(
            np.reshape([trial.task for trial in apart], shape),
            np.reshape([trial.rest for trial in apart], shape),
        )
        left_out = {
            "for lost, flagged or uncalibrated frames": self.spoiled,
            "for starting within the task window before": len(chosen) - len(apart),
            f"as a map holds {MOST_TRIALS}": self.surplus,
        }
        notices = [f"{count} left out {why}." for why, count in left_out.items() if count]
        if len({trial.calibration_id for trial in apart}) > 1:
            notices.append("The calibration changed between trials, so z and r² may be too small.")
        return Result(contrast, len(apart), notices)

    def _apart(self, trials: list[Trial]) -> list[Trial]:
        """Task windows that overlap share frames, and would count the same evidence twice."""
        # Onsets are known to one frame.
        least_s = self.windows.post_s - 1.5 / self.description.rate_hz
        kept = trials[:1]
        for trial in trials[1:]:
            if trial.run_id != kept[-1].run_id or trial.onset_s - kept[-1].onset_s > least_s:
                kept.append(trial)
        return kept


class Cutter:
    """Makes the trials of one stream. An onset is a change of the trigger to a code other than 0."""

    def __init__(self, description: Description, windows: Windows) -> None:
        self._description = description
        self._next = -1
        self._code: int | None = None
        """That of the frame before `_next`; None if it is unknown."""
        self._onsets: deque[tuple[int, int]] = deque()

        # Rows as in the offline analyses, for an onset in the middle of frame `lead`.
        rate_hz = description.rate_hz
        lead = round(windows.pre_s * rate_hz) + 1
        trial = Trials.around([(lead + 0.5) / rate_hz], windows.pre_s, windows.post_s)
        task, rest = slices(np.vstack([trial.task_s, trial.rest_s]), rate_hz)
        shifts = np.array([round(band.delay_s * rate_hz) - 1 for band in description.bands]) - lead
        self._task = shifts[:, None] + [task.start, task.stop]
        """`[bands, 2]`: start and stop, in frames from the onset."""
        self._rest = shifts[:, None] + [rest.start, rest.stop]

    @property
    def unfinished(self) -> int:
        return len(self._onsets)

    def follow(self, history: History, frames: Frames) -> list[Trial]:
        """Returns the trials completed by `frames`, which `history` has just been given."""
        if self._next < 0:
            self._next = int(frames.number[0])
        self._find_onsets(history)
        description, trials = self._description, []
        while self._onsets and self._onsets[0][0] + self._task.max() <= history.stop:
            onset, code = self._onsets.popleft()
            onset_s = description.offset_s + onset / description.rate_hz
            task, rest = (_means(history, onset + spans) for spans in (self._task, self._rest))
            ids = description.run_id, description.calibration_id
            trials.append(Trial(code, onset_s, *ids, task, rest))
        return trials

    def _find_onsets(self, history: History) -> None:
        """Stays one frame behind, since it takes the next frame to tell a code from a blend."""
        if self._next < history.start:
            self._next, self._code = history.start, None
        span = self._next, history.stop
        codes, lost = history.trigger(*span).tolist(), (history.flags(*span) == LOST).tolist()
        for at, code in enumerate(codes[:-1]):
            before, after = self._code, codes[at + 1]
            if before and after and code == before | after and code not in (before, after):
                code = after  # A frame holds every bit that was high in it: 1 to 2 passes by 3.
            if code and before is not None and code != before:
                self._onsets.append((self._next + at, code))
            self._code = None if lost[at] else code
        self._next = history.stop - 1


def _means(history: History, spans: NDArray[np.int64]) -> NDArray[np.float32]:
    """`[channels, bands]`. NaN where less than half of the window has a value."""
    means = []
    for band, (start, stop) in enumerate(spans.tolist()):
        values = to_log_power(history.values(start, stop, band, _SPOILING))
        is_covered = 2 * np.count_nonzero(~np.isnan(values), axis=0) >= stop - start
        means.append(np.where(is_covered, mean_of_present(values), np.nan))
    return np.stack(means, axis=1).astype(np.float32)

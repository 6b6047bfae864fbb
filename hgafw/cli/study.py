"""From an analysis command's arguments to a signal, its HGA and its trials.

    def add_arguments(parser):
        add_study_arguments(parser)     # RECORDING, and the options that every analysis has

    def run(args):
        study = load_study(args)        # checks the outputs' names, and shows notices
        study.signal.samples            # float32 [samples, columns] in µV; NaN in a break
        hga = study.hga()               # .values [frames, channels, bands], row i at i / rate_hz
        trials = study.need_trials()    # .task_s and .rest_s [trials, 2], and .labels
        show_result(args, result, study.facts, tables)

`hgafw.analysis.trials` cuts arrays by trial, and `hgafw.analysis.chain.preprocess` gives the
referenced and notched samples.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hgafw.analysis.report import Report, check_report
from hgafw.analysis.trials import Trials, make_trials
from hgafw.cli.notices import check_signal, show_notices
from hgafw.cli.options import add_profile_arguments, add_rate_argument, profile_of
from hgafw.cli.progress import ProgressBar
from hgafw.cli.tally import Tally
from hgafw.config import Profile
from hgafw.daemon.excerpt import Excerpt
from hgafw.dsp.stream import calibrate
from hgafw.errors import InputError
from hgafw.files import check_output
from hgafw.recordings import Recording, open_recording
from hgafw.recordings.events import (
    EventSource,
    TaskEvent,
    choose_source,
    event_sources,
    list_labels,
    read_events,
    select,
)
from hgafw.samples import Samples

if TYPE_CHECKING:
    from hgafw.analysis.chain import Hga, Progress, Signal

MOST_VALUES = 2**29
"""2 GiB of samples."""

_BLOCK_VALUES = 2**18
_PROGRESS_STEPS = 1000
_LONGEST_PULSE_S = 0.1
_NOT_A_TASK = ("rest", "baseline", "n/a", "bad*")
_GIVE_EVENTS = "Give a table with the columns onset, duration and trial_type as --events FILE."


def add_study_arguments(
    parser: argparse.ArgumentParser,
    output: tuple[str, str] | None = None,
    *,
    several: bool = False,
    profile: str = "motor",
) -> None:
    """`output` is what -o takes, like "OUT.npz", and its help. Its ending is enforced.

    With `several`, `args.recording` is a list: pass each to `load_study`.
    """
    parser.add_argument("recording", type=Path, metavar="RECORDING", nargs="+" if several else None)
    add_profile_arguments(parser, profile)
    add_rate_argument(parser)
    _add_event_arguments(parser)
    results = parser.add_argument_group("results")
    if output:
        results.add_argument("-o", "--output", type=Path, metavar=output[0], help=output[1])
    parser.set_defaults(output=None, output_ending=Path(output[0]).suffix if output else "")
    results.add_argument("--report", type=Path, metavar="OUT.html", help="write a page of figures")
    results.add_argument("--json", action="store_true", help="print the result as JSON")
    results.add_argument("--overwrite", action="store_true", help="replace outputs that exist")


def _add_event_arguments(parser: argparse.ArgumentParser) -> None:
    events = parser.add_argument_group("task events")
    events.add_argument(
        "--events",
        metavar="FILE",
        help='a BIDS events.tsv or a CSV, or "none" (default: an events.tsv beside the recording, '
        "or its annotations, or its triggers)",
    )
    events.add_argument(
        "--task",
        action="append",
        default=[],
        metavar="LABEL",
        help="the events that start a trial: a label, a glob, a trigger code or COLUMN=VALUE; "
        "may be repeated (default: all but rest)",
    )
    events.add_argument(
        "--rest",
        action="append",
        default=[],
        metavar="LABEL",
        help="compare whole task events with these, rather than the profile's task.post_s after "
        "each onset with task.pre_s before it",
    )


def add_band_arguments(parser: argparse.ArgumentParser, top: int) -> None:
    """For an analysis of one band on the strongest channels."""
    parser.add_argument("--band", metavar="NAME", help="which band, if the profile has several")
    parser.add_argument(
        "--top",
        type=int,
        default=top,
        metavar="N",
        help=f"use at most the N channels that respond most (default: {top})",
    )


def add_level_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--level",
        type=float,
        default=0.05,
        metavar="Q",
        help="the false discovery rate (default: 0.05)",
    )


@dataclass(frozen=True)
class Study:
    path: Path
    profile: Profile
    signal: "Signal"
    channels: tuple[str, ...]
    """Those of the profile's montage."""
    trials: Trials | None
    """Those that the recording holds whole; never empty."""

    @property
    def facts(self) -> dict[str, object]:
        """How every summary begins."""
        reference = "by group" if self.profile.groups else self.profile.input.reference
        return {
            "Signal": f"{len(self.channels)} channel(s), {self.signal.duration_s:.0f} s",
            "Profile": f"{self.profile.name}, reference {reference}",
            "Trials": len(self.trials) if self.trials else "none, so the whole recording is used",
        }

    def need_trials(self) -> Trials:
        if self.trials is None:
            raise InputError(f"{self.path}: has no task events. {_GIVE_EVENTS}")
        return self.trials

    def hga(self, profile: Profile | None = None) -> "Hga":
        """Runs the study's profile, or another, and shows what was amiss."""
        from hgafw.analysis.chain import align, run
        from hgafw.dsp.design import design_plan

        plan = design_plan(profile or self.profile, self.signal.layout)
        calibration = calibrate(plan, self.signal.blocks())
        with progress_bar() as progress:
            frames = run(self.signal, plan, calibration, progress)
        hga, tally = align(plan, frames), Tally(plan.channels)
        tally.add(frames)
        show_notices([*calibration.notices, *tally.channel_notices()])
        empty = int(np.isnan(hga.values).all(axis=(1, 2)).sum())
        if empty > hga.rate_hz + 0.05 * tally.frames:
            left_out = f"{empty} of {tally.frames} frames are left out on every channel"
            show_notices([f"{left_out}. In all, there are {tally.flagged()}."])
        return hga


def load_study(
    args: argparse.Namespace, path: Path | None = None, profile: Profile | None = None
) -> Study:
    """Refuses a bad output before it reads the samples."""
    if args.report:
        check_report()
    path, profile = path or args.recording, profile or profile_of(args)
    with open_recording(path, args.rate) as recording:
        # SciPy is slow to load, so --help and a wrong argument do not wait for it.
        from hgafw.analysis.chain import Signal
        from hgafw.dsp.design import design_plan

        show_notices(recording.notices)
        plan = design_plan(profile, recording.layout)
        _check_size(recording)
        source = _source(args, recording)
        inputs = [path, Path(profile.origin), *([source.table] if source and source.table else [])]
        check_output(args.output, args.output_ending, args.overwrite, inputs)
        check_output(args.report, ".html", args.overwrite, inputs)
        signal = Signal(_read_whole(recording), recording.layout)
    excerpt = Excerpt(plan)
    excerpt.add(signal.samples)
    show_notices(check_signal(profile, excerpt))
    trials = None if source is None else _trials(args, source, profile, signal.duration_s)
    return Study(path, profile, signal, plan.channels, trials)


@contextmanager
def progress_bar(doing: str = "") -> Iterator["Progress"]:
    """On a terminal, `doing` stands there until there is progress to show."""
    with ProgressBar(_PROGRESS_STEPS) as bar:
        if doing and sys.stderr.isatty():
            print(f"{doing}...", end="", file=sys.stderr, flush=True)
        yield lambda share: bar.show(round(share * _PROGRESS_STEPS))


def write_report(args: argparse.Namespace, draw: Callable[[], Report]) -> None:
    if args.report:
        with progress_bar("Drawing the report"):
            draw().write(args.report)


def _check_size(recording: Recording) -> None:
    layout, count = recording.layout, recording.sample_count + recording.lost_count
    if count > (most := MOST_VALUES // len(layout.channels)):
        raise InputError(
            f"{recording.path}: spans {count / layout.rate_hz:.0f} s, breaks included, and an "
            f"analysis can hold {most / layout.rate_hz:.0f} s of its {len(layout.channels)} "
            "channels. Export the part with the task, or fewer channels."
        )


def _read_whole(recording: Recording) -> Samples:
    width, at = len(recording.layout.channels), 0
    samples = np.empty((recording.sample_count + recording.lost_count, width), np.float32)
    for block in recording.blocks(max(1, _BLOCK_VALUES // width)):
        samples[at : at + block.lost] = np.nan
        at += block.lost + len(block.samples)
        samples[at - len(block.samples) : at] = block.samples
    return samples


def _source(args: argparse.Namespace, recording: Recording) -> EventSource | None:
    patterns = [*args.task, *args.rest]
    if args.events is None:
        source = choose_source(event_sources(recording), patterns)
    elif args.events == "none":
        if patterns:
            raise InputError("--events none reads no events, so leave out --task and --rest.")
        source = None
    elif events := read_events(table := Path(args.events)):
        source = choose_source([EventSource(table.name, events, table)], patterns)
    else:
        raise InputError(f"{table}: lists no events. Write one on each line below the titles.")
    if source is None and patterns:
        raise InputError(f"{recording.path}: has no events, so no {patterns[0]!r}. {_GIVE_EVENTS}")
    if source and source.table and recording.lost_count:
        show_notices([f"{source.name}: its onsets are taken to count the time lost in breaks."])
    return source


def _trials(
    args: argparse.Namespace, source: EventSource, profile: Profile, duration_s: float
) -> Trials | None:
    rest = select(source.events, args.rest)
    others = {(event.onset_s, event.tags, event.duration_s) for event in rest}
    task = select(source.events, args.task)
    if not args.task:
        skipped = {event.label for event in select(source.events, _NOT_A_TASK)}
        task = [event for event in source.events if event.label not in skipped]
    task = [e for e in task if (e.onset_s, e.tags, e.duration_s) not in others]
    if not task and (args.events or args.task or args.rest):
        raise InputError(
            f"{source.name}: every event chosen counts as rest. Name the task with --task, and "
            f"another label with --rest. It has {list_labels(source.events)}."
        )
    if rest:
        task = _without_pulses(task, "task", f"task.post_s, {profile.task.post_s:g} s")
        rest = _without_pulses(rest, "rest", f"task.pre_s, {profile.task.pre_s:g} s")
    every = make_trials(task, profile.task.pre_s, profile.task.post_s, rest)
    trials = every.within(duration_s)
    if not len(trials):
        if not (args.events or args.task or args.rest):
            show_notices([f"No trial can be made from {source.name}."])
            return None
        raise InputError(
            f"{source.name}: none of {len(every)} trials lies whole within the {duration_s:g} s "
            "recorded. Check --task, that onsets are seconds from the first sample, and the "
            "profile's task.pre_s and task.post_s."
        )
    if not args.task:
        show_notices([f"The task is {list_labels(task)}, from {source.name}; --task chooses."])
    if outside := len(every) - len(trials):
        show_notices([f"{outside} of {len(every)} trials reach outside the recording: left out."])
    return trials


def _without_pulses(events: list[TaskEvent], kind: str, instead: str) -> list[TaskEvent]:
    """A trigger's pulse marks a start. As a window it would hold a frame or two, and no answer."""
    durations_s = [event.duration_s for event in events if event.duration_s]
    if not durations_s or (usual_s := np.median(durations_s)) > _LONGEST_PULSE_S + 1e-3:
        return events
    show_notices([f"The {kind} events are pulses of {usual_s:.2g} s, so each is given {instead}."])
    return [event._replace(duration_s=0) for event in events]

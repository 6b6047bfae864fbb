"""Finds the electrodes that answer to a task, and the frequencies at which they do.

  hgafw map session.edf --report map.html
  hgafw map session.edf --task 'finger=*' --rest rest --json

It prints z and r² for each channel and condition, with the false discovery rate held to --level,
and the dissociation bands: where one spectrum is above another, and elsewhere below it. The report
adds ERD/ERS maps and normalised spectra.
"""

import argparse
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hgafw.analysis.report import check_report
from hgafw.cli.notices import show_notices
from hgafw.cli.study import (
    add_event_arguments,
    add_result_arguments,
    add_study_arguments,
    load_study,
    print_json,
    progress_bar,
)
from hgafw.config.rules import printable
from hgafw.errors import InputError
from hgafw.files import check_output, write_whole
from hgafw.recordings._channels import listed

if TYPE_CHECKING:
    from hgafw.analysis.mapping.dissociation import Dissociations
    from hgafw.analysis.mapping.erds import Erds
    from hgafw.analysis.mapping.maps import ChannelMap
    from hgafw.analysis.mapping.spectra import Spectra

VERSION = 1

_MEASURES = ("trials", "change", "z", "r2", "p", "q")
_USUALLY_SHOWN = 6
_MOST_SHOWN = 32
_MOST_LINES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)
    add_event_arguments(parser)
    parser.add_argument(
        "--level",
        type=float,
        default=0.05,
        metavar="Q",
        help="the false discovery rate (default: 0.05)",
    )
    parser.add_argument(
        "--show",
        action="append",
        default=[],
        metavar="CHANNEL",
        help="draw this channel in the report; may be repeated (default: the six strongest)",
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT.npz", help="write every map and spectrum"
    )
    add_result_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from hgafw.analysis.chain import preprocess
    from hgafw.analysis.mapping.dissociation import dissociations_of
    from hgafw.analysis.mapping.erds import erds_of
    from hgafw.analysis.mapping.maps import channel_map_of, check_level
    from hgafw.analysis.mapping.page import mapping_report
    from hgafw.analysis.mapping.spectra import spectra_of

    check_level(args.level)
    if args.report:
        check_report()
    elif args.show:
        raise InputError("--show chooses what a report draws. Add --report OUT.html.")
    study = load_study(args)
    check_output(args.report, ".html", args.overwrite, study.inputs)
    check_output(args.output, ".npz", args.overwrite, study.inputs)
    trials = study.need_trials()
    found = channel_map_of(study.hga(), trials)
    shown = _shown(found, args.show)
    signal = preprocess(study.signal, study.profile)
    with progress_bar() as progress:
        spectra = spectra_of(signal, trials, progress)
    show_notices([*found.notices, *spectra.notices])
    with progress_bar() as progress:
        dissociations = dissociations_of(spectra, args.level, progress)

    facts = _facts(found, dissociations, len(trials), args.level)
    if args.report or args.output:
        with progress_bar() as progress:
            erds = erds_of(signal, trials, progress, only=() if args.output else shown)
        if args.output:
            write_whole(args.output, _as_npz(found, erds, spectra))
        if args.report:
            title, facts = f"Map of {study.path.name}", {"Profile": study.profile.name, **facts}
            mapping_report(
                title, facts, found, erds, spectra, dissociations, shown, args.level
            ).write(args.report)
    if args.json:
        print_json(_as_json(found, dissociations, args.level))
        return 0
    lines = [f"{name}: {value}" for name, value in facts.items()]
    lines += _answer_lines(found, args.level) + _dissociation_lines(dissociations)
    lines += [f"Wrote {path}" for path in (args.output, args.report) if path]
    print("\n".join(map(printable, lines)))
    return 0


def _shown(found: "ChannelMap", asked: Sequence[str]) -> list[str]:
    from hgafw.analysis.mapping.page import strongest

    if unknown := [name for name in asked if name not in found.channels]:
        raise InputError(f"--show: no channel is {unknown[0]!r}. Try {listed(found.channels)}.")
    if len(asked) > _MOST_SHOWN:
        raise InputError(f"--show: a report draws at most {_MOST_SHOWN} channels.")
    ranked = dict.fromkeys(found.channels[channel] for _, channel, _ in strongest(found))
    return list(dict.fromkeys(asked)) or list(ranked)[:_USUALLY_SHOWN]


def _answering(found: "ChannelMap", level: float) -> list[str]:
    return [found.channels[i] for i in np.flatnonzero((found.q <= level).any(axis=(0, 2)))]


def _facts(
    found: "ChannelMap", dissociations: "Dissociations", trials: int, level: float
) -> dict[str, object]:
    answering = _answering(found, level)
    confirmed = sum(candidate.confirmed for candidate in dissociations.candidates)
    return {
        "Trials": trials,
        f"Channels that answer, at q ≤ {level:g}": (
            f"{len(answering)} of {len(found.channels)}"
            + f" ({listed(answering)})" * bool(answering)
        ),
        "Dissociations": (
            f"{confirmed} confirmed, of {len(dissociations.candidates)} candidates in "
            f"{dissociations.comparisons} comparisons"
        ),
    }


def _answer_lines(found: "ChannelMap", level: float) -> list[str]:
    from hgafw.analysis.mapping.page import strongest

    cells = [cell for cell in strongest(found) if found.q[cell] <= level]
    rows = [["channel", "condition", "band", "trials", "z", "r²", "q"]]
    for cell in cells[:_MOST_LINES]:
        rows.append([found.channels[cell[1]], found.conditions[cell[0]], found.bands[cell[2]]])
        rows[-1] += [f"{found.trials[cell]}", f"{found.z[cell]:+.2f}", f"{found.r2[cell]:+.2f}"]
        rows[-1] += [f"{found.q[cell]:.1e}"]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    if len(cells) > _MOST_LINES:
        lines.append(f"and {len(cells) - _MOST_LINES} more, in --json and --report")
    return lines if cells else []


def _dissociation_lines(dissociations: "Dissociations") -> list[str]:
    from hgafw.analysis.mapping.page import describe_bands, describe_sides

    confirmed = [one for one in dissociations.candidates if one.confirmed][:_MOST_LINES]
    lines = [f"{describe_sides(one)}: {describe_bands(one)}" for one in confirmed]
    return ["", *lines] if lines else []


def _as_json(found: "ChannelMap", dissociations: "Dissociations", level: float) -> dict[str, Any]:
    return {
        "version": VERSION,
        "level": level,
        "answering": _answering(found, level),
        "results": [
            {
                "condition": found.conditions[cell[0]],
                "channel": found.channels[cell[1]],
                "band": found.bands[cell[2]],
                **{name: getattr(found, name)[cell] for name in _MEASURES},
            }
            for cell in np.ndindex(found.q.shape)
        ],
        "comparisons": dissociations.comparisons,
        "dissociations": [
            one._asdict()
            | {"first": one.first._asdict(), "second": one.second._asdict()}
            | {"bands": [band._asdict() for band in one.bands]}
            for one in dissociations.candidates
        ],
    }


def _as_npz(found: "ChannelMap", erds: "Erds", spectra: "Spectra") -> bytes:
    arrays: dict[str, Any] = {
        "version": VERSION,
        **{name: getattr(found, name) for name in ("conditions", "channels", "bands", *_MEASURES)},
        "erds_db": erds.change_db,
        "erds_q": erds.q,
        "erds_hz": erds.frequencies_hz,
        "erds_s": erds.times_s,
        "spectra_db": spectra.median_db,
        "spectra_q": spectra.q,
        "spectra_hz": spectra.frequencies_hz,
    }
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()

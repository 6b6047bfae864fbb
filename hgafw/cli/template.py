"""Learns a matched filter over channel, band and time, and tests it on held-out trials.

  hgafw template session.edf --task 'finger=*' --report template.html
  hgafw template session.edf --task 'finger=*' --profile subbands -o fingers.npz

It says how well the filter finds the trials in time, how well it tells their conditions apart, and
what each loses when a dimension is dropped or averaged. With -o, the template is learnt on the
profile's own bands, and hgafw.analysis.Matcher can score a live stream with it.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from hgafw.files import check_output

if TYPE_CHECKING:
    from hgafw.analysis.templates.evaluation import Evaluation, Score

VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)
    add_event_arguments(parser)
    parser.add_argument(
        "--bank",
        choices=["gabor", "profile"],
        help="Gaona's wavelets, or the profile's bands (default: gabor; with -o, profile)",
    )
    parser.add_argument(
        "--window",
        type=float,
        nargs=2,
        metavar=("START", "STOP"),
        help="in seconds from each onset (default: from 0, as long as the median trial)",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="OUT.npz", help="write the template")
    add_result_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from hgafw.analysis.templates.evaluation import choose_trials, evaluate
    from hgafw.analysis.templates.features import gabor_features, stream_features
    from hgafw.analysis.templates.figures import template_report
    from hgafw.analysis.templates.learning import template_of
    from hgafw.dsp.design import design_plan

    bank = args.bank or ("profile" if args.output else "gabor")
    if args.output and bank == "gabor":
        raise InputError("a stream carries no wavelets, so -o needs --bank profile.")
    if args.report:
        check_report()
    study = load_study(args)
    check_output(args.report, ".html", args.overwrite, study.inputs)
    check_output(args.output, ".npz", args.overwrite, study.inputs)
    trials, plan = study.need_trials(), design_plan(study.profile, study.signal.layout)
    if bank == "gabor":
        with progress_bar() as progress:
            features = gabor_features(study.signal, study.profile, progress)
    else:
        features = stream_features(study.hga(), plan)
    chosen = choose_trials(features, trials, args.window)
    show_notices(chosen.notices)
    with progress_bar() as progress:
        found = evaluate(features, chosen, progress)

    facts = _facts(found, "Gabor wavelets" if bank == "gabor" else f"profile {study.profile.name}")
    if args.output:
        template = template_of(features, chosen, found.threshold, plan, study.profile.id)
        template.save(args.output, overwrite=True)
        if not all(s.p <= 0.05 for s in (found.detection, *[*found.auc_by_variant.values()][:1])):
            show_notices(["An AUC of this template is within chance: do not rely on that score."])
    if args.report:
        template_report(f"Templates of {study.path.name}", facts, found).write(args.report)
    if args.json:
        print_json(_as_json(found, bank))
        return 0
    lines = [f"{name}: {value}" for name, value in facts.items()] + _tables(found)
    lines += [f"Wrote {path}" for path in (args.output, args.report) if path]
    print("\n".join(map(printable, lines)))
    return 0


def _show(score: "Score") -> str:
    return f"{score.value:.2f} (chance up to {score.chance:.2f}, p {score.p:.2g})"


def _facts(found: "Evaluation", bank: str) -> dict[str, object]:
    facts: dict[str, object] = {
        "Trials": f"{found.counts.sum()}, in {len(found.conditions)} condition(s)",
        "Template": (
            f"{len(found.channels)} channel(s), {len(found.bands)} band(s) ({bank}), "
            f"{len(found.times_s)} times from {found.times_s[0]:g} s"
        ),
        "Finding the trials": (
            f"AUC {_show(found.detection)}; {found.hit_rate:.0%} found at 5% false alarms"
        ),
    }
    if found.accuracy:
        facts["Telling them apart"] = f"AUC {_show(found.auc_by_variant['full'])}"
        facts["Share named correctly"] = _show(found.accuracy)
    return facts


def _tables(found: "Evaluation") -> list[str]:
    variants = found.auc_by_variant or found.detection_by_variant
    width = max(map(len, [*variants, *found.auc_by_condition]))
    lines = [f"{name:{width}}  {_show(score)}" for name, score in found.auc_by_condition.items()]
    lines = ["", f"{'condition':{width}}  AUC against the others", *lines] if lines else []
    lines += ["", f"{'variant':{width}}  finding  {'telling apart' * bool(lines)}".rstrip()]
    for name in variants:
        finding, apart = found.detection_by_variant.get(name), found.auc_by_variant.get(name)
        cells = "" if finding is None else f"{finding:.2f}", _show(apart) if apart else ""
        lines.append(f"{name:{width}}  {cells[0]:7}  {cells[1]}".rstrip())
    return lines


def _as_json(found: "Evaluation", bank: str) -> dict[str, Any]:
    return {
        "version": VERSION,
        "bank": bank,
        "conditions": found.conditions,
        "counts": found.counts,
        "detection": found.detection._asdict(),
        "threshold": found.threshold,
        "hit_rate": found.hit_rate,
        "detection_by_variant": found.detection_by_variant,
        "auc_by_condition": {name: s._asdict() for name, s in found.auc_by_condition.items()},
        "auc_by_variant": {name: s._asdict() for name, s in found.auc_by_variant.items()},
        "accuracy": found.accuracy and found.accuracy._asdict(),
        "confusion": found.confusion if found.accuracy else None,
    }

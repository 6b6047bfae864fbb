"""How well matched filters find trials and tell them apart, against chance (3.3.9 to 3.3.11)."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hgafw.analysis.chain import Progress
from hgafw.analysis.mapping.pairs import check_trials
from hgafw.analysis.statistics import Floats, mean_of_present
from hgafw.analysis.templates.contrast import Indices, cross_validate, shuffle_within
from hgafw.analysis.templates.detection import Detector, cut, whole_windows
from hgafw.analysis.templates.features import Features, Values, check_size
from hgafw.analysis.templates.variants import FULL, Variant, variants_for
from hgafw.analysis.trials import Trials
from hgafw.errors import InputError, listed

FOLDS = 5
FEWEST_TRIALS = 10
FEWEST_OF_A_CONDITION = 5
MOST_TRIALS = 500
LONGEST_WINDOW_S = 20
SHUFFLES = 999
VARIANT_SHUFFLES = 199
JITTERS = 99
FALSE_ALARMS = 0.05
PLAIN = "plain means"


class Score(NamedTuple):
    value: float
    chance: float
    """What 5 % of the shuffles exceed."""
    p: float


@dataclass(frozen=True, eq=False)
class Chosen:
    """The trials that can be used."""

    conditions: tuple[str, ...]
    labels: Indices
    starts: Indices
    folds: Indices
    start_s: float
    length: int
    notices: list[str]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """All on held-out trials. With one condition, what tells conditions apart is empty or None."""

    conditions: tuple[str, ...]
    counts: Indices
    detection: Score
    """AUC of the onsets against all other times."""
    threshold: float
    hit_rate: float
    """The share of onsets above `threshold`, which 5 % of the other times exceed."""
    detection_by_variant: dict[str, float]
    auc_by_condition: dict[str, Score]
    """Each against the other conditions."""
    auc_by_variant: dict[str, Score]
    """The mean over conditions. The key "full" is the whole filter."""
    accuracy: Score | None
    """The mean, over conditions, of the share of trials that were named correctly."""
    confusion: Indices
    """`[true, named]`."""
    channels: tuple[str, ...]
    bands: tuple[str, ...]
    times_s: Floats
    means: Values
    """`[conditions, times, channels, bands]`, in z: the paper's reference waveforms."""
    notices: list[str]


def choose_trials(
    features: Features, trials: Trials, window_s: tuple[float, float] | None
) -> Chosen:
    check_trials(trials)
    start_s, stop_s = window_s or (0.0, float(np.median(np.diff(trials.task_s))))
    if not (abs(start_s) <= LONGEST_WINDOW_S and 0.05 <= stop_s - start_s <= LONGEST_WINDOW_S):
        raise InputError(
            f"the window is {start_s:g} to {stop_s:g} s. It must last from 0.05 to "
            f"{LONGEST_WINDOW_S} s, and start within {LONGEST_WINDOW_S} s of the onset."
        )
    length = max(2, round((stop_s - start_s) * features.rate_hz))
    starts = np.rint((trials.onsets_s + start_s) * features.rate_hz).astype(np.int64)
    is_whole = np.isin(starts, np.flatnonzero(whole_windows(features, length)))
    names, notices = np.array(trials.labels), []
    if dead := [
        features.channels[i] for i in np.flatnonzero(np.isnan(features.spread).all(axis=1))
    ]:
        notices.append(f"Left out, with no good signal: {listed(dead)}.")
    if lacking := int((~is_whole).sum()):
        notices.append(f"{lacking} of {len(trials)} trials lack values in their window: left out.")
    counts = Counter(names[is_whole].tolist())
    conditions = sorted(name for name, count in counts.items() if count >= FEWEST_OF_A_CONDITION)
    if rare := sorted(set(trials.labels) - set(conditions)):
        notices.append(f"Left out, with under {FEWEST_OF_A_CONDITION} trials: {', '.join(rare)}.")
    kept = np.flatnonzero(is_whole & np.isin(names, conditions))
    kept = kept[np.argsort(starts[kept], kind="stable")]
    if not FEWEST_TRIALS <= len(kept) <= MOST_TRIALS:
        raise InputError(
            f"{len(kept)} trials can be used, and a template takes from {FEWEST_TRIALS} to "
            f"{MOST_TRIALS}. {' '.join(notices)}".strip()
        )
    check_size(len(kept) * length * features.spread.size, "the trials")
    labels = np.searchsorted(conditions, names[kept])
    folds = np.arange(len(kept)) * FOLDS // len(kept)
    notices += _check_order(conditions, labels, folds)
    if overlapping := int((np.diff(starts[kept]) < 0.9 * length).sum()):
        notices.append(f"{overlapping} windows overlap the one before, so each p may be too low.")
    return Chosen(tuple(conditions), labels, starts[kept], folds, float(start_s), length, notices)


def evaluate(features: Features, chosen: Chosen, progress: Progress | None = None) -> Evaluation:
    variants = variants_for(len(features.channels), features.centres_hz)
    progress = progress or (lambda share: None)
    detector, random = Detector(features, chosen.length, chosen.folds), np.random.default_rng(0)
    detected = detector.cross_validate(chosen.starts)
    if np.isnan(detected.auc):
        raise InputError("the trials follow too closely to leave other times. Shorten the window.")
    detections = [detected.auc]
    for done in range(JITTERS):
        detections.append(detector.cross_validate(detector.jittered(chosen.starts, random)).auc)
        progress(0.7 * done / JITTERS)
    threshold = float(np.quantile(detected.elsewhere, 1 - FALSE_ALARMS))

    windows, count = cut(features.z, chosen.starts, chosen.length), len(chosen.conditions)
    by_condition: dict[str, Score] = {}
    by_variant: dict[str, Score] = {}
    accuracy, confusion = None, np.zeros((count, count), np.int64)
    if count > 1:
        labellings = shuffle_within(chosen.folds, chosen.labels, SHUFFLES)
        auc, named = cross_validate(windows, labellings, chosen.folds, FULL)
        by_condition = dict(zip(chosen.conditions, map(_score, auc.T), strict=True))
        by_variant[FULL.name] = _score(mean_of_present(auc, axis=1))
        weights = 1 / np.bincount(chosen.labels)[labellings] / count
        accuracy = _score(((named == labellings) * weights).sum(axis=1))
        np.add.at(confusion, (chosen.labels, named[0]), 1)
        fewer = labellings[: 1 + VARIANT_SHUFFLES]
        for done, variant in enumerate([Variant(PLAIN), *variants]):
            auc, _ = cross_validate(windows, fewer, chosen.folds, variant, variant.name == PLAIN)
            by_variant[variant.name] = _score(mean_of_present(auc, axis=1))
            progress(0.7 + 0.3 * done / len(variants))
    return Evaluation(
        conditions=chosen.conditions,
        counts=np.bincount(chosen.labels),
        detection=_score(np.array(detections)),
        threshold=threshold,
        hit_rate=float(np.mean(detected.at_onsets > threshold)),
        detection_by_variant={
            one.name: detector.cross_validate(chosen.starts, one).auc for one in [FULL, *variants]
        },
        auc_by_condition=by_condition,
        auc_by_variant=by_variant,
        accuracy=accuracy,
        confusion=confusion,
        channels=features.channels,
        bands=features.bands,
        times_s=chosen.start_s + np.arange(chosen.length) / features.rate_hz,
        means=np.array([windows[chosen.labels == label].mean(axis=0) for label in range(count)]),
        notices=chosen.notices,
    )


def _check_order(conditions: list[str], labels: Indices, folds: Indices) -> list[str]:
    for label, name in enumerate(conditions):
        by_fold = np.bincount(folds[labels == label])
        if by_fold.sum() - by_fold.max() < 2:
            raise InputError(
                f"nearly all trials of {name} lie in one fifth of the recording, so none are left "
                "to learn from when it is held out. Leave that condition out, or interleave it."
            )
    expected = (len(labels) - 1) * (1 - np.sum((np.bincount(labels) / len(labels)) ** 2))
    if np.count_nonzero(np.diff(labels)) < expected / 2:
        return ["The conditions come in blocks, so a drift may pass for a difference between them."]
    return []


def _score(values: Floats) -> Score:
    """From the true value, followed by those of the shuffles."""
    true, shuffled = float(values[0]), values[1:][np.isfinite(values[1:])]
    if np.isnan(true) or not len(shuffled):
        return Score(true, np.nan, np.nan)
    p = (1 + np.sum(shuffled >= true - 1e-12)) / (1 + len(shuffled))
    return Score(true, float(np.quantile(shuffled, 0.95)), float(p))

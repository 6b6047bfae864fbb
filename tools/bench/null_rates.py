"""Counts what `map` and `template` find where there is nothing: in trials placed at random.

python -m tools.bench.null_rates [RECORDING] [--runs N]
python -m tools.bench.null_rates --correlate [--runs N]

Without a recording, the signal is 8 synthetic channels.
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import hgafw
from hgafw.analysis.chain import extract, preprocess
from hgafw.analysis.correlation.envelopes import FRAME_RATE_HZ, Envelopes
from hgafw.analysis.correlation.permutation import correlate
from hgafw.analysis.mapping.erds import erds_of
from hgafw.analysis.mapping.maps import channel_map_of
from hgafw.analysis.mapping.spectra import spectra_of
from hgafw.analysis.signal import Signal
from hgafw.analysis.templates.evaluation import choose_trials, evaluate
from hgafw.analysis.templates.features import stream_features
from hgafw.analysis.trials import Trials
from hgafw.recordings import open_recording
from hgafw.recordings.synthetic import SyntheticEcog

LEVEL = 0.05
TRIALS = 30
SLOW_SERIES = [
    (17, 0.5, 1),
    (17, 10, 1),
    (60, 2, 1),
    (60, 2, 2),
    (60, 60, 1),
    (150, 5, 2),
    (300, 20, 1),
]
"""The length and the time constant in seconds, and the order of the low-pass."""


def load(path: Path | None) -> Signal:
    if path is None:
        return Signal.of(SyntheticEcog(8).read_next(300 * 1200).samples, 1200)
    with open_recording(path) as recording:
        return replace(
            Signal.of(recording.read_span(0, recording.span_count), 1), layout=recording.layout
        )


def random_trials(random: np.random.Generator, duration_s: float) -> Trials:
    """Two conditions, and no overlap."""
    free_s = np.sort(random.uniform(5, duration_s - 5 - 2.25 * TRIALS, TRIALS))
    trials = Trials.around(free_s + 2.25 * np.arange(TRIALS), 0.75, 1.5)
    labels = random.permutation(["a", "b"] * (TRIALS // 2))
    return Trials(trials.task_s, trials.rest_s, tuple(labels.tolist()))


def correlations(runs: int) -> None:
    """Slow series that are unrelated, in place of a behaviour and of six envelopes."""
    random, total = np.random.default_rng(0), 0
    for seconds, memory_s, order in SLOW_SERIES:
        hits, pole = 0, np.exp(-1 / FRAME_RATE_HZ / memory_s)
        for _ in range(runs):
            series = random.normal(size=(7, round((seconds + 5 * memory_s) * FRAME_RATE_HZ)))
            for _ in range(order):
                series = lfilter([1], [1, -pole], series)
            series = series[:, -seconds * FRAME_RATE_HZ :]
            noisy = series[1:] + 0.2 * series.std() * random.normal(size=series[1:].shape)
            envelopes = Envelopes(["ch1"], list("abcdef"), [(0, noisy.T.astype(np.float32))])
            hits += bool((correlate(envelopes, series[0], 119).p <= LEVEL).any())
        total += hits
        print(
            f"{seconds} s, time constant {memory_s} s, order {order}: {hits} of {runs}", flush=True
        )
    print(f"correlations with any finding: {total / runs / len(SLOW_SERIES):.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path, nargs="?")
    parser.add_argument("--runs", type=int, default=1000, help="the slow methods join every tenth")
    parser.add_argument("--correlate", action="store_true", help="test that analysis instead")
    args = parser.parse_args()
    if args.correlate:
        correlations(args.runs)
        return
    signal, profile = load(args.recording), hgafw.load_profile("motor")
    hga = extract(signal, profile)
    prepared = preprocess(signal, profile, hga.marks()).stored()
    features = stream_features(hga, np.array([[0, signal.duration_s]]))
    random = np.random.default_rng(0)
    hits: Counter[str] = Counter()
    totals: Counter[str] = Counter()

    def count(name: str, is_found: np.typing.ArrayLike) -> None:
        hits[name] += int(np.count_nonzero(is_found))
        totals[name] += int(np.size(is_found))

    for run in range(args.runs):
        trials = random_trials(random, signal.duration_s)
        found = channel_map_of(hga, trials)
        count("single tests with p at the level", found.p <= LEVEL)
        count("channel maps with any finding", (found.q <= LEVEL).any())
        if run % 10 == 0:
            in_erds, in_spectra = erds_of(prepared, trials).q, spectra_of(prepared, trials).q
            count("ERD/ERS maps with any finding", (in_erds <= LEVEL).any(axis=(2, 3)))
            count("channels with any finding in a spectrum", (in_spectra <= LEVEL).any(axis=(0, 2)))
            tested = evaluate(features, choose_trials(features, trials, None))
            count("templates that find the trials", tested.detection.p <= LEVEL)
            count("templates that tell them apart", tested.auc_by_variant["full"].p <= LEVEL)
            count("likewise, best channels", tested.auc_by_variant["best channels"].p <= LEVEL)
    for name, total in totals.items():
        print(f"{name}: {hits[name]} of {total}, {hits[name] / total:.1%}")


if __name__ == "__main__":
    main()

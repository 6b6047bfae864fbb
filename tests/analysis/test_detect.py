"""`hgafw detect`, from a file to its table, JSON and report."""

import harness
import numpy as np
import pytest
from planted_events import pink_noise, plant_tone, run, spans, table
from signals import FINGERFLEX

from hgafw.recordings.events import read_events

RATE_HZ = 1200
ONSETS_S = range(2, 80, 2)
UNREFERENCED = (f"--rate={RATE_HZ}", "--set=input.reference=none")


def save(folder, traces):
    np.save(folder / "a.npy", np.transpose(traces))
    return folder / "a.npy"


def noise(seconds, channels, rate_hz=RATE_HZ):
    return [pink_noise(seconds, rate_hz, seed) for seed in range(channels)]


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """After each cue, ch1 has a ripple on a theta crest. ch2 has one before it. ch3 is noise."""
    folder, traces = tmp_path_factory.mktemp("session"), noise(82, 3)
    traces[0] += 30 * np.cos(2 * np.pi * 5 * (np.arange(82 * RATE_HZ) / RATE_HZ - 0.3))
    for number, onset_s in enumerate(ONSETS_S):
        plant_tone(traces[0], RATE_HZ, onset_s + 0.25 + 0.02 * (-1) ** number, 0.1, 135, 30, 0.03)
        plant_tone(traces[1], RATE_HZ, onset_s - 0.4, 0.1, 390, 20)
    rows = "".join(f"{onset_s}\t0\tcue\n" for onset_s in ONSETS_S)
    (folder / "a_events.tsv").write_text("onset\tduration\ttrial_type\n" + rows)
    return save(folder, traces)


def differing(result):
    return {
        (row["channel"], row["band"]): row["task_per_min"] > row["rest_per_min"]
        for row in result["rates"]
        if row["q"] is not None and row["q"] <= 0.01
    }


def test_hfa_writes_every_event_and_finds_where_rates_differ(session, tmp_path):
    outputs = ("-o", tmp_path / "e.tsv", "--report", tmp_path / "r.html")
    result = run("detect", "hfa", session, *UNREFERENCED, *outputs, "--json").json
    assert differing(result) == {("ch1", "ripple"): True, ("ch2", "fast_ripple"): False}
    early = next(row for row in result["differences"] if row["measure"] == "share_in_first_half")
    assert (early["channel"], early["task"]) == ("ch1", 1)
    assert early["p"] < 1e-6

    rows = table(tmp_path / "e.tsv")
    assert list(rows[0]) == ["onset", "duration", "trial_type", "channel", "peak_frequency", "z"]
    ours = [r for r in rows if (r["channel"], r["trial_type"]) == ("ch1", "ripple")]
    starts_s, stops_s = spans([r["onset"] for r in ours], [r["duration"] for r in ours]).T
    assert ((starts_s - ONSETS_S < 0.3) & (stops_s - ONSETS_S > 0.3)).all()
    assert np.median(starts_s - ONSETS_S) == pytest.approx(0.25, abs=0.04)
    assert [e.onset_s for e in read_events(tmp_path / "e.tsv")] == [float(r["onset"]) for r in rows]
    assert (tmp_path / "r.html").read_text().count("<img") == 4


def test_bursts_finds_the_active_contact_its_rates_and_its_rhythm(session, tmp_path):
    outputs = ("-o", tmp_path / "e.tsv", "--report", tmp_path / "r.html")
    result = run("detect", "bursts", session, *UNREFERENCED, *outputs, "--json").json
    assert result["active"] == [{"channel": "ch1", "band": "epsilon", "latency_s": 0.25}]
    assert differing(result) == {("ch1", "epsilon"): True}
    (locked,) = [row for row in result["phase_locking"] if (row["q"] or 1) <= 0.01]
    assert list(locked.values())[:4] == ["ch1", "epsilon", "broadband", "theta"]
    assert locked["phase"] == pytest.approx(0, abs=0.3)

    rows = table(tmp_path / "e.tsv")
    assert list(rows[0])[:5] == ["onset", "duration", "trial_type", "channel", "class"]
    assert len(rows) == sum(row["events"] for row in result["totals"] if row["class"] == "all")
    assert (tmp_path / "r.html").read_text().count("<img") == 5


def test_ripples_follow_movement_on_fingerflex(recordings):
    done = run("detect", "hfa", recordings / FINGERFLEX, "--task=move", "--rest=rest")
    assert "fast_ripple is skipped" in done.stderr
    rows = [line.split() for line in done.stdout.splitlines() if line.startswith("  ECoG")]
    assert len(rows) == 3
    assert all(float(task) > 5 * float(rest) for *_, task, rest, _, _ in rows)


@pytest.mark.parametrize(
    ("method", "rate_hz", "skipped"), [("hfa", 512, "fast_ripple"), ("bursts", 256, "epsilon")]
)
def test_a_band_that_the_rate_cannot_carry_is_skipped(tmp_path, method, rate_hz, skipped):
    path = save(tmp_path, noise(8, 2, rate_hz))
    done = run("detect", method, path, "--rate", rate_hz, "--json")
    assert f"{skipped} is skipped" in done.stderr
    assert done.json["skipped"] == [skipped]


def test_the_profile_gives_the_bands_and_the_pairs(tmp_path):
    traces = noise(10, 3)
    plant_tone(traces[2], RATE_HZ, 5, 0.1, 150, 40)
    settings = harness.sets({"input.reference": "bipolar", "detectors.own": "[100,300]"})
    run("detect", "hfa", save(tmp_path, traces), "--rate=1200", *settings, "-o", tmp_path / "e.tsv")
    assert [(r["trial_type"], r["channel"]) for r in table(tmp_path / "e.tsv")] == [
        ("own", "ch2-ch3")
    ]


def test_faulty_channels_cost_the_others_nothing_in_a_common_average(tmp_path):
    traces = [trace + 20_000 * number for number, trace in enumerate(noise(20, 8))]
    traces[0][:] = 0
    traces[1] += np.linspace(0, 3000, 20 * RATE_HZ)
    traces[1][::1500] = np.nan
    traces[2][9000:12_000] = traces[2][9000]
    plant_tone(traces[3], RATE_HZ, 8, 0.1, 150, 20)
    path = save(tmp_path, traces)
    done = run("detect", "hfa", path, "--rate=1200", "-o", tmp_path / "e.tsv", "--json")
    assert list(done.json["watched_s"].values()) == pytest.approx([0, 0, 14.5] + 5 * [18.5], 0.01)
    assert "ch1 (0 s), ch2 (0 s), ch3 (1" in done.stderr
    assert [row["channel"] for row in table(tmp_path / "e.tsv")] == ["ch4"]


def test_a_channel_name_stays_text(tmp_path):
    trace = pink_noise(8, RATE_HZ)
    plant_tone(trace, RATE_HZ, 4, 0.1, 150, 40)
    np.savetxt(tmp_path / "a.csv", trace, header='"=1+""<b>"', comments="")
    run("detect", "hfa", tmp_path / "a.csv", *UNREFERENCED, "-o", tmp_path / "e.tsv")
    assert [row["channel"] for row in table(tmp_path / "e.tsv")] == ["'=1+\"<b>"]


def test_no_event_is_a_result_too(tmp_path):
    outputs = ("-o", tmp_path / "e.tsv", "--report", tmp_path / "r.html")
    run("detect", "hfa", save(tmp_path, noise(6, 1)), *UNREFERENCED, *outputs)
    assert read_events(tmp_path / "e.tsv") == []


def test_what_cannot_be_done_is_refused_and_nothing_is_replaced(session, tmp_path):
    def refusal(path, *arguments):
        return run("detect", "hfa", path, *arguments, status=2).stderr

    cues = session.with_name("a_events.tsv")
    assert "is an input" in refusal(session, *UNREFERENCED, "-o", cues, "--overwrite")
    assert "exists" in refusal(session, *UNREFERENCED, "-o", cues, "--events=none")
    assert len(read_events(cues)) == len(ONSETS_S)
    assert "level" in refusal(session, *UNREFERENCED, "--level=2")
    assert "detectors.ripple=[80,180]" in refusal(session, "--rate=400")
    assert "3 s of good signal" in refusal(save(tmp_path, noise(2, 2)), *UNREFERENCED)

"""What the analysis commands share: their trials, notices and progress."""

import pytest
from planted_events import run
from planted_tasks import Change, planted, save_study

SAMPLES, TRIALS = planted([Change("a", 0, (40, 500), 9, (0.2, 1))], each=10, channels=3)


@pytest.fixture
def study(tmp_path):
    return save_study(tmp_path, SAMPLES, TRIALS)


def events(folder, *lines):
    (folder / "e.csv").write_text("\n".join(["onset,duration,trial_type", *lines]))
    return f"--events={folder / 'e.csv'}"


def test_trigger_pulses_mark_starts_and_are_no_windows(study, tmp_path):
    pulses = events(tmp_path, *(f"{at},0.02,1\n{at - 0.5},0.02,2" for at in TRIALS.onsets_s))
    done = run("map", *study, pulses, "--task=1", "--rest=2", "--json")
    assert "task events are pulses of 0.02 s" in done.stderr
    assert done.json["answering"] == ["ch1"]
    assert done.json["results"] == [
        row | {"condition": "1"} for row in run("map", *study, "--json").json["results"]
    ]

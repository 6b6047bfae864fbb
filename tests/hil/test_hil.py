"""`hgafw hil` and `hgafw emulate`, on synthetic recordings and real daemons."""

import json
import shlex
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from harness import HGAFW, hgafw, receive, start_daemon, synthetic_samples
from hil.loop import failed_checks, hil_on_board

QUICK = "--set=whitening.fit_s=1"

OFF_BY_ONE = """
from hgafw.dsp.stream import Stream

feed, take_events = Stream.feed, Stream.take_events

def spoilt_feed(self, block):
    frames = feed(self, block)
    frames.values[frames.number == 1195, 2, 0] += 1
    return frames

def spoilt_events(self):
    events = take_events(self)
    events["duration_ms"] += 10
    return events

Stream.feed, Stream.take_events = spoilt_feed, spoilt_events
"""

SLOW_FIT = """
import time
from hgafw.dsp.fitting import Fitter

result = Fitter.result
Fitter.result = lambda self: time.sleep(2) or result(self)
"""


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Four channels, with a ripple on the first every second."""
    samples = synthetic_samples(12, channels=4)
    ripple = 80 * np.hanning(120) * np.sin(2 * np.pi * 150 * np.arange(120) / 1200)
    samples[:, 0].reshape(12, 1200)[:, :120] += ripple
    path = tmp_path_factory.mktemp("hil") / "signal.npy"
    np.save(path, samples)
    return path


def hil(recording, *arguments):
    done = hgafw("hil", recording, "--rate=1200", "--json", QUICK, *arguments)
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)


@pytest.mark.parametrize(
    ("driver", "extras"),
    [
        ("gusbamp", ["--fault=drop"]),
        ("hackeeg", ["--fault=garble", "--set=output.bits=8", "--set=output.rate_hz=20"]),
        ("rhx", ["--fault=skip", "--profile=envelopes"]),
        ("rhythm", ["--fault=all", "--profile=gamma"]),
    ],
)
def test_a_sound_daemon_passes_with_faults(recording, driver, extras):
    status, report = hil(recording, f"--driver={driver}", *extras)
    assert (status, failed_checks(report), report["mismatches"]) == (0, [], 0)
    assert report["passed"]
    assert report["lost_samples"] > 0
    assert report["latency_ms"]["p50"] <= report["latency_ms"]["p99"]
    is_fitted = any("The amplifier has" in notice for notice in report["notices"])
    assert is_fitted == (report["channels"] != 4)


def test_a_disturbance_reaches_the_board_and_the_offline_chain_alike(tmp_path):
    """It comes after the recording's end."""
    np.save(recording := tmp_path / "clean.npy", synthetic_samples(30, channels=16))
    disturbance = "--disturb=cautery:start_s=40:duration_s=2"
    status, report = hil(recording, "--driver=gusbamp", disturbance)
    assert (status, failed_checks(report), report["mismatches"]) == (0, [], 0)
    assert report["played_s"] > 41
    assert 1.9 < report["marked_share"] * report["played_s"] < 4
    assert report["disturbances"][0].startswith("cautery: 500 µV")


def test_a_slow_calibration_does_not_let_the_recording_pass_unwhitened(recording, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SLOW_FIT)
    status, report = hil_on_board(
        recording,
        "--rate=1200",
        "--seconds=60",
        board=[QUICK],
        channels=4,
        environment={"PYTHONPATH": str(tmp_path)},
    )
    assert (status, failed_checks(report)) == (0, [])
    assert 250 < report["calibration_frame"] < 3000


def test_a_real_recording_passes_with_its_events(recordings):
    path = recordings / "fingerflex" / "fingerflex.edf"
    done = hgafw("hil", path, "--driver=ghiamp", "--profile=ripples", "--seconds=40")
    assert done.returncode == 0
    (events,) = [line.split() for line in done.stdout.splitlines() if " events " in line]
    assert int(events[2]) == int(events[4]) > 20


def test_a_board_that_is_one_count_off_fails(recording, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(OFF_BY_ONE)
    status, report = hil_on_board(
        recording,
        "--rate=1200",
        "--seconds=20",
        f"--junit={tmp_path / 'hil.xml'}",
        board=["--profile=ripples", "--set=whitening.order=0", QUICK],
        channels=4,
        environment={"PYTHONPATH": str(tmp_path)},
    )
    assert (status, report["passed"], failed_checks(report)) == (1, False, ["values", "events"])
    assert report["unflagged_mismatches"] == 1
    failures = ElementTree.parse(tmp_path / "hil.xml").findall(".//failure")
    assert "frame 1195, channel ch4" in failures[0].get("message")


def test_damage_that_no_checksum_covers_is_reported(recording):
    status, report = hil(
        recording, "--driver=ghiamp", "--fault=damage=3", "--set=whitening.order=0"
    )
    assert (status, failed_checks(report), report["undetectable"]) == (1, ["undetectable"], 3)


def test_a_flat_recording_proves_nothing(tmp_path):
    np.save(tmp_path / "flat.npy", np.zeros((2400, 4), np.float32))
    status, report = hil(tmp_path / "flat.npy", "--driver=ghiamp")
    assert (status, failed_checks(report)) == (1, ["coverage"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--driver=gusbamb"], "gusbamp"),
        (["--driver=ghiamp", "--fault=unplugg"], "unplug"),
        (["--driver=ghiamp", "--link=tcp://127.0.0.1:1"], "both --amplifier"),
    ],
)
def test_bad_usage_names_its_cause(recording, arguments, cause):
    done = hgafw("hil", recording, "--rate=1200", *arguments)
    assert (done.returncode, cause in done.stderr) == (2, True)


def test_a_report_replaces_no_file_unasked(recording, tmp_path):
    (path := tmp_path / "hil.xml").write_text("kept")
    done = hgafw("hil", recording, "--rate=1200", "--driver=ghiamp", "--junit", path)
    assert (done.returncode, "--overwrite" in done.stderr, path.read_text()) == (2, True, "kept")


def test_emulate_prints_the_command_that_reads_it():
    command = [*HGAFW, "emulate", "--driver=rhythm"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            line = next(line for line in emulator.stdout if "hgafw run" in line)
            with start_daemon(*shlex.split(line.partition("hgafw run")[2])) as daemon:
                assert receive(daemon.links[0], count=20).frames.values.shape[1] % 32 == 0
        finally:
            emulator.terminate()
    assert emulator.returncode == 0

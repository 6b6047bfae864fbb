"""The ARM wheels under qemu, beside this machine's build."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hil.loop import failed_checks, hil_on_board
from rough import CASES, CHANNELS, rough_signal
from signals import profile

from hgafw import Flag
from hgafw.dsp.design import design_plan
from hgafw.dsp.plain import calibration_to_plain, to_plain
from hgafw.dsp.stream import Stream, calibrate
from hgafw.samples import Block, Layout

HERE = Path(__file__).parent
pytestmark = pytest.mark.arm


@pytest.fixture(params=["aarch64", "armv7l"])
def arm_python(request):
    return HERE.parents[1] / "build" / "arm" / request.param / "python"


def fingerprints(python, folder):
    return json.loads(subprocess.check_output([python, HERE / "fingerprint.py", folder]))


@pytest.mark.parametrize(("rate_hz", "settings"), CASES)
def test_neon_gives_the_bits_of_every_other_kernel(arm_python, rate_hz, settings, tmp_path):
    block = Block(rough_signal(rate_hz))
    plan = design_plan(profile(whitening__fit_s=1, **settings), Layout.numbered(rate_hz, CHANNELS))
    calibration = calibrate(plan, [block])
    assert (Stream(plan, calibration).feed(block).flags & Flag.SATURATED).any()
    (tmp_path / "chain.json").write_text(
        json.dumps([to_plain(plan), calibration_to_plain(calibration)])
    )
    np.save(tmp_path / "samples.npy", block.samples)

    here, on_arm = fingerprints(sys.executable, tmp_path), fingerprints(arm_python, tmp_path)
    assert list(on_arm) == ["neon", "scalar"]
    assert len({*here.values(), *on_arm.values()}) == 1


def test_an_arm_daemon_passes_in_the_loop_with_this_host(arm_python, recordings):
    status, report = hil_on_board(
        recordings / "fingerflex" / "fingerflex.edf",
        "--seconds=20",
        "--fault=drop",
        board=["--profile=ripples", "--set=whitening.fit_s=2"],
        channels=3,
        python=str(arm_python),
    )
    assert (status, failed_checks(report), report["kernel"]) == (0, [], "neon")

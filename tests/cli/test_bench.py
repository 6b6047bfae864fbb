import json

import pytest
from harness import hgafw


def test_bench_reports_a_load_and_a_channel_count():
    report = json.loads(hgafw("bench", "--channels=32", "--profile=visual", "--json").stdout)
    assert (report["profile"], report["channels"]) == ("visual", 32)
    assert report["cpu_load"] > 0
    assert report["most_channels"] in range(0, 1025, 16)


@pytest.mark.parametrize(
    ("argument", "cause"),
    [("--channels=5000", "from 1 to 1024"), ("--rate=500", "bands.hga"), ("--rate=nan", "nan Hz")],
)
def test_what_cannot_be_measured_is_refused_with_the_cause(argument, cause):
    done = hgafw("bench", argument)
    assert done.returncode == 2
    assert cause in done.stderr

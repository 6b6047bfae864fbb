"""The USB drivers through pyusb and the real libusb, with umockdev in place of the kernel."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from amplifiers import signal
from gusbamp_trace import OPEN_AND_START, STOP
from harness import HGAFW, PATIENCE_S

from hgafw.source.emulator import find_emulator

pytestmark = pytest.mark.rig

# The device descriptor is a real g.USBamp's. No trace has the rest, which is made up.
GUSBAMP = (
    "12010002ff0000403c150100000001020001 090222000101008032"
    "0904000000ff000000 0904000101ff000000 07058603000201"
)
BRIDGE = (
    "120100020000004009120100000100000001 090227000101008032"
    "0904000003ff000000 07050102000200 07058102000200 07058202000200"
)
INTERRUPT, BULK = 1, 3

READ_UNTIL_ABSENT = """
import json, sys
from hgafw.config import load_board
from hgafw.source.driver import SourceAbsent, create_source
source, samples = create_source(load_board(None, json.loads(sys.argv[1]))), []
try:
    source.open()
    while True:
        if block := source.read(0.2):
            samples += block.samples.tolist()
except SourceAbsent as error:
    source.close()
    print(json.dumps({"samples": samples, "error": str(error)}))
"""

STOP_A_DAEMON = """
import json, signal, sys, time
sys.path.insert(0, sys.argv[1])
from harness import receive, sets, start_daemon, wait_for_status
keys = {"source.driver": "gusbamp", "source.rate_hz": 1200, "whitening.order": 0}
stops = []
with start_daemon(*sets(keys), environment={"PYTHONPATH": sys.argv[2]}) as daemon:
    link = daemon.links[0]
    for stop_s in 0.2, 1.5:
        receive(link, 150)
        before, start_s = wait_for_status(link)["lost_samples"], time.monotonic()
        daemon.process.send_signal(signal.SIGSTOP)
        time.sleep(stop_s)
        daemon.process.send_signal(signal.SIGCONT)
        receive(link, 250)
        stops.append([start_s, time.monotonic(), wait_for_status(link)["lost_samples"] - before])
print(json.dumps(stops))
"""

# Until it execs, a child shares its parent's memory. If it closes its files one by one, as Python
# does where it lacks close_range, umockdev's preload forgets the parent's. Exec closes them too.
CHILDREN_CLOSE_NOTHING = """
import functools, subprocess
subprocess.Popen.__init__ = functools.partialmethod(subprocess.Popen.__init__, close_fds=False)
"""


@pytest.fixture
def on_usb(tmp_path):
    def run(client, descriptors, transfers=(), start=None, busy=False, period_s=None):
        """A transfer is its bytes, and whether it ends. If not, the read has to time out."""
        if isinstance(client, dict):
            settings = {f"source.{key}": value for key, value in client.items()}
            client = [sys.executable, "-c", READ_UNTIL_ABSENT, json.dumps(settings)]
        plan = {"descriptors": descriptors.replace(" ", ""), "start": start, "busy": busy}
        plan["period_s"] = period_s
        plan["transfers"] = [(data.hex(), ends) for data, ends in transfers]
        plan_path, log_path = tmp_path / "plan.json", tmp_path / "log.json"
        plan_path.write_text(json.dumps(plan))
        device = ["/usr/bin/python3", Path(__file__).with_name("usb_device.py")]
        command = ["umockdev-wrapper", *device, plan_path, log_path, *client]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout), json.loads(log_path.read_text())

    return run


@pytest.mark.parametrize(
    ("first_bytes", "transfer_bytes", "unsettled"), [(476, 544, 7), (512, 512, 128)]
)
def test_gusbamp_sends_the_transcript_and_reads(on_usb, first_bytes, transfer_bytes, unsettled):
    """Real traces have a short first transfer, and scans that straddle transfers."""
    samples, _ = signal(200, 16)
    data = np.pad(samples, [(0, 0), (0, 1)]).tobytes()
    rest = range(first_bytes, len(data), transfer_bytes)
    transfers = [data[:first_bytes], *(data[i : i + transfer_bytes] for i in rest)]
    settings = {"driver": "gusbamp", "rate_hz": 128}
    result, log = on_usb(settings, GUSBAMP, [(t, True) for t in transfers], start=0xF7)
    np.testing.assert_array_equal(result["samples"], samples[unsettled:])
    assert "unplugged" in result["error"]
    sent = [(*r[:3], r[3] if r[0] & 0x80 else bytes.fromhex(r[3])) for r in log["requests"]]
    assert sent == [STOP, *OPEN_AND_START, STOP]
    assert log["alternates"] == [1]
    assert {tuple(read) for read in log["reads"]} == {(INTERRUPT, 0x86, 1024)}


@pytest.mark.parametrize(
    ("settings", "channels", "endpoint"),
    [
        ({"driver": "ghiamp", "channels": 65, "counter": True, "trigger": True}, 64, 0x81),
        ({"driver": "rhythm", "channels": 64, "url": "usb://1209:0001?endpoint=0x82"}, 64, 0x82),
    ],
)
def test_bytes_before_a_timeout_are_kept(on_usb, settings, channels, endpoint):
    emulator = find_emulator(settings["driver"])(9600, channels)
    samples, _ = signal(100, channels)
    data = emulator.encode(samples)
    transfers = [(data[:1000], True), (data[1000:1512], False), (data[1512:], True)]
    result, log = on_usb({"url": "usb://1209:0001", "rate_hz": 9600} | settings, BRIDGE, transfers)
    np.testing.assert_array_equal(result["samples"], emulator.quantise(samples))
    assert {(kind, at, size % 512) for kind, at, size in log["reads"]} == {(BULK, endpoint, 0)}


def test_gusbamp_loses_nothing_while_its_daemon_is_stopped_for_200_ms(on_usb, tmp_path):
    """The longer stop shows that this device does drop, and that the daemon then says so."""
    scans = np.pad(signal(800, 16)[0], [(0, 0), (0, 1)]).reshape(100, -1)
    (tmp_path / "sitecustomize.py").write_text(CHILDREN_CLOSE_NOTHING)
    client = [sys.executable, "-c", STOP_A_DAEMON, Path(__file__).parents[1], tmp_path]
    transfers = [(eight.tobytes(), True) for eight in scans]
    stops, log = on_usb(client, GUSBAMP, transfers, start=0xF7, period_s=8 / 1200)
    dropped = [8 * sum(a <= at <= b for at in log["dropped_at_s"]) for a, b, _ in stops]
    print(f"dropped {dropped}, and reported {[lost for *_, lost in stops]}")
    assert (dropped[0], stops[0][2]) == (0, 0)
    assert dropped[1] > 1000
    assert stops[1][2] == pytest.approx(dropped[1], rel=0.2)


def test_gusbamp_requests_go_to_no_other_device(on_usb):
    result, log = on_usb({"driver": "gusbamp"}, BRIDGE)
    assert "no such device" in result["error"]
    assert log["requests"] == []


def test_device_in_use_is_left_alone(on_usb):
    result, log = on_usb({"driver": "gusbamp"}, GUSBAMP, busy=True)
    assert "another program" in result["error"]
    assert log["requests"] == []


def test_devices_finds_a_gusbamp(on_usb):
    listed, _ = on_usb([*HGAFW, "devices", "--json"], GUSBAMP)
    assert (listed[0]["url"], listed[0]["driver"]) == ("usb://153c:0001", "gusbamp")

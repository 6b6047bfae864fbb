import socket
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
from harness import ON_WINDOWS, hgafw, wait_until
from link.streams import HGA, RIPPLE, make_frames, pick
from view.viewer import Viewer, frames_of, task_frames

from hgafw.frames import EVENT, NO_VALUE, Artefact, Flag
from hgafw.link import EventQueue
from hgafw.link.packets import seal


def test_a_page_gets_each_value_of_its_band_once_and_gaps_as_gaps(viewer):
    frames = make_frames(viewer.begin(bands=(HGA, RIPPLE), first_frame=2**33), 200)
    viewer.send(pick(frames, slice(0, 100)))
    first = viewer.update(band=1)
    viewer.send(pick(frames, slice(110, 200)))
    second = viewer.update(band=1, view=first["view"], frame=first["first"] + first["count"])
    assert (first["first"], second["first"]) == (2**33, 2**33 + 100)
    assert "stream" not in second

    expected = frames.values[:, :, 1].copy()
    expected[frames.flags & (Flag.SETTLING | Flag.GAP) != 0] = expected[100:110] = NO_VALUE
    np.testing.assert_array_equal(np.vstack([first["values"], second["values"]]), expected)
    assert second["flags"].tolist() == [256] * 10 + frames.flags[110:].tolist()


def test_a_gap_longer_than_the_history_leaves_no_old_values(viewer):
    viewer.begin()
    viewer.send(frames_of(np.ones((4600, 4))))
    viewer.send(frames_of(np.full((10, 4), 2), first=10**9))
    values = viewer.update()["values"][:, 0]
    assert values.tolist() == [NO_VALUE] * 2990 + [2048] * 10


@pytest.mark.parametrize("idle", [0, 0x80])
def test_the_baseline_is_of_rest_and_stands_until_it_is_taken_again(viewer, idle):
    viewer.begin()
    frames = task_frames(7)
    frames.values[:, 0, 0] = frames.values[:, 1, 0] + 2048 * frames.trigger
    frames.values[:, 3] = NO_VALUE
    viewer.send(frames._replace(trigger=frames.trigger | idle))
    before = viewer.update()["baseline"]
    assert before["progress"] == 1
    assert before["mean"] == [pytest.approx(3, abs=0.03)] * 3 + [None]
    assert before["deviation"] == [pytest.approx(0.25, abs=0.02)] * 3 + [None]

    higher = np.random.default_rng(0).normal(5, 0.25, (1000, 4))
    viewer.send(frames_of(higher, first=2000))
    assert viewer.update()["baseline"]["mean"] == [*before["mean"][:3], pytest.approx(5, abs=0.03)]
    viewer.post("/baseline")
    viewer.send(frames_of(higher, first=3000))
    assert viewer.update()["baseline"]["mean"] == [pytest.approx(5, abs=0.03)] * 4


def test_marked_values_are_shown_but_stay_out_of_the_baseline(viewer):
    viewer.begin()
    frames = frames_of(np.random.default_rng(0).normal(3, 0.25, (1500, 4)))
    frames.values[:400] += 5000
    frames.artefacts[:400], frames.artefacts[:, 3] = Artefact.COMMON, Artefact.TONE
    viewer.send(pick(frames, slice(1000)))
    baseline = viewer.update()["baseline"]
    assert (baseline["progress"], baseline["marked_share"]) == (0.6, 0.55)
    viewer.send(pick(frames, slice(1000, None)))
    update = viewer.update(artefacts=1)
    assert update["baseline"]["progress"] == 1
    assert update["baseline"]["mean"] == [pytest.approx(3, abs=0.03)] * 3 + [None]
    np.testing.assert_array_equal(update["artefacts"], frames.artefacts)
    np.testing.assert_array_equal(update["values"], frames.values[:, :, 0])


def test_the_signal_s_quality_is_asked_for_and_a_strange_answer_is_no_answer(viewer):
    viewer.begin(2)
    status = {"signal": {"G2": {"mains_uv": 12, "noise_uv": "low", "marked_share": 0.5}, "G1": 3}}
    status |= {"suspect_channels": {"G2": "loose", "G9": "gone"}, "mains_hz": 50.02}
    viewer.replies["status"] = lambda _: status | {"notices": ["The notch is wrong."]}
    quality = wait_until(lambda: (now := viewer.json("quality"))["is_known"] and now)
    assert (quality["mains_uv"], quality["noise_uv"]) == ([None, 12], [None, None])
    assert (quality["suspects"], quality["mains_hz"]) == ([[1, "loose"]], 50.02)
    assert quality["notices"] == ["The notch is wrong."]
    viewer.replies["status"] = lambda _: {"signal": [], "notices": 7}
    wait_until(lambda: not viewer.json("quality")["is_known"])


def test_the_first_signal_quality_comes_with_the_mains_of_the_same_measurement(viewer):
    viewer.begin(2)
    status = {"mains_hz": None}

    def measure(request):
        status.update(mains_hz=50.02, notices=["The notch is wrong."])
        return {"signal": {"G1": {"mains_uv": 12}}}

    replies = viewer.replies
    viewer.replies = {"status": lambda _: dict(status), "quality": measure}
    try:
        quality = wait_until(lambda: (now := viewer.json("quality"))["mains_uv"][0] and now)
    finally:
        viewer.replies = replies
    assert (quality["mains_hz"], quality["notices"]) == (50.02, ["The notch is wrong."])


def test_events_reach_a_page_once_and_are_counted_by_channel(viewer):
    queue = EventQueue()
    queue.follow(viewer.begin(detectors=(RIPPLE,)))
    viewer.send(task_frames(1))
    for count, events in ((2, [(500, 60, 1, 0, 9), (700, 40, 1, 0, 9)]), (3, [(900, 50, 3, 0, 9)])):
        queue.add(np.array(events, EVENT))
        viewer.write(queue.packets_after(100, viewer.encoder.stream_id))
        wait_until(lambda count=count: viewer.update().get("events", {}).get("next") == count)
    events = viewer.update(view=viewer.update()["view"], mark=2)["events"]
    assert (events["marks"], events["counts"]) == ([[0.9, 0.05, 3, 0]], [[0, 2, 0, 1]])


def test_tabs_that_never_read_hold_up_neither_frames_nor_other_tabs(viewer):
    viewer.begin(256)
    viewer.send(task_frames(10, 256))
    lost = viewer.update()["status"]["lost"]
    with ExitStack() as tabs:
        for _ in range(4):
            tab = tabs.enter_context(socket.create_connection(("127.0.0.1", viewer.port)))
            tab.sendall(b"GET /update HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100)
        viewer.send(task_frames(5, 256, seed=1, first=1600))
        assert viewer.summary()["trials"] == 15
        assert viewer.update()["status"]["lost"] == lost


def test_connections_past_the_limit_are_closed_until_others_leave(viewer):
    def is_answered(tab):
        with suppress(ConnectionError):
            tab.sendall(b"GET /icon.svg HTTP/1.1\r\nHost: localhost\r\n\r\n")
            return tab.recv(12) == b"HTTP/1.1 200"
        return False

    def connect():
        return tabs.enter_context(socket.create_connection(("127.0.0.1", viewer.port)))

    with ExitStack() as tabs:
        assert 60 <= sum(is_answered(connect()) for _ in range(70)) <= 64
        tabs.close()
        wait_until(lambda: all(is_answered(connect()) for _ in range(8)))


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.invalid"},
        {"Host": "127.0.0.1.invalid"},
        {"Host": "localhost:1@rebound.invalid"},
        {"Origin": "http://other.invalid"},
        {"Origin": "http://127.0.0.1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
    ids=str,
)
def test_other_origins_are_refused(viewer, headers):
    for path in ("/", "/update", "/map.json", "/map.csv"):
        status, answer, _ = viewer.request(path, headers=headers)
        assert status == 403
        assert "Access-Control-Allow-Origin" not in answer
    assert viewer.request("/baseline", "POST", {"Origin": viewer.url[:-1]} | headers)[0] == 403


def test_a_tunnel_and_a_link_from_another_site_reach_the_page(viewer):
    visit = {"Host": "localhost:9000", "Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    status, headers, _ = viewer.request("/", headers=visit)
    assert status == 200
    assert headers["Content-Security-Policy"].startswith("default-src 'none'")
    assert viewer.request("/map.csv", headers=visit)[0] == 403


def test_bad_requests_are_refused_and_change_nothing(viewer):
    viewer.begin()
    viewer.send(task_frames(3))
    for path, status in {
        "/../server.py": 404,
        "/baseline": 404,
        "/update?frame=-1": 400,
        "/update?band=%C2%B2": 400,
        "/map.json?band=1": 400,
        "/map.json?stream=older": 409,
    }.items():
        assert viewer.request(path)[0] == status, path
    assert viewer.request("/map?pre_s=1&post_s=1", "POST")[0] == 403
    for seconds in ("nan", "0", "16", "1,5", ""):
        assert viewer.post("/map", pre_s=1, post_s=seconds)[0] == 400
    assert viewer.summary()["trials"] == 3


def test_each_way_that_data_can_stop_is_named_and_recovered_from(tmp_path):
    with closing(Viewer(tmp_path, is_daemon_up=False)) as viewer:
        assert viewer.daemon.link in viewer.wait_for("waiting")["notice"]
        viewer.daemon.start()
        viewer.daemon.accept()
        viewer.begin()
        viewer.send(task_frames(3))

        def is_told(words):
            return words in viewer.update()["status"]["notice"]

        wait_until(lambda: is_told("The link is silent"))
        viewer.write(viewer.encoder.health("absent", 7, [0, 1, 0, 2]))
        wait_until(lambda: is_told("the amplifier is absent"))
        status = viewer.wait_for("stalled")
        assert (status["faults"], status["lost_samples"]) == ([[1, 1], [3, 2]], 7)

        viewer.hang_up()
        viewer.wait_for("lost")
        viewer.daemon.accept()
        viewer.write(viewer.encoder.announce())
        viewer.send(task_frames(1, seed=1, first=600))
        assert wait_until(lambda: viewer.wait_for("live")["lost"]) == 50

        viewer.write(viewer.encoder.end("stopped"))
        assert "(stopped)" in viewer.wait_for("ended")["notice"]
        viewer.write(seal(b"\x22 another version"))
        assert "for good" in viewer.wait_for("lost")["notice"]
        assert viewer.table()[0]["trials"] == "4"
        viewer.command.stop()
        viewer.command.finish(1)


def test_bad_arguments_are_named(viewer):
    link = viewer.daemon.link
    of_demo = [
        (["demo", "--port=0"], 2, "--view"),
        (["demo", "missing.edf", "--view", "--port=0"], 2, "demo: missing.edf"),
    ]
    for arguments, status, words in [
        (["view", "tcp://", "--port=0"], 2, "tcp://"),
        (["view", link, "--post=0"], 2, "task window"),
        (["view", link, "--port=70000"], 2, "--port"),
        (["view", link, f"--port={viewer.port}"], 1, "in use"),
        *([] if ON_WINDOWS else of_demo),
    ]:
        done = hgafw(*arguments)
        assert (done.returncode, "live page is" in done.stdout) == (status, False)
        assert words in done.stderr

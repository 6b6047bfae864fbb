"""One test, from meeting the board to the report."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hgafw.dsp.calibration import Calibration
from hgafw.errors import HgafwError, InputError
from hgafw.hil import checks, faults
from hgafw.hil.board import meet_board
from hgafw.hil.comparison import compare
from hgafw.hil.injection import Excuse, Injector
from hgafw.hil.latency import latency_ms
from hgafw.hil.listener import Listener
from hgafw.hil.playback import Playback
from hgafw.hil.player import Player
from hgafw.hil.reference import Reference
from hgafw.hil.report import Report
from hgafw.host.control import read_calibration
from hgafw.link import SerialAddress
from hgafw.source.emulator import Emulator
from hgafw.source.rate import WRONG_RATE

CALIBRATED_S = 5
TIMED_S = 2
USUAL_S = 600
USUAL_REAL_TIME_S = 30
USUAL_INPUT_VALUES = 10**8
MOST_OUTPUT_VALUES = 2**26
"""The frames are kept in memory, several times over."""

_DISTURBED_S = 1


@dataclass(frozen=True)
class Options:
    recording: str
    driver: str
    seconds: float | None
    is_real_time: bool
    faults: Sequence[faults.Kind]
    drift_ppm: float
    seed: int
    wait_s: float


class Trial:
    def __init__(
        self, emulator: Emulator, playback: Playback, listener: Listener, options: Options
    ) -> None:
        """Takes an emulator that is plugged in. Raises if there is no board to test."""
        self._is_serial = isinstance(listener.receiver.address, SerialAddress)
        # A serial line has no room for more, and the board sheds what would be late on it.
        self._options = options = (
            replace(options, is_real_time=True) if self._is_serial else options
        )
        self._listener = listener
        self._board = meet_board(listener, emulator.layout, options.wait_s)
        self._player = Player(
            emulator, playback, listener, self._board.plan, options.drift_ppm, options.wait_s
        )
        self._random = np.random.default_rng(options.seed)
        self._injector = Injector(self._player, self._random)
        self._seconds = self._choose_seconds()
        self._timed_from: int | None = None
        self._calibration: Calibration | None = None
        self._lost_samples = self._events_found = self._late_frames = self._shed_frames = 0
        self._notices: list[str] = []

    def run(self) -> Report:
        """Whatever goes wrong from here on is a finding."""
        started_s, failure = time.monotonic(), None
        try:
            self._play()
        except HgafwError as error:
            failure = str(error)
        try:
            self._question_board()
        except HgafwError as error:
            failure = failure or str(error)
        report = self._start_report(time.monotonic() - started_s)
        report.checks.append(checks.check_stream(failure))
        self._judge(report)
        return report

    def _choose_seconds(self) -> float:
        plan, options = self._board.plan, self._options
        longest_s = MOST_OUTPUT_VALUES / (plan.rate_hz * len(plan.channels) * len(plan.bands))
        usual_s = min(
            self._player.playback.duration_s,
            USUAL_REAL_TIME_S if options.is_real_time else USUAL_S,
            USUAL_INPUT_VALUES / (plan.input_rate_hz * plan.column_count),
            longest_s,
        )
        seconds = max(
            options.seconds or usual_s,
            faults.least_seconds(options.faults),
            self._player.playback.disturbances.all_begun_s + _DISTURBED_S,
        )
        if seconds > longest_s:
            raise InputError(
                f"{seconds:g} s of these frames are too many to keep: the limit is "
                f"{int(longest_s)} s. Ask for fewer --seconds or faults."
            )
        return seconds

    def _play(self) -> None:
        player, options = self._player, self._options
        # Some drivers restart a silent amplifier, and might do so just as it starts.
        player.replug(options.wait_s)
        if options.is_real_time:
            self._start_timing()
        for fault in faults.schedule(options.faults, self._seconds, self._random):
            self._injector.inject(fault)
        player.play_to(player.samples_in(self._seconds))
        self._play_past_calibration()
        if not options.is_real_time:
            self._start_timing()
            player.play(TIMED_S)
        player.settle()

    def _play_past_calibration(self) -> None:
        player, listener, plan = self._player, self._listener, self._board.plan
        player.settle()
        assert listener.description
        if not listener.description.calibration_id:
            player.play_to(player.samples_in(plan.fit_s - player.offset / player.rate_hz))
            player.settle()
        while player.awaits_calibration:
            player.play(0.05)
        calibrated_s = (listener.description.calibration_sample - player.offset) / player.rate_hz
        player.play_to(player.samples_in(calibrated_s + CALIBRATED_S))
        player.settle()

    def _start_timing(self) -> None:
        self._player.is_real_time, self._player.timings = True, []
        self._timed_from = self._player.sent

    def _question_board(self) -> None:
        status = self._listener.status()
        self._lost_samples = status["lost_samples"]
        # The player is the cause of that one.
        self._notices = [text for text in status["notices"] if not text.startswith(WRONG_RATE)]
        self._events_found = status["events"]
        self._late_frames = status.get("late_frames", 0)
        self._shed_frames = status["dropped_frames"] * self._is_serial
        if (description := self._listener.description) and description.calibration_id:
            calibration = read_calibration(self._listener.receiver)
            if not calibration or calibration.id != description.calibration_id:
                raise HgafwError("the board's calibration is not the one that its frames name.")
            self._calibration = calibration

    def _start_report(self, took_s: float) -> Report:
        player, listener, options = self._player, self._listener, self._options
        description = listener.description
        calibrated = description if description and description.calibration_id else None
        timed = 0 if self._timed_from is None else player.sent - self._timed_from
        return Report(
            recording=options.recording,
            driver=options.driver,
            channels=self._board.plan.column_count,
            input_rate_hz=player.rate_hz,
            profile=self._board.profile.name,
            profile_id=self._board.profile.id,
            kernel=self._board.kernel,
            seed=options.seed,
            drift_ppm=options.drift_ppm,
            recording_s=round(player.playback.duration_s, 3),
            played_s=round(player.sent / player.rate_hz, 3),
            real_time_s=round(timed / player.rate_hz, 3),
            took_s=round(took_s, 1),
            calibration_frame=calibrated.calibration_frame if calibrated else None,
            lost_samples=self._lost_samples,
            damaged_packets=listener.damaged_packets,
            latency_ms=latency_ms(player.plan, player.timings or [], listener.arrivals),
            faults=self._injector.incidents,
            disturbances=player.playback.disturbances.describe(),
            notices=self._notices,
        )

    def _judge(self, report: Report) -> None:
        player, injector = self._player, self._injector
        # If the board could not be asked for its calibration, the frames before it still count.
        arrivals = [
            arrival
            for arrival in self._listener.arrivals
            if self._calibration or not arrival.description.calibration_id
        ]
        if not arrivals:
            report.checks.append(checks.Check("coverage", False, "no frame could be compared"))
            return
        since = arrivals[-1].description.calibration_sample
        reference = Reference(
            player.plan, player.emulator, player.playback, self._calibration, since
        )
        injector.history.stop = player.sent - player.emulator.held_samples
        result = compare(reference, injector.history, arrivals)
        report.frames, report.expected_frames = result.received, result.expected
        report.flagged_frames, report.lost_frames = result.flagged, len(result.missing)
        report.marked_share = result.marked_share
        report.mismatches, report.unflagged_mismatches = len(result.wrong), result.wrong_unflagged
        report.undetectable = sum(i.outcome == faults.Outcome.UNDETECTABLE for i in report.faults)
        report.checks += [
            checks.check_values(result, self._late_frames),
            checks.check_coverage(result, player.plan.rate_hz),
            checks.check_frames(
                result, [*injector.excuses, Excuse(range(2**62), self._shed_frames)]
            ),
            checks.check_samples(self._lost_samples, report.faults),
            checks.check_faults(report.faults),
            checks.check_undetectable(result, report.faults),
        ]
        if player.plan.detectors:
            events = np.concatenate(self._listener.events)
            report.checks.append(
                checks.check_events(result.expected_events, events, self._events_found)
            )

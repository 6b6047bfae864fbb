"""Puts the daemon together, runs it to its end, and answers requests about it."""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

from hgafw import __version__
from hgafw.config import Board, Profile
from hgafw.config.rules import quote
from hgafw.daemon.acquisition import Acquisition
from hgafw.daemon.excerpt import Excerpt
from hgafw.daemon.links import check_fit, choose_links
from hgafw.daemon.log import NOTICE, SERVING
from hgafw.daemon.pipeline import Pipeline
from hgafw.daemon.server import Server
from hgafw.daemon.source import create_source
from hgafw.dsp.plan import Plan
from hgafw.errors import HgafwError, HgafwWarning
from hgafw.link import HEALTH_PERIOD_S
from hgafw.samples import Block, Layout

STOP_S = 5.0
"""For a driver to let go of its amplifier."""
DRAIN_S = 2.0

SignalCheck = Callable[[Profile, Excerpt], list[str]]

log = logging.getLogger(__name__)


class Daemon:
    """`check_signal` gives notices about the first seconds of signal, in a thread of its own."""

    def __init__(self, board: Board, profile: Profile, check_signal: SignalCheck) -> None:
        self._addresses = choose_links(board.links)
        self._source = create_source(board)
        self._driver = str(board.driver)
        self._profile = profile
        self._check_signal = check_signal
        self._server = Server(self._answer)
        self._publisher = self._server.publisher
        self._acquisition = Acquisition(self._source, self)
        self._pipeline: Pipeline | None = None
        self._excerpt: Excerpt | None = None
        self._notices: list[str] = []
        self._started_at_s = time.monotonic()
        self._is_stopping = False
        self._ending = "stopped"
        self._failure: Exception | None = None

    # The main thread.

    def run(self) -> None:
        """Returns when stopped or when the source ends. However it ends, hosts are told why."""
        with closing(self._server):
            self._server.open(self._addresses)
            log.info(SERVING + ", ".join(map(str, self._server.addresses)))
            acquiring = threading.Thread(target=self._acquire, name="acquisition", daemon=True)
            acquiring.start()
            try:
                self._serve()
            finally:
                self._acquisition.stop()
                acquiring.join(STOP_S)
            self._publisher.end(self._ending)
            self._server.drain(DRAIN_S)
        if self._failure:
            raise self._failure
        log.info(
            f"Ended ({self._ending}): {self._publisher.frames} frames, "
            f"{self._acquisition.lost_samples} samples lost."
        )

    def stop(self) -> None:
        """Safe in any thread, and in a signal handler, as it takes no lock."""
        self._is_stopping = True
        self._server.wake()

    def _serve(self) -> None:
        report_at_s = 0.0
        while not self._is_stopping:
            if (now_s := time.monotonic()) >= report_at_s:
                report_at_s = now_s + HEALTH_PERIOD_S
                self._publisher.report(self._acquisition.state, self._acquisition.lost_samples)
            self._server.serve(report_at_s - now_s)

    def _answer(self, request: dict[str, Any]) -> dict[str, Any]:
        match request.get("command"):
            case "status":
                return self._status()
            case unknown:
                raise HgafwError(f"hgafw {__version__} has no command {quote(unknown)}.")

    def _status(self) -> dict[str, Any]:
        pipeline, absence = self._pipeline, self._acquisition.absence
        return {
            "state": self._acquisition.state,
            "source": self._driver,
            "profile": self._profile.name,
            "profile_id": self._profile.id,
            "rate_hz": self._profile.output.rate_hz,
            "frames": self._publisher.frames,
            "lost_samples": self._acquisition.lost_samples,
            "dropped_frames": self._publisher.dropped_frames,
            **(pipeline.status() if pipeline else Pipeline.UNKNOWN_STATUS),
            "links": [str(address) for address in self._server.addresses],
            "hosts": self._server.host_count,
            "uptime_s": round(time.monotonic() - self._started_at_s, 1),
            "version": __version__,
            "notices": [
                *([absence] if absence else []),
                *self._notices,
                *(pipeline.notices if pipeline else []),
            ],
        }

    # The acquisition thread.

    def _acquire(self) -> None:
        try:
            self._ending = self._acquisition.run()
        except Exception as error:
            self._ending, self._failure = f"failed: {error}", error
        finally:
            self.stop()

    def begin(self, layout: Layout) -> None:
        self._notices = []
        self._notify(self._source.notices)
        plan = self._plan(layout)
        pipeline = Pipeline(self._profile, plan, self._driver, self._publisher)
        check_fit(pipeline.description, self._addresses)
        pipeline.start()
        self._pipeline, self._excerpt = pipeline, Excerpt(plan)

    def feed(self, block: Block) -> None:
        assert self._pipeline, "a block came before its layout"
        self._pipeline.feed(block)
        if self._excerpt and self._excerpt.add(block.samples):
            excerpt, self._excerpt = self._excerpt, None
            threading.Thread(
                target=lambda: self._notify(self._check_signal(self._profile, excerpt)),
                name="signal check",
            ).start()

    def _plan(self, layout: Layout) -> Plan:
        # Only designing a plan takes SciPy, which is slow to load and large.
        from hgafw.dsp.design import design_plan

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HgafwWarning)
            plan = design_plan(self._profile, layout)
        self._notify(str(item.message) for item in caught if item.category is HgafwWarning)
        return plan

    def _notify(self, notices: Iterable[str]) -> None:
        for notice in notices:
            log.warning(NOTICE + notice)
            self._notices.append(notice)

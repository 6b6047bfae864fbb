"""One plan at work: blocks in; frames and their descriptions out."""

import logging
from dataclasses import replace
from typing import Any

from hgafw.config import Profile
from hgafw.daemon.log import NOTICE
from hgafw.daemon.publisher import Publisher
from hgafw.dsp.plan import Plan
from hgafw.dsp.stream import Stream
from hgafw.frames import Health
from hgafw.link import Band, Description, new_run_id
from hgafw.samples import Block

HEALTH_REFRESH_FRAMES = 10

log = logging.getLogger(__name__)


class Pipeline:
    """Only the acquisition thread calls `start` and `feed`. Any thread may read the rest."""

    UNKNOWN_STATUS = dict.fromkeys(
        ("kernel", "input_rate_hz", "delay_s", "channels", "calibration_id", "bad_channels")
    )
    """The keys of `status`, for a daemon that has not met its source yet."""

    def __init__(self, profile: Profile, plan: Plan, source: str, publisher: Publisher) -> None:
        self._stream = Stream(plan, background=True)
        self._calibration = self._stream.calibration
        self._publisher = publisher
        self._next_frame = 0
        self._refresh_at_frame = 0
        self._health: list[int] = [Health.GOOD] * len(plan.channels)
        self.description = Description(
            run_id=new_run_id(),
            profile_id=plan.profile_id,
            profile_name=profile.name,
            source=source,
            channels=tuple(plan.channels),
            bands=tuple(Band(b.name, b.low_hz, b.high_hz, b.delay_s) for b in plan.bands),
            rate_hz=plan.rate_hz,
            input_rate_hz=plan.input_rate_hz,
            delay_s=plan.delay_s,
            bits=profile.output.bits,
            baselines=self._stream.baseline,
        )

    @property
    def notices(self) -> list[str]:
        return list(self._calibration.notices) if self._calibration else []

    def start(self) -> None:
        stream = self.description
        self._publisher.describe(stream)
        log.info(
            f"Streaming {len(stream.channels)} channels from {stream.source} at "
            f"{stream.input_rate_hz:g} Hz: profile {stream.profile_name} ({stream.profile_id}), "
            f"{stream.rate_hz:g} frames/s, delay {stream.delay_s * 1000:.0f} ms, "
            f"kernel {self._stream.kernel}."
        )

    def feed(self, block: Block) -> None:
        frames = self._stream.feed(block)
        if self._stream.calibration is not self._calibration:
            self._announce_calibration()
        if not len(frames.number):
            return
        self._publisher.send_frames(frames)
        self._next_frame = int(frames.number[-1]) + 1
        if self._next_frame >= self._refresh_at_frame:
            self._refresh_at_frame = self._next_frame + HEALTH_REFRESH_FRAMES
            self._health = self._stream.health().tolist()
            self._publisher.set_channel_health(self._health)

    def status(self) -> dict[str, Any]:
        stream = self.description
        return {
            "kernel": self._stream.kernel,
            "input_rate_hz": stream.input_rate_hz,
            "delay_s": stream.delay_s,
            "channels": len(stream.channels),
            "calibration_id": stream.calibration_id,
            "bad_channels": {
                name: Health(code).name.lower()
                for name, code in zip(stream.channels, self._health, strict=True)
                if code != Health.GOOD
            },
        }

    def _announce_calibration(self) -> None:
        self._calibration = self._stream.calibration
        self.description = replace(
            self.description,
            calibration_id=self._calibration.id if self._calibration else 0,
            baselines=self._stream.baseline,
            first_frame=self._next_frame,
        )
        self._publisher.describe(self.description)
        log.info("Calibrated from frame %d.", self._next_frame)
        for notice in self.notices:
            log.warning(NOTICE + notice)

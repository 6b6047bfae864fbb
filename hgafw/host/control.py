"""Commands for a running daemon, over an open `Receiver`.

Each raises InputError if the daemon finds fault with what was sent, and HgafwError if it fails.
Those that wait for frames pass every event that they take from the receiver on to `see`.
"""

import base64
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hgafw.config import Profile
from hgafw.config.text import profile_to_text
from hgafw.dsp.calibration import Calibration
from hgafw.dsp.plain import calibration_from_plain, from_plain
from hgafw.errors import HgafwError
from hgafw.frames import NO_VALUE, Flag, Frames
from hgafw.host.receiver import PROMPT_S, Receiver, StreamEvent
from hgafw.host.text import printable
from hgafw.link import Description, End, ProtocolError
from hgafw.link.wire import shorten
from hgafw.samples import Layout

T = TypeVar("T")
Observer = Callable[[StreamEvent], object]

SLOW_S = 120.0
"""For a small board to design filters, or for a long reply on a busy serial line."""
GOOD_FRAMES = 10
GOOD_FRAMES_S = 15.0
"""Half of the daemon's trial, which leaves the other half for confirming on a bad line."""


@dataclass(frozen=True)
class ProfileText:
    """A profile as a daemon holds it. `hgafw.config.text.profile_from_text` reads it."""

    name: str
    id: str
    text: str


@dataclass(frozen=True)
class Change:
    """What a flash does, or would do."""

    profile: str
    profile_id: str
    old_profile: str
    old_profile_id: str
    differences: dict[str, tuple[str | None, str | None]]
    """Key to old and new value, in TOML. None where the key is not set."""
    channels: int
    delay_s: float
    old_delay_s: float
    bytes_per_s: float
    link_load: dict[str, float]
    """For each serial link, the share of its line."""
    keeps_calibration: bool
    survives_restart: bool
    notices: tuple[str, ...]


def read_status(receiver: Receiver) -> dict[str, Any]:
    return receiver.request({"command": "status"}, PROMPT_S)


def read_full_status(receiver: Receiver) -> dict[str, Any]:
    """With each channel's signal quality, which takes a serial line some time."""
    status = read_status(receiver)
    if "mains_hz" in status:  # A released daemon measures none.
        quality = receiver.request({"command": "quality"}, SLOW_S)
        if quality.get("signal") and status["mains_hz"] is None:
            status = read_status(receiver)  # The first measurement may have come in between.
        status |= quality
    return status


def read_signal(
    receiver: Receiver, channel: str, seconds: float = 1
) -> tuple[float, NDArray[np.float32]]:
    """The rate, and the next samples of one channel in µV: unfiltered, and NaN where lost."""
    reply = receiver.request(
        {"command": "signal", "channel": channel, "seconds": seconds}, GOOD_FRAMES_S + PROMPT_S
    )
    try:
        samples = np.frombuffer(base64.b64decode(_read(str, reply.get("samples"))), "<f4")
    except ValueError as error:
        raise ProtocolError(f"the daemon's samples are malformed: {error}.") from None
    return _read(float, reply.get("rate_hz")), samples.astype(np.float32)


def read_profile(receiver: Receiver, previous: bool = False) -> ProfileText:
    """The running profile, or the one before the last flash."""
    return _read(
        ProfileText, _ask_patiently(receiver, {"command": "profile", "previous": previous})
    )


def read_layout(receiver: Receiver) -> Layout:
    """The amplifier's rate and all its columns."""
    return _read(Layout, _ask_patiently(receiver, {"command": "layout"}).get("layout"))


def read_calibration(receiver: Receiver) -> Calibration | None:
    """The one in use. Its `id` is that of the descriptions which it applies to."""
    plain = _ask_patiently(receiver, {"command": "calibration"}).get("calibration")
    try:
        return None if plain is None else calibration_from_plain(plain)
    except ValueError as error:
        raise ProtocolError(f"the daemon's reply is {error}.") from None


def flash(
    receiver: Receiver, profile: Profile, dry_run: bool = False, see: Observer = lambda _: None
) -> Change:
    """Puts a profile on trial, and confirms it once its frames arrive with values in them."""
    text = ProfileText(profile.name, profile.id, profile_to_text(profile))
    return _flash(receiver, text, dry_run, see)


def roll_back(receiver: Receiver, dry_run: bool = False, see: Observer = lambda _: None) -> Change:
    """Flashes the profile that ran before the last flash."""
    return _flash(receiver, read_profile(receiver, previous=True), dry_run, see)


def recalibrate(receiver: Receiver, see: Observer = lambda _: None) -> dict[str, Any]:
    """Fits a new calibration on the signal from now on. Returns the status once it is in use."""
    fit_s = _read(float, _ask_patiently(receiver, {"command": "recalibrate"}).get("fit_s"))
    deadline_s = time.monotonic() + 2 * fit_s + GOOD_FRAMES_S
    while (status := read_status(receiver)).get("calibrating") is not False:
        if time.monotonic() > deadline_s:
            if (state := status.get("state")) in ("absent", "stalled"):
                raise HgafwError(
                    f"{receiver.address}: the amplifier is {state}, so there is no signal to "
                    "calibrate on. The daemon goes on with the fit once samples arrive."
                )
            raise HgafwError(
                f"{receiver.address}: no channel has given a good signal to calibrate on. The "
                "daemon keeps trying; hgafw status shows the bad channels."
            )
        ask_at_s = time.monotonic() + 0.5
        while (left_s := ask_at_s - time.monotonic()) > 0:
            for event in receiver.poll(left_s):
                see(event)
    return status


def _ask_patiently(receiver: Receiver, request: dict[str, Any]) -> dict[str, Any]:
    """A dead line is reported in seconds, while a slow start or a slow job gets minutes."""
    deadline_s = time.monotonic() + SLOW_S
    while read_status(receiver).get("state") == "starting" and time.monotonic() < deadline_s:
        time.sleep(0.05)
    return receiver.request(request, SLOW_S)


def _flash(receiver: Receiver, profile: ProfileText, dry_run: bool, see: Observer) -> Change:
    request = {"command": "flash", "name": profile.name, "text": profile.text, "dry_run": dry_run}
    try:
        change = _read(Change, _ask_patiently(receiver, request))
    except KeyboardInterrupt:
        if not dry_run:  # The daemon goes on designing, and takes this up when it is done.
            _give_up(receiver, profile.id)
        raise
    if dry_run:
        return change
    try:
        failure = _await_good_frames(receiver, change, see)
    except (HgafwError, KeyboardInterrupt):
        _give_up(receiver, change.profile_id)
        raise
    if failure:
        raise _undo(receiver, change, failure)
    try:
        receiver.request({"command": "confirm", "profile_id": change.profile_id}, 2 * GOOD_FRAMES_S)
    except HgafwError as error:
        raise HgafwError(f"{error} To see which profile runs, use hgafw status.") from error
    return change


def _give_up(receiver: Receiver, profile_id: str) -> None:
    with suppress(HgafwError):  # The daemon's own timeout does the same, only later.
        receiver.request({"command": "revert", "profile_id": profile_id}, 2)


def _undo(receiver: Receiver, change: Change, failure: str) -> HgafwError:
    """Only the daemon knows the true cause, and which profile runs in the end."""
    outcome = f"The board goes back to {change.old_profile}."
    try:
        before = read_status(receiver)
    except HgafwError:
        before = {}
    _give_up(receiver, change.profile_id)
    if (state := before.get("state")) in ("absent", "stalled"):
        failure = f"the amplifier is {state}"
    elif before and before.get("profile_id") != change.profile_id:
        undone = f"({change.profile_id}) was undone: "
        notices = [str(notice) for notice in before.get("notices", []) if undone in str(notice)]
        failure = "another host's flash, or a restart, took its place"
        failure = notices[0].partition(undone)[2].rstrip(".") if notices else failure
    with suppress(HgafwError):
        if before:
            outcome = f"The board runs {read_status(receiver).get('profile')}."
    return HgafwError(
        printable(f"{receiver.address}: {change.profile} is not confirmed, as {failure}. {outcome}")
    )


def _await_good_frames(receiver: Receiver, change: Change, see: Observer) -> str | None:
    """Returns why they did not come. They need not be calibrated, as a fit can outlast a trial."""
    deadline_s = time.monotonic() + GOOD_FRAMES_S
    description, settled, good = receiver.description, 0, 0
    has_run = False
    while good < GOOD_FRAMES:
        if time.monotonic() > deadline_s:
            if settled >= GOOD_FRAMES:
                return "all its channels are flat or clipped"
            return "too few frames of it arrived" if has_run else "no frame of it arrived"
        for event in receiver.poll(0.1):
            see(event)
            if isinstance(event, Description):
                description = event
            elif isinstance(event, End):
                raise HgafwError(
                    f"{receiver.address}: the daemon ended ({event.reason}), and the flash with it."
                )
            elif isinstance(event, Frames) and _is_of(description, change):
                is_settled = event.flags & Flag.SETTLING.value == 0
                has_run, settled = True, settled + int(is_settled.sum())
                good += int(np.sum(is_settled & (event.values != NO_VALUE).any(axis=(1, 2))))
        if has_run and not _is_of(description, change):
            return "the board ended its trial"
    return None


def _is_of(description: Description | None, change: Change) -> bool:
    """The name counts too: the old profile may have the same settings, and so the same id."""
    wanted = change.profile_id, shorten(change.profile)
    return description is not None and (description.profile_id, description.profile_name) == wanted


def _read(kind: type[T], plain: object) -> T:
    try:
        return from_plain(kind, plain)
    except ValueError as error:
        raise ProtocolError(f"the daemon's reply is {error}.") from None

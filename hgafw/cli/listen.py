"""Receives frames from a daemon, until it ends the stream, the time is up, or Ctrl-C.

  hgafw listen tcp://127.0.0.1:7420 --seconds 60 -o rest.npz
  hgafw listen '/dev/ttyUSB0?baud=921600'

Whichever it is, or if the link is lost, the file holds all that was received. If the profile
changes or frame numbers start again, the recording goes on in rest-2.npz, rest-3.npz and so on.
The exit status is 1 if the link was lost or no frame arrived.
"""

import argparse
import json
import math
import sys
import time
from dataclasses import asdict
from pathlib import Path

from hgafw.cli.remote import add_link_arguments, open_link
from hgafw.cli.signals import on_stop_signal
from hgafw.errors import HgafwError, InputError
from hgafw.frames import Frames
from hgafw.host.receiver import Receiver
from hgafw.host.recorder import Recorder
from hgafw.host.watch import Watch
from hgafw.link import Description, End, LinkLostError

FIRST_SIGN_S = 2.0
"""A running daemon describes itself within this time."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_link_arguments(parser)
    parser.add_argument(
        "--seconds", type=float, metavar="N", help="stop N seconds after the first frame"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.npz", help="record to this file")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE.npz if it exists")
    parser.add_argument(
        "--wait",
        type=float,
        default=10,
        metavar="N",
        help="wait up to N seconds for the daemon to start (default: 10; inf for no limit)",
    )
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(args: argparse.Namespace) -> int:
    if args.seconds is not None and not args.seconds > 0:
        raise InputError(f"--seconds must be more than 0, not {args.seconds:g}.")
    if not args.wait >= 0:
        raise InputError(f"--wait must be 0 or more, not {args.wait:g}.")
    give_up_at_s = time.monotonic() + args.wait
    recorder = Recorder(args.output, args.overwrite) if args.output else None
    failure = None
    # Signals are only noted: an exception could strike in the middle of a write.
    signals: list[bool] = []
    with _open(args) as receiver, on_stop_signal(lambda: signals.append(True)):
        watch = Watch(receiver.counts, time.monotonic())
        try:
            seconds = args.seconds or math.inf
            ended = _receive(receiver, watch, recorder, seconds, give_up_at_s, signals)
        except HgafwError as error:
            ended, failure = "failed", error
        finally:
            watch.clear()
            try:
                if recorder:
                    recorder.close()
            except HgafwError as error:
                ended, failure = "failed", error

    files = [str(path) for path in recorder.paths] if recorder else []
    if args.json:
        flags = {"flagged": watch.flagged, "flags": dict(+watch.flags)}
        print(json.dumps(asdict(receiver.counts) | flags | {"ended": ended, "files": files}))
    else:
        flagged = ", ".join(f"{count} {name}" for name, count in (+watch.flags).items())
        print(watch.totals() + (f" ({flagged})." if flagged else "."))
        for file in files:
            print(f"Wrote {file}.")
    if failure:
        raise failure
    if not receiver.counts.frames:
        raise receiver.silence("no frame arrived")
    return 0


def _open(args: argparse.Namespace) -> Receiver:
    try:
        return open_link(args, 0)
    except LinkLostError:
        if not args.wait:
            raise
    print(f"Waiting for {args.link}. Ctrl-C gives up.", file=sys.stderr)
    return open_link(args, args.wait)


def _receive(
    receiver: Receiver,
    watch: Watch,
    recorder: Recorder | None,
    seconds: float,
    give_up_at_s: float,
    signals: list[bool],
) -> str:
    """Returns why it stopped."""
    give_up_at_s = max(give_up_at_s, time.monotonic() + FIRST_SIGN_S)
    stop_at_s = give_up_at_s + seconds
    has_frames = False
    while True:
        is_last_look = bool(signals)
        timeout_s = min(0.1, stop_at_s - time.monotonic())
        events = receiver.drain() if is_last_look else receiver.poll(timeout_s)
        now_s = time.monotonic()
        for event in events:
            watch.see(event, now_s)
            if isinstance(event, Description) and recorder:
                recorder.describe(event)
            elif isinstance(event, Frames):
                if not has_frames:
                    has_frames, stop_at_s = True, now_s + seconds
                if recorder and (path := recorder.append(event)):
                    watch.say(f"Recording to {path}.")
            elif isinstance(event, End):
                watch.say(f"The daemon ended the stream: {event.reason}.")
                return "end of stream"
        if is_last_look:
            return "interrupted"
        if now_s >= stop_at_s:
            return "time"
        if not (watch.description or watch.health) and now_s > give_up_at_s:
            raise receiver.silence("no stream arrived")
        watch.tick(now_s)

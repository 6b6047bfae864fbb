"""The faults that can be injected, when they strike, and what came of each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from hgafw.config.rules import did_you_mean, quote
from hgafw.errors import InputError
from hgafw.source.emulator import Emulator

SLOT_S = 4.0
"""Each fault has this much signal to itself, so that its loss is told from the next one's."""
MOST_OF_A_KIND = 100


class Kind(StrEnum):
    DROP = "drop"
    GARBLE = "garble"
    DAMAGE = "damage"
    SKIP = "skip"
    STALL = "stall"
    UNPLUG = "unplug"
    LINK_DROP = "link-drop"
    LINK_DAMAGE = "link-damage"
    LINK_STALL = "link-stall"
    LINK_UNPLUG = "link-unplug"


class Outcome(StrEnum):
    COUNTED = "counted"
    ESTIMATED = "estimated"
    """The board lost the amplifier, and took the time away from its clock."""
    SURVIVED = "survived"
    UNDETECTABLE = "undetectable"
    MISHANDLED = "mishandled"


class Fault(NamedTuple):
    kind: Kind
    at_s: float
    """In the signal that is played."""


@dataclass
class Incident:
    """A fault, and what the board made of it."""

    kind: Kind
    at_s: float
    outcome: Outcome
    detail: str
    lost_samples: int = 0


def choose_kinds(requests: Sequence[str], emulator: Emulator, is_line: bool) -> list[Kind]:
    """Reads `KIND` or `KIND=COUNT`. The kind `all` is each that a board could notice.

    `is_line`: the amplifier is on a real serial line, which cannot be pulled from here.
    """
    impossible: set[Kind] = set()
    if is_line:
        impossible = {Kind.UNPLUG} | (set() if emulator.counts_loss else {Kind.DROP, Kind.GARBLE})
    unfair = impossible | undetectable_kinds(emulator)
    kinds: list[Kind] = []
    for name, count in map(_parse, requests):
        if name in impossible:
            raise InputError(
                f"--fault {name} needs an amplifier that can vanish, and a serial line cannot. "
                "Leave it out, or serve the amplifier over TCP."
            )
        kinds += count * ([k for k in Kind if k not in unfair] if name == "all" else [Kind(name)])
    return kinds


def undetectable_kinds(emulator: Emulator) -> set[Kind]:
    noticed = {Kind.DAMAGE: emulator.detects_damage, Kind.SKIP: emulator.counts_loss}
    return {kind for kind, is_noticed in noticed.items() if not is_noticed}


def least_seconds(kinds: Sequence[Kind]) -> float:
    """The first slot is left clean."""
    return (len(kinds) + 1) * SLOT_S


def schedule(kinds: Sequence[Kind], seconds: float, random: np.random.Generator) -> list[Fault]:
    """Spreads the faults over at least `least_seconds`, in random order."""
    if not kinds:
        return []
    slot_s = (seconds - SLOT_S) / len(kinds)
    delays_s = random.uniform(0, slot_s - SLOT_S + 0.5, len(kinds))
    return [
        Fault(kinds[index], SLOT_S + slot * slot_s + float(delays_s[slot]))
        for slot, index in enumerate(random.permutation(len(kinds)).tolist())
    ]


def _parse(request: str) -> tuple[str, int]:
    name, has_count, count = (part.strip() for part in request.partition("="))
    if name not in (names := [*(kind.value for kind in Kind), "all"]):
        raise InputError(
            f"{quote(name)} is not a fault.{did_you_mean(name, names)} Faults: {', '.join(names)}."
        )
    if not has_count:
        return name, 1
    if not (re.fullmatch("[0-9]{1,3}", count) and 1 <= int(count) <= MOST_OF_A_KIND):
        raise InputError(
            f"--fault {name} takes a count from 1 to {MOST_OF_A_KIND}, as in {name}=3."
        )
    return name, int(count)

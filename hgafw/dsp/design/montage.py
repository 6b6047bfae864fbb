"""Which columns of the input make each output channel, and against what reference."""

import warnings
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from hgafw.config import Profile
from hgafw.config.rules import quote
from hgafw.dsp.plan import NONE
from hgafw.errors import HgafwWarning, InputError
from hgafw.samples import Layout

_NAMES_SHOWN = 12


class Derivation(NamedTuple):
    name: str
    plus: int
    minus: int = NONE
    group: int = NONE


def derive_channels(profile: Profile, layout: Layout) -> list[Derivation]:
    """The output channels. Those that share an average are consecutive."""
    chosen = _select(profile, layout)
    neural = [column for column in chosen if layout.channels[column].neural]
    others = [column for column in chosen if not layout.channels[column].neural]
    derived = list(_reference(profile, layout, neural))
    return derived + [Derivation(layout.channels[column].name, column) for column in others]


def _reference(profile: Profile, layout: Layout, columns: list[int]) -> Iterator[Derivation]:
    averaged = profile.input.reference == "car"
    if averaged and len(columns) == 1:
        _warn(profile, "one channel has no common average, so it stays unreferenced.")
        averaged = False
    for column in columns:
        yield Derivation(layout.channels[column].name, column, group=0 if averaged else NONE)


def _select(profile: Profile, layout: Layout) -> list[int]:
    chosen: dict[int, None] = {}
    for pattern in profile.input.channels:
        columns = _usable(pattern, layout)
        if not columns:
            raise InputError(f"{profile.origin}: {_no_match('input.channels', pattern, layout)}")
        chosen.update(dict.fromkeys(columns))
    for pattern in profile.input.exclude:
        columns = _matches(pattern, layout.names)
        if not columns:
            _warn(profile, _no_match("input.exclude", pattern, layout))
        for column in columns:
            chosen.pop(column, None)
    if not chosen:
        raise InputError(f"{profile.origin}: input.exclude leaves no channel.")
    return list(chosen)


def _matches(pattern: str, names: Sequence[str]) -> list[int]:
    if pattern in names:
        return [names.index(pattern)]
    return [column for column, name in enumerate(names) if fnmatchcase(name, pattern)]


def _usable(pattern: str, layout: Layout) -> list[int]:
    """A glob skips bad and non-neural channels, unless it asks for nothing else."""
    columns = _matches(pattern, layout.names)
    good = [c for c in columns if layout.channels[c].neural and not layout.channels[c].bad]
    return good if good or pattern == "*" else columns


def _no_match(key: str, pattern: str, layout: Layout) -> str:
    names = ", ".join(map(quote, layout.names[:_NAMES_SHOWN]))
    more = f" and {len(layout.names) - _NAMES_SHOWN} more" * (len(layout.names) > _NAMES_SHOWN)
    what = "no good neural channel; name the ones to use" if pattern == "*" else "no channel"
    return f"{quote(pattern)} in {key} matches {what}. The channels are {names}{more}."


def _warn(profile: Profile, message: str) -> None:
    warnings.warn(f"{profile.origin}: {message}", HgafwWarning, stacklevel=2)

"""Channel types and bad channels from a BIDS channels.tsv."""

import unicodedata
from dataclasses import replace
from pathlib import Path

from hgafw.errors import listed
from hgafw.recordings._channels import NEURAL_TYPES
from hgafw.recordings._contents import Contents, Unreadable, blaming
from hgafw.recordings._table import read_rows
from hgafw.recordings._text import open_text

_UNSTATED = ("", "n/a", "na")
_FOLDERS_ABOVE = 3  # From sub-*/ses-*/ieeg up to the root of a data set.


def apply_sidecar(recording: Path, contents: Contents) -> list[int]:
    """Overrules the reader's guesses, if there is a sidecar. Returns the columns typed TRIG."""
    sidecar = find_sidecar(recording, "channels")
    if sidecar is None:
        return []
    with blaming(sidecar):
        entries = _read_sidecar(sidecar)
        names = [_key(channel.name) for channel in contents.channels]
        if entries.keys().isdisjoint(names):
            raise Unreadable(
                f"names no channel of {recording.name}, which has "
                f"{listed([channel.name for channel in contents.channels])}. Correct the names."
            )
        astray = [name for name, entry in entries.items() if "bad" in entry and name not in names]
        if astray and not entries.keys() >= set(names):
            raise Unreadable(
                f"marks {listed(astray)} bad, but {recording.name} has no such channel. "
                "Spell each name as the recording does."
            )
    triggers, unlisted = [], []
    for column, (name, channel) in enumerate(zip(names, contents.channels, strict=True)):
        if name not in entries:
            unlisted.append(channel.name)
            continue
        kind, status = entries[name]
        neural = channel.neural if kind in _UNSTATED else kind in NEURAL_TYPES
        contents.channels[column] = replace(channel, neural=neural, bad=status == "bad")
        if kind == "trig":
            triggers.append(column)
    if unlisted:
        contents.notices.append(f"{sidecar.name} gives no type or status for {listed(unlisted)}.")
    return triggers


def find_sidecar(recording: Path, kind: str) -> Path | None:
    """NAME_KIND.tsv beside the recording, or else the nearest one that it inherits."""
    beside = recording.with_name(f"{recording.stem}_{kind}.tsv")
    if beside.exists():
        return beside
    *entities, suffix = recording.stem.split("_")
    if suffix not in ("ieeg", "eeg"):
        return None
    for folder in recording.absolute().parents[: 1 + _FOLDERS_ABOVE]:
        fitting = [
            path
            for path in sorted(folder.glob(f"*{kind}.tsv"))
            if set(path.stem.split("_")) <= {*entities, kind}
        ]
        if fitting:
            return max(fitting, key=lambda path: len(path.name))
        if not folder.name.startswith((suffix, "ses-", "sub-")):
            break
    return None


def _read_sidecar(path: Path) -> dict[str, tuple[str, str]]:
    """The type and status of each channel, by name."""
    with open_text(path) as text:
        rows = [row for row in read_rows(text) if any(row.cells) and not row.is_comment]
    titles = [cell.lower() for cell in rows[0].cells] if rows else []
    if "name" not in titles or {"type", "status"}.isdisjoint(titles):
        raise Unreadable("has no header. Begin it with the columns name, type and status.")
    entries: dict[str, tuple[str, str]] = {}
    for line, cells, _ in rows[1:]:
        if any(cells[len(titles) :]) or any({"type", "status"} & {*titles[len(cells) :]}):
            raise Unreadable(
                f"line {line} has {len(cells)} cells under {len(titles)} titles. "
                "Fill each column, with n/a where nothing is known."
            )
        entry = dict(zip(titles, cells, strict=False))
        name = entry.get("name", "")
        kind, status = (_key(entry.get(title, "")).lower() for title in ("type", "status"))
        if status not in ("good", "bad", *_UNSTATED):
            raise Unreadable(f"line {line} has the status {status!r}. Use good, bad or n/a.")
        if entries.setdefault(_key(name), (kind, status)) != (kind, status):
            raise Unreadable(f"line {line} describes {name} again, differently. Keep one line.")
    return entries


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())

"""A board file says what this board is wired to: its source, links, state folder and key."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from hgafw.config import rules
from hgafw.config.rules import printable, text, texts
from hgafw.config.schema import Document
from hgafw.config.toml import read_toml

TOP_LEVEL = ("links", "state", "key", "source")
"""The first part of every key of a board file. No key of a profile starts with one of these."""


@dataclass(frozen=True)
class Board:
    driver: str | None
    links: tuple[str, ...]
    state: Path | None
    key: Path | None
    document: Document
    folder: Path
    """Where the file's relative paths start."""

    def source_settings(self, schema: type[Any]) -> Any:
        """Checks the other `source.*` keys against the dataclass that the driver declares."""
        table = {k: v for k, v in self.document.table("source").items() if k != "driver"}
        settings = replace(self.document, tables={"source": table}).read("source", schema)
        from_file = {
            key.name: self.folder / value
            for key in fields(settings)
            if isinstance(value := getattr(settings, key.name), Path)
            and f"source.{key.name}" not in self.document.overridden
        }
        return replace(settings, **from_file)


def load_board(path: Path | None, overrides: Mapping[str, object] | None = None) -> Board:
    """Loads a board file, or with no path, a board that the overrides alone describe.

    Overriding `source.driver` with another driver drops the file's `[source]`, whose keys belong
    to the driver that it names.
    """
    overrides = overrides or {}
    origin = printable(str(path)) if path else "board"
    tables = read_toml(path, origin) if path else {}
    named = Document(origin, tables).table("source").get("driver")
    if named is not None and overrides.get("source.driver", named) != named:
        del tables["source"]
    document = Document(origin, tables).with_overrides(overrides)
    document.check_top_level(TOP_LEVEL, ["links", "state", "key", "source.driver"])
    for name in set(TOP_LEVEL) & set(document.table("source")):
        raise document.error(
            f"source.{name}", f"is not a setting. Put {name} above the first [table]."
        )
    folder = path.parent if path else Path()
    driver = document.table("source").get("driver")
    return Board(
        driver=None if driver is None else document.check("source.driver", driver, text),
        links=document.check("links", document.tables.get("links", []), texts()),
        state=_path(document, "state", folder),
        key=_path(document, "key", folder),
        document=document,
        folder=folder,
    )


def _path(document: Document, key: str, folder: Path) -> Path | None:
    if key not in document.tables:
        return None
    path = document.check(key, document.tables[key], rules.path)
    return path if key in document.overridden else folder / path

"""A board file says what this board is wired to: its source, links, folders and key."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from hgafw.config import rules
from hgafw.config.rules import printable, text, texts
from hgafw.config.schema import Document, keys_of, setting
from hgafw.config.toml import read_toml

TOP_LEVEL = ("links", "state", "key", "source", "record")
"""The first part of every key of a board file. No key of a profile starts with one of these."""


@dataclass(frozen=True)
class RecordSettings:
    folder: Path = setting(rules.path)  # noqa: RUF009 (it returns a dataclass field)
    limit_mb: int = setting(rules.whole(1, 10_000_000), 2000)
    file_s: int = setting(rules.whole(1, 86_400), 900)
    when_full: str = setting(rules.one_of("delete_oldest", "stop"), "delete_oldest")


@dataclass(frozen=True)
class Board:
    driver: str | None
    links: tuple[str, ...]
    state: Path | None
    key: Path | None
    record: RecordSettings | None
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
    known_keys = ["links", "state", "key", "source.driver", *keys_of("record", RecordSettings)]
    document.check_top_level(TOP_LEVEL, known_keys)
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
        record=_record(document, folder),
        document=document,
        folder=folder,
    )


def _record(document: Document, folder: Path) -> RecordSettings | None:
    if "record" not in document.tables:
        return None
    record = document.read("record", RecordSettings)
    is_overridden = "record.folder" in document.overridden
    return record if is_overridden else replace(record, folder=folder / record.folder)


def _path(document: Document, key: str, folder: Path) -> Path | None:
    if key not in document.tables:
        return None
    path = document.check(key, document.tables[key], rules.path)
    return path if key in document.overridden else folder / path

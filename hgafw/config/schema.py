"""Checks TOML tables against dataclasses, so that a new key is one line in its dataclass."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, TypeVar

from hgafw.config.rules import Rule, Unfit, did_you_mean, printable, quote, whole
from hgafw.errors import InputError

T = TypeVar("T")

VERSION = 1
NESTED = ("groups",)
"""Sections that hold named tables, whose keys have three parts."""


def setting(rule: Rule[T], default: Any = MISSING) -> T:
    """Declares a key as a dataclass field. Without a default, the key is required."""
    declared: T = field(default=default, metadata={"rule": rule})
    return declared


def keys_of(section: str, schema: type[Any]) -> list[str]:
    return [f"{section}.{key.name}" for key in fields(schema)]


@dataclass(frozen=True)
class Document:
    """Unchecked settings, and what a message needs to say where each came from."""

    origin: str
    tables: Mapping[str, object]
    overridden: frozenset[str] = frozenset()

    def with_overrides(self, overrides: Mapping[str, object]) -> "Document":
        """Sets dotted keys. A mapping given for a whole section sets each of its keys."""
        tables = dict(self.tables)
        overridden = set(self.overridden)
        for dotted, value in overrides.items():
            section, dot, key = dotted.partition(".")
            changes = {key: value} if dot else value
            present = tables.get(section, {})
            name, dot, inner_key = key.partition(".")
            if dot and section in NESTED and isinstance(present, Mapping):
                inner = present.get(name)
                changes = {
                    name: {**(inner if isinstance(inner, Mapping) else {}), inner_key: value}
                }
                overridden.add(dotted)
            if not isinstance(changes, Mapping):
                tables[section] = value
                overridden.add(section)
            elif isinstance(present, Mapping):
                tables[section] = {**present, **changes}
                overridden.update(f"{section}.{name}" for name in changes)
        return Document(self.origin, tables, frozenset(overridden))

    def error(self, key: str, complaint: str) -> InputError:
        how = " (overridden)" if key in self.overridden else ""
        return InputError(f"{self.origin}: {printable(key[:80])}{how} {complaint}")

    def check(self, key: str, value: object, rule: Rule[T]) -> T:
        try:
            return rule(value)
        except Unfit as unfit:
            raise self.error(key, str(unfit)) from None

    def check_top_level(self, names: Sequence[str], known_keys: Sequence[str]) -> None:
        """Refuses another version of the format, and anything at the top but `names`."""
        version = self.check("version", self.tables.get("version", VERSION), whole(1, 999))
        if version != VERSION:
            raise self.error("version", f"is {version}; this hgafw reads only version {VERSION}.")
        for name, value in self.tables.items():
            if name != "version" and name not in names:
                first = next(iter(value), None) if isinstance(value, Mapping) else None
                key = name if first is None else f"{name}.{first}"
                raise self._unknown(key, names, known_keys)

    def table(self, section: str) -> Mapping[str, object]:
        table = self.tables.get(section, {})
        if not isinstance(table, Mapping):
            raise self.error(section, f"must be a table, [{section}], not {quote(table)}.")
        return table

    def read(self, section: str, schema: type[T], known_keys: Sequence[str] = ()) -> T:
        """Builds a dataclass of `setting` fields. `known_keys` widens the suggestions."""
        table = self.table(section)
        declared = {key.name: key for key in fields(schema)}  # type: ignore[arg-type]
        values = {}
        for name, value in table.items():
            key = f"{section}.{name}"
            if name not in declared:
                raise self._unknown(key, declared, known_keys or keys_of(section, schema))
            values[name] = self.check(key, value, declared[name].metadata["rule"])
        for name, declaration in declared.items():
            if name not in values and declaration.default is MISSING:
                raise self.error(f"{section}.{name}", "is needed, and is not set.")
        return schema(**values)

    def _unknown(self, key: str, siblings: Iterable[str], known_keys: Sequence[str]) -> InputError:
        last = key.rpartition(".")[2].lower()
        misplaced = [known for known in known_keys if known.endswith(f".{last}")]
        advice = did_you_mean(key, misplaced) or did_you_mean(key, known_keys)
        if misplaced and not advice:
            advice = f" Did you mean {misplaced[0]}?"
        return self.error(key, f"is not a setting.{advice} Known here: {', '.join(siblings)}.")

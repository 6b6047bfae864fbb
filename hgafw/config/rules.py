"""What a setting may hold. A rule returns the value in its one canonical form, or refuses it."""

import json
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
Rule = Callable[[object], T]

_LONGEST_QUOTE = 60


class Unfit(Exception):
    """A rule's refusal. The text continues a sentence that starts with the key."""

    @classmethod
    def expected(cls, wanted: str, value: object, advice: str = "") -> "Unfit":
        return cls(f"must be {wanted}, not {quote(value)}.{advice}")


def quote(value: object) -> str:
    """A user's value, spelt much as in TOML, short, and free of control characters."""
    try:
        text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    except (TypeError, ValueError):
        text = f"a value of type {type(value).__name__}"
    text = printable(text)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def printable(text: str) -> str:
    """Escapes whatever a terminal would obey or hide."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or nothing if none is near."""
    nearest = get_close_matches(word.strip().lower(), list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def number(low: float, high: float) -> Rule[float]:
    def rule(value: object) -> float:
        as_float = _to_float(value)
        if as_float is None or not low <= as_float <= high:
            raise Unfit.expected(f"a number from {low:g} to {high:g}", value, _unquote(value))
        return as_float

    return rule


def whole(low: int, high: int) -> Rule[int]:
    def rule(value: object) -> int:
        as_float = _to_float(value)
        if as_float is None or not low <= as_float <= high or not as_float.is_integer():
            raise Unfit.expected(f"a whole number from {low} to {high}", value, _unquote(value))
        return int(as_float)

    return rule


def one_of(*choices: T) -> Rule[T]:
    def rule(value: object) -> T:
        if isinstance(value, str) or _to_float(value) is not None:
            for choice in choices:
                if choice == value:
                    return choice
        *others, last = [quote(choice) for choice in choices]
        advice = did_you_mean(quote(value), [*others, last]) if isinstance(value, str) else ""
        raise Unfit.expected(f"{', '.join(others)} or {last}" if others else last, value, advice)

    return rule


def boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise Unfit.expected("true or false", value)
    return value


def text(value: object) -> str:
    if not isinstance(value, str) or not value or not value.isprintable():
        raise Unfit.expected("printable text in quotes", value)
    return value


def path(value: object) -> Path:
    return value if isinstance(value, Path) else Path(text(value))


def texts(*, at_least: int = 0) -> Rule[tuple[str, ...]]:
    """A list of strings. One string stands for a list of one."""

    def rule(value: object) -> tuple[str, ...]:
        items = value if isinstance(value, list | tuple) else [value]
        if len(items) < at_least:
            raise Unfit(f"must have at least {at_least} entry.")
        try:
            return tuple(text(item) for item in items)
        except Unfit:
            raise Unfit.expected('a list of texts in quotes, like ["a", "b"]', value) from None

    return rule


def _to_float(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    try:
        return float(value)
    except OverflowError:
        return None


def _unquote(value: object) -> str:
    looks_numeric = isinstance(value, str) and value.replace(".", "", 1).isdecimal()
    return " Leave out the quotes." if looks_numeric else ""

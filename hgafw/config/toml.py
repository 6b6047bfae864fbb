"""Reads TOML from files as editors save them, and from `--set KEY=VALUE`."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from hgafw.config.rules import printable, quote
from hgafw.errors import InputError

MAX_FILE_BYTES = 64 * 1024

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# tomllib's memory grows with the square of a key's parts: 64 KiB of them would take 4 GB.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){16}""")


def read_toml(path: Path, origin: str) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{origin}: cannot be read: {error.strerror}.") from None
    return parse_toml(data, origin)


def parse_toml(data: bytes, origin: str) -> dict[str, Any]:
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{origin}: is larger than the {MAX_FILE_BYTES // 1024} KiB that settings may take. "
            "Is it the right file?"
        )
    text = _decode(data, origin).replace("\r\n", "\n").replace("\r", "\n")
    if _LONG_KEY.search(text):
        raise InputError(f"{origin}: has a key with too many dots to be a setting.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: is nested too deeply to be settings.") from None
    except ValueError as error:
        reason = printable(str(error))
        raise InputError(f"{origin}: is not valid TOML: {reason}.{_line(text, reason)}") from None


def parse_assignment(assignment: str) -> tuple[str, object]:
    """Splits `KEY=VALUE`. VALUE is TOML, and a bare word is a string."""
    key, equals, value = (part.strip() for part in assignment.partition("="))
    if not (key and equals and value) or not assignment.isprintable():
        raise InputError(f"--set {quote(assignment)}: write KEY=VALUE, like output.rate_hz=50.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        # Taken as a bare word, a broken list would pass for a glob and select other channels.
        if value[0] in "[{\"'":
            raise InputError(
                f"--set {key}: {quote(value)} is not valid TOML. Keep the shell from removing "
                """quotes, as in --set 'input.exclude=["G1","G2"]'."""
            ) from None
        return key, value


def _decode(data: bytes, origin: str) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{origin}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{origin}: is not UTF-8 text. Save the file as UTF-8.")
    return text


def _line(text: str, reason: str) -> str:
    """The line that tomllib complains of, since the cause is often plain to see."""
    found = re.search(r"at line (\d+)", reason)
    if not found:
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    advice = "\nUse straight quotes." if re.search("[\u2018\u2019\u201c\u201d]", line) else ""
    return f"\n    {printable(line[:100])}{advice}"

"""Reads a TOML file as people save it, and names what a web page or an editor has put into it."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from spa.errors import UsageError

_CURLY_QUOTES = "\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb"


def read_toml(path: Path, name: str) -> dict[str, Any]:
    """`name` is the file as the user called it."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{name}: cannot be read: {error.strerror}") from None
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{name}:{line}: this is not UTF-8 text; save it as UTF-8") from None
    if "\0" in text.rstrip("\0"):
        raise UsageError(f"{name}: this holds NUL bytes, as UTF-16 or UTF-32 text does; save it as UTF-8")
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\0\x1a")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(_explained(name, text, str(error))) from None


def _explained(name: str, text: str, fault: str) -> str:
    if place := re.search(r"at line (\d+), column (\d+)", fault):
        line = text.split("\n")[int(place[1]) - 1]
        at = int(place[2]) - 1
        if cause := _odd_character(line, at) or _slip(line, at, fault):
            return f"{name}:{place[1]}:{place[2]}: this is not valid TOML: {cause}"
    return f"{name}: this is not valid TOML: {fault}"


def _slip(line: str, at: int, fault: str) -> str | None:
    """The library's words for the usual mistakes do not say what to do."""
    if fault.startswith("Invalid initial character for a key") and not line[at:].partition("#")[0].strip():
        return "a { table } must stand on one line; write a long one under [[inputs]] or [[outputs]]"
    if fault.startswith(("Cannot overwrite", "Cannot mutate", "Cannot declare")):
        return "this key is given twice; several inputs or outputs go in one list, or each under [[name]]"
    for bare in re.finditer(r"=\s*([\w./~*][^\s,\]}#\"']*)", line):
        if bare.start(1) <= at < bare.end(1):
            # The value is not repeated, since it may be a secret.
            return 'a text or a duration needs quotes, as in "5s"; true and false are in lower case'
    return None


def _odd_character(line: str, at: int) -> str | None:
    if line.lstrip().startswith(("```", "~~~")):
        return "this line is a Markdown fence, which was copied with the text; remove it"
    for mark in line[at : at + 1]:
        if mark in _CURLY_QUOTES:
            return f'{mark} is a curly quote; type a straight one, "'
        if mark != " " and unicodedata.category(mark) in ("Zs", "Zl", "Zp", "Cf"):
            cure = "remove it" if unicodedata.category(mark) == "Cf" else "type a plain space in its place"
            return f"here is a {unicodedata.name(mark).lower()} (U+{ord(mark):04X}); {cure}"
    if "\\" in line[max(0, at - 4) : at] and '"' in line[:at]:
        return "a backslash begins an escape here; write it twice, or put the text in 'single quotes'"
    return None

"""The values that EDN text stands for. Keywords and symbols become text, and sets sorted lists."""

import re
from collections.abc import Iterator
from math import isfinite
from typing import Any

from orjson import dumps

from spa.deferred import regex
from spa.formats.options import MAX_DEPTH, TOO_DEEP
from spa.native import compiled

STRING = r'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
WORD = r'[^\s,;"\\{}\[\]()]'
_TOKENS = regex(rf'[:\w]{WORD}*+|[{{}}\[\]()]|#[{{_]|#?{STRING}|;[^\n]*+|\\.\w*+|{WORD}++|["\\]', re.DOTALL)
_NUMBER = regex(r"([+-]?\d+)(?:N?|/(\d+)|((?:\.\d*)?(?:[eE][+-]?\d+)?)M?)|[+-]?0x[\da-fA-F]{1,15}", re.ASCII)
_CLOSERS = {"{": "}", "#{": "}", "[": "]", "(": ")"}
_CONSTANTS = {"nil": None, "true": True, "false": False, "##Inf": None, "##-Inf": None, "##NaN": None}
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "b": "\b", "f": "\f"}
_CHARACTERS = {
    "newline": "\n",
    "space": " ",
    "tab": "\t",
    "return": "\r",
    "backspace": "\b",
    "formfeed": "\f",
}
_MARKUP: Any = object()
_scalars: dict[str, Any] = {}
_MOST_REMEMBERED = 20_000
_native = compiled("spa.native.edn_reader")


def edn_values(text: str) -> list[Any]:
    """All the values in a text. Raises ValueError with the cause."""
    values: list[Any] | None = _native and _reader(text).values()
    return _elements(iter(_TOKENS.findall(text)), None, 0) if values is None else values


def usual_maps(text: str, start: int) -> tuple[list[dict[str, Any]], int, int]:
    """Those that the compiled reader takes from successive lines, and where the last begins and ends."""
    return _reader(text).maps(start) if _native else ([], start, start)


def log_lines(text: str) -> list[Any]:
    """The lines of Jepsen's log, with an event in place of each that the compiled reader takes."""
    return _reader(text).log_lines() if _native else text.split("\n")


def _reader(text: str) -> Any:
    return _native.Reader(text, _known_scalar, _collection)


def _elements(tokens: Iterator[str], closer: str | None, depth: int) -> list[Any]:
    if depth > MAX_DEPTH:
        raise ValueError(TOO_DEEP)
    values: list[Any] = []
    discards = 0
    for token in tokens:
        value = _scalars.get(token, _MARKUP)
        if value is _MARKUP:
            if token == closer:
                return values
            if token in _CLOSERS:
                value = _collection(token, _elements(tokens, _CLOSERS[token], depth + 1))
            elif token == "#_":
                discards += 1
                continue
            elif token[0] == ";" or (token[0] == "#" and token[1:2] not in ("#", '"')):
                continue  # a comment, or a tag, whose value stands for itself
            else:
                value = _scalar(token)
        if discards:
            discards -= 1
        else:
            values.append(value)
    if closer:
        raise ValueError(f"it is not valid EDN: `{closer}` is missing")
    return values


def _collection(opener: str, values: list[Any]) -> Any:
    if opener == "#{":
        return sorted(values, key=_set_order)
    if opener != "{":
        return values
    if len(values) % 2:
        raise ValueError("it is not valid EDN: a key in a map has no value")
    keys = values[::2]
    try:
        "".join(keys)
    except TypeError:
        keys = list(map(_key, keys))
    return dict(zip(keys, values[1::2], strict=True))


def _key(value: Any) -> str:
    if type(value) is str:
        return value
    text = dumps(value).decode()
    if len(text) > 1000:  # keys inside keys double their escapes at each level
        raise ValueError("a key in a map is limited to 1,000 characters")
    return text


def _set_order(value: Any) -> tuple[int, Any]:
    """A set has no order, so equal sets are given the same one."""
    if type(value) in (int, float):
        return 0, value
    return (1, value) if type(value) is str else (2, repr(value)[:200])


def _known_scalar(token: str) -> Any:
    return _scalars[token] if token in _scalars else _scalar(token)


def _scalar(token: str) -> Any:
    first = token[0]
    value: Any
    if token in ('"', "\\", "}", "]", ")"):
        raise ValueError(f"it is not valid EDN: unexpected `{token}`")
    if first == ":":
        value = token[1:]
    elif first == '"':
        value = unescaped(token[1:-1])
    elif token in _CONSTANTS:
        value = _CONSTANTS[token]
    elif first == "#":
        value = token[2:-1] if token[1] == '"' else token
    elif first == "\\":
        value = _CHARACTERS.get(token[1:]) or (unescaped(token) if len(token) == 6 else token[1:])
    else:
        value = _number(token)
    if len(token) < 100:
        if len(_scalars) >= _MOST_REMEMBERED:
            _scalars.clear()
        _scalars[token] = value
    return value


def _number(token: str) -> int | float | str:
    """A symbol stays text, and so does a number that JSON could not hold exactly."""
    found = _NUMBER.fullmatch(token) if len(token) < 100 else None
    if found is None:
        return token
    whole, divisor, fraction = found.groups()
    if whole is None:
        return int(token, 16)
    if divisor:
        return int(whole) / int(divisor) if int(divisor) else token
    if fraction:
        return float(whole + fraction) if isfinite(float(whole + fraction)) else token
    return int(whole) if -(2**63) <= int(whole) < 2**64 else whole


def unescaped(text: str) -> str:
    """Backslash escapes, as Java and Prolog share them."""
    if "\\" not in text:
        return text
    text = re.sub(
        r"(?s)\\(?:u([\da-fA-F]{4})|(.))",
        lambda found: chr(int(found[1], 16)) if found[1] else _ESCAPES.get(found[2], found[2]),
        text,
    )
    return text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")

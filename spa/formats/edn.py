"""EDN, as Jepsen writes its histories. Keywords and symbols become text, and sets sorted lists."""

import re
from collections.abc import Iterator
from math import isfinite
from typing import Any

from orjson import dumps

from spa.deferred import regex
from spa.events import Event
from spa.formats.blocks import FILLER
from spa.formats.freeform import FreeForm, balanced_end, nested
from spa.formats.json.envelopes import Enveloped
from spa.formats.json.layouts import EDN_START, past_remarks
from spa.formats.options import MAX_DEPTH, TOO_DEEP
from spa.formats.records import InputStart, Records, shown

_STRING = r'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
_WORD = r'[^\s,;"\\{}\[\]()]'
_TOKENS = re.compile(
    rf'[:\w]{_WORD}*+|[{{}}\[\]()]|#[{{_]|#?{_STRING}|;[^\n]*+|\\.\w*+|{_WORD}++|["\\]', re.DOTALL
)
_TAGS = rf"(?:#{_WORD}{{1,200}}+\s{{0,200}}+){{0,4}}+"
_SHALLOW = regex(_TAGS + nested(rf'[^"{{}}\[\]();\\]++|{_STRING}', r"[{\[(]", r"[}\])]"), re.DOTALL)
_BRACKETS = regex(rf'{_STRING}|(?P<open>")|;[^\n]*+|\\.|[{{}}\[\]()]', re.DOTALL)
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
_entries: dict[str, tuple[str, Any]] = {}
_MOST_REMEMBERED = 20_000
_LONGEST_PRINTED = 10_000


def edn_values(text: str) -> list[Any]:
    """All the values in a text. Raises ValueError with the cause."""
    tokens = iter(_TOKENS.findall(text))
    return _elements(tokens, None, 0)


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


def _entry(text: str) -> tuple[str, Any]:
    """`:f :read` as a key and a value. Raises ValueError unless the text is just that."""
    parsed: Any
    key, _, value = text.partition(" ")
    if not key.startswith(":"):
        raise ValueError
    if key in _scalars and len(value) < 19 and value.isascii() and value.isdigit():
        name, parsed = _scalars[key], int(value)
    elif key in _scalars and value.count('"') == 2 and value[0] == value[-1] == '"' and "\\" not in value:
        name, parsed = _scalars[key], value[1:-1]
    elif ";" in text or "#" in text or "\\" in text or text.count("[") + text.count("(") > 20:
        raise ValueError
    else:
        name, parsed = edn_values(text)
    # Each event has lists of its own, and times and indexes do not recur.
    if type(parsed) is not list and len(text) < 100 and key != ":time" and key != ":index":
        if len(_entries) >= _MOST_REMEMBERED:
            _entries.clear()
        _entries[text] = name, parsed
    return name, parsed


def _printed_maps(text: str, start: int) -> tuple[list[Event], int]:
    """The maps from here on that stand as Clojure prints them, and the end of the last.

    That is one to a line, with commas between its entries, most of which recur.
    """
    events, taken, size = [], start, len(text)
    while start < size and text[start] == "{":
        end = text.find("}", start, start + _LONGEST_PRINTED)
        if end < 0 or text.find("\n", start, end + 2) != end + 1:
            break
        entries, event = text[start + 1 : end], {}
        try:
            for entry in entries.split(", "):
                name, value = _entries.get(entry) or _entry(entry)
                event[name] = value
        except ValueError:
            break
        events.append(event)
        taken, start = end + 1, end + 2
        while start < size and text[start] == " ":
            start += 1
    return events, taken


class Edn(FreeForm, Enveloped):
    remembered = FreeForm.remembered + Enveloped.remembered
    gap = regex(rf"(?:[\s,{FILLER}]++|;[^\n]*+)*+")
    shallow = _SHALLOW
    openers, closers = "[(", "])"

    @staticmethod
    def recognises(sample: InputStart) -> bool:
        return re.match(EDN_START, past_remarks(sample.text)) is not None

    def parse(self, text: str, line: int, ending: int) -> Records:
        return self.opened(super().parse(text, line, ending))

    def envelope_of(self, record: Event) -> str:
        return "history" if "process" in record and "f" in record else ""

    def _take(self, text: str, start: int, line: int, final: bool, records: Records) -> int | None:
        events, end = _printed_maps(text, start)
        if not events:
            return super()._take(text, start, line, final, records)
        records.add_each(events, line)
        if len(events) > 1:
            line_start = text.rfind("\n", start, end) + 1
            self.indent = text.find("{", line_start) - line_start
        return end

    def record_end(self, text: str, start: int, final: bool) -> int | None:
        if text[start] == "#":
            start = re.compile(_TAGS).match(text, start).end()  # type: ignore[union-attr]
            if start == len(text):
                return None
        if text[start] != "{":
            return self.stray_end(text, start, final, "a map")
        return balanced_end(text, start, _BRACKETS)

    def events(self, record: str) -> list[Event]:
        values = edn_values(record)
        if values and (len(values) > 1 or type(values[0]) is not dict):
            raise ValueError(f"an event is a map, and this is {shown(record)}")
        return values

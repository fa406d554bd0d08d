"""Terms, each ending in a full stop: `net_failure.` `send(a, b).` The functor is the event's type."""

import re
from math import isfinite
from typing import Any

from spa.events import Event
from spa.formats.blocks import FILLER
from spa.formats.edn_values import unescaped
from spa.formats.freeform import Damaged, FreeForm
from spa.formats.options import MAX_DEPTH, MAX_RECORD, TOO_DEEP
from spa.formats.records import END, MORE, InputStart, shown

_QUOTED = r"""'(?:[^'\\\n]++|\\.|'')*+'|"(?:[^"\\\n]++|\\.)*+\""""
_COMMENT = r"[%#][^\n]*+"
# A line that begins a term, straight after one that could have ended a term, shows a missing full stop.
_BODY = re.compile(
    rf"""(?:[^.'"%#\n]++|{_QUOTED}|{_COMMENT}|\.(?=[^\s%#])|(?<![\w)}}'"])\n|\n(?![^\W\d]))*+"""
).match
_TOKENS = re.compile(rf"[^\W\d]\w*+|[-+]?\d++(?:\.\d++)?(?:[eE][-+]?\d++)?|{_QUOTED}|{_COMMENT}|\S")
_SAMPLE = 8192
_CONSTANTS = {"true": True, "false": False, "null": None}


class _TermReader:
    """Recursive descent. MAX_DEPTH keeps it within Python's stack."""

    def __init__(self, text: str) -> None:
        self._tokens = [token for token in _TOKENS.findall(text) if token[0] not in "%#"]
        self._tokens.reverse()

    def statement(self) -> list[Event]:
        if self._tokens[-1] != "[":
            events = [self._event()]
        else:
            self._tokens.pop()
            events = []
            while not self._closes("]", events):
                events.append(self._event())
        self._expect(".")
        return events

    def _event(self) -> Event:
        name = self._name(self._next())
        return self._compound(name, 1)

    def _compound(self, name: str, depth: int) -> Event:
        event: Event = {"type": name}
        if self._takes("("):
            event["args"] = self._elements(")", depth + 1)
        if self._takes("{"):
            event.update(self._fields(depth), type=name)
        return event

    def _value(self, depth: int) -> Any:
        token = self._next()
        if token == "[":
            return self._elements("]", depth + 1)
        if token == "{":
            return self._fields(depth + 1)
        if token[-1].isdecimal() and (token[0].isdecimal() or token[0] in "+-"):
            return _number(token)
        name = self._name(token)
        if self._tokens and self._tokens[-1] in ("(", "{"):
            return self._compound(name, depth + 1)
        return _CONSTANTS.get(token, name)

    def _elements(self, closer: str, depth: int) -> list[Any]:
        if depth > MAX_DEPTH:
            raise ValueError(TOO_DEEP)
        values: list[Any] = []
        while not self._closes(closer, values):
            values.append(self._value(depth))
        return values

    def _fields(self, depth: int) -> dict[str, Any]:
        if depth > MAX_DEPTH:
            raise ValueError(TOO_DEEP)
        fields: dict[str, Any] = {}
        while not self._closes("}", fields):
            name = self._name(self._next())
            self._expect(":")
            fields[name] = self._value(depth)
        return fields

    def _closes(self, closer: str, so_far: object) -> bool:
        if self._takes(closer):
            return True
        if so_far and not self._takes(","):
            raise ValueError(f"expected `,` or `{closer}`, and found {shown(self._next())}")
        return False

    @staticmethod
    def _name(token: str) -> str:
        if token[0] in "'\"" and len(token) > 1:
            return unescaped(token[1:-1].replace("''", "'") if token[0] == "'" else token[1:-1])
        if token[0].isupper() or token[0] == "_":
            raise ValueError(
                f"{shown(token)} would be a variable, which an event cannot hold; put it in quotes"
            )
        if not token[0].isalpha():
            raise ValueError(f"expected a term, and found {shown(token)}")
        return token

    def _next(self) -> str:
        if not self._tokens:
            raise ValueError("the term is not finished")
        token: str = self._tokens.pop()
        return token

    def _takes(self, mark: str) -> bool:
        return bool(self._tokens and self._tokens[-1] == mark and self._tokens.pop())

    def _expect(self, mark: str) -> None:
        if (token := self._next()) != mark:
            raise ValueError(f"expected `{mark}`, and found {shown(token)}")


def _number(token: str) -> int | float | str:
    """One that JSON could not hold stays text."""
    if token.lstrip("+-").isdecimal():
        return int(token) if len(token) < 21 and -(2**63) <= int(token) < 2**64 else token
    return float(token) if isfinite(float(token)) else token


class Terms(FreeForm):
    gap = re.compile(rf"(?:[\s{FILLER}]++|{_COMMENT})*+")

    @staticmethod
    def recognises(sample: InputStart) -> bool:
        text, options = sample.text, sample.options
        if not re.match(r"""(?:\s++|[%#].*+)*+[\['"a-z]""", text) or not re.search(r"\.(?:\s|$)", text):
            return False
        ending = END if sample.complete and len(text) < _SAMPLE else MORE
        records = Terms(options, options.time_reader()).parse(text[:_SAMPLE], 1, ending)
        good, bad = len(records.events), len(records.unreadable)
        return good > 2 * bad or (good >= bad and any("args" in event for event in records.events))

    def record_end(self, text: str, start: int, final: bool) -> int | None:
        end: int = _BODY(text, start, start + MAX_RECORD + 1).end()  # type: ignore[union-attr]
        mark = text[end : end + 1]
        if mark == ".":
            return end + 1 if final or end + 1 < len(text) else None
        if end - start > MAX_RECORD or not mark or (not final and text.find("\n", end) < 0):
            return None
        raise Damaged(
            "the term does not end in a full stop" if mark == "\n" else "a quote is not closed", end
        )

    def events(self, record: str) -> list[Event]:
        return _TermReader(record).statement()

    def next_start(self) -> re.Pattern[str]:
        return re.compile(r"\n(?=[^\s)\]}])")

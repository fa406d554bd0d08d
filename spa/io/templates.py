"""Texts and tables with `{name}` places, filled from a report. A value is never read for places again."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from spa.errors import UsageError
from spa.events.dotted import find_field
from spa.io.interfaces import Report
from spa.io.jsonl import encode
from spa.io.sinks import Unsendable

_PLACE = r"\{ *(?P<name>(?:[^\W\d]|[@$])[\w.@$-]*) *(?::(?P<format>[\w.,%+<>^#]+))?\}"
_FORMAT = re.compile(r"json|(?:.?[<>^])?\+?#?\d{0,3}[,_]?(?:\.\d{1,2})?[sdxXeEfFgG%]?")
_ABSENT: Any = object()

OnMissing = Callable[[str], None]


class TemplatePlace(NamedTuple):
    name: str
    format: str
    written: str

    def text(self, value: Any) -> str:
        if self.format == "json":
            return encode(value).decode()
        plain = value if isinstance(value, str) else "" if value is None else encode(value).decode()
        if self.format:
            with suppress(ValueError, TypeError, OverflowError):
                plain = format(value, self.format)
        return plain.encode(errors="replace").decode()  # Lone surrogates are no text to any receiver.


class TextTemplate:
    """Braces that form no place stay as they are. In a text with `{{`, doubled braces are single ones."""

    def __init__(self, text: str) -> None:
        self.literals, self.places = [""], list[TemplatePlace]()
        """One more literal than places: they alternate."""
        done = 0
        for found in re.finditer(_PLACE + (r"|\{\{|\}\}" if "{{" in text else ""), text):
            self.literals[-1] += text[done : found.start()]
            done = found.end()
            if found["name"] is None:
                self.literals[-1] += found[0][0]
            elif _FORMAT.fullmatch(found["format"] or ""):
                self.places.append(TemplatePlace(found["name"], found["format"] or "", found[0]))
                self.literals.append("")
            else:
                raise UsageError(f"{found[0]}: `{found['format']}` is not a format such as `.1f` or `json`")
        self.literals[-1] += text[done:]

    def fill(
        self, report: Report, escape: Callable[[str], str] = str, on_missing: OnMissing | None = None
    ) -> str:
        """A name without a value is `Unsendable`. With `on_missing` it stays, and null is empty."""
        parts = [self.literals[0]]
        for place, literal in zip(self.places, self.literals[1:], strict=True):
            value = _value(place, report, on_missing)
            parts += [place.written if value is _ABSENT else escape(place.text(value)), literal]
        return "".join(parts)

    def fits(self, text: str) -> bool:
        if not self.places:
            return text == self.literals[0]
        first, *between, last = self.literals
        at, end = len(first), len(text) - len(last)
        for literal in between:
            if (at := text.find(literal, at, end)) < 0:
                return False
            at += len(literal)
        return at <= end and text.startswith(first) and text.endswith(last)

    def pattern(self, value: str) -> str:
        """A regular expression for all that it can become, given one for a value."""
        return value.join(map(re.escape, self.literals))


class BodyTemplate:
    """A table, which is sent as JSON, or a text. Text that spells JSON gets its values as JSON needs them."""

    def __init__(self, body: str | Mapping[str, Any] | list[Any]) -> None:
        self._text = TextTemplate(body) if isinstance(body, str) else None
        self._tree = None if self._text else _compiled(body)
        self.is_json = self._text is None or _spells_json("0".join(self._text.literals))

    def fill(self, report: Report, on_missing: OnMissing | None = None) -> bytes:
        if self._text is None:
            return encode(_filled(self._tree, report, on_missing))
        if not self.is_json:
            return self._text.fill(report, on_missing=on_missing).encode()
        data, quoted = b"", False
        for literal, place in zip(self._text.literals, self._text.places, strict=False):
            quoted ^= re.sub(r"\\.", "", literal).count('"') % 2 == 1
            value = _value(place, report, on_missing)
            if value is _ABSENT:
                value = place.written
            elif quoted:
                value = place.text(value)
            elif place.format and type(value) in (int, float):
                with suppress(ValueError):
                    value = json.loads(place.text(value))
            data += literal.encode() + (encode(value)[1:-1] if quoted else encode(value))
        return data + self._text.literals[-1].encode()

    def fits(self, body: bytes) -> bool:
        """Whether it could have been filled to this."""
        text = body.decode(errors="replace")
        if self._text:
            return self._text.fits(text)
        try:
            return _fits(self._tree, json.loads(text))
        except (ValueError, RecursionError):
            return False


def lookup(report: Report, name: str, default: Any = None) -> Any:
    """In the key, the variables, values and labels, the report's own fields, and then its last event."""
    event = (report.get("events") or [report.get("event")])[-1]
    named = (report.get(part) for part in ("key", "bindings", "values", "labels"))
    found = default
    for scope in (*named, report, event, {"event": event, "report": report}):
        if (value := find_field(scope, name, _ABSENT)) is not _ABSENT:
            if value is not None:
                return value
            found = None
    return found


def _value(place: TemplatePlace, report: Report, on_missing: OnMissing | None) -> Any:
    value = lookup(report, place.name, _ABSENT)
    if on_missing is None and (value is _ABSENT or value is None):
        raise Unsendable(f"it has no value for {place.written}")
    if on_missing and value is _ABSENT:
        on_missing(place.written)
    return value


def _spells_json(text: str) -> bool:
    try:
        return isinstance(json.loads(text), dict | list)
    except ValueError:
        return False


def _compiled(tree: Any) -> Any:
    if isinstance(tree, Mapping):
        return {key: _compiled(member) for key, member in tree.items()}
    if isinstance(tree, list):
        return list(map(_compiled, tree))
    return TextTemplate(tree) if isinstance(tree, str) else tree


def _filled(tree: Any, report: Report, on_missing: OnMissing | None) -> Any:
    if isinstance(tree, dict):
        return {key: _filled(member, report, on_missing) for key, member in tree.items()}
    if isinstance(tree, list):
        return [_filled(member, report, on_missing) for member in tree]
    if not isinstance(tree, TextTemplate):
        return tree
    if tree.literals == ["", ""] and tree.places[0].format == "json":
        value = _value(tree.places[0], report, on_missing)
        return None if value is _ABSENT else value
    return tree.fill(report, on_missing=on_missing)


def _fits(tree: Any, value: Any) -> bool:
    if isinstance(tree, dict):
        alike = isinstance(value, dict) and tree.keys() == value.keys()
        return alike and all(_fits(member, value[key]) for key, member in tree.items())
    if isinstance(tree, list):
        return isinstance(value, list) and len(tree) == len(value) and all(map(_fits, tree, value))
    return tree.fits(as_label(value)) if isinstance(tree, TextTemplate) else as_label(tree) == as_label(value)


def as_label(value: Any) -> str:
    """Any value as the text that a place would show."""
    return TemplatePlace("", "", "").text(value)

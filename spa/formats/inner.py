"""A record inside a message: JSON, an access log's line, CEF, LEEF or logfmt.

`may_hold_record` in the scanner must say yes to every message that `inner_record` opens.
"""

import re
from collections.abc import Iterable
from typing import Any

from spa.deferred import regex
from spa.events import Event
from spa.events.stamps import LEVEL
from spa.formats.json.values import json_value
from spa.formats.options import TIME_FIELDS
from spa.formats.records import InnerRecord

SHADOWED = "inner"
"""The field for those of an inner record's fields that the envelope has too."""
_PAIR_START = regex(rf"[ \t]*+(?:\[?{LEVEL}\]?:?[ \t]++)?(?=[\w.@-]++=)", re.ASCII)
_PROSE = rf"(?:^|\s)(?!{LEVEL}\b)[A-Za-z]?[a-z]++[:,]?\s"
_LONGEST_PREFIX = 500


def inner_record(message: str, start: int = 0) -> InnerRecord | None:
    """`start` is where the message goes on after its own label and time."""
    if "=" in message and (found := _PAIR_START.match(message, start)):
        from spa.formats.logs.pairs import is_logfmt, logfmt_record

        rest = message[found.end() :].partition("\n")[0]
        if rest.count("=") > 1 and is_logfmt(rest) and (fields := logfmt_record(rest)):
            return InnerRecord(fields)
    if "|" in message and (found := re.compile(r"\b(?:CEF|LEEF): ?\d").search(message, 0, _LONGEST_PREFIX)):
        from spa.formats.logs.pairs import cef_record, leef_record

        fields = (cef_record if found[0][0] == "C" else leef_record)(message[found.start() :])
        if fields:
            return InnerRecord(fields, is_whole=False)
    if '] "' in message:
        from spa.formats.logs.access import STAMP, access_line, request_fields

        if found := access_line().match(message[start:].lstrip(" \t")):
            return InnerRecord(request_fields(found), time=found[STAMP])
    if message.rstrip(" \t\r\n")[-1:] == "}":
        return _json_at_end(message, start)
    return None


def _json_at_end(message: str, start: int) -> InnerRecord | None:
    found = re.compile(r'\{\s*+"').search(message, start, start + _LONGEST_PREFIX)
    if found is None:
        return None
    try:
        fields = json_value(message[found.start() :])
    except ValueError:
        return None
    return InnerRecord(fields, is_whole=not re.search(_PROSE, message[start : found.start()]))


def inner_records(messages: Iterable[Any]) -> dict[int, InnerRecord]:
    """By their places among the messages."""
    return {
        place: found
        for place, message in enumerate(messages)
        if type(message) is str
        and ("=" in message or "}" in message or "|" in message or '] "' in message)
        and (found := inner_record(message))
    }


def merge(event: Event, inner: Event) -> None:
    """Adds the inner record's fields. The envelope keeps its own, and its type and its time."""
    is_dated = any(name in event for name in TIME_FIELDS)
    shadowed = {}
    for name, value in inner.items():
        if name not in event and not (is_dated and name in TIME_FIELDS):
            event[name] = value
        elif name != "type" and event.get(name) != value:
            shadowed[name] = value
    if shadowed:
        event.setdefault(SHADOWED, shadowed)

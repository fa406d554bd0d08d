"""A report as one line, which opens to its events. Each value is cut by itself, so none can hide another."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import groupby, islice
from pathlib import PurePath
from typing import Any

from spa.events import Event
from spa.events.times import from_epoch
from spa.formats.options import TIME_FIELDS
from spa.io.interfaces import Report
from spa.io.jsonl import encode
from spa.pages.axis import time_text
from spa.pages.markup import Html, badge, elided, html, tag
from spa.wording import counted

LONGEST_IN_LINE = 60
LONGEST_MESSAGE = 400
LONGEST_VALUE = 600
MOST_FIELDS = 60
_MOODS = {"violation": "bad", "match": "info", "clear": "good", "notice": "warn"}


def plain_text(value: Any) -> str:
    """Text as it is, and all else as JSON. Filters compare keys and labels in this form."""
    return value if type(value) is str else encode(value).decode()


def pairs(values: Mapping[str, Any], longest: int = LONGEST_IN_LINE) -> Html:
    """`name=value` for each, with a blank between."""
    shown = [_pair(name, value, longest) for name, value in islice(values.items(), MOST_FIELDS)]
    if len(values) > MOST_FIELDS:
        shown.append(tag("small", f"and {len(values) - MOST_FIELDS:,} more"))
    return Html(" ".join(shown))


def report_row(report: Report, *, is_named: bool, links: Iterable[Html] = (), **attributes: object) -> Html:
    """`is_named` shows its kind and query, for a list that mixes them."""
    kind, events = report["kind"], report.get("events") or list(filter(None, [report.get("event")]))
    name = report.get("query") or report.get("code")
    line = [
        tag("time", _when(report)),
        is_named and tag("span.name", badge(kind, _MOODS.get(kind, "")), " ", tag("b", name)),
        tag("span.gist", _gist(report, events)),
        tag("span.key", pairs(report.get("key") or {}), " ", labels_of(report)),
    ]
    facts = {
        "where": _place(report),
        "values": pairs({**report.get("bindings", {}), **(report.get("values") or {})}, LONGEST_VALUE),
        "expected": elided(" or ".join(report.get("expected", ())), LONGEST_VALUE),
        "key": not events and pairs(report.get("key") or {}, LONGEST_VALUE),
    }
    body = [
        (tag("p", tag("small", name), " ", tag("span.mono", fact)) for name, fact in facts.items() if fact),
        events and tag("ol.events", map(_event, events)),
        tag("p.links", links) if (links := list(links)) else None,
    ]
    return tag("details.report", tag("summary", line), tag("div", body), **attributes)


def when_text(time: str | None) -> str:
    """A report's time, to the second."""
    return (time or "")[:19].replace("T", " ")


def _pair(name: str, value: Any, longest: int) -> Html:
    text = plain_text(value) or '""'
    length = len(text) > longest > LONGEST_IN_LINE and tag("small", f" ({len(text):,} characters)")
    return tag(
        "span.pair",
        tag("u", elided(str(name), LONGEST_IN_LINE), "="),
        tag("bdi", elided(text, longest)),
        length,
    )


def labels_of(report: Report) -> Iterator[Html]:
    for name, value in report.get("labels", {}).items():
        yield badge(elided(f"{name}: {plain_text(value)}", LONGEST_IN_LINE))


def _when(report: Report) -> str:
    time = (report.get("window") or {}).get("start") or report.get("time")
    place = report.get("end") or report.get("at")
    return when_text(time) or (f"line {place['line']:,}" if place else "")


def _gist(report: Report, events: list[Event]) -> object:
    if message := report.get("message"):
        return _fitted(message, [report.get("key") or {}, report.get("bindings") or {}, *events])
    if report["kind"] == "count":
        until = (window := report["window"]) and tag("small", f" until {when_text(window['end'])}")
        return [counted(report["count"], "match", "matches"), " ", pairs(report.get("values") or {}), until]
    if report["kind"] == "clear" and "reason" in report:
        return f"The alarm was cleared early: {report['reason']}"
    if report["kind"] == "clear":
        return f"The alarm has cleared; {report['suppressed']:,} suppressed while it was up"
    if len(events) == 1 and type(line := events[0].get("message")) is str:
        return _fitted(line, events)
    runs = [(kind, len(list(run))) for kind, run in groupby(plain_text(each["type"]) for each in events)]
    steps = (elided(kind, LONGEST_IN_LINE) + f" \N{MULTIPLICATION SIGN}{n}" * (n > 1) for kind, n in runs)
    return " → ".join(steps) or report.get("reason") or report.get("verdict")


def _fitted(message: str, records: Iterable[Mapping[str, Any]]) -> str:
    """A long message gives up the middles of its long values first, and only then its own."""
    if len(message) > LONGEST_MESSAGE:
        texts = {plain_text(value) for record in records for value in record.values()} - {message}
        for text in sorted((each for each in texts if len(each) > LONGEST_IN_LINE), key=len):
            message = message.replace(text, elided(text, LONGEST_IN_LINE))
    return elided(message, LONGEST_MESSAGE)


def _place(report: Report) -> str:
    start, end = (report.get(name) or report.get("at") for name in ("start", "end"))
    if not start or not end:
        return str(report.get("source") or "")
    first, last = (f"{PurePath(place['source']).name}:{place['line']}" for place in (start, end))
    if start["source"] != end["source"]:
        return f"{first} to {last}"
    return first if first == last else f"{first}-{end['line']}"


def _event(event: Event) -> Html:
    fields = dict(event)
    kind, time = fields.pop("type"), fields.pop(next(filter(fields.__contains__, TIME_FIELDS), ""), "")
    if type(time) in (int, float):
        with suppress(ValueError):
            time = time_text(from_epoch(time))
    line = fields.pop("message") if type(fields.get("message")) is str else None
    return tag(
        "li",
        tag("time", elided(plain_text(time).replace("T", " ", 1).removesuffix("Z"), LONGEST_IN_LINE)),
        tag("b", elided(plain_text(kind), LONGEST_IN_LINE)),
        tag("span", line and html(tag("bdi.line", _fitted(line, [fields]))), pairs(fields, LONGEST_VALUE)),
    )

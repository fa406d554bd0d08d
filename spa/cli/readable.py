"""Reports for people. Every piece of text passes through the palette, which escapes it."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

from spa.cli.count_table import table_lines
from spa.cli.report_text import Paint, value_text
from spa.cli.terminal import Palette, show
from spa.events import Event
from spa.formats.options import TIME_FIELDS
from spa.io.interfaces import Report
from spa.language import Program

INDENT = "  "
MOST_EVENTS = 6
MOST_ANSWERS = 20
MOST_HELD = 10_000
VERDICT_STYLES = {"valid": "green", "invalid": "red", "incomplete": "red", "unknown": "yellow"}


class Readable:
    def __init__(self, paint: Paint) -> None:
        self._paint = paint

    def all_lines(self, reports: list[Report], measures: Mapping[str, str | None] | None = None) -> list[str]:
        """Each query's counts make one table, after the others. `measures` say what its bars show."""
        lines, counts = [], dict[str, list[Report]]()
        for report in reports:
            if is_table_row(report):
                counts.setdefault(report["query"], []).append(report)
            else:
                lines += self.lines(report)
        for name, rows in counts.items():
            lines += table_lines(rows, self._paint, (measures or {}).get(name))
        return lines

    def lines(self, report: Report) -> list[str]:
        if is_table_row(report):
            return table_lines([report], self._paint)
        heading, *details = getattr(self, f"_{report['kind']}")(report)
        return [heading, *(INDENT + line for line in details if line)]

    def _match(self, report: Report) -> Iterator[str]:
        stretch = _stretch(report["start"], report["end"])
        yield self._heading("match", "cyan", report, report["time"], stretch)
        if report.get("message"):
            yield self._paint(report["message"])
            return
        yield self._paint(_pairs(report["bindings"] | (report.get("values") or {})))
        events = report["events"]
        texts = [_event(event, report["key"]) for event in events]
        if len(texts) > MOST_EVENTS:
            texts[MOST_EVENTS // 2 : -MOST_EVENTS // 2] = ["..."]
        yield from (self._paint(text, "dim") for text in texts)

    def _count(self, report: Report) -> Iterator[str]:
        yield self._heading(f"count {report['count']}", "cyan", report, _stream(report))
        yield self._paint(report.get("message") or _pairs(report.get("values") or {}))

    def _clear(self, report: Report) -> Iterator[str]:
        held = f"{report['suppressed']:,} suppressed" if report["suppressed"] else ""
        yield self._heading("clear", "green", report, report["time"], held, report.get("reason", ""))

    def _violation(self, report: Report) -> Iterator[str]:
        place = _place(report["at"]) if report["at"] else _stream(report)
        yield self._heading("violation", "red", report, report["time"], place)
        message = report.get("message") or report["reason"]
        if "evidence" in report:  # Its message says all, in several lines.
            yield from map(self._paint, message.split("\n"))
            return
        yield self._paint(message)
        if report["event"]:
            yield self._paint(f"event: {_event(report['event'], report['key'])}", "dim")
        if any(pattern not in message for pattern in report["expected"]):
            yield self._paint(f"expected: {' or '.join(report['expected'])}", "dim")

    def _verdict(self, report: Report) -> Iterator[str]:
        yield self._heading(report["verdict"], VERDICT_STYLES[report["verdict"]], report, _stream(report))
        if levels := report.get("levels"):
            for words, value in (("keeps to", True), ("breaks", False), ("not decided:", None)):
                names = [name for name, holds in levels.items() if holds is value]
                yield self._paint(f"{words} {', '.join(names)}" if names else "", "dim")
        yield self._paint(_pairs(report.get("counts") or {}), "dim")
        answers = report.get("answers") or []
        yield from (self._paint(_pairs(answer)) for answer in answers[:MOST_ANSWERS])
        if len(answers) > MOST_ANSWERS:
            yield f"and {len(answers) - MOST_ANSWERS} more answers; --json gives them all"

    def _notice(self, report: Report) -> Iterator[str]:
        yield f"{self._paint('notice', 'yellow')}  {self._paint(notice_text(report))}"

    def _heading(self, word: str, style: str, report: Report, *context: str | None) -> str:
        name = "" if report["query"] == "query" else report["query"]
        key = _pairs(report.get("key") or {})
        context += (_pairs(report.get("labels") or {}),)
        parts = [(word, style), (name, "bold"), (key, None), *((text, "dim") for text in context)]
        return "  ".join(self._paint(text, style) for text, style in parts if text)


class ReadableOutput:
    """Prints reports as they come. The counts of files wait for the end, to have one scale for their bars."""

    def __init__(self, program: Program, input_ends: bool) -> None:
        self._readable = Readable(Palette(sys.stdout))
        self._measures = {query.name: query.top.measure for query in program.queries if query.top}
        self._input_ends = input_ends
        self._held: list[Report] = []

    def add(self, reports: list[Report]) -> None:
        self._held += filter(is_table_row, reports)
        show(self._readable.all_lines([report for report in reports if not is_table_row(report)]))
        if not self._input_ends or len(self._held) >= MOST_HELD:
            self.flush()

    def flush(self) -> None:
        held, self._held = self._held, []
        show(self._readable.all_lines(held, self._measures))


def is_table_row(report: Report) -> bool:
    """A lone total is not."""
    return report["kind"] == "count" and bool(report["key"] or report["window"])


def notice_text(notice: Report) -> str:
    place = _place(notice["at"]) if notice.get("at") else ""
    message: str = notice["message"]
    return message if place in message else f"{place}: {message}"


def _place(place: dict[str, Any]) -> str:
    return f"{place['source']}:{place['line']}"


def _stretch(start: dict[str, Any], end: dict[str, Any]) -> str:
    if start["source"] != end["source"]:
        return f"{_place(start)} to {_place(end)}"
    return _place(start) if start["line"] == end["line"] else f"{_place(start)}-{end['line']}"


def _stream(report: Report) -> str:
    return _place(report) if report.get("line") else report.get("source") or ""


def _event(event: Event, key: dict[str, Any]) -> str:
    """Its type and fields, less those that the heading has given."""
    hidden = {"type", *TIME_FIELDS, *key}
    fields = {name: value for name, value in event.items() if name not in hidden}
    return f"{value_text(event.get('type'))} {_pairs(fields)}".rstrip()


def _pairs(values: dict[str, Any]) -> str:
    return " ".join(f"{name}={value_text(value)}" for name, value in values.items())

"""`--csv`: the counts and matches of all queries as one table. Its columns follow from the rules."""

import re
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from spa.cli.readable import Readable
from spa.cli.terminal import tell, write
from spa.errors import UsageError
from spa.io.interfaces import Report
from spa.io.jsonl import encode
from spa.language import Program, Query
from spa.wording import escaped

FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
NUMERAL = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
# Where the decimal mark is a comma, spreadsheets part the cells at `;`.
NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^ | $')


class CsvColumn(NamedTuple):
    part: str
    """Where a report has it: `key`, `values`, `bindings`, `window`, or "" for the report itself."""
    name: str


def _columns(queries: list[Query], streams: Iterable[str]) -> list[CsvColumn]:
    matches = [query for query in queries if query.verb == "match"]
    has_periods = any(query.every or query.session for query in queries)
    columns = [("", "query"), *(("", name) for name in streams)]
    columns += [("window", "start"), ("window", "end")] * has_periods + [("", "time")] * bool(matches)
    columns += [("key", names[0]) for query in queries for names in query.report_key]
    columns += [("", "count")] * (len(matches) < len(queries))
    columns += [("values", each.name) for query in queries for each in query.measures if each.is_shown]
    columns += [
        ("bindings", var.name)
        for query in matches
        for var in query.variables
        if var.name[0] != "_" and (var.name,) not in query.report_key
    ]
    columns += [("", "message")] * any(query.say for query in queries)
    return [CsvColumn(*each) for each in dict.fromkeys(columns)]


def _titles(columns: list[CsvColumn]) -> list[str]:
    """A key field called `count` is `key.count`, and so on."""
    taken = {each.name for each in columns if each.part in ("", "window")}
    titles = []
    for part, name in columns:
        titles.append(f"{part}.{name}" if part not in ("", "window") and name in taken else name)
        taken.add(name)
    return titles


def _cell(value: Any) -> str:
    if value is None:
        return ""
    text = value if isinstance(value, str) else encode(value).decode()
    if FORMULA.match(text) and not NUMERAL.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text


def _value(report: Report, column: CsvColumn) -> Any:
    if column.part:
        return (report.get(column.part) or {}).get(column.name)
    is_place = column.name in ("source", "line") and report["kind"] == "match"
    return (report["start"] if is_place else report).get(column.name)


class CsvOutput:
    """Every other kind of report goes to standard error, as a terminal would show it."""

    def __init__(self, program: Program, streams: Iterable[str]) -> None:
        """`streams` are the fields that tell apart the streams of this run."""
        queries = [query for query in program.queries if query.verb != "check" and not query.quiet]
        if not queries:
            raise UsageError("--csv prints counts and matches, and these rules report none; try --json")
        self._columns = _columns(queries, streams)
        self._rows: list[list[Any]] = [_titles(self._columns)]

    def add(self, reports: list[Report]) -> None:
        for report in reports:
            if report["kind"] in ("match", "count"):
                self._rows.append([_value(report, column) for column in self._columns])
            else:
                tell("\n".join(line.strip() for line in Readable(_unstyled).lines(report)))
        self.flush()

    def flush(self) -> None:
        rows, self._rows = self._rows, []
        lines = (",".join(map(_cell, row)) for row in rows)
        text = "".join(f"{line}\n" for line in (map(escaped, lines) if sys.stdout.isatty() else lines))
        write(text.encode(errors="replace"))


def _unstyled(text: str, style: str | None = None) -> str:
    return escaped(text)

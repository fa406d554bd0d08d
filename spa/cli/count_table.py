"""One query's counts as an aligned table, with a bar for each row."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple
from unicodedata import combining, east_asian_width

from spa.cli.report_text import Paint, value_text
from spa.cli.terminal import columns
from spa.io.interfaces import Report
from spa.wording import escaped

GAP = "  "
LONGEST_BAR, SHORTEST_BAR = 30, 8
EIGHTHS = " ▏▎▍▌▋▊▉█"


class TableColumn(NamedTuple):
    title: str
    cells: list[str]
    is_numeric: bool = False
    style: str | None = None


def table_lines(reports: Sequence[Report], paint: Paint, measure: str | None = None) -> list[str]:
    """The bars show the count, or else this one of the `values`."""
    table = _table(reports)
    widths = [max(map(_width, [each.title, *each.cells])) for each in table]

    def padded(texts: list[str], styles: list[str | None]) -> str:
        cells = []
        for text, style, column, width in zip(texts, styles, table, widths, strict=True):
            blank = " " * (width - _width(text))
            cells.append(blank + paint(text, style) if column.is_numeric else paint(text, style) + blank)
        return GAP.join(cells)

    room = max(SHORTEST_BAR, min(LONGEST_BAR, columns() - sum(widths) - len(GAP) * len(widths) - 1))
    amounts = [each["count"] if measure is None else each["values"][measure] for each in reports]
    bars = _bars([each if _is_number(each) else 0 for each in amounts], room)
    name = reports[0]["query"]
    lines = [paint(name, "bold")] * (name != "query")
    lines.append(padded([each.title for each in table], ["dim"] * len(table)).rstrip())
    for row, (report, bar) in enumerate(zip(reports, bars, strict=True)):
        line = padded([each.cells[row] for each in table], [each.style for each in table])
        message = " " * (room - len(bar)) + GAP + paint(report["message"]) if report.get("message") else ""
        lines.append(f"{line}{GAP}{paint(bar, 'cyan')}{message}".rstrip())
    return lines


def _table(reports: Sequence[Report]) -> list[TableColumn]:
    def column(title: str, values: list[Any], style: str | None = None) -> TableColumn:
        is_numeric = all(each is None or _is_number(each) for each in values)
        return TableColumn(escaped(title), [escaped(value_text(each)) for each in values], is_numeric, style)

    first = reports[0]
    table = [
        column(name, [each[name] for each in reports], "dim") for name in ("source", "line") if name in first
    ]
    table += [
        column(name, [each["window"][name] for each in reports], "dim") for name in first["window"] or ()
    ]
    table += [column(name, [each["key"][name] for each in reports]) for name in first["key"]]
    table.append(column("count", [each["count"] for each in reports]))
    for name in first.get("values", ()):
        values = [each["values"][name] for each in reports]
        plain = column(name, values)
        table.append(plain._replace(cells=_rounded(values) or plain.cells))
    return table


def _rounded(values: list[Any]) -> list[str] | None:
    """Numbers line up at the decimal mark, with three digits for the least of them. --json has all digits."""
    numbers = [each for each in values if each is not None]
    if not all(map(_is_number, numbers)) or not any(0 < abs(each) < 1e15 and each % 1 for each in numbers):
        return None
    least = min(abs(each) for each in numbers if each)
    enough = next((places for places in range(1, 10) if least * 10**places >= 100), None)
    if enough is None:
        return None
    places = next((n for n in range(1, enough) if all(round(each, n) == each for each in numbers)), enough)
    return ["null" if each is None else f"{each:.{places}f}" for each in values]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _bars(amounts: list[float], room: int) -> list[str]:
    """Anything above nothing shows."""
    most = max(amounts)
    lengths = [max(1, round(each / most * room * 8)) if each > 0 else 0 for each in amounts]
    if EIGHTHS.encode(sys.stdout.encoding, "ignore").decode(sys.stdout.encoding) != EIGHTHS:
        return ["#" * -(-each // 8) for each in lengths]
    return [(EIGHTHS[8] * (each // 8) + EIGHTHS[each % 8]).rstrip() for each in lengths]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if combining(each) else 1 + (east_asian_width(each) in ("W", "F")) for each in text)

"""What spreadsheets do to numbers and dates, undone. Cells stay text, in the spelling that rules can read."""

import re

from spa.formats.records import Records, shown
from spa.times import spreadsheet_date

_BLANKS = " \xa0\u202f'"
_NO_BREAK = "[\xa0\u202f]"
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_SUSPECT = re.compile(
    rf"(?m)^(?:[-+]?\d[\d.{_BLANKS}]*+,\d[\d,.eE+-]*+|{_GROUPED % f'[.{_BLANKS}]'})$", re.ASCII
).search
_WITH_COMMA = re.compile(
    rf"(?:[-+]?\d+|{_GROUPED % f'[.{_BLANKS}]'})(?:,\d+(?:[eE][-+]?\d+)?)?", re.ASCII
).fullmatch
_WITH_POINT = re.compile(_GROUPED % "," + r"(?:\.\d+)?", re.ASCII).fullmatch
_SERIAL = re.compile(r"(?:3[7-9]|[45]\d)\d{3}(?:[.,](\d+))?", re.ASCII).fullmatch  # 2001 to 2064
_TYPESET = re.compile(
    rf"[-+\u2212]?(?:{_GROUPED % _NO_BREAK}|\d[\d.,]*+)(?:[.,]\d+)?(?:[eE][-+\u2212]?\d+)?", re.ASCII
).fullmatch
_PLAINLY = str.maketrans("\u2212", "-", "\xa0\u202f")
_UNSETTLED = "?"


def respell_numbers(records: Records, name: str, mark: str | None, semicolons: bool) -> str | None:
    """Turns `1.234,5` or `1,234.5` into `1234.5`. Takes and returns the column's decimal mark so far."""
    cells = [event.get(name, "") for event in records.events]
    if not _SUSPECT("\n".join(cells)):
        return mark
    for event, cell, line in zip(records.events, cells, records.lines, strict=True):
        if len(cell) > 40 or not _SUSPECT(cell):
            continue
        before, remark = mark, None
        with_comma, with_point = _WITH_COMMA(cell), _WITH_POINT(cell)
        if mark in (None, _UNSETTLED):
            # Semicolons separate the cells where the comma is the decimal mark.
            if "," in cell and with_comma and (semicolons or not with_point):
                mark = ","
            elif with_point and not with_comma:
                mark = "."
            elif with_point or (semicolons and with_comma and cell.count(".") == 1):
                mark = _UNSETTLED
                remark = f"{shown(cell)} is left as it is, since its mark may set off decimals or thousands"
        if mark == "," and with_comma:
            event[name] = re.sub(f"[.{_BLANKS}]", "", cell).replace(",", ".")
        elif mark == "." and with_point:
            event[name] = cell.replace(",", "")
        if mark != before:
            remark = remark or f"{shown(cell)} is read as {event[name]}, and later numbers likewise"
            records.remarks.append((line, "number", f"in the column {shown(name)}, {remark}"))
    return mark


def respell_typography(records: Records, text: str) -> None:
    """The true minus sign, and no-break spaces between thousands, stand only in numbers."""
    if not any(mark in text for mark in "\u2212\xa0\u202f"):
        return
    for event in records.events:
        for name, cell in event.items():
            if not cell.isascii() and _TYPESET(cell):
                event[name] = cell.translate(_PLAINLY)


def holds_serial_dates(records: Records, name: str) -> bool:
    """Judged by the first row. A count of days looks like one of seconds, but for its long fraction."""
    cell = records.events[0].get(name, "")
    found = _SERIAL(cell)
    if found is None:
        return False
    serial = len(found[1] or "") > 6
    reading = "a spreadsheet's count of days" if serial else "seconds since 1970"
    other = "%s for seconds" if serial else "excel for a spreadsheet's count of days"
    remark = f"the time {cell} is read as {reading}; give --time-format {other}"
    records.remarks.append((records.lines[0], "time", remark))
    return serial


def respell_serial_dates(records: Records, name: str) -> None:
    for event in records.events:
        if _SERIAL(cell := event.get(name, "")):
            event[name] = spreadsheet_date(cell).isoformat()

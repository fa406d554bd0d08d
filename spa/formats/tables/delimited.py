"""CSV and TSV. Values stay text."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, repeat
from operator import itemgetter
from typing import Any

from spa.events import Event
from spa.formats.options import MAX_JOINED_LINES, MAX_RECORD, TIME_FIELDS, TYPE_FIELDS, W3C_HEADER
from spa.formats.records import END, MORE, PAUSE, InputStart, Parser, Records, WrongLayout, shown
from spa.formats.scanning import record_scanner
from spa.formats.tables.cells import (
    holds_serial_dates,
    respell_numbers,
    respell_serial_dates,
    respell_typography,
)
from spa.formats.tables.headers import (
    LONGEST_HEADER,
    POSTGRESQL_COLUMNS,
    SEPARATORS,
    TITLE_LINES,
    ZEEK_HEADER,
    Header,
    column_names,
    declared_header,
    find_header,
    is_new_header,
    is_postgresql,
    is_table,
)

_HEADER_SAMPLE = 60
_DATE_COLUMN = re.compile(r"(?i)(?:\b|_)(?:date|datetime|timestamp|created|when)(?:\b|_)").search
_FEWEST_POSTGRESQL = 22
_DUMPED_NULL = "\\N"
"""As MySQL, PostgreSQL and Hive export it."""
# What Markdown and SQL shells draw around their rows.
_RULE = re.compile(r"(?=.*---)[-+|: ]++|\(\d++ rows?\)").fullmatch


class Delimited(Parser):
    separators = SEPARATORS
    remembered = (
        "names",
        "unnamed",
        "needed",
        "separator",
        "padded",
        "header",
        "decimal_marks",
        "serial_dates",
        "unset",
        "empty",
    )
    names: list[str] | None = None
    unnamed: Sequence[str] = ()
    needed = 0
    """How many cells a row needs to reach the last named column."""
    separator = ","
    padded = False
    """Whether the header has blanks around its names. The cells then lose theirs too."""
    header = ""
    decimal_marks: Mapping[str, str] = {}
    serial_dates: bool | None = None
    unset = ""
    """The format's own mark for no value."""
    empty = ""
    """And for an empty text."""

    @staticmethod
    def recognises(sample: InputStart) -> bool:
        options, first = sample.options, sample.filled[0] if sample.filled else ""
        if options.columns:
            return (
                len(options.columns) == 1
                or any(first.count(mark) + 1 >= len(options.columns) for mark in SEPARATORS)
                or sample.suffix in ("csv", "tsv")
            )
        if is_postgresql(first) or any(line.startswith(W3C_HEADER) for line in sample.filled[:10]):
            return True
        if (
            first.strip().strip('"').lower() in ("type", "event_type", options.type_field)
            and len(sample.filled) > 1
        ):
            return True  # A table of one column has no separator.
        return is_table(sample.lines, options, sample.suffix in ("csv", "tsv"))

    def parse(self, text: str, line: int, ending: int) -> Records:
        lines = text.split("\n")
        whole = Records()
        whole.line_count, at = len(lines), 0
        if self.names is None:
            first_row = self._read_header(lines, line, ending, len(text) > MAX_RECORD, whole)
            if first_row is None:
                whole.held = len(lines) if ending != END and text.strip() else 0
                return whole
            at = first_row
        elif records := self._regular(lines, line, whole):
            return self._tidied(records, text)
        # Each round reads the rows under one header.
        while at < len(lines) and not whole.held:
            part = whole.emptied()
            at, header = self._irregular(lines, at, line, ending, part)
            whole.held, part = part.held, self._tidied(part, text)
            for event, number in zip(part.events, part.lines, strict=True):
                whole.add(event, number)
            if header:
                self._take(header, lines[header.position])
        return whole

    def scanner(self, scanners: Any, fields: Sequence[str], normaliser: Any) -> Any:
        names, separator = self.names, self.separator
        if names is None or self.padded or self.serial_dates or not separator.isascii():
            return None
        has_time = {*normaliser.time_fields} & {*names} and any(
            name in TIME_FIELDS or _DATE_COLUMN(name) for name in names
        )
        if self.serial_dates is None and not self.options.time_format and has_time:
            return None
        parse = partial(_usual_event, names, separator, self.unnamed)
        if scanner := record_scanner(scanners.TableScanner, fields, normaliser, parse):
            has_marks = separator == ";" or bool(self.decimal_marks)
            scanner.lay_out(names, self.unnamed, separator, has_marks, [self.unset, self.empty, _DUMPED_NULL])
        return scanner

    def _read_header(
        self, lines: list[str], line: int, ending: int, full: bool, records: Records
    ) -> int | None:
        """Gives the position of the first row."""
        filled = [index for index, each in enumerate(lines) if each.strip(SEPARATORS + ' "')]
        if not filled or (ending == MORE and len(lines) - filled[0] < _HEADER_SAMPLE and not full):
            return None
        first, given = filled[0], self.options.columns
        header = (
            None
            if given or is_postgresql(lines[first])
            else find_header(lines[first:], self.separators, self.options)
        )
        if header is not None:
            for remark in lines[first : first + header.position]:
                self._note_remark(remark)
            self._take(header, lines[first + header.position])
            return first + header.position + 1
        is_data = (
            given
            or not any(map(str.isalpha, lines[first]))
            or re.search(r"\d[-/.:]\d\d?[-/.:]\d", lines[first])
        )
        if (
            ending == PAUSE
            and len(lines) < TITLE_LINES
            and lines[first].lower() not in TYPE_FIELDS
            and not is_data
        ):
            return None  # only the title has been written so far
        self.separator = max(self.separators, key=lines[first].count)
        cells = self._lenient(lines[first])
        if not is_data:
            self._take(Header(first, self.separator, cells, False), lines[first])
            return first + 1
        if given:
            cells = list(given)
        elif is_postgresql(lines[first]):
            cells = POSTGRESQL_COLUMNS.split()
        else:
            cells = [f"column_{number}" for number in range(1, len(cells) + 1)]
            remark = f"there is no header, so the columns are column_1 to {cells[-1]}; --columns names them"
            records.remarks.append((line + first, "header", remark))
        self._take(Header(first, self.separator, cells, False), self.separator.join(cells))
        self.padded = (
            bool(given)
            and f"{self.separator} " in lines[first]
            and lines[first].count(self.separator) == lines[first].count(f"{self.separator} ")
        )
        self.needed = _FEWEST_POSTGRESQL if is_postgresql(lines[first]) and not given else self.needed
        return first

    def _take(self, header: Header, text: str) -> None:
        if len(text) > LONGEST_HEADER:
            raise WrongLayout(f"a table's header is limited to {LONGEST_HEADER:,} characters")
        cells, self.separator, self.header = header.cells, header.separator, text
        self.names = column_names(cells, self.options)
        self.unnamed = [name for name, cell in zip(self.names, cells, strict=True) if not cell.strip()]
        self.needed = max((number for number, cell in enumerate(cells, 1) if cell.strip()), default=1)
        self.padded = self.separator != " " and (f"{self.separator} " in text or f" {self.separator}" in text)
        if self._has_remarks:
            self.unset = self.unset or "-"
        elif self.padded and self.separator == "|":
            self.unset = "NULL"

    @property
    def _has_remarks(self) -> bool:
        return self.header.startswith((ZEEK_HEADER, W3C_HEADER))

    def _note_remark(self, line: str) -> None:
        name, _, mark = line.partition("\t")
        if name == "#unset_field":
            self.unset = mark
        elif name == "#empty_field":
            self.empty = mark

    def _regular(self, lines: list[str], line: int, whole: Records) -> Records | None:
        """A block in which each line is one full row."""
        assert self.names
        if self.padded or (self.separator == "|" and any(map(_RULE, lines))):
            return None
        if self._has_remarks and any(each[:1] == "#" for each in lines):
            return None
        count, width = len(lines), len(self.names)
        numbers: Sequence[int] = range(line, line + count)
        if '"' in "".join(lines):
            try:
                rows = list(self._reader(iter(lines)))
            except csv.Error:
                return None
        else:
            rows = list(map(str.split, lines, repeat(self.separator)))
        if len(rows) != len(lines) or set(map(len, rows)) != {width}:
            return None
        if not all(map(str.strip, map(itemgetter(0), rows))) and not all(map(_is_filled, rows)):
            return None
        names = {name.lower() for name in self.names}
        if self.header in lines or not names.isdisjoint(
            map(str.lower, map(str.strip, set(chain.from_iterable(rows))))
        ):
            return None
        records = whole.emptied()
        records.events, records.lines = list(map(dict, map(zip, repeat(self.names), rows))), numbers
        return records

    def _reader(self, lines: Iterator[str], strict: bool = True) -> Iterator[list[str]]:
        if csv.field_size_limit() < MAX_RECORD:
            csv.field_size_limit(MAX_RECORD)
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=self.padded, strict=strict)

    def _lenient(self, line: str) -> list[str]:
        """One line whose quotes break the rules, as they do where the writer knew of none."""
        if self.separator != "\t":
            try:
                return next(self._reader(iter([line]), strict=False))
            except csv.Error:
                pass
        return line.split(self.separator)

    def _irregular(
        self, lines: list[str], at: int, first: int, ending: int, records: Records
    ) -> tuple[int, Header | None]:
        """Reads rows from `at` on, up to a new header. Gives the position after, and that header."""
        names, alone_until = {name.lower() for name in self.names or ()}, 0
        while at < len(lines):
            line, end, cells = lines[at], at + 1, None
            if self._has_remarks and line[:1] == "#":
                if header := declared_header(line, at):
                    return end, header
                self._note_remark(line)
            elif '"' not in line:
                cells = line.split(self.separator)
            else:
                taken = _Taken(lines, at, 1 if at < alone_until else MAX_JOINED_LINES)
                try:
                    cells, end = next(self._reader(iter(taken))), taken.end
                except csv.Error:
                    if taken.wants_more and ending != END:
                        records.held = len(lines) - at
                        break
                    # Were each swallowed line to start another long search, the cost would be quadratic.
                    alone_until = max(alone_until, taken.end - 1)
                    if (taken.end > end or taken.ran_out) and self.separator != "\t":
                        records.skip(first + at, f"a quote in {shown(line)} is not closed")
                    else:
                        cells = self._lenient(line)
            if cells and line != self.header and not self._has_remarks and is_new_header(cells, names):
                return end, Header(at, self.separator, cells, False)
            if cells:
                self._add(cells, line, first + at, records)
            at = end
        return at, None

    def _add(self, cells: list[str], text: str, line: int, records: Records) -> None:
        names = self.names
        assert names
        if text == self.header or not _is_filled(cells) or (self.separator == "|" and _RULE(text)):
            return
        if self.padded:
            cells = [cell.strip() for cell in cells]
        needed = self.needed
        if len(cells) < needed or _is_filled(cells[len(names) :]):
            cause = f"the row has {len(cells)} cell{'s' * (len(cells) > 1)}, and the header {len(names)}"
            if not 1 < len(cells) < needed:
                records.skip(line, cause)
                return
            records.flaws.append((line, "short_row", cause))
        records.add(dict(zip(names, cells, strict=False)), line)

    def _tidied(self, records: Records, text: str) -> Records:
        assert self.names
        names, options = self.names, self.options
        type_name = next((name for name in (options.type_field, *TYPE_FIELDS) if name in names), None)
        time_name = next((name for name in (options.time_field, *TIME_FIELDS) if name in names), None)
        if unnamed := set(self.unnamed):
            for event in records.events:
                for name in [name for name in event if name in unnamed and not event[name]]:
                    del event[name]
        for mark, is_unset in ((self.unset, True), (_DUMPED_NULL, True), (self.empty, False)):
            if mark and mark in text:
                _replace_marks(records.events, mark, is_unset)
        dated = time_name or next(filter(_DATE_COLUMN, names), None)
        if type_name:
            records = _with_trimmed_types(records, type_name, dated)
        if dated and records.events and not options.time_format:
            if self.serial_dates is None:
                self.serial_dates = holds_serial_dates(records, dated, is_expected=dated == time_name)
            if self.serial_dates:
                respell_serial_dates(records, dated)
        if not text.isascii():
            respell_typography(records, text)
        if self.separator != "," or '"' in text or self.decimal_marks:
            columns = sorted(set().union(*records.events) - {type_name, time_name})
            self.decimal_marks = respell_numbers(records, columns, self.decimal_marks, self.separator == ";")
        return records


class TabDelimited(Delimited):
    separators = "\t"


class _Taken:
    """Hands a reader the lines of one row, and notes how many it took."""

    def __init__(self, lines: list[str], start: int, most: int) -> None:
        self._lines, self._start, self._most = lines, start, most
        self.end = start
        self.ran_out = self.wants_more = False

    def __iter__(self) -> Iterator[str]:
        size = 0
        while self.end - self._start < self._most and size <= MAX_RECORD:
            if self.end == len(self._lines):
                self.wants_more = True
                break
            self.end += 1
            size += len(self._lines[self.end - 1])
            yield self._lines[self.end - 1] + "\n"
        self.ran_out = True


def _with_trimmed_types(records: Records, type_name: str, time_name: str | None) -> Records:
    """A row with neither a type nor a time, such as one of units or totals, is not an event."""
    types = {event.get(type_name, "") for event in records.events}
    if all(name and name == name.strip() for name in types):
        return records
    kept = records.emptied()
    for event, line in zip(records.events, records.lines, strict=True):
        event[type_name] = event.get(type_name, "").strip()
        if event[type_name] or not time_name or any(map(str.isdigit, event.get(time_name, ""))):
            kept.add(event, line)
        else:
            kept.skip(line, "the row has neither a type nor a time")
    return kept


def _replace_marks(events: list[Event], mark: str, is_unset: bool) -> None:
    for event in events:
        for name in [name for name, cell in event.items() if cell == mark]:
            if is_unset:
                del event[name]
            else:
                event[name] = ""


def _usual_event(names: list[str], separator: str, unnamed: Sequence[str], line: bytes) -> Event:
    text = line.decode()
    cells = next(csv.reader([text], delimiter=separator)) if '"' in text else text.split(separator)
    pairs = zip(names, cells, strict=True)
    return {name: cell for name, cell in pairs if cell or name not in unnamed} if unnamed else dict(pairs)


def _is_filled(cells: list[str]) -> bool:
    return any(map(str.strip, cells))

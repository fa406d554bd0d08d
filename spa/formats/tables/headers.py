"""Finds a table's separator and its header, under whatever title, and names the columns."""

import csv
import re
from collections import Counter
from contextlib import suppress

from spa.deferred import NamedTuple
from spa.formats.options import TIME_FIELDS, TYPE_FIELDS, W3C_HEADER, ReadOptions
from spa.formats.records import WrongLayout, shown

SEPARATORS = ",;\t|"
TITLE_LINES = 20
ZEEK_HEADER = "#fields"
"""Zeek puts this before its column names, and begins other lines that are no rows with `#`."""
LONGEST_HEADER = 100_000
POSTGRESQL_COLUMNS = (
    "log_time user_name database_name process_id connection_from session_id session_line_num command_tag "
    "session_start_time virtual_transaction_id transaction_id error_severity sql_state_code message detail "
    "hint internal_query internal_query_pos context query query_pos location application_name backend_type "
    "leader_pid query_id"
)

_SPECIAL = (*TYPE_FIELDS, *TIME_FIELDS)
_ROWS_JUDGED = 40


class Header(NamedTuple):
    position: int
    separator: str
    cells: list[str]
    special: bool
    """Whether it names a type or a time."""


def declared_header(line: str, position: int = 0) -> Header | None:
    if line.startswith(ZEEK_HEADER + "\t"):
        return Header(position, "\t", line.split("\t")[1:], True)
    if line.startswith(W3C_HEADER) and (names := line.split()[1:]):
        return Header(
            position, "\t" if "x-edge-location" in names else " ", names, True
        )  # CloudFront's rows have tabs.
    return None


def is_new_header(cells: list[str], names: set[str]) -> bool:
    """Whether a row is made of names, half of which are among the last header's `names`, in lower case."""
    own = [cell.strip().lower() for cell in cells if cell.strip()]
    shared = len(names.intersection(own))
    is_alike = shared >= 2 or (shared == 1 and not names.intersection(own).isdisjoint(TIME_FIELDS))
    return (
        is_alike
        and 2 * shared >= min(len(own), len(names))
        and len(set(own)) == len(own)
        and all(map(_is_name, own))
    )


def is_postgresql(line: str) -> bool:
    """Whether it begins a row of PostgreSQL's csvlog, which has no header."""
    return (
        re.match(r'\d{4}-\d\d-\d\d [\d:.]++ [^,]++,(?:(?:"[^"]*+"|\d*+),){4}[\da-f]++\.[\da-f]++,\d++,', line)
        is not None
    )


def find_header(lines: list[str], separators: str, options: ReadOptions) -> Header | None:
    """The first row that is made of names and is as wide as the rows below it."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0])):  # Excel's own mark
        separators = declared[1] if declared[1] not in '"\r\0' else separators
    for index, line in enumerate(lines[:TITLE_LINES]):
        if header := declared_header(line, index):
            return header
    wanted = {*_SPECIAL, (options.type_field or "type").lower(), (options.time_field or "time").lower()}
    found = [_header_by(separator, lines, wanted) for separator in separators]
    return max(
        filter(None, found), key=lambda each: (each.special, len(each.cells), -each.position), default=None
    )


def _rows(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    """Those with several cells, not all empty, each with the position of its first line."""
    sample = (line[:LONGEST_HEADER] + "\n" for line in lines[: TITLE_LINES + _ROWS_JUDGED])
    reader = csv.reader(sample, delimiter=separator, skipinitialspace=separator != " ")
    rows, position = [], 0
    with suppress(csv.Error):
        for cells in reader:
            if len(cells) > 1 and any(map(str.strip, cells)):
                rows.append((position, cells))
            position = reader.line_num
    return rows


def _header_by(separator: str, lines: list[str], wanted: set[str]) -> Header | None:
    rows = _rows(lines, separator)
    best: Header | None = None
    for position, (index, cells) in enumerate(rows):
        names = [cell.strip() for cell in cells if cell.strip()]
        if index > TITLE_LINES:
            break
        if len(names) < 2 or lines[index].startswith(("# ", "sep=")):
            continue
        special = any(name.lower().lstrip("#") in wanted for name in names)
        named = sum(map(_is_name, names))
        if named < len(names) and not (special and named * 2 > len(names)):
            if len(names) * 2 > len(cells) and len(names) > 2:
                break  # data has begun
            continue
        below = Counter(len(row) for _, row in rows[position + 1 :]).most_common(1)
        if len(rows) - position > 3 and _only_last_unnamed(cells, rows[position + 1 :]):
            return best or Header(index, separator, [*cells, ""], special)
        if special:
            # A data row may hold the word `event`, so an earlier header yields only if it could be a title.
            if (
                best is None
                or len(names) > sum(map(bool, best.cells))
                or not lines[index - 1].strip(SEPARATORS + " ")
            ):
                return Header(index, separator, cells, True)
            break
        if (not below or below[0][0] == len(cells)) and len(names) * 2 > len(cells):
            best = best or Header(index, separator, cells, False)
    return best


def _only_last_unnamed(header: list[str], rows: list[tuple[int, list[str]]]) -> bool:
    """Windows' Event Viewer names no column for the message."""
    return len(header) > 3 and all(len(row) == len(header) + 1 and not row[0].isdigit() for _, row in rows)


def _is_name(cell: str) -> bool:
    return (
        len(cell) <= 80
        and any(map(str.isalpha, cell))
        and not re.search(r'\d[-:/.]\d\d?[-:/.]\d|[={}"]|: ', cell)
    )


def is_table(lines: list[str], options: ReadOptions, named_so: bool) -> bool:
    """Text may have commas too, so without a known column or a file name that says so, more is asked."""
    header = find_header(lines, SEPARATORS, options)
    if header is None:
        return False
    if named_so:
        return True
    width = len(header.cells)
    below = [line for line in lines[header.position + 1 :][:_ROWS_JUDGED] if line.strip(SEPARATORS + " ")]
    rows = _rows(below, header.separator)
    fitting = [row for _, row in rows if len(row) == width]
    lines_fitting = sum(1 + "".join(row).count("\n") for row in fitting)
    if max(len(cell.split()) for cell in header.cells) > (6 if header.special else 3):
        return False
    if header.special:
        return bool(fitting) or (not below and header.position == 0) or '"' in "".join(below[:1])
    if not fitting or lines_fitting < 0.8 * len(below) or header.position > 3:
        return False
    if any(re.search(r"\d", cell) for cell in header.cells[:1]):
        return False
    has_data = any(not _is_name(cell) for row in fitting for cell in row if cell)
    return has_data or (
        ", " not in lines[header.position] and not any(" " in cell for cell in header.cells) and width > 2
    )


def column_names(cells: list[str], options: ReadOptions) -> list[str]:
    """Trimmed and distinct."""
    names = [cell.strip() for cell in cells]
    if names[0].startswith("#") and names[0][1:].lower() in _SPECIAL:
        names[0] = names[0][1:]
    given = (options.type_field, options.time_field)
    for special in filter(None, (*given, *_SPECIAL)):
        alike = [index for index, name in enumerate(names) if name.lower() == special.lower()]
        if alike and special not in names and names[alike[0]] not in given:
            names[alike[0]] = special
    if options.type_field and options.type_field not in names:
        columns = ", ".join(shown(name) for name in names[:30] if name)
        raise WrongLayout(
            f"--type-field names the column {options.type_field!r}, but the columns are {columns}"
        )
    names = [name or f"column_{number}" for number, name in enumerate(names, 1)]
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            names[index] = f"{name}_{seen[name]}"
    return names

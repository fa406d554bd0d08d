"""A batch as the queries read it: a column for each field, and one kept copy of an event for all of them."""

from typing import Any

from spa.automata.values import MISSING, field, freeze, lookup
from spa.engine.runs import KeptEvent, Run, bare_run
from spa.events import NEVER, EventBatch, Micros, OffClock, Record
from spa.events.batch import parsed
from spa.events.table_rows import TableRow
from spa.language.terms import Symbol
from spa.native import is_compiled

CLOCK, WHOLE_EVENT, TABLE_CURSOR = (
    Symbol("the clock"),
    Symbol("the whole event"),
    Symbol("the tables' cursor"),
)
"""Columns that are no fields."""
_UNREAD = Symbol("unread")
_LARGEST_EXACT = 2**53
_NOTHING: dict[str, Any] = {}
_IS_COMPILED = is_compiled(__name__)


class Column:
    """A field's values by row: frozen, and MISSING where it is absent."""

    def at(self, row: int) -> Any:
        raise NotImplementedError


class ListColumn(Column):
    def __init__(self, values: list[Any]) -> None:
        self.values = values
        if not _IS_COMPILED:
            setattr(self, "at", values.__getitem__)  # noqa: B010

    def at(self, row: int) -> Any:
        return self.values[row]


class FieldColumn(Column):
    """Makes a value only when it is asked for, so a row that fails an earlier test costs nothing here."""

    def __init__(self, rows: list[Any], name: str) -> None:
        self.rows = rows
        self.name = name
        self.values: list[Any] = [_UNREAD] * len(rows)
        self.slots: Any = None
        self.slot = 0
        """Where lines with those slots have the field; 0 if they lack a slot for it."""
        self.table: Any = None
        self.cells: Any = ()
        """The field's column in that table."""

    def at(self, row: int) -> Any:
        value = self.values[row]
        if value is _UNREAD:
            event = self.rows[row]
            if type(event) is dict:
                value = event.get(self.name, MISSING)
                if value is MISSING:
                    value = lookup(event, self.name)
            elif type(event) is TableRow:
                table_row = event
                if table_row.table is not self.table:
                    self.table, self.cells = table_row.table, table_row.table.cells(self.name)
                value = self.cells[table_row.index]
                if value is None:
                    value = MISSING
            else:
                line = event
                if line.block.slots is not self.slots:
                    self.slots, self.slot = line.block.slots, line.block.slots.get(self.name, 0)
                value = line.value(self.slot, MISSING, _UNREAD)
                if value is _UNREAD:
                    value = lookup(line.parsed(), self.name)
            if (
                type(value) is not str
                and type(value) is not int
                and type(value) is not float
                and value is not MISSING
            ):
                value = freeze(value)
            self.values[row] = value
        return value


class TimeColumn(Column):
    """The field `time`, which reads as seconds."""

    def __init__(self, batch: EventBatch) -> None:
        self.times = batch.times
        self.rows = batch.rows
        self.last_row, self.last_value = -1, 0.0
        """An edge asks whether there is a value, and then for it."""

    def at(self, row: int) -> Any:
        if row != self.last_row:
            if self.times[row] is None:
                return field(parsed(self.rows[row]), "time", None)
            time = self.times[row]
            if not -_LARGEST_EXACT < time < _LARGEST_EXACT:  # A float would round it before the division.
                return field({}, "time", self.times[row])
            if not time % 1_000_000:
                return time // 1_000_000
            self.last_row, self.last_value = row, time / 1e6
        return self.last_value


class EventColumn(Column):
    def __init__(self, rows: list[Any]) -> None:
        self.rows = rows

    def at(self, row: int) -> Any:
        return parsed(self.rows[row])


def _all_values(events: list[Any], name: str) -> list[Any]:
    """In plain Python, one pass over all rows costs less than a call for some of them."""
    outer, _, inner = name.partition(".")
    is_short = "." not in inner
    if not inner:
        values = [event.get(name, MISSING) for event in events]
    else:
        values = [
            part.get(inner, MISSING)
            if type(part := event.get(outer, _NOTHING)) is dict and is_short and name not in event
            else lookup(event, name)
            for event in events
        ]
    return values if set(map(type, values)) <= {str, int, Symbol} else list(map(freeze, values))


class Columns:
    def __init__(self, batch: EventBatch, positions: Any, clocks: list[Micros] | None) -> None:
        """There are `clocks`, one for each event, if any query has deadlines."""
        self.batch = batch
        self.size = batch.size
        self.rows, self.times, self.sources, self.lines = batch.rows, batch.times, batch.sources, batch.lines
        self.positions = positions
        # To index a range is slow.
        self.first_position = positions.start if type(positions) is range else -1
        self.first_line = batch.lines.start if type(batch.lines) is range else -1
        self.clocks = [0] * self.size if clocks is None else clocks
        self.is_timed = clocks is not None
        self.known: dict[Any, Any] = {}
        self.events: list[Any] = [None] * self.size
        self.kept_events: list[KeptEvent | None] = [None] * self.size
        self.causes: Any = None
        """Of each event, if spa has made them."""
        self.view: Any = None
        self.own: Any = None
        """Where a `View` adds computed fields: the columns of the events as they are."""

    def column(self, name: Any, rows: int) -> Column:
        """It will be asked for about so many rows."""
        found = self.known.get(name)
        if found is None:
            if self.view is not None:
                found = self.view.column(self, name, rows)
            elif name == "type":
                found = ListColumn(self.batch.types)
            elif name is CLOCK:
                found = ListColumn(self.clocks)
            elif name == "time":
                found = TimeColumn(self.batch)
            elif name is WHOLE_EVENT:
                found = EventColumn(self.rows)
            else:
                is_lazy = _IS_COMPILED or 4 * rows < self.size or TableRow in map(type, self.rows[:1])
                found = (
                    FieldColumn(self.rows, name)
                    if is_lazy
                    else ListColumn(_all_values(self.batch.events, name))
                )
            self.known[name] = found
        return found

    def position(self, row: int) -> Any:
        return self.first_position + row if self.first_position >= 0 else self.positions[row]

    def time_on_clock(self, row: int) -> Any:
        """The event's time, as the automata take it."""
        time = self.times[row]
        if not self.is_timed or time == self.clocks[row]:
            return time
        return OffClock(time, self.clocks[row])

    def record(self, row: int) -> Record:
        """Its event is parsed once for all queries."""
        if (event := self.events[row]) is None:
            event = self.events[row] = (
                parsed(self.rows[row]) if self.view is None else self.view.event(self, row)
            )
        time = self.time_on_clock(row)
        line = self.first_line + row if self.first_line >= 0 else self.lines[row]
        return tuple.__new__(Record, (self.position(row), event, time, self.sources[row], line))

    def kept(self, row: int) -> KeptEvent:
        kept = self.kept_events[row]
        if kept is None:
            kept = self.kept_events[row] = KeptEvent.__new__(KeptEvent)
            event, time = self.rows[row], self.times[row]
            if type(event) is dict:
                kept.content, kept.parser = event, None
            elif type(event) is TableRow:
                table_row = event
                kept.content, kept.parser = table_row.index, table_row.parser
            else:
                line = event
                kept.content, kept.parser = line.text(), line.parser()
            kept.position, kept.source, kept.started = self.position(row), self.sources[row], self.clocks[row]
            kept.line = self.first_line + row if self.first_line >= 0 else self.lines[row]
            kept.earliest = kept.latest = -NEVER if time is None else time
        return kept

    def bare(self, row: int) -> Run:
        """The run of one event, for a query that keeps none."""
        time = self.times[row] if self.is_timed else 0
        return bare_run(self.clocks[row], time, time, self.position(row))


class KeyReader:
    """The `by` clause. A key is one field's value, or a tuple of several; `()` without `by`."""

    def __init__(self, by: tuple[tuple[str, ...], ...]) -> None:
        self.by = by

    def keys(self, columns: Columns, rows: list[int]) -> list[Any]:
        """MISSING for an event that lacks a part of it."""
        if not self.by:
            return [()] * len(rows)
        parts = [
            _first_present([columns.column(name, len(rows)) for name in names], rows) for names in self.by
        ]
        if len(parts) == 1:
            return parts[0]
        keys = list(zip(*parts, strict=True))
        for part in parts:
            for index in range(len(keys)):
                if part[index] is MISSING:
                    keys[index] = MISSING
        return keys


def _first_present(alternatives: list[Any], rows: list[int]) -> list[Any]:
    column = alternatives[0]
    values = [column.at(row) for row in rows]
    for index in range(len(values)):
        value = values[index]
        if type(value) is not str or not value:
            for column in alternatives:
                if value is MISSING or (type(value) is str and not value):
                    value = column.at(rows[index])
            if type(value) is str and not value:  # An empty cell is no key.
                value = MISSING
            values[index] = int(value) if type(value) is float and value.is_integer() else value
    return values

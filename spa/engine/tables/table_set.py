"""One engine's tables: the rows that are in force, and the events that the rows of files become."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from spa.engine.computed_fields import ComputedFields
from spa.engine.outbox import AT_VERY_END, DEADLINE, EVENT, FIRST, Cause, Outbox, when
from spa.engine.runner import Runner
from spa.engine.settings import Settings
from spa.errors import RuleError
from spa.events import Micros, Record, clock_of
from spa.language import Query
from spa.language.reads import event_tables

if TYPE_CHECKING:
    from spa.engine.tables.event_rows import TableCursor
    from spa.engine.tables.filling import TableFiller
    from spa.engine.tables.in_step import InStep
    from spa.engine.views import View
    from spa.language.tables import LookupTable

BEFORE_THE_FIRST = -1
"""In place of a position: a row's event comes before the input's events of the same clock."""


class TableSet:
    def __init__(self, settings: Settings, outbox: Outbox) -> None:
        self._settings, self._outbox = settings, outbox
        self._rows: dict[LookupTable, Any] = {}
        self._fillers: list[TableFiller] = []
        self._expecting: list[Runner] = []
        """The runners that may not yet have had an event for each row."""
        self._expected: dict[Runner, list[tuple[Cause, Record]]] = {}
        self._runners: Sequence[Runner] = ()
        self.changes_kept = 0
        """A tool that asks about earlier events has so many changes remembered beyond their batch."""
        self._changes = 0

    @cached_property
    def _cursor(self) -> "TableCursor":
        from spa.engine.tables.event_rows import TableCursor

        return TableCursor()

    def filler(self, query: Query) -> "TableFiller":
        from spa.engine.tables.filling import TableFiller

        return TableFiller(query, self._settings, self._outbox, self._cursor)

    def view(self, fields: ComputedFields | None, shown: Iterable[str]) -> "View":
        from spa.engine.views import View

        return View(fields, shown, self._cursor, self._fault)

    def _fault(self, error: Exception) -> None:
        """A function of the host's has raised, in a field that several queries may share."""
        cause = str(error) if isinstance(error, RuleError) else "a value nests too deep"
        if not self._settings.tolerant:
            raise RuleError(f"in a computed field, {cause}") from error
        self._outbox.notice(FIRST, "rule_error", f"a computed field is left absent: {cause}", None, None)

    def use(self, runners: Sequence[Runner]) -> None:
        """Files go back to the rows that they were loaded with."""
        self._runners = runners
        self._fillers = [cast("TableFiller", runner) for runner in runners if runner.query.fills]
        self._rows = {filler.table: filler.rows for filler in self._fillers}
        self._expecting = [runner for runner in runners if runner.query.expects]

    def silence(self) -> None:
        """Another shard has the same tables, and tells of their losses."""
        for filler in self._fillers:
            filler.is_silent = True

    def replace_rows(self, table: "LookupTable", rows: Any) -> None:
        self._rows[table] = rows
        self._expecting = [runner for runner in self._runners if runner.query.expects]

    def in_force(self) -> AbstractContextManager[None]:
        """While it is entered, generated code reads these tables."""
        return self._in_force() if self._rows else nullcontext()

    @contextmanager
    def _in_force(self) -> Iterator[None]:
        from spa.automata.table_reads import rows_in_force

        before = rows_in_force.set(self._rows)
        try:
            yield
        finally:
            rows_in_force.reset(before)

    def at_event(self, record: Record) -> AbstractContextManager[None]:
        """The tables as an earlier event found them, so far as their changes are kept."""
        return self._as_of((clock_of(record.time) if self._outbox.timed else 0, EVENT, record.position))

    def at_deadline(self, time: Micros | None) -> AbstractContextManager[None]:
        return self._as_of(AT_VERY_END if time is None else (time, DEADLINE))

    @contextmanager
    def _as_of(self, cause: Cause) -> Iterator[None]:
        cursor = self._cursor
        before = cursor.cause, cursor.columns, cursor.row
        cursor.move_to(cause)
        try:
            with self._in_force():
                yield
        finally:
            cursor.cause, cursor.columns, cursor.row = before

    def stepping(self, steps: Iterator[Any]) -> Iterator[Any]:
        """The same steps, each with the tables in force. Between two, another engine may be at work."""
        return iter(lambda: self._step(steps), steps) if self._rows else steps

    def _step(self, steps: Iterator[Any]) -> Any:
        with self._in_force():
            return next(steps, steps)

    def taker_for(self, runner: Runner) -> "Runner | InStep":
        if runner.query.fills or not (tables := event_tables(runner.query)):
            return runner
        from spa.engine.tables.in_step import InStep

        return InStep(runner, [self._rows[table] for table in tables], self._cursor)

    def stop_at(self, clock: Micros) -> None:
        """What happens at the end of the input finds the tables as they are at this clock."""
        if self._fillers:
            from spa.engine.tables.event_rows import AGEING

            self._cursor.move_to((clock, AGEING))

    def forget_past(self) -> None:
        """Every query has taken the batch."""
        if not self._fillers:
            return
        self._changes += sum(len(filler.rows.changes) for filler in self._fillers)
        for filler in self._fillers:
            filler.rows.changes = []
            filler.rows.past = filler.rows.past if self._changes <= self.changes_kept else {}
        self._changes *= self._changes <= self.changes_kept
        self._cursor.move_to(AT_VERY_END)

    def announce(self, time: Micros | None, position: int) -> None:
        """Makes an event of each row that a query expects and has not had. `position` is the next event's."""
        for runner in self._expecting:
            records = [
                record for table in runner.query.expects for record in self._new_rows(runner, table, time)
            ]
            clock = time if self._outbox.timed else 0
            made = [
                (
                    (clock, EVENT, BEFORE_THE_FIRST, place),
                    record._replace(position=position - len(records) + place),
                )
                for place, record in enumerate(records)
            ]
            self._expected[runner] = made
        self._expecting = []

    def _new_rows(self, runner: Runner, table: "LookupTable", time: Micros | None) -> Iterator[Record]:
        """A key that has left the file is forgotten, so that it is new if it comes back."""
        file = self._rows.get(table, table.rows)
        name = f"{table.name} {table.written}"
        known, runner.announced[name] = runner.announced.get(name, ()), set(map(ascii, file.rows))
        for key, (row, line) in zip(file.rows, file.events, strict=True):
            if ascii(key) not in known:
                yield Record(0, {**row, "type": table.emits, "time": when(time)}, time, table.written, line)

    def expected_by(self, runner: Runner) -> list[tuple[Cause, Record]]:
        return self._expected.pop(runner, [])

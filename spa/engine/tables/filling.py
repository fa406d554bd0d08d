"""Fills a table from events. It is fed, stored and limited as a query is, and reports only its losses."""

from collections.abc import Iterator, Sequence
from typing import Any

from spa.automata.values import MISSING, Map
from spa.engine.column_tests import Loads, row_test
from spa.engine.columns import Columns, KeyReader
from spa.engine.compiling import automaton_of
from spa.engine.outbox import AFTER_QUERIES, FIRST, Outbox
from spa.engine.runner import Runner, Subscription
from spa.engine.settings import Settings
from spa.engine.stored_parts import Part, PartReader, PartWriter, in_parts
from spa.engine.tables.event_rows import KEY_ALONE, EventRows, TableCursor, cause_of_row
from spa.errors import RuleError
from spa.events import NEVER, Micros, Record
from spa.language import Query
from spa.language.reads import event_tables
from spa.language.terms import functor, subterms

PUTS, DELETES = 1, 2
"""The bits of a row's mask."""


class TableFiller(Runner):
    def __init__(self, query: Query, settings: Settings, outbox: Outbox, cursor: TableCursor) -> None:
        super().__init__(query, automaton_of(query), AFTER_QUERIES, settings, outbox)
        table = query.fills
        assert table is not None
        self.table = table
        self.rows = EventRows(cursor, query.within)
        self.is_silent = False
        """Whether another shard has the same table, and tells of its losses."""
        self._columns = sorted(table.columns)
        self._keys = KeyReader(query.by)
        self._has_told_of_columns = False
        tests = [table.events] if table.until is None else [table.events, table.until]
        self._loads = Loads()
        # What the table makes of an event may depend on its own rows, and no index calls a function.
        self._is_stepwise = table in event_tables(query) or _calls_function(query)
        if self._is_stepwise:
            self._tests = [row_test(self.automaton.event_solver, self._loads, [test]) for test in tests]
        else:
            self.subscription = Subscription(tests, None, False)
        self.fields = [*self._columns, *self._loads.names]

    def feed(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        if self._is_stepwise:
            for row in rows:
                self.rows.age(self._clock(batch, row))
                if mask := self._mask(batch, row):
                    self._take(batch, [row], [mask])
        else:
            self._take(batch, rows, masks)

    def _mask(self, batch: Columns, row: int) -> int:
        loaded = [batch.column(name, batch.size) for name in self._loads.names]
        try:
            return sum(
                1 << bit for bit, test in enumerate(self._tests) if test((), loaded, row, batch.times[row])
            )
        except (RuleError, RecursionError) as error:
            self.fault(error, (), batch.record(row))
            return 0

    @staticmethod
    def _clock(batch: Columns, row: int) -> Micros:
        """If no query needs times, none reads this table, and its rows age by the events' own times."""
        clock: Micros = batch.clocks[row] if batch.is_timed else batch.times[row] or 0
        return clock

    def _take(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        table, keys, most = self.rows, self._keys.keys(batch, rows), self.settings.max_keys
        columns = [(name, batch.column(name, len(rows))) for name in self._columns]
        ages = self.query.within is not None
        is_plain = not (columns or ages or self.table.until is not None)
        for index in range(table.take_all(batch, rows, keys, most) if is_plain else 0, len(rows)):
            row, key = rows[index], keys[index]
            if key is MISSING:
                continue
            clock = self._clock(batch, row) if ages else 0
            if clock > table.due:
                table.age(clock)
            if masks[index] & DELETES:
                table.remove(key, cause_of_row(batch, row))
                continue
            values = {name: column.at(row) for name, column in columns} if columns else KEY_ALONE
            if len(table.rows) >= most and key not in table.rows:
                self._make_room(batch, row)
            table.put(key, values, clock, batch, row)

    def _make_room(self, batch: Columns, row: int) -> None:
        for key in self.oldest(self.rows.rows):
            self.rows.remove(key, cause_of_row(batch, row))
            if not self.is_silent:
                what = f"the oldest of over {self.settings.max_keys:,} rows (--max-keys)"
                self.evicted(
                    key,
                    what,
                    Record(
                        batch.positions[row],
                        {},
                        batch.time_on_clock(row),
                        batch.sources[row],
                        batch.lines[row],
                    ),
                )

    @property
    def title(self) -> str:
        return f"table `{self.table.name}`"

    def advance(self, time: Micros) -> None:
        self.rows.age(time)

    def expire_all(self) -> None:
        self.rows.age(NEVER)

    def live_keys(self) -> int:
        return len(self.rows.rows)

    def save(self) -> Iterator[Part]:
        rows, ends = self.rows.rows, self.rows.ends

        def pack(key: Any, to: PartWriter) -> Any:
            return [to.terms.pack(key), to.terms.pack(Map(rows[key])) if rows[key] else None, ends.get(key)]

        yield from in_parts("rows", rows, pack)
        yield from in_parts("ageing", ends, lambda key, to: to.terms.pack(key))

    def load(self, section: str, rows: Sequence[Any], reader: PartReader) -> None:
        table, unpack = self.rows, reader.terms.unpack
        if section == "ageing":
            for packed in rows:
                table.ends.move_to_end(unpack(packed))
            return
        for packed, values, end in rows:
            row = table.rows[key := unpack(packed)] = dict(unpack(values)) if values else KEY_ALONE
            if end is not None:
                table.ends[key], table.due = end, min(table.due, end)
            if self._columns and not self._has_told_of_columns:
                self._tell_of_columns([name for name in self._columns if name not in row])

    def _tell_of_columns(self, lacking: list[str]) -> None:
        if lacking:
            self._has_told_of_columns = True
            message = (
                f"{self.title} kept only the fields that were looked up, so `{lacking[0]}` "
                "is null in each older row until its key's next event"
            )
            self.outbox.notice(FIRST, "table", message, None, None)


def _calls_function(query: Query) -> bool:
    _, classes = query.grammar.used_by([query.pattern])
    terms = ("", query.pattern, *(query.grammar.classes[name].members for name in classes))
    return any(functor(part) == "$fn" for part in subterms(terms))

"""Settles the types and times of a table's rows, a column at a time."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pyarrow import types

from spa.events import EventBatch, Interest
from spa.events.iso import EARLIEST, LATEST
from spa.events.table_rows import rows_of
from spa.events.times import LONG_AGO
from spa.formats.arrow.tables import Arrays, ArrowTable, EventMaker, SpecialFields, first_present
from spa.formats.arrow.values import micros_of
from spa.formats.inner import inner_records
from spa.formats.normaliser import Normaliser
from spa.formats.records import Records
from spa.formats.retyping import are_types, type_of
from spa.formats.time_fields import MOST_SEARCHES, ZONE_FIELDS, date_field, is_operation

BATCH_ROWS = 2048
"""So few that their values are still in the processor's cache when the engine reads them."""


class ArrowReader:
    """Reads one source's tables. An event's line is the number of its row, counted from 1.

    Where a column at a time will not do, the rows go to the normaliser as dicts. So it alone says what a
    row means, and the quick way must agree.
    """

    def __init__(self, normaliser: Normaliser, interest: Interest | None, line: int = 1) -> None:
        self._normaliser, self._interest = normaliser, interest
        self.line = line

    def batches(self, source: Any) -> Iterator[EventBatch]:
        """Of `Arrays`, or of one of pyarrow's tables or record batches."""
        arrays = source if isinstance(source, Arrays) else Arrays.of(source)
        normaliser = self._normaliser
        fields = SpecialFields(normaliser.type_fields, normaliser.default_type, normaliser.message_field)
        for start in range(0, arrays.size, BATCH_ROWS):
            maker = EventMaker(arrays, start, fields)
            table = ArrowTable(maker, min(BATCH_ROWS, arrays.size - start))
            lines = range(self.line, self.line + table.size)
            self.line = lines.stop
            self._choose_time_field(table)
            yield self._by_columns(table, lines) or self._by_dicts(table, lines)

    def _choose_time_field(self, table: ArrowTable) -> None:
        """By the first rows, as in any other format. The likely columns are tried before all are read."""
        dating, reader = self._normaliser.dating, self._normaliser.times
        if dating.is_settled or dating.chosen:
            return
        last, start = reader.last, ArrowTable(table.parser, min(table.size, MOST_SEARCHES))
        likely = [
            number
            for number, each in enumerate(table.parser.arrays.schema)
            if types.is_timestamp(each.type) or each.name in dating.names or each.name.lower() in ZONE_FIELDS
        ]
        named = self._normaliser.options.time_field
        is_enough = not named or named in table.names
        first, *_ = sample = start.dicts(likely)
        for event in sample if date_field(first, self._normaliser.options) and is_enough else start.dicts():
            with suppress(ValueError):
                if dating.time_of(event) is not None:
                    break
        reader.last = last

    def _by_dicts(self, table: ArrowTable, lines: range) -> EventBatch:
        return self._normaliser.unparsed(Records(table.dicts(), lines), table.size)

    def _has_messages_to_read(self, table: ArrowTable, kinds: list[str]) -> bool:
        """A message may hold a record, or fit a line rule. It is left unread if neither could matter."""
        normaliser, name = self._normaliser, self._normaliser.message_field
        if normaliser.line_rules:
            return table.has(name) or table.has("message") or (table.has("value") and table.has("topic"))
        if not table.has(name):
            return False
        is_typed = {"line", normaliser.default_type}.isdisjoint(kinds)
        has_all = is_typed and self._interest and all(map(table.has, self._interest.fields))
        return not has_all and bool(inner_records(table.column(name)))

    def _by_columns(self, table: ArrowTable, lines: range) -> EventBatch | None:
        normaliser = self._normaliser
        if self._interest is None or not normaliser.is_plain or is_operation(table.names):
            return None
        kinds = self._types(table)
        if self._has_messages_to_read(table, kinds) or (times := self._times(table)) is None:
            return None
        rows, sources = rows_of(table, table.size), [normaliser.source] * table.size
        batch = EventBatch(rows, times, sources, lines, types=kinds, lines_read=table.size)
        if known := times if batch.is_rising() else [time for time in times if time is not None]:
            least, most = (times[0], times[-1]) if known is times else (min(known), max(known))
            if least < (EARLIEST if normaliser.dating.counts_seconds else LONG_AGO) or most > LATEST:
                return None
            normaliser.times.last = known[-1]
        normaliser.fill(times[-1:] if known is times else times)
        batch.choices = normaliser.new_choices()
        return batch

    def _types(self, table: ArrowTable) -> list[str]:
        columns: list[list[Any]] = []
        for name in filter(table.has, self._normaliser.type_fields):
            values = table.column(name)
            if are_types(values):
                return first_present([*columns, values])
            columns.append([type_of({"type": value}, ("type",), "") or None for value in values])
        return first_present([*columns, [self._normaliser.default_type] * table.size])

    def _times(self, table: ArrowTable) -> list[Any] | None:
        reader = self._normaliser.times
        name, *others = [*filter(table.has, self._normaliser.time_fields), None]
        if name is None:
            return [None] * table.size
        array = table.find(name)
        if array is None or (array.null_count and any(others)):
            return None
        is_in_utc = self._normaliser.options.timezone.upper() in ("UTC", "Z")
        if types.is_timestamp(array.type) and (array.type.tz or is_in_utc):
            return micros_of(array)
        last, times = reader.last, reader.column(table.column(name))
        if times is None and types.is_timestamp(array.type):  # Its zone has summer time.
            with suppress(ValueError):
                times = [each and reader.read(each) for each in table.column(name)]
        reader.last = last
        return times

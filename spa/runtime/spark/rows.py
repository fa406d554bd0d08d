"""The rows that Spark shuffles. Java spends microseconds on a row, so each holds a chunk of many events.

A chunk is sorted, and its row has the time and serial of its first event. A row with no `payload` is a tick.
Each reading task ends with ticks for every slot, which tell how far time has come, so deadlines follow the
whole input's clock in shards that have had no event.
"""

import json
import pickle
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy
import pyarrow

from spa.engine.outbox import Report
from spa.events import EventBatch, Micros, Unreadable
from spa.events.ranks import taken
from spa.formats.arrow.values import binary_array, number_array
from spa.io.jsonl import encode
from spa.runtime.sharding.packing import PackedRows, packed
from spa.runtime.sharding.routing import EVERYWHERE, NOWHERE, Router
from spa.runtime.sharding.shard_batches import packed_times
from spa.runtime.spark.compression import compressed
from spa.runtime.spark.work import NOTICES, Work, first_slot

ROWS = "slot long, time long, source string, part long, serial long, unreadable long, payload binary"
ORDER = ("time", "source", "part", "serial")
"""Of a slot's events. `part` numbers the pieces that are read apart, and `serial` the events in one."""
NO_TIME = -(2**62)
"""It sorts first. A null would turn the column to floats in pandas."""
CHUNK_EVENTS = 2048
MOST_BUFFERED_EVENTS = 65_536
MOST_BUFFERED_BATCHES = 128
"""This bounds the memory of long lines."""


class ShuffledRow(NamedTuple):
    slot: int
    time: Micros
    source: str
    part: int
    serial: int
    unreadable: int
    """In a tick: the lines that its task could not read."""
    payload: bytes
    """A chunk, pickled and compressed; or in the slot NOTICES, something that a reader has to say."""


class EventChunk(NamedTuple):
    """Pickled, it is passed from task to task, and never stored."""

    rows: PackedRows
    types: list[str]
    times: Any
    serials: Any
    lines: Any


class RowMaker:
    """Serves one reading task. It gives Arrow batches."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._routers = [Router(group, work.plan.shards, work.program) for group in work.plan.groups]
        self._serial = 0
        self._bounds: set[Micros] = set()
        self._unreadable = 0
        self._source, self._part = "", 0
        self._buffer: list[EventBatch] = []
        self._routes = [bytearray() for _ in self._routers]
        """For each group of queries, the shard of each event in the buffer."""

    def rows(self, batch: EventBatch, source: str, part: int) -> Iterator[Any]:
        if (source, part) != (self._source, self._part):
            yield from self._flush()
            self._source, self._part = source, part
        said = [("unreadable", *fault) for fault in batch.unreadable] + list(batch.notes)
        self._unreadable += len(batch.unreadable)
        if said:
            yield self.notices(list(map(encode, said)), source, part)
        if batch.horizon is not None:
            self._reach(batch.horizon)
        if batch.size:
            self._buffer.append(batch)
            for route, router in zip(self._routes, self._routers, strict=True):
                route += router.shards(batch)
        if self._is_full():
            yield from self._flush()

    def _is_full(self) -> bool:
        """As soon as there is a chunk for each shard, while the events are still in the processor's cache."""
        enough = CHUNK_EVENTS * self._work.plan.shards
        return len(self._buffer) >= MOST_BUFFERED_BATCHES or any(
            len(route) >= MOST_BUFFERED_EVENTS or len(route) - route.count(NOWHERE) >= enough
            for route in self._routes
        )

    def _flush(self) -> Iterator[Any]:
        if not self._buffer:
            return
        batch = EventBatch.joined(self._buffer)
        lines = numpy.concatenate([_numbers(each.lines) for each in self._buffer])
        times = _numbers(batch.times)
        if len(dated := times[times != NO_TIME]):
            self._reach(int(dated.min()), int(dated.max()))
        by_time = times.argsort(kind="stable")
        for first, route in zip(map(first_slot, self._work.plan.groups), self._routes, strict=True):
            shards, rows = numpy.frombuffer(bytes(route), numpy.uint8)[by_time], []
            present = [each for each in range(self._work.plan.shards) if each in route or EVERYWHERE in route]
            for shard in present:
                own = by_time[(shards == shard) | (shards == EVERYWHERE)]
                for places in numpy.array_split(own, max(1, len(own) // CHUNK_EVENTS)):
                    listed = places.tolist()
                    events, types = packed(taken(batch.rows, listed)), taken(batch.types, listed)
                    chunk = EventChunk(events, types, times[places], places + self._serial, lines[places])
                    time, serial = int(chunk.times[0]), int(chunk.serials[0])
                    payload = compressed(pickle.dumps(chunk, pickle.HIGHEST_PROTOCOL))
                    rows.append(
                        ShuffledRow(first + shard, time, self._source, self._part, serial, 0, payload)
                    )
            route.clear()
            if rows:
                yield arrow_batch(ROWS, rows)
        self._buffer = []
        self._serial += batch.size

    def _reach(self, *times: Micros) -> None:
        known = [*self._bounds, *times]
        self._bounds = {min(known), max(known)}

    def notices(self, contents: list[bytes], source: str, part: int) -> Any:
        first, self._serial = self._serial, self._serial + len(contents)
        numbered = enumerate(contents, first)
        return arrow_batch(
            ROWS, [ShuffledRow(NOTICES, NO_TIME, source, part, n, 0, said) for n, said in numbered]
        )

    def finish(self) -> Iterator[Any]:
        """The last chunks, and ticks with the task's first and last times."""
        yield from self._flush()
        ticks = [
            ShuffledRow(slot, time, "", 0, 0, self._unreadable, b"")
            for slot in self._work.slots()
            for time in self._bounds or [NO_TIME]
        ]
        yield arrow_batch(ROWS, ticks)


def _numbers(values: Sequence[Any]) -> Any:
    if type(values) is range:
        return numpy.arange(values.start, values.stop, values.step, numpy.int64)
    numbers = packed_times(list(values))
    if isinstance(numbers, bytes):
        return numpy.frombuffer(numbers, numpy.int64)
    return _numbers([NO_TIME if each is None else each for each in numbers])


def arrow_batch(schema: str, rows: Sequence[tuple[Any, ...]]) -> Any:
    """`schema` is in Spark's words, with the types long, string and binary."""
    names, kinds = zip(*map(str.split, schema.split(", ")), strict=True)
    columns = [
        number_array(values) if kind == "long" else binary_array(values, is_text=kind == "string")
        for kind, values in zip(kinds, zip(*rows, strict=True), strict=True)
    ]
    return pyarrow.RecordBatch.from_arrays(columns, names)


def rows_in(tables: Iterator[Any]) -> Iterator[ShuffledRow]:
    for table in tables:
        for start in range(0, len(table), 64):  # A few at a time, since a row may be large.
            yield from map(ShuffledRow, *(column.to_pylist() for column in table.slice(start, 64).columns))


def notices_of(texts: Sequence[bytes]) -> EventBatch:
    """What the rows of the slot NOTICES say, for an engine to limit their rate."""
    said = list(map(json.loads, texts))
    faults = [Unreadable(*each[1:]) for each in said if len(each) == 4]
    return EventBatch.empty(unreadable=faults, notes=[tuple(each) for each in said if len(each) == 2])


def report_texts(reports: Sequence[Report]) -> list[str]:
    return [encode(report).decode() for report in reports]

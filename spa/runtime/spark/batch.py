"""Input that ends: Spark sorts each slot's chunks, and one engine takes their events in order."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from heapq import heappop, heappush
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy
import orjson
from pyspark.sql import DataFrame, functions

from spa.engine.order import Ordering, Stretch
from spa.engine.outbox import FOREVER, Cause, Outbox, Report
from spa.engine.verdicts import joined
from spa.errors import SpaError
from spa.events import EventBatch, Micros
from spa.events.ranks import taken
from spa.runtime.sharding.shard import EngineTotals
from spa.runtime.spark.compression import compressed, decompressed
from spa.runtime.spark.rows import (
    NO_TIME,
    ORDER,
    ROWS,
    RowMaker,
    ShuffledRow,
    arrow_batch,
    notices_of,
    report_texts,
    rows_in,
)
from spa.runtime.spark.sorting import BATCH_EVENTS, ChunkMerger, SlotEvents, times_or_none
from spa.runtime.spark.work import NOTICES, Work, unhurried_collection

RESULTS = "order binary, verdict_of string, report string, status binary, chunk binary"
CHUNK_REPORTS = 256
PICKLED = b"\x80"
_READING, _RUNNING, _CONCLUDING = b"0", b"1", b"2"
_SERIAL_BITS = 40
_ORDER_BYTES = FOREVER.bit_length() // 8 + 1


class ResultRow(NamedTuple):
    """It holds a report, a status or a chunk."""

    order: bytes | None = None
    """These sort as one engine's reports come."""
    verdict_of: str | None = None
    report: str | None = None
    status: bytes | None = None
    """Pickled, for the driver: how a part was read, an engine's totals, or an error."""
    chunk: bytes | None = None
    """For the driver: some reports with their orders, pickled and compressed. The row has the least order."""


def results(rows: DataFrame, work: Work, sources: Sequence[str] | None = None) -> DataFrame:
    """With `sources`, the name of each part, the reports get their order and faults become statuses."""
    # Even with no input at all, every slot must give its counts and verdicts.
    seeds = rows.sparkSession.range(0, 1, 1, 1).mapInArrow(partial(_seeds, work), ROWS)
    slot, shards = functions.col("slot"), work.plan.shards
    partition = functions.pmod(slot % 256 + functions.shiftright(slot, 8), shards).cast("int")
    ordered = rows.union(seeds).repartitionById(shards, partition).sortWithinPartitions("slot", *ORDER)
    found = ordered.mapInArrow(partial(_run_slots, work, sources), RESULTS)
    if not any(query.verb == "check" and query.by for query in work.program.queries):
        return found
    together = functions.coalesce("verdict_of", functions.spark_partition_id().cast("string"))
    return found.repartition(shards, together).mapInArrow(_merge_verdicts, RESULTS)


def _seeds(work: Work, tables: Iterator[Any]) -> Iterator[Any]:
    for _ in tables:
        yield from RowMaker(work).finish()


@unhurried_collection
def _run_slots(work: Work, sources: Sequence[str] | None, tables: Iterator[Any]) -> Iterator[Any]:
    for slot, rows in groupby(rows_in(tables), attrgetter("slot")):
        with ExitStack() as stack:
            run = SlotRun(work, slot, sources, ChunkMerger(stack))
            try:
                for found in run.tell(rows) if slot == NOTICES else run.match(rows):
                    yield from [arrow_batch(RESULTS, found)] if found else ()
            except SpaError as error:
                if sources is None:
                    raise
                yield arrow_batch(RESULTS, [ResultRow(status=pickle.dumps(error))])


class SlotRun:
    def __init__(self, work: Work, slot: int, sources: Sequence[str] | None, merger: ChunkMerger) -> None:
        program = work.program
        self._engine = work.engine(slot)
        self._sources, self._merger = sources, merger
        self._count = 0
        self._timed = next((query.name for query in program.queries if query.needs_time), None)
        self._first_time: Micros | None = None

    def tell(self, rows: Iterator[ShuffledRow]) -> Iterator[list[ResultRow]]:
        for row in rows:
            if row.payload.startswith(PICKLED):
                yield [ResultRow(status=row.payload)]
            elif row.payload:
                notices = self._engine.feed(notices_of([row.payload]))
                yield self._rows(_READING, [((self._count + n,), each) for n, each in enumerate(notices)])
                self._count += len(notices)
        self._engine.conclude(False, stopped=False)
        yield self._rows(_CONCLUDING, self._engine.outbox.take())

    def match(self, rows: Iterator[ShuffledRow]) -> Iterator[list[ResultRow]]:
        engine, is_doubtful, last_time = self._engine, False, None
        for row in rows:
            is_doubtful |= row.unreadable > 0
            if row.time != NO_TIME:
                last_time = row.time
                self._first_time = row.time if self._first_time is None else self._first_time
                engine.begin(row.time)
            if row.payload:
                # Events without a time come first. If a query needs times, they wait for the input's first.
                for events in self._merger.add(row, may_release=last_time is not None or not self._timed):
                    yield from map(self._fed, events.pieces(BATCH_EVENTS))
        for events in self._merger.finish():
            yield from map(self._fed, events.pieces(BATCH_EVENTS))
        if not self._timed:
            engine.begin(None)
        engine.run(Stretch(EventBatch.empty(), [] if self._timed else None, last_time), ())
        yield self._rows(_RUNNING, engine.outbox.take())
        engine.conclude(is_doubtful, stopped=False)
        yield self._rows(_CONCLUDING, engine.outbox.take())
        if self._sources is not None:
            yield [ResultRow(status=pickle.dumps(EngineTotals.of(engine)))]

    def _fed(self, events: SlotEvents) -> list[ResultRow]:
        present, places = numpy.unique(events.origins, return_inverse=True)
        origins = [self._merger.origins[at] for at in present]
        names = [each.source if self._sources is None else self._sources[each.part] for each in origins]
        times = events.times
        if self._timed and self._first_time is not None:
            times = numpy.maximum(times, self._first_time)
        batch = EventBatch(
            events.rows,
            times_or_none(times),
            taken(names, places.tolist()),
            events.lines.tolist(),
            types=events.types,
        )
        if self._timed and self._first_time is None:
            ordering = Ordering(0, self._timed)
            ordering.undated = batch
            ordering.refuse_undated()
        positions: Sequence[int]
        if self._sources is None:
            positions = range(self._count, self._count + batch.size)
            self._count = positions.stop
        else:
            parts = numpy.array([each.part for each in origins], numpy.uint64)[places]
            positions = _positions(events.times, parts << _SERIAL_BITS | events.serials.astype(numpy.uint64))
        self._engine.run(Stretch(batch, batch.times if self._timed else None, batch.times[-1]), positions)
        return self._rows(_RUNNING, self._engine.outbox.take())

    def _rows(self, phase: bytes, entries: list[tuple[Cause, Report]]) -> list[ResultRow]:
        texts = report_texts([report for _, report in entries])
        rows = [
            ResultRow(
                # Reports of one cause come from one slot, and the serial keeps them as they are.
                None if self._sources is None else phase + _sortable(cause, serial),
                report["query"] if report["kind"] == "verdict" else None,
                texts[serial],
            )
            for serial, (cause, report) in enumerate(entries)
        ]
        return rows if self._sources is None else _in_chunks(rows)


def _in_chunks(rows: list[ResultRow]) -> list[ResultRow]:
    """But for the verdicts, which are yet to be merged."""
    reports = [(row.order, row.report) for row in rows if not row.verdict_of]
    chunks = [reports[start : start + CHUNK_REPORTS] for start in range(0, len(reports), CHUNK_REPORTS)]
    packed = [ResultRow(min(each)[0], chunk=compressed(pickle.dumps(each))) for each in chunks]
    return packed + [row for row in rows if row.verdict_of]


def reports_in(rows: Iterable[ResultRow]) -> Iterator[bytes]:
    """The rows are sorted, so when one comes, no report before its first is still to come."""
    waiting: list[tuple[Any, Any]] = []
    for row in rows:
        while waiting and waiting[0][0] < row.order:
            yield heappop(waiting)[1].encode()
        for entry in pickle.loads(decompressed(bytes(row.chunk))) if row.chunk else [(row.order, row.report)]:
            heappush(waiting, entry)
    yield from (report.encode() for _, report in sorted(waiting))


def _positions(times: Any, places: Any) -> list[int]:
    """These rise in a slot, and also compare between slots as the whole input's positions would."""
    halves = numpy.empty((len(times), 2), ">u8")
    halves[:, 0], halves[:, 1] = times - NO_TIME, places
    return list(map(int.from_bytes, halves.view("V16").ravel().tolist()))


def _sortable(cause: Cause, serial: int) -> bytes:
    """No number begins with a zero byte and the serial does, so a cause sorts before those that extend it."""
    numbers = [(number + 2 * FOREVER).to_bytes(_ORDER_BYTES) for number in cause]
    return b"".join(numbers) + serial.to_bytes(8)


def _merge_verdicts(tables: Iterator[Any]) -> Iterator[Any]:
    """Each shard has judged its own keys, and the gravest verdict is the query's."""
    verdicts: dict[str, list[ResultRow]] = {}
    for table in tables:
        for row in table.filter(table["verdict_of"].is_valid()).to_pylist():
            verdicts.setdefault(row["verdict_of"], []).append(ResultRow(**row))
        yield table.filter(table["verdict_of"].is_null())
    for rows in verdicts.values():
        verdict, doubt = joined([orjson.loads(row.report or "") for row in rows])
        order = min((row.order for row in rows if row.order), default=None)
        merged = [ResultRow(order, verdict["query"], report_texts([verdict])[0])]
        if doubt:
            outbox = Outbox("", timed=False)
            outbox.notice((), "no_key", doubt, None, None)
            [notice] = report_texts([each for _, each in outbox.take()])
            merged.insert(0, ResultRow(order and order[:-1], report=notice))
            merged += [ResultRow(status=pickle.dumps(EngineTotals({}, 3, [], {})))] * bool(order)
        yield arrow_batch(RESULTS, merged)

"""Structured Streaming: in each micro-batch a slot's engine is restored, fed and saved again.

The watermark is the latest event time less the lateness, as Spark's own is. It is carried by ticks and not
by `withWatermark`, which would drop late events, and would reach the shards one micro-batch later.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy
import pandas
from pyspark.sql import DataFrame

from spa.engine import Engine
from spa.engine.outbox import Report, digest
from spa.errors import StateError, UsageError
from spa.events import EventBatch, Micros
from spa.events.iso import iso
from spa.events.ranks import taken
from spa.language import Program
from spa.runtime.spark.compression import compressed, decompressed
from spa.runtime.spark.rows import NO_TIME, ShuffledRow, notices_of, report_texts
from spa.runtime.spark.sorting import BATCH_EVENTS, ChunkMerger, times_or_none
from spa.runtime.spark.work import NOTICES, Work, unhurried_collection
from spa.runtime.wall_clock import FUTURE_LIMIT

STATE = "shards int, has_times boolean, snapshot binary"
REPORTS_IN_A_FRAME = 2000


def refuse_endless_totals(program: Program) -> None:
    """A total is worked out in every micro-batch, and would emit or raise its alarm each time."""
    for query in program.queries:
        if query.verb == "count" and not (query.every or query.session) and (query.emit or query.until):
            raise UsageError(
                f"a stream has no end, so the count `{query.name}` needs `every` or `session` "
                f"to go with `{'emit' if query.emit else 'until'}`"
            )


def results(rows: DataFrame, work: Work) -> DataFrame:
    refuse_endless_totals(work.program)
    advance = partial(_advance_slot, work)
    return rows.groupBy("slot").applyInPandasWithState(
        lambda key, frames, state: advance(int(key[0]), frames, state),
        "report string",
        STATE,
        "append",
        "NoTimeout",
    )


@unhurried_collection
def _advance_slot(work: Work, slot: int, frames: Iterator[Any], state: Any) -> Iterator[Any]:
    shards, has_times, snapshot = state.getOption or (work.plan.shards, False, None)
    if shards != work.plan.shards:
        raise StateError(
            f"the checkpoint's keys lie in {shards} shards; give shards={shards}, or a new checkpoint"
        )
    engine = work.engine(slot, decompressed(bytes(snapshot)) if snapshot else None)
    rows = [
        ShuffledRow(*row)
        for frame in frames
        for row in zip(*(frame[name].tolist() for name in ShuffledRow._fields), strict=True)
    ]
    has_times = has_times or any(row.time != NO_TIME for row in rows)
    # Unlike the wall clock, this is the same when a micro-batch is run again.
    arrival = state.getCurrentProcessingTimeMs() * 1000
    if slot == NOTICES:
        found: Iterator[list[Report]] = _notices(engine, rows, arrival)
    else:
        found = _reports(engine, rows, arrival, engine.clock if has_times else arrival)
    texts = chain.from_iterable(map(report_texts, found))
    while some := list(islice(texts, REPORTS_IN_A_FRAME)):
        yield pandas.DataFrame({"report": some})
    state.update((shards, has_times, compressed(engine.snapshot())))


def _notices(engine: Engine, rows: list[ShuffledRow], arrival: Micros) -> Iterator[list[Report]]:
    yield engine.feed(notices_of([row.payload for row in sorted(rows) if row.payload]))
    if (latest := max(row.time for row in rows)) > arrival + FUTURE_LIMIT:
        message = f"events dated in the future, up to {iso(latest)}, are taken at their arrival time"
        yield engine.notice("future", message)
    elif NO_TIME != latest <= arrival:
        engine.advance(latest)


def _reports(
    engine: Engine, rows: list[ShuffledRow], arrival: Micros, undated: Micros | None
) -> Iterator[list[Report]]:
    """`undated` is the time for events that have none; without it they take the first that there is."""
    # These, of the ticks and of each chunk's first event, have the micro-batch's least and greatest.
    known = numpy.array([row.time for row in rows], numpy.int64)
    undated_moves = undated == arrival

    def dating(times: Any) -> tuple[Any, Any]:
        # The clock is not moved by an event dated after the wall clock, nor by one that alone lacks a time.
        moves = (times <= arrival) & ((times != NO_TIME) | undated_moves)
        times = numpy.where(times > arrival + FUTURE_LIMIT, arrival, times)
        if undated is not None:
            times = numpy.where(times == NO_TIME, undated, times)
        return times, numpy.where(moves, times, NO_TIME)

    if undated is None:
        undated = int(dating(known[known != NO_TIME])[0].min())
    times, moments = dating(known)
    latest = int(moments.max()) if (moments != NO_TIME).any() else engine.clock
    if latest is None:
        yield engine.advance(latest := arrival, is_idle=True)
    engine.begin(int(times.min()))
    totals = set(map(_content, engine.flush_counts()))
    with ExitStack() as stack:
        yield from map(engine.feed, _in_order(rows, ChunkMerger(stack, dating), arrival))
    yield engine.advance(latest)
    # A stream has no end, so a count without `every` is reported whenever it has grown.
    yield [each for each in engine.flush_counts() if _content(each) not in totals]


def _in_order(rows: list[ShuffledRow], merger: ChunkMerger, arrival: Micros) -> Iterator[EventBatch]:
    # From the arrival on, a later chunk may still have events that are dated back to it.
    added = (merger.add(row, may_release=row.time < arrival) for row in sorted(rows) if row.payload)
    for merged in chain(chain.from_iterable(added), merger.finish()):
        sources = [each.source for each in merger.origins]
        for events in merged.pieces(BATCH_EVENTS):
            names, lines = taken(sources, events.origins.tolist()), events.lines.tolist()
            batch = EventBatch(events.rows, events.times.tolist(), names, lines, types=events.types)
            if (events.moments == NO_TIME).any():
                batch.moments = times_or_none(events.moments)
            yield batch


def _content(count: Report) -> str:
    return digest([count["query"], count["key"], count["count"]])

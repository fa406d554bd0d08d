"""How a batch is split among the shards, and how its parts cross between processes.

What crosses is paid for on top of the work of one process, so everything here runs in C, a column at a time.
"""

import struct
from collections.abc import Iterable, Sequence
from itertools import compress, count, repeat
from typing import Any, NamedTuple

import orjson

from spa.events import Batch, Event, Micros
from spa.monitor.records import Record
from spa.scale.lanes import Plan
from spa.scale.routing import Router

Mask = bytes
"""For each item of a sequence 1 if it is meant, else 0."""
Times = Sequence[Micros | None]


class Parcel(NamedTuple):
    """One shard's events out of one batch."""

    mask: Mask
    """Which of the batch's events these are."""
    events: Any
    """A list, or packed."""
    times: Any
    lines: Sequence[int]
    """Of the whole batch."""
    lanes: dict[int, Mask | None]
    """Which of these events are for each lane. None means all."""

    def packed(self) -> "Parcel":
        return self._replace(events=_packed_events(self.events), times=packed_times(self.times))

    def unpacked(self) -> "Parcel":
        events = orjson.loads(self.events) if type(self.events) is bytes else self.events
        return self._replace(events=events, times=unpacked_times(self.times))

    def records(self, lane: int, first_position: int, source: str, line_shift: int) -> Iterable[Record]:
        if lane not in self.lanes:
            return ()
        positions = compress(count(first_position), self.mask)
        lines = compress(shifted(self.lines, line_shift), self.mask)
        records = zip(positions, self.events, self.times, repeat(source), lines)
        mask = self.lanes[lane]
        return records if mask is None else compress(records, mask)


class Sorter:
    """Splits batches into parcels."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._routers = [Router(lane, plan.shards) for lane in plan.lanes]
        self._is_shard = [bytes(byte == shard for byte in range(256)) for shard in range(plan.shards)]

    def parcels(self, batch: Batch) -> list[Parcel | None]:
        """One for each shard, or None where it gets nothing."""
        routes = [router.shards(batch.events, batch.times) for router in self._routers]
        return [self._parcel(batch, routes, shard) for shard in range(self._plan.shards)]

    def _parcel(self, batch: Batch, routes: list[bytes], shard: int) -> Parcel | None:
        masks = {
            lane: route.translate(self._is_shard[shard])
            for lane, route in enumerate(routes)
            if shard in route
        }
        if not masks:
            return None
        union = 0
        for mask in masks.values():
            union |= int.from_bytes(mask)
        own = union.to_bytes(len(batch.events))
        lanes = {lane: None if mask == own else bytes(compress(mask, own)) for lane, mask in masks.items()}
        return Parcel(
            own, list(compress(batch.events, own)), list(compress(batch.times, own)), batch.lines, lanes
        )


def shifted(lines: Sequence[int], shift: int) -> Iterable[int]:
    if type(lines) is range:
        return range(lines.start + shift, lines.stop + shift, lines.step)
    return map(shift.__add__, lines) if shift else lines


def _packed_events(events: list[Event]) -> bytes | list[Event]:
    try:
        return orjson.dumps(events)
    except TypeError:  # a huge integer, or half a character; pickle takes them
        return events


def packed_times(times: Times) -> bytes | Times:
    try:
        return struct.pack(f"{len(times)}q", *times)
    except struct.error:  # some are None
        return times


def unpacked_times(times: bytes | Times) -> Times:
    return memoryview(times).cast("q").tolist() if isinstance(times, bytes) else times

"""How a batch is split among the shards."""

from array import array
from collections.abc import Sequence
from itertools import compress, count
from typing import Any, NamedTuple

from spa.events import EventBatch
from spa.events.table_rows import TableRow
from spa.language import Program
from spa.native import compiled
from spa.runtime.sharding.packing import packed, unpacked
from spa.runtime.sharding.plan import Plan
from spa.runtime.sharding.routing import EVERYWHERE, Router

Mask = bytes
"""For each event of a batch 1 if it is meant, else 0."""
_native = compiled("spa.native.sharding")


class ShardBatch(NamedTuple):
    """One shard's events out of one batch."""

    rows: Any
    types: list[str]
    times: Any
    lines: range | list[int]
    """Of the whole batch if they are a range, and else of these events."""
    mask: Mask
    """Which events of the whole batch these are."""
    groups: dict[int, Mask]
    """The same for each group of queries."""

    def packed(self) -> "ShardBatch":
        return self._replace(rows=packed(self.rows), times=packed_times(self.times))

    def compact(self) -> "ShardBatch":
        """For one that waits in this process. Scanned lines are made anew sooner than fetched from memory."""
        return self if type(self.rows[0]) in (dict, TableRow) else self.packed()

    def unpacked(self) -> "ShardBatch":
        if type(self.rows) is list:
            return self
        times = unpacked_times(self.times)
        return self._replace(rows=unpacked(self.rows, times), times=times)

    def batch(
        self, group: int, source: str, line_shift: int, first: int = 0
    ) -> tuple[EventBatch, Sequence[int]]:
        """A group's events, and their places in the whole batch, counted from `first`."""
        if (mask := self.groups.get(group)) is None:
            return EventBatch.empty(), []
        if type(self.lines) is range:
            lines = places_in(self.mask, self.lines.start + line_shift)
        else:
            lines = shifted(self.lines, line_shift)
        batch = EventBatch(self.rows, self.times, [source] * len(lines), lines, types=self.types)
        if mask != self.mask:
            batch = batch.take(list(places_in(bytes(compress(mask, self.mask)), 0)))
        return batch, places_in(mask, first)


class BatchSplitter:
    def __init__(self, plan: Plan, program: Program) -> None:
        self._routers = [Router(group, plan.shards, program) for group in plan.groups]
        self._is_shard = [
            bytes(byte in (shard, EVERYWHERE) for byte in range(256)) for shard in range(plan.shards)
        ]

    def shard_batches(self, batch: EventBatch) -> list[ShardBatch | None]:
        """One for each shard, or None where it gets nothing."""
        routes = [router.shards(batch) for router in self._routers]
        shares = [
            {
                group: route.translate(table)
                for group, route in enumerate(routes)
                if shard in route or EVERYWHERE in route
            }
            for shard, table in enumerate(self._is_shard)
        ]
        return [self._shard_batch(batch, masks) if masks else None for masks in shares]

    def mask(self, batch: EventBatch, group: int, shard: int) -> Mask:
        return self._routers[group].shards(batch).translate(self._is_shard[shard])

    def _shard_batch(self, batch: EventBatch, masks: dict[int, Mask]) -> ShardBatch:
        union = 0
        for mask in masks.values():
            union |= int.from_bytes(mask)
        own = union.to_bytes(batch.size)
        rows, types, times = (selected(column, own) for column in (batch.rows, batch.types, batch.times))
        is_counted = type(batch.lines) is range and batch.lines.step == 1
        lines: Any = batch.lines if is_counted else list(compress(batch.lines, own))
        return ShardBatch(rows, types, times, lines, own, masks)


def selected(column: list[Any], mask: Mask) -> list[Any]:
    return _native.selected(column, mask) if _native else list(compress(column, mask))


def places_in(mask: Mask, first: int) -> Sequence[int]:
    """In an array, since few of them are ever needed as objects."""
    return _native.places_in(mask, first) if _native else array("q", compress(count(first), mask))


def packed_times(times: list[Any]) -> bytes | list[Any]:
    try:
        return _native.packed_numbers(times) if _native else array("q", times).tobytes()
    except TypeError:  # Some event has none.
        return times


def unpacked_times(times: bytes | list[Any]) -> list[Any]:
    return memoryview(times).cast("q").tolist() if isinstance(times, bytes) else times


def shifted(numbers: Sequence[int], shift: int) -> list[int]:
    return _native.shifted(numbers, shift) if _native else list(map(shift.__add__, numbers))

"""How a batch is split among the shards, and how its parts cross between processes.

What crosses is paid for on top of the work of one process, so everything here runs in C, a column at a time.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import orjson

from spa.events import Batch, Event
from spa.monitor.records import Records
from spa.scale.lanes import Plan
from spa.scale.masks import Mask, chosen, packed_times, unpacked_times
from spa.scale.routing import Router
from spa.skimmed import Skimmed, skim

_PLACES = list(range(8192))
"""Making a number costs more than choosing it."""


class Parcel(NamedTuple):
    """One shard's events out of one batch. Until it is packed, the batch's other events come along."""

    events: Any
    times: Any
    lines: Sequence[int]
    """Of the whole batch."""
    lanes: dict[int, Mask | None]
    """Which of `events` are for each lane. None means all."""
    mask: Mask | None = None
    """Which of the batch's events `events` are. None means all."""

    def packed(self) -> "Parcel":
        masks = [mask for mask in self.lanes.values() if mask is not None]
        union = 0
        for mask in masks:
            union |= int.from_bytes(mask)
        own = union.to_bytes(len(self.events))
        lanes = {
            lane: None if mask == own else bytes(chosen(mask, own))
            for lane, mask in zip(self.lanes, masks, strict=True)
        }
        times, _ = packed_times(chosen(self.times, own))
        return Parcel(_packed_events(self.events, own), times, self.lines, lanes, own)

    def unpacked(self) -> "Parcel":
        return self._replace(events=_unpacked_events(self.events), times=unpacked_times(self.times))

    def records(self, lane: int, first_position: int, source: str, line_shift: int) -> Records | tuple[()]:
        if lane not in self.lanes:
            return ()
        positions: Sequence[int] = range(first_position, first_position + len(self.lines))
        lines = shifted(self.lines, line_shift)
        if self.mask is not None:
            positions, lines = chosen(positions, self.mask), chosen(lines, self.mask)
        columns = positions, self.events, self.times, [source] * len(lines), lines
        mask = self.lanes[lane]
        return Records(columns, None, None if mask is None else _places(mask))


class Sorter:
    """Splits batches into parcels."""

    def __init__(self, plan: Plan) -> None:
        self._routers = [Router(lane, plan.shards) for lane in plan.lanes]
        self._is_shard = [bytes(byte == shard for byte in range(256)) for shard in range(plan.shards)]

    def parcels(self, batch: Batch) -> list[Parcel | None]:
        """One for each shard, or None where it gets nothing."""
        routes = [router.shards(batch.events, batch.times) for router in self._routers]
        shares: list[dict[int, Mask | None]] = [
            {lane: route.translate(table) for lane, route in enumerate(routes) if shard in route}
            for shard, table in enumerate(self._is_shard)
        ]
        return [Parcel(batch.events, batch.times, batch.lines, lanes) if lanes else None for lanes in shares]


def _places(mask: Mask) -> list[int]:
    return chosen(_PLACES if len(mask) <= len(_PLACES) else range(len(mask)), mask)


def shifted(lines: Sequence[int], shift: int) -> Sequence[int]:
    if type(lines) is range:
        return range(lines.start + shift, lines.stop + shift, lines.step)
    return list(map(shift.__add__, lines)) if shift else lines


def _packed_events(events: Sequence[Event], mask: Mask) -> bytes | list[Event]:
    """JSON Lines if they were skimmed, and else a JSON list."""
    if type(events) is Skimmed:
        return events.json_lines(_places(mask))
    own = chosen(events, mask)
    try:
        return orjson.dumps(own)
    except TypeError:  # a huge integer, or half a character; pickle takes them
        return own


def _unpacked_events(packed: bytes | list[Event]) -> Any:
    if isinstance(packed, list):
        return packed
    return orjson.loads(packed) if packed.startswith(b"[") else skim(packed.decode())

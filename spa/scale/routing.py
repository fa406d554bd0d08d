"""Sends each event to the shard of its key. Every process and every run must agree, so `hash` will not do."""

from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any
from zlib import crc32

from spa.automata.values import Map, Value
from spa.events import Event, Micros
from spa.language.terms import FALSE, TRUE
from spa.monitor.keys import key_reader
from spa.scale.lanes import Lane
from spa.skimmed import Skimmed, column, type_names

NOWHERE = 255
MOST_KEYS_REMEMBERED = 100_000


def shard_of(key: Value, shards: int) -> int:
    """Stored state is placed by this, so it must never change."""
    # CRC is linear, and its low bits alone would keep similar keys together.
    return (crc32(_spelled(key).encode(errors="replace")) * 0x9E3779B1 & 0xFFFFFFFF) * shards >> 32


def _spelled(value: Value) -> str:
    """The same for equal values. Unequal ones may share a spelling, which only puts them in one shard."""
    kind = value.__class__
    if kind is str:
        return value  # type: ignore[no-any-return]
    if kind is tuple:
        return ",".join(map(_spelled, value))
    if kind is Map:
        return ",".join(sorted(map(_spelled, value.values())))
    if value is TRUE or value is FALSE:  # to the dict below, true is 1
        return "1" if value is TRUE else "0"
    return repr(int(value) if kind is bool or (kind is float and value.is_integer()) else value)


class _Shards(dict[Any, int]):
    """The shards of the keys met lately."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __missing__(self, key: Any) -> int:
        if len(self) >= MOST_KEYS_REMEMBERED:
            self.clear()
        shard = self[key] = shard_of(key, self._count)
        return shard


class Router:
    def __init__(self, lane: Lane, shards: int) -> None:
        self._lane, self._count = lane, shards
        self._known = _Shards(shards)
        self._key_of = key_reader(lane.by)
        names = [part[0] for part in lane.by]
        self._plain_names = [] if "time" in names or "type" in names else names

    def shards(self, events: Sequence[Event], times: Sequence[Micros | None]) -> bytes:
        """For each event its shard, or NOWHERE. One without the key goes somewhere too, to be counted."""
        types = self._lane.types
        if type(events) is Skimmed and self._plain_names:
            found: bytes | None = events.rows.shards(self._plain_names, self._count, types, NOWHERE)
            if found is not None:
                return found
        if types is None or types >= type_names(events):
            return self._by_column(events) or bytes(map(self._shard_of, events, times))
        is_seen = map(types.__contains__, column(events, "type"))
        if shards := self._by_column(events):
            return bytes([shard if seen else NOWHERE for shard, seen in zip(shards, is_seen, strict=True)])
        rows = zip(events, times, is_seen, strict=True)
        return bytes([self._shard_of(event, time) if seen else NOWHERE for event, time, seen in rows])

    def _shard_of(self, event: Event, time: Micros | None) -> int:
        return self._known[self._key_of(event, time)]

    def _by_column(self, events: Sequence[Event]) -> bytes | None:
        """None if some key is missing, nested, a list or an object."""
        if self._lane.home is not None:
            return bytes([self._lane.home]) * len(events)
        if self._plain_names and len(events) > 1:
            with suppress(KeyError, TypeError):
                parts = [column(events, name) for name in self._plain_names]
                keys = parts[0] if len(parts) == 1 else zip(*parts, strict=True)
                return bytes(itemgetter(*keys)(self._known))
        return None

"""Sends each event to the shard of its key. Every process and every run must agree, so `hash` will not do."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any
from zlib import crc32

from spa.automata.values import Map, Value
from spa.events import Event, Micros
from spa.language.terms import FALSE, TRUE
from spa.monitor.keys import key_reader
from spa.scale.lanes import Lane

NOWHERE = 255
MOST_KEYS_REMEMBERED = 100_000
SAMPLE = 32
_type_of = itemgetter("type")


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
        self._lane = lane
        self._known = _Shards(shards)
        self._key_of = key_reader(lane.by)
        names = [part[0] for part in lane.by]
        self._plain_key = itemgetter(*names) if names and "time" not in names else None

    def shards(self, events: Sequence[Event], times: Sequence[Micros | None]) -> bytes:
        """For each event its shard, or NOWHERE. One without the key goes somewhere too, to be counted."""
        types = self._lane.types
        if types is None or types.issuperset(map(_type_of, events[:: len(events) // SAMPLE + 1])):
            return self._by_key(events, times)
        places = [place for place, kind in enumerate(map(_type_of, events)) if kind in types]
        found = self._by_key([events[place] for place in places], [times[place] for place in places])
        shards = bytearray([NOWHERE]) * len(events)
        for place, shard in zip(places, found, strict=True):
            shards[place] = shard
        return bytes(shards)

    def _by_key(self, events: Sequence[Event], times: Sequence[Micros | None]) -> bytes:
        if self._lane.home is not None:
            return bytes([self._lane.home]) * len(events)
        if self._plain_key and len(events) > 1:
            try:
                return bytes(itemgetter(*map(self._plain_key, events))(self._known))
            except (KeyError, TypeError):  # a key is missing, nested, a list or an object
                pass
        return bytes(map(self._known.__getitem__, map(self._key_of, events, times)))

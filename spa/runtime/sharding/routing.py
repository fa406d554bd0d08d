"""Sends each event to the shard of its key. Every process and every run must agree, so `hash` will not do."""

from typing import Any
from zlib import crc32

from spa.automata.values import Map, Value
from spa.engine.columns import Columns, KeyReader
from spa.engine.computed_fields import computed_fields
from spa.engine.tables.event_rows import TableCursor
from spa.engine.views import View, with_topics
from spa.events import EventBatch
from spa.language import Program
from spa.language.terms import FALSE, TRUE
from spa.native import compiled
from spa.runtime.sharding.plan import QueryGroup

NOWHERE, EVERYWHERE = 255, 254
MOST_KEYS_REMEMBERED = 100_000
_native = compiled("spa.native.sharding")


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
    def __init__(self, group: QueryGroup, shards: int, program: Program | None = None) -> None:
        """It needs the program if the group has a `view`."""
        self._group = group
        self._query = program.queries[min(group.queries)] if program and group.view else None
        # A function that raises here will do so again in the shard, which knows what to do about that.
        self._view = self._query and View(computed_fields(self._query), (), TableCursor(), lambda _: None)
        self._count = shards
        self._known = _Shards(shards)
        self._keys = KeyReader(group.by)
        is_plain = len(group.by) == 1 and not group.view and group.table_types == frozenset()
        self._field = group.by[0][0] if is_plain and group.by[0][0] not in ("type", "time") else None
        """Where an event has this field, that alone says where it goes."""

    def shards(self, batch: EventBatch) -> bytes:
        """For each event its shard, NOWHERE or EVERYWHERE. One without the key has a shard, to be counted."""
        batch = with_topics(batch, self._query.grammar) if self._query else batch
        types, only_shard = self._group.types, self._group.only_shard
        shards = bytearray([NOWHERE]) * batch.size
        if _native:
            rows = _native.route_lines(shards, batch.rows, batch.types, types, self._field, self._count)
        else:
            rows = [row for row, kind in enumerate(batch.types) if types is None or kind in types]
        columns = Columns(batch, (), None)
        keys = self._keys.keys(self._view.of(columns) if self._view else columns, rows)
        shard_of_key = self._known.__getitem__ if only_shard is None else lambda _: only_shard
        if _native and rows:
            _native.set_shards(shards, rows, keys, self._count, shard_of_key)
        else:
            for row, shard in zip(rows, map(shard_of_key, keys), strict=True):
                shards[row] = shard
        shared = self._group.table_types
        for row in rows if shared is None or shared else ():
            if shared is None or batch.types[row] in shared:
                shards[row] = EVERYWHERE
        return bytes(shards)

    def are_of(self, shard: int, columns: Columns, rows: list[int]) -> list[bool]:
        """For the shard itself, to tell its own events from those that it has only for its tables."""
        return [self._known[key] == shard for key in self._keys.keys(columns, rows)]

"""Some rows of an Arrow table, as the engine reads them: a field by its column, and an event by its index."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow
from pyarrow import types

from spa.automata.values import MISSING, lookup
from spa.events import Event, Micros
from spa.events.dotted import find_field
from spa.formats.arrow.values import (
    Array,
    cell_reader,
    cells_of,
    dicts_of,
    is_plain,
    joined,
    number_array,
    values_of,
)
from spa.formats.inner import inner_records, merge
from spa.formats.retyping import type_of


class Arrays:
    """Columns of equal length. A subclass may read them from a file only when they are asked for."""

    def __init__(self, schema: Any, size: int, columns: dict[int, Array]) -> None:
        self.schema, self.size, self._columns = schema, size, columns
        self.names: tuple[str, ...] = tuple(schema.names)
        self._cells: dict[int, Any] = {}
        self._cell_readers: list[tuple[str, Callable[[int], Any]]] = []

    @staticmethod
    def of(table: Any) -> "Arrays":
        return Arrays(table.schema, table.num_rows, dict(enumerate(table.columns)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Arrays, (self.schema, self.size, self._columns)

    def column(self, index: int) -> Array:
        return self._columns[index]

    def cells(self, index: int) -> Any:
        if index not in self._cells:
            self._cells[index] = cells_of(self.column(index))
        return self._cells[index]

    def all_columns(self) -> list[Array]:
        return [self._columns[index] for index in range(len(self.names))]

    def row(self, index: int) -> Event:
        if not self._cell_readers:
            self._cell_readers = list(zip(self.names, map(cell_reader, self.all_columns()), strict=True))
        return {name: value for name, read in self._cell_readers if (value := read(index)) is not None}


class SpecialFields(NamedTuple):
    type_fields: Sequence[str]
    default_type: str
    message_field: str


class EventMaker:
    """Makes single events of a table. It holds no Python values, since a kept event keeps it alive."""

    def __init__(self, arrays: Arrays, start: int, fields: SpecialFields) -> None:
        self.arrays, self.start = arrays, start
        self.fields = fields

    def __call__(self, index: int, time: Micros | None = None) -> Event:
        event = self.arrays.row(self.start + index)
        event["type"] = type_of(event, self.fields.type_fields, self.fields.default_type)
        for inner in inner_records([find_field(event, self.fields.message_field)]).values():
            merge(event, inner.fields)
        return event


class ArrowTable:
    """`size` rows, from the maker's start."""

    def __init__(self, maker: EventMaker, size: int) -> None:
        self.parser, self.size = maker, size
        self.names = maker.arrays.names
        self._columns: dict[str, list[Any]] = {}

    def array(self, number: int) -> Array:
        return joined(self.parser.arrays.column(number).slice(self.parser.start, self.size))

    def field_names(self) -> list[str]:
        structs = [each for each in self.parser.arrays.schema if types.is_struct(each.type)]
        return [*self.names, *(member.name for each in structs for member in each.flatten())]

    def has(self, name: str) -> bool:
        """Whether the field may be there."""
        return bool(_prefixes(self.names, name))

    def find(self, name: str) -> Array | None:
        """The one array that holds this field, if there is one."""
        found = self._holders(name)
        return found[0][0] if len(found) == 1 and not found[0][1] else None

    def cells(self, name: str) -> Sequence[Any]:
        return self._columns.get(name) or self._unmade(name) or self.column(name)

    def column(self, name: str) -> list[Any]:
        if name not in self._columns:
            cells = self._unmade(name)
            self._columns[name] = cells.listed() if cells else self._converted(name)
        return self._columns[name]

    def _unmade(self, name: str) -> Any:
        """The field's cells, if it is a whole column that has them."""
        match _prefixes(self.names, name):
            case [(number, "")] if cells := self.parser.arrays.cells(number):
                return cells.part(self.parser.start, self.size)
        return None

    def _converted(self, name: str) -> list[Any]:
        columns = [
            [_absent_as_none(lookup(value, rest)) for value in values_of(array)] if rest else values_of(array)
            for array, rest in self._holders(name)
        ]
        return first_present(columns) if columns else [None] * self.size

    def _holders(self, name: str) -> list[tuple[Array, str]]:
        """Each array in which the field may lie, with what is left of the name to look up in its values."""
        return [
            holder
            for number, rest in _prefixes(self.names, name)
            for holder in _descended(self.array(number), rest)
        ]

    def take(self, indices: list[int]) -> "ArrowTable":
        """A copy of some rows, which can be pickled."""
        maker, places = self.parser, number_array(indices)
        columns = [_taken(self.array(number), places) for number in range(len(self.names))]
        arrays = Arrays.of(pyarrow.RecordBatch.from_arrays(columns, list(self.names)))
        return ArrowTable(EventMaker(arrays, 0, maker.fields), len(indices))

    def dicts(self, numbers: Sequence[int] | None = None) -> list[Event]:
        """Every row, without its type settled. `numbers` picks some of the columns."""
        numbers = range(len(self.names)) if numbers is None else numbers
        names, columns = [self.names[n] for n in numbers], [values_of(self.array(n)) for n in numbers]
        return dicts_of(names, columns) if columns else [{} for _ in range(self.size)]


def _taken(array: Array, places: Array) -> Array:
    if types.is_string_view(array.type):
        array = array.cast(pyarrow.large_string())
    try:
        return array.take(places)
    except pyarrow.ArrowNotImplementedError:
        return pyarrow.concat_arrays([array.slice(place, 1) for place in places.to_pylist()])


def first_present(columns: list[list[Any]]) -> list[Any]:
    values = columns[0]
    for column in columns[1:]:
        values = [other if value is None else value for value, other in zip(values, column, strict=True)]
    return values


@lru_cache(1024)
def _prefixes(names: tuple[str, ...], name: str) -> list[tuple[int, str]]:
    """A dot may be a step down or a part of a name. In an event, the last column of a name counts."""
    found = [
        (number, name[len(own) + 1 :])
        for number, own in reversed(list(enumerate(names)))
        if name == own or name.startswith(f"{own}.")
    ]
    return sorted(found, key=lambda each: (bool(each[1]), -len(each[1])))


def _descended(array: Array, rest: str) -> list[tuple[Array, str]]:
    if not rest or not types.is_struct(array.type):
        return [] if rest and is_plain(array.type) else [(array, rest)]
    members = array.flatten()
    return [
        holder
        for number, further in _prefixes(tuple(each.name for each in array.type), rest)
        for holder in _descended(members[number], further)
    ]


def _absent_as_none(value: Any) -> Any:
    return None if value is MISSING else value

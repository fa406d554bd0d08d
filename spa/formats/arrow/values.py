"""Arrow's values as the JSON values that an event holds. A null, or a float that is no number, is None."""

from array import array as packed_array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import Any

import orjson
import pyarrow
from pyarrow import types

from spa.events.iso import iso
from spa.native import compiled

Array = Any
TICKS_IN_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
FEW_CATEGORIES = 1024
"""So many names are made at once, and shared by all their rows."""
_OFFSET_WIDTHS = {pyarrow.string().id: 4, pyarrow.large_string().id: 8}
_VIEW_WIDTH = 16
_buffers = compiled("spa.formats.arrow.cells")


def values_of(array: Array) -> list[Any]:
    cells = cells_of(array)
    return cells.listed() if cells else converter(array.type)(array)


def joined(column: Any) -> Array:
    return column.combine_chunks() if type(column) is pyarrow.ChunkedArray else column


def number_array(values: Sequence[int]) -> Array:
    """`pyarrow.array` would first import pandas, where that is installed."""
    return pyarrow.Array.from_buffers(pyarrow.int64(), len(values), [None, _buffer("q", values)])


def binary_array(values: Sequence[Any], is_text: bool) -> Array:
    """Of bytes or texts, and None."""
    items = [each.encode(errors="replace") if type(each) is str else each or b"" for each in values]
    valid = int("0" + "".join("0" if each is None else "1" for each in reversed(values)), 2)
    buffers = [
        pyarrow.py_buffer(valid.to_bytes(len(values) // 8 + 1, "little")),
        _buffer("i", accumulate(map(len, items), initial=0)),
        pyarrow.py_buffer(b"".join(items)),
    ]
    return pyarrow.Array.from_buffers(pyarrow.string() if is_text else pyarrow.binary(), len(values), buffers)


def _buffer(code: str, values: Iterable[int]) -> Any:
    return pyarrow.py_buffer(packed_array(code, values))


def converter(kind: Any) -> Callable[[Array], list[Any]]:
    return next((convert for fits, convert in _CONVERTERS if fits(kind)), _texts)


def cells_of(array: Array) -> Any:
    """Values that are made only when they are asked for. None but for the usual kinds, and if compiled."""
    kind = array.type
    if _buffers is None or type(array) is pyarrow.ChunkedArray:
        return None
    if types.is_signed_integer(kind):
        return _cells(array, kind.byte_width)
    if kind.id in _OFFSET_WIDTHS:
        return _cells(array, _OFFSET_WIDTHS[kind.id], data=array.buffers()[2] or b"")
    if types.is_string_view(kind):
        return _cells(array, _VIEW_WIDTH, data=array.buffers()[2:])
    if types.is_dictionary(kind) and types.is_signed_integer(kind.index_type):
        is_small = len(array.dictionary) <= min(len(array), FEW_CATEGORIES)
        names = (
            values_of(array.dictionary)
            if is_small and is_text(kind.value_type)
            else cells_of(array.dictionary)
        )
        return names and _cells(array, kind.index_type.byte_width, names=names)
    return None


def _cells(array: Array, width: int, data: Any = None, names: Sequence[Any] | None = None) -> Any:
    if _buffers is None or not len(array):
        return None
    valid, items, *_ = array.buffers()
    return _buffers.Cells(
        array.offset, len(array), width, valid if array.null_count else None, items, data, names
    )


def cell_reader(column: Array) -> Callable[[int], Any]:
    """Gives the value in one row."""
    kind = column.type
    if type(column) is pyarrow.ChunkedArray:
        readers, ends = list(map(cell_reader, column.chunks)), [0, *accumulate(map(len, column.chunks))]
        return lambda row: readers[(chunk := bisect_right(ends, row) - 1)](row - ends[chunk])
    if cells := cells_of(column):
        return cells.__getitem__  # type: ignore[no-any-return]
    if types.is_timestamp(kind):
        ticks_at, spelled = cell_reader(column.view(pyarrow.int64())), _timestamp_speller(kind)
        return lambda row: None if (ticks := ticks_at(row)) is None else spelled(ticks)
    if types.is_dictionary(kind):
        index_at, name_at = cell_reader(column.indices), cell_reader(column.dictionary)
        return lambda row: None if (index := index_at(row)) is None else name_at(index)
    convert = converter(kind)
    return lambda row: convert(column.slice(row, 1))[0]


def is_plain(kind: Any) -> bool:
    """Whether Arrow's own Python values will do."""
    tests = (types.is_integer, types.is_boolean, types.is_null, is_text)
    return any(test(kind) for test in tests)


def is_text(kind: Any) -> bool:
    return bool(types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind))


def micros_of(timestamps: Array) -> list[Any]:
    ticks, per_second = _ticks(timestamps), TICKS_IN_A_SECOND[timestamps.type.unit]
    if per_second == 10**6:
        return ticks
    if per_second == 10**9:
        return [each and each // 1000 for each in ticks]
    return [each and each * (10**6 // per_second) for each in ticks]


def _plain(array: Array) -> list[Any]:
    try:
        values: list[Any] = array.to_pylist()
    except UnicodeDecodeError:  # Spark, for one, writes whatever bytes it was given.
        return _binaries(array.cast(pyarrow.large_binary()))
    return values


def _ticks(array: Array) -> list[Any]:
    cells = _cells(array, 8)
    return cells.listed() if cells else _plain(array.view(pyarrow.int64()))


def _floats(array: Array) -> list[Any]:
    if array.type != pyarrow.float64():  # By way of its digits, a short 0.1 stays 0.1.
        array = array.cast(pyarrow.float32()).cast(pyarrow.string()).cast(pyarrow.float64())
    return [value if value == value else None for value in array.to_pylist()]


def _decimals(array: Array) -> list[Any]:
    def number(value: Decimal) -> int | float:
        return int(value) if value == value.to_integral_value() else float(value)

    return _each(number, array.to_pylist())


def _timestamps(array: Array) -> list[Any]:
    return _each(_timestamp_speller(array.type), _ticks(array))


def _timestamp_speller(kind: Any) -> Callable[[int], str]:
    """In UTC, or without a zone if the column has none. With all six digits, they sort as texts too."""
    nanos_in_a_tick, zone = 10**9 // TICKS_IN_A_SECOND[kind.unit], "Z" if kind.tz else ""

    def spelled(ticks: int) -> str:
        micros, nanos = divmod(ticks * nanos_in_a_tick, 1000)
        return f"{iso(micros)[:19]}.{micros % 10**6:06}{f'{nanos:03}' if nanos else ''}{zone}"

    return spelled


def _durations(array: Array) -> list[Any]:
    """In seconds, as the rules have them."""
    per_second = TICKS_IN_A_SECOND[array.type.unit]
    return _each(lambda n: n / per_second if n % per_second else n // per_second, _ticks(array))


def _intervals(array: Array) -> list[Any]:
    """DuckDB's durations, in seconds. A month is 30 days, as it is there."""

    def seconds(interval: Any) -> int | float:
        whole, nanos = divmod(interval.nanoseconds, 10**9)
        total: int = (interval.months * 30 + interval.days) * 86400 + whole
        return (total * 10**9 + nanos) / 10**9 if nanos else total

    return _each(seconds, array.to_pylist())


def _calendar_texts(array: Array) -> list[Any]:
    return _plain(array.cast(pyarrow.string()))


def _binaries(array: Array) -> list[Any]:
    def spelled(data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError:  # Hexadecimal keeps different ids different.
            return data.hex()

    return _each(spelled, array.to_pylist())


def _categories(array: Array) -> list[Any]:
    is_sparse = len(array.dictionary) > 20 * len(array)
    name_at = cell_reader(array.dictionary) if is_sparse else values_of(array.dictionary).__getitem__
    return _each(name_at, _plain(array.indices))


def _structs(array: Array) -> list[Any]:
    names = [each.name for each in array.type]
    columns = list(map(values_of, array.flatten()))
    rows = dicts_of(names, columns) if names else [{} for _ in range(len(array))]
    return _with_nulls(rows, array)


def dicts_of(names: list[str], columns: list[list[Any]]) -> list[dict[str, Any]]:
    return [
        {name: value for name, value in zip(names, row, strict=True) if value is not None}
        for row in zip(*columns, strict=True)
    ]


def _lists(array: Array) -> list[Any]:
    from pyarrow.compute import list_value_length

    items = values_of(array.flatten())
    ends = accumulate((size or 0 for size in list_value_length(array).to_pylist()), initial=0)
    return _with_nulls([items[start:end] for start, end in pairwise(ends)], array)


def _maps(array: Array) -> list[Any]:
    ends = array.offsets.to_pylist()
    first, size = ends[0], ends[-1] - ends[0]
    keys, items = (values_of(part.slice(first, size)) for part in (array.keys, array.items))
    rows = [
        {str(keys[at]): items[at] for at in range(start - first, end - first) if items[at] is not None}
        for start, end in pairwise(ends)
    ]
    return _with_nulls(rows, array)


def _extensions(array: Array) -> list[Any]:
    def document(text: str) -> Any:
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(text)
        return text

    match array.type.extension_name:
        case "arrow.uuid":
            return _texts(array)
        case "arrow.bool8":
            return _each(bool, _plain(array.storage))
        case "pandas.period":  # It is stored as a count of periods, which only pandas can spell.
            periods = array.type.to_pandas_dtype().__from_arrow__(array)
            return _with_nulls(list(map(str, periods)), array)
        case "arrow.json":
            return _each(document, _plain(array.storage))
    return values_of(array.storage)


def _runs(array: Array) -> list[Any]:
    from pyarrow.compute import run_end_decode

    return values_of(run_end_decode(array))


def _texts(array: Array) -> list[Any]:
    return [value if isinstance(value, int | float | None) else str(value) for value in array.to_pylist()]


def _each(convert: Callable[[Any], Any], values: list[Any]) -> list[Any]:
    return [None if value is None else convert(value) for value in values]


def _with_nulls(values: list[Any], array: Array) -> list[Any]:
    if not array.null_count:
        return values
    return [value if valid else None for value, valid in zip(values, _plain(array.is_valid()), strict=True)]


def _any_of(*names: str) -> Callable[[Any], bool]:
    tests = [getattr(types, f"is_{name}") for name in names]
    return lambda kind: any(test(kind) for test in tests)


_CONVERTERS: list[tuple[Callable[[Any], bool], Callable[[Array], list[Any]]]] = [
    (is_plain, _plain),
    (types.is_timestamp, _timestamps),
    (types.is_floating, _floats),
    (types.is_dictionary, _categories),
    (types.is_struct, _structs),
    (types.is_map, _maps),
    (_any_of("list", "large_list", "fixed_size_list", "list_view", "large_list_view"), _lists),
    (types.is_decimal, _decimals),
    (types.is_duration, _durations),
    (types.is_interval, _intervals),
    (_any_of("date", "time"), _calendar_texts),
    (_any_of("binary", "large_binary", "fixed_size_binary", "binary_view"), _binaries),
    (types.is_run_end_encoded, _runs),
    (lambda kind: isinstance(kind, pyarrow.BaseExtensionType), _extensions),
]

"""Events that are in Python already, as batches: a table by its columns, and an iterable one by one."""

import os
import sys
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from spa.api.objects import as_event, is_event, typed_event
from spa.errors import InputError, UsageError
from spa.events import EventBatch, Interest
from spa.formats import Normaliser
from spa.formats.arrow import require_pyarrow

SOURCE = "<python>"
BATCH_EVENTS = 4096
PANDAS_INDEX = "__index_level_"
CURES = {
    "__aiter__": "`spa.analyze` takes it",
    "collect": "give its `collect()`",
    "to_batches": "give its `to_batches()`",
    "to_arrow_table": "give its `to_arrow_table()`",
}
"""For what is nearly a source, by a method that it has."""


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def is_table(source: Any) -> bool:
    return hasattr(type(source), "__arrow_c_stream__")


class ObjectReader:
    """Reads one stream. An event's line is its place in the stream, counted from 1."""

    def __init__(self, normaliser: Normaliser, interest: Interest | None, line: int = 1) -> None:
        self.normaliser, self.line = normaliser, line
        self._interest = interest

    def batch(self, events: list[Any]) -> EventBatch:
        first, self.line = self.line, self.line + len(events)
        return self.normaliser.batch(events, first)

    def batches(self, source: Any, copies: bool = False) -> Iterator[EventBatch]:
        """With `copies`, the caller may change a table afterwards. Raises UsageError for no events."""
        return self._of_table(source, copies) if is_table(source) else self._of_iterable(source, copies)

    def _of_iterable(self, source: Any, copies: bool = False) -> Iterator[EventBatch]:
        _refuse_unless_iterable(source)
        # Copied one by one, since a generator may yield the same dict again and again.
        items = map(as_event, source)
        first = list(islice(items, 1))
        if first and is_table(first[0]):
            for item in chain(first, items):
                yield from self.batches_of_item(item, copies)
            return
        events, is_first = chain(first, items), True
        while batch := list(islice(events, BATCH_EVENTS)):
            if is_first and dict not in map(type, batch):
                hint = '; a line of text is {"type": "line", "message": ...}' * isinstance(batch[0], str)
                hint += "; give paths to `spa.find` in a list" * isinstance(batch[0], os.PathLike)
                raise UsageError(
                    f"this {type(source).__name__} holds {type(batch[0]).__name__}, and an event is a dict, "
                    f"a dataclass, a pydantic model or a log record{hint}"
                )
            yield self.batch(batch)
            is_first = False

    def batches_of_item(self, item: Any, copies: bool) -> Iterable[EventBatch]:
        """It is an event, or a table of them."""
        return self._of_table(item, copies) if is_table(item) else [self.batch([as_event(item)])]

    def _of_table(self, source: Any, copies: bool) -> Iterator[EventBatch]:
        require_pyarrow("reading a DataFrame")
        import pyarrow

        from spa.formats.arrow.reader import ArrowReader

        try:
            if _is_frame_of("polars", source) and any(kind.is_object() for kind in source.dtypes):
                raise TypeError("Arrow would be given the objects' addresses")
            stream = pyarrow.RecordBatchReader.from_stream(source)
        except (pyarrow.ArrowException, OverflowError, ValueError, TypeError) as error:
            if _is_frame_of("pandas", source):
                rows = _pandas_rows(source)
            elif _is_frame_of("polars", source):
                rows = source.iter_rows(named=True)
            else:
                raise UsageError(f"this {type(source).__name__} is no table of events: {error}") from None
            yield from self._of_iterable(map(typed_event, rows))
            return
        # pandas adds the index as a column, which is data only if it has a name or holds times.
        kept = [
            number
            for number, each in enumerate(stream.schema)
            if not each.name.startswith(PANDAS_INDEX) or pyarrow.types.is_timestamp(each.type)
        ]
        reader = ArrowReader(self.normaliser, self._interest, self.line)
        try:
            for arrays in stream:
                arrays = arrays.copy_to(pyarrow.default_cpu_memory_manager()) if copies else arrays
                for batch in reader.batches(arrays.select(kept)):
                    self.line = reader.line
                    yield batch
        except pyarrow.ArrowException as error:
            raise InputError(f"{SOURCE}:{self.line}: the table cannot be read: {error}") from None


def _refuse_unless_iterable(source: Any) -> None:
    name = type(source).__name__
    if is_event(source):
        raise UsageError(f"many events are needed, not one {name}; give a single one to feed, or in a list")
    if isinstance(source, str | bytes | os.PathLike):
        raise UsageError(f"events are needed, not {name}; give a single one to feed, or a path to `spa.find`")
    if (not isinstance(source, Iterable) and not hasattr(source, "__getitem__")) or name == "LazyFrame":
        cure = next((f"; {text}" for method, text in CURES.items() if hasattr(source, method)), "")
        raise UsageError(f"events are needed, in an iterable or a DataFrame, not {name}{cure}")


def _is_frame_of(library: str, source: Any) -> bool:
    return library in sys.modules and isinstance(source, sys.modules[library].DataFrame)


def _pandas_rows(frame: Any) -> Iterator[dict[str, Any]]:
    """For a frame that Arrow cannot hold, as when a column has both numbers and text."""
    if frame.index.dtype.kind == "M" and not frame.index.name and "time" not in frame:
        frame = frame.rename_axis("time")
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = list(map(str, frame.columns))
    rows, presence = (each.itertuples(index=False, name=None) for each in (frame, frame.notna()))
    for row, present in zip(rows, presence, strict=True):
        yield {name: value for name, value, is_there in zip(names, row, present, strict=True) if is_there}

"""Events that lie in the columns of a table, such as a DataFrame. A row becomes a dict only when asked."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Protocol

from spa.events.model import Event, Micros


class ColumnSource(Protocol):
    @property
    def parser(self) -> Callable[[Any, Micros | None], Event]:
        """Makes the event of a row from its index. An event that is kept holds only these two."""

    def field_names(self) -> list[str]:
        """Of its columns, and with a dot those of their members. No value is read for this."""

    def cells(self, name: str) -> Sequence[Any]:
        """A field's values by row, with None where it is absent. The name may have dots."""


class TableRow:
    __slots__ = ("index", "parser", "table")
    table: ColumnSource
    parser: Callable[[Any, Micros | None], Event]
    """The table's."""
    index: int

    def parsed(self) -> Event:
        return self.parser(self.index, None)


def rows_of(table: ColumnSource, count: int) -> list[TableRow]:
    rows, parser = [], table.parser
    for index in _indices(count):
        row = TableRow.__new__(TableRow)
        row.table, row.parser, row.index = table, parser, index
        rows.append(row)
    return rows


@lru_cache(1)
def _indices(count: int) -> list[int]:
    """Tables of one size share these, so an event that is kept costs no number of its own."""
    return list(range(count))

"""Reports as a list that is also a table: a DataFrame in one call, and HTML in a notebook."""

from collections.abc import Iterable
from datetime import datetime
from html import escape
from importlib import import_module
from json import dumps
from typing import Any, get_args

from spa.api.sources import SOURCE
from spa.errors import UsageError
from spa.formats.arrow import require_pyarrow
from spa.reports import Place, Report, Window
from spa.wording import counted

MOST_SHOWN = 20
WIDEST_CELL = 80
SPREAD = ("key", "bindings", "values", "labels")
"""These fields hold others, which each get a column."""
FIRST_COLUMNS = ("kind", "query")
MATCH_COLUMNS = ("time", "start", "end", "rows", "message", "id")
BULKY = ("events", "event", "evidence")
RESERVED = {"rows", "sources", "lines"}.union(*(kind.model_fields for kind in get_args(Report)))
"""A key or a variable of such a name keeps its prefix, as in `key.id`."""


class Reports(list[Report]):
    """A list of reports. `find` also sets the three attributes."""

    def __init__(self, reports: Iterable[Report] = ()) -> None:
        super().__init__(reports)
        self.summary: dict[str, int] = {}
        """The counts of a command's summary."""
        self.remarks: list[str] = []
        """Its sentences, such as the types that were awaited and never seen."""
        self.exit_code = 0

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Reports(found) if isinstance(index, slice) else found

    def to_pandas(self) -> Any:
        """One row for each report."""
        pandas, columns = _library("pandas"), self._columns()
        whole = [name for name, values in columns.items() if set(map(type, values)) == {int, type(None)}]
        frame = pandas.DataFrame(columns, dtype=None if self else object)
        return frame.assign(**{name: pandas.array(columns[name]) for name in whole})

    def to_polars(self) -> Any:
        return _library("polars").DataFrame(self._columns(), strict=False)

    def to_arrow(self) -> Any:
        require_pyarrow("`to_arrow`")
        return _library("pyarrow").table(self._columns())

    def _columns(self) -> dict[str, list[Any]]:
        rows = list(map(_row, self))
        names = dict.fromkeys(name for row in rows for name in row) or dict.fromkeys(
            FIRST_COLUMNS + MATCH_COLUMNS
        )
        ordered = sorted(names, key=lambda name: (name not in FIRST_COLUMNS, name == "id"))
        return {name: _of_one_type([row.get(name) for row in rows]) for name in ordered}

    def _repr_html_(self) -> str:
        shown = self[:MOST_SHOWN]._columns()
        shown = {
            name: cells for name, cells in shown.items() if name != "id" and cells.count(None) < len(cells)
        }
        head = "".join(f"<th>{escape(name)}</th>" for name in shown)
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(_cell(value))}</td>" for value in row) + "</tr>"
            for row in zip(*shown.values(), strict=True)
        )
        count = counted(len(self), "report")
        notes = [f"The first {MOST_SHOWN} of {count}" if len(self) > MOST_SHOWN else count, *self.remarks]
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>" if self else ""
        # These classes keep a notebook from reading `$` in an event as mathematics.
        text = table + "".join(f"<p>{escape(note)}</p>" for note in notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}</div>'


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise UsageError(f"this needs {name}; run: pip install {name}") from None


def _row(report: Report) -> dict[str, Any]:
    own = {name: getattr(report, name) for name in type(report).model_fields if name not in BULKY}
    row = {name: own.pop(name) for name in FIRST_COLUMNS if name in own}
    for group in SPREAD:
        for name, value in (own.pop(group, None) or {}).items():
            row[f"{group}.{name}" if name in RESERVED or name in row else name] = value
    for name, value in own.items():
        if isinstance(value, Window):
            row |= {"start": value.start, "end": value.end}
        elif name in ("start", "end"):
            row[name] = value.time
        elif value is not None and name != "at":
            row[name] = value
    at: Place | None = own.get("at")
    places = getattr(report, "places", None) or ([(at.source, at.line)] if at else [])
    if places and places[0][0] == SOURCE:
        row["rows"] = [line - 1 for _, line in places]
    elif places:
        row["sources"], row["lines"] = map(list, zip(*places, strict=True))
    return row


def _of_one_type(values: list[Any]) -> list[Any]:
    """A DataFrame's column has one type. Mixed values become text, which is JSON for all but text."""
    return (
        values
        if _are_alike(values)
        else [each if isinstance(each, str | None) else _json(each) for each in values]
    )


def _are_alike(values: list[Any]) -> bool:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {list}:
        return _are_alike([item for each in values for item in each or ()])
    if kinds <= {int, float}:
        return all(abs(each) < (2**63 if kinds == {int} else 2**53) for each in values if type(each) is int)
    return kinds in ({str}, {bool}, {datetime})


def _json(value: Any) -> str:
    return dumps(value, ensure_ascii=False, default=str)


def _cell(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    text = value if isinstance(value, str) else "" if value is None else _json(value)
    return text if len(text) <= WIDEST_CELL else text[: WIDEST_CELL - 1] + "…"

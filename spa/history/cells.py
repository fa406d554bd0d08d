"""A table has only text, so a history's nulls and lists have to be read out of its cells."""

import json
from typing import Any

from spa.events import Event
from spa.formats.edn_values import edn_values

_NULLS = frozenset({"", "null", "nil", "NULL", "None"})
_TYPED_SUFFIXES = (".json", ".jsonl", ".ndjson", ".edn")


def with_cells_read(event: Event, source: str) -> Event:
    """The event, or a copy of it if it is a table's row and its `value` or `input` is not plain text."""
    names = [name for name in ("value", "input") if _is_special(event.get(name))]
    if not names or source.endswith(_TYPED_SUFFIXES) or any(type(each) is not str for each in event.values()):
        return event
    return event | {name: _read(event[name].strip()) for name in names}


def _is_special(cell: Any) -> bool:
    return type(cell) is str and (cell.strip() in _NULLS or cell.lstrip().startswith(("[", "{", "#{")))


def _read(cell: str) -> Any:
    if cell in _NULLS:
        return None
    try:
        try:
            value, spelled = json.loads(cell), json.loads(cell, parse_int=str, parse_float=str)
        except ValueError:
            [value] = [spelled] = edn_values(cell.replace("'", '"').replace("None", "nil"))
    except (ValueError, RecursionError):
        return cell
    if type(value) is not list:
        return value
    # The 2 of a `cas` of `[1, 2]` must equal a later cell `2`, which is text.
    return [
        str(text).lower() if type(item) is bool else str(text) if type(item) in (int, float) else item
        for item, text in zip(value, spelled, strict=True)
    ]

"""Python's objects as events: mappings, dataclasses, pydantic models, named tuples and log records."""

import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import timedelta
from enum import Enum
from logging import Formatter, LogRecord
from typing import Any

from pydantic import BaseModel

from spa.events import SECOND, Event
from spa.events.times import LONG_AGO
from spa.formats.options import MAX_DEPTH, TYPE_FIELDS
from spa.wording import snake_case

_JSON_SCALARS = frozenset({str, int, float, bool, type(None)})
_OF_EVERY_RECORD = {*vars(LogRecord("", 0, "", 0, "", (), None)), "message", "asctime"}


def is_event(item: Any) -> bool:
    return isinstance(item, Mapping | LogRecord) or _fields_of(item) is not None


def as_event(item: Any) -> Any:
    """A new dict, since the caller may go on to change its own. What is no event is given back as it is."""
    if type(item) is dict or isinstance(item, Mapping):
        for name, value in item.items():
            if type(value) not in _JSON_SCALARS or value != value or type(name) is not str:
                return {_field_name(name): _plain(value) for name, value in item.items()}
        return dict(item)
    if isinstance(item, LogRecord):
        return _of_record(item)
    if (named := _fields_of(item)) is None:
        return item
    event = typed_event(named)
    if not any(event.get(name) for name in TYPE_FIELDS) and not isinstance(item, tuple):
        event["event_type"] = snake_case(type(item).__name__)
    return event


def typed_event(fields: Mapping[Any, Any]) -> Event:
    event: Event = _plain({_field_name(name): value for name, value in fields.items()}, is_typed=True)
    return event


def _field_name(name: Any) -> str:
    return str.__str__(name) if isinstance(name, str) else str(name)


def _fields_of(item: Any) -> dict[str, Any] | None:
    if isinstance(item, BaseModel):
        return item.model_dump()
    if is_dataclass(item) and not isinstance(item, type):
        return {each.name: getattr(item, each.name) for each in fields(item)}
    if isinstance(item, tuple) and hasattr(item, "_fields"):
        return dict(zip(item._fields, item, strict=True))
    return None


def _plain(value: Any, is_typed: bool = False, depth: int = 0) -> Any:
    """Inside a typed object None is an absent field, and enums and durations stand for their values."""
    kind = type(value)
    if kind in _JSON_SCALARS:
        return value if value == value else None  # NaN is null, as it is in JSON.
    if depth > MAX_DEPTH:
        return value
    if kind is dict:
        return {
            name: plain
            for name, each in value.items()
            if (plain := _plain(each, is_typed, depth + 1)) is not None or not is_typed
        }
    if kind is list or kind is tuple or kind is set or kind is frozenset:
        return kind([_plain(each, is_typed, depth + 1) for each in value])
    if is_typed and isinstance(value, Enum):
        return _plain(value.value, True, depth + 1)
    if is_typed and isinstance(value, timedelta):
        return value.total_seconds()
    if kind.__module__.partition(".")[0] in ("numpy", "pandas"):
        return _of_numpy(value)
    if is_typed and (named := _fields_of(value)) is not None:
        return _plain(named, True, depth + 1)
    return value


def _of_numpy(value: Any) -> Any:
    numpy, pandas = sys.modules["numpy"], sys.modules.get("pandas")
    if pandas and (value is pandas.NA or value is pandas.NaT):
        return None
    if isinstance(value, numpy.datetime64):
        return None if numpy.isnat(value) else str(value)
    if isinstance(value, numpy.timedelta64):
        return None if numpy.isnat(value) else float(value / numpy.timedelta64(1, "s"))
    if isinstance(value, numpy.floating):  # By way of its digits, a short 0.1 stays 0.1.
        return _plain(float(str(value)))
    if isinstance(value, numpy.ndarray) and value.ndim:
        return list(map(_plain, value))
    return value.item() if isinstance(value, numpy.generic | numpy.ndarray) else value


def _of_record(record: LogRecord) -> Event:
    """A line, which line rules may type, unless the record names its own type."""
    own = {name: value for name, value in vars(record).items() if name not in _OF_EVERY_RECORD}
    if isinstance(record.msg, Mapping):
        own |= record.msg
    event = {
        "time": record.created,
        "level": record.levelname,
        "logger": record.name,
        "message": record.getMessage(),
        "function": record.funcName,
        "thread": record.threadName,
        "pid": record.process,
    }
    if record.exc_info and record.exc_info[0]:
        event["exception"] = record.exc_info[0].__name__
        event["traceback"] = Formatter().formatException(record.exc_info)
    given = typed_event(own)
    if type(given.get("time")) in (int, float) and given["time"] * SECOND < LONG_AGO:
        given["own_time"] = given.pop("time")  # It is how long something took, and no date.
    event |= given
    if not any(event.get(name) for name in TYPE_FIELDS):
        event["type"] = "line"
    return event

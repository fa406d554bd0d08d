"""The options that the Python API takes, and their checking."""

from collections.abc import Callable, Mapping, Sequence
from datetime import time, timedelta, tzinfo
from numbers import Integral
from typing import Any, Literal, TypedDict

from spa.errors import UsageError
from spa.language.source import suggestion
from spa.wording import duration

Duration = timedelta | float | str
Functions = Mapping[str, Callable[..., Any]]


class MonitorOptions(TypedDict, total=False):
    """As the command line's options of the same names."""

    lateness: Duration
    expire: bool
    max_keys: int
    max_attempts: int
    type_field: str
    time_field: str
    time_format: str
    timezone: str | tzinfo
    year: int
    strict: bool


class FindOptions(MonitorOptions, total=False):
    format: str
    encoding: str
    split: Literal["words", "chars"]
    explode: str
    message_field: str
    columns: Sequence[str]
    decoder: str
    sort: bool
    each: bool
    timeout: Duration


class InputOptions(FindOptions, total=False):
    follow: bool
    time: Literal["arrival"]


def checked(options: Mapping[str, Any], kind: type[MonitorOptions]) -> dict[str, Any]:
    """The options, with durations in microseconds."""
    result = {}
    for name, value in options.items():
        if name not in kind.__annotations__:
            raise UsageError(f"there is no option `{name}`{suggestion(name, kind.__annotations__)}")
        if value is None:
            continue
        if name in ("lateness", "timeout"):
            value = duration(value.total_seconds() if isinstance(value, timedelta) else value)
        elif name == "timezone":
            value = _zone_name(value)
        elif (
            (wanted := kind.__annotations__[name]) is int
            and type(value) is not bool
            and isinstance(value, Integral)
        ):
            if (value := int(value)) < 1:
                raise UsageError(f"`{name}` must be at least 1, not {value}")
        elif wanted in (int, str, bool) and type(value) is not wanted:
            raise UsageError(f"`{name}` must be {wanted.__name__}, not {value!r}")
        result[name] = value
    return result


def _zone_name(zone: Any) -> str:
    """A `ZoneInfo` and a zone of pytz have a name, and a `timezone` a fixed offset."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", zone)
    if isinstance(name, tzinfo) and name.utcoffset(None) is not None:
        name = time(tzinfo=name).isoformat().removeprefix("00:00:00")
    if not isinstance(name, str):
        raise UsageError(f'`timezone` must be a name such as "Europe/Oslo", or a ZoneInfo, not {zone!r}')
    return name


def checked_functions(functions: Functions | None) -> Functions | None:
    if functions is None or (isinstance(functions, Mapping) and all(map(callable, functions.values()))):
        return functions
    raise UsageError('`functions` maps names to functions, as in {"parity": parity}')

"""Interval records: whole operations with a `start` and an `end`, which are compared to the last digit."""

import re
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

from spa.deferred import regex
from spa.events import Event
from spa.history.operations import OK, Operation

if TYPE_CHECKING:
    from decimal import Decimal

Instant: TypeAlias = "int | Decimal"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FRACTION = regex(r"(?:(?<=:\d\d)|(?<=T\d{6}))[.,](\d+)", re.ASCII)
_LARGEST_EXPONENT = 300


@cache
def _decimal() -> "type[Decimal]":
    from decimal import Decimal

    return Decimal


def interval_of(event: Event) -> "tuple[Instant | None, Instant | None]":
    return _instant(event["start"]), _instant(event["end"])


def _instant(value: Any) -> "Instant | None":
    if type(value) is int:
        return value
    if type(value) is not str and type(value) is not float:
        return None
    try:
        number = _decimal()(str(value))
    except ArithmeticError:
        return _seconds(str(value).strip())
    return number if number.is_finite() and abs(number.adjusted()) <= _LARGEST_EXPONENT else None


def _seconds(text: str) -> "Instant | None":
    """Of an ISO 8601 time. `datetime` would drop all after the microseconds."""
    fraction = _FRACTION.search(text)
    try:
        moment = datetime.fromisoformat(_FRACTION.sub("", text, 1))
    except ValueError:
        return None
    whole = ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // timedelta(seconds=1)
    return whole + _decimal()(f"0.{fraction[1]}") if fraction else whole


def in_real_time(intervals: list[Operation]) -> list[Operation]:
    """Numbers their starts and ends. Gives each at its start, and again at its end if that is an `ok`.

    At one instant, the starts come first.
    """
    moments: list[tuple[Instant, bool, int]] = []
    for index, operation in enumerate(intervals):
        start, end = interval_of(operation.invocation[1])
        moments += [(at, is_end, index) for is_end, at in ((False, start), (True, end)) if at is not None]
    entries = []
    for number, (_, is_end, index) in enumerate(sorted(moments)):
        operation = intervals[index]
        if is_end:
            operation.ended = number
        else:
            operation.begun = number
        if not is_end or operation.outcome == OK:
            entries.append(operation)
    return entries


def rounded_together(intervals: list[Operation]) -> Operation | None:
    """One that starts just as another ends, in floats too coarse to tell nanoseconds apart."""

    def coarse(name: str) -> list[tuple[float, Operation]]:
        times = ((each.invocation[1][name], each) for each in intervals)
        return [(time, each) for time, each in times if type(time) is float and abs(time) >= 1 << 23]

    ends = dict(coarse("end"))
    return next((each for time, each in coarse("start") if ends.get(time, each) is not each), None)

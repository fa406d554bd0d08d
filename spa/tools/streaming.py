"""Joins traces into one stream of events."""

from collections.abc import Iterable, Iterator

from spa.automata.values import lookup
from spa.events import SECOND, Event
from spa.tools.walking import ORIGIN, Trace, Walker, dated
from spa.tools.witnesses import with_field

MINUTE = 60 * SECOND


def one_stream(traces: Iterable[Trace], walker: Walker) -> Iterator[list[Event]]:
    """Each trace begins on a new minute, and its events have its number as `trace`.

    Under `by` it gets a key of its own. A trace keeps whichever of these the pattern has a say in.
    """
    start = ORIGIN
    for number, trace in enumerate(traces, 1):
        if not trace:
            continue
        verdict = _verdict(trace, walker)
        for changed in (_numbered, _rekeyed, _moved):
            trial = changed(trace, walker, start if changed is _moved else number)
            if (changed is _moved and not walker.is_timed) or _verdict(trial, walker) == verdict:
                trace = trial
        yield dated(trace)
        end = walker.after(trace)
        last = max(trace[-1][1] or 0, (end and end.crowd.deadline) or 0, start)
        start = (last // MINUTE + 1) * MINUTE


def _verdict(trace: Trace, walker: Walker) -> tuple[bool, bool] | None:
    end = walker.after(trace)
    return end and (walker.accepts(end), walker.accepts(end, expire=True))


def _numbered(trace: Trace, _: Walker, number: int) -> Trace:
    return tuple(({**event, "trace": event.get("trace", number)}, time) for event, time in trace)


def _rekeyed(trace: Trace, walker: Walker, number: int) -> Trace:
    for name, *_ in walker.query.by:
        old, new = lookup(trace[0][0], name), f"{name.rpartition('.')[2]}{number}"
        trace = tuple((with_field(_swapped(event, old, new), name, new), time) for event, time in trace)
    return trace


def _swapped(event: Event, one: object, other: object) -> Event:
    """Fields that were joined with the key, or differed from it, stay so."""
    return {
        name: value
        if name in ("type", "trace")
        else other
        if value == one
        else one
        if value == other
        else value
        for name, value in event.items()
    }


def _moved(trace: Trace, _: Walker, start: int) -> Trace:
    first = trace[0][1] or 0
    return tuple(
        (event, start + (index * SECOND if time is None else time - first))
        for index, (event, time) in enumerate(trace)
    )

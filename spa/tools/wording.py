"""Events and traces as the tools write them."""

from collections.abc import Iterable, Sequence

from spa.automata.diagnosis.wording import value_text
from spa.automata.values import MISSING, lookup
from spa.events import Event, Micros
from spa.language.printing import BARE_FIELD, show
from spa.wording import duration_text

MOST_AT_EACH_END = 20


def event_text(event: Event, fields: Iterable[str] | None = None) -> str:
    """An event as a rule would spell it: with these fields, or all but its time."""
    if event.keys() - {"time"} == {"type", "args"} and type(event["args"]) is list:
        return f"{show(event['type'])}({', '.join(map(value_text, event['args']))})"
    values = {name: lookup(event, name) for name in (event if fields is None else fields)}
    texts = [
        f"{name if BARE_FIELD.fullmatch(name) else show(name)}: {value_text(value)}"
        for name, value in values.items()
        if value is not MISSING and name not in ("type", "time")
    ]
    return value_text(event["type"]) + (f"{{{', '.join(texts)}}}" if texts else "")


def trace_text(trace: Sequence[tuple[Event, Micros | None]]) -> str:
    """With each time counted from the first."""
    start = (trace[0][1] or 0) if trace else 0
    texts = [
        event_text(event) + ("" if time is None else f" at {duration_text(time - start)}")
        for event, time in trace
    ]
    if len(texts) > 2 * MOST_AT_EACH_END + 1:
        texts[MOST_AT_EACH_END:-MOST_AT_EACH_END] = [f"... {len(texts) - 2 * MOST_AT_EACH_END:,} more ..."]
    return f"[{', '.join(texts)}]"

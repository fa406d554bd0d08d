"""Events, values, durations and event patterns as the tools write them."""

from collections.abc import Iterable, Sequence

from spa.automata.solving import constant
from spa.automata.values import MISSING, Value, freeze, lookup
from spa.events import SECOND, Event, Micros
from spa.language.printing import BARE_FIELD, is_bookkeeping, show
from spa.language.terms import ANY, Term, operands

LONGEST_VALUE = 60
MOST_AT_EACH_END = 20
UNITS = (("d", 86_400), ("h", 3600), ("m", 60))


def visible(test: Term) -> Term:
    """An event pattern without the engine's own bookkeeping."""
    parts = [part for part in operands(test, "$all") if not is_bookkeeping(part)]
    return ("$all", *parts) if len(parts) > 1 else parts[0] if parts else ANY


def clipped(text: str, longest: int = LONGEST_VALUE) -> str:
    return text if len(text) <= longest else text[: longest - 3] + "..."


def value_text(value: Value) -> str:
    text = show(constant(freeze(value)))
    if len(text) > LONGEST_VALUE and text[0] == '"':
        return clipped(text[:-1], LONGEST_VALUE - 1) + '"'
    return clipped(text)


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


def duration_text(length: Micros) -> str:
    if 0 < length < SECOND:
        return f"{length / 1000:g}ms"
    parts = []
    for unit, seconds in UNITS:
        whole, length = divmod(length, seconds * SECOND)
        parts += [f"{whole}{unit}"] * bool(whole)
    if length or not parts:
        parts.append(f"{length / SECOND:.6f}".rstrip("0").rstrip(".") + "s")
    return " ".join(parts)


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def listed(items: Sequence[str], joint: str = "and", most: int = 6) -> str:
    items = [*items[: most - 1], f"{len(items) - most + 1:,} others"] if len(items) > most else items
    return f" {joint} ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)

"""Values as registers and keys hold them: hashable, and with `true` apart from 1."""

from typing import Any

from spa.automata.spellings import TRUTHS, spelled_number
from spa.events import SECOND, Event, Micros
from spa.events.dotted import find_field
from spa.language.terms import FALSE, TRUE, Symbol

Value = Any
MISSING = Symbol("missing")
"""A field that is absent, or a computation that has no result."""

LONGEST_WAIT = 10**12
"""Seconds. It is longer than the calendar."""
LARGEST = 1e300


class Map(dict[str, Value]):
    """An object. Never changed once it is built."""

    __slots__ = ()

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


_KEPT = frozenset({str, int, float, type(None), Symbol, Map})


def freeze(value: Any) -> Value:
    kind = value.__class__
    if kind in _KEPT:
        return value
    if kind is bool:
        return TRUE if value else FALSE
    if isinstance(value, (list, tuple)):
        return tuple([freeze(each) for each in value])
    if isinstance(value, dict):
        return Map({name: freeze(each) for name, each in value.items()})
    if isinstance(value, (set, frozenset)):
        items = map(freeze, value)
        return tuple(
            sorted(items, key=lambda each: (0, each) if type(each) in (int, float) else (1, str(each)))
        )
    return int(value) if isinstance(value, int) else float(value) if isinstance(value, float) else str(value)


def thaw(value: Value) -> Any:
    kind = value.__class__
    if kind is tuple:
        return [thaw(each) for each in value]
    if kind is Map:
        return {name: thaw(each) for name, each in value.items()}
    if kind is Symbol:
        return True if value is TRUE else False if value is FALSE else None
    return value


def scalars_in(value: Any) -> list[Value]:
    """The texts and numbers, at any depth."""
    if isinstance(value, (list, tuple, dict)):
        parts = value.values() if isinstance(value, dict) else value
        return [scalar for part in parts for scalar in scalars_in(part)]
    return [value] if isinstance(value, (str, int, float)) else []


def construct(name: str, arguments: tuple[Value, ...]) -> Map:
    """A compound term as data, which is also how a term event is spelled."""
    return Map(type=name, args=arguments)


def number(value: Value) -> Any:
    """The number that a value is or spells, or MISSING."""
    kind = value.__class__
    if kind is int or kind is float:
        return value
    if kind is str and (spelled := spelled_number(value)) is not None:
        return spelled if abs(spelled) <= LARGEST else MISSING
    return MISSING


def equals_loosely(value: Value, from_rules: Value) -> bool:
    """Equality in which a number or a truth value from the rules also equals the text that spells it."""
    if value == from_rules:
        return True
    if from_rules.__class__ is tuple and value.__class__ is tuple:
        return len(value) == len(from_rules) and all(map(equals_loosely, value, from_rules))
    if value.__class__ is not str:
        return False
    if from_rules.__class__ is Symbol:
        return TRUTHS.get(value) is from_rules
    return from_rules.__class__ in (int, float) and number(value) == from_rules


def lookup(record: Value, name: str) -> Any:
    """A field by its dotted name, or MISSING."""
    return find_field(record, name, MISSING)


def field(event: Event, name: str, time: Micros | None) -> Value:
    """A field as the rules read it."""
    if name == "time" and time is not None:
        return time / SECOND if time % SECOND else time // SECOND
    value = event.get(name, MISSING)
    return freeze(find_field(event, name, MISSING) if value is MISSING and "." in name else value)


def micros(seconds: Value) -> Micros:
    """A duration. One that is no number has always passed."""
    amount = number(seconds)
    return -1 if amount is MISSING else round(max(-1, min(amount, LONGEST_WAIT)) * SECOND)


def as_event(value: Value) -> Event:
    if value.__class__ is not Map:
        return {"type": value}
    return value if "type" in value else {**value, "type": "event"}


def as_text(value: Value) -> str:
    """A value as it stands in a message."""
    if value.__class__ is str:
        return value
    if value.__class__ is tuple:
        return " ".join(map(as_text, value))
    from json import dumps

    return dumps(thaw(value), ensure_ascii=False)

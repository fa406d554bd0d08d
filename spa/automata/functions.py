"""What guards compute with. A function gives MISSING for arguments that do not fit, and the guard fails."""

import math
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from typing import Any

from spa.automata import field_functions
from spa.automata.field_functions import LONGEST_RESULT, of_local_time
from spa.automata.intervals import network_finder
from spa.automata.spellings import TRUTHS
from spa.automata.values import LARGEST, MISSING, Map, Value, as_text, freeze, number, thaw
from spa.errors import RuleError
from spa.language.regex import compile_regex
from spa.language.terms import FALSE, TRUE

Function = Callable[..., Value]


def _numeric(operation: Function) -> Function:
    def compute(*values: Value) -> Value:
        numbers = [number(value) for value in values]
        if MISSING in numbers:
            return MISSING
        try:
            result = operation(*numbers)
        except (ArithmeticError, TypeError, ValueError):
            return MISSING
        return result if abs(result) <= LARGEST else MISSING

    return compute


def is_member(value: Value, group: Value) -> bool:
    """For a group that is known only at run time."""
    if type(group) not in (tuple, Map):
        return False
    if not _is_cidr(group) and value in group:
        return True
    networks = networks_in(group) if type(value) is str else ()
    return bool(networks) and _network_test(networks)(value)


def member_test(group: Value) -> Callable[[Value, Value], bool]:
    """For a group that is written in the rules, where a number equals the text that spells it."""
    known = frozenset(() if _is_cidr(group) else group)
    known |= {text for text, truth in TRUTHS.items() if truth in known}
    has_numbers, networks = any(type(each) in (int, float) for each in known), networks_in(group)
    if not has_numbers and not networks:
        return lambda value, _: value in known
    in_networks = _network_test(networks) if networks else None

    def test(value: Value, _: Value) -> bool:
        if value in known or type(value) is not str:
            return value in known
        return (has_numbers and number(value) in known) or (in_networks is not None and in_networks(value))

    return test


def _is_cidr(value: Value) -> bool:
    return type(value) is Map and value.get("type") == "cidr" and type(value.get("args")) is tuple


def networks_in(group: Value) -> tuple[Value, ...]:
    members = group if type(group) is tuple else [group]
    return tuple(
        network for each in members if type(each) is Map and _is_cidr(each) for network in each["args"]
    )


@lru_cache(maxsize=1024)
def _network_test(networks: tuple[Value, ...]) -> Callable[[str], bool]:
    find = network_finder((network, True) for network in networks)
    return lambda address: bool(find(address))


def contains_match(value: Value, regex: Value) -> bool:
    if type(value) not in (str, int, float) or type(regex) is not str:
        return False
    try:
        return compile_regex(regex).search(as_text(value).encode(errors="replace")) is not None
    except ValueError:
        return False


def prepend(items: tuple[Value, ...], rest: Value) -> Value:
    return items + rest if type(rest) is tuple else MISSING


def _typed(operation: Function, *kinds: Any) -> Function:
    def compute(*values: Value) -> Value:
        if not all(map(isinstance, values, kinds)):
            return MISSING
        return freeze(result) if type(result := operation(*values)) in (bool, list) else result

    return compute


def _concat(*parts: Value) -> Value:
    if len(parts) == 2 and type(parts[0]) is type(parts[1]) and type(parts[0]) in (str, tuple):
        return parts[0] + parts[1] if len(parts[0]) + len(parts[1]) <= LONGEST_RESULT else MISSING
    if sum(len(part) for part in parts if type(part) in (str, tuple)) > LONGEST_RESULT:
        return MISSING
    if all(type(part) is tuple for part in parts):
        return tuple(item for part in parts for item in part)
    return "".join(map(as_text, parts))


def _extreme(choose: Function) -> Function:
    among = _numeric(lambda *numbers: choose(numbers))
    return lambda *values: among(*(values[0] if len(values) == 1 and type(values[0]) is tuple else values))


def sort_key(value: Value) -> tuple[int, Any]:
    """An order over all values: numbers, then text, then the rest, and MISSING last."""
    if type(value) in (int, float):
        return 0, value
    if type(value) is tuple:
        return 2, [sort_key(each) for each in value]
    if type(value) is Map:
        return 3, sorted((str(name), sort_key(each)) for name, each in value.items())
    return (1, value) if type(value) is str else (4 + (value is MISSING), repr(value))


def _insert(items: tuple[Value, ...], item: Value) -> Value:
    return items if item in items else tuple(sorted((*items, item), key=sort_key))


def _remove(items: Value, item: Value) -> Value:
    if type(items) is Map:
        return Map({name: each for name, each in items.items() if name != as_text(item)})
    if item not in items:
        return items
    at = items.index(item)
    return items[:at] + items[at + 1 :]


def _get(holder: Value, key: Value) -> Value:
    if type(holder) is Map:
        return holder.get(as_text(key))
    return holder[key] if type(key) is int and -len(holder) <= key < len(holder) else None


def _put(holder: Value, key: Value, value: Value) -> Value:
    return Map({**(holder or {}), as_text(key): value}) if type(holder) is Map or holder == () else MISSING


def _round(value: float, digits: int = 0) -> float:
    return round(value, max(-300, digits)) if digits else math.floor(value + 0.5)


def _total(*numbers: Any) -> Any:
    return sum(numbers) if all(type(each) is int for each in numbers) else math.fsum(numbers)


FUNCTIONS: dict[str, Function] = {
    "len": _typed(len, (str, tuple, Map)),
    "lower": _typed(str.lower, str),
    "upper": _typed(str.upper, str),
    "trim": _typed(str.strip, str),
    "concat": _concat,
    "split": _typed(lambda text, mark: text.split(mark) if mark else list(text), str, str),
    "starts_with": _typed(str.startswith, str, str),
    "ends_with": _typed(str.endswith, str, str),
    "contains": _typed(
        lambda whole, part: (as_text(part) if type(whole) is str else part) in whole, (str, tuple, Map)
    ),
    "to_text": as_text,
    "to_number": number,
    "abs": _numeric(abs),
    "floor": _numeric(math.floor),
    "round": _numeric(_round),
    "min": _extreme(min),
    "max": _extreme(max),
    "append": lambda items, item: (*items, item) if type(items) is tuple else MISSING,
    "insert": _typed(_insert, tuple),
    "remove": _typed(_remove, (tuple, Map)),
    "sorted": _typed(lambda items: tuple(sorted(items, key=sort_key)), tuple),
    "get": _typed(_get, (tuple, Map)),
    "put": _put,
    "keys": _typed(tuple, Map),
    "values": _typed(lambda holder: tuple(holder.values()), Map),
    "sum": _typed(lambda items: _numeric(_total)(*items), tuple),
    "sqrt": _numeric(math.sqrt),
    "log": _numeric(math.log),
    "network": field_functions.network,
    "hour": of_local_time(lambda time: time.hour),
    "minute": of_local_time(lambda time: time.minute),
    "weekday": of_local_time(datetime.isoweekday),
    "extract": field_functions.extract,
    "substitute": field_functions.substitute,
    "normalize": field_functions.normalize,
}
GIVE_NUMBERS = frozenset(
    {"len", "to_number", "abs", "floor", "round", "min", "max", "sum", "sqrt", "log"}
    | {"hour", "minute", "weekday"}
)


def hosted(name: str, function: Function) -> Function:
    """A host's Python function, which sees and gives ordinary JSON values."""

    def call(*values: Value) -> Value:
        try:
            return freeze(function(*map(thaw, values)))
        except Exception as error:
            raise RuleError(f"the function `{name}` raised {type(error).__name__}: {error}") from error

    return call


def is_true(value: Value) -> bool:
    return value is TRUE or (value is not FALSE and bool(value))

"""What guards compute with. A function gives MISSING for arguments that do not fit, and the guard fails."""

import math
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from spa.automata.values import LARGEST, MISSING, Map, Value, as_text, construct, freeze, number, thaw
from spa.errors import RuleError
from spa.language.regex import compile_regex
from spa.language.terms import FALSE, TRUE

Function = Callable[..., Value]
LONGEST_RESULT = 10_000_000
EPOCH_SIZED = 1e8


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


def _subtract(left: float, right: float) -> float:
    # Times are exact to the microsecond, and their difference should be too.
    return round(left - right, 6) if abs(left) > EPOCH_SIZED else left - right


def _divide(left: float, right: float) -> float:
    return left // right if type(left) is type(right) is int and left % right == 0 else left / right


ARITHMETIC: dict[tuple[str, int], Function] = {
    ("+", 2): _numeric(operator.add),
    ("-", 2): _numeric(_subtract),
    ("*", 2): _numeric(operator.mul),
    ("/", 2): _numeric(_divide),
    ("mod", 2): _numeric(operator.mod),
    ("-", 1): _numeric(operator.neg),
}


def computed_or_kept(sign: str, *operands: Value) -> Value:
    """Arithmetic in a rule's argument, which stays a term unless its operands are numbers."""
    result = ARITHMETIC[sign, len(operands)](*operands)
    return construct(sign, operands) if result is MISSING else result


def _ordering(holds: Callable[[Any, Any], bool]) -> Callable[[Value, Value], bool]:
    def compare(left: Value, right: Value) -> bool:
        first, second = number(left), number(right)
        if first is MISSING and second is MISSING:
            return type(left) is type(right) is str and holds(left, right)
        return first is not MISSING and second is not MISSING and holds(first, second)

    return compare


ORDERINGS = {
    "<": _ordering(operator.lt),
    "<=": _ordering(operator.le),
    ">": _ordering(operator.gt),
    ">=": _ordering(operator.ge),
}


def is_member(value: Value, group: Value) -> bool:
    if type(group) is Map and group.get("type") == "cidr" and type(group.get("args")) is tuple:
        return type(value) is str and len(value) < 100 and _in_networks(value, group["args"])
    return type(group) in (tuple, Map) and value in group


@lru_cache(maxsize=16384)
def _in_networks(address: str, networks: tuple[Value, ...]) -> bool:
    from ipaddress import ip_address, ip_network

    try:
        host = ip_address(address)
        spellings = (host, getattr(host, "ipv4_mapped", None) or host)
        return any(each in ip_network(str(net), strict=False) for net in networks for each in spellings)
    except ValueError:
        return False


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
    if sum(len(part) for part in parts if type(part) in (str, tuple)) > LONGEST_RESULT:
        return MISSING
    if all(type(part) is tuple for part in parts):
        return parts[0] + parts[1] if len(parts) == 2 else tuple(item for part in parts for item in part)
    return "".join(map(as_text, parts))


def _extreme(choose: Function) -> Function:
    among = _numeric(lambda *numbers: choose(numbers))
    return lambda *values: among(*(values[0] if len(values) == 1 and type(values[0]) is tuple else values))


def sort_key(value: Value) -> tuple[int, Any]:
    """An order over all values: numbers, then text, then the rest."""
    if type(value) in (int, float):
        return 0, value
    if type(value) is tuple:
        return 2, [sort_key(each) for each in value]
    if type(value) is Map:
        return 3, sorted((str(name), sort_key(each)) for name, each in value.items())
    return (1, value) if type(value) is str else (4, repr(value))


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
    return Map({**holder, as_text(key): value}) if type(holder) is Map or holder == () else MISSING


def _round(value: float, digits: int = 0) -> float:
    return round(value, max(-300, digits)) if digits else math.floor(value + 0.5)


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
}
GIVE_NUMBERS = frozenset({"len", "to_number", "abs", "floor", "round", "min", "max"})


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

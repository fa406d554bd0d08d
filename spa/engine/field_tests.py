"""Takes an event pattern apart into the tests that the predicate index has structures for."""

from math import inf
from typing import Any

from spa.automata.code import Reg
from spa.automata.elements import members_of, types_of
from spa.automata.evaluating import OPEN
from spa.automata.functions import networks_in
from spa.automata.intervals import Interval
from spa.automata.solving import Solver
from spa.automata.values import MISSING, Map, Value
from spa.deferred import NamedTuple
from spa.language.terms import ANY, Term, functor, is_atom, is_ground, is_number, operands, subterms

EQUAL, NETWORK, RANGE, REGEX, OTHER = range(5)
"""In the order in which they are tried."""
MOST_PATHS = 4096
"""A conjunction of choices is multiplied out up to this many. Beyond, a choice is one test of its own."""


class FieldTest(NamedTuple):
    """Holds if it does for any of its operands. Those of OTHER are event patterns, and it has no field."""

    kind: int
    name: str
    operands: frozenset[Any]


Path = tuple[FieldTest, ...]


def alternatives(test: Term, solver: Solver) -> list[Path]:
    """An event fits the pattern if it passes all the tests of one of these."""
    return [_with_ranges_met(path) for path in _paths(test, solver)]


def _paths(test: Term, solver: Solver) -> list[Path]:
    types, name = types_of(test, solver.grammar), functor(test)
    if types.exact and not types.all_but:
        return [(FieldTest(EQUAL, "type", types.names),)]
    if types.exact and not types.names:
        return [()]
    if (members := members_of(test, solver.grammar)) is not None:
        return _paths(members, solver)
    if name == ";":
        parts = operands(test, ";")
        return _either([path for part in parts for path in _paths(part, solver)])
    if name == "$all" and (len(test) == 2 or is_ground(test)):
        return _all_of([(part, _paths(part, solver)) for part in test[1:]])
    if name == "$event" and is_ground(test):
        fields = [(("$event", ANY, ("$fields", part)), part) for part in test[2][1:]]
        parts = [(whole, _field_paths(part, solver) or _other(whole)) for whole, part in fields]
        return _all_of([(test[1], _paths(test[1], solver)), *parts])
    return _other(test)


def _other(test: Term) -> list[Path]:
    return [(FieldTest(OTHER, "", frozenset([test])),)]


def _all_of(parts: list[tuple[Term, list[Path]]]) -> list[Path]:
    paths: list[Path] = [()]
    for test, own in parts:
        if min(len(paths), len(own)) > 1 and len(paths) * len(own) > MOST_PATHS:
            own = _other(test)
        paths = [path + more for path in paths for more in own]
    return paths


def _either(paths: list[Path]) -> list[Path]:
    """Paths that differ only in the operands of their last test become one, as in a class of networks."""
    merged: dict[tuple[Path, int, str], set[Any]] = {}
    others = []
    for path in paths:
        if path and path[-1].kind != OTHER:
            merged.setdefault((path[:-1], path[-1].kind, path[-1].name), set()).update(path[-1].operands)
        else:
            others.append(path)
    return others + [
        (*start, FieldTest(kind, name, frozenset(own))) for (start, kind, name), own in merged.items()
    ]


def _field_paths(test: Term, solver: Solver) -> list[Path] | None:
    """None unless the index has a structure for it."""
    if test[0] != "$field":
        return None
    found: list[Path] = []
    for choice in operands(test[2], ";"):
        if (tests := _value_tests(choice, solver)) is None:
            return None
        found += [(FieldTest(kind, test[1], frozenset(own)),) for kind, own in tests if own]
    return _either(found)


def _value_tests(test: Term, solver: Solver) -> list[tuple[int, Any]] | None:
    if functor(test) != "$compare":
        is_scalar = test is not ANY and (type(test) is not tuple or is_atom(test))
        value: Any = _constant(test, solver) if is_scalar else MISSING
        return [(EQUAL, [value])] if _is_scalar(value) else None
    _, sign, subject, bound = test
    value = _constant(bound, solver) if subject is ANY else MISSING
    if sign in ("<", "<=") and is_number(value):
        return [(RANGE, [Interval(-inf, value, True, sign == "<=")])]
    if sign in (">", ">=") and is_number(value):
        return [(RANGE, [Interval(value, inf, sign == ">=", True)])]
    if sign == "~" and type(value) is str:
        return [(REGEX, [value])]
    if sign == "in" and type(value) in (tuple, Map):
        members = value if type(value) is tuple else [value]
        constants = [each for each in members if not networks_in((each,))]
        if all(map(_is_scalar, constants)):
            return [(EQUAL, constants), (NETWORK, networks_in(value))]
    return None


def _constant(term: Term, solver: Solver) -> Value:
    if any(
        part is ANY or functor(part) in ("$compare", "$items", "$leaves", "$table", ";", "not")
        for part in subterms(term)
    ):
        return MISSING
    value, path = solver.value(term, OPEN)
    return MISSING if path.conditions or type(value) is Reg else value


def _is_scalar(value: Value) -> bool:
    return value is not MISSING and type(value) not in (tuple, Map) and repr(value) != "$new"


def _with_ranges_met(path: Path) -> Path:
    """Two bounds on one field become one range, which few values lie in."""
    ranges: dict[str, Interval] = {}
    others = []
    for test in path:
        if test.kind != RANGE or len(test.operands) > 1:
            others.append(test)
            continue
        [own] = test.operands
        known = ranges.get(test.name, own)
        low, lacks_low = max((each.low, not each.has_low) for each in (own, known))
        high, has_high = min((each.high, each.has_high) for each in (own, known))
        ranges[test.name] = Interval(low, high, not lacks_low, has_high)
    return (*others, *(FieldTest(RANGE, name, frozenset([own])) for name, own in ranges.items()))

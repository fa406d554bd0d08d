"""Event patterns: what they can be known to match beforehand, and the tests that remain for an event."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import TypeVar

from spa.automata.code import Code, Operand, Reg, call
from spa.automata.evaluating import LOOKBACK, NOW, Path
from spa.automata.solving import Solver
from spa.automata.states import EOF, OTHER, Limit, those_for
from spa.automata.values import MISSING, Map, Value, as_text, equals_loosely, field, freeze, micros
from spa.automata.windows import opened, widened
from spa.deferred import NamedTuple
from spa.events import Event
from spa.language.grammar import Grammar
from spa.language.printing import is_bookkeeping
from spa.language.terms import (
    ANY,
    CONS,
    END_OF_FILE,
    FALSE,
    NEW,
    SKIP,
    TRUE,
    Const,
    Term,
    Var,
    functor,
    is_atom,
    make_list,
    operands,
    plain,
    substitute,
    variables,
)

Found = TypeVar("Found")
FETCH = "(({0} := {1}.get({2}, M)).__class__ is str or {0}.__class__ is int or ({0} := {3}({0})) is not M)"
"""Puts a field in a register if it is there. Text and whole numbers need no freezing."""


class Types(NamedTuple):
    """The types of which an event pattern may match an event: `names`, or all but those."""

    names: frozenset[str]
    all_but: bool
    exact: bool
    """Whether it matches every event of those types."""

    def inverted(self) -> "Types":
        return Types(self.names, not self.all_but, True) if self.exact else SOME_TYPES

    def both(self, other: "Types") -> "Types":
        if self.all_but and other.all_but:
            names = self.names | other.names
        elif self.all_but or other.all_but:
            names = other.names - self.names if self.all_but else self.names - other.names
        else:
            names = self.names & other.names
        return Types(names, self.all_but and other.all_but, self.exact and other.exact)

    def either(self, other: "Types") -> "Types":
        neither = self._replace(all_but=not self.all_but).both(other._replace(all_but=not other.all_but))
        return neither._replace(all_but=not neither.all_but)


EVERY_TYPE, SOME_TYPES = Types(frozenset(), True, True), Types(frozenset(), True, False)
NO_TYPE = Types(frozenset(), False, True)


def members_of(test: Term, grammar: Grammar) -> Term:
    """What a class stands for, or None."""
    if is_atom(test) and (found := grammar.classes.get(plain(test[0]))):
        own = _of_class(test, grammar, _variables_of)
        return substitute(found.members, {var: Var() for var in own}) if own else found.members
    return None


def _variables_of(members: Term, grammar: Grammar) -> list[Var]:
    return variables(members)


def _is_class(test: Term, grammar: Grammar) -> bool:
    return is_atom(test) and plain(test[0]) in grammar.classes


def _of_class(atom: Term, grammar: Grammar, find: Callable[[Term, Grammar], Found]) -> Found:
    """A class may have thousands of members, so each question about it is answered once."""
    if (key := (find, plain(atom[0]))) not in grammar.derived:
        grammar.derived[key] = find(grammar.classes[key[1]].members, grammar)
    found: Found = grammar.derived[key]
    return found


def type_named(test: Term) -> str | None:
    """The type that an event pattern names by itself."""
    if type(test) is tuple and test[0] not in (CONS, "[]") and not test[0].startswith("$"):
        return plain(test[0])
    return test if type(test) is str else None


def types_of(test: Term, grammar: Grammar) -> Types:
    name = functor(test)
    if is_bookkeeping(test) or test is NEW:
        return EVERY_TYPE
    if test == END_OF_FILE:
        return NO_TYPE
    if name == "$all":
        return reduce(Types.both, [types_of(part, grammar) for part in test[1:]], EVERY_TYPE)
    if name == ";":
        return reduce(Types.either, [types_of(part, grammar) for part in test[1:]])
    if name == "not":
        return types_of(test[1], grammar).inverted()
    if name == "$event":
        return types_of(test[1], grammar).both(SOME_TYPES if len(test[2]) > 1 else EVERY_TYPE)
    if _is_class(test, grammar):
        return _of_class(test, grammar, types_of)
    kind = type_named(test)
    return SOME_TYPES if kind is None else Types(frozenset([kind]), False, name is None or len(test) == 1)


def places_by_type(tests: list[Term], grammar: Grammar) -> dict[Value, list[int]]:
    """For each type, the places of the tests that name it. Under OTHER are those not confined to any."""
    places: dict[Value, list[int]] = {}
    for place, test in enumerate(tests):
        types = types_of(test, grammar)
        for name in [OTHER] if types.all_but else types.names:
            places.setdefault(name, []).append(place)
    return places


def _choices_for(kind: Value, choice: Term, grammar: Grammar) -> list[Term]:
    """The alternatives that a type does not rule out, of a choice that stands in the rules."""
    if (key := (_choices_for, id(choice))) not in grammar.derived:
        parts = operands(choice, ";")
        grammar.derived[key] = parts, places_by_type(parts, grammar)
    parts, by_type = grammar.derived[key]
    return those_for(kind, parts, by_type)


def names_in(test: Term, grammar: Grammar) -> Iterator[str]:
    """Every type that an event pattern mentions, and `end_of_file`."""
    waiting = [test]
    while waiting:
        test = waiting.pop()
        if functor(test) in (";", "$all", "not", "$event"):
            waiting += test[1:2] if test[0] == "$event" else test[1:]
        elif (members := members_of(test, grammar)) is not None:
            waiting.append(members)
        elif (kind := type_named(test)) is not None:
            yield kind


def type_groups(test: Term, grammar: Grammar) -> list[frozenset[str]]:
    """Sets of types. The event pattern treats alike any two types that are in the same sets."""
    if _is_class(test, grammar):
        return _of_class(test, grammar, type_groups)
    if functor(test) in ("$all", "not", "$event"):
        parts = test[1:2] if test[0] == "$event" else test[1:]
        return [group for part in parts for group in type_groups(part, grammar)]
    parts = operands(test, ";")
    if len(parts) == 1:
        return [frozenset([kind])] if (kind := type_named(test)) is not None else []
    bare = {part for part in parts if type(part) is str or (is_atom(part) and not _is_class(part, grammar))}
    bare.discard(END_OF_FILE)
    others = [group for part in parts if part not in bare for group in type_groups(part, grammar)]
    return [frozenset(kind for part in bare if (kind := type_named(part)) is not None), *others]


def may_end(test: Term, grammar: Grammar) -> bool:
    """Whether the end of the input is among an event pattern's alternatives."""
    if _is_class(test, grammar):
        return _of_class(test, grammar, may_end)
    if functor(test) == ";":
        return any(may_end(part, grammar) for part in test[1:])
    return bool(test == END_OF_FILE)


def is_gap(test: Term) -> bool:
    return SKIP in operands(test, "$all")


def meet(one: Term, other: Term, grammar: Grammar) -> Term:
    """The pattern for events that match both, or MISSING. It is a gap only if both are."""
    types = types_of(one, grammar).both(types_of(other, grammar))
    if not types.names and not types.all_but and not one == other == END_OF_FILE:
        return MISSING
    parts = dict.fromkeys([*operands(one, "$all"), *operands(other, "$all")])
    parts.pop(ANY, None)
    if not (is_gap(one) and is_gap(other)):
        parts.pop(SKIP, None)
    return ("$all", *parts) if len(parts) > 1 else next(iter(parts), ANY)


def limits_of(test: Term) -> list[Limit]:
    """The deadlines after which an event comes too late for this pattern."""
    return [Limit(*part[1:3]) for part in operands(test, "$all") if functor(part) in ("$before", "$span")]


class EventTester:
    """Works out event patterns for one event, of which the type may be known."""

    def __init__(self, solver: Solver, kind: Value, event: Operand = None) -> None:
        self.solver = solver
        self.kind = kind
        """A type, OTHER, EOF, or None if nothing is known."""
        self.event = event or Code("e")
        self.type: Operand = Code("{}['type']", self.event)
        self.wild: str | None = None
        """A field whose value may be anything."""
        self.unequal: Term = None
        """A field test that is assumed to fail."""
        self._negated = False

    def matches(self, test: Term, path: Path) -> list[Path]:
        solver, test = self.solver, path.resolve(test)
        name = functor(test)
        if name == ";" and self.kind not in (None, EOF) and id(test) in solver.grammar.places:
            parts = _choices_for(self.kind, test, solver.grammar)
            return solver.either(path, [partial(self.matches, part) for part in parts])
        if self.kind is not EOF and (name == ";" or _is_class(test, solver.grammar)):
            types = types_of(test, solver.grammar)
            if types.exact and self.kind is None:
                sign = "not in" if types.all_but else "in"
                return [path.given(Code("{} " + sign + " {}", self.type, types.names))]
            if self.kind is not None and (self.kind in types.names) == types.all_but:
                return []
            if types.exact:
                return [path]
        if name == ";":
            return solver.either(path, [lambda p, t=t: self.matches(t, p) for t in operands(test, ";")])
        if (members := members_of(test, solver.grammar)) is not None:
            return self.matches(members, path)
        if self.kind is EOF or test == END_OF_FILE:
            return [path] if self.kind is EOF and test == END_OF_FILE else []
        if name == "not":
            return self._unless(path, self.matches, test[1])
        if name in ("$all", "$event", "$fields"):
            paths = [path]
            # A negation sees the variables that the other parts bind.
            for part in sorted(test[1:], key=lambda part: name == "$all" and functor(part) == "not"):
                check = self._field if name == "$fields" else self.matches
                paths = [after for each in paths for after in check(part, each)]
            return paths
        if is_bookkeeping(test) or test is NEW:
            return self._bookkeeping(test, path)
        if (kind := type_named(test)) is None:
            return self._by_value(test, path)
        if self.kind is None:
            path = path.given(Code("{} == {}", self.type, kind))
        elif self.kind is OTHER or self.kind != kind:
            return []
        return (
            self._field(("$field", "args", make_list(test[1:])), path) if name and len(test) > 1 else [path]
        )

    def _unless(self, path: Path, check: Operand, test: Term) -> list[Path]:
        self._negated = not self._negated
        paths = self.solver.unless(path, lambda p: check(test, p))
        self._negated = not self._negated
        return paths

    def _by_value(self, test: Term, path: Path) -> list[Path]:
        if type(test) is Reg:
            same = "({0} == {1} or {1}.__class__ is not str and {2}({3}, {1}))"
            return [path.given(Code(same, self.type, test, _is_event, self.event))]
        if test is None or test is TRUE or test is FALSE:
            # An event's type is text, while an item of a list is its own type.
            return [path.given(Code("{} in {}", self.type, (test, as_text(test))))]
        kind, path = path.let(self.type)
        return self.solver.examine(kind, test, path)

    def _field(self, test: Term, path: Path) -> list[Path]:
        if test[0] == "not":
            return self._unless(path, self._field, test[1])
        name, wanted = test[1], path.resolve(test[2])
        if test == self.unequal:
            return []
        if name.partition(".")[0] == self.wild:
            return [] if self._negated else self.solver.assumed(wanted, path)
        return self.examine_field(name, wanted, path)

    def examine_field(self, name: str, wanted: Term, path: Path) -> list[Path]:
        if name == "time" or "." in name:
            held, path = path.let(call(field, self.event, name, NOW))
        elif type(wanted) is str or (is_atom(wanted) and type_named(wanted)):
            return [path.given(Code("{}.get({}) == {}", self.event, name, type_named(wanted)))]
        else:
            path = path.given(Code(FETCH, held := Reg(), self.event, name, freeze))
        return self.solver.examine(held, wanted, path)

    def _bookkeeping(self, test: Term, path: Path) -> list[Path]:
        # `$before` needs no test: its offer is withdrawn when the deadline passes.
        from spa.automata import attempt_sets

        match functor(test):
            case "$at":
                results = [call(opened, NOW)]
            case "$span":
                earliest, duration, latest = (
                    each.value if type(each) is Const else each for each in test[1:4]
                )
                length = call(micros, duration) if type(duration) is Reg else micros(duration)
                bounds, path = path.let(call(widened, earliest, latest, NOW, length))
                results = [Code("{}[0]", bounds), Code("{}[1]", bounds)]
            case "$counted":
                stepped = "({0}.moves.get({1}['type']) or {0}.step({1}, t, lookback))"
                move, path = path.let(Code(stepped, test[1], self.event))
                results = [Code("{}[0]", move), Code("{} + {}[1]", test[2], move)]
            case "$outlasts":
                results = [call(attempt_sets.outlast, test[1], self.event, NOW, LOOKBACK)]
            case _:
                return [path]
        for index, (code, var) in enumerate(zip(results, test[-len(results) :], strict=True)):
            held, path = path.let(code, loose=test[0] == "$counted" and index == 1)
            [path] = self.solver.unify(var, held, path)
        return [path]


def _is_event(event: Event, value: Value) -> bool:
    if type(value) is Map and "type" in value:
        return all(freeze(event.get(name, MISSING)) == each for name, each in value.items())
    return equals_loosely(event["type"], value)

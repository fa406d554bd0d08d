"""Unification and guards, worked out as far as is possible before any value is known.

Each method takes the Path so far and gives the paths on which its goal holds. What depends on
registers is left in a path as conditions, for the generated code to test.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from spa.automata import arithmetic, attempt_sets, functions
from spa.automata.code import Code, Operand, Reg, call, joined, negated, row
from spa.automata.shapes import Shaper, reader
from spa.automata.states import PART, WHOLE, EpsilonState, Top, top
from spa.automata.table_reads import TableRead
from spa.automata.values import MISSING, Map, Value, construct, equals_loosely, freeze, lookup, micros
from spa.automata.windows import counted_from
from spa.deferred import NamedTuple
from spa.events import clock_of
from spa.language.terms import (
    ANY,
    ARITHMETIC,
    CONS,
    FALSE,
    NEW,
    NIL,
    TRUE,
    Const,
    Term,
    Var,
    functor,
    is_ground,
    is_number,
    make_list,
    operands,
    plain,
    signature,
    split_list,
    substitute,
    subterms,
    variables,
)

COUNTDOWN = 256
"""A count that falls from at most this is kept in the state, where it costs nothing at run time."""
TESTS = frozenset({"$compare", "$fields", "$items", "$leaves", ";", "not"})
NOW, LOOKBACK = Code("t"), Code("lookback")


class Path(NamedTuple):
    conditions: tuple[Code, ...] = ()
    values: dict[Var, Term] = {}  # noqa: RUF012
    goals: tuple[Term, ...] = ()
    """Patterns without events that must match next."""

    def given(self, condition: Code) -> "Path":
        return Path((*self.conditions, condition), self.values, self.goals)

    def let(self, code: Operand, loose: bool = False) -> tuple[Reg, "Path"]:
        """A register for what the code gives. The path fails if that is MISSING."""
        result = Reg(loose)
        return result, self.given(Code("({} := {}) is not M", result, code).meaning("let", result, code))

    def resolve(self, term: Term) -> Term:
        return substitute(term, self.values) if self.values else term


OPEN = Path()


class Sealed(Exception):
    """The inside of a box is needed."""


def is_computed(term: Term) -> bool:
    return type(term) is tuple and (term[0] in ("$fn", "$either", "$holds") or signature(term) in ARITHMETIC)


def constant(operand: Operand) -> Term:
    return Const(operand) if type(operand) in (tuple, Map) else operand


def _is_exact(term: Term) -> bool:
    """Whether a term is one value, and neither a test nor partly open."""
    return not any(
        type(part) is Var or part is ANY or part is NEW or functor(part) in TESTS for part in subterms(term)
    )


class Solver:
    def __init__(
        self, shaper: Shaper, enter: Callable[[Top], tuple[EpsilonState, list[Operand]]], in_event: bool
    ) -> None:
        self.shaper = shaper
        self.grammar = shaper.grammar
        self._enter = enter
        self._in_event = in_event
        """In an event's tests a box is read whole, and `N+1` is a sum. In a head both are taken apart."""

    def each(self, paths: Iterable[Path], goal: Callable[[Path], list[Path]]) -> list[Path]:
        return [after for path in paths for after in goal(path)]

    def either(self, path: Path, goals: Iterable[Callable[[Path], list[Path]]]) -> list[Path]:
        start = path._replace(conditions=())
        found = [after for goal in goals for after in goal(start)]
        if len(found) < 2 or any(
            each.values is not path.values or each.goals != path.goals for each in found
        ):
            return [each._replace(conditions=path.conditions + each.conditions) for each in found]
        if not all(each.conditions for each in found):
            return [path]
        return [path.given(joined("or", [joined("and", each.conditions) for each in found]))]

    def unless(self, path: Path, goal: Callable[[Path], list[Path]]) -> list[Path]:
        found = self.discharged(goal(Path((), path.values)))
        if not all(each.conditions for each in found):
            return []
        held = joined("or", [joined("and", each.conditions) for each in found])
        return [path.given(negated(held))] if found else [path]

    def discharged(self, paths: list[Path]) -> list[Path]:
        """The paths whose waiting guards hold now, since nothing later can bind their variables."""
        done, waiting = [], paths[::-1]
        while waiting:
            path = waiting.pop()
            guards = [goal for goal in path.goals if goal[0] == "$guard"]
            ready = next((goal for goal in guards if self.is_ready(path.resolve(goal[1]))), None)
            if ready:
                others = tuple(goal for goal in path.goals if goal is not ready)
                waiting += self.holds(ready[1], path._replace(goals=others))
            elif not guards:
                done.append(path)
        return done

    def unify(self, left: Term, right: Term, path: Path) -> list[Path]:
        left, right = path.resolve(left), path.resolve(right)
        if left is right or left is ANY or right is ANY or left is NEW or right is NEW:
            return [path]
        if is_computed(left) and _is_supplied(left) and not _is_symbolic(left):
            left, path = self._computed(left, path)
        if is_computed(right) and _is_supplied(right) and not _is_symbolic(right):
            right, path = self._computed(right, path)
        if type(left) is Var or type(right) is Var:
            return self._bind(left, right, path) if type(left) is Var else self._bind(right, left, path)
        if functor(left) == "$box" or functor(right) == "$box":
            return (
                self._unbox(left, right, path) if functor(left) == "$box" else self._unbox(right, left, path)
            )
        if type(left) is tuple and type(right) is tuple and signature(left) == signature(right):
            paths = [path]
            for one, other in zip(left[1:], right[1:], strict=True):
                paths = [after for each in paths for after in self.unify(one, other, each)]
            return paths
        if _is_exact(left) and _is_exact(right):
            return self._equal(left, right, path)
        if not _is_exact(left):
            left, right = right, left
        if type(left) in (Reg, Const) or (_is_exact(left) and functor(right) in TESTS):
            operand, path = self.value(left, path)
            held, path = (operand, path) if type(operand) is Reg else path.let(operand, loose=True)
            return self.examine(held, right, path)
        return []

    def _computed(self, term: Term, path: Path) -> tuple[Term, Path]:
        operand, path = self.value(term, path)
        return constant(operand), path

    def _bind(self, var: Var, term: Term, path: Path) -> list[Path]:
        if var is not term and var in variables(term):
            return []
        values = {known: substitute(old, {var: term}) for known, old in path.values.items()}
        return [path._replace(values={**values, var: term})]

    def _unbox(self, boxed: Term, other: Term, path: Path) -> list[Path]:
        if not self._in_event and (other == NIL or not (is_ground(boxed) and _is_exact(other))):
            raise Sealed(boxed)
        held, path = path.let(reader(boxed, self.shaper))
        return self.unify(held, other, path)

    def _equal(self, left: Term, right: Term, path: Path) -> list[Path]:
        if type(left) is tuple and type(right) is tuple and plain(left[0]) != plain(right[0]):
            return []
        one, path = self.value(left, path)
        other, path = self.value(right, path)
        if type(one) is not Reg:
            one, other = other, one
        if type(one) is not Reg:
            return [path] if one == other else []
        if one.loose and type(other) is Reg and not other.loose:
            one, other = other, one
        if (
            other.loose
            if type(other) is Reg
            else is_number(other) or type(other) is tuple or other in (TRUE, FALSE)
        ):
            return [path.given(Code("({0} == {1} or {2}({0}, {1}))", one, other, equals_loosely))]
        return [path.given(Code("{} == {}", one, other).meaning("same", one, other))]

    def examine(self, held: Reg, test: Term, path: Path) -> list[Path]:
        """The value in a register passes a field test, or unifies with a structure."""
        test = path.resolve(test)
        name = functor(test)
        if name == ";":
            return self.either(path, [lambda p, t=t: self.examine(held, t, p) for t in operands(test, ";")])
        if name == "not":
            return self.unless(path, lambda p: self.examine(held, test[1], p))
        if name == "$compare":
            comparison = ("$compare", test[1], held, test[3])
            return self.each(self.unify(held, test[2], path), lambda p: self._now_or_later(comparison, p))
        if name == "$fields":
            path = path.given(Code("{}.__class__ is {}", held, Map))
            return self.fields(test, path, lambda field, p: p.let(call(_frozen_field, held, field)))
        if name in ("$items", "$leaves"):
            return self._items(held, test, path)
        if name is None or name == "$box" or _is_exact(test):
            return self.unify(held, test, path)
        if is_computed(test) and (name == "$fn" or self._in_event):
            return self._now_or_later(("$compare", "is", held, test), path)
        if name != CONS:
            inside, path = path.let(call(_arguments, held, plain(name)), held.loose)
            return self.examine(inside, make_list(test[1:]), path)
        elements, tail = split_list(test)
        fits = "{0}.__class__ is tuple and len({0}) " + ("==" if tail == NIL else ">=") + " {1}"
        paths = [path.given(Code(fits, held, len(elements)))]
        parts = [(Code("{}[{}]", held, index), each) for index, each in enumerate(elements)]
        for code, part in parts if tail == NIL else [*parts, (Code("{}[{}:]", held, len(elements)), tail)]:
            if part is not ANY:
                taken = [each.let(code, held.loose) for each in paths]
                paths = [after for inside, each in taken for after in self.examine(inside, part, each)]
        return paths

    def assumed(self, test: Term, path: Path) -> list[Path]:
        """An unknown value passes a field test. What the test asks of its variables is still asked."""
        name = functor(test)
        if name == ";":
            return self.either(path, [partial(self.assumed, part) for part in operands(test, ";")])
        if name == "$compare":
            return self._now_or_later(test, path) if type(test[2]) in (Var, Reg) else [path]
        paths = [path]
        for part in test[1:] if name in (CONS, "$fields", "$field") else ():
            paths = self.each(paths, partial(self.assumed, part))
        return paths

    def fields(self, test: Term, path: Path, fetch: Callable[[str, Path], tuple[Reg, Path]]) -> list[Path]:
        paths = [path]
        for part in test[1:]:
            paths = [after for each in paths for after in self.field(part, each, fetch)]
        return paths

    def field(self, test: Term, path: Path, fetch: Callable[[str, Path], tuple[Reg, Path]]) -> list[Path]:
        if test[0] == "not":
            return self.unless(path, lambda p: self.field(test[1], p, fetch))
        held, path = fetch(test[1], path)
        return self.examine(held, test[2], path)

    def _items(self, held: Reg, test: Term, path: Path) -> list[Path]:
        free = variables(test)
        start, values = self._enter(top(WHOLE, test[1], tuple(free)))
        answers, path = path.let(
            call(attempt_sets.match_items, start, row(values), held, test[0] == "$leaves")
        )
        path = path.given(Code("{}", answers))
        goal = ("$answered", make_list(free), answers)
        return [path._replace(goals=(*path.goals, goal))] if free else [path]

    def _now_or_later(self, condition: Term, path: Path) -> list[Path]:
        if self.is_ready(path.resolve(condition)):
            return self.holds(condition, path)
        return [path._replace(goals=(*path.goals, ("$guard", condition)))]

    def is_ready(self, condition: Term) -> bool:
        """Whether a guard has the values that it needs."""
        name = functor(condition)
        if name == "$compare" and condition[1] in ("=", "is"):
            sides = condition[2:]
            if condition[1] == "is" and type(sides[1]) is Var:
                return False
            return all(_is_supplied(side) for side in sides)
        if name == "not" and functor(condition[1]) == "$fn":
            return self.is_ready(condition[1])
        if name in ("not", "$local"):
            own = {var for part in subterms(condition) if functor(part) == "$local" for var in part[2:]}
            return own.issuperset(variables(condition))
        return _is_supplied(condition) if name == "$fn" else is_ground(condition)

    def holds(self, condition: Term, path: Path) -> list[Path]:
        condition = path.resolve(condition)
        name = functor(condition)
        if name == ",":
            return self.each(self.holds(condition[1], path), lambda p: self.holds(condition[2], p))
        if name == ";":
            return self.either(path, [lambda p, c=c: self.holds(c, p) for c in operands(condition, ";")])
        if name == "not":
            return self.unless(path, lambda p: self.holds(condition[1], p))
        if name == "$local":
            return self.discharged(self._in_turn(condition[1], path))
        if name == "$compare":
            return self._compare(condition[1], condition[2], condition[3], path)
        operand, path = self.value(condition, path)
        if type(operand) is Reg:
            return [path.given(call(functions.is_true, operand))]
        return [path] if functions.is_true(operand) else []

    def _in_turn(self, condition: Term, path: Path) -> list[Path]:
        """A condition whose parts bind variables for each other, in any order."""
        if functor(condition) == ",":
            return self.each(self._in_turn(condition[1], path), partial(self._in_turn, condition[2]))
        if functor(condition) == ";":
            return self.either(path, [partial(self._in_turn, part) for part in condition[1:]])
        return self._now_or_later(condition, path)

    def _compare(self, sign: str, left: Term, right: Term, path: Path) -> list[Path]:
        if sign in ("=", "is"):
            return [] if sign == "is" and _is_symbolic(right) else self.unify(left, right, path)
        if sign == "!=":
            return self.unless(path, lambda p: self.unify(left, right, p))
        if functor(right) == "$table":
            read, path = self._table_read(right[1], left, None, path)
            return [path.given(Code("{} is {}", read, TRUE).meaning("same", read, TRUE))]
        one, path = self.value(left, path)
        if sign == "in" and functor(right) == CONS and split_list(right)[1] == NIL:
            members = split_list(right)[0]
            if not all(map(_is_literal, members)):
                return self.either(path, [lambda p, m=m: self._member(one, m, p) for m in members])
        other, path = self.value(right, path)
        if sign == "in" and type(other) in (tuple, Map):
            test: Any = functions.member_test(other)
        else:
            test = {"in": functions.is_member, "~": functions.contains_match, **arithmetic.ORDERINGS}[sign]
        if Reg not in (type(one), type(other)):
            return [path] if test(one, other) else []
        code = call(test, one, other)
        if sign not in arithmetic.ORDERINGS:
            return [path.given(code)]
        if is_number(other):
            quick = "({0} " + sign + " {1} if {0}.__class__ is int or {0}.__class__ is float else {2})"
            code = Code(quick, one, other, code)
        return [path.given(code.meaning("greater", *((one, other) if sign[0] == ">" else (other, one))))]

    def _member(self, operand: Operand, member: Term, path: Path) -> list[Path]:
        if functor(member) == "cidr":
            return self._compare("in", constant(operand), member, path)
        return self.unify(constant(operand), member, path)

    def value(self, term: Term, path: Path) -> tuple[Operand, Path]:
        """A ground term as a constant or a register."""
        if type(term) is not tuple:
            return (term.value if type(term) is Const else term), path
        name = term[0]
        if name == "$fn" and term[1].startswith("$"):
            return self._engine_value(term[1], term[2:], path)
        if name == "$fn" and len(term) > 3 and functor(term[2]) == "$table":
            read, path = self._table_read(term[2][1], term[3] if len(term) == 5 else NIL, term[-1], path)
            return path.let(read)
        if name == "$table":
            return path.let(MISSING)
        if name == "$either":
            return path.let(self._first_present(term[1:], path))
        if name == "$holds":
            held = [joined("and", (True, *each.conditions)) for each in self.holds(term[1], OPEN)]
            return path.let(Code("({} if {} else {})", TRUE, joined("or", [False, *held]), FALSE))
        if name in ("$box", "$fields", "$event"):
            return path.let(reader(term, self.shaper))
        if len(term) == 1:
            return (() if term == NIL else plain(name)), path
        elements, tail = split_list(term)
        parts = []
        for part in [*elements, tail] if elements else term[2:] if name == "$fn" else term[1:]:
            operand, path = self.value(part, path)
            parts.append(operand)
        is_known = Reg not in map(type, parts)
        if name == "$fn" and term[1] == "concat" and "concat" not in self.grammar.functions and is_known:
            known = functions.FUNCTIONS["concat"](*parts)
            return path.let(known) if known is MISSING else (known, path)
        if name == "$fn":
            host = self.grammar.functions.get(term[1])
            function = functions.hosted(term[1], host) if host else functions.FUNCTIONS[term[1]]
            code = call(function, *parts).meaning("abs" if term[1] == "abs" and not host else "", *parts)
            return path.let(code, loose=bool(host) or term[1] in functions.GIVE_NUMBERS)
        if signature(term) in ARITHMETIC:
            kept = partial(arithmetic.computed_or_kept, name)
            return self.arithmetic(
                name, parts, path, kept if _is_symbolic(term) else arithmetic.ARITHMETIC[signature(term)]
            )
        if elements and is_known and type(parts[-1]) is tuple:
            return (*parts[:-1], *parts[-1]), path
        if elements:
            return path.let(call(functions.prepend, row(parts[:-1]), parts[-1]))
        return (
            (construct(plain(name), tuple(parts)), path)
            if is_known
            else path.let(call(construct, plain(name), row(parts)))
        )

    def _table_read(self, name: str, key: Term, field: str | None, path: Path) -> tuple[Code, Path]:
        table = self.grammar.tables[name]
        is_spelled_out = table.key_size != 1 and split_list(key)[1] == NIL
        parts = []
        for part in split_list(key)[0] if is_spelled_out else [key]:
            operand, path = self.value(part, path)
            parts.append(operand)
        read = TableRead(table, field)
        return call(read.of, row(parts) if is_spelled_out else parts[0]).meaning(
            "table read", read, *parts
        ), path

    def value_or_missing(self, term: Term, path: Path) -> Operand:
        """Code for a ground term that gives MISSING where `value` would fail the path."""
        operand, after = self.value(term, path._replace(conditions=()))
        return (
            Code("({} if {} else M)", operand, joined("and", after.conditions))
            if after.conditions
            else operand
        )

    def _first_present(self, choices: tuple[Term, ...], path: Path) -> Operand:
        """A null gives way too, as `lookup` needs, but is better than nothing."""
        if len(choices) == 1:
            return self.value_or_missing(choices[0], path)
        halves = choices[: len(choices) // 2], choices[len(choices) // 2 :]
        either = "({0} if ({0} := {2}) is not M and {0} is not None or ({1} := {3}) is M else {1})"
        return Code(either, Reg(), Reg(), *(self._first_present(half, path) for half in halves))

    def arithmetic(self, sign: str, parts: list[Operand], path: Path, function: Any) -> tuple[Operand, Path]:
        is_small = type(parts[-1]) is int and 0 <= parts[-1] <= COUNTDOWN
        if (
            sign == "-"
            and len(parts) == 2
            and is_small
            and type(parts[0]) is int
            and parts[1] <= parts[0] <= COUNTDOWN
        ):
            return parts[0] - parts[1], path
        general = call(function, *parts)
        if sign in "+-" and len(parts) == 2 and is_small and type(parts[0]) is Reg:
            general = Code("({0} " + sign + " {1} if {0}.__class__ is int else {2})", *parts, general)
        is_numeric = function is arithmetic.ARITHMETIC[sign, len(parts)]
        return path.let(general.meaning(sign, *parts) if is_numeric else general, loose=True)

    def _engine_value(self, name: str, arguments: Term, path: Path) -> tuple[Operand, Path]:
        if name == "$known":
            return (TRUE if is_ground(arguments[0]) and arguments[0] is not ANY else FALSE), path
        if name in ("$tally", "$rival"):
            start, values = self._enter(top(PART, arguments[0]))
            begin = attempt_sets.begin_search if name == "$tally" else attempt_sets.begin
            return path.let(call(begin, start, row(values), NOW, LOOKBACK))
        parts = []
        for argument in arguments[name == "$absent" :]:
            operand, path = self.value(argument, path)
            parts.append(operand)
        match name:
            case "$present":
                return path.let(parts[0], loose=type(parts[0]) is Reg and parts[0].loose)
            case "$now":
                return path.let(Code("(M if t is None else {}(t))", clock_of).meaning("clock"))
            case "$position":
                return path.let(Code("lookback.position"), loose=True)
            case "$absent":
                return path.let(Code("lookback.is_absent({}, {}, t)", arguments[0], *parts))
            case "$total":
                return path.let(Code("{}.total({}, t, lookback)", *parts), loose=True)
            case "$members":
                return path.let(call(_members, *parts))
            case "$matched":
                return path.let(Code("{}.accepts", *parts))
        assert name == "$ends_within"
        return path.let(Code("({0} + {4}({1}) <= {5}({2}) + {4}({3}))", *parts, micros, counted_from))


def _is_supplied(term: Term) -> bool:
    """Whether every function and sum in a term has its arguments."""
    if functor(term) == "$fn" and term[1] in ("$known", "$tally", "$rival"):
        return True
    if is_computed(term):
        return is_ground(term)
    return type(term) is not tuple or all(map(_is_supplied, term[1:]))


def _is_literal(member: Term) -> bool:
    """Whether a member of a list is a scalar or a network, and known beforehand."""
    if functor(member) == "cidr":
        return all(type(part) is str for part in member[1:])
    return len(member) == 1 if type(member) is tuple else type(member) is not Reg and member is not ANY


def _is_symbolic(term: Term) -> bool:
    """Whether arithmetic has an atom or a constructor as an operand, and so stays a term."""
    if type(term) is not tuple or signature(term) not in ARITHMETIC:
        return False
    return any(
        _is_symbolic(part) if is_computed(part) else type(part) is tuple and part[0] != "$box"
        for part in term[1:]
    )


def _members(group: Value) -> Value:
    return tuple(group) if type(group) in (tuple, Map) else ()


def _frozen_field(record: Value, name: str) -> Value:
    return freeze(lookup(record, name))


def _arguments(value: Value, name: str) -> Value:
    return value.get("args", MISSING) if type(value) is Map and value.get("type") == name else MISSING

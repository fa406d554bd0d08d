"""Unification and guards, worked out as far as is possible before any value is known.

Each method takes the Path so far and gives the paths on which its goal holds. What depends on
registers is left in a path as conditions, for the generated code to test.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from spa.automata import arithmetic, functions
from spa.automata.code import Code, Operand, Reg, call, joined, negated, row
from spa.automata.evaluating import Enter, Evaluator, Path, constant, is_computed, is_symbolic
from spa.automata.shapes import Shaper, reader
from spa.automata.states import WHOLE, top
from spa.automata.values import MISSING, Map, Value, equals_loosely, freeze, lookup
from spa.language.terms import (
    ANY,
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

TESTS = frozenset({"$compare", "$fields", "$items", "$leaves", ";", "not"})


class Sealed(Exception):
    """The inside of a box is needed."""


def _is_exact(term: Term) -> bool:
    """Whether a term is one value, and neither a test nor partly open."""
    return not any(
        type(part) is Var or part is ANY or part is NEW or functor(part) in TESTS for part in subterms(term)
    )


class Solver(Evaluator):
    def __init__(self, shaper: Shaper, enter: Enter, in_event: bool) -> None:
        super().__init__(shaper, enter)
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
        if is_computed(left) and _is_supplied(left) and not is_symbolic(left):
            left, path = self._computed(left, path)
        if is_computed(right) and _is_supplied(right) and not is_symbolic(right):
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
        from spa.automata import attempt_sets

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
            return [] if sign == "is" and is_symbolic(right) else self.unify(left, right, path)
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


def _frozen_field(record: Value, name: str) -> Value:
    return freeze(lookup(record, name))


def _arguments(value: Value, name: str) -> Value:
    return value.get("args", MISSING) if type(value) is Map and value.get("type") == name else MISSING

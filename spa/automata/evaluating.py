"""Ground terms as constants, or as code that works their values out into registers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from spa.automata import arithmetic, functions
from spa.automata.code import Code, Operand, Reg, call, joined, row
from spa.automata.shapes import Shaper, reader
from spa.automata.states import PART, EpsilonState, Top, top
from spa.automata.values import MISSING, Map, Value, construct, micros
from spa.automata.windows import counted_from
from spa.deferred import NamedTuple
from spa.events import clock_of
from spa.language.terms import (
    ANY,
    ARITHMETIC,
    FALSE,
    NIL,
    TRUE,
    Const,
    Term,
    Var,
    functor,
    is_ground,
    plain,
    signature,
    split_list,
    substitute,
)

COUNTDOWN = 256
"""A count that falls from at most this is kept in the state, where it costs nothing at run time."""
NOW, LOOKBACK = Code("t"), Code("lookback")

Enter = Callable[[Top], tuple[EpsilonState, list[Operand]]]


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


def is_computed(term: Term) -> bool:
    return type(term) is tuple and (term[0] in ("$fn", "$either", "$holds") or signature(term) in ARITHMETIC)


def constant(operand: Operand) -> Term:
    return Const(operand) if type(operand) in (tuple, Map) else operand


class Evaluator(ABC):
    def __init__(self, shaper: Shaper, enter: Enter) -> None:
        self.shaper = shaper
        self.grammar = shaper.grammar
        self._enter = enter

    @abstractmethod
    def holds(self, condition: Term, path: Path) -> list[Path]:
        """The paths on which a guard holds. A guard may stand for a value too."""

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
                name, parts, path, kept if is_symbolic(term) else arithmetic.ARITHMETIC[signature(term)]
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
        from spa.automata.table_reads import TableRead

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
            from spa.automata import attempt_sets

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


def is_symbolic(term: Term) -> bool:
    """Whether arithmetic has an atom or a constructor as an operand, and so stays a term."""
    if type(term) is not tuple or signature(term) not in ARITHMETIC:
        return False
    return any(
        is_symbolic(part) if is_computed(part) else type(part) is tuple and part[0] != "$box"
        for part in term[1:]
    )


def _members(group: Value) -> Value:
    return tuple(group) if type(group) in (tuple, Map) else ()

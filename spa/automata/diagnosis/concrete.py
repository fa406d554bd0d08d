"""Narrowing with every value in place, for tools that follow one derivation and must name its parts.

The automata leave what depends on a value as conditions for generated code. Here each condition is
run at once, so terms hold no registers, and variables keep the names that the user gave them.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.code import Code, Reg, expression, joined, row
from spa.automata.elements import EventTester
from spa.automata.evaluating import OPEN, Path, constant
from spa.automata.narrowing import Move, Narrower, sequence
from spa.automata.running import NO_LOOKBACK, Lookback
from spa.automata.shapes import read, registers_of
from spa.automata.solving import Solver
from spa.automata.states import WHOLE, Values
from spa.automata.values import MISSING, Value
from spa.events import Event, Micros
from spa.language.grammar import Grammar
from spa.language.source import Span
from spa.language.terms import NIL, Term, Var, functor, is_ground, substitute

DEEPEST_STACK = 12_000
Bindings = dict[Var, Term]


@contextmanager
def deep_terms() -> Iterator[None]:
    """Without registers and frames a term grows with its input, and the walks over it recurse."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, DEEPEST_STACK))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


def with_values(term: Term, values: Values) -> Term:
    """A part of a state's term, with values for its registers."""
    if type(term) is Reg or functor(term) == "$box":
        return constant(read(term, values))
    return (term[0], *[with_values(part, values) for part in term[1:]]) if type(term) is tuple else term


class Rewriter:
    def __init__(self, grammar: Grammar, at: Span, narrower: type[Narrower] = Narrower) -> None:
        self.grammar = grammar
        automaton = Automaton(grammar, NIL, (), WHOLE, at)
        self.narrower = narrower(Solver(automaton.shaper, automaton.enter, in_event=False))
        self.narrower.uses_frames = False
        self.solver = Solver(automaton.shaper, automaton.enter, in_event=True)

    def moves(self, term: Term, now: Micros | None = None, lookback: Lookback = NO_LOOKBACK) -> list[Move]:
        """One step of narrowing. Each move's path holds only its bindings, which are not yet applied."""
        found = []
        for move in self.narrower.step(term):
            for after, bindings in self._follow(move.path, move.term, None, now, lookback):
                found.append(move._replace(term=after, path=Path((), bindings)))
        return found

    def takes(
        self,
        test: Term,
        event: Event,
        time: Micros | None = None,
        lookback: Lookback = NO_LOOKBACK,
        rest: Term = NIL,
    ) -> list[tuple[Term, Bindings]]:
        """For each way in which the event passes the test: what must match next, and the bindings."""
        paths = EventTester(self.solver, event["type"]).matches(test, OPEN)
        return [each for path in paths for each in self._follow(path, rest, event, time, lookback)]

    def holds(self, condition: Term) -> bool:
        paths = self.solver.holds(condition, OPEN)
        return any(self._follow(path, NIL, None, None, NO_LOOKBACK) for path in paths)

    def value(self, term: Term) -> Value:
        """What a term computes to, or MISSING."""
        if not is_ground(term):
            return MISSING
        operand, path = self.solver.value(term, OPEN)
        if type(operand) is not Reg:
            return operand
        known = _run(path, [operand], None, None, NO_LOOKBACK)
        return MISSING if known is None else known[0]

    def _follow(
        self, path: Path, term: Term, event: Event | None, now: Micros | None, lookback: Lookback
    ) -> list[tuple[Term, Bindings]]:
        for goal in reversed(path.goals):
            term = sequence(goal, term)
        if not path.conditions:
            return [(term, path.values)]
        registers = registers_of(("", term, *path.values.values()))
        known = _run(path, registers, event, now, lookback)
        if known is None:
            return []
        values = dict(zip(registers, map(constant, known), strict=True))
        return [(substitute(term, values), {var: substitute(v, values) for var, v in path.values.items()})]


def _run(
    path: Path, registers: list[Reg], event: Event | None, now: Micros | None, lookback: Lookback
) -> Any:
    """The values that the path's conditions give these registers, or None if one of them fails."""
    code = Code("({1} if {0} else None)", joined("and", path.conditions), row(registers))
    return expression("e, t, lookback", (), code)(event, now, lookback)

"""A sequential specification's automaton, as a search over orders steps it."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from spa.automata.automaton import Automaton
from spa.automata.describing import expected, filled
from spa.automata.elements import types_of
from spa.automata.running import END, NO_LOOKBACK, look_ahead, settle
from spa.automata.shapes import read
from spa.automata.states import Attempt, State, Steps, Values
from spa.automata.values import Map, Value
from spa.deferred import NamedTuple
from spa.events import Event
from spa.language import Query
from spa.language.printing import show
from spa.language.terms import ANY, NEW, Term, functor, is_ground, operands, subterms

if TYPE_CHECKING:
    from spa.automata.diagnosis.mismatches import Mismatches

MOST_DESCRIBED = 64


class ModelState(NamedTuple):
    state: State
    registers: Values


class Model:
    def __init__(self, query: Query, automaton: Automaton) -> None:
        self.query = query
        self.automaton = automaton
        automaton.narrower.has_unknowns = True
        self.fields = query.needs.fields
        """Those that the rules name. Only a term event's `args` is read without being named."""
        # The violations of many keys or streams mostly tell of the same few states.
        remembering = lru_cache(MOST_DESCRIBED)
        self.describe = remembering(self._describe)
        self.expected = remembering(self._expected)
        self.values_for = remembering(self._values_for)
        self._value_tests = remembering(self._tests_of_value)
        self.start = _configs(settle([automaton.start], None, NO_LOOKBACK))

    def step(self, config: ModelState, event: Event, unconstrained: bool = False) -> tuple[ModelState, ...]:
        """With `unconstrained`, the event's `value` may be anything."""
        state, values = config
        step = (_wild_steps(state) if unconstrained else state.steps)[event["type"]]
        arrivals = step.run(values, event, None, NO_LOOKBACK, None, None)
        if state.looks_ahead:
            for ahead, held, _ in look_ahead((state, values, None), event, None, None, NO_LOOKBACK):
                steps = _wild_steps(ahead) if unconstrained else ahead.steps
                arrivals += steps[event["type"]].run(held, event, None, NO_LOOKBACK, None, None)
        if not arrivals:
            return ()
        return _configs(
            settle(arrivals, None, NO_LOOKBACK) if step.is_epsilon or state.looks_ahead else arrivals
        )

    def accepts(self, config: ModelState) -> bool:
        """Whether the history may end here."""
        state = config.state
        if state.final or state.epsilon_state.may_end:
            return True
        from spa.automata.attempt_sets import attempt_set_of

        attempt_set = attempt_set_of(
            settle([(state.epsilon_state, config.registers, None)], None, NO_LOOKBACK)
        )
        return attempt_set.before(END, None, None, NO_LOOKBACK).accepts

    def waits(self, config: ModelState) -> bool:
        """Whether a guard is still waiting for a value."""
        state = config.state
        if "waits" not in state.cache:
            state.cache["waits"] = any(len(offer.after[3]) > 1 for offer in state.offers)
        return bool(state.cache["waits"])

    def _expected(self, config: ModelState) -> list[str]:
        return expected([(*config, None)], self.query.grammar)

    def names(self, kind: str, configs: Iterable[ModelState]) -> bool:
        """Whether the rules name this type, or one of these states takes types that they do not name."""
        if kind in self.query.needs.types:
            return True
        tests = {offer.test for config in (*self.start, *configs) for offer in config.state.offers}
        return any(types_of(test, self.query.grammar).all_but for test in tests)

    def faults(self, configs: Iterable[ModelState], event: Event) -> list[str]:
        """The guards and joins that keep these states from taking the event."""
        attempts = [(*config, None) for config in configs]
        return self._mismatches.refusal(attempts, event, None) if attempts else []

    @cached_property
    def _mismatches(self) -> "Mismatches":
        from spa.automata.diagnosis.mismatches import Mismatches

        return Mismatches(self.query)

    def _describe(self, config: ModelState) -> str:
        pattern = config.state.term[1]
        # A guard on constants is passed on the way in, yet stays in the state's term.
        while functor(pattern) == "," and functor(pattern[1]) == "$guard" and is_ground(pattern[1]):
            pattern = pattern[2]
        return show(filled(pattern, *config))

    def _values_for(self, config: ModelState, kind: str) -> tuple[list[Value], bool]:
        """Values worth trying for an operation of this type, and whether no other can fit."""
        values, are_all = [], True
        for tests, is_exact in self._value_tests(config.state, kind):
            if is_exact:
                values.append(read(tests[0], config.registers))
                continue
            are_all = False
            if tests and all(functor(test) is None for test in tests):
                values += _held(config)
        return values, are_all

    def _tests_of_value(self, state: State, kind: str) -> list[tuple[list[Term], bool]]:
        """For each offer that takes this type: its tests of `value`, and whether they name just one."""
        found = []
        for offer in state.offers:
            types = types_of(offer.test, self.query.grammar)
            if (kind in types.names) != types.all_but:
                parts = list(subterms(offer.test))
                tests = [part[2] for part in parts if functor(part) == "$field" and part[1] == "value"]
                is_plain = not any(functor(part) in (";", "not") for part in parts)
                found.append((tests, len(tests) == 1 and is_plain and _is_value(tests[0])))
        return found


def _is_value(test: Term) -> bool:
    return is_ground(test) and not any(
        functor(part) in ("$compare", "$fn", "$fields", "$items", "$leaves") or part is ANY or part is NEW
        for part in subterms(test)
    )


def _held(config: ModelState) -> list[Value]:
    """What a guard is likely to compare a result with: the arguments of the state, their ends, and null."""
    values: list[Value] = [None]
    for call in operands(config.state.term[1], ","):
        called = read(call, config.registers)
        for argument in called.get("args", ()) if type(called) is Map else ():
            values += [argument, *argument[:1], *argument[-1:]] if type(argument) is tuple else [argument]
    return values


def _wild_steps(state: State) -> Steps:
    if "wild" not in state.cache:
        state.cache["wild"] = Steps(state, state.offers, "value")
    steps: Steps = state.cache["wild"]
    return steps


def _configs(attempts: list[Attempt]) -> tuple[ModelState, ...]:
    """A final state stands only for itself: beside others, it is their way to end."""
    first = attempts[0][0] if attempts else None
    if first and (
        len(attempts) == 1 or (len(attempts) == 2 and first.epsilon_state.may_end and attempts[1][0].final)
    ):
        return (tuple.__new__(ModelState, attempts[0][:2]),)
    waiting = {ModelState(state, values): None for state, values, _ in attempts if not state.final}
    if any(state.epsilon_state.may_end for state, _ in waiting):
        return tuple(waiting)
    return tuple({ModelState(state, values): None for state, values, _ in attempts})

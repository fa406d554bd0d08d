"""A model's transitions as formulas over its registers and the event, for `traits.py` to read."""

from collections.abc import Iterator
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.code import Code, Operand, Reg, registers_in
from spa.automata.elements import EventTester
from spa.automata.evaluating import OPEN
from spa.automata.expansion import followed
from spa.automata.states import Edge, State
from spa.automata.values import Value
from spa.deferred import NamedTuple
from spa.language.terms import NIL, functor

MAX_JUNCTIONS = 6

Formula = tuple[Any, ...]
"""One of ("register", index), ("field", name), ("constant", value), ("call", function, *formulas),
("defined", formula), ("equal", one, other), ("alike", one, other) and ("code", template, *formulas)."""
Known = dict[Reg, Formula]

_LET, _FETCH = "({} := {}) is not M", "(({0} := {1}.get({2}, M))"
_COMPARISONS = {"{} == {}": "equal", "({0} == {1} or {2}({0}, {1}))": "alike"}


class NoFormula(Exception):
    """The transition loops, nests or looks ahead, and so has no formula."""


class SymbolicTransition(NamedTuple):
    tests: tuple[Formula, ...]
    target: State
    values: tuple[Formula, ...]


def transitions(automaton: Automaton, state: State, kind: Value) -> list[SymbolicTransition]:
    """Every way out of a state on an event of one type."""
    held = tuple([("register", each.index) for each in state.epsilon_state.registers])
    return list(onward(automaton, SymbolicTransition((), state, held), kind))


def onward(
    automaton: Automaton, transition: SymbolicTransition, kind: Value, until: str | None = None
) -> Iterator[SymbolicTransition]:
    """The transition, and then an event of one type. It ends early at a call of the rule `until`."""
    state = transition.target
    if state.peeks or state.timers or state.limits:
        raise NoFormula
    tester = EventTester(automaton.event_solver, kind)
    for offer in state.offers:
        for path in tester.matches(offer.test, OPEN):
            known = dict(zip(state.epsilon_state.registers, transition.values, strict=True))
            edge = Edge(path.conditions, followed(offer.after, path))
            yield from follow(automaton, edge, known, transition.tests, until)


def follow(
    automaton: Automaton,
    edge: Edge,
    known: Known,
    tests: tuple[Formula, ...] = (),
    until: str | None = None,
    depth: int = 0,
) -> Iterator[SymbolicTransition]:
    """Along an edge, and on through epsilon states to the states where an attempt waits."""
    if depth > MAX_JUNCTIONS or isinstance(edge.after, State):
        raise NoFormula
    tests += tuple([_test(condition, known) for condition in edge.conditions])
    epsilon_state, operands = automaton.enter(edge.after)
    values = tuple([_formula(operand, known) for operand in operands])
    automaton.expand(epsilon_state)
    if epsilon_state.calls or epsilon_state.splices or epsilon_state.error:
        raise NoFormula
    if epsilon_state.rest:
        yield SymbolicTransition(tests, epsilon_state.rest, values)
        if until is not None and functor(epsilon_state.term[1]) == until:
            return
    for edge in epsilon_state.edges:
        is_ending = not edge.conditions and not isinstance(edge.after, State) and edge.after[1] == NIL
        if not (is_ending and epsilon_state.rest and epsilon_state.may_end):
            inner = dict(zip(epsilon_state.registers, values, strict=True))
            yield from follow(automaton, edge, inner, tests, until, depth + 1)


def _test(condition: Code, known: Known) -> Formula:
    template, operands = condition.template, condition.operands
    if template == _LET:
        known[operands[0]] = _formula(operands[1], known)
        return "defined", known[operands[0]]
    if template.startswith(_FETCH) and type(operands[1]) is Code and operands[1].template == "e":
        known[operands[0]] = ("field", operands[2])
        return "defined", known[operands[0]]
    if template in _COMPARISONS:
        return _COMPARISONS[template], _formula(operands[0], known), _formula(operands[1], known)
    # Whatever else sets a register may make it depend on all that the condition reads.
    fresh = [each for each in registers_in(condition) if each not in known]
    known.update(dict.fromkeys(fresh, ("code", "")))
    test = _formula(condition, known)
    known.update(dict.fromkeys(fresh, test))
    return test


def _formula(operand: Operand, known: Known) -> Formula:
    if type(operand) is Reg:
        if operand not in known:
            raise NoFormula
        return known[operand]
    if type(operand) is not Code:
        return "constant", operand
    parts = [_formula(each, known) for each in operand.operands]
    if parts and operand.template == "{}(" + ", ".join(["{}"] * (len(parts) - 1)) + ")":
        return "call", operand.operands[0], *parts[1:]
    return "code", operand.template, *parts


def reads_registers(formula: Formula) -> bool:
    if formula[0] in ("register", "field", "constant"):
        return bool(formula[0] == "register")
    return any(map(reads_registers, formula[2:] if formula[0] in ("call", "code") else formula[1:]))

"""What a model's structure says of an operation in every state at once.

A trait only lets the search skip work. A model whose transitions cannot be read has none, and
gets the same verdicts.
"""

from typing import Any

from spa.automata.functions import FUNCTIONS
from spa.automata.model import Model, ModelState
from spa.automata.states import OTHER, State
from spa.automata.values import MISSING, Value, freeze
from spa.deferred import NamedTuple
from spa.events import Event
from spa.history.linearizability.transition_formulas import (
    Formula,
    NoFormula,
    SymbolicTransition,
    reads_registers,
    transitions,
)
from spa.language.terms import Symbol

MAX_STATES = 32
BLIND, OPAQUE = Symbol("reads nothing of the state"), Symbol("may read anything of the state")

_CONCAT, _APPEND = FUNCTIONS["concat"], FUNCTIONS["append"]
_LIST_TO_LIST = (_APPEND, FUNCTIONS["insert"], FUNCTIONS["remove"])
_CONTENT: Formula = ("register", 0)


class Effect(NamedTuple):
    reads_only: bool = False
    total: bool = False
    """It fits every state."""
    resets: bool = False
    """It fits every state, and what it leaves does not depend on the state."""
    observed: Any = OPAQUE
    """The value that it needs the first register to have, BLIND or OPAQUE."""
    member: Value = MISSING
    """The one member of a set that it adds or removes."""
    suffix: str = ""
    """The text that it adds to the end of a state that is text."""
    reveals: bool = False
    """All that it can leave, from whatever state, can be told."""


class _Kind(NamedTuple):
    """The traits of one type of operation, as far as they do not depend on its fields."""

    reads_only: bool
    unconditional: bool
    needs: set[Formula]
    """What must hold of the event alone, if it is unconditional."""
    resets: bool
    extends: bool
    sees: Formula | None
    touches: Formula | None
    adds: Formula | None
    reveals: list[tuple[State, list[Formula | None], bool]] | None
    """For each state, the registers that the event implies, and whether they need only be alike."""


class Traits:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._transitions: dict[Value, dict[State, list[SymbolicTransition]]] = {}
        try:
            self.states = self._explore()
        except NoFormula:
            self.states, self._transitions = [], {}
        everything = [
            transition
            for table in self._transitions.values()
            for some in table.values()
            for transition in some
        ]
        self._holds_lists = all(
            _keeps_list(value) for transition in everything for value in transition.values
        ) and all(type(value) is tuple for config in model.start for value in config.registers)
        self._kinds = {kind: self._classify(table) for kind, table in self._transitions.items()}
        kinds = self._kinds.values()
        self.always_accepts = bool(self.states) and all(
            state.final or state.epsilon_state.may_end for state in self.states
        )
        self.forgets = any(kind.reveals for kind in kinds)
        """Whether some operation shows what the state is."""
        self.grows = (
            self.always_accepts
            and all(len(state.epsilon_state.registers) <= 1 for state in self.states)
            and any(kind.extends and not kind.reads_only for kind in kinds)
            and any(kind.sees for kind in kinds)
        )
        """Whether the state is one text or list, which some operations extend and others read whole."""
        changing = [kind for name, kind in self._kinds.items() if any(self._transitions[name].values())]
        self.is_set = any(kind.touches for kind in changing) and all(
            kind.touches or (kind.reads_only and kind.sees) for kind in changing
        )
        """Whether each operation adds or removes one member, or reads them all."""

    def _explore(self) -> list[State]:
        automaton = self.model.automaton
        states = list(dict.fromkeys(config.state for config in self.model.start))
        names: set[Value] = {OTHER}
        found: dict[State, dict[Value, list[SymbolicTransition]]] = {}
        for state in states:
            own = [*sorted(automaton.named_types(state.offers)), OTHER]
            names.update(own)
            found[state] = {kind: transitions(automaton, state, kind) for kind in own}
            for some in found[state].values():
                states += dict.fromkeys(
                    transition.target for transition in some if transition.target not in states
                )
            if len(states) > MAX_STATES:
                raise NoFormula
        self._transitions = {
            kind: {state: own.get(kind, own[OTHER]) for state, own in found.items()} for kind in names
        }
        return states

    def _classify(self, table: dict[State, list[SymbolicTransition]]) -> _Kind:
        every = [transition for some in table.values() for transition in some]
        holding = [
            transition
            for state, some in table.items()
            if state.epsilon_state.registers
            for transition in some
        ]
        holders = [state for state in table if state.epsilon_state.registers]
        tests = {test for transition in every for test in transition.tests if not self._always_holds(test)}
        unconditional = all(table.values()) and not any(map(reads_registers, tests))
        forgets_all = not any(reads_registers(value) for transition in every for value in transition.values)
        seen = {_implied(transition, 0, ("equal",)) for transition in holding}
        touched = {_member(transition) for transition in holding}
        reveals = [_revealed(state, some) for state, some in table.items() if some]
        return _Kind(
            reads_only=bool(every)
            and all(_stays(state, transition) for state, some in table.items() for transition in some),
            unconditional=unconditional,
            needs=tests,
            resets=unconditional and forgets_all and len({frozenset(some) for some in table.values()}) == 1,
            extends=unconditional and bool(holding) and all(map(_extends, holding)),
            sees=seen.pop() if len(seen) == 1 else None,
            touches=touched.pop() if unconditional and len(touched) == 1 and len(holders) == 1 else None,
            adds=_suffix(holding[0]) if len(holding) == len(holders) == 1 else None,
            reveals=None if None in reveals else [each for each in reveals if each],
        )

    def _always_holds(self, test: Formula) -> bool:
        if test[0] != "defined" or test[1][0] != "call":
            return test in (("defined", ("field", "value")), ("defined", ("field", "input")))
        function = test[1][1]
        return function is _CONCAT or (
            function in _LIST_TO_LIST and self._holds_lists and _keeps_list(test[1])
        )

    def effect(self, event: Event, unconstrained: bool) -> Effect:
        kind = self._kinds.get(event["type"]) or self._kinds.get(OTHER)
        if kind is None:
            return Effect()
        if unconstrained:
            # A test that is waived may open transitions closed to any one value, but leads nowhere new.
            return Effect(reads_only=kind.reads_only)
        total = kind.unconditional and (
            not kind.needs or all(self.model.step(_sample(state), event) for state in self.states)
        )
        resets = total and kind.resets
        if resets or (total and kind.extends):
            observed = BLIND
        else:
            observed = _evaluate(kind.sees, event) if kind.sees else OPAQUE
        member = _evaluate(kind.touches, event) if kind.touches and total else MISSING
        suffix = _evaluate(kind.adds, event) if kind.adds and total and self.grows else ""
        reveals = kind.reveals is not None
        for _, formulas, loosely in kind.reveals or ():
            if loosely and any(each and type(_evaluate(each, event)) in (str, tuple) for each in formulas):
                reveals = False
        return tuple.__new__(Effect, (kind.reads_only, total, resets, observed, member, suffix, reveals))

    def outcome(self, event: Event) -> tuple[ModelState, ...]:
        """All that an operation can leave, if its effect `reveals` that."""
        kind = self._kinds.get(event["type"]) or self._kinds[OTHER]
        after: dict[ModelState, None] = {}
        for state, formulas, _ in kind.reveals or ():
            values = tuple([() if each is None else _evaluate(each, event) for each in formulas])
            if MISSING not in values:
                after.update(dict.fromkeys(self.model.step(ModelState(state, values), event)))
        return tuple(after)


def _sample(state: State) -> ModelState:
    return ModelState(state, ((),) * len(state.epsilon_state.registers))


def _stays(state: State, transition: SymbolicTransition) -> bool:
    return transition.target is state and all(
        value == ("register", at) for at, value in enumerate(transition.values)
    )


def _keeps_list(value: Formula) -> bool:
    """Whether the value is a list, given that every register is."""
    if value[0] == "call":
        return value[1] in _LIST_TO_LIST and _keeps_list(value[2])
    return bool(value[0] == "register" or (value[0] == "constant" and type(value[1]) is tuple))


def _extends(transition: SymbolicTransition) -> bool:
    if len(transition.values) != 1:
        return False
    [value] = transition.values
    while value[0] == "call" and value[1] in (_CONCAT, _APPEND):
        value = value[2]
    return value == _CONTENT


def _suffix(transition: SymbolicTransition) -> Formula | None:
    value = transition.values[0] if len(transition.values) == 1 else _CONTENT
    if value[:3] != ("call", _CONCAT, _CONTENT) or not all(map(_is_computable, value[3:])):
        return None
    return "call", _CONCAT, ("constant", ""), *value[3:]


def _member(transition: SymbolicTransition) -> Formula | None:
    value = transition.values[0] if len(transition.values) == 1 else _CONTENT
    changes = value[0] == "call" and value[1] in _LIST_TO_LIST[1:] and value[2] == _CONTENT
    return value[3] if changes and _is_computable(value[3]) else None


def _implied(transition: SymbolicTransition, index: int, comparisons: tuple[str, ...]) -> Formula | None:
    """What the transition needs a register to equal, if that can be computed from the event."""
    for test in transition.tests:
        if test[0] in comparisons:
            for one, other in (test[1:], test[:0:-1]):
                if one == ("register", index) and _is_computable(other):
                    return other  # type: ignore[no-any-return]
    return None


def _revealed(
    state: State, some: list[SymbolicTransition]
) -> tuple[State, list[Formula | None], bool] | None:
    registers = state.epsilon_state.registers
    if not any(
        reads_registers(part) for transition in some for part in (*transition.tests, *transition.values)
    ):
        return state, [None] * len(registers), False
    formulas: list[Formula | None] = []
    loosely = False
    for index, register in enumerate(registers):
        # A number from the rules is alike to its spelling, so only the event's side may be the text.
        implied = {
            _implied(transition, index, ("equal", "alike") if register.loose else ("equal",))
            for transition in some
        }
        if len(implied) != 1 or None in implied:
            return None
        formulas += implied
        loosely |= register.loose
    return state, formulas, loosely


def _is_computable(formula: Formula) -> bool:
    if formula[0] == "call":
        return formula[1] in FUNCTIONS.values() and all(map(_is_computable, formula[2:]))
    return formula[0] in ("field", "constant")


def _evaluate(formula: Formula, event: Event) -> Value:
    if formula[0] != "call":
        if formula[0] != "field":
            return formula[1]
        value = dict.get(event, formula[1], MISSING)
        return value if type(value) is str else freeze(value)
    arguments = [_evaluate(each, event) for each in formula[2:]]
    return MISSING if MISSING in arguments else formula[1](*arguments)

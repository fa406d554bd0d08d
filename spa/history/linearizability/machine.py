"""A model's automaton as the search steps it: one object for each state, and each step worked out once."""

from collections.abc import Hashable, Sequence
from typing import Any
from weakref import ref

from spa.automata.field_functions import LONGEST_RESULT
from spa.automata.model import Model, ModelState
from spa.automata.values import MISSING, Value, freeze
from spa.deferred import NamedTuple
from spa.events import Event
from spa.history.budget import Budget
from spa.history.linearizability.traits import BLIND, OPAQUE, Effect, Traits
from spa.history.operations import OK, Operation

MAX_ACTIONS = 4096
WORK_PER_STEP = 15
MAX_REMEMBERED_STEPS = 50_000
ITEMS_PER_WEIGHT = 64
CHARACTERS_PER_ITEM = 8
_NO_TRAITS = Effect(observed=BLIND)


class MachineState:
    __slots__ = ("__weakref__", "config", "content", "is_open")

    def __init__(self, config: Any, is_open: bool = False) -> None:
        self.config = config
        self.is_open = is_open
        """Whether a part of it is unknown, so that even reading it may change it."""
        self.content: Value = config.registers[0] if config and config.registers and not is_open else MISSING


ANYTHING = MachineState(None)
"""Stands for every state at once."""
UNSEEN = MachineState(None)
"""Stands for any state that nothing will read before the next reset."""
_ONLY_UNSEEN = (UNSEEN,)


class Action(dict):  # type: ignore[type-arg]  # Cython takes only a plain base.
    """What equal operations do: a table, filled on demand, from a state to the states that may follow."""

    __slots__ = (
        "alters",
        "compares",
        "event",
        "fixed",
        "key",
        "machine",
        "member",
        "observed",
        "reads_only",
        "resets",
        "reveals",
        "suffix",
        "total",
        "unconstrained",
    )

    def __init__(
        self,
        machine: "Machine",
        key: Hashable,
        event: Event | None,
        unconstrained: bool,
        effect: Effect = _NO_TRAITS,
    ) -> None:
        self.machine, self.key, self.event, self.unconstrained = machine, key, event, unconstrained
        self.reads_only, self.total, self.resets, self.observed, self.member, self.suffix, self.reveals = (
            effect
        )
        self.compares = self.observed is not BLIND and self.observed is not OPAQUE
        self.alters = False
        """Whether it is known to leave no state as it is."""
        self.fixed: tuple[MachineState, ...] | None = None
        """What a reset leaves, once that is known."""

    def __missing__(self, state: MachineState) -> tuple[MachineState, ...]:
        return self.machine.work_out(self, state)


Mover = tuple[int, int, int, Action]
"""The bits of which it spends the lowest free one, the bits that forbid it, its `owe` bit, and its action."""


Frontier = dict[MachineState, list[int]]
"""Candidates, none of which outdoes another: the masks for each state."""


class OrderStep(NamedTuple):
    """An operation in its place in an order."""

    operation: Operation
    state: MachineState | None
    """The state after it, unless that depends on what is forgotten."""
    moment: int
    """The serial number of the completion at which it took effect."""


class FinalStates(Action):
    """Fits the states in which the history may end."""

    __slots__ = ()

    def __missing__(self, state: MachineState) -> tuple[MachineState, ...]:
        return (state,) if state.config is None or self.machine.model.accepts(state.config) else ()


class Misfit(Action):
    """Fits no state, and keeps all that it was tried in."""

    __slots__ = ()

    def __missing__(self, state: MachineState) -> tuple[MachineState, ...]:
        self[state] = ()
        return ()


class Machine:
    def __init__(self, model: Model, traits: Traits) -> None:
        self.model = model
        self.traits = traits
        self.narrows = False
        self.always_accepts = traits.always_accepts
        self.grows = self.traits.grows
        self.forgets = self.traits.forgets
        self.analysed = frozenset(self.traits.states)
        self.budget = Budget(1, limits_work=False)
        """That of the search in hand: engines that run one query share its machine."""
        self.has_waited = False
        """Whether some state had a guard that waits. An order that ends in such a state proves nothing."""
        self.weight = 1
        """Roughly how many small states the latest one weighs."""
        self._states: dict[ModelState, MachineState] = {}
        self._actions: dict[Hashable, Action] = {}
        self._filled: list[Action] = []
        self._remembered = 0
        self._last_reached: Any = None
        self._fields = sorted(_carriers(model.fields) - {"type", "value", "f"})
        self.start = [self.state(config) for config in model.start]
        self.impossible = Action(self, MISSING, None, False)
        self.ending = FinalStates(self, None, None, False)
        self.ending.reads_only = True

    def state(self, config: Any) -> MachineState:
        state = self._states.get(config)
        if state is None:
            state = self._states[config] = MachineState(
                config, bool(self.analysed) and config.state not in self.analysed
            )
            if config.state is not self._last_reached:
                self._last_reached = config.state
                self.has_waited = self.has_waited or self.model.waits(config)
            items = 0
            for value in config.registers:
                if type(value) is str:
                    items += len(value) // CHARACTERS_PER_ITEM
                elif isinstance(value, tuple | dict):
                    items += len(value)
            self.weight = 1 + items // ITEMS_PER_WEIGHT
        return state

    def known_states(self) -> list[ModelState]:
        return list(self._states)

    def action_of(self, operation: Operation) -> Action:
        asked = operation.invocation.event
        if operation.outcome is OK and not self._fields and operation.completion and "args" not in asked:
            # Most models read only the value, and most operations have been met before.
            answer = operation.completion.event
            name, value = dict.get(answer, "f"), dict.get(answer, "value", MISSING)
            if type(name) is str and value is not MISSING and "args" not in answer:
                kind = type(value)
                if kind is not int and kind is not str and value is not None:
                    value = freeze(value)
                action = self._actions.get((name, value, False))
                if action is not None:
                    return action
        if not asked:
            return self.ending
        event = operation.as_event()
        return self.action(event, operation.outcome != OK and event["value"] is None)

    def action(self, event: Event, unconstrained: bool = False) -> Action:
        value = event["value"]
        key: tuple[Any, ...] = (event["type"], value if type(value) is str else freeze(value), unconstrained)
        if self._fields:
            key += tuple([freeze(event[name]) if name in event else MISSING for name in self._fields])
        if "args" in event:
            key += (freeze(event["args"]),)
        action = self._actions.get(key)
        if action is None:
            if len(self._actions) >= MAX_ACTIONS:
                self._actions.clear()
            effect = self.traits.effect(event, unconstrained)
            action = self._actions[key] = Action(self, key, event, unconstrained, effect)
        return action

    def work_out(self, action: Action, state: MachineState) -> tuple[MachineState, ...]:
        targets: tuple[MachineState, ...]
        if action.fixed is not None and not state.is_open:
            targets = action.fixed
        elif action.compares and state.content is not MISSING and state.content != action.observed:
            targets = ()
        else:
            self.budget.model_work += WORK_PER_STEP * self.weight
            self.budget.check_time()
            targets = self.successors(action, state)
            if action.resets and not state.is_open:
                action.fixed = targets
        self._remembered += self.weight
        if self._remembered > MAX_REMEMBERED_STEPS:
            self._make_room()
        if not action:
            self._filled.append(action)
        action[state] = targets
        return targets

    def successors(self, action: Action, state: MachineState) -> tuple[MachineState, ...]:
        if action.event is None:
            return ()
        if action.suffix and type(state.content) is str:
            longer = state.content + action.suffix
            if len(longer) <= LONGEST_RESULT:
                return (self.state(tuple.__new__(ModelState, (state.config.state, (longer,)))),)
        if state.config is not None:
            configs = self.model.step(state.config, action.event, action.unconstrained)
            return (state,) if configs == (state.config,) else tuple([self.state(each) for each in configs])
        if action.reveals and (state is ANYTHING or action.resets):
            return tuple([self.state(each) for each in self.traits.outcome(action.event)])
        return (state,) if state is ANYTHING or action.total else ()

    def worth_trying(
        self, state: MachineState, movers: list[Mover], own: Action, others: Sequence[Action]
    ) -> list[Mover]:
        """Where `narrows` is set: the movers that cannot as well wait for a later response."""
        return movers

    def thinned(self, frontier: Frontier, movers: list[Mover], now: int) -> Frontier:
        """Where `narrows` is set: the frontier without candidates that one of another state outdoes."""
        return frontier

    def config_of(self, state: MachineState) -> ModelState:
        """The state in the model's own terms."""
        config: ModelState = state.config
        return config

    def describe(self, state: MachineState) -> str:
        return self.model.describe(self.config_of(state))

    def values_for(self, state: MachineState, kind: str) -> tuple[list[Value], bool]:
        return self.model.values_for(state.config, kind)

    def realised(self, start: MachineState, steps: list[OrderStep], is_whole: bool) -> list[OrderStep]:
        """The steps of an order, with the states that the search had no need to know."""
        state, filled = start, []
        for step in steps:
            targets = step.operation.action[state]
            state = targets[0] if targets and step.state not in targets else step.state or UNSEEN
            filled.append(OrderStep(step.operation, None if state is UNSEEN else state, step.moment))
        return filled

    def _make_room(self) -> None:
        """Drops every table. A state that a search still holds keeps its identity."""
        for action in self._filled:
            action.clear()
        self._filled, self._remembered = [], 0
        states = list(map(ref, self._states.values()))
        self._states = {}
        self._states = {state.config: state for held in states if (state := held()) is not None}

    def visible(
        self, action: Action, state: MachineState, observations: tuple[Any, ...]
    ) -> Sequence[MachineState]:
        """The targets in a growing model, each UNSEEN unless it can still grow into what is read."""
        if action.suffix and (
            state is UNSEEN
            or (type(state.content) is str and not _text_leads_to(state.content, action.suffix, observations))
        ):
            return _ONLY_UNSEEN
        return [target if leads_to(target.content, observations) else UNSEEN for target in action[state]]


def leads_to(value: Value, observations: tuple[Any, ...]) -> bool:
    """Whether it can grow into one of them."""
    kind = type(value)
    if kind is not tuple:
        return kind is not str or _text_leads_to(value, "", observations)
    size = len(value)
    for observed in observations:
        if type(observed) is tuple:
            if observed[:size] == value:
                return True
        # Extending a list by text makes text of it.
        elif observed is OPAQUE or type(observed) is str:
            return True
    return False


def _text_leads_to(text: str, suffix: str, observations: tuple[Any, ...]) -> bool:
    size = len(text)
    for observed in observations:
        if type(observed) is str:
            read = observed
            if (not suffix or read.startswith(suffix, size)) and read.startswith(text):
                return True
        elif observed is OPAQUE:
            return True
    return False


def _carriers(fields: frozenset[str]) -> set[str]:
    """The keys of an event under which these dotted names may be found."""
    return {".".join(name.split(".")[:length]) for name in fields for length in range(1, name.count(".") + 2)}

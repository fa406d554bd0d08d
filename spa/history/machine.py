"""A model's automaton as the search steps it: one object for each state, and each step worked out once."""

from collections.abc import Callable, Hashable
from typing import Any
from weakref import WeakValueDictionary

from spa.automata.model import Model
from spa.automata.values import freeze
from spa.events import Event
from spa.history.operations import OK, Operation
from spa.history.traits import BLIND, OPAQUE, Traits

MAX_ACTIONS = 4096
MAX_REMEMBERED_STEPS = 50_000
ITEMS_PER_HEFT = 64
CHARACTERS_PER_ITEM = 8
_MISSING = object()


class State:
    __slots__ = ("__weakref__", "config", "is_open")

    def __init__(self, config: Any, is_open: bool = False) -> None:
        self.config = config
        self.is_open = is_open
        """Whether a part of it is unknown, so that even reading it may change it."""


ANYTHING = State(None)
"""Stands for every state at once."""
UNSEEN = State(None)
"""Stands for any state that nothing will read before the next reset."""


class Action(dict[State, tuple[State, ...]]):
    """What equal operations do: a table, filled on demand, from a state to the states that may follow."""

    __slots__ = (
        "event",
        "key",
        "machine",
        "outcome",
        "pins",
        "reads_only",
        "resets",
        "sight",
        "total",
        "unconstrained",
    )

    def __init__(self, machine: "Machine", key: Hashable, event: Event | None, unconstrained: bool) -> None:
        self.machine, self.key, self.event, self.unconstrained = machine, key, event, unconstrained
        self.reads_only = self.total = self.resets = self.pins = False
        self.sight: Any = BLIND
        self.outcome: Callable[[], tuple[Any, ...]] | None = None

    def __missing__(self, state: State) -> tuple[State, ...]:
        return self.machine.work_out(self, state)


class Ending(Action):
    """Fits the states in which the history may end."""

    __slots__ = ()

    def __missing__(self, state: State) -> tuple[State, ...]:
        return (state,) if state.config is None or self.machine.model.accepts(state.config) else ()


class Machine:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.traits = Traits(model)
        self.grows = self.traits.grows
        self.forgets = self.traits.forgets
        self._analysed = frozenset(self.traits.states)
        self.check_time: Callable[[], None] = lambda: None
        self.heft = 1
        """Roughly how many small states the latest one weighs."""
        self._states: WeakValueDictionary[Any, State] = WeakValueDictionary()
        self._actions: dict[Hashable, Action] = {}
        self._filled: list[Action] = []
        self._remembered = 0
        self._fields = sorted(_carriers(model.fields) - {"type", "value", "f"})
        self.start = [self.state(config) for config in model.start]
        self.impossible = Action(self, _MISSING, None, False)
        self.ending = Ending(self, None, None, False)
        self.ending.reads_only = True

    def state(self, config: Any) -> State:
        state = self._states.get(config)
        if state is None:
            state = self._states[config] = State(config, config.state not in self._analysed)
            items = 0
            for value in config.registers:
                if type(value) is str:
                    items += len(value) // CHARACTERS_PER_ITEM
                elif isinstance(value, tuple | dict):
                    items += len(value)
            self.heft = 1 + items // ITEMS_PER_HEFT
        return state

    def action_of(self, operation: Operation) -> Action:
        asked = operation.invocation[1]
        if operation.outcome == OK and not self._fields and operation.completion and "args" not in asked:
            # Most models read only the value, and most operations have been met before.
            answer = operation.completion[1]
            name, value = answer.get("f"), answer.get("value", _MISSING)
            if type(name) is str and value is not _MISSING and "args" not in answer:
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
        key: tuple[Any, ...] = (event["type"], freeze(event["value"]), unconstrained)
        if self._fields:
            key += tuple([freeze(event[name]) if name in event else _MISSING for name in self._fields])
        if "args" in event:
            key += (freeze(event["args"]),)
        action = self._actions.get(key)
        if action is None:
            if len(self._actions) >= MAX_ACTIONS:
                self._actions.clear()
            action = self._actions[key] = Action(self, key, event, unconstrained)
            effect = self.traits.effect(event, unconstrained)
            action.reads_only, action.total, action.resets, action.sight, action.outcome = effect
            action.pins = action.resets or (action.sight is not BLIND and action.sight is not OPAQUE)
        return action

    def work_out(self, action: Action, state: State) -> tuple[State, ...]:
        self.check_time()
        configs: tuple[Any, ...] = ()
        targets: tuple[State, ...] = ()
        if action.event is None:
            pass
        elif state.config is not None:
            configs = self.model.step(state.config, action.event, action.unconstrained)
        elif action.outcome is not None and (state is ANYTHING or action.resets):
            configs = action.outcome()
        elif state is ANYTHING or action.total:
            targets = (state,)
        if configs:
            targets = (state,) if configs == (state.config,) else tuple(map(self.state, configs))
            self._remembered += self.heft
        self._remembered += 1
        if self._remembered > MAX_REMEMBERED_STEPS:
            for filled in self._filled:
                filled.clear()
            self._filled, self._remembered = [], 0
        if not action:
            self._filled.append(action)
        action[state] = targets
        return targets

    def blurred(self, state: State, sights: tuple[Any, ...]) -> State:
        """UNSEEN, unless the state can still grow into something that is read."""
        if state.config is None or state.is_open or not state.config.registers:
            return state
        (value,) = state.config.registers
        kind = type(value)
        if kind is not str and kind is not tuple:
            return state
        size = len(value)
        for sight in sights:
            if type(sight) is kind:
                if sight[:size] == value:
                    return state
            # Extending a list by text makes text of it.
            elif sight is OPAQUE or type(sight) is str:
                return state
        return UNSEEN


def _carriers(fields: frozenset[str]) -> set[str]:
    """The keys of an event under which these dotted names may be found."""
    return {".".join(name.split(".")[:length]) for name in fields for length in range(1, name.count(".") + 2)}

"""The places where an attempt can be.

An attempt is `(place, values, run)`: the values of the place's registers, and whatever the caller
wants carried along. It waits for events at a State. A EpsilonState is passed without an event, and
`running.settle` takes attempts through it.

The term of both is `(mode, pattern, outs, pending, pushback)`: whether the pattern must take the
whole input, what is left of it, the query's variables, guards that wait for a variable, and events
to be read again.
"""

from collections.abc import Callable
from typing import Any, Protocol

from spa.automata.code import Code, Reg
from spa.automata.shapes import Shape, read
from spa.automata.values import MISSING, Value, micros
from spa.automata.windows import counted_from
from spa.deferred import NamedTuple
from spa.errors import RuleError
from spa.events import Micros
from spa.language.terms import ANY, NIL, Symbol, Term, Var, is_ground

Top = tuple[str, Term, Term, Term, Term]
WHOLE, PART = "$whole", "$part"
Values = tuple[Value, ...]
Attempt = tuple[Any, Values, Any]
"""A deadline: a time, and a duration in seconds after it."""

Transition = Callable[[Values, Any, Micros | None, Any, Any, Any], list[Attempt]]
"""Takes values, event, time, lookback, the run if the event is a gap, and the run if it is taken."""

OTHER, EOF = Symbol("a type that no offer names"), Symbol("the end of the input")
MOST_TYPES_REMEMBERED = 2048
FEW_OFFERS = 3


def top(mode: str, pattern: Term, outs: tuple[Term, ...] = ()) -> Top:
    return mode, pattern, ("$outs", *outs), ("$pending",), NIL


class Limit(NamedTuple):
    """A deadline: the register that holds when it began to run, and its length in seconds."""

    since: Reg
    duration: Term


class Offer(NamedTuple):
    """A transition before it is compiled: the state offers to take an event that fits the test, as in CSP."""

    test: Term
    after: Top
    limits: frozenset[Limit] = frozenset()


class Edge(NamedTuple):
    conditions: tuple[Code, ...]
    after: "Top | State"


class Step:
    """What one state does on events of one type."""

    __slots__ = (
        "awaits",
        "by_type_alone",
        "idle",
        "is_epsilon",
        "is_simple",
        "run",
        "takes",
        "targets",
    )

    def __init__(
        self, run: Transition, targets: list[tuple[Any, bool]], by_type_alone: bool, idle: bool
    ) -> None:
        self.run = run
        self.targets = targets
        """Each place that it may lead to, and whether the event is then taken rather than a gap."""
        self.by_type_alone = by_type_alone
        """Whether it reads nothing of the event, its time or the lookback."""
        self.idle = idle
        """Whether every attempt stays just as it is."""
        self.takes = any(taken for _, taken in targets)
        self.is_epsilon = any(place.is_epsilon for place, _ in targets)
        self.is_simple = not self.is_epsilon and not any(
            place.limits or place.looks_ahead for place, _ in targets
        )
        """Whether it leads only to states that need nothing done until the next event."""
        self.awaits: tuple[str, int] | Symbol | None = MISSING
        """A field and a register: an attempt is idle unless they are equal. See `Compiler.awaited`."""


class Compiler(Protocol):
    def enter(self, term: Top) -> tuple["EpsilonState", list[Any]]: ...
    def expand(self, epsilon_state: "EpsilonState") -> None: ...
    def make_room(self) -> None: ...
    def step(self, state: "State", kind: Value, offers: list[Offer], wild: str | None = None) -> Step: ...
    def awaited(self, state: "State", kind: Value) -> tuple[str, int] | None: ...
    def named_types(self, offers: list[Offer]) -> frozenset[str]: ...
    def alike_types(self, offers: list[Offer]) -> dict[str, str]: ...
    def offers_by_type(self, offers: list[Offer]) -> dict[Value, list[int]]: ...
    def passage(self, registers: list[Reg], edges: list[Edge]) -> Transition: ...
    def join(self, epsilon_state: "EpsilonState", splice: "Splice", shape: Shape) -> Transition: ...
    def unproductive(self, term: Top) -> RuleError: ...


def those_for(kind: Value, items: list[Any], by_type: dict[Value, list[int]]) -> list[Any]:
    """The items that an index has under this type or under OTHER, in their order."""
    return [items[place] for place in sorted({*by_type.get(kind, ()), *by_type.get(OTHER, ())})]


class Steps(dict[Value, Step]):
    """A state's steps by event type, compiled when first needed."""

    __slots__ = ("alike", "by_type", "offers", "state", "wild")

    def __init__(self, state: "State", offers: list[Offer], wild: str | None = None) -> None:
        self.state = state
        self.offers = offers
        self.wild = wild
        self.alike: dict[str, str] | None = None
        self.by_type: dict[Value, list[int]] | None = None

    def kind_of(self, kind: Value) -> Value:
        """The type that stands for all which the offers treat as they do this one."""
        if self.alike is None:
            self.alike = self.state.compiler.alike_types(self.offers)
        return kind if kind is EOF else self.alike.get(kind, OTHER)

    def _offers_for(self, kind: Value) -> list[Offer]:
        """Those that the type does not rule out, so that a choice of many types compiles in linear time."""
        if kind is EOF or len(self.offers) <= FEW_OFFERS:
            return self.offers
        if self.by_type is None:
            self.by_type = self.state.compiler.offers_by_type(self.offers)
        return those_for(kind, self.offers, self.by_type)

    def __missing__(self, kind: Value) -> Step:
        if (standing := self.kind_of(kind)) == kind:
            step = self[kind] = self.state.compiler.step(self.state, kind, self._offers_for(kind), self.wild)
            return step
        step = self[standing]
        if len(self) < MOST_TYPES_REMEMBERED:
            self[kind] = step
        return step


class State:
    is_epsilon = False

    def __init__(
        self,
        epsilon_state: "EpsilonState",
        offers: list[Offer],
        peeks: list[Offer],
        timers: list[tuple[Limit, Top]],
        spent: frozenset[Limit] = frozenset(),
    ) -> None:
        self.epsilon_state = epsilon_state
        self.compiler = epsilon_state.compiler
        self.term = epsilon_state.term
        self.offers = offers
        self.peeks = peeks
        """Tests of the next event that do not take it."""
        self.timers = timers
        self.spent = spent
        """Deadlines that have passed, and whose offers are gone."""
        self.final = not (offers or peeks or timers)
        self.limits = list(
            {limit for offer in offers for limit in offer.limits} | {limit for limit, _ in timers}
        )
        self.steps = Steps(self, offers)
        self.peek_steps = Steps(self, peeks)
        self.looks_ahead = any(peek.test != ("end_of_file",) for peek in peeks)
        self.deadline = _earliest(self.limits)
        self.cache: dict[Any, Any] = {}
        """Whatever else is derived from this state, and may be forgotten."""

    def without(self, passed: frozenset[Limit]) -> "State | None":
        spent = self.spent | passed
        offers = [offer for offer in self.offers if not offer.limits & spent]
        return self._variant(offers, self.peeks, spent)

    def after_the_end(self) -> "State | None":
        """What is left once the input has ended, and has been seen to: only the timers."""
        return self._variant([], [], self.spent)

    def _variant(self, offers: list[Offer], peeks: list[Offer], spent: frozenset[Limit]) -> "State | None":
        variants, key = self.epsilon_state.variants, (spent, bool(offers or peeks))
        if key not in variants:
            timers = [timer for timer in self.timers if timer[0] not in spent]
            variants[key] = (
                State(self.epsilon_state, offers, peeks, timers, spent) if key[1] or timers else None
            )
        return variants[key]

    def expiry(self, passed: frozenset[Limit]) -> tuple[Transition | None, "State | None"]:
        """Where the timers of these deadlines lead, and the state that is left."""
        if passed not in self.cache:
            edges = [Edge((), after) for limit, after in self.timers if limit in passed]
            fire = self.compiler.passage(self.epsilon_state.registers, edges) if edges else None
            self.cache[passed] = fire, self.without(passed)
        return self.cache[passed]  # type: ignore[no-any-return]

    def bindings(self, values: Values) -> Values:
        """The query's variables; MISSING for one that has no value yet."""
        return tuple(
            [
                values[out.index]
                if type(out) is Reg
                else MISSING
                if type(out) is Var or out is ANY or not (self.final or is_ground(out))
                else read(out, values)
                for out in self.term[2][1:]
            ]
        )

    def forget(self) -> None:
        self.steps.clear()
        self.peek_steps.clear()
        self.cache.clear()


def due(limit: Limit, values: Values) -> Micros:
    since, duration = limit
    return counted_from(values[since.index]) + micros(
        values[duration.index] if type(duration) is Reg else duration
    )


def _earliest(limits: list[Limit]) -> Callable[[Values], Micros] | None:
    if len(limits) == 1 and type(limits[0].duration) is not Reg:
        index, duration = limits[0].since.index, micros(limits[0].duration)
        return lambda values: counted_from(values[index]) + duration
    return (lambda values: min([due(limit, values) for limit in limits])) if limits else None


class Frame:
    """What is left to do after a call. All callers that made the same call at the same point share one."""

    __slots__ = ("continuations",)

    def __init__(self) -> None:
        self.continuations: dict[tuple[Shape, Values], None] = {}


class Call(NamedTuple):
    target: "EpsilonState"
    continuation: Shape
    split: Callable[[Values], tuple[Values, Values, Values]]
    """Gives the target's values before and after the frame's, and the continuation's values."""


class Splice(NamedTuple):
    """A return from a call, or the opening of a box: a term set aside takes the place of the hole."""

    holder: int
    arguments: tuple[Term, ...]
    around: Top
    joins: dict[Shape, Transition]


class EpsilonState:
    is_epsilon = True
    final = False

    def __init__(self, compiler: Compiler, term: Top, registers: list[Reg]) -> None:
        self.compiler = compiler
        self.term = term
        self.registers = registers
        self.variants: dict[tuple[frozenset[Limit], bool], State | None] = {}
        self.rest: State | None = None
        """Where an attempt stays, besides following every edge."""
        self.may_end = False
        """Whether an edge without conditions leads to a final state."""
        self.forget()

    def forget(self) -> None:
        self.expanded = False
        self.edges: list[Edge] = []
        self.calls: list[Call] = []
        self.splices: list[Splice] = []
        self.error: RuleError | None = None
        self.leave: Transition | None = None
        for state in (self.rest, *self.variants.values()):
            if state:
                state.forget()

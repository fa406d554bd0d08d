"""What a query's automaton is like, as far as that decides which strategy can run it."""

from typing import NamedTuple

from spa.automata.automaton import Automaton
from spa.automata.elements import is_gap, names_in
from spa.automata.states import Junction, Offer, State, Top
from spa.automata.values import micros
from spa.events import Micros
from spa.language import Query
from spa.language.printing import is_bookkeeping
from spa.language.terms import (
    GAP,
    NIL,
    SKIP,
    Term,
    Var,
    functor,
    is_ground,
    is_number,
    operands,
    split_list,
    variables,
)

MOST_STATES = 300


class Arc(NamedTuple):
    test: Term
    targets: tuple[State, ...]


class Graph(NamedTuple):
    """A finite automaton: no registers, no deadlines, and nothing to decide but by the next event."""

    starts: tuple[State, ...]
    arcs: dict[State, list[Arc]]
    binder: State | None
    """Variables may be bound by a match's last event, if that is always by one offer. This state has it."""

    def tests(self) -> set[Term]:
        return {arc.test for arcs in self.arcs.values() for arc in arcs}

    def has_gaps(self) -> bool:
        return any(map(is_gap, self.tests()))

    def longest(self) -> int | None:
        """The most events that a match can take; None if there is no bound."""
        level = set(self.starts)
        for length in range(len(self.arcs) + 1):
            level = {target for state in level for arc in self.arcs[state] for target in arc.targets}
            if not level:
                return length
        return None


def finite_graph(automaton: Automaton) -> Graph | None:
    starts = _rests(automaton.start[0], automaton)
    arcs: dict[State, list[Arc]] = {}
    waiting = list(starts or ())
    endings: dict[Offer, State] = {}
    while waiting:
        state = waiting.pop()
        if state in arcs:
            continue
        outs = state.term[2][1:]
        if state.peeks or state.timers or len(arcs) > MOST_STATES or list(outs) != variables(state.term[2]):
            return None
        arcs[state] = []
        for offer in state.offers:
            is_simple = is_ground(offer.test) or _only_binds(offer)
            targets = _rests(automaton.enter(offer.after)[0], automaton) if is_simple else None
            if targets is None:
                return None
            if outs and any(target.final for target in targets):
                endings[offer] = state
            arcs[state].append(Arc(offer.test, targets))
            waiting += targets
    if not starts or len(endings) > 1 or any(is_gap(arc.test) for state in starts for arc in arcs[state]):
        return None
    if any(is_gap(arc.test) and each.final for own in arcs.values() for arc in own for each in arc.targets):
        return None
    return Graph(
        tuple(state for state in starts if not state.final), arcs, next(iter(endings.values()), None)
    )


def _only_binds(offer: Offer) -> bool:
    """Whether an offer ends the pattern, and only gives its variables the values of fields."""
    test = offer.test
    if (
        functor(test) != "$event"
        or offer.after[1] != NIL
        or len(offer.after[3]) > 1
        or not is_ground(test[1])
    ):
        return False
    return all(is_ground(part) or (part[0] == "$field" and type(part[2]) is Var) for part in test[2][1:])


def _rests(junction: Junction, automaton: Automaton) -> tuple[State, ...] | None:
    """The states behind a junction, if it has no registers and no edge but the one to the end."""
    automaton.expand(junction)
    if junction.registers or junction.calls or junction.splices or junction.error:
        return None
    states = [junction.rest] if junction.rest else []
    for conditions, after in junction.edges:
        ending = None if conditions else _final(after, automaton)  # type: ignore[arg-type]
        if ending is None:
            return None
        states.append(ending)
    return tuple(states)


def _final(term: Top, automaton: Automaton) -> State | None:
    junction = automaton.enter(term)[0]
    automaton.expand(junction)
    return junction.rest if junction.rest and junction.rest.final else None


def is_one_event(automaton: Automaton) -> bool:
    """Whether every match is of one event, so that nothing is kept from one event to the next."""
    start = automaton.start[0]
    automaton.expand(start)
    if not start.rest or start.edges or start.calls or start.splices or start.rest.peeks or start.rest.timers:
        return False
    if start.rest.final or not start.rest.offers:
        return False
    rests = [part for offer in start.rest.offers for part in operands(offer.after[1], ",")]
    return not any(is_gap(offer.test) for offer in start.rest.offers) and all(
        part == NIL or functor(part) == "$guard" for part in rests
    )


class Threshold(NamedTuple):
    test: Term
    times: int
    has_gaps: bool


def threshold_of(query: Query) -> Threshold | None:
    """For one event pattern, so many times."""
    pattern = query.pattern
    has_gaps = functor(pattern) != "$exactly"
    if not has_gaps and type(pattern[2]) is int:
        parts, times = [pattern[1]], pattern[2]
    elif functor(pattern) == "times" and len(pattern) == 3 and type(pattern[1]) is int:
        parts, times = [pattern[2]], pattern[1]
    else:
        chain = operands(pattern, ",")
        parts, times = chain[::2], len(chain) // 2 + 1
        if len(chain) % 2 == 0 or any(part != GAP for part in chain[1::2]):
            return None
    elements, tail = split_list(parts[0])
    if len(set(parts)) > 1 or len(elements) != 1 or tail != NIL or times < 2 or not is_ground(elements[0]):
        return None
    if "end_of_file" in names_in(elements[0], query.grammar):
        return None
    return Threshold(elements[0], times, has_gaps)


class Absence(NamedTuple):
    opener: Term
    closer: Term
    duration: Micros


def absence_of(automaton: Automaton) -> Absence | None:
    """For one event, and then a fixed time without another."""
    starts = _rests(automaton.start[0], automaton)
    if not starts or len(starts) > 1 or len(starts[0].offers) != 1 or starts[0].peeks or starts[0].timers:
        return None
    [(opener, after, _)] = starts[0].offers
    if not is_ground(opener) or is_gap(opener):
        return None
    automaton.expand(timing := automaton.enter(after)[0])
    if (
        timing.rest
        or timing.calls
        or timing.splices
        or [len(edge.conditions) for edge in timing.edges] != [1]
    ):
        return None
    automaton.expand(waiting := automaton.enter(timing.edges[0].after)[0])  # type: ignore[arg-type]
    state = waiting.rest
    if not state or waiting.edges or waiting.calls or waiting.splices or state.peeks:
        return None
    if len(state.offers) != 1 or len(state.timers) != 1 or len(state.limits) != 1:
        return None
    [(test, stay, _)], [((_, duration), ending)] = state.offers, state.timers
    parts = operands(test, "$all")
    negations = [part for part in parts if not is_bookkeeping(part)]
    if SKIP not in parts or len(parts) != 3 or list(map(functor, negations)) != ["not"]:
        return None
    fits = stay == waiting.term and _final(ending, automaton) and is_number(duration)
    return Absence(opener, negations[0][1], micros(duration)) if fits else None

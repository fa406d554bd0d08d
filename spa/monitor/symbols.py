"""Deterministic automata over a few symbols, built as far as the input leads into them."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.elements import is_gap, types_of
from spa.automata.states import State
from spa.automata.values import MISSING
from spa.events import Event, Micros
from spa.language.terms import Term
from spa.monitor.structure import Graph

MOST_SYMBOLS = 4096
MOST_NODES = 4096
Node = dict[Hashable, Any]
"""A state of a deterministic automaton: its moves by symbol, and its members under MISSING."""


class Alphabet:
    """Two events with one symbol pass the same event patterns."""

    def __init__(self, automaton: Automaton, tests: Iterable[Term]) -> None:
        self._types = {test: types_of(test, automaton.grammar) for test in tests}
        inexact = [test for test, types in self._types.items() if not types.exact]
        self._checks = {test: automaton.event_test(test) for test in inexact}
        self.symbol_of: Callable[[Event, Micros | None], Hashable] | None = None
        """None if the event's type is its symbol."""
        named = {name: name for types in self._types.values() for name in types.names}.get
        checks = list(self._checks.values())
        if len(checks) == 1:
            [check] = checks
            self.symbol_of = lambda event, time: (named(event["type"]), not check(event, time))
        elif checks:
            self.symbol_of = lambda event, time: (named(event["type"]), *[not c(event, time) for c in checks])

    def passes(self, test: Term, event: Event, time: Micros | None) -> bool:
        if test in self._checks:
            return bool(self._checks[test](event, time))
        types = self._types[test]
        return (event["type"] in types.names) != types.all_but


class Nodes:
    """The nodes met so far. What their members and moves are is up to the strategy."""

    def __init__(self, graph: Graph, alphabet: Alphabet) -> None:
        self.starts = graph.starts
        self._arcs = graph.arcs
        self._alphabet = alphabet
        self.root: Node = {MISSING: ()}
        self._known: dict[Hashable, Node] = {}

    def of(self, members: Any) -> Node:
        if not members:
            return self.root
        if len(self._known) >= MOST_NODES:
            for node in (self.root, *self._known.values()):
                for symbol in [symbol for symbol in node if symbol is not MISSING]:
                    del node[symbol]
            self._known.clear()
        return self._known.setdefault(members, {MISSING: members})

    def follow(self, state: State, event: Event, time: Micros | None) -> Iterator[tuple[State, bool]]:
        """Each state that the event leads to, and whether it is then taken rather than a gap."""
        for test, targets in self._arcs[state]:
            if self._alphabet.passes(test, event, time):
                yield from ((target, not is_gap(test)) for target in targets)


def remember(node: Node, symbol: Hashable, move: Any) -> Any:
    if len(node) < MOST_SYMBOLS:
        node[symbol] = move
    return move

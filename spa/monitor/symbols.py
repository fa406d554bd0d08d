"""Sorts events into a few symbols, so that a deterministic automaton can remember its moves."""

from collections.abc import Callable, Hashable, Iterable

from spa.automata.automaton import Automaton
from spa.automata.elements import types_of
from spa.events import Event, Micros
from spa.language.terms import Term

MOST_SYMBOLS = 4096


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

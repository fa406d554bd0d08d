"""Shortcuts for the commonest shapes of `match` and `count`."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.elements import types_of
from spa.automata.states import State
from spa.automata.values import MISSING
from spa.language import Query
from spa.monitor.outbox import Outbox, Record
from spa.monitor.settings import Settings
from spa.monitor.shortcut import Shortcut
from spa.monitor.structure import Graph, threshold_of
from spa.monitor.symbols import MOST_SYMBOLS, Alphabet

Members = frozenset[tuple[State, int]]
"""Attempts, each as its state and the number of events that it has taken."""
Node = dict[Hashable, Any]
"""A set of members: their moves by symbol, and themselves under MISSING."""
Move = tuple[Node | None, int, tuple[int, ...]]
"""The next node; how many old events can go, plus one; and the lengths of the matches that end here."""
MOST_NODES = 4096


class SequenceRunner(Shortcut):
    """A match without gaps is the key's last so many events. A key holds `[node, *records]`."""

    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        self._graph: Graph = query.compiled["graph"]
        self._alphabet = Alphabet(automaton, {arc.test for arcs in self._graph.arcs.values() for arc in arcs})
        self._nodes: dict[Members, Node] = {}
        self._root = self._node(frozenset())

    def records_of(self, held: Any) -> Sequence[Record]:
        return held[1:]  # type: ignore[no-any-return]

    def feed_quickly(self, records: Iterable[Record]) -> None:
        types, over, key_field, key_of = self.types, self.over, self.key_field, self.key_of
        recent, general, root, symbol_of = self.recent, self.table.slots, self._root, self._alphabet.symbol_of
        retires, room, seen = not self.query.overlapping, self.room(), 0
        for record in records:
            event = record[1]
            symbol = event["type"]
            if (types is not None and symbol not in types) or (over and not over(event, record[2])):
                continue
            key = event.get(key_field)  # type: ignore[arg-type]
            if key.__class__ is not str and (key := key_of(event, record[2])) is MISSING:
                self.counts["keyless"] += 1
                continue
            seen += 1
            if symbol_of:
                symbol = symbol_of(event, record[2])
            held = recent.get(key)
            if held is None:
                if general and key in general:
                    self.take_generally(key, record)
                    continue
                node, _, lengths = root.get(symbol) or self._learn(root, symbol, record)
                if not (lengths and self.found(key, [record]) and retires) and node is not None:
                    recent[key] = [node, record]
                    if len(recent) >= room:
                        break
                continue
            node, stale, lengths = held[0].get(symbol) or self._learn(held[0], symbol, record)
            held.append(record)
            if (lengths and self._any_found(key, held, lengths) and retires) or node is None:
                del recent[key]
            else:
                held[0] = node
                if stale == 2:
                    del held[1]
                elif stale > 2:
                    del held[1:stale]
        self.counts["events"] += seen

    def _any_found(self, key: Any, held: list[Any], lengths: tuple[int, ...]) -> bool:
        for length in lengths:  # noqa: SIM110
            if self.found(key, held[-length:]):
                return True
        return False

    def _node(self, members: Members) -> Node:
        if len(self._nodes) >= MOST_NODES:
            for node in self._nodes.values():
                own = node[MISSING]
                node.clear()
                node[MISSING] = own
            self._nodes = {frozenset(): self._root}
        return self._nodes.setdefault(members, {MISSING: members})

    def _learn(self, node: Node, symbol: Hashable, record: Record) -> Move:
        members: Members = node[MISSING]
        arrivals = {
            (target, taken + 1)
            for state, taken in (*members, *((start, 0) for start in self._graph.starts))
            for test, targets in self._graph.arcs[state]
            if self._alphabet.passes(test, record[1], record[2])
            for target in targets
        }
        waiting = frozenset(member for member in arrivals if not member[0].final)
        lengths = sorted({taken for state, taken in arrivals if state.final}, reverse=True)
        held, needed = (max((taken for _, taken in each), default=0) for each in (members, waiting))
        move = self._node(waiting) if waiting else None, held + 2 - needed, tuple(lengths)
        if len(node) < MOST_SYMBOLS:
            node[symbol] = move
        return move


class ThresholdRunner(Shortcut):
    """So many of one event pattern, with gaps. A key holds those that it has had."""

    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        threshold = threshold_of(query)
        assert threshold
        self._times = threshold.times
        self._test: Any = automaton.event_test(threshold.test)
        types = types_of(threshold.test, query.grammar)
        if types.exact and not types.all_but and self.types is not None and self.types <= types.names:
            self._test = None

    def records_of(self, held: Any) -> Sequence[Record]:
        return held  # type: ignore[no-any-return]

    def feed_quickly(self, records: Iterable[Record]) -> None:
        types, over, key_field, key_of = self.types, self.over, self.key_field, self.key_of
        recent, general, test, times = self.recent, self.table.slots, self._test, self._times
        window, room, seen = self.query.within, self.room(), 0
        for record in records:
            _, event, time, _, _ = record
            if (types is not None and event["type"] not in types) or (over and not over(event, time)):
                continue
            key = event.get(key_field)  # type: ignore[arg-type]
            if key.__class__ is not str and (key := key_of(event, time)) is MISSING:
                self.counts["keyless"] += 1
                continue
            seen += 1
            if test and not test(event, time):
                continue
            held = recent.get(key)
            if (general and key in general) if held is None else (window is not None and time < held[-1][2]):
                self.take_generally(key, record)
            elif held is None:
                recent[key] = [record]
                if len(recent) >= room:
                    break
            else:
                held.append(record)
                if window is not None:
                    while time - held[0][2] > window:
                        del held[0]
                if len(held) == times:
                    self.found(key, held)
                    del recent[key]
        self.counts["events"] += seen

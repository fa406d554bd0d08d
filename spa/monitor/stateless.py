"""Shortcuts that keep no events: matches of one event, and counts that need no times."""

from collections.abc import Hashable, Iterable
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.running import NO_SCENE, settle
from spa.automata.states import Attempt, State
from spa.automata.values import MISSING
from spa.errors import RuleError
from spa.language import Query
from spa.monitor.keys import Key
from spa.monitor.matching import MatchRunner
from spa.monitor.outbox import FOREVER, Outbox, Record
from spa.monitor.settings import Settings
from spa.monitor.shortcut import Shortcut
from spa.monitor.structure import Graph
from spa.monitor.symbols import MOST_SYMBOLS, Alphabet

MOST_NODES = 4096
Node = dict[Hashable, Any]
"""A set of states: their moves by symbol, and themselves under MISSING."""


class OneEventRunner(MatchRunner):
    def feed(self, records: Iterable[Record]) -> None:
        types, over, key_field, key_of, add = (
            self.types,
            self.over,
            self.key_field,
            self.key_of,
            self.outcome.add,
        )
        steps, has_variables, seen = self.starts[0][0].steps, self.has_variables, 0
        for record in records:
            _, event, time, _, _ = record
            kind = event["type"]
            if (types is not None and kind not in types) or (over and not over(event, time)):
                continue
            key = event.get(key_field)  # type: ignore[arg-type]
            if key.__class__ is not str and (key := key_of(event, time)) is MISSING:
                self.counts["keyless"] += 1
                continue
            seen += 1
            if self.due is not FOREVER and time > self.due:
                self.advance(time)
            try:
                step, run = steps[kind], (0, time, record)
                if step.always_ends and not has_variables:
                    add(key, run, (), time, record)
                elif arrivals := step.run((), event, time, NO_SCENE, run, run):
                    state, values, _ = arrivals[0]
                    if len(arrivals) == 1 and state.final:
                        add(key, run, state.bindings(values) if has_variables else (), time, record)
                    else:
                        self.conclude(key, settle(arrivals, time, NO_SCENE), None, time, record)
            except (RuleError, RecursionError) as error:
                self.fault(error, key, record)
        self.counts["events"] += seen


class CountingRunner(Shortcut):
    """Where neither starts nor times matter, a key holds only a state of a deterministic automaton."""

    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        self._graph: Graph = query.compiled["graph"]
        self._alphabet = Alphabet(automaton, {arc.test for arcs in self._graph.arcs.values() for arc in arcs})
        self._nodes: dict[frozenset[State], Node] = {}
        self._root: Node = {MISSING: frozenset()}

    def feed_quickly(self, records: Iterable[Record]) -> None:
        types, over, key_field, key_of = self.types, self.over, self.key_field, self.key_of
        recent, general, root, symbol_of = self.recent, self.table.slots, self._root, self._alphabet.symbol_of
        add, room, seen = self.outcome.add, self.room(), 0
        for record in records:
            _, event, time, _, _ = record
            symbol = event["type"]
            if (types is not None and symbol not in types) or (over and not over(event, time)):
                continue
            key = event.get(key_field)  # type: ignore[arg-type]
            if key.__class__ is not str and (key := key_of(event, time)) is MISSING:
                self.counts["keyless"] += 1
                continue
            seen += 1
            if general and key in general:
                self.take_generally(key, record)
                continue
            if symbol_of:
                symbol = symbol_of(event, time)
            node = recent.get(key, root)
            after, is_match = node.get(symbol) or self._learn(node, symbol, record)
            if is_match:
                add(key, (0, time, record), (), time, record)
            if after is root and node is not root:
                del recent[key]
            elif after is not node:
                recent[key] = after
                if len(recent) >= room:
                    break
        self.counts["events"] += seen

    def _learn(self, node: Node, symbol: Hashable, record: Record) -> tuple[Node, bool]:
        arrivals = {
            target
            for state in (*node[MISSING], *self._graph.starts)
            for test, targets in self._graph.arcs[state]
            if self._alphabet.passes(test, record[1], record[2])
            for target in targets
        }
        waiting = frozenset(state for state in arrivals if not state.final)
        is_match = len(waiting) < len(arrivals)
        if len(self._nodes) >= MOST_NODES:
            for old in (self._root, *self._nodes.values()):
                for known in [known for known in old if known is not MISSING]:
                    del old[known]
            self._nodes.clear()
        is_over = not waiting or (is_match and not self.query.overlapping)
        move = self._root if is_over else self._nodes.setdefault(waiting, {MISSING: waiting}), is_match
        if len(node) < MOST_SYMBOLS:
            node[symbol] = move
        return move

    def _attempts(self, node: Node) -> list[Attempt]:
        return [(state, (), (0, 0, (-1,))) for state in node[MISSING]]

    def hand_over(self, key: Key) -> None:
        self.restore_key(key, self._attempts(self.recent.pop(key)))

    def attempts_by_key(self) -> Iterable[tuple[Key, Iterable[Attempt]]]:
        return [
            *super().attempts_by_key(),
            *((key, self._attempts(node)) for key, node in self.recent.items()),
        ]

    def recent_events(self) -> Iterable[Any]:
        return ()

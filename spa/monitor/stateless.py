"""Shortcuts that keep no events: matches of one event, and counts that need no times."""

from collections.abc import Hashable, Iterable
from typing import Any

from spa.automata.running import NO_SCENE
from spa.automata.states import Attempt
from spa.automata.values import MISSING
from spa.errors import RuleError
from spa.events import Event, Micros
from spa.monitor.matching import MatchRunner
from spa.monitor.outbox import FOREVER
from spa.monitor.records import Keyed, Record, keyed, with_event
from spa.monitor.shortcut import Translating
from spa.monitor.symbols import Node, remember


class OneEventRunner(MatchRunner):
    def feed(self, records: Iterable[Record]) -> None:
        add, steps, has_variables = self.outcome.add_one, self.starts[0][0].steps, self.has_variables
        for kind, key, time, event, record in keyed(records, self):
            if self.due is not FOREVER and time > self.due:
                self.advance(time)
            try:
                step = steps[kind]
                if step.always_ends and not has_variables:
                    add(key, event, record, ())
                elif arrivals := step.run((), event, time, NO_SCENE, None, None):
                    state, values, _ = arrivals[0]
                    if len(arrivals) == 1 and state.final:
                        add(key, event, record, state.bindings(values) if has_variables else ())
                    else:
                        self.take(key, with_event(record, event))
            except (RuleError, RecursionError) as error:
                self.fault(error, key, record)


class CountingRunner(Translating):
    """Where neither starts nor times matter, a key holds only a state of a deterministic automaton."""

    def feed_quickly(self, events: Keyed, room: int) -> None:
        recent, general, root, symbol_of = self.recent, self.table.slots, self.nodes.root, self.symbol_of
        add = self.outcome.add
        for symbol, key, time, event, record in events:
            if general and key in general:
                self.take_generally(key, record)
                continue
            if symbol_of:
                symbol = symbol_of(event, time)
            node = recent.get(key, root)
            after, is_match = node.get(symbol) or self._learn(node, symbol, event, time)
            if is_match:
                add(key, (time, time, record), (), time, record)
            if after is root and node is not root:
                del recent[key]
            elif after is not node:
                recent[key] = after
                if len(recent) >= room:
                    break

    def _learn(self, node: Node, symbol: Hashable, event: Event, time: Micros | None) -> Any:
        """The next node, and whether a match ends here."""
        nodes = self.nodes
        arrivals = {
            each for state in (*node[MISSING], *nodes.starts) for each, _ in nodes.follow(state, event, time)
        }
        waiting = frozenset(state for state in arrivals if not state.final)
        is_match = len(waiting) < len(arrivals)
        after = nodes.root if is_match and not self.query.overlapping else nodes.of(waiting)
        return remember(node, symbol, (after, is_match))

    def attempts_of(self, held: Any) -> Iterable[Attempt]:
        return [(state, (), (0, 0, (-1,))) for state in held[MISSING]]

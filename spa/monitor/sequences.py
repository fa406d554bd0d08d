"""Shortcuts for patterns whose matches are a key's last so many events."""

from collections.abc import Hashable, Sequence
from typing import Any

from spa.automata.elements import types_of
from spa.automata.values import MISSING
from spa.events import Event, Micros
from spa.monitor.keys import Key
from spa.monitor.records import Keyed, LightRecord
from spa.monitor.shortcut import Shortcut
from spa.monitor.structure import threshold_of
from spa.monitor.symbols import Node, remember


class SequenceRunner(Shortcut):
    """For a bounded pattern without gaps. A key holds `[node, *records]`.

    A node's members are attempts, each as its state and the number of events that it has taken.
    """

    def records_of(self, held: Any) -> Sequence[LightRecord]:
        return held[1:]  # type: ignore[no-any-return]

    def feed_quickly(self, events: Keyed, room: int) -> None:
        recent, general, root, symbol_of = self.recent, self.table.slots, self.nodes.root, self.symbol_of
        for symbol, key, time, event, record in events:
            if symbol_of:
                symbol = symbol_of(event, time)
            held = recent.get(key)
            if held is not None:
                node, stale, lengths = held[0].get(symbol) or self._learn(held[0], symbol, event, time)
                held.append(record)
                if (lengths and self._retires(key, held, lengths)) or node is root:
                    del recent[key]
                else:
                    held[0] = node
                    while stale:
                        del held[1]
                        stale -= 1
            elif general and key in general:
                self.take_generally(key, record)
            else:
                node, _, lengths = root.get(symbol) or self._learn(root, symbol, event, time)
                if not (lengths and self._retires(key, [record], lengths)) and node is not root:
                    recent[key] = [node, record]
                    if len(recent) >= room:
                        break

    def _retires(self, key: Key, held: list[Any], lengths: tuple[int, ...]) -> bool:
        """Report the longest of these matches that lies within the window."""
        window = self.query.within
        for length in lengths:
            records = held[-length:]
            if window is None or max(times := [each[2] for each in records]) - min(times) <= window:
                self.found(key, records)
                return not self.query.overlapping
        return False

    def _learn(self, node: Node, symbol: Hashable, event: Event, time: Micros | None) -> Any:
        """The next node, how many old records can go, and the lengths of the matches that end here."""
        nodes, members = self.nodes, node[MISSING]
        arrivals = {
            (target, taken + 1)
            for state, taken in (*members, *((start, 0) for start in nodes.starts))
            for target, _ in nodes.follow(state, event, time)
        }
        waiting = frozenset(member for member in arrivals if not member[0].final)
        lengths = sorted({taken for state, taken in arrivals if state.final}, reverse=True)
        held, needed = (max((taken for _, taken in each), default=0) for each in (members, waiting))
        return remember(node, symbol, (nodes.of(waiting), held + 1 - needed, tuple(lengths)))


class ThresholdRunner(Shortcut):
    """For one event pattern, so many times. A key holds those that it has had."""

    def prepare(self) -> None:
        threshold = threshold_of(self.query)
        assert threshold
        self._threshold = threshold
        self._test: Any = self.automaton.event_test(threshold.test)
        types = types_of(threshold.test, self.query.grammar)
        if types.exact and not types.all_but and self.types is not None and self.types <= types.names:
            self._test = None

    def records_of(self, held: Any) -> Sequence[LightRecord]:
        return held  # type: ignore[no-any-return]

    def feed_quickly(self, events: Keyed, room: int) -> None:
        recent, general, test, window = self.recent, self.table.slots, self._test, self.query.within
        _, times, has_gaps = self._threshold
        for _, key, time, event, record in events:
            held = recent.get(key)
            if held is None and general and key in general:
                self.take_generally(key, record)
            elif test and not test(event, time):
                if held and not has_gaps:
                    del recent[key]
            elif held is None:
                recent[key] = [record]
                if len(recent) >= room:
                    break
            elif window is not None and time < held[-1][2]:
                self.take_generally(key, record)
            else:
                held.append(record)
                while window is not None and time - held[0][2] > window:
                    del held[0]
                if len(held) == times:
                    del recent[key]
                    self.found(key, held)

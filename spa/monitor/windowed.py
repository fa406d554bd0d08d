"""The shortcut for any finite automaton under a window, at a cost that does not depend on the window.

Whether a match ends at an event depends only on each state's latest start. So a key holds
`(node, records, *starts)`, where the node's members are its states, the latest start first. Which
match starts earliest is found afterwards, from the records. It retires them, so each is read once.
"""

from bisect import bisect_left
from collections.abc import Hashable, Iterable, Sequence
from operator import itemgetter
from typing import Any

from spa.automata.states import Attempt, State
from spa.automata.values import MISSING
from spa.events import Event, Micros
from spa.monitor.ranked import ranked_arrivals
from spa.monitor.records import Keyed, LightRecord, whole
from spa.monitor.shortcut import Shortcut, Translating
from spa.monitor.symbols import Node, Nodes, remember

FIRST_START = 2
NEW_NODE, NOW = -2, -1
"""Where a move finds these, in `(*held, node, time)`."""


class WindowedRunner(Shortcut):
    def prepare(self) -> None:
        super().prepare()
        self._ranked = Nodes(self.query.compiled["graph"], self.alphabet(()))
        self._window: Micros = self.query.within or 0

    def latest_start(self, held: Any) -> Micros:
        return held[FIRST_START]  # type: ignore[no-any-return]

    def records_of(self, held: Any) -> Sequence[LightRecord]:
        return self._in_window(held[1], held[1][-1][2])

    def _in_window(self, kept: list[Any], now: Micros) -> list[Any]:
        return kept[bisect_left(kept, now - self._window, key=itemgetter(2)) :]

    def feed_quickly(self, events: Keyed, room: int) -> None:
        recent, general, root, symbol_of = self.recent, self.table.slots, self.nodes.root, self.symbol_of
        window, reports, retires = self._window, self.query.verb == "match", not self.query.overlapping
        for symbol, key, time, event, record in events:
            if symbol_of:
                symbol = symbol_of(event, time)
            held: Any = (known := recent.get(key))
            if held is None:
                if general and key in general:
                    self.take_generally(key, record)
                    continue
                held = (root, [] if reports else None)
            elif time < (held[1][-1][2] if reports else held[FIRST_START]):
                self.take_generally(key, record)
                continue
            node, pick, ending = held[0].get(symbol) or self._learn(held[0], symbol, event, time)
            if pick is None:
                continue
            if reports:
                kept = held[1]
                kept.append(record)
                if time - kept[len(kept) >> 1][2] > window:
                    del kept[: len(kept) >> 1]
            if ending and (ending == NOW or time - held[ending] <= window):
                self.found(key, self._earliest(self._in_window(held[1], time)) if reports else [record])
                if retires:
                    node = root
            if node is root:
                recent.pop(key, None)
            else:
                recent[key] = pick((*held, node, time))
                if known is None and len(recent) >= room:
                    break

    def _learn(self, node: Node, symbol: Hashable, event: Event, time: Micros) -> Any:
        """The next node; what makes the key's next tuple, unless nothing changes; where a match starts."""
        nodes = self.nodes
        members = [*((NOW, state) for state in nodes.starts), *enumerate(node[MISSING], FIRST_START)]
        sources: dict[State, int] = {}
        ending, is_idle = 0, True
        for source, state in members:
            arrivals = list(nodes.follow(state, event, time))
            is_idle &= arrivals == ([] if source == NOW else [(state, False)])
            for target, _ in arrivals:
                if target.final:
                    ending = ending or source
                else:
                    sources.setdefault(target, source)
        pick = None if is_idle else itemgetter(NEW_NODE, 1, *sources.values())
        return remember(node, symbol, (nodes.of(tuple(sources)), pick, ending))

    def _earliest(self, records: list[LightRecord]) -> list[LightRecord]:
        """The events of the first-ranked match that ends with the last record."""
        node, symbol_of, trail = self._ranked.root, self.symbol_of, []
        for record in records:
            event = whole(record)[1]
            symbol = symbol_of(event, record[2]) if symbol_of else event["type"]
            node, links = node.get(symbol) or self._rank(node, symbol, event, record[2])
            trail.append(links)
        place = next(index for index, (state, _) in enumerate(node[MISSING]) if state.final)
        taken = []
        while place is not None:
            record = records[len(trail) - 1]
            place, is_taken = trail.pop()[place]
            if is_taken:
                taken.append(record)
        return taken[::-1]

    def _rank(self, node: Node, symbol: Hashable, event: Event, time: Micros) -> Any:
        arrivals = ranked_arrivals(self._ranked, node, event, time)
        return remember(node, symbol, (self._ranked.of(tuple(arrivals)), list(arrivals.values())))


class WindowedCounter(Translating, WindowedRunner):
    """A count needs no records: the latest starts are all that the general strategy keeps, too."""

    def attempts_of(self, held: Any) -> Iterable[Attempt]:
        starts = held[FIRST_START:]
        return [
            (state, (), (start, starts[0], (-1 - starts.index(start),)))
            for state, start in zip(held[0][MISSING], starts, strict=True)
        ]

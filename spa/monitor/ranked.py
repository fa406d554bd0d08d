"""The shortcut for any finite automaton without a window.

Which of two attempts ranks first never changes, so that order can be part of a deterministic state.
A node's members are states, each with its run's rank, and a key holds `(node, *runs)`.
"""

from collections.abc import Hashable, Iterable
from operator import itemgetter
from typing import Any

from spa.automata.states import Attempt, State
from spa.automata.values import MISSING
from spa.events import Event, Micros
from spa.monitor.records import Keyed, whole
from spa.monitor.runs import EMPTY
from spa.monitor.shortcut import Translating
from spa.monitor.symbols import Node, Nodes, remember

Link = tuple[int | None, bool]
"""Where a member came from (None: it starts here), and whether it took the event."""


def ranked_arrivals(
    nodes: Nodes, node: Node, event: Event, time: Micros | None
) -> dict[tuple[State, int], Link]:
    """The members after an event, the first-ranked first."""
    members = node[MISSING]
    fresh = [(None, (state, members[-1][1] + 1 if members else 0)) for state in nodes.starts]
    arrivals = [
        ((rank, not is_taken), target, (place, is_taken))
        for place, (state, rank) in (*enumerate(members), *fresh)
        for target, is_taken in nodes.follow(state, event, time)
    ]
    ranks: dict[Any, int] = {}
    best: dict[State, Any] = {}
    for order, target, link in sorted(arrivals, key=itemgetter(0)):
        if target not in best:
            best[target] = ranks.setdefault(order, len(ranks)), link
    return {(state, rank): link for state, (rank, link) in best.items()}


class RankedRunner(Translating):
    def attempts_of(self, held: Any) -> Iterable[Attempt]:
        return [
            (state, (), (*run[:2], *map(whole, run[2:])))
            for (state, _), run in zip(held[0][MISSING], held[1:], strict=True)
        ]

    def feed_quickly(self, events: Keyed, room: int) -> None:
        recent, general, root, symbol_of = self.recent, self.table.slots, self.nodes.root, self.symbol_of
        extend, nothing = self.runs.extend, (root,)
        for symbol, key, time, event, record in events:
            if general and key in general:
                self.take_generally(key, record)
                continue
            if symbol_of:
                symbol = symbol_of(event, time)
            held = recent.get(key, nothing)
            node, links, ending = held[0].get(symbol) or self._learn(held[0], symbol, event, time)
            if ending:
                self.found(key, extend(held[ending[0]] if ending[0] else EMPTY, record)[2:])
            if node is root:
                recent.pop(key, None)
            elif links:
                after = [node]
                for place, is_taken in links:
                    after.append(extend(held[place] if place else EMPTY, record) if is_taken else held[place])
                recent[key] = after
                if held is nothing and len(recent) >= room:
                    break

    def _learn(self, node: Node, symbol: Hashable, event: Event, time: Micros | None) -> Any:
        """The next node; its runs' links, unless nothing changes; and the link of a match that ends here."""
        arrivals = {
            member: (0 if place is None else place + 1, is_taken)
            for member, (place, is_taken) in ranked_arrivals(self.nodes, node, event, time).items()
        }
        ending = next((link for (state, _), link in arrivals.items() if state.final), None)
        is_over = ending and not self.query.overlapping
        waiting = (
            {} if is_over else {member: link for member, link in arrivals.items() if not member[0].final}
        )
        after, links = self.nodes.of(tuple(waiting)), list(waiting.values())
        is_idle = after is node and links == [(place + 1, False) for place in range(len(links))]
        return remember(node, symbol, (after, None if is_idle else links, ending))

"""Runs the queries and tables that depend on each other, each after all that feed it.

A query feeds those that name the type that it emits, and a table those that read it. The events that spa
makes, by a query's `emit` or a table's, are merged with the input's by their causes.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from spa.engine.columns import Columns
from spa.engine.dealing import Dealer, Hand, RunnerGroup, index_for
from spa.engine.outbox import Cause, Outbox
from spa.engine.runner import Runner, unless_abandoned
from spa.engine.tables.table_set import TableSet
from spa.events import NEVER, EventBatch, Record
from spa.language.reads import feeders

if TYPE_CHECKING:
    from spa.engine.predicates import PredicateIndex

Made = list[tuple[Cause, Record]]
Taker = Any
"""A runner, or the `InStep` that stands in for it."""


class Chain:
    def __init__(self, groups: Sequence[RunnerGroup], tables: TableSet, outbox: Outbox) -> None:
        self._groups = {runner: group for group in groups for runner in group.runners}
        self._tables, self._outbox = tables, outbox
        self.runners = _in_order(sorted(self._groups, key=lambda runner: runner.index))
        self._indexes: dict[Runner, PredicateIndex] = {}

    def run(self, dealer: Dealer, hands: dict[Runner, Hand], then: Callable[[Runner, Taker], None]) -> None:
        """`hands` has those that were dealt with the others'. `then` moves the clock, or ends the input."""
        for runner in self.runners:
            taker = self._tables.taker_for(runner)
            unless_abandoned(runner, self._feed, runner, taker, dealer, hands.get(runner))
            unless_abandoned(runner, then, runner, taker)
        self._outbox.emitted.clear()

    def _feed(self, runner: Runner, taker: Taker, dealer: Dealer, hand: Hand | None) -> None:
        group, outbox, start = self._groups[runner], self._outbox, 0
        if group.waits:
            hand = next(iter(list(dealer.hands(group))), None)
        made = [each for each in outbox.emitted if each[1].event["type"] in runner.query.needs.types]
        if made := made + self._tables.expected_by(runner):
            order = (
                [outbox.cause_at(hand.batch.clocks[row], hand.batch.positions[row]) for row in hand.rows]
                if hand
                else []
            )
            batch = group.viewed(self._columns_of(made))
            if runner not in self._indexes:
                self._indexes[runner] = index_for([runner])
            for share in self._indexes[runner].deal(batch):
                owned = dealer.owned(Hand(runner, batch, share.rows, share.masks))
                for row, mask in zip(*owned, strict=True):
                    if hand and (end := bisect_right(order, batch.causes[row], start)) > start:
                        taker.feed(hand.batch, hand.rows[start:end], hand.masks[start:end])
                        start = end
                    outbox.emitter = batch.causes[row]
                    try:
                        taker.feed(batch, [row], [mask])
                    finally:
                        outbox.emitter = None
        if hand and start < len(hand.rows):
            taker.feed(hand.batch, hand.rows[start:], hand.masks[start:])

    def _columns_of(self, made: Made) -> Columns:
        causes, records = zip(*sorted(made, key=itemgetter(0)), strict=True)
        positions, *columns = map(list, zip(*records, strict=True))
        clocks = [cause[0] if cause[0] < NEVER else self._outbox.clock for cause in causes]
        batch = Columns(EventBatch(*columns), positions, clocks if self._outbox.timed else None)
        batch.causes = causes
        return batch


def _in_order(runners: Sequence[Runner]) -> dict[Runner, None]:
    emitters = [runner.query for runner in runners if runner.query.emit]
    if not emitters and not any(runner.query.fills or runner.query.expects for runner in runners):
        return {}
    from graphlib import TopologicalSorter

    by_query = {runner.query: runner for runner in runners}
    linked = {
        runner: [by_query[each] for each in before]
        for runner in runners
        if (before := feeders(runner.query, emitters))
        or runner.query.emit
        or runner.query.expects
        or runner.query.fills
    }
    return dict.fromkeys(TopologicalSorter(linked).static_order())

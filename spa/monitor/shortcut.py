"""The base of the strategies that keep less for a key than its attempts: mostly its last few events.

Feeding those events to the general strategy gives exactly the key's attempts. So a key can be handed
over at any time, and one that needs more than the shortcut offers is: on a late event, or at a limit.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.running import NO_SCENE
from spa.automata.states import Attempt, State, Values
from spa.events import Micros
from spa.language import Query
from spa.monitor.keys import Key
from spa.monitor.matching import MatchRunner
from spa.monitor.outbox import FOREVER, Outbox
from spa.monitor.outcomes import Pending
from spa.monitor.records import Keyed, LightRecord, Record, keyed, whole
from spa.monitor.runs import KEPT_AT_EACH_END
from spa.monitor.settings import Settings
from spa.monitor.structure import Graph
from spa.monitor.symbols import Alphabet, Nodes

FEW_KEYS = 2000
MOST_WINDOWS_UNSWEPT = 8
"""A larger table is rid of its expired keys only when it has tripled, or after so many windows."""


class Shortcut(MatchRunner):
    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        self.recent: dict[Key, Any] = {}
        self._sweep_at: Micros = FOREVER
        self._last_sweep = 0, 0
        """Its time, and how many keys it left."""
        self._binder: State | None = None
        self.prepare()

    def prepare(self) -> None:
        graph: Graph = self.query.compiled["graph"]
        alphabet = self.alphabet(graph.tests())
        self.symbol_of, self.nodes, self._binder = alphabet.symbol_of, Nodes(graph, alphabet), graph.binder

    def alphabet(self, tests: Iterable[Any]) -> Alphabet:
        if "alphabet" not in self.query.compiled:
            self.query.compiled["alphabet"] = Alphabet(self.automaton, tests)
        alphabet: Alphabet = self.query.compiled["alphabet"]
        return alphabet

    def records_of(self, held: Any) -> Sequence[LightRecord]:
        raise NotImplementedError

    def latest_start(self, held: Any) -> Micros:
        """No attempt of the key starts later."""
        time: Micros = held[-1][2]
        return time

    def feed_quickly(self, events: Keyed, room: int) -> None:
        """Returns early once `recent` has `room` keys."""
        raise NotImplementedError

    def feed(self, records: Iterable[Record]) -> None:
        recent = self.recent
        if (rest := self._feed_within_limit(keyed(records, self, recent))) is not None:
            for key in list(recent):
                self.hand_over(key)
            for _, key, _, _, record in rest:
                self.take_generally(key, record)
        elif self._sweep_at is FOREVER and recent and self.query.within is not None:
            self._sweep_at = self.latest_start(next(reversed(recent.values()))) + self.query.within
            self.due = min(self.due, self._sweep_at)

    def _feed_within_limit(self, events: Keyed) -> Keyed | None:
        """Gives the events that are left once the general strategy may have to evict a key."""
        recent, general, limit = self.recent, self.table.slots, self.settings.max_keys
        if not recent and 2 * len(general) >= limit:
            return events
        while True:
            if len(recent) + len(general) < limit:
                self.feed_quickly(events, limit - len(general))
            if (event := next(events, None)) is None:
                return None
            if len(recent) + len(general) >= limit and event[1] not in recent and event[1] not in general:
                return chain([event], events)
            self.feed_quickly(iter([event]), limit)

    def hand_over(self, key: Key) -> None:
        # These events have had their reports already.
        outcome, self.outcome = self.outcome, Pending(self)
        super().replay([(key, [whole(record) for record in self.records_of(self.recent.pop(key))])])
        self.outcome = outcome

    def take_generally(self, key: Key, record: LightRecord) -> None:
        if key in self.recent:
            self.hand_over(key)
        if self.due is not FOREVER and record[2] > self.due:
            self.advance(record[2])
        self.take(key, whole(record))

    def found(self, key: Key, records: Sequence[LightRecord]) -> None:
        """Report these events as a match that ends with the last."""
        last = records[-1]
        time = last[2]
        if self.due is not FOREVER and time > self.due:
            self.advance(time)
        if len(records) > 2 * KEPT_AT_EACH_END:
            records = [*records[:KEPT_AT_EACH_END], *records[-KEPT_AT_EACH_END:]]
        bindings: Values = ()
        if self.query.verb == "match":
            records = [whole(record) for record in records]
            if self._binder:
                event = records[-1][1]
                arrivals = self._binder.steps[event["type"]].run((), event, time, NO_SCENE, None, None)
                bindings = next(state.bindings(values) for state, values, _ in arrivals if state.final)
        self.outcome.add(key, (records[0][2], time, *records), bindings, time, last)

    def advance(self, time: Micros) -> None:
        super().advance(time)
        if self.query.within is not None and self._sweep_at < time:
            self._sweep(time, self.query.within)
        self.due = min(self.due, self._sweep_at)

    def _sweep(self, time: Micros, window: Micros) -> None:
        """Once in a window's length at most, so a key is looked at twice at most for each of its events."""
        recent = self.recent
        swept_at, kept = self._last_sweep
        may_wait = FEW_KEYS < len(recent) < min(3 * kept, self.settings.max_keys // 2)
        if may_wait and time - swept_at < MOST_WINDOWS_UNSWEPT * window:
            self._sweep_at = time + window
            return
        latest, cutoff = list(map(self.latest_start, recent.values())), time - window
        for key in [key for key, its in zip(recent, latest, strict=True) if its < cutoff]:
            del recent[key]
        self._sweep_at = min(time, max(latest)) + window if recent else FOREVER
        self._last_sweep = time, len(recent)

    def live_keys(self) -> int:
        return super().live_keys() + len(self.recent)

    def recent_events(self) -> Iterable[tuple[Key, Sequence[Record]]]:
        return ((key, [whole(each) for each in self.records_of(held)]) for key, held in self.recent.items())

    def replay(self, keys: Sequence[tuple[Key, Sequence[Record]]]) -> None:
        counts = dict(self.counts)
        self.feed(record for _, records in keys for record in records)
        self.counts.update(counts)


class Translating(Shortcut):
    """A shortcut that keeps no events to feed again, but can say what a key's attempts are."""

    def attempts_of(self, held: Any) -> Iterable[Attempt]:
        raise NotImplementedError

    def hand_over(self, key: Key) -> None:
        self.restore_key(key, list(self.attempts_of(self.recent.pop(key))))

    def attempts_by_key(self) -> Iterable[tuple[Key, Iterable[Attempt]]]:
        own = ((key, self.attempts_of(held)) for key, held in self.recent.items())
        return chain(super().attempts_by_key(), own)

    def recent_events(self) -> Iterable[tuple[Key, Sequence[Record]]]:
        return ()

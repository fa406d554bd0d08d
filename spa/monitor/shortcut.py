"""The base of the strategies that keep a key's last few events in place of its attempts.

Feeding those events to the general strategy gives exactly the key's attempts. So a key can be handed
over at any time, and one that needs more than the shortcut offers is: on a late event, or at a limit.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from spa.automata.automaton import Automaton
from spa.events import Micros
from spa.language import Query
from spa.monitor.keys import Key
from spa.monitor.matching import MatchRunner
from spa.monitor.outbox import FOREVER, Outbox, Record
from spa.monitor.outcomes import Pending
from spa.monitor.runs import KEPT_AT_EACH_END
from spa.monitor.settings import Settings


class Shortcut(MatchRunner):
    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        self.recent: dict[Key, Any] = {}
        self._sweep_at: Micros = FOREVER

    def records_of(self, held: Any) -> Sequence[Record]:
        raise NotImplementedError

    def feed_quickly(self, records: Iterable[Record]) -> None:
        raise NotImplementedError

    def feed(self, records: Iterable[Record]) -> None:
        records = iter(records)
        if not self.is_crowded():
            self.feed_quickly(records)
        if self.is_crowded():
            super().feed(records)
        elif self._sweep_at is FOREVER and self.recent and self.query.within is not None:
            self._sweep_at = self.records_of(next(reversed(self.recent.values())))[-1][2] + self.query.within
            self.due = min(self.due, self._sweep_at)

    def is_crowded(self) -> bool:
        """Near the limit on keys all of them go to the general strategy, which evicts."""
        if len(self.recent) + len(self.table.slots) >= self.settings.max_keys:
            for key in list(self.recent):
                self.hand_over(key)
        return not self.recent and 2 * len(self.table.slots) >= self.settings.max_keys

    def room(self) -> int:
        """`feed_quickly` returns when it has brought this many keys in."""
        return self.settings.max_keys - len(self.table.slots)

    def hand_over(self, key: Key) -> None:
        # These events have had their reports already.
        outcome, self.outcome = self.outcome, Pending(self)
        super().replay([(key, self.records_of(self.recent.pop(key)))])
        self.outcome = outcome

    def take_generally(self, key: Key, record: Record) -> None:
        if key in self.recent:
            self.hand_over(key)
        if self.due is not FOREVER and record[2] > self.due:
            self.advance(record[2])
        self.take(key, record)

    def found(self, key: Key, records: Sequence[Record]) -> bool:
        """Report these events as a match, if they lie within the window."""
        last = records[-1]
        window, time = self.query.within, last[2]
        if window is not None and time - records[0][2] > window:
            return False
        if window is not None and len(records) > 1:
            times = [record[2] for record in records]
            if max(times) - min(times) > window:
                return False
        if self.due is not FOREVER and time > self.due:
            self.advance(time)
        if len(records) > 2 * KEPT_AT_EACH_END:
            records = [*records[:KEPT_AT_EACH_END], *records[-KEPT_AT_EACH_END:]]
        self.outcome.add(key, (0, time, *records), (), time, last)
        return True

    def advance(self, time: Micros) -> None:
        super().advance(time)
        window = self.query.within
        if window is not None and self._sweep_at < time:
            # Once in a window's length, so each key is looked at twice at most for each of its events.
            latest = [self.records_of(held)[-1][2] for held in self.recent.values()]
            for key in [key for key, its in zip(self.recent, latest, strict=True) if its + window < time]:
                del self.recent[key]
            self._sweep_at = min(time, max(latest)) + window if self.recent else FOREVER
        self.due = min(self.due, self._sweep_at)

    def live_keys(self) -> int:
        return super().live_keys() + len(self.recent)

    def recent_events(self) -> Iterable[tuple[Key, Sequence[Record]]]:
        return ((key, self.records_of(held)) for key, held in self.recent.items())

    def replay(self, keys: Sequence[tuple[Key, Sequence[Record]]]) -> None:
        counts = dict(self.counts)
        self.feed(record for _, records in keys for record in records)
        self.counts.update(counts)

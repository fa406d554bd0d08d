"""The shortcut for one event followed by a time without another."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

from spa.events import Event, Micros
from spa.monitor.keys import Key
from spa.monitor.outbox import DEADLINE, FOREVER
from spa.monitor.records import Keyed, LightRecord, whole
from spa.monitor.shortcut import Shortcut
from spa.monitor.structure import absence_of
from spa.monitor.symbols import Node, remember


class AbsenceRunner(Shortcut):
    """A key holds its first opening event, whose match retires the later ones.

    The keys stand in the order of their deadlines, so there is no agenda to keep.
    """

    def prepare(self) -> None:
        absence = absence_of(self.automaton)
        assert absence
        self._absence = absence
        self._alphabet = self.alphabet(absence[:2])
        self._roles: Node = {}
        self.recent: OrderedDict[Key, LightRecord] = OrderedDict()

    def records_of(self, held: Any) -> Sequence[LightRecord]:
        return [held]

    def feed_quickly(self, events: Keyed, room: int) -> None:
        recent, general, roles = self.recent, self.table.slots, self._roles
        symbol_of = self._alphabet.symbol_of
        latest = next(reversed(recent.values()))[2] if recent else -FOREVER
        due = self.due
        for symbol, key, time, event, record in events:
            if time > due:
                self.advance(time)
                due = self.due
            if symbol_of:
                symbol = symbol_of(event, time)
            opens, closes = roles.get(symbol) or self._learn(symbol, event, time)
            if (general and key in general) or (opens and time < latest):
                self.take_generally(key, record)
                due = self.due
                continue
            if closes:
                recent.pop(key, None)
            if opens and key not in recent:
                recent[key], latest = record, time
                if (size := len(recent)) == 1:
                    due = self.due = min(due, time + self._absence.duration)
                if size >= room:
                    break

    def _learn(self, symbol: Any, event: Event, time: Micros) -> Any:
        """Whether events with this symbol open a wait, and whether they end one."""
        return remember(
            self._roles, symbol, [self._alphabet.passes(test, event, time) for test in self._absence[:2]]
        )

    def advance(self, time: Micros) -> None:
        recent, duration = self.recent, self._absence.duration
        due = FOREVER
        while recent:
            key = next(iter(recent))
            record = recent[key]
            if (due := record[2] + duration) >= time:
                break
            del recent[key]
            if self.table.agenda:
                super().advance(due)
            self.outcome.add(key, (record[2], record[2], whole(record)), (), due, (due, DEADLINE, 0))
        super().advance(time)
        if recent:
            self.due = min(self.due, due)

    def expire_all(self, enough: Any = None) -> None:
        if self.recent:
            self.advance(next(reversed(self.recent.values()))[2] + self._absence.duration + 1)
        super().expire_all(enough)

    def finish(self, doubtful: bool, stopped: bool) -> None:
        self.counts["pending"] += len(self.recent)
        self.recent.clear()
        super().finish(doubtful, stopped)

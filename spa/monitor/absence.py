"""The shortcut for one event followed by a time without another."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.values import MISSING
from spa.events import Micros
from spa.language import Query
from spa.monitor.keys import Key
from spa.monitor.outbox import DEADLINE, FOREVER, Outbox, Record
from spa.monitor.settings import Settings
from spa.monitor.shortcut import Shortcut
from spa.monitor.structure import absence_of
from spa.monitor.symbols import MOST_SYMBOLS, Alphabet


class AbsenceRunner(Shortcut):
    """A key holds its first opening event, whose match retires the later ones.

    The keys stand in the order of their deadlines, so there is no agenda to keep.
    """

    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        absence = absence_of(automaton)
        assert absence
        self._absence = absence
        self._alphabet = Alphabet(automaton, absence[:2])
        self._roles: dict[Any, tuple[bool, bool]] = {}
        self.recent: OrderedDict[Key, Record] = OrderedDict()

    def records_of(self, held: Any) -> Sequence[Record]:
        return [held]

    def feed_quickly(self, records: Iterable[Record]) -> None:
        types, over, key_field, key_of = self.types, self.over, self.key_field, self.key_of
        recent, general, roles, symbol_of = (
            self.recent,
            self.table.slots,
            self._roles,
            self._alphabet.symbol_of,
        )
        duration, room, seen = self._absence.duration, self.room(), 0
        latest = next(reversed(recent.values()))[2] if recent else -FOREVER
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
            if time > self.due:
                self.advance(time)
            if symbol_of:
                symbol = symbol_of(event, time)
            opens, closes = roles.get(symbol) or self._learn(symbol, record)
            if (general and key in general) or (opens and time < latest):
                self.take_generally(key, record)
                continue
            if closes and key in recent:
                del recent[key]
            if opens and key not in recent:
                if not recent:
                    self.due = min(self.due, time + duration)
                recent[key], latest = record, time
                if len(recent) >= room:
                    break
        self.counts["events"] += seen

    def _learn(self, symbol: Any, record: Record) -> tuple[bool, bool]:
        opens, closes = (self._alphabet.passes(test, record[1], record[2]) for test in self._absence[:2])
        if len(self._roles) < MOST_SYMBOLS:
            self._roles[symbol] = opens, closes
        return opens, closes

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
            self.outcome.add(key, (0, record[2], record), (), due, (due, DEADLINE, 0))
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

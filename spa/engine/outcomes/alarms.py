"""The `until` clause: a report raises its key's alarm, which holds back further ones until it clears.

The query takes a whole batch at once. The events that may clear an alarm are set aside before that, and
are caught up on whenever a report or the clock gets ahead of them. So all happens in the order of causes,
and an event that both clears an alarm and ends a match clears the old one, and raises a new one.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from spa.automata.values import freeze
from spa.engine.columns import Columns, KeyReader
from spa.engine.keys import Key, KeyTable, key_fields
from spa.engine.outbox import CLEAR, FIRST, FOREVER, Cause, digest, when
from spa.engine.outcomes.outcome import Outcome, Stage
from spa.engine.runner import Subscription
from spa.engine.stored_parts import Part, PartReader, in_parts
from spa.events import NEVER, Micros


class RaisedAlarm(NamedTuple):
    query: str
    key: dict[str, Any]
    labels: dict[str, Any]
    alarm: str
    """The id of the report that raised it."""
    since: Micros | None
    suppressed: int
    clears_at: Micros | None
    """Unless something keeps it up, or clears it before."""


class ReportedAlarm(NamedTuple):
    """What the report that raised an alarm says of it."""

    id: str
    query: str
    key: dict[str, Any]
    labels: dict[str, Any]
    since: Micros | None


class Alarm:
    __slots__ = ("due", "id", "position", "renewed", "since", "suppressed")

    def __init__(
        self, id: str, position: int, since: Micros | None, renewed: Micros, suppressed: int
    ) -> None:
        self.id, self.position, self.since = id, position, since
        self.renewed = renewed
        """The clock at the last report that the query gave, or would have given."""
        self.suppressed = suppressed
        self.due = NEVER


class _Clearing(NamedTuple):
    cause: Cause
    key: Key
    time: Micros | None


class Alarms(Stage):
    def __init__(self, inner: Outcome) -> None:
        Stage.__init__(self, inner)
        self._until, self._outbox = self.query.until, self.runner.outbox
        self._keys = KeyReader(self._until.key)
        self.up: KeyTable[Alarm] = KeyTable(self.runner.settings.max_keys, self._evicted)
        self._cause = FIRST
        self._raising_at: Micros | None = None
        """The cause and the time of the latest report, whose alarm may push out another."""
        self._clearings: deque[_Clearing] = deque()
        self._bit = self._pattern_bits = 0
        self._takes_all = False

    def subscription(self, own: Subscription) -> Subscription:
        """The query's own, and the clearing event whatever `over` says, as its last predicate."""
        predicates = list(own.predicates)
        if own.over is not None:
            predicates = [("$all", each, own.over) for each in predicates] + [own.over] * own.sees_all
        self._bit, self._takes_all = 1 << len(predicates), own.sees_all and own.over is None
        self._pattern_bits = (1 << len(own.predicates)) - 1
        return Subscription([*predicates, self._until.event], None, self._takes_all)

    def feed(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        bit, bits = self._bit, self._pattern_bits
        clearing = [row for row, mask in zip(rows, masks, strict=True) if mask & bit]
        if not self._takes_all:
            rows = [row for row, mask in zip(rows, masks, strict=True) if mask != bit]
        masks = [mask & bits for mask in masks if self._takes_all or mask != bit]
        # Without rows of its own and without an alarm, only a deadline could raise one.
        if rows or self.up.slots or self.runner.due < NEVER:
            cause_at, clocks, positions = self._outbox.cause_at, batch.clocks, batch.positions
            self._clearings.extend(
                _Clearing(cause_at(clocks[row], positions[row]), key, batch.times[row])
                for row, key in zip(clearing, self._keys.keys(batch, clearing), strict=True)
            )
        self.runner.match_rows(batch, rows, masks)
        if self._clearings:
            if self.runner.due < batch.clocks[clearing[-1]]:
                self.runner.advance(batch.clocks[clearing[-1]])
            self._catch_up((2 * FOREVER + 1,))
        self.settle()

    def suppresses(self, key: Key, cause: Cause, clock: Micros) -> bool:
        """Whether the report that is about to be given for this cause is held back."""
        self._cause = cause
        self._catch_up(cause)
        self._lapse(cause[0])
        alarm = self.up.slots.get(key)
        if alarm is not None and self._ends(alarm) < cause[0] < FOREVER:
            # The input has ended, and --expire lets this key's deadlines pass.
            self._clear(key, (self._ends(alarm), CLEAR, 0), alarm.position, self._ends(alarm))
        elif alarm is not None:
            alarm.suppressed += 1
            alarm.renewed = max(alarm.renewed, clock)
            self.runner.counts["suppressed"] += 1
        return key in self.up.slots

    def raise_alarm(
        self, key: Key, id: str, position: int, since: Micros | None, clock: Micros, suppressed: int = 0
    ) -> None:
        alarm = Alarm(id, position, since, clock, suppressed)
        self._raising_at = since
        self.up.add(key, alarm)
        if self._until.after is not None:
            self.up.schedule(key, alarm, self._ends(alarm))

    def set_to(self, reported: Sequence[ReportedAlarm]) -> None:
        """Leaves just these up. The time of one that it lacked runs from now."""
        slots, names = self.up.slots, [each[0] for each in self.query.report_key]
        keys, wanted = {alarm.id: key for key, alarm in slots.items()}, {}
        for each in reported:
            parts = tuple(freeze(each.key[name]) for name in names)
            wanted[keys.get(each.id, parts[0] if len(parts) == 1 else parts)] = each
        for key in slots.keys() - wanted.keys():
            del slots[key]
        self._cause = FIRST
        for key, each in wanted.items():
            if key in slots:
                slots[key].id = each.id
            else:
                self.raise_alarm(key, each.id, 0, each.since, self._outbox.clock)
        self.settle()
        self.runner.outcome.settle()

    def _ends(self, alarm: Alarm) -> Micros:
        return FOREVER if self._until.after is None else alarm.renewed + int(self._until.after)

    def _catch_up(self, until: Cause) -> None:
        clearings, up = self._clearings, self.up.slots
        while clearings and clearings[0].cause <= until:
            cause, key, time = clearings.popleft()
            if key in up:
                self._lapse(cause[0])
                if key in up:
                    self._clear(key, cause, -1, time)

    def _lapse(self, time: Micros) -> None:
        """Clears those whose time ran out before then. It stands still once the input has ended."""
        if self.up.due >= time:
            return
        time, lapsed = min(time, self._outbox.clock), []
        while found := self.up.pop_due(time):
            due, key, alarm = found
            if self._ends(alarm) > due:
                self.up.schedule(key, alarm, self._ends(alarm))
            else:
                lapsed.append((due, alarm.position, alarm.id, key))
        for due, position, _, key in sorted(lapsed, key=lambda each: each[:3]):
            self._clear(key, (due, CLEAR, 0), position, due)

    def _clear(self, key: Key, cause: Cause, rank: int, time: Micros | None) -> None:
        self._report_clear(key, self.up.slots.pop(key), cause, rank, time)

    def _evicted(self, key: Key, alarm: Alarm) -> None:
        """Whatever the alarm has set off must still be undone."""
        self.runner.evicted_group(key, None, "alarms")
        self._report_clear(key, alarm, self._cause, FOREVER, self._raising_at, reason="evicted")

    def _report_clear(
        self, key: Key, alarm: Alarm, cause: Cause, rank: int, time: Micros | None, **more: str
    ) -> None:
        runner = self.runner
        report = runner.new_report("clear")
        report.update(key=key_fields(self.query.report_key, key), time=when(time))
        report.update(alarm=alarm.id, suppressed=alarm.suppressed, **more)
        if runner.edited(report):
            report["id"], report.json = digest([runner.settings.stream, dict(report)]), None
            self._outbox.entries.append(((*cause, runner.index, rank), report))

    def own_due(self) -> Micros:
        return self.up.due

    def advance(self, time: Micros) -> None:
        Stage.advance(self, time)
        self._catch_up((time,))
        self._lapse(time)
        self.settle()

    def raised(self) -> list[RaisedAlarm]:
        name, names, labels = self.query.name, self.query.report_key, self.query.labels or {}
        return [
            RaisedAlarm(name, key_fields(names, key), labels, each.id, each.since, each.suppressed, ends)
            for key, each in self.up.slots.items()
            for ends in [None if self._until.after is None else self._ends(each)]
        ]

    def live_keys(self) -> int:
        return len(self.up.slots) + self.inner.live_keys()

    def save(self) -> Iterator[Part]:
        return chain(self.save_alarms(), self.inner.save())

    def save_alarms(self) -> Iterator[Part]:
        def pack(key: Key, to: Any) -> list[Any]:
            alarm = self.up.slots[key]
            return [
                to.terms.pack(key),
                alarm.id,
                alarm.position,
                alarm.since,
                alarm.renewed,
                alarm.suppressed,
            ]

        return in_parts("alarms", self.up.slots, pack)

    def load(self, section: str, rows: Sequence[Any], reader: PartReader) -> None:
        for key, *alarm in rows if section == "alarms" else ():
            self.raise_alarm(reader.terms.unpack(key), *alarm)
        Stage.load(self, section, rows, reader)

"""What becomes of a query's matches: they are reported, counted, or gathered in a window."""

from collections.abc import Iterator
from typing import Any

from spa.automata.states import Values
from spa.automata.storing import Packer, Unpacker
from spa.automata.values import MISSING, Value, thaw
from spa.events import Event, Micros
from spa.language.terms import variables
from spa.monitor.compiling import outs_of
from spa.monitor.keys import Key, KeyTable, key_fields
from spa.monitor.outbox import AT_VERY_END, FOREVER, PERIOD, Cause, place, when
from spa.monitor.records import LightRecord, Record, with_event
from spa.monitor.runner import Runner
from spa.monitor.runs import Run, RunPacker, RunUnpacker

EMITTED = 1 << 40
"""Added to a query's index, it sorts the query's emitted events after every report of their cause."""


class Outcome:
    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.query = runner.query

    @property
    def due(self) -> Micros:
        return FOREVER

    def add(self, key: Key, run: Run, bindings: Values, time: Any, cause: Record | Cause) -> None:
        raise NotImplementedError

    def add_one(self, key: Key, event: Event, record: LightRecord, bindings: Values) -> None:
        """A match of one event."""
        record = with_event(record, event)
        self.add(key, (record[2], record[2], record), bindings, record[2], record)

    def cause_of(self, cause: Any) -> Cause:
        return self.runner.outbox.cause(cause) if type(cause[1]) is not int else cause

    def wake_at(self, due: Micros) -> None:
        if due < self.runner.due:
            self.runner.due = due

    def advance(self, time: Micros) -> None:
        pass

    def flush(self) -> None:
        pass

    def report_keys(self) -> Iterator[None]:
        return iter(())

    def live_keys(self) -> int:
        return 0

    def save(self, packer: Packer, runs: RunPacker) -> Any:
        return None

    def load(self, data: Any, unpacker: Unpacker, runs: RunUnpacker) -> None:
        pass


class Pending(Outcome):
    """Counts the matches that would come if time went on."""

    count = 0

    def add(self, key: Key, run: Run, bindings: Values, time: Any, cause: Record | Cause) -> None:
        self.count += 1


class Cooling:
    __slots__ = ("due", "since")

    def __init__(self, since: Micros) -> None:
        self.since = since
        self.due = FOREVER


class Reporter(Outcome):
    def __init__(self, runner: Runner) -> None:
        super().__init__(runner)
        outs = outs_of(self.query)
        self._names = [var.name for var in outs]
        self._cooling: KeyTable[Cooling] = KeyTable(
            runner.settings.max_keys, lambda key, _: runner.evicted_key(key, None)
        )
        fields = self.query.emit.fields if self.query.emit else ()
        self._emitted = [
            (name, runner.automaton.formula(term, outs), [outs.index(var) for var in variables(term)])
            for name, term in fields
        ]

    @property
    def due(self) -> Micros:
        return self._cooling.due

    def add(self, key: Key, run: Run, bindings: Values, time: Any, cause: Record | Cause) -> None:
        self.send(key, run[2:], bindings, time, cause, {})

    def send(
        self,
        key: Key,
        records: Any,
        bindings: Values,
        time: Any,
        cause: Record | Cause,
        values: dict[str, Value],
    ) -> None:
        runner, query = self.runner, self.query
        if query.cooldown and self._is_cooling(key, time, query.cooldown):
            runner.counts["suppressed"] += 1
            return
        runner.counts["matches"] += 1
        bound = {
            name: value for name, value in zip(self._names, bindings, strict=True) if value is not MISSING
        }
        first, last = records[0], records[-1]
        end = place(last)
        fields = {
            "key": key_fields(query.by, key),
            "bindings": {name: thaw(value) for name, value in bound.items() if name[0] != "_"},
            "time": end["time"] if time == last[2] else when(time),
            "start": place(first),
            "end": end,
            "events": [record[1] for record in records],
            "values": {name: thaw(value) for name, value in values.items()},
            "message": query.say and runner.say(key, bound | values, last),
        }
        order = self.cause_of(cause)
        runner.report("match", order, fields, first[0])
        if query.emit:
            self._emit(query.emit.type, key, bindings, time, last, (*order, EMITTED + runner.index, first[0]))

    def _emit(self, kind: str, key: Key, bindings: Values, time: Any, last: Record, order: Cause) -> None:
        event = {"time": when(time), **key_fields(self.query.by, key), "type": kind}
        for name, compute, needed in self._emitted:
            if (
                all(bindings[index] is not MISSING for index in needed)
                and (value := compute(bindings)) is not MISSING
            ):
                event[name] = thaw(value)
        self.runner.outbox.emitted.append((order, (last[0], event, time, last[3], last[4])))

    def _is_cooling(self, key: Key, time: Micros, cooldown: Micros) -> bool:
        known = self._cooling.slots.get(key)
        if known is not None and abs(time - known.since) < cooldown:
            return True
        self._cool(key, time)
        return False

    def _cool(self, key: Key, time: Micros) -> None:
        self._cooling.slots.pop(key, None)
        self._cooling.add(key, cooling := Cooling(time))
        self._cooling.schedule(key, cooling, time + (self.query.cooldown or 0))
        self.wake_at(cooling.due)

    def advance(self, time: Micros) -> None:
        while found := self._cooling.pop_due(time):
            del self._cooling.slots[found[1]]

    def save(self, packer: Packer, runs: RunPacker) -> Any:
        return [[packer.pack(key), each.since] for key, each in self._cooling.slots.items()]

    def load(self, data: Any, unpacker: Unpacker, runs: RunUnpacker) -> None:
        for key, since in data:
            self._cool(unpacker.unpack(key), since)


Tallies = dict[Key, list[int]]
"""For each key: the count, and its first match's position and time."""


class Counter(Outcome):
    def __init__(self, runner: Runner) -> None:
        super().__init__(runner)
        self._periods: dict[Micros, Tallies] = {}
        """By their starts. Without `every` there is one, at 0."""
        self._flushes = 0

    @property
    def due(self) -> Micros:
        every = self.query.every
        return min(self._periods) + every - 1 if every and self._periods else FOREVER

    def add(self, key: Key, run: Run, bindings: Values, time: Any, cause: Any) -> None:
        self.runner.counts["matches"] += 1
        every = self.query.every
        start = time - time % every if every else 0
        if (
            every
            and (now := cause[0] if type(cause[1]) is int else cause[2]) >= start + every
            and now < FOREVER
        ):
            # The match was known only after its period had been reported.
            self._report(start, {key: [1, run[2][0], time]}, self.cause_of(cause))
            return
        tallies = self._periods.get(start)
        if tallies is None:
            tallies = self._periods[start] = {}
            self.wake_at(start + every - 1 if every else FOREVER)
        tally = tallies.get(key)
        if tally is not None:
            tally[0] += 1
            return
        if len(tallies) >= self.runner.settings.max_keys:
            for old in [old for old, _ in zip(tallies, range(1 + len(tallies) // 64), strict=False)]:
                del tallies[old]
                self.runner.evicted_key(old, None if type(cause[1]) is int else cause)
        tallies[key] = [1, cause[0] if type(cause[1]) is not int else run[2][0], time]

    def add_one(self, key: Key, event: Event, record: LightRecord, bindings: Values) -> None:
        every = self.query.every
        tallies = self._periods.get(record[2] - record[2] % every if every else 0)
        if tallies and (tally := tallies.get(key)):
            tally[0] += 1
            self.runner.counts["matches"] += 1
        else:
            super().add_one(key, event, record, bindings)

    def _report(self, start: Micros, tallies: Tallies, cause: Cause, salt: Any = None) -> None:
        runner, every = self.runner, self.query.every
        for key, (count, position, time) in tallies.items():
            fields = {
                "key": key_fields(self.query.by, key),
                "count": count,
                "window": {"start": when(start), "end": when(start + every)} if every else None,
            }
            if self.query.say:
                fields["message"] = runner.say(key, {"count": count}, None)
            # The time tells apart two reports on one period. A position depends on the lines passed over.
            runner.report("count", cause, fields, position, time if every else salt)

    def advance(self, time: Micros) -> None:
        while (due := self.due) < time:
            start = min(self._periods)
            self._report(start, self._periods.pop(start), (due, PERIOD, 0))

    def flush(self) -> None:
        if not self.query.every:
            self._flushes += 1
            self._report(0, self._totals(), AT_VERY_END, self._flushes)

    def _totals(self) -> Tallies:
        return self._periods.get(0) or ({} if self.query.by else {(): [0, 0, 0]})

    def report_keys(self) -> Iterator[None]:
        periods = sorted(self._periods.items()) if self.query.every else [(0, self._totals())]
        self._periods = {}
        rows = [(start, *item) for start, tallies in periods for item in tallies.items()]
        for start, key, tally in sorted(rows, key=lambda row: row[2][1]):
            self._report(start, {key: tally}, AT_VERY_END)
            yield

    def live_keys(self) -> int:
        return sum(map(len, self._periods.values())) if self.query.by else 0

    def save(self, packer: Packer, runs: RunPacker) -> Any:
        periods = [
            [at, [[packer.pack(key), *n] for key, n in each.items()]] for at, each in self._periods.items()
        ]
        return {"periods": periods, "flushes": self._flushes}

    def load(self, data: Any, unpacker: Unpacker, runs: RunUnpacker) -> None:
        self._flushes = data["flushes"]
        self._periods = {at: {unpacker.unpack(key): n for key, *n in each} for at, each in data["periods"]}

"""The `having` clause: each key's matches in a sliding window."""

from collections import deque
from itertools import islice
from operator import itemgetter
from typing import Any

from spa.automata.code import Code, Operand, Reg, expression, row
from spa.automata.states import Values
from spa.automata.storing import Packer, Unpacker
from spa.automata.values import field
from spa.events import Event, Micros
from spa.language.program import Aggregate
from spa.language.terms import Symbol
from spa.monitor.aggregates import Aggregator, aggregator_maker
from spa.monitor.compiling import outs_of
from spa.monitor.keys import Key, KeyTable
from spa.monitor.outbox import FOREVER, Cause
from spa.monitor.outcomes import Reporter
from spa.monitor.records import LightRecord, Record, whole
from spa.monitor.runner import Runner
from spa.monitor.runs import KEPT_AT_EACH_END, Run, RunPacker, RunUnpacker

Entry = tuple[Any, ...]
"""A match: its time, its value for the aggregator, and its records. So it can be stored as a run is."""
MOST_LISTED = 32
"""An empty deque takes over 600 bytes, so a short window is a list."""
STRAY = Symbol("stray")
"""Marks a key's second window, for matches too far before its first. One wrong date then hides nothing."""


class Window:
    __slots__ = ("aggregator", "due", "entries")

    def __init__(self, aggregator: Aggregator) -> None:
        self.aggregator = aggregator
        self.entries: list[Entry] | deque[Entry] = []
        self.due = FOREVER


class Having(Reporter):
    def __init__(self, runner: Runner) -> None:
        super().__init__(runner)
        having, outs = self.query.having, outs_of(self.query)
        assert having
        names = [var.name for var in outs]
        self._texts = [each.text for each in having.aggregates]
        self._new_aggregator = aggregator_maker(
            [each.function for each in having.aggregates], having.window is not None
        )
        subjects = [_subject(each, names) for each in having.aggregates]
        self._value_of = expression("r, e, t", (), subjects[0] if len(subjects) == 1 else row(subjects))
        self._holds = runner.automaton.guard(having.condition, [*having.slots, *outs], len(having.slots))
        self._length = having.window
        self._windows: KeyTable[Window] = KeyTable(runner.settings.max_keys, self._evict)

    def _evict(self, name: Key, window: Window) -> None:
        self.runner.evicted_key(name[1] if _is_stray(name) else name, None)

    @property
    def due(self) -> Micros:
        return min(super().due, self._windows.due)

    def add(self, key: Key, run: Run, bindings: Values, time: Any, cause: Record | Cause) -> None:
        value = self._value_of(bindings, run[-1][1], run[-1][2])
        self._collect(key, (time, value, *run[2:]), bindings, cause)

    def add_one(self, key: Key, event: Event, record: LightRecord, bindings: Values) -> None:
        self._collect(key, (record[2], self._value_of(bindings, event, record[2]), record), bindings, record)

    def _collect(self, key: Key, entry: Entry, bindings: Values, cause: Record | Cause) -> None:
        name, time, length = key, entry[0], self._length
        window = self._windows.slots.get(key)
        if window is None or length is None or time < window.entries[-1][0]:
            name, window = self._window_for(key, time)
            self._insert(window, entry)
        else:
            window.entries.append(entry)
        entries, aggregator = window.entries, window.aggregator
        if len(entries) > MOST_LISTED and type(entries) is list:
            entries = window.entries = deque(entries)
        aggregator.add(entry[1])
        if entries[-1] is not entry:
            aggregator.reorder(map(itemgetter(1), entries))
        elif length is not None:
            cutoff = time - length
            while entries[0][0] < cutoff:
                aggregator.drop(entries[0][1])
                del entries[0]
        result = aggregator.result()
        results = result if type(result) is tuple else (result,)
        if self._holds(results + bindings):
            if not self.query.overlapping:
                del self._windows.slots[name]
            self.send(
                key, _records(window), bindings, time, cause, dict(zip(self._texts, results, strict=True))
            )

    def _window_for(self, key: Key, time: Any) -> tuple[Key, Window]:
        slots, length = self._windows.slots, self._length
        for name in (key, (STRAY, key)):
            window = slots.get(name)
            if window is None:
                break
            if length is None or window.entries[-1][0] - time <= length:
                return name, window
        slots.pop(name, None)
        return name, self._open(name, time)

    def _open(self, name: Key, latest: Any) -> Window:
        self._windows.add(name, window := Window(self._new_aggregator()))
        if self._length is not None:
            self._windows.schedule(name, window, latest + self._length)
            self.wake_at(window.due)
        return window

    def _insert(self, window: Window, entry: Entry) -> None:
        entries = window.entries
        place = len(entries)
        if self._length is not None:
            place -= next((n for n, each in enumerate(reversed(entries)) if each[0] <= entry[0]), place)
        elif place >= 2 * KEPT_AT_EACH_END:
            del entries[KEPT_AT_EACH_END]
        entries.insert(place, entry)

    def advance(self, time: Micros) -> None:
        super().advance(time)
        while found := self._windows.pop_due(time):
            due, name, window = found
            if (last := window.entries[-1][0] + self._length) > due:
                self._windows.schedule(name, window, last)
            elif self.query.needs.look_ahead and self.runner.is_undecided(name) and time < FOREVER:
                self._windows.schedule(name, window, time + (self._length or 0))
            else:
                del self._windows.slots[name]

    def live_keys(self) -> int:
        return len(self._windows.slots)

    def save(self, packer: Packer, runs: RunPacker) -> Any:
        windows = [
            {
                "key": packer.pack(name[1] if _is_stray(name) else name),
                "stray": _is_stray(name),
                "matches": [
                    runs.run((time, packer.pack(value), *records)) for time, value, *records in window.entries
                ],
                "aggregates": packer.pack(window.aggregator.save()),
            }
            for name, window in self._windows.slots.items()
        ]
        return {"cooling": super().save(packer, runs), "windows": windows}

    def load(self, data: Any, unpacker: Unpacker, runs: RunUnpacker) -> None:
        super().load(data["cooling"], unpacker, runs)
        for saved in data["windows"]:
            key = unpacker.unpack(saved["key"])
            window = self._open((STRAY, key) if saved["stray"] else key, saved["matches"][-1][0])
            for time, value, *records in map(runs.run, saved["matches"]):
                window.entries.append((time, unpacker.unpack(value), *records))
            window.aggregator.load(unpacker.unpack(saved["aggregates"]))


def _subject(aggregate: Aggregate, names: list[str]) -> Operand:
    """The code that reads a match's value, from its bindings `r` or its last event."""
    if aggregate.variable:
        return Code("r[{}]", names.index(aggregate.variable))
    general = Code("{}(e, {}, t)", field, aggregate.field)
    if aggregate.field in (None, "time"):
        return aggregate.field and general
    return Code("({0} if type({0} := e.get({1})) in (str, int) else {2})", Reg(), aggregate.field, general)


def _is_stray(name: Key) -> bool:
    return type(name) is tuple and name[:1] == (STRAY,)


def _records(window: Window) -> list[Record]:
    """The first and last events of the window's matches, each once, in the order in which they came."""
    entries = [*islice(window.entries, KEPT_AT_EACH_END), *islice(reversed(window.entries), KEPT_AT_EACH_END)]
    alike: dict[int, list[LightRecord]] = {}
    for record in {id(record): record for entry in entries for record in entry[2:]}.values():
        # An event may be held in several copies, and emitted events share the position of their cause.
        others = alike.setdefault(record[0], [])
        if not others or whole(record) not in map(whole, others):
            others.append(record)
    records = [record for position in sorted(alike) for record in alike[position]]
    del records[KEPT_AT_EACH_END:-KEPT_AT_EACH_END]
    return [whole(record) for record in records]

"""The `having` clause: each key's matches in a sliding window."""

from collections import deque
from itertools import islice
from typing import Any

from spa.automata.states import Values
from spa.automata.storing import Packer, Unpacker
from spa.automata.values import Value, field
from spa.events import Micros
from spa.language.terms import Symbol
from spa.monitor.aggregates import AGGREGATORS, Aggregator, Least
from spa.monitor.compiling import outs_of
from spa.monitor.keys import Key, KeyTable
from spa.monitor.outbox import FOREVER, Cause
from spa.monitor.outcomes import Reporter
from spa.monitor.records import Record
from spa.monitor.runner import Runner
from spa.monitor.runs import KEPT_AT_EACH_END, Run, RunPacker, RunUnpacker

Entry = tuple[Any, list[Value], Run]
"""A match: its time, its value for each aggregate, and its run."""
STRAY = Symbol("stray")
"""Marks a key's second window, for matches too far before its first. One wrong date then hides nothing."""


class Window:
    __slots__ = ("aggregators", "due", "entries")

    def __init__(self, aggregators: list[Aggregator]) -> None:
        self.aggregators = aggregators
        self.entries: deque[Entry] = deque()
        self.due = FOREVER


class Having(Reporter):
    def __init__(self, runner: Runner) -> None:
        super().__init__(runner)
        having, outs = self.query.having, outs_of(self.query)
        assert having
        names = [var.name for var in outs]
        self._texts = [each.text for each in having.aggregates]
        self._kinds = [AGGREGATORS[each.function] for each in having.aggregates]
        self._subjects = [
            names.index(each.variable) if each.variable else each.field for each in having.aggregates
        ]
        self._holds = runner.automaton.guard(having.condition, [*having.slots, *outs], len(having.slots))
        self._length = having.window
        self._windows: KeyTable[Window] = KeyTable(runner.settings.max_keys, self._evict)

    def _evict(self, name: Key, window: Window) -> None:
        self.runner.evicted_key(name[1] if _is_stray(name) else name, None)

    @property
    def due(self) -> Micros:
        return min(super().due, self._windows.due)

    def add(self, key: Key, run: Run, bindings: Values, time: Any, cause: Record | Cause) -> None:
        _, event, its_time, _, _ = run[-1]
        values = []
        for subject in self._subjects:
            if type(subject) is not str:
                values.append(None if subject is None else bindings[subject])  # type: ignore[index]
            else:
                value = event.get(subject)
                values.append(
                    value if type(value) is str and subject != "time" else field(event, subject, its_time)
                )
        name, window = self._window_for(key, time)
        self._insert(window, (time, values, run))
        results = [each.result() for each in window.aggregators]
        if self._holds((*results, *bindings)):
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
        self._windows.add(name, window := Window([kind(self._length is not None) for kind in self._kinds]))
        if self._length is not None:
            self._windows.schedule(name, window, latest + self._length)
            self.wake_at(window.due)
        return window

    def _insert(self, window: Window, entry: Entry) -> None:
        entries, aggregators = window.entries, window.aggregators
        time, values, _ = entry
        for aggregator, value in zip(aggregators, values, strict=True):
            aggregator.add(value)
        if self._length is None:
            if len(entries) >= 2 * KEPT_AT_EACH_END:
                del entries[KEPT_AT_EACH_END]
            entries.append(entry)
        elif entries and time < entries[-1][0]:
            self._insert_late(window, entry)
        else:
            entries.append(entry)
            cutoff = time - self._length
            while entries[0][0] < cutoff:
                for aggregator, value in zip(aggregators, entries.popleft()[1], strict=True):
                    aggregator.drop(value)

    def _insert_late(self, window: Window, entry: Entry) -> None:
        later = next(
            (n for n, each in enumerate(reversed(window.entries)) if each[0] <= entry[0]), len(window.entries)
        )
        window.entries.insert(len(window.entries) - later, entry)
        for index, aggregator in enumerate(window.aggregators):
            if isinstance(aggregator, Least):
                aggregator.candidates.clear()
                for _, values, _ in window.entries:
                    aggregator.add(values[index])

    def advance(self, time: Micros) -> None:
        super().advance(time)
        while found := self._windows.pop_due(time):
            due, name, window = found
            if (last := window.entries[-1][0] + self._length) <= due:
                del self._windows.slots[name]
            else:
                self._windows.schedule(name, window, last)

    def live_keys(self) -> int:
        return len(self._windows.slots)

    def save(self, packer: Packer, runs: RunPacker) -> Any:
        windows = [
            {
                "key": packer.pack(name[1] if _is_stray(name) else name),
                "stray": _is_stray(name),
                "matches": [
                    [time, packer.pack(tuple(values)), runs.run(run)] for time, values, run in window.entries
                ],
                "aggregates": [packer.pack(each.save()) for each in window.aggregators],
            }
            for name, window in self._windows.slots.items()
        ]
        return {"cooling": super().save(packer, runs), "windows": windows}

    def load(self, data: Any, unpacker: Unpacker, runs: RunUnpacker) -> None:
        super().load(data["cooling"], unpacker, runs)
        for saved in data["windows"]:
            key = unpacker.unpack(saved["key"])
            window = self._open((STRAY, key) if saved["stray"] else key, saved["matches"][-1][0])
            window.entries += [
                (at, list(unpacker.unpack(values)), runs.run(run)) for at, values, run in saved["matches"]
            ]
            for aggregator, state in zip(window.aggregators, saved["aggregates"], strict=True):
                aggregator.load(unpacker.unpack(state))


def _is_stray(name: Key) -> bool:
    return type(name) is tuple and name[:1] == (STRAY,)


def _records(window: Window) -> list[Record]:
    """The first and last events of the window's matches, each once, in the order in which they came."""
    entries = [*islice(window.entries, KEPT_AT_EACH_END), *islice(reversed(window.entries), KEPT_AT_EACH_END)]
    distinct = {id(record): record for _, _, run in entries for record in run[2:]}
    records = sorted(distinct.values(), key=lambda record: record[0])
    return (
        records
        if len(records) <= 2 * KEPT_AT_EACH_END
        else records[:KEPT_AT_EACH_END] + records[-KEPT_AT_EACH_END:]
    )

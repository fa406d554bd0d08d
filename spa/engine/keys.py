"""The `by` clause, and the tables that hold something for each key."""

from collections.abc import Callable, Sequence
from heapq import heapify, heappop, heappush
from itertools import islice
from typing import Any, Generic, Protocol, TypeVar

from spa.automata.values import MISSING, Value, field, thaw
from spa.events import NEVER, Event, Micros

Key = Value
"""One field's value, or a tuple of several; `()` without `by`."""
By = Sequence[Sequence[str]]


def key_reader(by: By) -> Callable[[Event, Micros | None], Key]:
    """For an event that is parsed whole. Gives MISSING if it lacks a part of the key, or has it empty."""

    def part(names: Sequence[str], event: Event, time: Micros | None) -> Value:
        for name in names:
            value = field(event, name, time)
            if value is not MISSING and value != "":
                return int(value) if type(value) is float and value.is_integer() else value
        return MISSING

    def key_of(event: Event, time: Micros | None) -> Key:
        if len(by) == 1:
            return part(by[0], event, time)
        key = tuple([part(names, event, time) for names in by])
        return MISSING if MISSING in key else key

    def plain_key_of(event: Event, time: Micros | None) -> Key:
        value = dict.get(event, first)
        return value if (type(value) is str and value) or type(value) is int else key_of(event, time)

    if len(by) != 1 or (first := by[0][0]) == "time":
        return key_of
    return plain_key_of


def key_fields(by: By, key: Key) -> dict[str, Any]:
    if len(by) == 1:
        return {by[0][0]: thaw(key)}
    return {names[0]: thaw(value) for names, value in zip(by, key, strict=True)}


class HasDeadline(Protocol):
    due: Micros


Slot = TypeVar("Slot", bound=HasDeadline)


class KeyTable(Generic[Slot]):
    """Slots by key, oldest first, with an agenda. A slot's `due` is never later than its next deadline."""

    def __init__(self, limit: int, evict: Callable[[Key, Slot], None]) -> None:
        self.slots: dict[Key, Slot] = {}
        self.agenda: list[tuple[Micros, int, Key]] = []
        self._limit = limit
        self._evict = evict
        self._oldest: list[tuple[Key, Slot]] = []
        self._serial = 0

    @property
    def due(self) -> Micros:
        return self.agenda[0][0] if self.agenda else NEVER

    def add(self, key: Key, slot: Slot) -> None:
        slots = self.slots
        while len(slots) >= self._limit and slots:
            if not self._oldest:
                # Finding a dict's first key is slow after many deletions, so take several at once.
                self._oldest = list(islice(slots.items(), 1 + self._limit // 64))[::-1]
            old_key, old = self._oldest.pop()
            if slots.get(old_key) is old:
                del slots[old_key]
                self._evict(old_key, old)
        slots[key] = slot

    def schedule(self, key: Key, slot: Slot, due: Micros) -> None:
        slot.due = due
        self._serial += 1
        heappush(self.agenda, (due, self._serial, key))
        if len(self.agenda) > 4 * len(self.slots) + 1024:
            live = [(each.due, name) for name, each in self.slots.items() if each.due < NEVER]
            self.agenda[:] = [(time, -index, name) for index, (time, name) in enumerate(live)]
            heapify(self.agenda)

    def pop_due(self, time: Micros) -> tuple[Micros, Key, Slot] | None:
        """The next slot that was due before `time`. It is off the agenda until it is scheduled again."""
        agenda, slots = self.agenda, self.slots
        while agenda and agenda[0][0] < time:
            due, _, key = heappop(agenda)
            slot = slots.get(key)
            if slot is not None and slot.due == due:
                slot.due = NEVER
                return due, key, slot
        return None

"""The attempts of a key that has many, indexed so that an event meets only those that it concerns."""

from bisect import bisect_left, bisect_right
from typing import Any

from spa.automata.values import MISSING, number
from spa.engine.kernel.program import Attempt, TableState
from spa.engine.ranking import Runs
from spa.engine.runs import KEPT_AT_EACH_END, Run, listing

LARGEST_ORDERED = 1e100
"""With a larger number, arithmetic in a guard could overflow, and so fail out of order."""


class WaitTable:
    """Attempts by the values of some of their registers. An entry is one attempt, or a dict of several."""

    def __init__(self, registers: tuple[int, ...]) -> None:
        self.registers = registers
        self.only = registers[0] if len(registers) == 1 else -1
        # A dict that has had a key other than a text holds the hashes itself, and need not visit old keys.
        self.entries: dict[Any, Any] = {None: None}
        del self.entries[None]

    def value_of(self, values: tuple[Any, ...]) -> Any:
        return values[self.only] if self.only >= 0 else tuple([values[each] for each in self.registers])

    def add(self, attempt: Attempt) -> Any:
        """Gives the attempt that has the same values, if there is one. That then stays."""
        value = attempt.values[self.only] if self.only >= 0 else self.value_of(attempt.values)
        known = self.entries.setdefault(value, attempt)
        if known is attempt:
            return None
        if type(known) is not dict:
            other = known
            if other.values == attempt.values:
                return other
            known = self.entries[value] = {other.values: other}
        known = known.setdefault(attempt.values, attempt)
        return None if known is attempt else known

    def remove(self, attempt: Attempt) -> None:
        value = attempt.values[self.only] if self.only >= 0 else self.value_of(attempt.values)
        known = self.entries.pop(value)
        if known is not attempt and len(known) > 1:
            del known[attempt.values]
            self.entries[value] = known


def listed(entry: Any) -> tuple[Attempt, ...]:
    """The attempts of a wait table's entry."""
    return () if entry is None else (entry,) if type(entry) is Attempt else tuple(entry.values())


class SortedTable:
    """Attempts in the order of the number in one register."""

    def __init__(self, place: int) -> None:
        self.place = place
        self.numbers: list[Any] = []
        self.attempts: list[Attempt] = []
        self.others: dict[Attempt, None] = {}

    def add(self, attempt: Attempt) -> None:
        amount = number(attempt.values[self.place])
        if amount is MISSING or not abs(amount) < LARGEST_ORDERED:
            self.others[attempt] = None
        else:
            place = bisect_right(self.numbers, amount)
            self.numbers.insert(place, amount)
            self.attempts.insert(place, attempt)

    def remove(self, attempt: Attempt) -> None:
        if self.others.pop(attempt, MISSING) is MISSING:
            first = bisect_left(self.numbers, number(attempt.values[self.place]))
            place = self.attempts.index(attempt, first)
            del self.numbers[place], self.attempts[place]

    def passing(self, guard: Any, columns: list[Any], row: Any, time: Any) -> list[Attempt]:
        """The guard fails for one unbroken range, so those that pass stand at the two ends."""
        attempts, low, high = self.attempts, 0, len(self.attempts) - 1
        while low <= high and guard(attempts[low].values, columns, row, time):
            low += 1
        while low < high and guard(attempts[high].values, columns, row, time):
            high -= 1
        return [*attempts[:low], *attempts[high + 1 :], *self.others]


class Group:
    """The attempts in one state.

    In a state such as that of `[not resp{id: I}]*`, nearly every event is taken by all of them. It is
    then only noted, and a run is told of the events that it has absorbed when it is next needed.
    """

    def __init__(self, node: TableState, runs: Runs) -> None:
        self.node = node
        self.runs = runs
        self.size = 0
        self.table = WaitTable(())
        """By the first join that the state is asked for. It also finds an attempt by all its values."""
        self.wait_tables: list[WaitTable] = []
        self.sorted_tables: list[SortedTable] = []
        self.absorbed = 0
        self.recent: list[Run] = []
        """The last events absorbed. They end every run, and may also begin one that is `young`."""
        self.young: list[Attempt] = []

    def attempts(self) -> list[Attempt]:
        return [attempt for entry in self.table.entries.values() for attempt in listed(entry)]

    def holds(self, attempt: Attempt) -> bool:
        if attempt.node is not self.node:
            return False
        entry = self.table.entries.get(self.table.value_of(attempt.values))
        return entry is attempt or (type(entry) is dict and entry.get(attempt.values) is attempt)

    def add(self, attempt: Attempt) -> Any:
        """Gives the attempt that has the same values, if there is one. That then stays."""
        known = self.table.add(attempt)
        if known is not None:
            return known
        self.size += 1
        for table in self.wait_tables:
            table.add(attempt)
        for ordered in self.sorted_tables:
            ordered.add(attempt)
        attempt.absorbed = self.absorbed
        if self.recent:
            self.renew(attempt)
        return None

    def renew(self, attempt: Attempt) -> None:
        self.young.append(attempt)
        if len(self.young) > 2 * self.size + 64:
            self.young = self.attempts()

    def remove(self, attempt: Attempt) -> None:
        self.table.remove(attempt)
        self.size -= 1
        for table in self.wait_tables:
            table.remove(attempt)
        for ordered in self.sorted_tables:
            ordered.remove(attempt)

    def waiting_for(self, registers: tuple[int, ...], value: Any) -> Any:
        """The entry of the attempts that hold this value in these registers."""
        table = self.table
        if table.registers is not registers and table.registers != registers:
            for table in self.wait_tables:
                if table.registers == registers:
                    break
            else:
                table = WaitTable(registers)
                for attempt in self.attempts():
                    table.add(attempt)
                if self.table.registers:
                    self.wait_tables.append(table)
                else:
                    self.table = table
        return table.entries.get(value)

    def sorted_by(self, place: int) -> SortedTable:
        for ordered in self.sorted_tables:
            if ordered.place == place:
                return ordered
        ordered = SortedTable(place)
        self.sorted_tables.append(ordered)
        for attempt in self.attempts():
            ordered.add(attempt)
        return ordered

    def absorb(self, event: Run) -> None:
        recent = self.recent
        if recent and self.runs.is_windowed:
            last = recent[len(recent) - 1]
            if event.earliest < last.earliest:  # Only rising times are known from their two ends.
                for attempt in self.attempts():
                    self.catch_up(attempt)
                recent.clear()
        if not recent:
            self.young = self.attempts()
        recent.append(event)
        self.absorbed += 1
        if len(recent) >= 4 * KEPT_AT_EACH_END:
            if listing.get() is not None:
                if self.absorbed % 4096 == 0:  # Only what every attempt has caught up with may go.
                    oldest = min([each.absorbed for each in self.attempts()], default=self.absorbed)
                    del recent[: max(0, len(recent) - 1 - max(0, self.absorbed - oldest))]
                return
            young, self.young = self.young, []
            for attempt in young:
                if self.holds(attempt):
                    if self.absorbed - attempt.absorbed >= 2 * KEPT_AT_EACH_END:
                        self.catch_up(attempt)
                    else:
                        self.young.append(attempt)
            del recent[: 2 * KEPT_AT_EACH_END]

    def catch_up(self, attempt: Attempt) -> None:
        """Its run becomes None if the events lie outside its window."""
        missed = min(self.absorbed - attempt.absorbed, len(self.recent))
        attempt.absorbed = max(attempt.absorbed, self.absorbed)
        if missed > 0 and attempt.run is not None:
            attempt.run = self.runs.extend(
                attempt.run, self.runs.joined(self.recent[len(self.recent) - missed :])
            )


class AttemptPool:
    def __init__(self, nodes: int, runs: Runs) -> None:
        self.runs = runs
        self.groups: list[Group] = []
        self.by_node: list[Group | None] = [None] * nodes
        self.size = 0

    def group(self, node: TableState) -> Group:
        group = self.by_node[node.index]
        if group is None:
            group = self.by_node[node.index] = Group(node, self.runs)
            self.groups.append(group)
        return group

    def remove(self, attempt: Attempt) -> None:
        self.group(attempt.node).remove(attempt)
        self.size -= 1

    def all_attempts(self) -> list[Attempt]:
        """Each with its run up to date."""
        attempts = []
        for group in self.groups:
            for attempt in group.attempts():
                group.catch_up(attempt)
                attempts.append(attempt)
        return attempts

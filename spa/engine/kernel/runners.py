"""Joins the kernel to a query's reports, limits and stored state."""

from collections.abc import Iterator, Sequence
from heapq import nsmallest
from typing import Any

from spa.automata.states import State
from spa.engine.agenda import Agenda
from spa.engine.columns import Columns
from spa.engine.kernel.counter import Counter
from spa.engine.kernel.machine import Kernel
from spa.engine.kernel.pool import AttemptPool
from spa.engine.kernel.program import Attempt, TableState
from spa.engine.kernel.table import Table
from spa.engine.keys import Key
from spa.engine.matcher import Matcher
from spa.engine.outbox import Outbox
from spa.engine.outcomes.outcome import Outcome
from spa.engine.runner import Runner, Subscription
from spa.engine.settings import Settings
from spa.engine.stored_parts import Part, PartReader, PartWriter, UnknownState, in_parts
from spa.errors import RuleError
from spa.events import NEVER, Micros, Record
from spa.language import Query


class OnKernel(Runner):
    kernel: Kernel

    def attach(self, kernel: Kernel, table: Table) -> None:
        self.kernel, self.table, self.fields = kernel, table, table.loads.names
        self.subscription = Subscription(table.predicates, self.query.over, table.sees_all)

    @property
    def due(self) -> Micros:
        return self.kernel.first_due()

    def last_deadline(self) -> Micros | None:
        agenda = self.kernel.agenda
        return (
            agenda.latest if agenda.due < NEVER and (self.table.has_timers or self.table.is_check) else None
        )

    def record_in_hand(self) -> Record | None:
        batch = self.kernel.batch
        return None if batch is None else batch.record(self.kernel.row)

    def node_of(self, state: State) -> TableState:
        if state not in self.table.nodes:
            raise UnknownState
        return self.table.nodes[state]


class KernelMatcher(OnKernel, Matcher):
    def __init__(self, table: Table, query: Query, index: int, settings: Settings, outbox: Outbox) -> None:
        super().__init__(query, table.automaton, index, settings, outbox)
        self.attach(Kernel(self, table, self.runs, self.outcome), table)
        self.subscribe(self.subscription)

    def match_rows(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        self.kernel.feed(batch, rows, masks)

    def use(self, outcome: Outcome) -> Outcome:
        self.kernel.outcome = outcome
        return super().use(outcome)

    def pass_deadlines(self, time: Micros) -> None:
        self.kernel.pass_deadlines(time)

    def advance(self, time: Micros) -> None:
        self.kernel.advance(time)

    def forget_attempts(self) -> None:
        self.kernel.keys, self.kernel.agenda = {}, Agenda()

    def drop_keys(self) -> None:
        for key in self.oldest(self.kernel.keys):
            self.kernel.drop(key)
            self.evicted_key(key, self.record_in_hand())

    def drop_attempts(self, key: Key, pool: AttemptPool) -> None:
        count = self.attempts_to_drop(key, pool.size, self.record_in_hand())
        for attempt in nsmallest(
            count, pool.all_attempts(), key=lambda each: each.run.position if each.run else 0
        ):
            self.kernel.end(attempt, pool)

    def give_up(self, error: RuleError | RecursionError, key: Key, record: Record | None) -> None:
        self.fault(error, key, record)

    def live_keys(self) -> int:
        return len(self.kernel.keys) + self.outcome.live_keys()

    def save(self) -> Iterator[Part]:
        def pack(attempt: Attempt, to: PartWriter) -> Any:
            run = attempt.run
            if type(run) is Counter:
                entries = [[index, to.run(each)] for index, each in run.entries]
                packed: Any = {"newest": to.run(run), "rounds": to.rounds(run.rounds), "entries": entries}
            else:
                packed = to.run(run)
            return [to.terms.pack(attempt.node.state), to.terms.pack(attempt.values), packed]

        # A counter and the runs that have left it share its rounds, so they must be in one part.
        size = NEVER if any(node.rounds for node in self.table.nodes.values()) else 100
        rows = (
            (key, attempts[start : start + size])
            for key, held in self.kernel.keys.items()
            for attempts in [[each for each in self.kernel.attempts_of(held) if each.run is not None]]
            for start in range(0, len(attempts), size)
        )
        yield from in_parts(
            "keys", rows, lambda row, to: [to.terms.pack(row[0]), [pack(a, to) for a in row[1]]]
        )
        yield from self.outcome.save()

    def load(self, section: str, rows: Sequence[Any], reader: PartReader) -> None:
        if section != "keys":
            super().load(section, rows, reader)
            return
        unpack = reader.terms.unpack
        for packed, attempts in rows:
            key = unpack(packed)
            for state, values, run in attempts:
                run = _counter(reader, **run) if type(run) is dict else reader.run(run)
                self.kernel.add(key, self.node_of(unpack(state)), unpack(values), run)


def _counter(reader: PartReader, newest: Any, rounds: int, entries: list[Any]) -> Counter:
    counter, run = Counter(), reader.run(newest)
    counter.started, counter.position, counter.rounds = run.started, run.position, reader.sets[rounds]
    counter.entries.extend((index, reader.run(each)) for index, each in entries)
    return counter

"""What all checks of histories share: pairing, keys, and an account of what was and was not judged."""

from collections.abc import Iterable, Sequence
from itertools import islice, repeat
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from zlib import crc32

from spa.automata.automaton import Automaton
from spa.automata.values import MISSING
from spa.engine.columns import Columns
from spa.engine.computed_fields import computed_fields
from spa.engine.keys import Key, KeyTable
from spa.engine.outbox import AT_END, AT_VERY_END, Cause, Outbox
from spa.engine.runner import Subscription
from spa.engine.settings import Settings
from spa.engine.verdicts import CheckRunner
from spa.errors import InputError
from spa.events import NEVER, Record
from spa.events.iso import place_of
from spa.history.budget import Budget
from spa.history.checks import Breach, Caveat
from spa.history.clocks import ClockCheck
from spa.history.intervals import in_real_time, rounded_together
from spa.history.operations import Operation
from spa.history.pairing import NOWHERE, Clients, Conventions, OperationReceiver
from spa.language import Query
from spa.language.terms import is_atom

if TYPE_CHECKING:
    from spa.automata.storing import Packer, Unpacker

STRIDE = 2000
"""Events taken between two looks at the keys."""
EVICTED_BUCKETS = 1 << 20


class KeyOperations(OperationReceiver):
    """One key. While it is closed, its operations are still paired, but go nowhere."""

    def __init__(self, key: Key) -> None:
        self.key, self.due = key, NEVER
        self.has_invocations = False
        self.close()

    @property
    def is_open(self) -> bool:
        return self.intervals is not NOWHERE

    def close(self) -> None:
        self.inbox = self.ended = self.intervals = NOWHERE


Keyed = TypeVar("Keyed", bound=KeyOperations)


class HistoryRunner(CheckRunner, Generic[Keyed]):
    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        assert query.history is not None
        # A completion is seen if its invocation was, so `over` is not left to the engine.
        self.subscription = Subscription((), None, True)
        self.budget = Budget(settings.max_attempts, settings.should_stop, settings.timeout is None)
        self.table: KeyTable[Keyed] = KeyTable(settings.max_keys, self._evict)
        arguments = query.pattern[1:] if type(query.pattern) is tuple else ()
        conventions = Conventions(
            self.key_of if query.by else None,
            None if query.over is None else automaton.event_test(query.over),
            query.history.pair_field,
            default_f="txn" if query.history.name == "isolated" else None,
            reads_cells=not any(
                type(each) is str or (is_atom(each) and each[0].isalnum()) for each in arguments
            ),
        )
        self.clients = Clients(conventions, self.receiver_for, self.refuse)
        self.clocks = ClockCheck()
        self.has_gaps = False
        """Whether some operation, or its place in time, is not known."""
        self.stride: Sequence[Record] = ()
        self._evicted: set[int] = set()
        """Hashes of evicted keys. One that comes back has lost its past, and cannot be judged."""

    def new_key(self, key: Key, is_open: bool) -> Keyed:
        raise NotImplementedError

    def stride_length(self) -> int:
        return STRIDE

    def judge(self, touched: Iterable[Keyed]) -> None:
        """These keys have had events in the latest stride."""
        raise NotImplementedError

    def judge_last(self, keyed: Keyed) -> None:
        """The key is being evicted."""

    def receiver_for(self, key: Key) -> Keyed:
        keyed = self.table.slots.get(key)
        if keyed is None:
            if key is MISSING or (self._evicted and _bucket(key) in self._evicted):
                return self.new_key(key, is_open=False)
            self.table.add(key, keyed := self.new_key(key, is_open=True))
        return keyed

    def _evict(self, key: Key, keyed: Keyed) -> None:
        self._evicted.add(_bucket(key))
        was_open = keyed.is_open
        self.judge_last(keyed)
        if was_open:
            self.evicted_key(key, self.latest())
        keyed.close()

    def refuse(self, record: Record, cause: str) -> None:
        message = f"{record.source}:{record.line}: {cause}"
        if not self.settings.tolerant:
            raise InputError(message)
        self.has_gaps = True
        self.notice_loss("unreadable", message, record)

    def latest(self) -> Record | None:
        return self.stride[-1] if self.stride else None

    def feed(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        if batch.is_timed or len(rows) < batch.size or computed_fields(self.query):
            self.feed_records(map(batch.record, rows))
            return
        times = batch.times
        if self.outbox.timed:  # Other queries' reports are sorted by the clock, so these need one too.
            times = [self.outbox.clock if each is None else each for each in times]
        columns = zip(batch.positions, batch.batch.events, times, batch.sources, batch.lines, strict=True)
        self.feed_records(map(tuple.__new__, repeat(Record), columns))

    def feed_records(self, records: Iterable[Record]) -> None:
        records, clients = iter(records), self.clients
        while stride := list(islice(records, self.stride_length())):
            self.stride = stride
            self.counts["events"] += len(stride)
            if found := self.clocks.first_contradiction(stride):
                self.tell(Caveat("time_order", found[1], leaves_doubt=False), None, found[0])
            touched: Any = clients.take(stride)
            self.counts["keyless"] = clients.keyless
            self.judge(touched)
        self.after_batch()
        self.stride = ()

    def after_batch(self) -> None:
        """Whatever was read together has been taken."""

    def cause_from(self, position: int) -> Cause:
        """That of the first event of the stride from this position on, or else of its last."""
        record = next((each for each in self.stride if each.position >= position), self.latest())
        return self.outbox.cause(record) if record else AT_END

    def tell(
        self, finding: Breach | Caveat, key: Key, record: Record | None = None, cause: Any = None
    ) -> None:
        """`key` is None for what concerns the whole query. `record` is a notice's place."""
        if isinstance(finding, Breach):
            reason, message, at, evidence, expected, operation, hint = finding
            whole = at._replace(event=operation.as_event()) if at and operation else at
            message = self.say(key, {}, whole) or message
            cause = AT_VERY_END if reason == "unfinished" else cause or self.cause_from(NEVER)
            more: dict[str, Any] = {} if evidence is None else {"evidence": evidence}
            rank, time = (at.position, at.time) if at else (0, None)
            shown = None if reason == "unfinished" else at
            ending = hint and f"\n{hint}"
            self.violation(cause, key, reason, time, shown, list(expected), message, rank, ending, **more)
            return
        message = finding.message + ("" if key is None else self.of_key(key))
        if finding.leaves_doubt:
            self.notice_loss(finding.code, message, record)
            return
        order = (*(self.outbox.cause(record) if record else self.cause_from(NEVER)), self.index, -1)
        self.outbox.notice(
            order, finding.code, f"query `{self.query.name}`: {message}", record and place_of(record), None
        )

    def placed_intervals(self, keyed: Keyed, has_invocations: bool) -> list[Operation]:
        """A key's interval records, as `in_real_time` gives them."""
        intervals = list(keyed.intervals)
        keyed.intervals.clear()
        if intervals and has_invocations:
            self.refuse(intervals[0].invocation, "an interval record cannot be placed among invocations")
            return []
        if tied := rounded_together(intervals):
            message = (
                f"{tied.invocation.source}:{tied.invocation.line}: this `start` equals another's `end`, but "
                "a float of its size has no room for nanoseconds; write such times as text or whole numbers"
            )
            self.has_gaps = True
            self.tell(Caveat("rounded_times", message), keyed.key, tied.invocation)
        return in_real_time(intervals)

    def account_for_unjudged(self, stopped: bool) -> None:
        """Leaves the verdict in doubt if no operation was judged, or one lacked its key."""
        clients, history = self.clients, self.query.history
        self.has_gaps |= bool(clients.keyless or self._evicted or not clients.operations)
        if clients.keyless:
            first = clients.first_keyless
            at = f", the first at {first.source}:{first.line}" if first else ""
            if history and history.pair_field and len(self.query.by) == 1:
                lack = "had a value that is no `[Key, Value]`"
            else:
                lack = f"lacked the key {self.key_names()} in the invocation"
                value = first.event.get("value") if first else None
                if type(value) is list and len(value) == 2 and not clients.operations:
                    at += "; if values are `[Key, Value]`, use `independent(Model)` in place of `by`"
            total = clients.keyless + clients.operations
            self.notice_at_end(
                "no_key", f"{clients.keyless:,} of {total:,} operations {lack} and went unjudged{at}"
            )
        elif not clients.operations and not stopped:
            wanted = "a `type` of `invoke` with `process` and `f`, or else `f`, `start` and `end`"
            message = f"no event is an operation, which needs {wanted}"
            if clients.unselected:
                message = (
                    f"`over` selects none of the {clients.unselected:,} operations; it tests invocations"
                )
            self.notice_at_end("no_operations", message if self.counts["events"] else "the history is empty")

    def checked(self) -> dict[str, Any]:
        clients = self.clients
        return {
            "events": clients.events,
            "keys": len(self.table.slots) + len(self._evicted) if clients.operations else 0,
            "operations": clients.operations,
            "passed_over": clients.keyless + clients.unselected,
        }

    def live_keys(self) -> int:
        return len(self.table.slots)

    def saved_clients(self, packer: "Packer") -> dict[str, Any]:
        clients = self.clients
        return {
            "open": [
                [packer.pack(process), packer.pack(keyed.key), operation.save()]
                for process, operation, keyed in clients.in_flight()
            ],
            "operations": clients.operations,
            "evicted": sorted(self._evicted),
            "counts": [clients.events, clients.unselected, clients.keyless],
            "seen": [clients.first_keyless, clients.stray, clients.has_intervals, self.has_gaps],
            "clocks": self.clocks.save(),
        }

    def restore_clients(
        self, data: dict[str, Any], unpacker: "Unpacker", known: dict[int, Operation]
    ) -> None:
        """`known` has the operations that the keys hold too, by the serial numbers of their invocations."""
        clients = self.clients
        for process, packed, saved in data["open"]:
            operation, key = Operation.load(saved), unpacker.unpack(packed)
            keyed = self.table.slots.get(key) or self.new_key(key, is_open=False)
            clients.reopen(unpacker.unpack(process), known.get(operation.begun, operation), keyed)
        clients.operations, self._evicted = data["operations"], set(data["evicted"])
        if "counts" not in data:  # Format 1 kept none of the rest.
            clients.events = 2 * clients.operations - len(data["open"])
            return
        clients.events, clients.unselected, clients.keyless = data["counts"]
        *records, clients.has_intervals, self.has_gaps = data["seen"]
        clients.first_keyless, clients.stray = (each and Record(*each) for each in records)
        self.clocks.load(data["clocks"])


def _bucket(key: Key) -> int:
    return crc32(ascii(key).encode()) % EVICTED_BUCKETS

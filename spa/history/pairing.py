"""Events to operations: each completion is paired with its invocation, and goes to that one's key.

Whatever looks like a part of an operation and cannot be paired is refused. To pass over it would let a
history be `valid` that was never judged.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from spa.automata.values import MISSING, freeze, thaw
from spa.deferred import NamedTuple
from spa.events import Event, Micros, Record
from spa.history.cells import with_cells_read
from spa.history.intervals import interval_of
from spa.history.operations import FAIL, INFO, OK, OPEN, Operation

OUTCOMES = {"ok": OK, "fail": FAIL, "info": INFO}
NEMESIS = "nemesis"
_OTHER_OUTCOMES = {"fail", "failed", "failure", "abort", "aborted", "error", "info", "timeout", "unknown"}
_ABSENT = object()
NOWHERE: deque[Operation] = deque(maxlen=0)
"""Takes the operations that nobody needs."""


class OperationReceiver:
    """Where the operations of one key are handed in."""

    key: Hashable
    inbox: Any
    """Takes each operation at its invocation, and again at its `ok`."""
    ended: Any
    """Takes each operation once its outcome is known."""
    intervals: Any
    """Takes interval records."""

    def overdue_ended(self, operation: Operation) -> None:
        """The end of one that a search has gone on without."""


class Conventions(NamedTuple):
    """How one check reads its operations."""

    key_of: Callable[[Event, Micros | None], Hashable] | None = None
    sees: Callable[[Event, Micros | None], bool] | None = None
    pair_field: str | None = None
    """Where values are `[Key, Value]`: the field that the key moves to."""
    default_f: str | None = None
    reads_cells: bool = True
    """Not for a model whose values are text, to which an empty cell is the empty text."""


class Clients:
    def __init__(
        self,
        conventions: Conventions,
        receiver_for: Callable[[Hashable], OperationReceiver],
        refuse: Callable[[Record, str], None],
    ) -> None:
        self.key_of, self.sees, self.pair_field, self.default_f, self.reads_cells = conventions
        self.receiver_for, self.refuse = receiver_for, refuse
        self.operations = 0
        """With `events`, those that were handed to a key."""
        self.events = 0
        self.unselected = 0
        self.keyless = 0
        self.first_keyless: Record | None = None
        self.has_intervals = False
        self.stray: Record | None = None
        """The first event that would be a broken interval record, if the history were made of those."""
        self.open: dict[Hashable, tuple[Operation, OperationReceiver]] = {}
        self.elsewhere: dict[tuple[Hashable, Hashable], tuple[Operation, OperationReceiver]] = {}
        """Open operations of processes that have since invoked under another key."""

    def take(self, records: Iterable[Record]) -> dict[OperationReceiver, None]:
        """The receivers that have something new."""
        is_divided, opened = self.key_of is not None or self.sees is not None, self.open
        receivers: dict[Hashable, OperationReceiver] = {}
        touched: dict[OperationReceiver, None] = {}
        key: Hashable = ()
        for record in records:
            serial, event = record.position, record.event
            kind, process = event["type"], dict.get(event, "process", _ABSENT)
            if type(process) is not int:
                if process == NEMESIS:
                    continue
                process = process if process is _ABSENT else freeze(process)
                if self.reads_cells:
                    event = with_cells_read(event, record.source)
                    record = Record(serial, event, record.time, record.source, record.line)
            if self.default_f is not None and "f" not in event and type(event.get("value")) is list:
                event = event | {"f": self.default_f}
                record = Record(serial, event, record.time, record.source, record.line)
            if kind == "invoke":
                if process is _ABSENT or dict.get(event, "f") is None:
                    self.refuse(
                        record, f"this invocation has no `{'process' if process is _ABSENT else 'f'}`"
                    )
                    continue
                if is_divided:
                    record, key = self._keyed(record)
                receiver = receivers.get(key)
                if receiver is None:
                    receiver = receivers[key] = self.receiver_for(key)
                    touched[receiver] = None
                if process in opened or self.elsewhere:
                    touched.update(dict.fromkeys(self._displace(process, receiver, serial)))
                operation = Operation(record, serial)
                opened[process] = operation, receiver
                receiver.inbox.append(operation)
                if key is not MISSING:
                    self.operations += 1
                    self.events += 1
                continue
            outcome, found = OUTCOMES.get(kind), None
            if outcome is not None:
                found = self._claim(process, record) if self.elsewhere else opened.pop(process, None)
            if found is None or outcome is None:
                self._take_unpaired(record, process)
                continue
            operation, receiver = found
            asked = operation.invocation.event
            if is_divided or dict.get(event, "f") != asked["f"]:
                record, outcome = self._completion(record, outcome, asked, receiver.key)
            operation.completion, operation.ended, operation.outcome = record, serial, outcome
            if operation.overdue:
                receiver.overdue_ended(operation)
            elif outcome is OK:
                receiver.inbox.append(operation)
            if receiver.ended is not NOWHERE:
                receiver.ended.append(operation)
            touched[receiver] = None
            self.events += receiver.key is not MISSING
        return touched

    def _keyed(self, invocation: Record) -> tuple[Record, Hashable]:
        """The key is MISSING for an operation that the query does not see."""
        event, time = invocation.event, invocation.time
        is_pair = self.pair_field is not None and _is_pair(event.get("value"))
        if is_pair:
            invocation = self._unpaired_value(invocation)
            event = invocation.event
        if self.sees is not None and not self.sees(event, time):
            self.unselected += 1
            return invocation, MISSING
        key = self.key_of(event, time) if self.key_of is not None else ()
        if key is MISSING or (self.pair_field is not None and not is_pair):
            self.keyless += 1
            self.first_keyless = self.first_keyless or invocation
            return invocation, MISSING
        return invocation, key

    def _unpaired_value(self, record: Record) -> Record:
        key, value = record.event["value"]
        fields = {str(self.pair_field): key, "value": value}
        if _is_pair(record.event.get("input")):
            fields["input"] = record.event["input"][1]
        return record._replace(event=record.event | fields)

    def _completion(self, record: Record, outcome: str, asked: Event, key: Hashable) -> tuple[Record, str]:
        """A completion that contradicts its invocation is refused, and says nothing of the outcome."""
        event, cause = record.event, None
        is_alike = dict.get(event, "f") == asked["f"]
        if not is_alike and event.get("f") not in (None, "", self.default_f):
            cause = f"is of a `{event['f']}`, but its process had invoked a `{asked['f']}`"
        elif key is not MISSING and outcome is OK:
            if self.pair_field is not None and _is_pair(event.get("value")):
                record = self._unpaired_value(record)
            elif self.pair_field is not None and "value" in event:
                cause = "has a value that is no `[Key, Value]`"
            own = MISSING if self.key_of is None else self.key_of(record.event, record.time)
            if own != key and own is not MISSING and own not in (None, ""):
                cause = f"has the key {thaw(own)!r:.60}, but its invocation had {thaw(key)!r:.60}"
        if cause is not None:
            self.refuse(record, f"this `{event['type']}` {cause}")
            return record, INFO
        if not is_alike and "f" in event:
            record = record._replace(event=record.event | {"f": asked["f"]})
        return record, outcome

    def in_flight(self) -> list[tuple[Hashable, Operation, OperationReceiver]]:
        """With their processes."""
        displaced = [(process, *held) for (process, _), held in self.elsewhere.items()]
        return displaced + [(process, *held) for process, held in self.open.items()]

    def reopen(self, process: Hashable, operation: Operation, receiver: OperationReceiver) -> None:
        self._displace(process, receiver, operation.begun)
        self.open[process] = operation, receiver

    def _displace(
        self, process: Hashable, receiver: OperationReceiver, serial: int
    ) -> list[OperationReceiver]:
        """A process that invokes again under a key will never complete what it left open there."""
        earlier = self.open.pop(process, None)
        if earlier is not None:
            self.elsewhere[process, earlier[1].key] = earlier
        abandoned = self.elsewhere.pop((process, receiver.key), None)
        if abandoned is None:
            return []
        operation, holder = abandoned
        if operation.outcome == OPEN:
            operation.outcome, operation.ended = INFO, serial
            holder.ended.append(operation)
        return [holder]

    def _claim(self, process: Hashable, completion: Record) -> tuple[Operation, OperationReceiver] | None:
        if self.pair_field is not None and _is_pair(completion.event.get("value")):
            completion = self._unpaired_value(completion)
        key = self.key_of(completion.event, completion.time) if self.key_of is not None else ()
        return self.elsewhere.pop((process, key), None) or self.open.pop(process, None)

    def _take_unpaired(self, record: Record, process: Any) -> None:
        """An event that neither invokes nor completes: an interval record, a mistake, or something else."""
        event = record.event
        kind, bounds = event["type"], [name for name in ("start", "end") if name in event]
        if "f" in event and len(bounds) == 2 and process not in self.open:
            self._take_interval(record)
        elif "f" in event and len(bounds) == 1 and process not in self.open:
            other = "`end`; a crash has a null or empty one" if bounds == ["start"] else "`start`"
            self.refuse(record, f"this interval record has no {other}")
        elif kind in OUTCOMES and process is not _ABSENT:
            cause = f"process {thaw(process)!r} has no open invocation"
            self.refuse(record, f"this `{kind}` completes nothing: {cause}")
        elif kind in OUTCOMES and "f" in event:
            self.refuse(record, f"this `{kind}` has no `process`")
        elif process is not _ABSENT and ("f" in event or ("value" in event and process in self.open)):
            self.refuse(record, f"an operation's `type` is invoke, ok, fail or info, and not `{kind:.60}`")
        elif "f" in event or len(bounds) == 2 or (bounds and "value" in event):
            self.stray = self.stray or record
            self._refuse_stray()

    def _refuse_stray(self) -> None:
        if self.stray is not None and self.has_intervals:
            record, self.stray = self.stray, None
            lacking = " or ".join(f"`{name}`" for name in ("f", "start", "end") if name not in record.event)
            self.refuse(record, f"this interval record has no {lacking}")

    def _take_interval(self, record: Record) -> None:
        self.has_intervals = True
        self._refuse_stray()
        event = record.event
        kind, (start, end) = event["type"], interval_of(event)
        if start is None or (end is None and event["end"] not in (None, "", "null", "nil")):
            name = "start" if start is None else "end"
            self.refuse(record, f"`{name}` is neither a number nor an ISO 8601 time: {event[name]!r:.60}")
        elif end is not None and end < start:
            self.refuse(record, f"`end` ({event['end']}) is before `start` ({event['start']})")
        elif event["f"] in (None, ""):
            self.refuse(record, "this interval record has no `f`")
        elif kind not in OUTCOMES and kind != event["f"] and kind.lower() in _OTHER_OUTCOMES:
            self.refuse(record, f"an interval record's outcome is ok, fail or info, and not `{kind}`")
        else:
            record, key = self._keyed(record)
            operation, outcome = Operation(record, record.position), OUTCOMES.get(kind, OK)
            operation.completion = record
            operation.outcome = INFO if end is None and outcome is OK else outcome
            self.receiver_for(key).intervals.append(operation)
            self.operations += key is not MISSING
            self.events += key is not MISSING


def _is_pair(value: Any) -> bool:
    return (type(value) is list or type(value) is tuple) and len(value) == 2

"""What every way of running a query has in common."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.elements import types_of
from spa.automata.storing import Packer, Unpacker
from spa.automata.values import MISSING, Value, as_text, field, freeze
from spa.errors import RuleError
from spa.events import Event, Micros
from spa.language import Query
from spa.language.source import Fault
from spa.monitor.keys import Key, key_fields, key_reader, plain_key_field
from spa.monitor.outbox import AT_VERY_END, FOREVER, Cause, Ids, Outbox, Report, place, when
from spa.monitor.records import Record
from spa.monitor.settings import Settings

COUNTERS = ("events", "matches", "keyless", "late", "pending", "suppressed", "evicted", "violations")
MOST_KEY_TEXT = 200


class Runner:
    """Runs one query. A subclass that has deadlines also gives `advance` and `expire_all`."""

    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        self.query = query
        self.automaton = automaton
        self.index = index
        self.settings = settings
        self.outbox = outbox
        self.ids = Ids(settings.stream)
        self.counts = dict.fromkeys(COUNTERS, 0)
        self.is_keyed = bool(query.by)
        self.key_of = key_reader(query.by)
        self.key_field = plain_key_field(query.by)
        self.types: frozenset[str] | None = None
        """The only types that can matter, if that is known. `feed` may be given others too."""
        self.over: Callable[[Event, Micros | None], bool] | None = None
        """What remains of the `over` clause for an event of one of those types."""
        self.due: Micros = FOREVER
        """No deadline is earlier than this."""
        self.lost_results = False
        self.verdict: str | None = None
        if query.over is not None:
            types = types_of(query.over, query.grammar)
            self.types = None if types.all_but else types.names
            if types.all_but or not types.exact:
                self.over = automaton.event_test(query.over)

    def feed(self, records: Iterable[Record]) -> None:
        """Take events in order. If the query has deadlines their times never fall."""
        raise NotImplementedError

    def advance(self, time: Micros) -> None:
        """Let every deadline earlier than `time` pass."""

    def end_input(self) -> None:
        """No event will come."""

    def expire_all(self) -> None:
        """Let every deadline pass."""

    def finish(self, doubtful: bool, stopped: bool) -> None:
        """Give the last reports. `doubtful`: lines were skipped. `stopped`: the input was cut short."""

    def report_keys(self, doubtful: bool, stopped: bool) -> Iterator[None]:
        """After `finish`, give the reports of which each key may have one: in order, a step for each."""
        return iter(())

    def flush_counts(self) -> None:
        """Report the counts so far."""

    def is_undecided(self, key: Key) -> bool:
        """Whether the key's next event may show that a match has ended already."""
        return False

    def live_keys(self) -> int:
        raise NotImplementedError

    def save(self, packer: Packer) -> Any:
        """The query's state as JSON data, the same whichever strategy runs it."""
        raise NotImplementedError

    def load(self, data: Any, unpacker: Unpacker) -> None:
        raise NotImplementedError

    def key_if_seen(self, record: Record) -> Key:
        """The event's key, or MISSING if the query does not see it."""
        _, event, time, _, _ = record
        if (self.types is not None and event["type"] not in self.types) or (
            self.over and not self.over(event, time)
        ):
            return MISSING
        key = self.key_of(event, time)
        self.counts["keyless" if key is MISSING else "events"] += 1
        return key

    def report(self, kind: str, cause: Cause, fields: Report, rank: Any = 0, salt: Any = None) -> None:
        """`rank` orders this query's reports of one cause."""
        report = {"kind": kind, "id": "", "query": self.query.name, **fields}
        self.outbox.entries.append(((*cause, self.index, rank), self.ids.give(report, salt)))

    def violation(
        self,
        cause: Cause,
        key: Key,
        reason: str,
        time: Micros | None,
        record: Record | None,
        expected: list[str],
        message: str,
        rank: int = 0,
        **more: Any,
    ) -> None:
        self.counts["violations"] += 1
        if reason != "unfinished" or self.verdict is None:
            self.verdict = "incomplete" if reason == "unfinished" else "invalid"
        fields = {
            "key": key_fields(self.query.by, key),
            "reason": reason,
            "time": when(time),
            "at": place(record) if record else None,
            "event": record[1] if record else None,
            "expected": expected,
            "message": message,
        }
        self.report("violation", cause, fields | more, rank)

    def give_verdict(self, doubtful: bool, answers: list[dict[str, Any]]) -> None:
        self.verdict = self.verdict or ("unknown" if doubtful or self.lost_results else "valid")
        fields = {"verdict": self.verdict, "answers": answers if self.verdict == "valid" else []}
        self.report("verdict", AT_VERY_END, fields, FOREVER)

    def say(self, key: Key, variables: dict[str, Value], record: Record | None) -> str | None:
        """The `say` clause, filled in. A name that nothing holds stays as it was written."""
        if self.query.say is None:
            return None
        known = {**{name: freeze(v) for name, v in key_fields(self.query.by, key).items()}, **variables}
        parts = list(self.query.say)
        for index in range(1, len(parts), 2):
            name = parts[index]
            value = known.get(name, MISSING)
            if value is MISSING and record:
                value = when(record[2]) if name == "time" else field(record[1], name, record[2])
            parts[index] = f"{{{name}}}" if value is MISSING else as_text(value)
        return "".join(parts)

    def evicted(self, key: Key, what: str, record: Record | None, count: int = 1) -> None:
        self.counts["evicted"] += count
        self.notice_loss("evicted", f"dropped {what}{self.of_key(key)}", record)

    def evicted_key(self, key: Key, record: Record | None) -> None:
        self.evicted(key, f"the oldest of over {self.settings.max_keys:,} keys (--max-keys)", record)

    def notice_loss(self, code: str, message: str, record: Record | None) -> None:
        self.lost_results = True
        cause = self.outbox.cause(record) if record else (0, 0, 0)
        at, clock = (place(record), record[2]) if record else (None, None)
        self.outbox.notice((*cause, self.index, -1), code, f"query `{self.query.name}`: {message}", at, clock)

    def fault(self, error: RuleError | RecursionError, key: Key, record: Record | None) -> None:
        """A rule went wrong at run time. Raises, unless the engine is tolerant."""
        if isinstance(error, RecursionError):
            error = RuleError(Fault(self.query.at, "this query builds a value that nests too deep").render())
        if not self.settings.tolerant:
            where = f"\n  while reading {record[3]}:{record[4]}" if record else ""
            raise RuleError(f"{error}{where}") from error
        self.notice_loss(
            "rule_error", f"{str(error).splitlines()[0]}; starting afresh{self.of_key(key)}", record
        )

    def of_key(self, key: Key) -> str:
        fields = key_fields(self.query.by, key).items()
        text = ", ".join(f"{name}={as_text(freeze(value))}" for name, value in fields)
        return f": {text[:MOST_KEY_TEXT]}" if text else ""

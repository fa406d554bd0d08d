"""What every way of running a query has in common."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any

from spa.automata.automaton import Automaton
from spa.automata.elements import types_of
from spa.automata.timeouts import should_stop
from spa.automata.values import MISSING, Value, as_text, freeze
from spa.deferred import NamedTuple
from spa.engine.columns import Columns, KeyReader
from spa.engine.computed_fields import field_reader
from spa.engine.keys import Key, key_fields, key_reader
from spa.engine.messages import filled
from spa.engine.outbox import Cause, EncodedReport, Ids, Outbox, Report
from spa.engine.runs import KeptEvent
from spa.engine.settings import Settings
from spa.errors import OutOfTime, RuleError
from spa.events import NEVER, Micros, OffClock, Record, clock_of
from spa.events.iso import place_of
from spa.language import Query
from spa.language.clauses import CLAUSES
from spa.language.program import KeyNames
from spa.language.source import Fault
from spa.language.terms import END_OF_FILE, Term

if TYPE_CHECKING:
    from spa.engine.last_events import LastEventReader
    from spa.engine.stored_parts import Part, PartReader

COUNTERS = ("events", "matches", "keyless", "late", "pending", "suppressed", "evicted", "violations")
MOST_KEY_TEXT = 200


class Subscription(NamedTuple):
    """What a query wants of each batch."""

    predicates: Sequence[Term]
    over: Term
    sees_all: bool
    """Whether a row that fits none of the predicates concerns it too."""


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
        self.key_of = key_reader(query.by)
        self.read_field = field_reader(query)
        self.announced: dict[str, set[str]] = {}
        """For each table whose rows it expects, the keys of those that it has had."""
        self.subscription = Subscription((), query.over, True)
        self.fields: Iterable[Any] | None = None
        """The columns that it reads, besides its key's. None if it parses every event that it is given."""
        self._oldest: dict[int, list[Key]] = {}
        self.has_counters = False
        self.booked: Micros = NEVER
        """When the engine will next let its time pass."""
        self.lost_results = False
        self.is_abandoned = False
        """Whether a time-out has cut it off in the middle of its work."""
        self.verdict: str | None = None
        self.alarms: Any = None
        self.placeholders: dict[str, bool] = {}
        """For each that `say` has met, whether it was ever filled."""
        self._needs_time = query.needs_time
        self._editors = [
            (each.edit, value)
            for word, each in CLAUSES.items()
            if each.edit and (value := query.value_of(word)) is not None
        ]

    @cached_property
    def last_events(self) -> "LastEventReader":
        from spa.engine.last_events import LastEventReader

        return LastEventReader(self.read_field)

    @property
    def title(self) -> str:
        return f"query `{self.query.name}`"

    @property
    def due(self) -> Micros:
        """No deadline is earlier than this."""
        return NEVER

    @property
    def types(self) -> frozenset[str] | None:
        """The only types that can matter, if that is known."""
        predicates, over, sees_all = self.subscription
        tests = [*([] if over is None else [over]), *([] if sees_all else [(";", *predicates, END_OF_FILE)])]
        types = types_of(("$all", *tests), self.query.grammar)
        return None if types.all_but else types.names

    def feed(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        """Take the rows that it has subscribed to, each with a mask of the predicates that it fits."""
        self.feed_records(map(batch.record, rows))

    def feed_records(self, records: Iterable[Record]) -> None:
        raise NotImplementedError

    def keyed(self, batch: Columns, rows: list[int]) -> Iterator[tuple[int, Key]]:
        """The rows that have a key, each once the deadlines before it have passed."""
        counts, clocks, is_timed = self.counts, batch.clocks, self._needs_time
        for row, key in zip(rows, KeyReader(self.query.by).keys(batch, rows), strict=True):
            if key is MISSING:
                counts["keyless"] += self.could_matter(batch.batch.types[row])
                continue
            if counts["events"] % 4 == 0:
                self.check_time()
            if is_timed and clocks[row] > self.due:
                self.advance(clocks[row])
            counts["events"] += 1
            yield row, key

    def could_matter(self, kind: str) -> bool:
        """Whether it is worth saying that an event of this type lacks the key."""
        return kind in self.query.needs.types or not self.query.needs.types

    def time_of(self, event: KeptEvent) -> Any:
        """As the automata take it."""
        is_off = self._needs_time and event.time != event.started
        return OffClock(event.time, event.started) if is_off else event.time

    def check_time(self) -> None:
        if self.settings.should_stop and self.settings.should_stop():
            raise OutOfTime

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

    def series(self) -> Any:
        """With `metric`, its SeriesTable."""

    def is_undecided(self, key: Key) -> bool:
        """Whether the key's next event may show that a match has ended already."""
        return False

    def live_keys(self) -> int:
        raise NotImplementedError

    def save(self) -> "Iterator[Part]":
        raise NotImplementedError

    def load(self, section: str, rows: Sequence[Any], reader: "PartReader") -> None:
        """Take one part of what `save` gave. Raises UnknownState."""
        raise NotImplementedError

    def report(self, kind: str, cause: Cause, fields: Report, rank: Any = 0, salt: Any = None) -> None:
        report = self.new_report(kind)
        report.update(fields)
        self.send(report, cause, rank, salt)

    def new_report(self, kind: str) -> EncodedReport:
        return EncodedReport(kind=kind, id="", query=self.query.name)

    def send(self, report: EncodedReport, cause: Cause, rank: Any, salt: Any) -> None:
        """`rank` orders this query's reports of one cause."""
        is_sent = not self._editors or self.edited(report)
        self.ids.give(report, salt)
        if is_sent:
            self.outbox.entries.append(((*cause, self.index, rank), report))

    def edited(self, report: Report) -> bool:
        """Lets each clause that has a say in reports have it. Gives whether to send this one."""
        is_sent = True
        for edit, value in self._editors:
            is_sent &= edit(report, value)
        return is_sent

    def say(self, key: Key, variables: dict[str, Value], record: Record | None) -> str | None:
        if self.query.say is None:
            return None
        known = {name: freeze(value) for name, value in key_fields(self.query.report_key, key).items()}
        return filled(self.query.say, known | variables, record, self.read_field, self.placeholders)

    def oldest(self, keys: dict[Key, Any]) -> Iterator[Key]:
        """The keys to evict, so that there is room for one more. The caller takes each out."""
        while len(keys) >= self.settings.max_keys and keys:
            # Finding a dict's first key is slow after many deletions, so take several at once.
            queue = self._oldest.get(id(keys)) or list(islice(keys, 1 + len(keys) // 64))[::-1]
            self._oldest[id(keys)] = queue
            if (key := queue.pop()) in keys:
                yield key

    def evicted(
        self, key: Key, what: str, record: Record | None, count: int = 1, names: KeyNames | None = None
    ) -> None:
        self.counts["evicted"] += count
        self.notice_loss("evicted", f"dropped {what}{self.of_key(key, names)}", record)

    def evicted_key(self, key: Key, record: Record | None) -> None:
        self.evicted(key, f"the oldest of over {self.settings.max_keys:,} keys (--max-keys)", record)

    def evicted_group(self, key: Key, record: Record | None, what: str = "keys") -> None:
        """The key is one of its reports', which `per` may have made."""
        what = f"the oldest of over {self.settings.max_keys:,} {what} (--max-keys)"
        self.evicted(key, what, record, 1, self.query.report_key)

    def notice_loss(self, code: str, message: str, record: Record | None) -> None:
        self.lost_results = True
        cause = self.outbox.cause(record) if record else (0, 0, 0)
        at, clock = (place_of(record), clock_of(record[2])) if record else (None, None)
        self.outbox.notice((*cause, self.index, -1), code, f"{self.title}: {message}", at, clock)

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

    def of_key(self, key: Key, names: KeyNames | None = None) -> str:
        fields = key_fields(self.query.by if names is None else names, key).items()
        text = ", ".join(f"{name}={as_text(freeze(value))}" for name, value in fields)
        return f": {text[:MOST_KEY_TEXT]}" if text else ""


def unless_abandoned(runner: Runner, work: Callable[..., None], *arguments: Any) -> None:
    """A time-out in the middle of the work abandons the runner."""
    if not runner.is_abandoned:
        before = should_stop.set(runner.settings.should_stop)
        try:
            work(*arguments)
        except OutOfTime:
            runner.is_abandoned = runner.lost_results = True
        finally:
            should_stop.reset(before)

"""Feeds one stream to a program's queries. It does no I/O and reads no clock."""

from collections import deque
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import partial
from heapq import heappop, heappush
from io import BytesIO
from typing import TYPE_CHECKING, Any

from spa.engine.chain import Chain, Taker
from spa.engine.compiling import automaton_of, load_rows
from spa.engine.dealing import Dealer, Owner, contested_lines, groups_of
from spa.engine.messages import never_filled
from spa.engine.notices import late_notices, reader_notices
from spa.engine.order import Ordering, Stretch
from spa.engine.outbox import AFTER_QUERIES, AT_END, AT_VERY_END, FIRST, Outbox, Report
from spa.engine.runner import Runner, unless_abandoned
from spa.engine.seen_names import SeenNames
from spa.engine.settings import Settings
from spa.engine.strategy import strategies_for
from spa.engine.tables.table_set import TableSet
from spa.errors import StateError, UsageError
from spa.events import NEVER, EventBatch, Interest, Micros
from spa.language import Program, Query
from spa.language.reads import file_tables, is_plain, table_queries

if TYPE_CHECKING:
    from spa.engine.outcomes.alarms import RaisedAlarm, ReportedAlarm
    from spa.engine.outcomes.series import Series

REPORTS_IN_A_PART = 1000
MOST_REMARKS = 10


class Engine:
    def __init__(
        self,
        program: Program,
        settings: Settings,
        *,
        general: bool = False,
        only: Container[int] | None = None,
        watchers: Mapping[int, Callable[..., Runner]] | None = None,
        owner: Owner | None = None,
    ) -> None:
        """With `general`, no query runs on the kernel. A shard runs `only` some queries, by their places.

        `watchers` makes the runners at some places, for tools that follow what a query is fed.
        A shard that is sent all the events of its tables tells its own from the others by `owner`.
        """
        self.settings = settings = settings._replace(is_shard=only is not None)
        self._histories_unordered = settings.lateness > 0 and only is None
        """Whether histories take events as they come: the order of a history's lines is its real time."""
        self.position = 0
        self.outbox = Outbox(settings.stream, False)
        self._general = general
        self._ordering = Ordering(settings.lateness, None)
        self._counts = {"lines": 0, "events": 0, "unreadable": 0}
        self._finished = self._has_begun = False
        self._reached: Micros | None = None
        self._next_position = 0
        """The clock and the position at which a table's rows would become events."""
        self._owner = owner
        self.tables = TableSet(settings, self.outbox)
        self._adopt(program)
        self._use(
            [
                watchers[index](query, automaton_of(query), index, settings, self.outbox)
                if watchers and index in watchers
                else next(self._runners_for(query, index))
                for index, query in self._takers_of(program, only)
            ]
        )

    def _adopt(self, program: Program) -> None:
        load_rows(file_tables(program.queries))
        self._ordering.timed_query = next((query.name for query in program.queries if query.needs_time), None)
        self.outbox.timed = self._ordering.timed_query is not None
        self._seen_names = SeenNames(program)
        self._line_rules = program.line_rules

    def _runners_for(self, query: Query, index: int, has_counters: bool = False) -> Iterator[Runner]:
        """The best first. Only the kernel can take stored counters."""
        if query.fills:
            yield self.tables.filler(query)
        for strategy in () if query.fills else strategies_for(query):
            if has_counters or not (self._general and strategy.name == "kernel"):
                runner = strategy.runner(index, self.settings, self.outbox)
                runner.has_counters = strategy.has_counters
                yield runner

    def _takers_of(self, program: Program, only: Container[int] | None) -> list[tuple[int, Query]]:
        """The queries with their places, and then those that fill tables."""
        chosen = [
            (index, query) for index, query in enumerate(program.queries) if only is None or index in only
        ]
        may_grow = only is None and not self.settings.input_ends
        filling = table_queries([query for _, query in chosen], unread_too=may_grow)
        return [*chosen, *((AFTER_QUERIES, query) for query in filling)]

    def _use(self, takers: list[Runner]) -> None:
        self._takers = takers
        self.runners = [each for each in takers if not each.query.fills]
        self.tables.use(takers)
        self._groups = groups_of(takers, self.tables.view)
        self._chain = Chain(self._groups, self.tables, self.outbox)
        histories = [each for each in takers if each.query.is_history and each not in self._chain.runners]
        self._unordered = groups_of(histories if self._histories_unordered else (), self.tables.view)
        if self._unordered:
            self._groups = groups_of((each for each in takers if each not in histories), self.tables.view)
        self._tells_lateness = not histories or len(histories) < len(takers)
        self._agenda: list[tuple[Micros, int, Runner]] = []
        for runner in takers:
            runner.booked = NEVER
            self._book(runner)

    @property
    def clock(self) -> Micros | None:
        return self._ordering.latest

    @property
    def newest(self) -> Micros | None:
        """The latest time that an event has moved the clock to."""
        return self._ordering.newest

    @property
    def interest(self) -> Interest | None:
        """None if every line must be parsed whole."""
        if not self.runners or any(runner.query.is_history for runner in self.runners):
            return None
        names = {name for group in self._groups for name in group.fields()}
        return Interest(tuple(sorted(names - {"type", "time"})))

    def feed(self, batch: EventBatch) -> list[Report]:
        self._refuse_if_finished()
        ordering = self._ordering
        self._counts["lines"] += batch.lines_read
        self._counts["events"] += batch.size
        self._counts["unreadable"] += len(batch.unreadable)
        for notice in reader_notices(batch):
            self.outbox.notice(FIRST, *notice, self.clock)
        self._seen_names.note(batch)
        self._feed_unordered(batch)
        known = len(ordering.stragglers)
        stretch = ordering.admit(batch)
        if len(ordering.stragglers) > known and self._tells_lateness and not self.settings.input_ends:
            for notice in late_notices(ordering, known):
                self.outbox.notice(FIRST, *notice, self.clock)
        reports = self.take_reports() + self._run(stretch)
        return reports if batch.horizon is None else reports + self.advance(batch.horizon)

    def _feed_unordered(self, batch: EventBatch) -> None:
        """The batch has the latest events that were counted."""
        if not (self._unordered and batch.size):
            return
        stretch = Stretch(batch, None, None)
        positions: Sequence[int] = range(self._counts["events"] - batch.size, self._counts["events"])
        if lines := contested_lines(self._line_rules, stretch, positions):
            stretch, positions = lines.stretch, lines.positions
        dealer = Dealer(stretch, positions, self.outbox, lines, None)
        with self.tables.in_force():
            for hand in (hand for group in self._unordered for hand in dealer.hands(group)):
                unless_abandoned(hand.runner, hand.runner.feed, hand.batch, hand.rows, hand.masks)

    def count_passed_over(self, events: int) -> None:
        """A journal of format 1 has only a count of the events that no query could see."""
        self._counts["events"] += events

    def advance(self, time: Micros, is_idle: bool = False) -> list[Report]:
        """Time that `is_idle` has only passed in silence, and makes no event late."""
        self._refuse_if_finished()
        return self._run(self._ordering.advance(time, is_idle))

    def _run(self, stretch: Stretch) -> list[Report]:
        positions = range(self.position, self.position + stretch.batch.size)
        self.position = positions.stop
        self.run(stretch, positions)
        return self.take_reports()

    def run(self, stretch: Stretch, positions: Sequence[int]) -> None:
        """Feed events that are in their final order, and move the clock on. Reports stay in the outbox."""
        if lines := contested_lines(self._line_rules, stretch, positions):
            stretch, positions = lines.stretch, lines.positions
            self._seen_names.note(stretch.batch)
        if stretch.batch.size:
            self.begin((stretch.clocks or stretch.batch.times)[0])
        until = stretch.until
        if self._has_begun:
            self.tables.announce(self._reached, self._next_position)
        self.outbox.clock = self.outbox.clock if until is None else until
        self._reached = self._reached if until is None else until
        self._next_position = self.position
        with self.tables.in_force():
            self._deal(Dealer(stretch, positions, self.outbox, lines, self._owner), until)
        self.tables.forget_past()

    def begin(self, time: Micros | None) -> None:
        """The clock at the stream's first event. A shard is told it, since another may have that event."""
        if not self._has_begun:
            self._has_begun, self._reached = True, time

    def _deal(self, dealer: Dealer, until: Micros | None) -> None:
        chained, hands = self._chain.runners, {}
        for group in self._groups:
            for hand in () if group.waits else dealer.hands(group):
                runner = hand.runner
                if runner in chained:
                    hands[runner] = hand
                else:
                    unless_abandoned(runner, runner.feed, hand.batch, hand.rows, hand.masks)
                    self._book(runner)
        while until is not None and self._agenda and self._agenda[0][0] < until:
            due, _, runner = heappop(self._agenda)
            if runner.booked == due:
                runner.booked = NEVER
                unless_abandoned(runner, runner.advance, until)
                self._book(runner)
        self._chain.run(dealer, hands, lambda _, taker: None if until is None else taker.advance(until))

    def _book(self, runner: Runner) -> None:
        is_booked_here = not runner.is_abandoned and runner not in self._chain.runners
        if (due := runner.due) < runner.booked and is_booked_here:
            runner.booked = due
            heappush(self._agenda, (due, runner.index, runner))

    def take_reports(self) -> list[Report]:
        return [report for _, report in self.outbox.take()] if self.outbox.entries else []

    def notice(self, code: str, message: str, at: dict[str, Any] | None = None) -> list[Report]:
        self.outbox.notice(FIRST, code, message, at, self.clock)
        return self.take_reports()

    def flush_counts(self) -> list[Report]:
        """The totals so far of the counts that have no `every`."""
        with self.tables.in_force():
            for runner in self.runners:
                runner.flush_counts()
        return self.take_reports()

    def finish(self, stopped: str | None = None) -> list[Report]:
        """`stopped` says why the input was cut short, if it was."""
        return [report for part in self.finish_in_parts(stopped) for report in part]

    def finish_in_parts(self, stopped: str | None = None) -> Iterator[list[Report]]:
        """A million keys' reports would take far more memory than the keys, so they come a few at a time."""
        self._refuse_if_finished()
        yield self._run(self._ordering.drain())
        tells_lateness = self._tells_lateness and self.settings.input_ends
        for notice in late_notices(self._ordering) if tells_lateness else ():
            self.outbox.notice(AT_END, *notice, self.clock)
        yield self.take_reports()
        steps = self._concluding(self._counts["unreadable"] > 0, stopped is not None)
        for step, runner in enumerate(steps, 1):
            if step % REPORTS_IN_A_PART == 0:
                yield [report for _, report in self.outbox.take((*AT_VERY_END, runner.index + 1))]
        yield self.take_reports()

    def conclude(self, doubtful: bool, stopped: bool) -> None:
        """End every query, and leave the reports in the outbox."""
        deque(self._concluding(doubtful, stopped), maxlen=0)

    def _concluding(self, doubtful: bool, stopped: bool) -> Iterator[Runner]:
        self._finished = True

        def end(runner: Runner, taker: Taker) -> None:
            self.tables.stop_at(self.outbox.clock)
            if not stopped:
                runner.end_input()
                if self.settings.expire:
                    taker.expire_all()
                    self.tables.stop_at(self.outbox.clock)
            runner.finish(doubtful, stopped)

        with self.tables.in_force():
            for runner in self.runners:
                if runner not in self._chain.runners:
                    unless_abandoned(runner, end, runner, runner)
            nothing = Stretch(EventBatch.empty(), None, None)
            self._chain.run(Dealer(nothing, (), self.outbox), {}, end)
        self.outbox.tell_untold()
        for runner in self.runners:
            steps = runner.report_keys(doubtful, stopped or runner.is_abandoned)
            yield from (runner for _ in self.tables.stepping(steps))

    def _refuse_if_finished(self) -> None:
        if self._finished:
            raise UsageError("this monitor has finished; make a new one for further events")

    @property
    def exit_code(self) -> int:
        if any(runner.verdict in ("invalid", "incomplete") for runner in self.runners):
            return 1
        return 3 if any(runner.verdict == "unknown" or runner.lost_results for runner in self._takers) else 0

    def summary(self) -> dict[str, int]:
        def total(name: str) -> int:
            return sum(runner.counts[name] for runner in self.runners)

        back = {name: total(name) for name in ("pending", "suppressed", "evicted", "matches")}
        back["evicted"] += sum(each.counts["evicted"] for each in self._takers if each.query.fills)
        late = self._ordering.late if self._tells_lateness else 0
        return self._counts | {"keyless": total("keyless"), "late": late} | back

    def query_summary(self) -> dict[str, dict[str, int]]:
        return {
            runner.query.name: runner.counts | {"live_keys": runner.live_keys()} for runner in self.runners
        }

    def raised_alarms(self) -> "list[RaisedAlarm]":
        """Those that are up: by query, and then the oldest first."""
        return [alarm for runner in self.runners if runner.alarms for alarm in runner.alarms.raised()]

    def set_alarms(self, by_query: "Mapping[str, Sequence[ReportedAlarm]]") -> list[Report]:
        """Leaves just these up, in each query that is named."""
        for runner in self.runners:
            if runner.query.name in by_query:
                runner.alarms.set_to(by_query[runner.query.name])
                self._book(runner)
        return self.take_reports()

    def metrics(self) -> "dict[str, list[Series]]":
        """The series of each count with `metric`, by its name."""
        return {each.query.name: table.all() for each in self.runners if (table := each.series())}

    def unseen(self) -> list[str]:
        """Sentences on the types and fields that a query waits for, and that no event has had."""
        unfilled = [
            each for runner in self.runners for each in never_filled(runner.query, runner.placeholders)
        ]
        return [*self._seen_names.unseen(), *self.remarks_on_text(), *unfilled[:MOST_REMARKS]]

    def remarks_on_text(self) -> list[str]:
        """Sentences on text that was nearly a rule's, or that was read as a duration."""
        indexes = [group.index for group in self._groups if group.index]
        return sorted({each for index in indexes for each in index.remarks.values()})[:MOST_REMARKS]

    def snapshot_lines(self) -> Iterator[bytes]:
        from spa.engine import snapshots

        self._refuse_if_finished()
        head = {
            "position": self.position,
            "counts": self._counts | {"late": self._ordering.late},
            **snapshots.saved_order(self._ordering),
            "notices": self.outbox.notices,
            **({"histories_unordered": True} if self._unordered else {}),
            "queries": {runner.query.name: snapshots.head_of(runner) for runner in self._takers},
        }
        return snapshots.lines_of(head, self._takers)

    def snapshot(self, first_line: bytes = b"") -> bytes:
        lines = BytesIO()
        lines.write(first_line)
        for line in self.snapshot_lines():
            lines.writelines([line, b"\n"])
        return lines.getvalue()

    @classmethod
    def restore(cls, program: Program, data: Any, settings: Settings, **choices: Any) -> "Engine":
        """Goes on from a snapshot, or its lines. Queries that have changed since start afresh."""
        from spa.engine import snapshots

        snapshot = snapshots.Snapshot(snapshots.split(data) if isinstance(data, bytes) else data)
        engine, head = cls(program, settings, **choices), snapshot.head
        shared: Any = {} if len(engine.runners) > 1 else None
        try:
            engine.position, engine.outbox.notices = head["position"], head["notices"]
            engine._counts = {name: head["counts"][name] for name in engine._counts}
            snapshots.load_order(engine._ordering, head)
            engine.outbox.clock = engine.clock or 0
            if engine.position:
                engine.begin(None if engine.clock is None else engine.clock - settings.lateness)
                engine._next_position = engine.position
            engine._histories_unordered |= "histories_unordered" in head
            stored = [(each, head["queries"].get(each.query.name)) for each in engine._takers]
            engine._use(
                [
                    engine._loaded(
                        each.query, each.index, own, partial(snapshot.parts, each.query.name), shared
                    )
                    if own and own["fingerprint"] == snapshots.fingerprint(each.query)
                    else snapshots.with_alarms(each, own, partial(snapshot.parts, each.query.name))
                    for each, own in stored
                ]
            )
            if engine._unordered and "histories_unordered" not in head:
                engine._feed_unordered(engine._ordering.held.until(NEVER, keep=True))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise StateError(f"the snapshot is damaged ({type(error).__name__}: {error})") from error
        return engine

    def _loaded(self, query: Query, index: int, head: Any, parts: Callable[[], Any], shared: Any) -> Runner:
        from spa.engine import snapshots
        from spa.engine.stored_parts import UnknownState

        for runner in self._runners_for(query, index, head.get("has_counters", False)):
            try:
                snapshots.load_query(runner, head, parts(), shared)
                return runner
            except UnknownState:
                continue
        raise StateError(f"a stored attempt does not fit the query `{query.name}`")

    def reload(self, program: Program, afresh: Container[str] = ()) -> list[str]:
        """Go on with other rules. Gives the queries that kept their state though they report otherwise."""
        from spa.engine import snapshots

        known = {runner.query.name: runner for runner in self._takers}
        runners, altered = [], []
        self._adopt(program)
        for index, query in self._takers_of(program, None):
            old = known.get(query.name)
            if (
                old is None
                or query.name in afresh
                or snapshots.fingerprint(old.query) != snapshots.fingerprint(query)
            ):
                new = next(self._runners_for(query, index))
                if old and old.alarms:
                    snapshots.with_alarms(new, snapshots.head_of(old), old.alarms.save_alarms)
                runners.append(new)
                continue
            if snapshots.signature(old.query) != snapshots.signature(query):
                altered.append(query.name)
            # A runner knows its fields and tables by the objects of the program that it was made for.
            if query.name not in altered[-1:] and is_plain(old.query) and is_plain(query):
                old.index = index
                runners.append(old)
            else:
                parts = [snapshots.decoded(snapshots.encoded(part)) for part in old.save()]
                runners.append(self._loaded(query, index, snapshots.head_of(old), parts.__iter__, None))
        self._use(runners)
        return altered

"""Feeds one stream to a program's queries. It does no I/O and reads no clock."""

from collections import defaultdict, deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from typing import Any

from spa.errors import StateError, UsageError
from spa.events import Batch, Interest, Micros
from spa.language import Program
from spa.monitor.census import Census
from spa.monitor.compiling import automaton_of
from spa.monitor.ordering import Ordering, Stretch
from spa.monitor.outbox import AT_VERY_END, FOREVER, Cause, Outbox, Report
from spa.monitor.records import Record, Records
from spa.monitor.runner import Runner
from spa.monitor.settings import Settings
from spa.monitor.strategy import strategy_for

FEW_QUERIES = 3
"""Up to this many each pick their own events from the whole stretch. More are served through an index."""
REPORTS_IN_A_PART = 1000
FIRST: Cause = (-FOREVER, 0, 0)


class Engine:
    def __init__(
        self,
        program: Program,
        settings: Settings,
        *,
        general: bool = False,
        only: Container[int] | None = None,
        watchers: Mapping[int, Callable[..., Runner]] | None = None,
    ) -> None:
        """With `general`, no query takes a faster strategy. A shard runs `only` some, by their places.

        `watchers` makes the runners at some places, for tools that follow what a query is fed.
        """
        self.settings = settings
        queries = program.queries
        timed = next((query.name for query in queries if query.needs_time), None)
        self.outbox = Outbox(settings.stream, timed is not None)
        self.runners = [
            ((watchers or {}).get(index) or strategy_for(query, general, settings).runner)(
                query, automaton_of(query), index, settings, self.outbox
            )
            for index, query in enumerate(queries)
            if only is None or index in only
        ]
        self._numbered = {runner.index: runner for runner in self.runners}
        self.position = 0
        self._ordering = Ordering(settings.lateness, timed)
        self._census = Census(program)
        self._counts = {"lines": 0, "events": 0, "unreadable": 0, "late": 0}
        self._finished = False
        self._chained = _in_emit_order(self.runners)
        self._free = [runner for runner in self.runners if runner not in self._chained]
        self._by_type: dict[str, list[Runner]] = {}
        for runner in self.runners:
            for name in runner.types or ():
                self._by_type.setdefault(name, []).append(runner)
        self._unindexed = [runner for runner in self.runners if runner.types is None]
        self._agenda: list[tuple[Micros, int]] = []
        self._booked = [FOREVER] * len(queries)

    @property
    def clock(self) -> Micros | None:
        return self._ordering.latest

    @property
    def interest(self) -> Interest | None:
        """None if every line must be parsed."""
        # The time of a line that is passed over is unknown, and out of order it may be the latest.
        needs_all = self.settings.lateness and self.outbox.timed
        if (
            needs_all
            or self._unindexed
            or not self.runners
            or any(r.query.verb == "check" for r in self.runners)
        ):
            return None
        return Interest(frozenset(self._by_type))

    def feed(self, batch: Batch) -> list[Report]:
        self._refuse_if_finished()
        self._counts["lines"] += batch.lines_read
        self._counts["events"] += len(batch.events) + batch.passed_over
        self._counts["unreadable"] += len(batch.unreadable)
        for source, line, cause in batch.unreadable:
            at = {"source": source, "line": line, "time": None}
            self.outbox.notice(FIRST, "unreadable", f"{source}:{line}: {cause}", at, self.clock)
        for code, message in batch.notes:
            self.outbox.notice(FIRST, code, message, None, self.clock)
        self._census.note(batch.events)
        reports = self._reports()
        for stretch in self._ordering.admit(batch):
            reports += self._run(stretch)
        if self._ordering.late:
            self._count_late()
        if batch.horizon is not None:
            reports += self.advance(batch.horizon)
        return reports

    def _count_late(self) -> None:
        late, self._ordering.late = self._ordering.late, []
        self._counts["late"] += len(late)
        for event in late:
            for runner in self._by_type.get(event["type"], ()):
                runner.counts["late"] += 1
        for runner in self._unindexed:
            runner.counts["late"] += len(late)

    def advance(self, time: Micros) -> list[Report]:
        self._refuse_if_finished()
        return self._run(self._ordering.advance(time))

    def _run(self, stretch: Stretch) -> list[Report]:
        positions = range(self.position, self.position + len(stretch.events))
        self.position = positions.stop
        self.run_records(Records((positions, *stretch[:4]), stretch.texts), stretch.until)
        return self._reports()

    def run_records(self, records: Iterable[Record], until: Micros | None) -> None:
        """Feed records whose times never fall, and move the clock to `until`. Reports stay in the outbox."""
        booked = self._booked
        for runner, its_records in self._shares(records):
            runner.feed(its_records)
            if runner.due < booked[runner.index]:
                self._book(runner)
        while until is not None and self._agenda and self._agenda[0][0] < until:
            due, index = heappop(self._agenda)
            if booked[index] == due:
                self._numbered[index].advance(until)
                self._book(self._numbered[index])
        if self._chained:
            self._run_chained(records, lambda runner: runner.advance(until) if until is not None else None)

    def _book(self, runner: Runner) -> None:
        self._booked[runner.index] = runner.due
        if runner.due < FOREVER:
            heappush(self._agenda, (runner.due, runner.index))

    def _shares(self, records: Iterable[Record]) -> Iterable[tuple[Runner, Iterable[Record]]]:
        if len(self._free) <= FEW_QUERIES:
            return [(runner, records) for runner in self._free]
        listed = records if type(records) is Records else list(records)
        kinds = listed.types() if isinstance(listed, Records) else [record[1]["type"] for record in listed]
        of_type: dict[str, list[int]] = defaultdict(list)
        for place, kind in enumerate(kinds):
            of_type[kind].append(place)
        of_runner: dict[Runner, list[int]] = defaultdict(list)
        for kind, places in of_type.items():
            for runner in self._by_type.get(kind, ()):
                of_runner[runner] += places
        shares: dict[Runner, Iterable[Record]] = dict.fromkeys(self._unindexed, listed)
        for runner, places in of_runner.items():
            places.sort()
            shares[runner] = (
                listed.only(places) if isinstance(listed, Records) else [listed[at] for at in places]
            )
        return [share for share in shares.items() if share[0] not in self._chained]

    def _run_chained(self, records: Iterable[Record], then: Callable[[Runner], None]) -> None:
        """Queries that emit, or take what is emitted. Each runs after all that feed it."""
        outbox = self.outbox
        for runner in self._chained:
            emitted = [each for each in outbox.emitted if each[1][1]["type"] in runner.query.needs.types]
            if emitted:
                outbox.emitted_causes.update((id(record), cause) for cause, record in emitted)
                runner.feed(sorted([*records, *(record for _, record in emitted)], key=outbox.cause))
            else:
                runner.feed(records)
            then(runner)
        outbox.emitted.clear()
        outbox.emitted_causes.clear()

    def _reports(self) -> list[Report]:
        return [report for _, report in self.outbox.take()] if self.outbox.entries else []

    def notice(self, code: str, message: str, at: dict[str, Any] | None = None) -> list[Report]:
        self.outbox.notice(FIRST, code, message, at, self.clock)
        return self._reports()

    def flush_counts(self) -> list[Report]:
        """The totals so far of the counts that have no `every`."""
        for runner in self.runners:
            runner.flush_counts()
        return self._reports()

    def finish(self, stopped: str | None = None) -> list[Report]:
        """`stopped` says why the input was cut short, if it was."""
        return [report for part in self.finish_in_parts(stopped) for report in part]

    def finish_in_parts(self, stopped: str | None = None) -> Iterator[list[Report]]:
        """A million keys' reports would take far more memory than the keys, so they come a few at a time."""
        self._refuse_if_finished()
        yield self._run(self._ordering.drain())
        steps = self._concluding(self._counts["unreadable"] > 0, stopped is not None)
        for step, runner in enumerate(steps, 1):
            if step % REPORTS_IN_A_PART == 0:
                yield [report for _, report in self.outbox.take((*AT_VERY_END, runner.index + 1))]
        yield self._reports()

    def conclude(self, doubtful: bool, stopped: bool) -> None:
        """End every query, and leave the reports in the outbox."""
        deque(self._concluding(doubtful, stopped), maxlen=0)

    def _concluding(self, doubtful: bool, stopped: bool) -> Iterator[Runner]:
        self._finished = True

        def end(runner: Runner) -> None:
            if not stopped:
                runner.end_input()
                if self.settings.expire:
                    runner.expire_all()
            runner.finish(doubtful, stopped)

        for runner in self._free:
            end(runner)
        self._run_chained((), end)
        self.outbox.tell_untold()
        for runner in self.runners:
            yield from (runner for _ in runner.report_keys(doubtful, stopped))

    def _refuse_if_finished(self) -> None:
        if self._finished:
            raise UsageError("this monitor has finished; make a new one for further events")

    @property
    def exit_code(self) -> int:
        if any(runner.verdict in ("invalid", "incomplete") for runner in self.runners):
            return 1
        return 3 if any(runner.verdict == "unknown" or runner.lost_results for runner in self.runners) else 0

    def summary(self) -> dict[str, int]:
        def total(name: str) -> int:
            return sum(runner.counts[name] for runner in self.runners)

        own = self._counts
        front = {name: own[name] for name in ("lines", "events", "unreadable")}
        back = {name: total(name) for name in ("pending", "suppressed", "evicted", "matches")}
        return front | {"keyless": total("keyless"), "late": own["late"]} | back

    def query_summary(self) -> dict[str, dict[str, int]]:
        return {
            runner.query.name: runner.counts | {"live_keys": runner.live_keys()} for runner in self.runners
        }

    def unseen(self) -> list[str]:
        """Sentences on the types and fields that a query waits for, and that no event has had."""
        return self._census.unseen()

    def snapshot(self) -> bytes:
        from spa.monitor import snapshots

        self._refuse_if_finished()
        ordering = self._ordering
        state = {
            "position": self.position,
            "counts": self._counts,
            "latest": ordering.latest,
            "held": ordering.held,
            "undated": ordering.undated,
            "notices": self.outbox.notices,
            "queries": {runner.query.name: snapshots.save_query(runner) for runner in self.runners},
        }
        return snapshots.encode(state)

    @classmethod
    def restore(cls, program: Program, data: bytes, settings: Settings, **choices: Any) -> "Engine":
        """An engine that goes on from a snapshot. Queries that have changed since start afresh."""
        from spa.monitor import snapshots

        state = snapshots.decode(data)
        engine = cls(program, settings, **choices)
        ordering = engine._ordering
        try:
            engine.position, engine._counts, ordering.latest = (
                state["position"],
                state["counts"],
                state["latest"],
            )
            ordering.held, ordering.undated = (
                [tuple(row) for row in state[name]] for name in ("held", "undated")
            )
            engine.outbox.notices = state["notices"]
            for runner in engine.runners:
                snapshots.load_query(runner, state["queries"].get(runner.query.name))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise StateError(f"the snapshot is damaged ({type(error).__name__}: {error})") from error
        for runner in engine._free:
            engine._book(runner)
        return engine


def _in_emit_order(runners: Sequence[Runner]) -> dict[Runner, None]:
    emitters = [(runner, runner.query.emit.type) for runner in runners if runner.query.emit]
    if not emitters:
        return {}
    from graphlib import TopologicalSorter

    feeders = {
        each: [other for other, kind in emitters if kind in each.query.needs.types] for each in runners
    }
    linked = {runner: others for runner, others in feeders.items() if others or runner.query.emit}
    return dict.fromkeys(TopologicalSorter(linked).static_order())

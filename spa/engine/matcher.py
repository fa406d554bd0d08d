"""What the kernel and the general engine share for `match` and `count`: which matches count, and the end."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.functions import sort_key
from spa.automata.states import Values
from spa.engine.columns import Columns
from spa.engine.keys import Key
from spa.engine.outbox import DEADLINE, Cause, Outbox
from spa.engine.outcomes.outcome import Outcome, Pending
from spa.engine.outcomes.reporting import Reporter
from spa.engine.predicates import PredicateIndex
from spa.engine.ranking import Runs
from spa.engine.retiring import Retirement
from spa.engine.runner import Runner, Subscription
from spa.engine.runs import Run
from spa.engine.settings import Settings
from spa.engine.stored_parts import PartReader
from spa.events import EventBatch, Micros, Record
from spa.language import Query

MOST_ROUNDS_OF_EXPIRY = 1000


class Matcher(Runner):
    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        self.has_variables = len(automaton.start[0].term[2]) > 1
        keeps_events = query.verb != "count" or query.reads_events
        self.runs = Runs(
            query.within, keeps_events or query.needs.look_ahead, not keeps_events and not self.has_variables
        )
        self.outcome = self._outcome()
        self._awaits_clearing = query.until is not None and query.until.event is not None

    def _outcome(self) -> Outcome:
        """A match goes through `per`, and is then counted, gathered or reported, unless `until` objects."""
        query = self.query
        outcome: Outcome
        if query.session:
            from spa.engine.outcomes.sessions import Sessions

            outcome = Sessions(self)
        elif query.verb == "count":
            from spa.engine.outcomes.counting import Counts

            outcome = Counts(self)
        elif query.having:
            from spa.engine.outcomes.having import HavingWindows

            outcome = HavingWindows(self)
        else:
            outcome = Reporter(self)
        if query.until:
            from spa.engine.outcomes.alarms import Alarms

            outcome = self.alarms = Alarms(outcome)
        if query.per is not None:
            from spa.engine.outcomes.grouping import Grouping

            outcome = Grouping(outcome)
        return outcome

    def subscribe(self, own: Subscription) -> None:
        self.subscription = self.alarms.subscription(own) if self._awaits_clearing else own

    def feed(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        if self._awaits_clearing:
            self.alarms.feed(batch, rows, masks)
        else:
            self.match_rows(batch, rows, masks)

    def match_rows(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        raise NotImplementedError

    def use(self, outcome: Outcome) -> Outcome:
        """Gives the one that it replaces."""
        self.outcome, outcome = outcome, self.outcome
        return outcome

    def last_deadline(self) -> Micros | None:
        """No attempt is due later. None if none is due at all."""
        raise NotImplementedError

    def pass_deadlines(self, time: Micros) -> None:
        """`advance`, for the attempts alone."""
        raise NotImplementedError

    def advance(self, time: Micros) -> None:
        self.pass_deadlines(time)
        self.outcome.advance(time)

    def deadline_cause(self, now: Micros) -> Cause:
        return now, DEADLINE, 0

    def chosen(self, complete: Sequence[tuple[Run, Values]], clock: Micros) -> list[tuple[Run, Values]]:
        """Of the attempts that end together, those to report, the first-ranked first."""
        matches = [(best, bindings) for run, bindings in complete if (best := self.runs.best(run, clock))]
        if len(matches) < 2 or self.runs.any_start_will_do:
            return [min(matches, key=lambda match: match[0].position)] if len(matches) > 1 else matches
        matches.sort(key=lambda match: (self.runs.rank(match[0]), sort_key(match[1])))
        chosen: dict[Values, Run] = {}
        retirement = Retirement()
        for run, bindings in matches:
            if bindings not in chosen and (self.query.overlapping or not retirement.retires(bindings)):
                chosen[bindings] = run
                retirement.add(bindings)
        return [(run, bindings) for bindings, run in chosen.items()]

    def attempts_to_drop(self, key: Key, size: int, record: Record | None) -> int:
        limit = self.settings.max_attempts
        count = size - limit + limit // 16
        self.evicted(key, f"the oldest {count:,} of over {limit:,} attempts (--max-attempts)", record, count)
        return count

    def expire_all(self) -> None:
        """A rule that only sets another deadline each time is given up on."""
        if not self.query.needs.time:
            return
        for _ in range(MOST_ROUNDS_OF_EXPIRY):
            if (last := self.last_deadline()) is None:
                break
            self.pass_deadlines(last + 1)
        self.forget_attempts()

    def forget_attempts(self) -> None:
        raise NotImplementedError

    def finish(self, doubtful: bool, stopped: bool) -> None:
        self.outcome.end()
        if self.query.emit:  # The queries that wait for its events end next.
            deque(self.outcome.report_keys(), maxlen=0)
        outcome = self.use(pending := Pending(self))
        try:
            self.expire_all()
        finally:
            self.use(outcome)
            self.counts["pending"] += pending.count

    def report_keys(self, doubtful: bool, stopped: bool) -> Iterator[None]:
        return iter(()) if self.query.emit else self.outcome.report_keys()

    def series(self) -> Any:
        return self.outcome.series()

    def flush_counts(self) -> None:
        self.outcome.flush()

    def load(self, section: str, rows: Sequence[Any], reader: PartReader) -> None:
        if section == "recent":
            self._replay(rows)
        else:
            self.outcome.load(section, rows, reader)

    def _replay(self, records: Sequence[Any]) -> None:
        """Format 1 may give a key as the events that lead to its attempts. They have had their reports."""
        positions, events, times, sources, lines, clocks = map(list, zip(*records, strict=True))
        batch = Columns(
            EventBatch(events, times, sources, lines), positions, clocks if self.outbox.timed else None
        )
        outcome, counts = self.use(Pending(self)), dict(self.counts)
        for share in PredicateIndex([(self, self.subscription, self.automaton.event_solver)]).deal(batch):
            self.feed(batch, share.rows, share.masks)
        self.use(outcome)
        self.counts.update(counts)

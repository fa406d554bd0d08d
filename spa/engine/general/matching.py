"""The general way to run `match` and `count`: every attempt of every key, side by side."""

from collections.abc import Iterator, Sequence
from heapq import nsmallest
from typing import Any

from spa.automata.attempt_sets import MOST_DEADLINES_AT_ONCE
from spa.automata.automaton import Automaton
from spa.automata.running import END, NO_LOOKBACK, Lookback, look_ahead, pass_deadline, settle
from spa.automata.states import Attempt, Values
from spa.engine.columns import Columns
from spa.engine.general.attempt_index import AttemptIndex, due_of
from spa.engine.general.lookback import Lookbacks
from spa.engine.general.relevance import relevant_types
from spa.engine.keys import Key, KeyTable
from spa.engine.matcher import Matcher
from spa.engine.outbox import AT_END, Cause, Outbox
from spa.engine.retiring import Retirement
from spa.engine.run_sets import RunSet, origin
from spa.engine.runner import Subscription
from spa.engine.runs import KeptEvent, Run, bare_run, events_of
from spa.engine.settings import Settings
from spa.engine.stored_parts import Part, PartReader, PartWriter, in_parts
from spa.errors import RuleError
from spa.events import NEVER, Micros, Record, clock_of
from spa.language import Query
from spa.language.terms import END_OF_FILE


class KeyAttempts:
    __slots__ = ("attempts", "due")

    def __init__(self, attempts: Sequence[Attempt] | AttemptIndex) -> None:
        self.attempts = attempts
        self.due = NEVER


class GeneralMatcher(Matcher):
    most_unindexed = 12
    """A key with more attempts than this keeps them in an index."""

    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        if (types := relevant_types(query, automaton)) is not None:
            self.subscription = Subscription([(";", *sorted(types), END_OF_FILE)], query.over, False)
        self.subscribe(self.subscription)
        self.table: KeyTable[KeyAttempts] = KeyTable(
            settings.max_keys, lambda key, _: self.evicted_key(key, self.current)
        )
        self.lookbacks = Lookbacks.if_needed(self)
        # Runs of one start share their calls. Under a window they may differ in what they can still take.
        is_nesting = not query.grammar.nesting.isdisjoint(query.grammar.used_by([query.pattern])[0])
        self._origin: Any = origin if query.within is None or is_nesting else lambda run: run
        self.runs.tracks_origins = self._origin is origin
        self.starts = [] if self.lookbacks else self._starts(None, NO_LOOKBACK)
        self.current: Record | None = None
        self.ended = False
        self._most_listed = min(self.most_unindexed, settings.max_attempts)

    def _starts(self, now: Micros | None, lookback: Lookback) -> list[Attempt]:
        return [each for each in settle([self.automaton.start], now, lookback) if not each[0].final]

    @property
    def due(self) -> Micros:
        return min(self.table.due, self.outcome.due, self.lookbacks.table.due if self.lookbacks else NEVER)

    def match_rows(self, batch: Columns, rows: list[int], masks: list[int]) -> None:
        for row, key in self.keyed(batch, rows):
            record = batch.record(row)
            try:
                kept = batch.kept(row)
                self.take(key, record, kept, kept if self.runs.keeps_events else batch.bare(row))
            except (RuleError, RecursionError) as error:
                self.table.slots.pop(key, None)
                self.fault(error, key, record)

    def take(self, key: Key, record: Record, kept: KeptEvent, own: Run) -> None:
        """`own` is the run of just this event."""
        _, event, time, _, _ = self.current = record
        slot = self.table.slots.get(key)
        attempts: Any = () if slot is None else slot.attempts
        pool = attempts if type(attempts) is AttemptIndex else None
        if pool is not None:
            attempts = pool.concerned(event, time)
        lookbacks, lookback, starts = self.lookbacks, NO_LOOKBACK, self.starts
        if lookbacks:
            starts = self._starts(time, lookback := lookbacks.of(key))
        attempts = [*attempts, *starts]
        for state, _, _ in attempts:
            if state.looks_ahead:
                attempts = self._look_ahead(key, attempts, pool, kept, lookback)
                break
        if lookbacks:
            lookbacks.count(lookback)

        kind, extend = event["type"], self.runs.extend
        arrivals: list[Attempt] = []
        is_epsilon = False
        for attempt in attempts:
            state, values, run = attempt
            step = state.steps[kind]
            if step.idle:
                arrivals.append(attempt)
            elif step.targets:
                took: Any = step.takes and (extend(run, own) if run else own)
                if took is run:  # A count's run may have nothing to note, but must be told from one in a gap.
                    took = bare_run(took.started, took.earliest, took.latest, took.position)
                arrivals += step.run(values, event, time, lookback, run, took)
                is_epsilon |= step.is_epsilon
        # A match that ends in a gap had ended before it, so it is not one more.
        skipped = {id(run) for _, _, run in attempts} if self.query.overlapping and not lookbacks else None
        if is_epsilon:
            arrivals = self._settled([each for each in arrivals if each[2]], time, lookback, skipped)
        if skipped:
            arrivals = [each for each in arrivals if not (each[0].final and id(each[2]) in skipped)]
        if arrivals or slot is not None:
            self._store(key, slot, pool, self.conclude(key, arrivals, pool, time, kept))
        if lookbacks:
            lookbacks.note(key, record)

    def _settled(
        self, arrivals: list[Attempt], now: Micros | None, lookback: Lookback, skipped: set[int] | None
    ) -> list[Attempt]:
        """Runs that have `skipped` the event stay apart from those that took it."""
        arrivals = arrivals if skipped else self._merged(arrivals)
        source = (lambda run: (self._origin(run), id(run) in skipped)) if skipped else self._origin
        rank = self.runs.rank
        arrivals.sort(key=lambda each: (NEVER,) if isinstance(each[2], RunSet) else rank(each[2]))
        return settle(arrivals, now, lookback, source)

    def _merged(self, attempts: list[Attempt]) -> list[Attempt]:
        if len(attempts) < 2:
            return attempts
        merged: dict[tuple[Any, Values], Attempt] = {}
        for attempt in attempts:
            known = merged.setdefault(place := attempt[:2], attempt)
            if known is not attempt:
                run = self.runs.merge(known[2], attempt[2])
                merged[place] = attempt if run is attempt[2] else (*known[:2], run)
        return list(merged.values())

    def _look_ahead(
        self,
        key: Key,
        attempts: list[Attempt],
        pool: AttemptIndex | None,
        kept: KeptEvent | None,
        lookback: Lookback,
    ) -> list[Attempt]:
        event, time = (self.current.event, self.current.time) if kept and self.current else (END, None)
        starts, begun = [], []
        for attempt in attempts:
            run = attempt[2]
            now = self._last_time(run) if run else time
            found = look_ahead(attempt, event, time, now, lookback, self._origin) if attempt[0].peeks else []
            if run:
                begun += [attempt, *found]
            else:
                starts += [each for each in (attempt, *found) if not each[0].final]
        begun = self.conclude(key, begun, pool, time, kept or AT_END, by_looking=True)
        if kept is None:
            return [(left, values, run) for state, values, run in begun if (left := state.after_the_end())]
        return [*begun, *starts]

    def _last_time(self, run: Run) -> Any:
        """A query that looks ahead has no window of this kind, so its runs are plain."""
        events = events_of(run)
        return self.time_of(events[-1]) if events else run.latest

    def conclude(
        self,
        key: Key,
        arrivals: list[Attempt],
        pool: AttemptIndex | None,
        now: Micros | None,
        cause: KeptEvent | Cause,
        by_looking: bool = False,
    ) -> list[Attempt]:
        """Report the arrivals that are complete, and give the others that those leave standing."""
        waiting: list[Attempt] = []
        complete: list[Attempt] = []
        for attempt in arrivals:
            if attempt[2]:
                (complete if attempt[0].final else waiting).append(attempt)
        if not complete:
            return self._merged(waiting) if len(waiting) > 1 else waiting
        ends = [
            (run, state.bindings(values) if self.has_variables else ()) for state, values, run in complete
        ]
        matches, retires = self.chosen(ends, 0 if now is None else clock_of(now)), not self.query.overlapping
        for run, bindings in matches:
            time = self._last_time(run) if by_looking else now
            self.outcome.add(key, run, bindings, time, cause)
            if retires and pool:
                pool.retire(bindings)
        if retires and matches and waiting:
            waiting = (
                _not_retired(waiting, [bindings for _, bindings in matches]) if self.has_variables else []
            )
        return self._merged(waiting)

    def _store(
        self, key: Key, slot: KeyAttempts | None, pool: AttemptIndex | None, attempts: list[Attempt]
    ) -> None:
        held: Sequence[Attempt] | AttemptIndex = tuple(attempts)
        due = NEVER
        if pool or len(attempts) > self._most_listed:
            held = pool = pool or AttemptIndex(self.runs)
            pool.add(attempts)
            if len(pool) > self.settings.max_attempts:
                self._drop_oldest(key, pool)
            due = pool.due
        elif not attempts:
            self.table.slots.pop(key, None)
            return
        elif self.outbox.timed:
            due = min([due_of(attempt, self.runs) for attempt in attempts])
        if slot is None:
            self.table.add(key, slot := KeyAttempts(held))
        slot.attempts = held
        if due < slot.due:
            self.table.schedule(key, slot, due)

    def _drop_oldest(self, key: Key, pool: AttemptIndex) -> None:
        count = self.attempts_to_drop(key, len(pool), self.current)
        for state, values, _ in nsmallest(count, pool, key=lambda each: each[2].position):
            pool.remove(state, values)

    def advance(self, time: Micros) -> None:
        super().advance(time)
        if self.lookbacks:
            self.lookbacks.advance(time)

    def last_deadline(self) -> Micros | None:
        return max(self.table.agenda)[0] if self.table.agenda else None

    def forget_attempts(self) -> None:
        self.table.slots.clear()
        self.table.agenda.clear()

    def pass_deadlines(self, time: Micros) -> None:
        table = self.table
        while found := table.pop_due(time):
            now, key, slot = found
            self.check_time()
            if self.lookbacks:
                self.lookbacks.advance(now)
            try:
                self._pass_deadlines(key, slot, now)
            except (RuleError, RecursionError) as error:
                table.slots.pop(key, None)
                self.fault(error, key, None)

    def _pass_deadlines(self, key: Key, slot: KeyAttempts, now: Micros) -> None:
        pool = slot.attempts if type(slot.attempts) is AttemptIndex else None
        attempts = pool.take_due(now) if pool else list(slot.attempts)
        lookback = self.lookbacks.of(key) if self.lookbacks else NO_LOOKBACK
        cause = self.deadline_cause(now)
        for _ in range(MOST_DEADLINES_AT_ONCE // 100):
            is_due = [bool(state.deadline) and state.deadline(values) <= now for state, values, _ in attempts]
            if not any(is_due):
                break
            self.outcome.advance(now)
            arrivals: list[Attempt] = []
            for attempt, passes in zip(attempts, is_due, strict=True):
                arrivals += pass_deadline(attempt, now, lookback, self._origin) if passes else [attempt]
            attempts = self.conclude(key, arrivals, pool, now, cause)
            if self.ended:
                attempts = self._look_ahead(key, attempts, pool, None, lookback)
        else:
            raise self.automaton.unproductive(attempts[0][0].term)
        if self.query.within is not None:
            alive = [each for each in attempts if self.runs.due(each[2]) > now]
            attempts = [(state, values, self.runs.pruned(run, now + 1)) for state, values, run in alive]
        self._store(key, slot, pool, attempts)

    def end_input(self) -> None:
        self.ended = True
        for key, slot in list(self.table.slots.items()):
            if self.is_undecided(key):
                lookback = self.lookbacks.of(key) if self.lookbacks else NO_LOOKBACK
                try:
                    self._store(
                        key, slot, None, self._look_ahead(key, list(slot.attempts), None, None, lookback)
                    )
                except (RuleError, RecursionError) as error:
                    self.table.slots.pop(key, None)
                    self.fault(error, key, None)

    def is_undecided(self, key: Key) -> bool:
        slot = self.table.slots.get(key)
        return slot is not None and any(state.peeks for state, _, _ in slot.attempts)

    def live_keys(self) -> int:
        return len(self.table.slots) + self.outcome.live_keys()

    def save(self) -> Iterator[Part]:
        def pack(key: Key, to: PartWriter) -> Any:
            term, attempts = to.terms.pack, self.table.slots[key].attempts
            return [term(key), [[term(state), term(values), to.run(run)] for state, values, run in attempts]]

        yield from in_parts("keys", self.table.slots, pack)
        yield from self.outcome.save()
        yield from self.lookbacks.save() if self.lookbacks else ()

    def load(self, section: str, rows: Sequence[Any], reader: PartReader) -> None:
        unpack = reader.terms.unpack
        if section == "scenes" and self.lookbacks:
            self.lookbacks.load(rows, reader)
        elif section != "keys":
            super().load(section, rows, reader)
        else:
            for packed, held in rows:
                slot = self.table.slots.get(key := unpack(packed))
                attempts = [(unpack(state), unpack(values), reader.run(run)) for state, values, run in held]
                pool = slot.attempts if slot and type(slot.attempts) is AttemptIndex else None
                self._store(key, slot, pool, [*(slot.attempts if slot and not pool else ()), *attempts])


def _not_retired(attempts: list[Attempt], matches: list[Values]) -> list[Attempt]:
    retirement = Retirement()
    for bindings in matches:
        retirement.add(bindings)
    return [each for each in attempts if not retirement.retires(each[0].bindings(each[1]))]

"""The general way to run `match` and `count`: every attempt of every key, side by side."""

from collections.abc import Iterable, Iterator, Sequence
from heapq import nsmallest
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.crowds import MOST_DEADLINES_AT_ONCE
from spa.automata.functions import sort_key
from spa.automata.running import END, NO_SCENE, Scene, look_ahead, pass_deadline, settle
from spa.automata.states import Attempt, Values
from spa.automata.storing import Packer, Unpacker
from spa.automata.values import MISSING
from spa.errors import RuleError
from spa.events import Micros
from spa.language import Query
from spa.monitor.having import Having
from spa.monitor.keys import Key, KeyTable
from spa.monitor.outbox import AT_END, DEADLINE, FOREVER, Cause, Outbox
from spa.monitor.outcomes import Counter, Outcome, Pending, Reporter
from spa.monitor.pool import Pool
from spa.monitor.records import Record
from spa.monitor.relevance import relevant_types
from spa.monitor.retiring import Retirement, conflicts
from spa.monitor.runner import Runner
from spa.monitor.runs import EMPTY, Bundle, Run, RunPacker, Runs, RunUnpacker, origin, rank
from spa.monitor.scenes import Scenes
from spa.monitor.settings import Settings


class Slot:
    __slots__ = ("attempts", "due")

    def __init__(self, attempts: Sequence[Attempt] | Pool) -> None:
        self.attempts = attempts
        self.due = FOREVER


class MatchRunner(Runner):
    most_unindexed = 12
    """A key with more attempts than this keeps them in a Pool."""

    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        if self.types is None:
            self.types = relevant_types(query, automaton)
        self.has_variables = len(automaton.start[0].term[2]) > 1
        is_count = query.verb == "count"
        self.runs = Runs(query.within, not is_count, is_count and not self.has_variables)
        self.table: KeyTable[Slot] = KeyTable(
            settings.max_keys, lambda key, _: self.evicted_key(key, self.current)
        )
        self.scenes = Scenes.if_needed(self)
        self.outcome: Outcome = (
            Counter(self) if is_count else Having(self) if query.having else Reporter(self)
        )
        self.starts = [] if self.scenes else self._starts(None, NO_SCENE)
        self.current: Record | None = None
        self.ended = False
        self._is_timed = query.needs_time
        self._most_listed = min(self.most_unindexed, settings.max_attempts)

    def _starts(self, now: Micros | None, scene: Scene) -> list[Attempt]:
        return [
            each for each in settle([(self.automaton.start[0], (), EMPTY)], now, scene) if not each[0].final
        ]

    def feed(self, records: Iterable[Record]) -> None:
        types, over, key_field, take = self.types, self.over, self.key_field, self.take
        seen = 0
        for record in records:
            _, event, time, _, _ = record
            if (types is not None and event["type"] not in types) or (over and not over(event, time)):
                continue
            key = event.get(key_field)  # type: ignore[arg-type]
            if type(key) is not str and (key := self.key_of(event, time)) is MISSING:
                self.counts["keyless"] += 1
                continue
            if self.due is not FOREVER and time > self.due:
                self.advance(time)
            seen += 1
            try:
                take(key, record)
            except (RuleError, RecursionError) as error:
                self.table.slots.pop(key, None)
                self.fault(error, key, record)
        self.counts["events"] += seen

    def take(self, key: Key, record: Record) -> None:
        _, event, time, _, _ = self.current = record
        slot = self.table.slots.get(key)
        attempts: Any = () if slot is None else slot.attempts
        pool = attempts if type(attempts) is Pool else None
        if pool is not None:
            attempts = pool.concerned(event, time)
        scenes, scene, starts = self.scenes, NO_SCENE, self.starts
        if scenes:
            starts = self._starts(time, scene := scenes.of(key))
        attempts = [*attempts, *starts]
        for state, _, _ in attempts:
            if state.looks_ahead:
                attempts = self._look_ahead(key, attempts, pool, record, scene)
                break
        if scenes:
            scenes.count(scene)

        kind, extend = event["type"], self.runs.extend
        arrivals: list[Attempt] = []
        restless = False
        for attempt in attempts:
            state, values, run = attempt
            step = state.steps[kind]
            if step.idle:
                arrivals.append(attempt)
            elif step.targets:
                arrivals += step.run(values, event, time, scene, run, step.takes and extend(run, record))
                restless |= step.restless
        if restless:
            arrivals = self._settled([each for each in arrivals if each[2]], time, scene)
        if arrivals or slot is not None:
            self._store(key, slot, pool, self.conclude(key, arrivals, pool, time, record))
        if scenes:
            scenes.note(key, record)
            self.due = min(self.due, scenes.table.due)

    def _settled(self, arrivals: list[Attempt], now: Micros | None, scene: Scene) -> list[Attempt]:
        if self.settings.should_stop and self.settings.should_stop():
            self.lost_results = True
            return []
        arrivals = self._merged(arrivals)
        arrivals.sort(key=lambda each: (FOREVER,) if type(each[2]) is Bundle else rank(each[2]))
        return settle(arrivals, now, scene, origin)

    def _merged(self, attempts: list[Attempt]) -> list[Attempt]:
        if len(attempts) < 2:
            return attempts
        merged: dict[tuple[Any, Values], Attempt] = {}
        for attempt in attempts:
            known = merged.setdefault(place := attempt[:2], attempt)
            if known is not attempt:
                merged[place] = (*place, self.runs.merge(known[2], attempt[2]))
        return list(merged.values())

    def _look_ahead(
        self, key: Key, attempts: list[Attempt], pool: Pool | None, record: Record | None, scene: Scene
    ) -> list[Attempt]:
        event, time = (record[1], record[2]) if record else (END, None)
        starts, begun = [], []
        for attempt in attempts:
            run = attempt[2]
            now = (self.runs.best(run, time or -FOREVER) or (0, time))[1] if run else time
            found = look_ahead(attempt, event, time, now, scene, origin) if attempt[0].peeks else []
            if run:
                begun += [attempt, *found]
            else:
                starts += [each for each in (attempt, *found) if not each[0].final]
        begun = self.conclude(key, begun, pool, time, record or AT_END, by_looking=True)
        if record is None:
            return [(left, values, run) for state, values, run in begun if (left := state.after_the_end())]
        return [*begun, *starts]

    def conclude(
        self,
        key: Key,
        arrivals: list[Attempt],
        pool: Pool | None,
        now: Micros | None,
        cause: Record | Cause,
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
        matches = [
            (best, state.bindings(values) if self.has_variables else ())
            for state, values, run in complete
            if (best := self.runs.best(run, now or -FOREVER if by_looking else now))
        ]
        retires = not self.query.overlapping
        if len(matches) > 1:
            matches = _chosen(matches, retires)
        for run, bindings in matches:
            time = (run[-1][2] if len(run[-1]) > 1 else run[1]) if by_looking else now
            self.outcome.add(key, run, bindings, time, cause)
            if retires and pool:
                pool.retire(bindings)
        if retires and matches and waiting:
            waiting = (
                _not_retired(waiting, [bindings for _, bindings in matches]) if self.has_variables else []
            )
        return self._merged(waiting)

    def _store(self, key: Key, slot: Slot | None, pool: Pool | None, attempts: list[Attempt]) -> None:
        held: Sequence[Attempt] | Pool = tuple(attempts)
        due = FOREVER
        if pool or len(attempts) > self._most_listed:
            held = pool = pool or Pool(self.runs)
            pool.add(attempts)
            if len(pool) > self.settings.max_attempts:
                self._drop_oldest(key, pool)
            due = pool.due
        elif not attempts:
            self.table.slots.pop(key, None)
            return
        elif self._is_timed:
            for state, values, _ in attempts:
                if state.deadline and (its := state.deadline(values)) < due:
                    due = its
            window = self.query.within
            if window is not None and (slot is None or slot.due is FOREVER):
                # A run that has left the window can no longer match, so once in a window is soon enough.
                dues = [self.runs.due(run) for _, _, run in attempts]
                due = min(due, max(dues), min(dues) + window)
        if slot is None:
            self.table.add(key, slot := Slot(held))
        slot.attempts = held
        if due < slot.due:
            self.table.schedule(key, slot, due)
            if due < self.due:
                self.due = due

    def _drop_oldest(self, key: Key, pool: Pool) -> None:
        limit = self.settings.max_attempts
        count = len(pool) - limit + limit // 16
        for state, values, _ in nsmallest(
            count, pool, key=lambda each: rank(self.runs.best(each[2], -FOREVER) or (0,))
        ):
            pool.remove(state, values)
        self.evicted(
            key, f"the oldest {count:,} of over {limit:,} attempts (--max-attempts)", self.current, count
        )

    def advance(self, time: Micros) -> None:
        table = self.table
        while found := table.pop_due(time):
            now, key, slot = found
            if self.scenes:
                self.scenes.advance(now)
            try:
                self._pass_deadlines(key, slot, now)
            except (RuleError, RecursionError) as error:
                table.slots.pop(key, None)
                self.fault(error, key, None)
        self.outcome.advance(time)
        if self.scenes:
            self.scenes.advance(time)
        self.due = min(
            FOREVER, table.due, self.outcome.due, self.scenes.table.due if self.scenes else FOREVER
        )

    def _pass_deadlines(self, key: Key, slot: Slot, now: Micros) -> None:
        pool = slot.attempts if type(slot.attempts) is Pool else None
        attempts = pool.take_due(now) if pool else list(slot.attempts)
        scene = self.scenes.of(key) if self.scenes else NO_SCENE
        cause = (now, DEADLINE, 0)
        for _ in range(MOST_DEADLINES_AT_ONCE // 100):
            is_due = [bool(state.deadline) and state.deadline(values) <= now for state, values, _ in attempts]
            if not any(is_due):
                break
            arrivals: list[Attempt] = []
            for attempt, passes in zip(attempts, is_due, strict=True):
                arrivals += pass_deadline(attempt, now, scene, origin) if passes else [attempt]
            attempts = self.conclude(key, arrivals, pool, now, cause)
            if self.ended:
                attempts = self._look_ahead(key, attempts, pool, None, scene)
        else:
            raise self.automaton.unproductive(attempts[0][0].term)
        if self.query.within is not None:
            attempts = [
                each for each in attempts if self.runs.due(each[2]) > now or self.runs.best(each[2], now + 1)
            ]
        self._store(key, slot, pool, attempts)

    def end_input(self) -> None:
        self.ended = True
        for key, slot in list(self.table.slots.items()):
            if self.is_undecided(key):
                scene = self.scenes.of(key) if self.scenes else NO_SCENE
                try:
                    self._store(
                        key, slot, None, self._look_ahead(key, list(slot.attempts), None, None, scene)
                    )
                except (RuleError, RecursionError) as error:
                    self.table.slots.pop(key, None)
                    self.fault(error, key, None)

    def is_undecided(self, key: Key) -> bool:
        slot = self.table.slots.get(key)
        return slot is not None and any(state.peeks for state, _, _ in slot.attempts)

    def finish(self, doubtful: bool, stopped: bool) -> None:
        outcome = self.outcome
        # Only an attempt with a timer can still become a match.
        waiting = [
            item for item in self.table.slots.items() if any(each[0].timers for each in item[1].attempts)
        ]
        self.table = KeyTable(FOREVER, lambda key, slot: None)
        for key, slot in waiting:
            self.outcome = pending = Pending(self)
            self._store(key, None, None, list(slot.attempts))
            self.expire_all(lambda: pending.count >= self.settings.max_attempts)  # noqa: B023
            self.counts["pending"] += pending.count
        self.outcome = outcome

    def report_keys(self, doubtful: bool, stopped: bool) -> Iterator[None]:
        return self.outcome.report_keys()

    def expire_all(self, enough: Any = None) -> None:
        """Let every deadline pass. A rule that only sets another each time is given up on."""
        for _ in range(MOST_DEADLINES_AT_ONCE // 100):
            if not self.table.agenda or (enough and enough()):
                break
            self.advance(max(self.table.agenda)[0] + 1)
        self.table.slots.clear()
        self.table.agenda.clear()

    def flush_counts(self) -> None:
        self.outcome.flush()

    def live_keys(self) -> int:
        return len(self.table.slots) + self.outcome.live_keys()

    def attempts_by_key(self) -> Iterable[tuple[Key, Iterable[Attempt]]]:
        return ((key, slot.attempts) for key, slot in self.table.slots.items())

    def recent_events(self) -> Iterable[tuple[Key, Sequence[Record]]]:
        """Keys whose attempts are given as the events that lead to them."""
        return ()

    def replay(self, keys: Sequence[tuple[Key, Sequence[Record]]]) -> None:
        for key, records in keys:
            for record in records:
                self.take(key, record)

    def save(self, packer: Packer) -> Any:
        runs = RunPacker()
        keys = [
            [
                packer.pack(key),
                [[packer.pack(state), packer.pack(values), runs.run(run)] for state, values, run in held],
            ]
            for key, held in self.attempts_by_key()
        ]
        outcome, scenes = self.outcome.save(packer, runs), self.scenes and self.scenes.save(packer)
        recent = [[packer.pack(key), records] for key, records in self.recent_events()]
        return {"keys": keys, "recent": recent, "outcome": outcome, "scenes": scenes, "runs": runs.table()}

    def load(self, data: Any, unpacker: Unpacker) -> None:
        runs, unpack = RunUnpacker(data["runs"]), unpacker.unpack
        for key, held in data["keys"]:
            self.restore_key(
                unpack(key), [(unpack(state), unpack(values), runs.run(run)) for state, values, run in held]
            )
        # These events have had their reports already.
        outcome, self.outcome = self.outcome, Pending(self)
        self.replay([(unpack(key), [tuple(each) for each in records]) for key, records in data["recent"]])
        self.outcome = outcome
        self.outcome.load(data["outcome"], unpacker, runs)
        if self.scenes:
            self.scenes.load(data["scenes"], unpacker)
        self.advance(-FOREVER)

    def restore_key(self, key: Key, attempts: list[Attempt]) -> None:
        self._store(key, None, None, attempts)


def _chosen(matches: list[tuple[Run, Values]], retires: bool) -> list[tuple[Run, Values]]:
    """Of the matches that end together, those to report, the first-ranked first."""
    matches.sort(key=lambda match: (rank(match[0]), sort_key(match[1])))
    chosen: dict[Values, Run] = {}
    retirement = Retirement()
    for run, bindings in matches:
        if bindings not in chosen and not (retires and retirement.retires(bindings)):
            chosen[bindings] = run
            retirement.add(bindings)
    return [(run, bindings) for bindings, run in chosen.items()]


def _not_retired(attempts: list[Attempt], matches: list[Values]) -> list[Attempt]:
    if len(matches) == 1:
        return [each for each in attempts if conflicts(each[0].bindings(each[1]), matches[0])]
    retirement = Retirement()
    for bindings in matches:
        retirement.add(bindings)
    return [each for each in attempts if not retirement.retires(each[0].bindings(each[1]))]

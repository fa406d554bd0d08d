"""Runs `check`: each key's whole history against the pattern."""

from collections.abc import Iterable, Iterator
from typing import Any

from spa.automata.automaton import Automaton
from spa.automata.crowds import Crowd, begin, crowd_of
from spa.automata.describing import expected
from spa.automata.functions import sort_key
from spa.automata.running import END, NO_SCENE, Scene
from spa.automata.storing import Packer, Unpacker
from spa.automata.values import MISSING, Value, thaw
from spa.errors import RuleError
from spa.events import Micros
from spa.language import Query
from spa.language.printing import show
from spa.monitor.compiling import outs_of
from spa.monitor.homing import behaviour
from spa.monitor.keys import Key, KeyTable
from spa.monitor.outbox import AT_VERY_END, DEADLINE, FOREVER, Cause, Outbox, when
from spa.monitor.records import Record, Records, keyed, whole, with_event
from spa.monitor.runner import Runner
from spa.monitor.scenes import Scenes
from spa.monitor.settings import Settings
from spa.monitor.tallying import Tallying

MOST_NAMED = 8
MOST_ROUNDS_OF_EXPIRY = 1000


class Slot:
    __slots__ = ("crowd", "due", "last")

    def __init__(self, crowd: Any, last: Record | None) -> None:
        self.crowd = crowd
        """A Crowd; a lone attempt, to save making one; or None after a violation."""
        self.last = last
        self.due = FOREVER

    def as_crowd(self) -> Any:
        return crowd_of([self.crowd]) if type(self.crowd) is tuple else self.crowd


class CheckRunner(Runner):
    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        self.table: KeyTable[Slot] = KeyTable(settings.max_keys, self._evict)
        self.scenes = Scenes.if_needed(self)
        self.start = begin(automaton.start[0], (), None, NO_SCENE)
        self._home = self.start if self.start.accepts and not self.scenes else None
        """A key that is back here holds no memory."""
        self._at_home = behaviour(self.start, automaton.shaper) if self._home and query.by else None
        sees_all = not (query.by or query.over or query.needs_time or self.scenes)
        self._tallying = Tallying() if sees_all else None
        self._outs = outs_of(query)
        self._current: Record | None = None
        self._has_forgotten = False

    def _evict(self, key: Key, slot: Slot) -> None:
        self._has_forgotten = True
        self.evicted_key(key, self._current)

    def feed(self, records: Iterable[Record]) -> None:
        if type(records) is Records and self._tallying:
            records = self._tallied(records, self._tallying)
        slots, home, resumes = self.table.slots, self._home, self.query.resume
        start = None if self.scenes else self.start
        for kind, key, time, event, record in keyed(records, self, slots):
            if self.due is not FOREVER and time > self.due:
                self.advance(time)
            slot = slots.get(key)
            crowd = start if slot is None else slot.crowd
            if type(crowd) is Crowd:
                after = crowd.is_plain and start and crowd.moves.get(kind)  # type: ignore[union-attr]
                if after and after.is_plain:
                    if after is home:
                        slots.pop(key, None)
                    elif slot is None:
                        self._current = record
                        self.table.add(key, Slot(after, record))
                    else:
                        slot.crowd, slot.last = after, record
                    continue
            elif crowd is None and slot is not None and not resumes:
                continue
            try:
                if type(crowd) is tuple and start and slot and (step := crowd[0].steps[kind]).is_simple:
                    arrivals = step.run(crowd[1], event, time, NO_SCENE, None, None)
                    if len(arrivals) == 1 and arrivals[0][1]:
                        slot.crowd, slot.last = arrivals[0], record
                        continue
                self._take(key, slot, with_event(record, event))
            except (RuleError, RecursionError) as error:
                self._give_up(key, slot)
                self.fault(error, key, record)

    def _tallied(self, records: Records, tallying: Tallying) -> Records:
        """The records that are left after those that the shortcut can take."""
        slot = self.table.slots.get(())
        if slot is None or type(slot.crowd) is not tuple:
            return records
        kinds = records.types()
        slot.crowd, taken = tallying.run(slot.crowd, kinds)
        if not taken:
            return records
        [(*_, slot.last)] = keyed(records.only([taken - 1]), self)
        self.counts["events"] += taken - 1  # the last has just been counted
        return records.only(list(range(taken, len(kinds))))

    def _take(self, key: Key, slot: Slot | None, record: Record) -> None:
        _, event, time, _, _ = self._current = record
        scenes = self.scenes
        scene = scenes.of(key) if scenes else NO_SCENE
        crowd = slot.as_crowd() if slot else None
        is_resuming = slot is not None and crowd is None
        if is_resuming and not self.query.resume:
            return
        if crowd is None:
            crowd = begin(self.automaton.start[0], (), time, scene) if scenes else self.start
        if crowd.looks_ahead:
            crowd = crowd.before(event, time, slot.last[2] if slot and slot.last else None, scene)
        if scenes:
            scenes.count(scene)
        after = self._step(crowd, record, scene)
        if scenes:
            scenes.note(key, record)
            self.due = min(self.due, scenes.table.due)
        if len(after.attempts) > self.settings.max_attempts:
            self._give_up(key, slot)
            self.evicted(
                key, f"a key with over {self.settings.max_attempts:,} attempts (--max-attempts)", record
            )
        elif after.attempts:
            self._store(key, slot, after, record)
        elif not is_resuming:
            self._give_up(key, slot)
            # A key that looks new may be one that was evicted in the middle of its history.
            if slot is not None or not self._has_forgotten:
                found = f"found {show(event['type'])}"
                self._violate(
                    self.outbox.cause(record), key, "unexpected", crowd, time, record, record, found
                )

    def _step(self, crowd: Crowd, record: Record, scene: Scene) -> Crowd:
        _, event, time, _, _ = record
        if crowd.moves is None and self.settings.should_stop and self.settings.should_stop():
            self.lost_results = True
            return crowd
        after = crowd.step(event, time, scene)
        if not self._is_home(after):
            return after
        if crowd.moves and event["type"] in crowd.moves:
            crowd.moves[event["type"]] = self.start
        return self.start

    def _is_home(self, crowd: Crowd) -> bool:
        if self._at_home is None or not crowd.accepts or len(crowd.attempts) != len(self.start.attempts):
            return crowd is self._home
        return crowd is self._home or behaviour(crowd, self.automaton.shaper) == self._at_home

    def _store(self, key: Key, slot: Slot | None, crowd: Crowd, last: Record | None) -> None:
        if crowd is self._home:
            self.table.slots.pop(key, None)
            return
        if slot is None:
            self.table.add(key, slot := Slot(crowd, last))
        is_lone = crowd.moves is None and len(crowd.attempts) == 1 and not crowd.looks_ahead
        slot.crowd, slot.last = next(iter(crowd.attempts)) if is_lone else crowd, last
        if crowd.deadline is not None and crowd.deadline < slot.due:
            self.table.schedule(key, slot, crowd.deadline)
            self.due = min(self.due, crowd.deadline)

    def _give_up(self, key: Key, slot: Slot | None) -> None:
        if slot is None:
            self.table.add(key, Slot(None, None))
        else:
            slot.crowd = slot.last = None

    def _violate(
        self,
        cause: Cause,
        key: Key,
        reason: str,
        crowd: Crowd,
        time: Micros | None,
        record: Record | None,
        last: Record | None,
        instead: str,
    ) -> None:
        last = last and whole(last)
        awaited = expected(crowd.attempts, self.query.grammar, self._outs)
        if self.query.say:
            held = sorted((state.bindings(values) for state, values, _ in crowd.attempts), key=sort_key)
            message = self.say(key, self._named(held[0]) if held else {}, last) or ""
        else:
            named = " or ".join(awaited[:MOST_NAMED]) + " or others" * (len(awaited) > MOST_NAMED)
            waits = any(state.timers for state, _, _ in crowd.attempts) and reason == "unfinished"
            message = f"expected {'more time to pass' if waits else named or 'no more events'}, but {instead}"
            if last and not record:
                message += f"; the last event was at {last[3]}:{last[4]}"
        self.violation(cause, key, reason, time, record, awaited, message, last[0] if last else 0)

    def _named(self, bindings: tuple[Value, ...]) -> dict[str, Value]:
        return {
            var.name: value for var, value in zip(self._outs, bindings, strict=True) if value is not MISSING
        }

    def advance(self, time: Micros) -> None:
        while found := self.table.pop_due(time):
            now, key, slot = found
            if self.scenes:
                self.scenes.advance(now)
            try:
                if slot.crowd is not None:
                    self._pass_deadlines(key, slot, now)
            except (RuleError, RecursionError) as error:
                self._give_up(key, slot)
                self.fault(error, key, None)
        if self.scenes:
            self.scenes.advance(time)
        self.due = min(FOREVER, self.table.due, self.scenes.table.due if self.scenes else FOREVER)

    def _pass_deadlines(self, key: Key, slot: Slot, now: Micros) -> None:
        crowd, last = slot.as_crowd(), slot.last
        for _, later in crowd.through(now + 1, self.scenes.of(key) if self.scenes else NO_SCENE):
            if not later.attempts:
                self._give_up(key, slot)
                passed = f"the deadline passed at {when(now)}"
                self._violate((now, DEADLINE, 0), key, "deadline", crowd, now, None, last, passed)
                return
            crowd = later
        self._store(key, slot, self.start if self._is_home(crowd) else crowd, last)

    def expire_all(self) -> None:
        for _ in range(MOST_ROUNDS_OF_EXPIRY):
            if self.table.agenda:
                self.advance(max(self.table.agenda)[0] + 1)

    def report_keys(self, doubtful: bool, stopped: bool) -> Iterator[None]:
        slots = self.table.slots if self.query.by or self.table.slots else {(): Slot(self.start, None)}
        answers: list[dict[str, Any]] = []
        for key in () if stopped else sorted(slots, key=lambda key: (slots[key].last or (0,))[0]):
            try:
                answers = self._end(key, slots[key]) if slots[key].crowd is not None else []
            except (RuleError, RecursionError) as error:
                self.fault(error, key, None)
            yield
        self.give_verdict(doubtful or stopped, answers)

    def _end(self, key: Key, slot: Slot) -> list[dict[str, Any]]:
        """The answers of a key whose history is over."""
        crowd, last = slot.as_crowd(), slot.last
        time = last[2] if last else None
        ending = crowd.before(END, time, time, self.scenes.of(key) if self.scenes else NO_SCENE)
        if not ending.accepts:
            self._violate(AT_VERY_END, key, "unfinished", crowd, time, None, last, "the input ended")
        shown = {
            tuple(item for item in self._named(each).items() if item[0][0] != "_"): None
            for each in (() if self.query.by else sorted(ending.answers(), key=sort_key))
        }
        return [{name: thaw(value) for name, value in each} for each in shown]

    def live_keys(self) -> int:
        return len(self.table.slots)

    def save(self, packer: Packer) -> Any:
        keys = [
            [packer.pack(key), packer.pack(slot.as_crowd()), slot.last and whole(slot.last)]
            for key, slot in self.table.slots.items()
        ]
        return {
            "keys": keys,
            "scenes": self.scenes and self.scenes.save(packer),
            "forgot": self._has_forgotten,
        }

    def load(self, data: Any, unpacker: Unpacker) -> None:
        self._has_forgotten = data["forgot"]
        for key, crowd, last in data["keys"]:
            if crowd is None:
                self._give_up(unpacker.unpack(key), None)
            else:
                self._store(unpacker.unpack(key), None, unpacker.unpack(crowd), last and tuple(last))
        if self.scenes:
            self.scenes.load(data["scenes"], unpacker)
        self.advance(-FOREVER)

"""What the kernel and the general engine share for `check`: violations, the verdict, and the stored form."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from spa.automata.attempt_sets import AttemptSet, begin
from spa.automata.automaton import Automaton
from spa.automata.describing import expected
from spa.automata.elements import is_gap, types_of
from spa.automata.functions import sort_key
from spa.automata.running import END, NO_LOOKBACK, Lookback
from spa.automata.values import MISSING, Value, thaw
from spa.engine.compiling import outs_of
from spa.engine.keys import Key
from spa.engine.matcher import MOST_ROUNDS_OF_EXPIRY
from spa.engine.origins import BoundValue, Origins
from spa.engine.outbox import AT_VERY_END, DEADLINE, Cause, Outbox, when
from spa.engine.runs import KeptEvent
from spa.engine.settings import Settings
from spa.engine.stored_parts import Part, PartReader, PartWriter, in_parts
from spa.engine.verdicts import MOST_KEYS_COUNTED, CheckRunner
from spa.errors import RuleError
from spa.events import Micros, Record
from spa.language import Query
from spa.language.printing import show
from spa.language.terms import CONS, functor, subterms

if TYPE_CHECKING:
    from spa.automata.diagnosis.mismatches import Mismatches

MOST_NAMED = 8
MOST_EXPLAINED = 5000
"""Of a finished input. To explain a violation takes ten times as long as to report it."""


class Checker(CheckRunner):
    def __init__(
        self, query: Query, automaton: Automaton, index: int, settings: Settings, outbox: Outbox
    ) -> None:
        super().__init__(query, automaton, index, settings, outbox)
        self.start = begin(automaton.start[0], (), None, NO_LOOKBACK)
        self.has_forgotten = False
        self._outs = outs_of(query)
        self.origins = Origins()
        self.keys_met: set[Key] | None = set()
        """None once there are too many."""

    def could_matter(self, kind: str) -> bool:
        return self._takes_unnamed_types or super().could_matter(kind)

    @cached_property
    def _takes_unnamed_types(self) -> bool:
        """As `[not error]` does. A gap does not count: it asks nothing of them."""
        grammar, pattern = self.query.grammar, self.query.pattern
        bodies = [pattern, *grammar.own_bodies([pattern])]
        tests = [part[1] for body in bodies for part in subterms(body) if functor(part) == CONS]
        return any(types_of(test, grammar).all_but and not is_gap(test) for test in tests)

    def note_key(self, key: Key) -> bool:
        """Whether further keys are still wanted."""
        if self.keys_met is not None:
            self.keys_met.add(key)
            if len(self.keys_met) > MOST_KEYS_COUNTED:
                self.keys_met = None
        return self.keys_met is not None

    def checked(self) -> dict[str, Any]:
        keys = MOST_KEYS_COUNTED if self.keys_met is None else len(self.keys_met)
        counts = {
            "events": self.counts["events"],
            "keys": keys if self.query.by else min(1, self.counts["events"]),
        }
        more = {"more_keys": True} if self.keys_met is None else {}
        return counts | {"operations": 0, "passed_over": self.counts["keyless"], **more}

    def keys(self) -> Iterable[Key]:
        raise NotImplementedError

    def attempts_of(self, key: Key) -> AttemptSet | None:
        """None after the key's violation."""
        raise NotImplementedError

    def last_of(self, key: Key) -> KeptEvent | None:
        raise NotImplementedError

    def restore(self, key: Key, attempt_set: AttemptSet | None, last: KeptEvent | None) -> None:
        raise NotImplementedError

    def last_deadline(self) -> Micros | None:
        raise NotImplementedError

    def lookback_of(self, key: Key) -> Lookback:
        return NO_LOOKBACK

    def found_unexpected(self, key: Key, attempt_set: AttemptSet, record: Record, looks_new: bool) -> None:
        # A key that looks new may be one that was evicted in the middle of its history.
        if not (looks_new and self.has_forgotten):
            found = f"found {show(record.event['type'])}"
            self._violate(
                self.outbox.cause(record), key, "unexpected", attempt_set, record.time, record, record, found
            )

    def found_overdue(self, key: Key, attempt_set: AttemptSet, last: KeptEvent | None, now: Micros) -> None:
        passed = f"the deadline passed at {when(now)}"
        self._violate(
            (now, DEADLINE, 0),
            key,
            "deadline",
            attempt_set,
            now,
            None,
            last.record() if last else None,
            passed,
        )

    def found_too_many(self, key: Key, record: Record | None) -> None:
        self.evicted(key, f"a key with over {self.settings.max_attempts:,} attempts (--max-attempts)", record)

    def _violate(
        self,
        cause: Cause,
        key: Key,
        reason: str,
        attempt_set: AttemptSet,
        time: Micros | None,
        record: Record | None,
        last: Record | None,
        instead: str,
    ) -> None:
        awaited = expected(attempt_set.attempts, self.query.grammar, self._outs)
        why = self._why_refused(key, attempt_set, record) if record and not self.query.say else ""
        self.origins.pop(key, None)
        if self.query.say:
            held = sorted((state.bindings(values) for state, values, _ in attempt_set.attempts), key=sort_key)
            message = self.say(key, self._named(held[0]) if held else {}, last) or ""
        else:
            named = " or ".join(awaited[:MOST_NAMED]) + " or others" * (len(awaited) > MOST_NAMED)
            waits = any(state.timers for state, _, _ in attempt_set.attempts) and reason == "unfinished"
            message = f"expected {'more time to pass' if waits else named or 'no more events'}, but {instead}"
            if last and not record:
                message += f"; the last event was at {last.source}:{last.line}"
        self.violation(cause, key, reason, time, record, awaited, message, last.position if last else 0, why)

    def _why_refused(self, key: Key, attempt_set: AttemptSet, record: Record) -> str:
        """The guard or join that failed, if the event was of an awaited type."""
        if self.settings.input_ends and self.counts["violations"] >= MOST_EXPLAINED:
            return ""
        faults = self._mismatches.refusal(
            attempt_set.attempts, record.event, record.time, self.lookback_of(key)
        )
        if not faults:
            return ""
        text, held = (
            ", and ".join(faults),
            [value for _, values, _ in attempt_set.attempts for value in values],
        )
        return f": {text}{self.origins.places_in(text, key, held)}"

    @cached_property
    def _mismatches(self) -> "Mismatches":
        from spa.automata.diagnosis.mismatches import Mismatches

        return Mismatches(self.query)

    def _named(self, bindings: tuple[Value, ...]) -> dict[str, Value]:
        return {
            var.name: value for var, value in zip(self._outs, bindings, strict=True) if value is not MISSING
        }

    def expire_all(self) -> None:
        for _ in range(MOST_ROUNDS_OF_EXPIRY):
            if (last := self.last_deadline()) is not None:
                self.advance(last + 1)

    def report_keys(self, doubtful: bool, stopped: bool) -> Iterator[None]:
        answers: list[dict[str, Any]] = []
        keys = [] if stopped else list(self.keys())
        if not (keys or stopped or self.query.by):
            answers = self._end((), self.start, None)
        for key in sorted(keys, key=lambda key: last.position if (last := self.last_of(key)) else 0):
            try:
                attempt_set = self.attempts_of(key)
                answers = [] if attempt_set is None else self._end(key, attempt_set, self.last_of(key))
            except (RuleError, RecursionError) as error:
                self.fault(error, key, None)
            yield
        self.give_verdict(doubtful or stopped, answers)

    def _end(self, key: Key, attempt_set: AttemptSet, last: KeptEvent | None) -> list[dict[str, Any]]:
        """The answers of a key whose history is over."""
        time = self.time_of(last) if last else None
        ending = attempt_set.before(END, time, time, self.lookback_of(key))
        if not ending.accepts:
            record = last.record() if last else None
            self._violate(AT_VERY_END, key, "unfinished", attempt_set, time, None, record, "the input ended")
        shown = {
            tuple(item for item in self._named(each).items() if item[0][0] != "_"): None
            for each in (() if self.query.by else sorted(ending.answers(), key=sort_key))
        }
        return [{name: thaw(value) for name, value in each} for each in shown]

    def save(self) -> Iterator[Part]:
        def pack(key: Key, to: PartWriter) -> Any:
            last = self.last_of(key)
            origins = [to.terms.pack(tuple(each)) for each in self.origins.get(key, ())]
            return [
                to.terms.pack(key),
                to.terms.pack(self.attempts_of(key)),
                last and to.event(last),
                *origins,
            ]

        yield from in_parts("forgot", [self.has_forgotten], lambda forgot, _: forgot)
        yield from in_parts("keys", self.keys(), pack)
        met = [None] if self.keys_met is None else [[key] for key in sorted(self.keys_met, key=sort_key)]
        yield from in_parts("keys_met", met, lambda row, to: row and [to.terms.pack(row[0])])

    def load(self, section: str, rows: Sequence[Any], reader: PartReader) -> None:
        if section == "forgot":
            [self.has_forgotten] = rows
            return
        unpack = reader.terms.unpack
        if section == "keys_met":
            self.keys_met = None if rows[0] is None else self.keys_met
            for row in filter(None, rows):
                self.note_key(unpack(row[0]))
            return
        for key, attempt_set, last, *origins in rows:
            if origins:
                self.origins[unpack(key)] = [BoundValue(*unpack(each)) for each in origins]
            self.note_key(unpack(key))
            self.restore(unpack(key), unpack(attempt_set), None if last is None else reader.events[last])

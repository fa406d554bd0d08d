"""Holds the events of a replay against the attempts that met them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from spa.automata.describing import expected, filled
from spa.automata.diagnosis.concrete import with_values
from spa.automata.diagnosis.mismatches import Awaited, Mismatches, contrast, other_spelling
from spa.automata.diagnosis.wording import visible
from spa.automata.elements import NO_TYPE, is_gap, types_of
from spa.automata.running import NO_LOOKBACK
from spa.automata.states import PART, State, top
from spa.engine.compiling import outs_of
from spa.engine.tables.table_set import TableSet
from spa.events import Micros
from spa.language import Query
from spa.language.printing import show
from spa.language.terms import END_OF_FILE, functor, operands
from spa.tools.explain.attempt_traces import Seen, Thread
from spa.wording import clipped

__all__ = ["Examiner", "contrast", "other_spelling"]


class Examiner(Mismatches):
    def __init__(self, query: Query) -> None:
        super().__init__(query)
        self.tables: TableSet | None = None
        """The engine's, to judge each event by the rows that it found."""
        self._start = top(PART, query.pattern)
        self._outs = outs_of(query)

    def awaited(self, thread: Thread) -> list[Awaited]:
        return self.offers_of(thread.attempts)

    def type_filter(self, thread: Thread) -> Callable[[str], bool]:
        """Whether the thread waits for some event of a type."""
        types = NO_TYPE
        for each in self.awaited(thread):
            types = types.either(types_of(each.offer.test, self._grammar))
        return lambda kind: (kind in types.names) != types.all_but

    def expected(self, thread: Thread) -> list[str]:
        """As a violation lists them, but without gaps."""
        attempts = [
            (State(each.state.epsilon_state, [each.offer], [], []), each.values, None)
            for each in self.awaited(thread)
        ]
        return [clipped(text, 200) for text in expected(attempts, self._grammar, self._outs)]

    def forbidden(self, thread: Thread, seen: Seen | None = None) -> list[str]:
        """The event patterns that a `no` rules out just now; of those, the ones that this event matches."""
        tests = [
            filled(part[1], state, values, self._outs)
            for state, values, _ in thread.attempts
            for offer in state.offers
            if offer.limits & {limit for limit, _ in state.timers}
            for part in operands(offer.test, "$all")
            if functor(part) == "not"
        ]
        with self._tables_at(seen) if seen else nullcontext():
            return sorted({show(t) for t in tests if not seen or self._rewriter.takes(t, *seen.record[1:3])})

    def _tables_at(self, seen: Seen) -> AbstractContextManager[None]:
        return self.tables.at_event(seen.record) if self.tables else nullcontext()

    def fits(self, thread: Thread, seen: Seen) -> bool:
        """Whether the thread could take the event, deadlines aside."""
        return self.faults(thread, seen) == []

    def faults(self, thread: Thread, seen: Seen) -> list[str] | None:
        record = seen.record
        with self._tables_at(seen):
            return self.closest(self.awaited(thread), record.event, record.time, seen.lookback(counted=True))

    def barriers(self, thread: Thread, seen: Seen) -> list[str]:
        """The guards that failed earlier, but for which the thread would have waited for this event."""
        with self._tables_at(thread.trail.seen if thread.trail else seen):
            return self._barriers(thread, seen)

    def _barriers(self, thread: Thread, seen: Seen) -> list[str]:
        states, now, lookback = [self._start], seen.record[2], seen.lookback()
        if thread.trail:
            _, event, now, _, _ = thread.trail.seen.record
            lookback = thread.trail.seen.lookback(counted=True)
            takers = self.awaited(Thread(thread.trail.takers, None, 0))
            states = [state for each in takers for state in self._after(each, event, now, lookback)]
        found = [
            faults
            for state in states
            for test, faults in self._guards.barriers(state, now, lookback)
            if not is_gap(test) and self._rewriter.takes(visible(test), *seen.record[1:3])
        ]
        return min(found, key=lambda faults: (len(faults), faults), default=[])

    def faults_after_waiting(self, thread: Thread, now: Micros | None, at_end: bool) -> list[str]:
        """The guards that fail once the input has ended, or once a `no` has run its time."""
        faults = []
        for state, values, _ in thread.attempts:
            ends = [peek.after for peek in state.peeks if peek.test == END_OF_FILE]
            for after in ends if at_end else [after for _, after in state.timers]:
                with self.tables.at_deadline(now) if self.tables else nullcontext():
                    faults += (
                        self._guards.failures(with_values(after, values), now, NO_LOOKBACK, at_end) or []
                    )
        return sorted(set(faults))

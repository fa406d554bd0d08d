"""Says how far a key's open attempts have come in a running engine, and what each waits for.

It reads what a snapshot would, and changes no result.
"""

from collections.abc import Iterator
from heapq import nsmallest
from math import inf
from typing import Any, NamedTuple

from spa.automata.states import Attempt
from spa.engine.checker import Checker
from spa.engine.general.matching import GeneralMatcher
from spa.engine.kernel.counter import Counter
from spa.engine.kernel.runners import KernelMatcher
from spa.engine.keys import Key
from spa.engine.matcher import Matcher
from spa.engine.outbox import when
from spa.engine.runner import Runner
from spa.engine.runs import KEPT_AT_EACH_END, KeptEvent, Run, events_of
from spa.events import NEVER, Micros
from spa.tools.explain.attempt_traces import Ending, Thread
from spa.tools.explain.endings import Narrator, row
from spa.tools.explain.mismatches import Examiner
from spa.tools.symbolic.lengths import Lengths
from spa.wording import counted

MOST_SHOWN = 10
MOST_EXAMINED = 500
"""Of one key's attempts: the oldest."""


class Progress(NamedTuple):
    """The automaton's attempts that took the same events."""

    attempts: list[Attempt]
    run: Run
    events: tuple[KeptEvent, ...]
    """None for a count, which keeps no events."""
    need: float


def attempt_keys(runner: Runner) -> dict[Key, Any]:
    """The keys that have attempts, the oldest first. The table is the runner's own."""
    if isinstance(runner, KernelMatcher):
        return runner.kernel.keys
    if isinstance(runner, Checker):
        return runner.keys()  # type: ignore[return-value]
    return runner.table.slots if isinstance(runner, GeneralMatcher) else {}


class OpenAttempts:
    def __init__(self, runner: Runner, clock: Micros | None) -> None:
        self._runner, self._query, self._clock = runner, runner.query, clock or 0
        self._narrator = Narrator(runner.query, Examiner(runner.query))
        self._lengths = Lengths(runner.query.grammar, runner.query.pattern)

    def of(self, key: Key) -> tuple[list[dict[str, Any]], int]:
        """The furthest first, and how many others there are. Each has `rows` as an explanation has."""
        runner = self._runner
        if isinstance(runner, Checker):
            return [self._history(runner, key)], 0
        assert isinstance(runner, Matcher)
        found, more = self._furthest(runner, key)
        return [self._attempt(runner, key, each) for each in found], more

    def _furthest(self, runner: Matcher, key: Key) -> tuple[list[Progress], int]:
        """And how many others there are."""
        held = list(_held(runner, key))
        groups: dict[tuple[int, ...], Progress] = {}
        for (state, values, run), rounds, rounds_left in nsmallest(MOST_EXAMINED, held, key=_position):
            if best := runner.runs.best(run, self._clock):
                events = (*events_of(best), *(event for each in rounds for event in events_of(each)))
                need = self._lengths.of_term(state.term[1], values) + rounds_left
                identity = (best.position, *([each.position for each in events] or [hash(need)]))
                known = groups.setdefault(identity, Progress([], best, events, need))
                known.attempts.append((state, values, None))
                groups[identity] = known._replace(need=min(need, known.need))
        ranked = sorted(groups.values(), key=lambda each: (each.need, -len(each.events), each.run.position))
        return ranked[:MOST_SHOWN], len(ranked[MOST_SHOWN:]) + len(held[MOST_EXAMINED:])

    def _attempt(self, runner: Matcher, key: Key, progress: Progress) -> dict[str, Any]:
        events, need = progress.events, progress.need
        rows = [self._narrator.event_row("took", each.record()) for each in events]
        taken = counted(len(events), "event")
        if len(events) >= 2 * KEPT_AT_EACH_END:
            rows[KEPT_AT_EACH_END:-KEPT_AT_EACH_END] = [row("took", "...")]
            taken += " or more"
        message = f"It has taken {taken}" if events else "It has begun"
        if not events and progress.run.earliest > -NEVER:
            message += f" at {when(progress.run.earliest)}"
        message += f", and needs at least {need:,.0f} more" if 0 < need < inf else ""
        return self._told(key, progress.attempts, runner.runs.due(progress.run), f"{message}.", rows)

    def _history(self, runner: Checker, key: Key) -> dict[str, Any]:
        attempt_set, last = runner.attempts_of(key), runner.last_of(key)
        if attempt_set is None:
            then = (
                "It starts again at the next event that fits" if self._query.resume else "It is not checked"
            )
            return {"message": f"The key has failed already. {then}.", "until": None, "rows": []}
        message = f"The history fits so far, and {'may' if attempt_set.accepts else 'may not'} end here."
        rows = [self._narrator.event_row("last", last.record())] if last else []
        return self._told(key, list(attempt_set.attempts), NEVER, message, rows)

    def _told(
        self, key: Key, attempts: list[Attempt], closes: Micros, message: str, rows: list[dict[str, Any]]
    ) -> dict[str, Any]:
        due = min([closes, *(state.deadline(values) for state, values, _ in attempts if state.deadline)])
        ending = Ending("unfinished", key, Thread(attempts, None, 0), due=due if due < NEVER else None)
        awaited = self._narrator.waits(ending)
        return {"message": message, "until": when(ending.due), "rows": [*rows, *awaited]}


class HeldAttempt(NamedTuple):
    attempt: Attempt
    rounds: list[Run]
    """What a counter has taken for it since."""
    rounds_left: int
    """Beyond the one event that stands for a counter in its state."""


def _position(held: HeldAttempt) -> int:
    position: int = held.attempt[2].position
    return position


def _held(runner: Matcher, key: Key) -> Iterator[HeldAttempt]:
    if isinstance(runner, GeneralMatcher):
        yield from (HeldAttempt(attempt, [], 0) for attempt in runner.table.slots[key].attempts)
        return
    assert isinstance(runner, KernelMatcher)
    for attempt in runner.kernel.attempts_of(runner.kernel.keys[key]):
        state, run = attempt.node.state, attempt.run
        if type(run) is Counter:
            for index, entry in list(run.entries)[:MOST_EXAMINED]:
                rounds = run.rounds.events[max(0, index - run.rounds.dropped) :]
                yield HeldAttempt(
                    (state, attempt.values, entry), rounds, attempt.node.rounds - len(rounds) - 1
                )
        elif run is not None:
            yield HeldAttempt((state, attempt.values, run), [], 0)

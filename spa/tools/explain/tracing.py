"""For `--trace`: what each event, and each deadline, does to the attempts."""

from typing import Any

from spa.automata.values import MISSING
from spa.engine.keys import Key
from spa.engine.outbox import Report, when
from spa.events.iso import place_of
from spa.tools.explain.attempt_traces import Ending, Seen, Thread
from spa.tools.explain.endings import Narrator
from spa.tools.explain.replay import Replay

MOST_NOTES = 6


class Tracer:
    def __init__(self, follower: Replay, narrator: Narrator) -> None:
        self._follower = follower
        self._narrator = narrator
        self._is_check = follower.query.verb == "check"
        self._steps: list[Report] = []
        self._current: object = None

    def take_steps(self) -> list[Report]:
        steps, self._steps = self._steps, []
        for step in steps:
            notes = step["notes"] or ["the key has failed already" if self._is_check else "changes nothing"]
            more = [f"and {len(notes) - MOST_NOTES:,} more"] * (len(notes) > MOST_NOTES)
            step["notes"] = notes[:MOST_NOTES] + more
        return steps

    def __call__(self, what: str, key: Key, seen: Seen | None, subject: Any) -> None:
        occasion = seen or (key, self._follower.moment)
        if not self._steps or occasion != self._current:
            self._current = occasion
            self._begin_step(key, seen)
        if note := self._note(what, seen, subject):
            notes = self._steps[-1]["notes"]
            notes += [note] * (note not in notes[:MOST_NOTES])

    def _begin_step(self, key: Key, seen: Seen | None) -> None:
        self._steps.append(
            {
                "kind": "step",
                "query": self._follower.query.name,
                "key": None if key is MISSING else self._narrator.key(key),
                "at": seen and place_of(seen.record),
                "event": seen and seen.record[1],
                "text": self._narrator.event_row(seen.hidden, seen.record)["text"]
                if seen
                else self._moment(),
                "notes": [],
            }
        )

    def _moment(self) -> str:
        now = self._follower.moment
        return "the input ends" if now is None else f"the clock passes {when(now)}"

    def _note(self, what: str, seen: Seen | None, subject: Any) -> str | None:
        if what == "seen":
            return None
        if subject is None:
            return seen and f"not seen: it {self._narrator.unseen_because(seen)}"
        thread: Thread = subject.thread if type(subject) is Ending else subject
        name = self._name(thread)
        if what == "took":
            return self._took(thread, name)
        if what == "complete":
            return f"{name} is {'valid' if self._is_check else 'a match'}"
        if what == "waited":
            return f"{name} has waited its time; it now waits for {self._narrator.waits_for(thread)}"
        if what == "passed" and seen:
            faults = self._follower.examiner.faults(thread, seen)
            misfit = f"does not fit {name}" if thread.trail else "begins no attempt"
            return f"{misfit}: {', and '.join(faults)}" if faults and not self._is_check else None
        message = self._narrator.account(subject, {}, self._follower.clock).message
        return f"for {name}, {message}" if what == "late" else f"{name} ends: {message}"

    def _took(self, thread: Thread, name: str) -> str | None:
        may_end = any(state.final for state, _, _ in thread.attempts)
        wanted = self._narrator.waits_for(thread)
        if self._is_check:
            has_more = any(not state.final for state, _, _ in thread.attempts)
            return f"fits; next may come {wanted}{', or the end' * (may_end and has_more)}"
        if may_end:
            return None
        is_new = thread.trail and thread.trail.count == 1
        return (
            f"begins an attempt, which waits for {wanted}"
            if is_new
            else f"{name} takes it, and waits for {wanted}"
        )

    def _name(self, thread: Thread) -> str:
        if self._is_check or not thread.trail:
            return "the history"
        return f"the attempt from line {thread.trail.events[0].record[4]}"

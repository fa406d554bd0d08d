"""Puts into words why an attempt ended, with the events that bear it out."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from spa.automata.diagnosis.wording import value_text
from spa.automata.states import due
from spa.automata.values import MISSING, freeze, lookup
from spa.automata.windows import counted_from
from spa.engine.keys import Key, key_fields
from spa.engine.outbox import when
from spa.events import Micros, Record
from spa.events.iso import place_of
from spa.language import Query
from spa.language.printing import show
from spa.tools.explain.attempt_traces import HIDDEN, KEPT_AT_EACH_END, KEYLESS, Ending, Seen, Thread
from spa.tools.explain.mismatches import Examiner, contrast, other_spelling
from spa.tools.wording import event_text
from spa.wording import clipped, counted, duration_text, listed

Row = dict[str, Any]
OTHER_KEY, EARLIER, LATER = "other key", "too early", "later"
MOST_TRIED = 300
"""Events of an awaited type that are examined in one look around."""


class EndingText(NamedTuple):
    reason: str
    message: str
    rows: list[Row]
    hints: list[str]


def row(role: str, text: str, record: Record | None = None, **more: Any) -> Row:
    at, event = (place_of(record), record[1]) if record else (None, None)
    return {"role": role, "text": text, "at": at, "event": event, **more}


class Narrator:
    def __init__(self, query: Query, examiner: Examiner) -> None:
        self._query = query
        self._examiner = examiner
        self._fields = list(
            dict.fromkeys(
                [*sorted(query.needs.fields), *(name for each in query.aggregates for name in each.fields)]
            )
        )
        self._key_names = [name for names in query.by for name in names]

    def event_row(self, role: str, record: Record, **more: Any) -> Row:
        """With the fields that the query reads. Where the key is at issue, with the others too."""
        event = record[1]
        fields = [*self._key_names, *self._fields] if role == OTHER_KEY else self._fields
        shows_all = role in (KEYLESS, HIDDEN) or (event["type"] == "line" and not self._fields)
        return row(role, clipped(event_text(event, None if shows_all else fields), 160), record, **more)

    def look_around(self, ending: Ending, recent: Iterable[Seen], found: dict[str, Seen]) -> None:
        """Add to `found` events that would have fitted, by what kept each from the attempt."""
        thread, room = ending.thread, dict.fromkeys((HIDDEN, KEYLESS, OTHER_KEY, EARLIER, LATER), MOST_TRIED)
        after = ending.culprit.record[0] if ending.culprit else thread.last
        taken = {each.record[1]["type"] for each in thread.trail.events} if thread.trail else set()
        earlier, is_awaited = [], self._examiner.type_filter(thread)
        for seen in recent:
            is_own = seen.key == ending.key or thread.trail is None
            if not is_awaited(seen.record[1]["type"]) or (seen.hidden == HIDDEN and not is_own):
                continue
            if seen.record[0] <= thread.last:
                earlier += (
                    [seen] if is_own and not seen.hidden and seen.record[1]["type"] not in taken else []
                )
                continue
            if ending.due is not None and seen.record[2] > ending.due:
                break
            role = seen.hidden or (LATER if is_own else OTHER_KEY)
            if role not in found and room[role] and (role != LATER or seen.record[0] > after):
                room[role] -= 1
                if self._examiner.fits(thread, seen):
                    found[role] = seen
        if fitting := next((s for s in earlier[:-MOST_TRIED:-1] if self._examiner.fits(thread, s)), None):
            found.setdefault(EARLIER, fitting)

    def account(self, ending: Ending, around: dict[str, Seen], clock: Micros | None) -> EndingText:
        """The first cause that is found gives the message, and each gives a row."""
        thread = ending.thread
        causes = [*self._culprit(ending, around), *self._passed(ending), *self._bystanders(ending, around)]
        causes.append(self._silence(ending, clock))
        rows = [*self._taken(thread), *self.waits(ending), *(row for each in causes for row in each.rows)]
        return causes[0]._replace(rows=rows)

    def _taken(self, thread: Thread) -> list[Row]:
        if not thread.trail:
            return []
        rows = [self.event_row("took", each.record) for each in thread.trail.events]
        if left_out := thread.trail.count - len(rows):
            rows.insert(KEPT_AT_EACH_END, row("took", counted(left_out, "more event")))
        return rows

    def _expected(self, thread: Thread) -> list[str]:
        texts = sorted(
            self._examiner.expected(thread), key=lambda text: text == "_" or text.startswith("not ")
        )
        return ["another event" if text == "_" else re.sub("^not ", "anything but ", text) for text in texts]

    def waits_for(self, thread: Thread) -> str:
        wanted = self._expected(thread)
        if timer := _first_timer(thread):
            without = listed(self._examiner.forbidden(thread), "or")
            wanted.append(f"{duration_text(timer[1])} to pass" + f" without {without}" * bool(without))
        return listed(wanted, "or") or "the end of the input"

    def waits(self, ending: Ending) -> list[Row]:
        until = (
            f", until {when(ending.due)} (within {self._window(ending)})" if self._is_window(ending) else ""
        )
        return [row("awaited", self.waits_for(ending.thread) + until)]

    def _is_window(self, ending: Ending) -> bool:
        timer = _first_timer(ending.thread)
        return ending.due is not None and not (timer and timer[0] == ending.due)

    def _window(self, ending: Ending) -> str:
        return duration_text(self._window_length(ending))

    def _window_length(self, ending: Ending) -> Micros:
        for state, values, _ in ending.thread.attempts:
            for limit in state.limits:
                if due(limit, values) == ending.due:
                    return int(due(limit, values) - counted_from(values[limit[0].index]))
        return self._query.within or 0

    def _culprit(self, ending: Ending, around: dict[str, Seen]) -> list[EndingText]:
        seen, thread = ending.culprit, ending.thread
        if seen is None:
            return []
        kind = _kind(seen)
        if ending.reason == "deadline":
            needed = duration_text(self._window_length(ending) + ending.lateness)
            message = f"{kind} came {duration_text(ending.lateness)} too late"
            hint = f"A window of {needed} would have let it in."
            rows = [self.event_row("too late", seen.record)]
            would_do = thread.need <= 1 and "_" not in self._examiner.expected(thread)
            return [EndingText("late", message, rows, [hint] * would_do)]
        if (timer := _first_timer(thread)) and (ruled_out := self._examiner.forbidden(thread, seen)):
            since = duration_text(max(0, seen.record[2] - (timer[0] - timer[1])))
            rule = f"no([{ruled_out[0]}], {duration_text(timer[1])})"
            message = f"{kind} came after {since}, which `{rule}` forbids"
            return [EndingText("forbidden", message, [self.event_row("forbidden", seen.record)], [])]
        if faults := self._examiner.faults(thread, seen) or self._examiner.barriers(thread, seen):
            return [self._misfit(seen, faults)]
        rows, hints = [self.event_row("got", seen.record)], []
        wanted = listed(self._expected(thread), "or")
        message = f"{kind} came instead of {wanted}" if wanted else f"{kind} came after the pattern had ended"
        if (
            seen.record[1]["type"] not in self._query.needs.types
            and self._query.needs.types
            and not self._query.over
        ):
            over = clipped(" ; ".join(map(show, sorted(self._query.needs.types))), 80)
            arrow = "write `->` to allow events in between, or " * (
                self._query.verb != "check" and bool(wanted)
            )
            hints = [f"The pattern never names {kind}: {arrow}hide such events with `over [{over}]`."]
        elif LATER in around and self._query.verb != "check":
            hints = ["`,` asks for the very next event; `->` allows others in between."]
        if LATER in around:
            rows.append(self.event_row(LATER, around[LATER].record))
        return [EndingText("unexpected", message, rows, hints)]

    def _misfit(self, seen: Seen, faults: list[str]) -> EndingText:
        message = f"{_kind(seen)} came, but {', and '.join(faults[:3])}"
        return EndingText("mismatch", message, [self.event_row("misfit", seen.record, why=faults)], [])

    def _passed(self, ending: Ending) -> list[EndingText]:
        others = [seen for seen in ending.thread.passed if seen is not ending.culprit]
        examined: dict[tuple[str, ...], Seen] = {}
        for seen in others:
            if faults := self._examiner.faults(ending.thread, seen):
                examined.setdefault(tuple(faults), seen)
        return [self._misfit(examined[faults], list(faults)) for faults in sorted(examined, key=len)[:3]]

    def _bystanders(self, ending: Ending, around: dict[str, Seen]) -> list[EndingText]:
        found: list[EndingText] = []
        for role in (HIDDEN, KEYLESS, OTHER_KEY, EARLIER):
            # That other keys have such events, or had one before, is news only if nothing else is.
            is_news = role in (HIDDEN, KEYLESS) or not (found or ending.culprit or ending.thread.passed)
            if role in around and is_news and (role in (HIDDEN, KEYLESS) or self._query.verb != "check"):
                seen = around[role]
                message = f"{_kind(seen)} came, but {self._kept_apart(role, seen, ending)}"
                found.append(
                    EndingText(role.replace(" ", "_"), message, [self.event_row(role, seen.record)], [])
                )
        return found

    def _kept_apart(self, role: str, seen: Seen, ending: Ending) -> str:
        if role == OTHER_KEY:
            ours, theirs = (self.key(key) for key in (ending.key, seen.key))
            differences = [
                f"{name} was {contrast(freeze(value), freeze(ours[name]))}"
                for name, value in theirs.items()
                if freeze(value) != freeze(ours[name])
            ]
            return f"under another key: {', and '.join(differences)}"
        if role == EARLIER and ending.thread.trail:
            following = ending.thread.trail.seen
            return f"before {_kind(following)}, not after it"
        return f"it {self.unseen_because(seen)}"

    def unseen_because(self, seen: Seen) -> str:
        if seen.hidden == HIDDEN:
            return f"was hidden by `over [{clipped(show(self._query.over))}]`"
        event = seen.record[1]
        names = next((ns for ns in self._query.by if all(lookup(event, n) is MISSING for n in ns)), ("time",))
        return (
            f"had no key: no field {listed([f'`{n}`' for n in names], 'or')}{other_spelling(names[0], event)}"
        )

    def _silence(self, ending: Ending, clock: Micros | None) -> EndingText:
        """When no event is to blame."""
        thread = ending.thread
        wanted, timer = listed(self._expected(thread), "or"), _first_timer(thread)
        is_repeat = self._awaits_repeat(thread)
        if ending.reason == "deadline" and not self._is_window(ending):
            faults = self._examiner.faults_after_waiting(thread, ending.due, at_end=False)
            message = f"the wait ran its time, but {listed(faults) or 'nothing can follow it'}"
            return EndingText("mismatch", message, [], [])
        if ending.reason == "deadline":
            window = self._window(ending)
            if timer and not wanted:
                message = f"the window of {window} closes before a wait of {duration_text(timer[1])} can end"
                return EndingText("deadline", message, [], [])
            wanted = (wanted or "another event").replace("another event", "further event")
            message = f"no {'further ' * is_repeat}{wanted} came within {window}"
            return EndingText("deadline", message, [], [])
        if timer and clock is not None:
            message = (
                f"the input ended with {duration_text(max(0, timer[0] - clock))} of the wait still to go"
            )
            return EndingText(
                "pending", message, [], ["--expire lets open deadlines pass at the end of the input."]
            )
        if faults := self._examiner.faults_after_waiting(thread, clock, at_end=True):
            return EndingText("mismatch", f"the input ended, but {listed(faults)}", [], [])
        if not thread.trail:
            message = f"no {wanted} came, so no attempt began" if wanted else "the pattern takes no event"
            return EndingText("not_begun", message, [], [])
        message = f"the input ended before {'another ' * is_repeat}{wanted or 'another event'} came"
        return EndingText("unfinished", message, [], [])

    def _awaits_repeat(self, thread: Thread) -> bool:
        """Whether it waits for just one thing, and its last event was such a one."""
        texts = self._examiner.expected(thread)
        is_plain = len(texts) == 1 and texts[0] != "_" and not texts[0].startswith("not ")
        return bool(is_plain and thread.trail and self._examiner.fits(thread, thread.trail.seen))

    def key(self, key: Key) -> dict[str, Any]:
        return key_fields(self._query.by, key)


def _kind(seen: Seen) -> str:
    return value_text(seen.record[1]["type"])


def _first_timer(thread: Thread) -> tuple[Micros, Micros] | None:
    """When the earliest wait of a `no` is over, and how long it is."""
    timers = [
        (due(limit, values), due(limit, values) - counted_from(values[limit[0].index]))
        for state, values, _ in thread.attempts
        for limit, _ in state.timers
    ]
    return min(timers, default=None)

"""Says what a running query's clauses hold for a key: a window of `having`, a count, a cooldown, an alarm.

Each has the form of an open attempt, since it too is on its way to a report, or holds one back.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from spa.automata.diagnosis.wording import value_text, visible
from spa.automata.values import MISSING, thaw
from spa.engine.keys import Key
from spa.engine.matcher import Matcher
from spa.engine.outbox import when
from spa.engine.outcomes.alarms import Alarm
from spa.engine.outcomes.counting import Counts
from spa.engine.outcomes.having import HavingWindows
from spa.engine.outcomes.outcome import Outcome, Stage
from spa.engine.outcomes.reporting import Reporter
from spa.engine.outcomes.sessions import Sessions
from spa.engine.outcomes.window import Entry, SlidingWindow
from spa.engine.runner import Runner
from spa.engine.runs import KEPT_AT_EACH_END, last_event
from spa.events import Micros
from spa.language import Query
from spa.language.printing import show
from spa.tools.explain.endings import Narrator, row
from spa.tools.explain.mismatches import Examiner
from spa.wording import clipped, counted, duration_text, listed

Told = dict[str, Any]


def gathering_keys(runner: Runner) -> Iterator[dict[Key, Any]]:
    """The runner's own tables, by the key of its reports."""
    for outcome in _outcomes(runner):
        if isinstance(outcome, HavingWindows):
            yield outcome.windows
        elif isinstance(outcome, Reporter):
            yield outcome.cooling.slots
        elif isinstance(outcome, Sessions):
            yield outcome.sessions
        elif isinstance(outcome, Counts):
            yield from (period.tallies for period in outcome.periods.values())
    if runner.alarms:
        yield runner.alarms.up.slots


def gathered_for(runner: Runner, key: Key, clock: Micros | None) -> Iterator[Told]:
    query = runner.query
    if runner.alarms and (alarm := runner.alarms.up.slots.get(key)):
        held = counted(alarm.suppressed, "report")
        yield _told(f"Its alarm is up, and has held back {held}. It clears {clearing_text(query, alarm)}.")
    for outcome in _outcomes(runner):
        if isinstance(outcome, HavingWindows) and key in outcome.windows:
            yield _window(query, outcome.windows[key], clock or 0)
        elif isinstance(outcome, Reporter) and (cooling := outcome.cooling.slots.get(key)):
            length = duration_text(query.cooldown or 0)
            yield _told(f"`cooldown {length}` holds back its matches until {when(cooling.due)}.", cooling.due)
        elif isinstance(outcome, Sessions) and (session := outcome.sessions.get(key)):
            so_far = counted(session.tally.count, "match", "matches")
            yield _told(
                f"Its session has {so_far}, and ends at {when(session.ends)} unless more come.", session.ends
            )
        elif isinstance(outcome, Counts):
            for period in outcome.periods.values():
                if tally := period.tallies.get(key):
                    end = period.start + query.every if query.every else None
                    so_far = f"It has counted {counted(tally.count, 'match', 'matches')}"
                    yield _told(
                        so_far + (f" in the period that ends at {when(end)}." if end else " so far."), end
                    )


def clearing_text(query: Query, alarm: Alarm) -> str:
    assert query.until
    event, after = query.until.event, query.until.after
    ways = [f"at the next {clipped(show(visible(event)), 200)}"] if event is not None else []
    ways += [f"at {when(alarm.renewed + after)} if nothing keeps it up"] if after is not None else []
    return ", or ".join(ways)


def _outcomes(runner: Runner) -> Iterator[Outcome]:
    if isinstance(runner, Matcher):
        outcome = runner.outcome
        while isinstance(outcome, Stage):
            outcome = outcome.inner
        yield outcome
        if isinstance(outcome, HavingWindows):
            yield outcome.reporter


def _window(query: Query, window: SlidingWindow, clock: Micros) -> Told:
    """A window drops its old matches only when the next one comes, so its values are of that time."""
    assert query.having
    length, result = query.having.window, window.aggregator.result()
    entries = [window.entries] if type(window.entries) is Entry else window.entries
    results = zip(query.aggregates, (result,) if len(query.aggregates) == 1 else result, strict=True)
    values = [f"{each.text} was {value_text(None if v is MISSING else thaw(v))}" for each, v in results]
    message = f"At its last match, {listed(values)}." if values else "The pattern has matched."
    if gone := length is not None and sum(entry.clock + length < clock for entry in entries):
        message += f" Of those matches, {gone:,} left the window since."
    narrator, latest = Narrator(query, Examiner(query)), islice(reversed(entries), KEPT_AT_EACH_END)
    rows = [narrator.event_row("took", last_event(entry.run).record()) for entry in latest][::-1]
    rows[:0] = [row("took", "...")] * (len(entries) > len(rows))
    until = "" if length is None else f", until {when(window.ends)} (within {duration_text(length)})"
    rows.append(row("awaited", f"having {show(query.having.condition)}{until}"))
    return _told(message, None if length is None else window.ends, rows)


def _told(message: str, until: Micros | None = None, rows: list[Told] | None = None) -> Told:
    return {"message": message, "until": when(until), "rows": rows or []}

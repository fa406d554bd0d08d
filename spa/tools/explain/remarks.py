"""What else in the input and the query may bear on an explanation."""

from collections.abc import Callable, Iterator
from math import ceil

from spa.events import SECOND
from spa.language.lines import LineRule
from spa.tools.explain.attempt_traces import HIDDEN, KEYLESS
from spa.tools.explain.near_lines import is_untyped, nearest_line, parting
from spa.tools.explain.replay import Replay
from spa.wording import counted, duration_text, listed

ENDED = {
    "unexpected": "met another event",
    "deadline": "ran out of time",
    "unfinished": "still waited at the end",
}
UNSEEN = {HIDDEN: "hidden by `over`", KEYLESS: "without a key"}
MOST_LINE_RULES = 3
SOMEWHAT_ALIKE = 0.5


def other_attempts(follower: Replay) -> Iterator[str]:
    ended = [(n, words) for reason, words in ENDED.items() if (n := follower.seen_names[f"ended: {reason}"])]
    if (total := sum(count for count, _ in ended)) > 1:
        fates = listed([f"{'all' if count == total else f'{count:,}'} {words}" for count, words in ended])
        yield f"This got furthest of {total:,} attempts: {fates}."


def unseen_events(follower: Replay) -> Iterator[str]:
    counts = [(follower.seen_names[f"named: {why}"], words) for why, words in UNSEEN.items()]
    if parts := [f"{counted(count, 'event')} {words}" for count, words in counts if count]:
        yield f"The query did not see {listed(parts)}."


def disorder(follower: Replay) -> Iterator[str]:
    if late := follower.seen_names["late"]:
        lag = follower.greatest_lag
        option = "a greater --lateness" if follower.settings.lateness else f"--lateness {ceil(lag / SECOND)}s"
        yield f"{counted(late, 'event')} came out of order, by up to {duration_text(lag)}: try {option}."


def types_as_variables(follower: Replay) -> Iterator[str]:
    for name in (var.name for var in follower.query.variables):
        if follower.named[name]:
            yield f'`{name}` has a capital, so it is a variable. For the type, write "{name}" in quotes.'


def unfitted_lines(
    follower: Replay, rules: tuple[LineRule, ...], is_awaited: Callable[[str], bool] | None
) -> Iterator[str]:
    """Lines that a line rule just fails to fit. For an awaited type that never came, less is enough."""
    kinds = sorted({rule.name for rule in rules} & follower.query.needs.types)
    kinds = [kind for kind in kinds if not is_awaited or is_awaited(kind) or not follower.named[kind]]
    untyped = [seen.record for seen in follower.recent if is_untyped(seen.record)] if kinds else []
    for kind in sorted(kinds, key=follower.named.__getitem__)[:MOST_LINE_RULES]:
        own = [rule for rule in rules if rule.name == kind]
        is_missed = is_awaited is not None and is_awaited(kind) and not follower.named[kind]
        if is_missed and (taken := _taken_by_another(follower, own)):
            yield taken
        elif near := nearest_line(own, untyped, SOMEWHAT_ALIKE if is_missed else 1):
            yield f"The line rule `{kind}` does not quite fit {near.place}: {parting(near)}."
        elif is_missed:
            yield f"The line rule `{kind}` fitted no line."


def _taken_by_another(follower: Replay, rules: list[LineRule]) -> str | None:
    for _, event, _, source, line in (seen.record for seen in follower.recent):
        message = event.get("message")
        if type(message) is str and any(rule.captures(message.rstrip()) is not None for rule in rules):
            why = f"it has the type `{event['type']}`, from an earlier rule or from the input"
            return f"The line rule `{rules[0].name}` fits {source}:{line}, but {why}."
    return None

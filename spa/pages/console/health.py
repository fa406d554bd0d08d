"""Whether the daemon is well. Each problem has its cause, since when, what is at risk, and what to do."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from spa.io.source_status import SourceStatus
from spa.pages.console.status import OutputStatus, Status, lag_seconds
from spa.wording import counted

FAILING, WARNING, OK = "failing", "warning", "ok"
PATIENCE_SECONDS = 10
"""An input may be behind, and a report may wait, for this long before that is a problem."""
MEMORY_SECONDS = 600
"""A loss is a problem for this long after it happened."""


class Problem(NamedTuple):
    severity: str
    part: str
    """`input`, `output`, `rules`, `intake`, `state`, `archive`, or the code of a loss's notices."""
    name: str | None
    """Of the input or the output."""
    summary: str
    cause: str
    at_risk: str
    remedy: str
    since: float = 0


class Loss(NamedTuple):
    summary: str
    at_risk: str
    remedy: str


LOSSES = {
    "unreadable": Loss(
        "Some input could not be read",
        "No query saw it, so a match may be missing, and an absence may be reported that was none.",
        "The notices name each place. Mend the writer, or the input's `format` or `encoding`.",
    ),
    "evicted": Loss(
        "Keys or attempts were dropped at a limit",
        "The matches and violations that they would have led to are lost.",
        "Give the query a `within`, or raise `max_keys` or `max_attempts`.",
    ),
    "rule_error": Loss(
        "A rule failed on an event",
        "That key started afresh, or that field was left absent, so a match may be missing.",
        "The notices name the rule and the event. Mend the rule.",
    ),
    "gap": Loss(
        "An input has a gap",
        "The events in the gap are lost.",
        "The notices say where. For a broker, turn on its persistence and lengthen its queue.",
    ),
    "overrun": Loss(
        "Publishers are outrunning spa",
        "The broker drops messages once its queue is full, and does not say so.",
        "Lengthen the broker's queue, or subscribe to fewer topics.",
    ),
    "connections": Loss(
        "A listener has too many connections",
        "Some senders are turned away.",
        "The notices name the input. Find the senders that hold connections open.",
    ),
    "not_a_number": Loss(
        "A rule met text where it needs a number",
        "Such values fail every comparison, and aggregates leave them out.",
        "The notices name the field and the text. Convert it with a `field` statement.",
    ),
    "budget": Loss(
        "A history was too hard to check",
        "A violation in it would go unreported.",
        "The notices name the key. Split the history with `by`.",
    ),
}


def state_of(problems: list[Problem]) -> str:
    return problems[0].severity if problems else OK


class Rise(NamedTuple):
    """A counter's growth, since it last stood still for MEMORY_SECONDS."""

    amount: int
    first: float
    last: float


class Health:
    """Is shown the status again and again, and so knows since when each problem has been there."""

    def __init__(self) -> None:
        self._since: dict[tuple[str, str | None, str], float] = {}
        self._counters: dict[str, int] | None = None
        self._rises: dict[str, Rise] = {}
        self._waiting: dict[str, tuple[int, float]] = {}
        """For each output: the last report that was waiting at some time, and that time."""

    def problems(
        self, status: Status, notices: Mapping[str, int], others: list[Problem], now: float
    ) -> list[Problem]:
        """The worst first. `notices` counts those of each code, told or not."""
        self._note_rises(
            {**notices, **{f"dropped {each.name}": each.dropped for each in status.sources}}, now
        )
        is_blind = all(source.problem or not source.ready for source in status.sources)
        found = [
            *_of_daemon(status),
            *(each for source in status.sources for each in self._of_input(source, is_blind, status.halt)),
            *(each for output in status.outputs for each in self._of_output(output, status.reports, now)),
            *self._losses(),
            *others,
        ]
        known, self._since = self._since, {}
        for place, each in enumerate(found):
            identity = (each.part, each.name, each.summary)
            since = self._since[identity] = known.get(identity, each.since or now)
            found[place] = each._replace(
                since=since, at_risk=_sentence(each.at_risk), remedy=_sentence(each.remedy)
            )
        lasting = (each for each in found if each.summary != _BEHIND or now - each.since >= PATIENCE_SECONDS)
        return sorted(lasting, key=lambda each: each.severity != FAILING)

    def _note_rises(self, counters: dict[str, int], now: float) -> None:
        self._rises = {name: rise for name, rise in self._rises.items() if now - rise.last < MEMORY_SECONDS}
        for name, count in counters.items() if self._counters is not None else ():
            if (added := count - (self._counters or {}).get(name, 0)) > 0:
                rise = self._rises.get(name, Rise(0, now, now))
                self._rises[name] = Rise(rise.amount + added, rise.first, now)
        self._counters = counters

    def _of_input(self, source: SourceStatus, is_blind: bool, halt: str | None) -> Iterator[Problem]:
        if source.problem or not source.ready:
            yield Problem(
                FAILING if is_blind or not source.ready else WARNING,
                "input",
                source.name,
                "An input is not being read",
                source.problem or "it is not open yet",
                source.at_risk or "No query sees its events until it can be read.",
                source.remedy or "Check the input's path or address, and its permissions. spa keeps trying.",
            )
        elif not source.caught_up and not halt:
            lag = f"its last event read is {lag_seconds(source):,.0f} s old, and " * bool(source.latest)
            cause = f"{lag}{source.unread_bytes:,} bytes are known to wait"
            remedy = "Wait. If the lag grows, `spa lint --strategies` shows which queries are slow."
            if not source.unread_bytes:
                cause = "nothing waits in spa, but what it reads from is slow, or does not answer"
                remedy = "Check that its broker or program works, and the network between."
            yield Problem(WARNING, "input", source.name, _BEHIND, cause, "Alerts come late.", remedy)
        if rise := self._rises.get(f"dropped {source.name}"):
            cause = f"{counted(rise.amount, 'message')} dropped; the last: {source.dropped_cause}"
            risk, remedy = (
                "They are lost, unless they are sent again.",
                "Mend the sender, or raise the limit.",
            )
            summary = "An input has dropped messages"
            yield Problem(WARNING, "input", source.name, summary, cause, risk, remedy, rise.first)

    def _of_output(self, output: OutputStatus, reports: int, now: float) -> Iterator[Problem]:
        name, waiting = output.name, f"{counted(output.unsent, 'report')} waiting"
        awaited, since = self._waiting.get(name, (0, now))
        if reports - output.unsent >= awaited:
            awaited, since = self._waiting[name] = reports, now
        if output.problem:
            risk = f"Nobody is told through it: {waiting}. None is lost, but input pauses at `max_unsent`."
            remedy = output.remedy or "Check that it is up, and its address and login. spa keeps trying."
            yield Problem(FAILING, "output", name, "An output is failing", output.problem, risk, remedy)
        elif now - since >= PATIENCE_SECONDS:
            cause = f"it takes reports slowly, or does not answer: {waiting}"
            risk, remedy = "Alerts come late.", "Check the receiver, or send it fewer `kinds` or `queries`."
            yield Problem(WARNING, "output", name, "An output is behind", cause, risk, remedy, since)
        if output.rejected_at is not None:
            is_dropping = output.rejected_at >= (output.delivered_at or 0)
            if is_dropping or now - output.rejected_at < MEMORY_SECONDS:
                yield Problem(
                    FAILING if is_dropping else WARNING,
                    "output",
                    name,
                    "An output is dropping reports" if is_dropping else "An output has dropped reports",
                    output.rejection or "it refused a report",
                    f"It has refused {counted(output.rejected, 'report')} in all. They are not sent again.",
                    "Check its address, and that it takes this `body`. The reports can still be read here.",
                    output.rejected_at,
                )

    def _losses(self) -> Iterator[Problem]:
        for code, loss in LOSSES.items():
            if rise := self._rises.get(code):
                cause = f"it happened {counted(rise.amount, 'time') if rise.amount > 1 else 'once'}"
                yield Problem(WARNING, code, None, loss.summary, cause, loss.at_risk, loss.remedy, rise.first)


_BEHIND = "An input is behind"


def _sentence(text: str) -> str:
    """Inputs and outputs word theirs as clauses, for the log."""
    return text if text.endswith((".", "?")) else f"{text[0].upper()}{text[1:]}."


def _of_daemon(status: Status) -> Iterator[Problem]:
    if not status.state_bytes:
        cause = "the state folder was removed or moved while spa runs"
        risk = "The next start would begin afresh, without the open attempts and the unsent reports."
        remedy = "If it was moved, move it back. Otherwise restart spa, so that it keeps a state again."
        yield Problem(FAILING, "state", None, "The state is gone", cause, risk, remedy)
    if status.halt:
        risk = "No event is matched. Files and brokers keep theirs for a while; what cannot wait is lost."
        remedy = "Make room for the state folder, or mend the output that is behind. spa goes on by itself."
        yield Problem(FAILING, "intake", None, "Input is paused", status.halt, risk, remedy)
    if status.rules_problem:
        risk = "The edit has no effect, and spa would not start with these files."
        remedy = "Mend the file. It is read again as soon as it is saved."
        yield Problem(FAILING, "rules", None, "The rules are stale", status.rules_problem, risk, remedy)

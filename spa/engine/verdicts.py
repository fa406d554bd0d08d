"""What every `check` reports: violations, and a verdict that says what it covers."""

from collections.abc import Sequence
from typing import Any

from spa.engine.computed_fields import own_event
from spa.engine.keys import Key, key_fields
from spa.engine.outbox import AT_VERY_END, FOREVER, Cause, Report, when
from spa.engine.runner import Runner
from spa.events import Micros, Record
from spa.events.iso import place_of

MOST_KEYS_COUNTED = 10_000
"""A pattern forgets a key that is back at its start, so to count them all would cost their memory."""
MILDEST_FIRST = ("valid", "unknown", "incomplete", "invalid")
_KEYLESS = "keyless_notice"
"""In a shard's verdict: the notice to give, unless another shard has seen an event with the key."""


class CheckRunner(Runner):
    def checked(self) -> dict[str, Any]:
        """How many `events`, `keys` and `operations` were judged, and how many were `passed_over`."""
        raise NotImplementedError

    def violation(
        self,
        cause: Cause,
        key: Key,
        reason: str,
        time: Micros | None,
        record: Record | None,
        expected: list[str],
        message: str,
        rank: int = 0,
        explanation: str = "",
        **more: Any,
    ) -> None:
        """The `explanation` ends the message, and is no part of the id."""
        self.counts["violations"] += 1
        if reason != "unfinished" or self.verdict is None:
            self.verdict = "incomplete" if reason == "unfinished" else "invalid"
        fields = {
            "key": key_fields(self.query.by, key),
            "reason": reason,
            "time": when(time),
            "at": place_of(record) if record else None,
            "event": own_event(record.event) if record else None,
            "expected": expected,
            "message": message,
        }
        amendment = {"message": message + explanation} if explanation else {}
        self._report("violation", cause, fields | more, rank, amendment)

    def give_verdict(self, doubtful: bool, answers: list[dict[str, Any]], **more: Any) -> None:
        more = {"checked": self.checked(), **more}
        lacks_key = self.counts["keyless"] and not self.counts["events"] and not self.query.is_history
        if lacks_key and not (self.verdict or doubtful or self.lost_results):
            message = f"no event had the key {self.key_names()}, so nothing was checked"
            if self.settings.is_shard:
                more[_KEYLESS] = f"query `{self.query.name}`: {message}"
                self._report("verdict", AT_VERY_END, {"verdict": "unknown", "answers": []}, FOREVER, more)
                return
            self.notice_at_end("no_key", message)
        self.verdict = self.verdict or ("unknown" if doubtful or self.lost_results else "valid")
        fields = {"verdict": self.verdict, "answers": answers if self.verdict == "valid" else []}
        self._report("verdict", AT_VERY_END, fields, FOREVER, more)

    def notice_at_end(self, code: str, message: str) -> None:
        """It leaves the verdict in doubt, and comes just before it."""
        self.lost_results = True
        order = (*AT_VERY_END, self.index, FOREVER - 1)
        self.outbox.notice(order, code, f"query `{self.query.name}`: {message}", None, None)

    def key_names(self) -> str:
        return " and ".join(f"`{' ; '.join(names)}`" for names in self.query.by)

    def _report(self, kind: str, cause: Cause, fields: Report, rank: int, amendment: Report) -> None:
        """An id stands for the finding, so what only describes it further is added afterwards."""
        report = self.new_report(kind)
        report.update(fields)
        self.send(report, cause, rank, None)
        if amendment:
            report.update(amendment)
            report.json = None


def joined(verdicts: Sequence[Report]) -> tuple[Report, str | None]:
    """One query's verdict from those of its shards, and the message of a `no_key` notice if one is due."""
    counted = [each["checked"] for each in verdicts]
    checked = {name: sum(each[name] for each in counted) for name in counted[0] if name != "more_keys"}
    is_capped = len(counted) > 1 and checked["keys"] > MOST_KEYS_COUNTED
    if is_capped or any("more_keys" in each for each in counted):
        checked |= {"keys": MOST_KEYS_COUNTED, "more_keys": True}
    if checked["events"]:
        verdicts = [each for each in verdicts if _KEYLESS not in each]
    gravest = dict(
        max(verdicts, key=lambda each: (MILDEST_FIRST.index(each["verdict"]), _KEYLESS not in each))
    )
    gravest["checked"] = checked
    return gravest, gravest.pop(_KEYLESS, None)

"""The alarms that have been reported, as the daemon and a monitor store them beside the engine's state.

The engine alone cannot vouch for them. An edit may take away the query that owes a `clear`, and after a
kill a journal is replayed with the rules of the day, which may raise other alarms than were reported.
So whenever the rules may have changed, the engine is made to agree with this record.
"""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

from spa.engine.engine import Engine
from spa.engine.outbox import Report, digest, when
from spa.engine.outcomes.alarms import ReportedAlarm
from spa.events import SECOND

Stored = Mapping[str, Any]
"""JSON data by an alarm's id."""


class ReportedAlarms:
    def __init__(self, stored: Stored, store: Callable[[Stored], None] = lambda change: None) -> None:
        """`store` is given each change. None is for an alarm that has cleared."""
        self._store = store
        self.up = {id: ReportedAlarm(id, *fields) for id, fields in stored.items()}
        """By the id of the report that raised each."""
        self._keys: dict[str, set[str]] = {}
        """The names in the key of each query that reports alarms."""

    def stored(self) -> Stored:
        return {id: alarm[1:] for id, alarm in self.up.items()}

    def noted(self, reports: list[Report]) -> list[Report]:
        """The reports, as they are to be given out."""
        return list(map(self._noted, reports)) if self._keys or self.up else reports

    def _noted(self, report: Report) -> Report:
        kind = report["kind"]
        if kind == "clear" and (alarm := self.up.pop(report["alarm"], None)):
            self._store({alarm.id: None})
            # It must reach the outputs that took the alarm, though the query's labels may have been edited.
            if alarm.labels != report.get("labels", {}):
                return {name: value for name, value in report.items() if name != "labels"} | _labels(alarm)
        # A count's running total has no window, and raises no alarm.
        elif report.get("query") in self._keys and (kind == "match" or report.get("window")):
            time = report["time"] if kind == "match" else report["window"]["end"]
            since = time and round(datetime.fromisoformat(time).timestamp() * SECOND)
            alarm = ReportedAlarm(
                report["id"], report["query"], report["key"], report.get("labels", {}), since
            )
            self.up[alarm.id] = alarm
            self._store({alarm.id: alarm[1:]})
        return report

    def impose_on(self, engine: Engine) -> list[Report]:
        """Gives a `clear` for each alarm that no query can keep up any longer. They are `noted` already."""
        evicted = self.noted(engine.take_reports())  # By a lower limit, as the snapshot was loaded.
        self._keys = {
            query.name: {names[0] for names in query.report_key}
            for query in (runner.query for runner in engine.runners)
            if query.until and not query.quiet
        }
        kept: dict[str, list[ReportedAlarm]] = {name: [] for name in self._keys}
        ended: list[ReportedAlarm] = []
        for alarm in self.up.values():
            (kept[alarm.query] if self._keys.get(alarm.query) == alarm.key.keys() else ended).append(alarm)
        return evicted + self.noted([*(_clear(alarm, engine) for alarm in ended), *engine.set_alarms(kept)])


def _clear(alarm: ReportedAlarm, engine: Engine) -> Report:
    return {
        "kind": "clear",
        "id": digest(["edited", alarm.id, engine.position]),
        "query": alarm.query,
        "key": alarm.key,
        "time": when(engine.clock),
        "alarm": alarm.id,
        "suppressed": 0,
        "reason": "edited",
        **_labels(alarm),
    }


def _labels(alarm: ReportedAlarm) -> dict[str, Any]:
    return {"labels": alarm.labels} if alarm.labels else {}

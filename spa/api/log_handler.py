"""Runs rules on a program's own log records, as they are made."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Unpack

from spa.api.finding import Subject, Verb, program_of, with_queries
from spa.api.monitors import Rules
from spa.api.objects import as_event
from spa.api.options import Functions, MonitorOptions
from spa.events import SECOND
from spa.reports import Report

TICK_SECONDS = 0.1
RACE_SECONDS = 1.0
"""Threads date their records before they reach a handler, so the times may step back by a little."""

# Monitors of the same rules share their automata, so all handlers take turns.
_matching = threading.RLock()


class LogHandler(logging.Handler):
    """Gives each report to `on_report`, or else logs it as a warning of the logger `spa`.

    Deadlines pass by the wall clock, on a thread of its own. `close` gives the counts and verdicts.
    """

    def __init__(
        self,
        pattern_or_rules: Subject,
        on_report: Callable[[Report], object] | None = None,
        *,
        level: int | str = logging.NOTSET,
        verb: Verb | None = None,
        use: str | Sequence[str] = (),
        functions: Functions | None = None,
        **options: Unpack[MonitorOptions],
    ) -> None:
        program = with_queries(program_of(pattern_or_rules, verb, use, functions))
        self._monitor = Rules(program).monitor(**options)
        self._on_report = on_report or _log
        self._needs_clock = any(query.needs_time for query in program.queries)
        self._clock: threading.Thread | None = None
        self._ended = threading.Event()
        self._latest = 0.0
        self._busy = threading.local()
        super().__init__(level)

    def handle(self, record: logging.LogRecord) -> bool:
        """Without the usual lock, since `on_report` may log, and so wait for other handlers."""
        if is_wanted := bool(self.filter(record)):
            self.emit(record)
        return is_wanted

    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "spa_report"):
            self._step(lambda: self._fed(record), record)

    def close(self) -> None:
        self._step(self._finished)
        super().close()

    def _fed(self, record: logging.LogRecord) -> list[Report]:
        event = as_event(record)
        if event["time"] == record.created and 0 < self._latest - record.created < RACE_SECONDS:
            event["time"] = self._latest
        self._latest = max(self._latest, record.created)
        # A forked child has no threads but its own.
        if self._needs_clock and not (self._clock and self._clock.is_alive()):
            self._clock = threading.Thread(target=self._keep_time, name="spa clock", daemon=True)
            self._clock.start()
        return self._monitor.feed(event)

    def _keep_time(self) -> None:
        while not self._ended.wait(TICK_SECONDS):
            self._step(self._passed)

    def _passed(self) -> list[Report]:
        monitor = self._monitor
        return monitor._given(monitor._engine.advance(round(time.time() * SECOND), is_idle=True))

    def _finished(self) -> list[Report]:
        self._ended.set()
        return (self._passed() if self._clock else []) + self._monitor.finish()

    def _step(self, work: Callable[[], list[Report]], record: logging.LogRecord | None = None) -> None:
        """What a guard or `on_report` logs meanwhile is no event, or else a report could cause itself."""
        if getattr(self._busy, "is_set", False):
            return
        self._busy.is_set = True
        try:
            with _matching:
                reports = [] if self._ended.is_set() else work()
            for report in reports:
                self._on_report(report)
        except Exception:
            self.handleError(record or logging.makeLogRecord({"msg": "a deadline or the end of the rules"}))
        finally:
            self._busy.is_set = False


def _log(report: Report) -> None:
    query = getattr(report, "query", None)
    parts = [report.kind, None if query == "query" else query]
    parts += [f"{name}={value!r}" for name, value in getattr(report, "key", {}).items()]
    parts += [getattr(report, name, None) for name in ("count", "verdict", "message")]
    if report.kind == "match" and report.message is None and report.events:
        parts.append(f"at {report.events[-1].get('message')!r}")
    text = " ".join(str(part) for part in parts if part is not None)
    level = (
        logging.INFO
        if report.kind == "count" or getattr(report, "verdict", "") == "valid"
        else logging.WARNING
    )
    logging.getLogger("spa").log(level, "%s", text, extra={"spa_report": report})

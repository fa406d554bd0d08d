"""Compiled rules, and the monitors that a program feeds by hand."""

import os
from collections.abc import Iterable
from datetime import datetime
from typing import Any, Unpack

from spa import language
from spa.api.objects import as_event
from spa.api.options import Functions, MonitorOptions, checked, checked_functions
from spa.api.results import Reports
from spa.api.sources import SOURCE, ObjectReader
from spa.api.warning import log_slips
from spa.engine import Engine
from spa.engine.compiling import load_rows
from spa.engine.reported_alarms import ReportedAlarms
from spa.engine.snapshots import decoded, encoded, split
from spa.errors import StateError, UsageError
from spa.events import Micros
from spa.formats import Normaliser
from spa.io.interfaces import Report
from spa.io.job import parted
from spa.language.reads import file_tables
from spa.reports import as_models

SNAPSHOT_VERSION = 1


def compile(text: str, *, functions: Functions | None = None) -> "Rules":
    """Compile rule text. Guards may call `functions`. Raises `RuleError`."""
    if not isinstance(text, str):
        raise UsageError(f"compile takes rule text, not {type(text).__name__}; `spa.load` reads a file")
    return Rules(log_slips(language.compile_text(text, functions=checked_functions(functions))))


def load(path_or_pack: str | os.PathLike[str], *, functions: Functions | None = None) -> "Rules":
    """Compile a rule file, or a pack that comes with spa. Raises `RuleError`."""
    if not isinstance(path_or_pack, str | os.PathLike):
        raise UsageError(f"load takes a path or a pack's name, not {type(path_or_pack).__name__}")
    return Rules(log_slips(language.load(os.fspath(path_or_pack), checked_functions(functions))))


class Rules:
    """Compiled rules, from `compile` or `load`. Any number of monitors can share them."""

    def __init__(self, program: language.Program) -> None:
        load_rows(file_tables(program.queries))
        self._program = program

    def __repr__(self) -> str:
        return f"<spa.Rules: {', '.join(self.queries) or 'no queries'}>"

    @property
    def queries(self) -> tuple[str, ...]:
        """The queries' names, in order."""
        return tuple(query.name for query in self._program.queries)

    def monitor(self, **options: Unpack[MonitorOptions]) -> "Monitor":
        """Begin a stream."""
        chosen = checked(options, MonitorOptions)
        reading, settings = parted(chosen)
        normaliser = Normaliser(SOURCE, reading, self._program.line_rules)
        return Monitor(Engine(self._program, settings), normaliser, chosen, 0, ReportedAlarms({}), [])

    def restore(self, snapshot: bytes, **options: Unpack[MonitorOptions]) -> "Monitor":
        """Go on from `Monitor.snapshot`, with its options unless others are given. Raises `StateError`.

        Queries that have not changed keep their state; the others begin afresh. The `clear` of an alarm
        that its query cannot keep comes with the monitor's next reports.
        """
        given = checked(options, MonitorOptions)
        try:
            line, *engine_state = split(snapshot)
            head = decoded(line)
            if head["monitor"] != SNAPSHOT_VERSION:
                raise StateError(f"this snapshot has version {head['monitor']}, not {SNAPSHOT_VERSION}")
            chosen, fed = head["options"] | given, int(head["fed"])
            reading, settings = parted(chosen)
            normaliser = Normaliser(SOURCE, reading, self._program.line_rules)
            normaliser.restore(head["reader"])
            alarms, owed = ReportedAlarms(head.get("alarms", {})), list(head.get("owed", ()))
        except (ValueError, TypeError, LookupError, AttributeError):
            raise StateError("these are not the bytes of a monitor's snapshot") from None
        engine = Engine.restore(self._program, engine_state, settings)
        return Monitor(engine, normaliser, chosen, fed, alarms, owed)


class Monitor:
    """One stream's state, from `Rules.monitor`. It does no I/O and reads no clock."""

    def __init__(
        self,
        engine: Engine,
        normaliser: Normaliser,
        options: dict[str, Any],
        fed: int,
        alarms: ReportedAlarms,
        owed: list[Report],
    ) -> None:
        self._engine, self._alarms = engine, alarms
        self._owed = owed + alarms.impose_on(engine)
        """The reports that restoring has caused, until a call gives them."""
        self._reader = ObjectReader(normaliser, engine.interest, fed + 1)
        self._options = options
        self._finished = False

    def feed(self, event: Any) -> Reports:
        """Take one event, and give the reports that it causes."""
        self._refuse_if_finished()
        return self._given(self._engine.feed(self._reader.batch([as_event(event)])))

    def feed_many(self, events: Iterable[Any]) -> Reports:
        """As `feed` on each event, or on each row of a DataFrame, only faster."""
        self._refuse_if_finished()
        batches = self._reader.batches(events, copies=True)
        return self._given([report for batch in batches for report in self._engine.feed(batch)])

    def advance(self, time: datetime | float | str) -> Reports:
        """Move the stream's time on without an event, so that earlier deadlines fire."""
        self._refuse_if_finished()
        return self._given(self._engine.advance(self._micros(time)))

    def finish(self) -> Reports:
        """End the stream, and give the counts and verdicts that were waiting for that."""
        self._refuse_if_finished()
        self._finished = True
        return self._given(self._engine.finish())

    def snapshot(self) -> bytes:
        """The whole state, as versioned JSON Lines, for `Rules.restore`."""
        self._refuse_if_finished()
        head = {
            "monitor": SNAPSHOT_VERSION,
            "options": self._options,
            "fed": self._reader.line - 1,
            "reader": self._reader.normaliser.state(),
            "alarms": self._alarms.stored(),
            "owed": self._owed,
        }
        return self._engine.snapshot(encoded(head) + b"\n")

    def summary(self) -> dict[str, int]:
        """The counts that a command's summary gives: events, keyless, late, evicted and so on."""
        return self._engine.summary()

    def _given(self, reports: list[Report]) -> Reports:
        reports = self._alarms.noted(reports)
        if self._owed:
            reports, self._owed = self._owed + reports, []
        return Reports(as_models(reports))

    def _micros(self, time: datetime | float | str) -> Micros:
        try:
            return self._reader.normaliser.options.time_reader().read(time)
        except ValueError as error:
            raise UsageError(f"cannot advance to {time!r}: {error}") from None

    def _refuse_if_finished(self) -> None:
        if self._finished:
            raise UsageError("this monitor has finished; `Rules.monitor` begins another")

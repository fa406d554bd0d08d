"""An engine that can be rebuilt: a snapshot, and a journal of every call made since.

The engine is deterministic, so replaying the journal gives its state again. The reports of the
replay are dropped: they were committed to the outbox together with the entries that caused them.
A commit that brings a snapshot needs no entries, so none are made once it is known to bring one.
"""

import json
import logging
import time
import zlib
from typing import Any

import orjson

from spa.errors import StateError
from spa.events import Batch, Micros, Unreadable
from spa.language import Program
from spa.monitor import Engine, Settings, snapshots
from spa.service.status import RecentReports
from spa.service.store import KEPT_REPORTS, Store
from spa.skimmed import Skimmed
from spa.streams.base import Report
from spa.streams.follow_order import Backlog
from spa.streams.jsonl import encode

# A snapshot is taken when the journal outweighs it, which bounds both the disk and the replay,
# and spreads the snapshot's cost over at least as much input.
LEAST_JOURNAL_BYTES = 4_000_000
LONGEST_JOURNAL_SECONDS = 300

log = logging.getLogger("spa")


class JournalledEngine:
    """Changes go to the store; committing them is the caller's job."""

    def __init__(self, store: Store, program: Program, settings: Settings) -> None:
        self.backlog = Backlog()
        self.recent = RecentReports(KEPT_REPORTS)
        self.recent.add(
            json.loads(row[1]) for row in store.reports(store.last_report - KEPT_REPORTS, KEPT_REPORTS)
        )
        self.snapshot_seconds = 0.0
        """How long the last one took."""
        self._store = store
        self._settings = settings
        self._journal_bytes = self._snapshot_bytes = 0
        self._snapshot_at = time.monotonic()
        self._unwritten_advance: Micros | None = None
        snapshot = store.snapshot()
        # Under another lateness the replay would make reports that were never committed.
        limits = {name: getattr(settings, name) for name in ("lateness", "max_keys", "max_attempts")}
        earlier = settings._replace(**store.positions("limits").get("", limits))
        if snapshot is None:
            self.engine = Engine(program, settings)
        else:
            try:
                self.engine = Engine.restore(program, self._checked(snapshot), earlier)
            except StateError as error:
                raise StateError(f"{store.folder}: {error}") from None
        for entry in store.journal():
            self._apply(*_loaded(self._checked(entry)))
        store.put("limits", {"": limits})
        # A query edited while it was down must not keep what the replay gave it: none of that was reported.
        unchanged = _unchanged(program, snapshot[4:]) if snapshot else program
        if len(unchanged.queries) < len(program.queries):
            self.engine = Engine.restore(unchanged, self.engine.snapshot(), earlier)
        if earlier == settings and len(unchanged.queries) == len(program.queries):
            self.checkpoint()
        else:
            self.reload(program)

    def add(self, lane: str, batch: Batch) -> None:
        if not self.suspended:
            self._write("add", lane, _columns(batch))
        self.backlog.add(lane, batch)

    def release(self, limit: Micros | None) -> None:
        self._do("release", limit)

    def notice(self, code: str, message: str) -> None:
        self._do("notice", code, message)

    def flush_counts(self) -> None:
        self._do("counts")

    def advance(self, moment: Micros) -> None:
        """Time that passes without a report is not worth a write until something else is."""
        self._unwritten_advance = moment
        if reports := self.engine.advance(moment):
            self._write_advance()
            self._send(reports)

    def reload(self, program: Program) -> None:
        self.engine = Engine.restore(program, self.engine.snapshot(), self._settings)
        self.checkpoint()

    @property
    def most_bytes(self) -> int:
        return max(LEAST_JOURNAL_BYTES, 4 * self._snapshot_bytes)

    @property
    def checkpoint_due(self) -> bool:
        old = time.monotonic() - self._snapshot_at > LONGEST_JOURNAL_SECONDS
        return self._journal_bytes > (0 if old else self.most_bytes)

    @property
    def suspended(self) -> bool:
        return self._store.before_commit is not None

    def suspend(self) -> None:
        """Keep no journal until the next commit, and take a snapshot for that."""
        self._store.before_commit = self.checkpoint

    def checkpoint(self) -> None:
        self._store.before_commit, started = None, time.monotonic()
        snapshot = self.engine.snapshot()
        self._store.replace_journal(_sealed(snapshot))
        self._unwritten_advance, self._journal_bytes = None, 0
        for lane, batch in self.backlog.held():
            self._write("add", lane, _columns(batch))
        self._snapshot_bytes, self._journal_bytes = len(snapshot) + self._journal_bytes, 0
        self._snapshot_at, self.snapshot_seconds = time.monotonic(), time.monotonic() - started

    def _do(self, *entry: Any) -> None:
        self._write(*entry)
        self._send(self._apply(*entry))

    def _apply(self, action: str, *arguments: Any) -> list[Report]:
        match action:
            case "add":
                self.backlog.add(arguments[0], _batch(arguments[1]))
                return []
            case "release":
                return self.engine.feed(self.backlog.release(*arguments))
            case "advance":
                return self.engine.advance(*arguments)
            case "notice":
                return self.engine.notice(*arguments)
            case "counts":
                return self.engine.flush_counts()
        raise self._store.damaged(f"its journal holds the unknown action {action!r}")

    def _send(self, reports: list[Report]) -> None:
        for report in reports:
            # The outputs may leave notices out. A failed reload is logged where it fails.
            if report["kind"] == "notice" and report["code"] != "reload":
                log.warning("%s: %s", report["code"], report["message"])
        self.recent.add(reports)
        self._store.add_reports([encode(report) for report in reports])

    def _write(self, *entry: Any) -> None:
        if self.suspended:
            return
        self._write_advance()
        data = _sealed(_dumped(entry))
        self._journal_bytes += len(data)
        self._store.append(data)

    def _write_advance(self) -> None:
        moment, self._unwritten_advance = self._unwritten_advance, None
        if moment is not None:
            self._write("advance", moment)

    def _checked(self, data: bytes) -> bytes:
        if _sealed(data[4:]) != data:
            raise self._store.damaged("a checksum is wrong")
        return data[4:]


def _unchanged(program: Program, snapshot: bytes) -> Program:
    saved = {name: query["fingerprint"] for name, query in snapshots.decode(snapshot)["queries"].items()}
    return program.only(*(q.name for q in program.queries if saved.get(q.name) == snapshots.fingerprint(q)))


def _sealed(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4) + data


def _dumped(entry: tuple[Any, ...]) -> bytes:
    try:
        return orjson.dumps(entry, default=_unparsed)
    except orjson.JSONEncodeError:
        # Huge integers and lone surrogates. The blank says that orjson must not read it either.
        return b" " + json.dumps(entry, default=lambda v: list(v) if type(v) is Skimmed else str(v)).encode()


def _unparsed(events: object) -> orjson.Fragment:
    if type(events) is not Skimmed:
        raise TypeError
    return orjson.Fragment(events.json_list(len(events)))


def _loaded(data: bytes) -> Any:
    return json.loads(data) if data.startswith(b" ") else orjson.loads(data)


def _columns(batch: Batch) -> dict[str, Any]:
    sources = list(batch.sources)
    return {
        "events": batch.events,
        "times": list(batch.times),
        "sources": sources[0] if sources and sources.count(sources[0]) == len(sources) else sources,
        "lines": list(batch.lines),
        "lines_read": batch.lines_read,
        "passed_over": batch.passed_over,
        "horizon": batch.horizon,
        "unreadable": [list(line) for line in batch.unreadable],
        "notes": list(batch.notes),
    }


def _batch(columns: dict[str, Any]) -> Batch:
    if isinstance(columns["sources"], str):
        columns["sources"] = [columns["sources"]] * len(columns["events"])
    columns["unreadable"] = [Unreadable(*line) for line in columns["unreadable"]]
    columns["notes"] = [tuple(note) for note in columns["notes"]]
    return Batch(**columns)

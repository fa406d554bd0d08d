"""An engine that can be rebuilt after a kill: a snapshot, and a journal of every call made since.

Invariants:

1. The engine and the merger are deterministic, and read no clock. Time reaches them only as an entry.
2. So the stored snapshot, with the stored entries applied in order, is their state at the last commit.
3. An entry, the reports that it caused, and the inputs' positions after it are in one commit.
4. So a replay drops its reports, which are in the outbox already, and the inputs go on where it ends.
5. A snapshot replaces all entries. So once one is due with the next commit, no entries are written.
6. The files of tables are input too. The entries begin with a copy of each, and have another at each change.

For example, with `match pair: [a] -> [b]` and a file of the two lines `a` and `b`:

    commit   journal gains       outbox gains   file position
    1        add [a], release                   after a
    (kill)   add [b], release    pair           after b         all lost together
    (start)  replays commit 1, so that the attempt waits for b again, and reads on after a
    2        add [b], release    pair           after b         the same report, with the same id

`add` gives events to the merger, and `release` feeds the engine those that no input can still precede.

Had the kill come after the second commit, the replay would have found `pair` again, and dropped it.
"""

import logging
import sys
import time
import zlib
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from spa.engine import Engine, Settings, snapshots
from spa.engine.reported_alarms import ReportedAlarms
from spa.engine.tables.reading import rows_in
from spa.errors import RuleError, StateError
from spa.events import EventBatch, Micros
from spa.formats.choices import Choices
from spa.io.interfaces import Report
from spa.io.jsonl import encode
from spa.io.merging import Merger
from spa.language import Program
from spa.language.reads import file_tables, table_queries
from spa.runtime.daemon.entries import (
    batch_of,
    columns_of,
    entry_json,
    loaded_entry,
    sealed,
    stored_entry,
    unsealed,
)
from spa.runtime.daemon.store import Store

# A snapshot is taken when the journal outweighs it, which bounds both the disk and the replay,
# and spreads the snapshot's cost over at least as much input.
LEAST_JOURNAL_BYTES = 4_000_000
LONGEST_JOURNAL_SECONDS = 300
SNAPSHOT_SHARE = 0.03
"""Under a flood, snapshots get this share of the time, so long as the journal stays below `FLOOD_BYTES`."""
FLOOD_BYTES = 64_000_000
FEWEST_EVENTS_TIMED = 100
ALARMS = "alarm/"

log = logging.getLogger("spa")


class JournalledEngine:
    """Changes go to the store; committing them is the caller's job."""

    def __init__(self, store: Store, program: Program, settings: Settings) -> None:
        self.snapshot_seconds = 0.0
        """How long the last one took."""
        self._seconds_per_event = 0.0
        """What the journal took lately to write one."""
        self._store = store
        self._choices = Choices()
        self._alarms = ReportedAlarms(store.positions(ALARMS), partial(store.put, ALARMS))
        self._settings = settings
        self._journal_bytes = self._snapshot_bytes = 0
        self._snapshot_at = time.monotonic()
        self._unwritten_advance: Micros | None = None
        lines = StoredLines(store)
        # Under another lateness the replay would make reports that were never committed.
        limits = {
            name: getattr(settings, name) for name in ("lateness", "future_limit", "max_keys", "max_attempts")
        }
        earlier = settings._replace(**store.positions("limits").get("", limits))
        self.engine, self.backlog = Engine(program, settings), Merger(earlier.lone_limit)
        # What each query was when its state began. One that has been edited since starts afresh.
        self._fingerprints = _fingerprints(program)
        if lines:
            try:
                queries = snapshots.Snapshot(lines).head["queries"]
                self._fingerprints = {name: query["fingerprint"] for name, query in queries.items()}
                self.engine = Engine.restore(program, lines, earlier)
            except StateError as error:
                raise StateError(f"{store.folder}: {error}") from None
        self._program, self._files = program, _files_of(program)
        for entry in store.journal():
            self._apply(*loaded_entry(entry, store))
        store.put("limits", {"": limits})
        # A query edited while it was down must not keep what the replay gave it: none of that was reported.
        _log_edits(self._fingerprints, _fingerprints(program))
        self._apply("reload", _fingerprints(program))
        self._impose_alarms()
        if earlier != settings:
            self.engine = Engine.restore(program, self.engine.snapshot(), settings)
            feeds, self.backlog = self.backlog.held(), Merger(settings.lone_limit)
            for feed in feeds:
                self.backlog.hold(*feed)
        self.checkpoint()

    @property
    def newest(self) -> Micros | None:
        return self.engine.newest

    def add(self, feed: str, batch: EventBatch, is_file: bool = True) -> None:
        for choice in self._choices.add(batch.choices):
            log.info("%s: %s", choice.source, choice.words)
        # A small state, such as some counters, is stored whole sooner than a batch of a log's lines is.
        if batch.size * self._seconds_per_event > 2 * self.snapshot_seconds:
            self.suspend()
        if not self.suspended:
            started = time.monotonic()
            self._write("add", feed, columns_of(batch), is_file)
            if batch.size >= FEWEST_EVENTS_TIMED:
                self._seconds_per_event = (time.monotonic() - started) / batch.size
        self.backlog.add(feed, batch, is_file)

    def release(self, behind: Collection[str]) -> None:
        self._do("release_past", sorted(behind))

    def notice(self, code: str, message: str) -> None:
        self._do("notice", code, message)

    def flush_counts(self) -> None:
        self._do("counts")

    def advance(self, moment: Micros) -> None:
        """Time that passes without a report is not worth a write until something else is."""
        self._unwritten_advance = moment
        if reports := self.engine.advance(moment, is_idle=True):
            self._write_advance()
            self._send(reports)

    def reload(self, program: Program) -> None:
        """A snapshot is needed only if a query that keeps its state would now replay otherwise."""
        had_emitters, had_files, had_alarms = (
            _emitters(self._program),
            bool(self._files),
            bool(self._alarms.up),
        )
        altered = self.engine.reload(program)
        _log_edits(self._fingerprints, _fingerprints(program))
        self._impose_alarms()
        self._program, self._fingerprints, self._files = program, _fingerprints(program), _files_of(program)
        if altered or had_alarms or had_emitters != _emitters(program) or had_files or self._files:
            self.checkpoint()
        else:
            self._write("reload", self._fingerprints)

    def replace_file(self, path: Path, data: bytes) -> bool:
        """Gives whether a table's file has changed. Raises RuleError, and then the old rows stay."""
        if (packed := _packed(data)) == self._files[str(path)]:
            return False
        self._use_file(str(path), data, is_checked=True)
        self._files[str(path)] = packed
        self._write("file", str(path), packed)
        return True

    def _use_file(self, path: str, data: bytes, is_checked: bool) -> None:
        tables = [table for table in file_tables(self._program.queries) if str(table.path) == path]
        read = [table.rows if data == table.data else rows_in(table, data, is_checked) for table in tables]
        for table, rows in zip(tables, read, strict=True):
            self.engine.tables.replace_rows(table, rows)

    @property
    def most_bytes(self) -> int:
        return max(LEAST_JOURNAL_BYTES, 4 * self._snapshot_bytes)

    @property
    def checkpoint_due(self) -> bool:
        age = time.monotonic() - self._snapshot_at
        if age * SNAPSHOT_SHARE < self.snapshot_seconds:
            return self._journal_bytes > max(FLOOD_BYTES, self.most_bytes)
        return self._journal_bytes > (0 if age > LONGEST_JOURNAL_SECONDS else self.most_bytes)

    @property
    def suspended(self) -> bool:
        return self._store.before_commit is not None

    def suspend(self) -> None:
        """Keep no journal until the next commit, and take a snapshot for that."""
        self._store.before_commit = self.checkpoint

    def checkpoint(self) -> None:
        self._store.before_commit, started = None, time.monotonic()
        pieces, size = [], 0
        for line in self.engine.snapshot_lines():
            pieces.append(sealed(zlib.compress(line, 1)))
            size += len(line)
        self._store.replace_journal(pieces)
        self._unwritten_advance, self._journal_bytes = None, 0
        for path, packed in self._files.items():
            self._write("file", path, packed)
        for feed, floor, previous, batches in self.backlog.held():
            self._write("hold", feed, floor, previous, list(map(columns_of, batches)))
        self._snapshot_bytes, self._journal_bytes = size + self._journal_bytes, 0
        self._snapshot_at, self.snapshot_seconds = time.monotonic(), time.monotonic() - started

    def _do(self, *entry: Any) -> None:
        self._write(*entry)
        self._send(self._apply(*entry))

    def _apply(self, action: str, *arguments: Any) -> list[Report]:
        match action:
            case "add":
                feed, columns, *is_file = arguments
                self.engine.count_passed_over(columns.get("passed_over", 0))
                self.backlog.add(feed, batch_of(columns), any(is_file))
                return []
            case "hold":
                feed, floor, previous, batches = arguments
                self.backlog.hold(feed, floor, previous, list(map(batch_of, batches)))
                return []
            case "release_past":
                return self.engine.feed(self.backlog.release_past(*arguments))
            case "release":  # format 1
                limit = None if arguments[0] is None else (arguments[0], chr(sys.maxunicode))
                return self.engine.feed(self.backlog.release(limit))
            case "reload":
                before, self._fingerprints = self._fingerprints, arguments[0]
                changed = {name for name, _ in self._fingerprints.items() - before.items()}
                self.engine.reload(self._program, afresh=changed)
                return []
            case "file":
                # It may not suit a `table` statement that was edited while the daemon was down.
                with suppress(RuleError):
                    self._use_file(arguments[0], zlib.decompress(b64decode(arguments[1])), is_checked=False)
                return []
            case "advance":
                return self.engine.advance(arguments[0], is_idle=True)
            case "notice":
                return self.engine.notice(*arguments)
            case "counts":
                return self.engine.flush_counts()
        raise self._store.damaged(f"its journal holds the unknown action {action!r}")

    def _impose_alarms(self) -> None:
        reports = self._alarms.impose_on(self.engine)
        ended = Counter(report["query"] for report in reports if report.get("reason") == "edited")
        for name, count in ended.items():
            log.warning("the query `%s` is gone, or cannot keep its alarms; alarms cleared: %d", name, count)
        self._add_reports(reports)

    def _send(self, reports: list[Report]) -> None:
        self._add_reports(self._alarms.noted(reports))

    def _add_reports(self, reports: list[Report]) -> None:
        for report in reports:
            # The outputs may leave notices out. A failed reload is logged where it fails.
            if report["kind"] == "notice" and report["code"] != "reload":
                log.warning("%s: %s", report["code"], report["message"])
        self._store.add_reports(list(map(encode, reports)))

    def _write(self, *entry: Any) -> None:
        if self.suspended:
            return
        self._write_advance()
        text = entry_json(entry)
        self._journal_bytes += len(text)
        self._store.append(stored_entry(text))

    def _write_advance(self) -> None:
        moment, self._unwritten_advance = self._unwritten_advance, None
        if moment is not None:
            self._write("advance", moment)


class StoredLines(Sequence[Any]):
    """A stored snapshot's lines, each unpacked only when it is read. Format 1 is one line, and not packed."""

    def __init__(self, store: Store) -> None:
        self._store, self._pieces = store, store.snapshot()

    def __len__(self) -> int:
        return len(self._pieces)

    def __getitem__(self, index: Any) -> Any:
        data = unsealed(self._pieces[index], self._store)
        return data if len(self._pieces) == 1 else zlib.decompress(data)


def _fingerprints(program: Program) -> dict[str, str]:
    queries = [*program.queries, *table_queries(program.queries, unread_too=True)]
    return {query.name: snapshots.fingerprint(query) for query in queries}


def _log_edits(before: dict[str, str], now: dict[str, str]) -> None:
    if edited := [name for name in now if before.get(name, now[name]) != now[name]]:
        log.info("edited, and so begun afresh: %s", ", ".join(edited))


def _files_of(program: Program) -> dict[str, str]:
    """Each table's file, packed for an entry."""
    return {str(table.path): _packed(table.data) for table in file_tables(program.queries)}


def _packed(data: bytes) -> str:
    return b64encode(zlib.compress(data, 1)).decode()


def _emitters(program: Program) -> list[str]:
    return [snapshots.signature(query) for query in program.queries if query.emit]

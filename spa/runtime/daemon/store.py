"""The state folder: one SQLite database in which everything commits together.

Changes gather in memory until `commit`. If that fails they stay there, and can be committed later.
"""

import fcntl
import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import orjson

from spa.errors import StateError
from spa.io.jsonl import encode

FORMAT = 2
APPLICATION_ID = int.from_bytes(b"SPA1")
DATABASE = "state.db"
WITNESS = "commits"
"""Holds the number of commits. SQLite takes a damaged log for a shorter one; this shows the loss."""
KEPT_REPORTS = 50
"""Delivered reports that stay, for the page."""
SPARE_PAGES = 2048
LARGEST_ROW = 1 << 26
"""SQLite takes at most 1 GB in a row. What is longer goes on in further rows, each after an empty one."""

_SCHEMA = f"""
PRAGMA page_size = 16384;
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
BEGIN;
CREATE TABLE positions (name TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE snapshot (data BLOB NOT NULL);
CREATE TABLE journal (number INTEGER PRIMARY KEY, entry BLOB NOT NULL);
CREATE TABLE outbox (number INTEGER PRIMARY KEY, report BLOB NOT NULL);
COMMIT;
PRAGMA journal_mode = WAL;
"""


class WriteError(StateError):
    """The disk is full or failing. Nothing of the commit was stored."""


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.before_commit: Callable[[], None] | None = None
        """Adds what the pending changes lack, whoever commits them."""
        self._path = folder / DATABASE
        self._positions: dict[str, bytes | None] = {}
        self._entries: list[bytes] = []
        self._reports: list[bytes] = []
        self._snapshot: list[bytes] | None = None
        self._delivered = self._trimmed = 0
        self._descriptors: list[int] = []
        try:
            self._open()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise StateError(f"{folder}: cannot be used as a state folder: {error.strerror}") from None
            if isinstance(error, sqlite3.OperationalError) and _is_outside_fault(error):
                raise StateError(f"{folder}: cannot be used as a state folder: {error}") from None
            if isinstance(error, sqlite3.Error | orjson.JSONDecodeError):
                raise self.damaged(str(error)) from None
            raise

    def damaged(self, cause: str) -> StateError:
        return StateError(
            f"{self._path}: the state is damaged: {cause}. It is left as it is. Restore the folder from a "
            "backup, or move it away to start afresh, which reads every file from its start"
        )

    def positions(self, prefix: str) -> dict[str, Any]:
        """What was last committed under the prefix, by the rest of its name."""
        query = "SELECT name, value FROM positions WHERE substr(name, 1, ?) = ?"
        rows = self._db.execute(query, (len(prefix), prefix))
        return {name[len(prefix) :]: orjson.loads(value) for name, value in rows}

    def snapshot(self) -> list[bytes]:
        """Its lines, if there is one."""
        return list(_joined(self._db.execute("SELECT data FROM snapshot ORDER BY rowid")))

    def journal(self) -> Iterator[bytes]:
        return _joined(self._db.execute("SELECT entry FROM journal ORDER BY number"))

    def reports(self, after: int, most: int) -> list[tuple[int, bytes]]:
        query = "SELECT number, report FROM outbox WHERE number > ? ORDER BY number LIMIT ?"
        return self._db.execute(query, (after, most)).fetchall()

    def size(self) -> int:
        total = 0
        for suffix in ("", "-wal"):
            with suppress(OSError):
                total += os.path.getsize(f"{self._path}{suffix}")
        return total

    def put(self, prefix: str, changes: Mapping[str, Any]) -> None:
        """None removes a position."""
        for name, value in changes.items():
            self._positions[prefix + name] = None if value is None else encode(value)

    def append(self, entry: bytes) -> None:
        self._entries.append(entry)

    def add_reports(self, reports: Sequence[bytes]) -> None:
        self._reports += reports

    def replace_journal(self, snapshot: list[bytes]) -> None:
        self._snapshot, self._entries = snapshot, []

    def mark_delivered(self, number: int) -> None:
        self._delivered = number

    @property
    def pending_reports(self) -> int:
        return len(self._reports)

    @property
    def reports_made(self) -> int:
        """Committed or not. On a full disk, the last ones wait in memory."""
        return self.last_report + len(self._reports)

    @property
    def dirty(self) -> bool:
        return bool(self._positions or self._entries or self._reports or self._snapshot)

    def commit(self) -> None:
        """When this returns, the changes are on disk."""
        if self.before_commit:
            self.before_commit()
        if not self.dirty:
            return
        try:
            self._write()
        except sqlite3.Error as error:
            with suppress(sqlite3.Error):
                self._db.rollback()
                # Lets the log be written again from its start, which needs no new space.
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
            if not _is_outside_fault(error):
                raise self.damaged(str(error)) from None
            raise WriteError(f"{self._path}: cannot be written: {error}") from None
        self._commits += 1
        self.last_report += len(self._reports)
        self._trimmed = self._delivered
        self._positions, self._entries, self._reports, self._snapshot = {}, [], [], None
        with suppress(OSError):
            os.pwrite(self._witness, b"%020d\n" % self._commits, 0)

    def close(self) -> None:
        with suppress(AttributeError, sqlite3.Error):
            self._db.close()
        while self._descriptors:
            os.close(self._descriptors.pop())

    def _write(self) -> None:
        db = self._db
        db.execute("BEGIN IMMEDIATE")
        if self._delivered > self._trimmed:
            db.execute("DELETE FROM outbox WHERE number <= ?", (self._delivered - KEPT_REPORTS,))
        if self._snapshot is not None:
            db.execute("DELETE FROM journal")
            db.execute("DELETE FROM snapshot")
            db.executemany("INSERT INTO snapshot VALUES (?)", _rows(self._snapshot))
            db.execute(f"PRAGMA user_version = {FORMAT}")
            for _ in range(db.execute("PRAGMA freelist_count").fetchone()[0] - SPARE_PAGES):
                db.execute("PRAGMA incremental_vacuum(1)")
        db.executemany("INSERT INTO journal (entry) VALUES (?)", _rows(self._entries))
        db.executemany("INSERT INTO outbox VALUES (?, ?)", enumerate(self._reports, self.last_report + 1))
        rows = [*self._positions.items(), (WITNESS, b"%d" % (self._commits + 1))]
        db.executemany(
            "INSERT INTO positions VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value",
            (row for row in rows if row[1] is not None),
        )
        db.executemany("DELETE FROM positions WHERE name = ?", (row[:1] for row in rows if row[1] is None))
        db.execute("COMMIT")

    def _open(self) -> None:
        with suppress(FileExistsError):
            self.folder.mkdir(mode=0o700, parents=True)
        lock = self._keep(os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY))
        for path in (self.folder, self._path, Path(f"{self._path}-wal")):
            if path.exists() and not os.access(path, os.W_OK):
                raise StateError(f"{path}: the state cannot be written: it is read-only, or another user's")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StateError(f"{self.folder}: this state folder is in use by another spa serve") from None
        witnessed = self._witnessed()
        if not self._path.exists():
            if witnessed or os.path.exists(f"{self._path}-wal"):
                raise self.damaged("the file is missing")
            self._create()
            os.fsync(lock)
        self._commits = self._examine()
        if self._commits < witnessed:
            raise StateError(
                f"{self._path}: the state is damaged: its last {witnessed - self._commits:,} commits are "
                "missing. It is left as it is. To go on from the earlier state, which may repeat reports and "
                f"lose MQTT events, remove {self.folder / WITNESS}"
            )
        self._witness = self._keep(os.open(self.folder / WITNESS, os.O_WRONLY | os.O_CREAT, 0o600))
        self._db = sqlite3.connect(self._path, isolation_level=None)
        # Debian's SQLite would zero every freed page, and so write the journal twice.
        for setting in (
            "synchronous = FULL",
            "fullfsync = ON",  # On macOS, a plain fsync leaves the data in the drive's cache.
            "secure_delete = FAST",
            "wal_autocheckpoint = 256",
            "journal_size_limit = 16777216",
        ):
            self._db.execute(f"PRAGMA {setting}")
        self.last_report: int = self._db.execute("SELECT coalesce(max(number), 0) FROM outbox").fetchone()[0]
        """The number of the last committed report. They count from 1."""

    def _keep(self, descriptor: int) -> int:
        self._descriptors.append(descriptor)
        return descriptor

    def _witnessed(self) -> int:
        try:
            return int((self.folder / WITNESS).read_bytes())
        except (FileNotFoundError, ValueError):
            return 0

    def _create(self) -> None:
        """Under another name first, so that an empty database is always a damaged one."""
        for leftover in self.folder.glob(f"{DATABASE}.new*"):
            leftover.unlink()
        new = self.folder / f"{DATABASE}.new"
        new.touch(0o600)
        with closing(sqlite3.connect(new, isolation_level=None)) as db:
            db.executescript(_SCHEMA)
        new.rename(self._path)

    def _examine(self) -> int:
        """Check it without writing to it, and give its number of commits."""
        with self._path.open("rb") as file:
            if file.read(16) != b"SQLite format 3\0":
                raise self.damaged("the file is empty, zeroed or not a database")
        with closing(sqlite3.connect(f"{self._path.resolve().as_uri()}?mode=ro", uri=True)) as db:
            if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise StateError(f"{self._path}: this database is not spa's")
            if (found := db.execute("PRAGMA user_version").fetchone()[0]) not in (1, FORMAT):
                raise StateError(
                    f"{self._path}: the state has format {found}; this spa reads formats up to {FORMAT}"
                )
            if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise self.damaged(" ".join(verdict.split()))
            positions = {name: orjson.loads(value) for name, value in db.execute("SELECT * FROM positions")}
        return int(positions.get(WITNESS, 0))


def _rows(values: Iterable[bytes]) -> Iterator[tuple[bytes]]:
    for value in values:
        for start in range(0, len(value), LARGEST_ROW):
            if start:
                yield (b"",)
            yield (value[start : start + LARGEST_ROW],)


def _joined(rows: Iterable[tuple[bytes]]) -> Iterator[bytes]:
    pieces: list[bytes] = []
    for (piece,) in rows:
        if piece and pieces and pieces[-1]:
            yield b"".join(pieces)
            pieces = []
        pieces.append(piece)
    if pieces:
        yield b"".join(pieces)


def _is_outside_fault(error: sqlite3.Error) -> bool:
    name = getattr(error, "sqlite_errorname", "")
    return any(cause in name for cause in ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY", "NOMEM", "PERM"))

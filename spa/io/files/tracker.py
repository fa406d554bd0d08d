"""Keeps one cursor on each piece of content that the patterns have ever named, through any rotation.

A scan first finds the cursors whose content has moved, and only then takes what is left for new.
That order is what keeps a renamed, copied or compressed log from being read twice.
"""

import os
import stat
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any

from spa.io.files.cursor import MARK, MOST_OPEN, Content, Cursor, Identity, identity, shown
from spa.io.files.rotation import COMPRESSED, Folder, Pattern, original_of, rotation_of

REMEMBER_SECONDS = 3600
REMEMBER_MOST = 1000
"""Content that has gone is remembered for a while, since a compressed copy may yet turn up."""
COPY_SECONDS = 5
"""How long a copy of a log waits for the truncation that would show it to be a rotation."""
LINGER_SECONDS = 60
"""How long a file stays open after its last line, if it is no longer where its writer puts it."""

Files = dict[str, os.stat_result]


class Tracker:
    def __init__(
        self, patterns: Sequence[Pattern], ignored: Sequence[str], stored: Mapping[str, Any]
    ) -> None:
        self._patterns = patterns
        self._ignored = [os.path.realpath(path) for path in (*ignored, "/dev/stdout", "/dev/stderr")]
        self._serial = max(map(int, stored), default=0)
        restored = (Cursor.restored(key, state) for key, state in stored.items())
        self.cursors = [cursor for cursor in restored if self.pattern_of(cursor) is not None]
        """Those of one log stand oldest first."""
        self.changed: dict[str, Cursor | None] = {}
        self.notes: list[tuple[str, str]] = []
        self.problems: dict[str, str] = {}
        """Why each path that should be read cannot be."""
        self._folders: dict[str, int] = {}
        self._listings: dict[str, Folder] = {}
        self._moves = 0

    def pattern_of(self, cursor: Cursor) -> int | None:
        if cursor.pattern is None:
            paths = (cursor.name, cursor.log)
            places = (n for path in paths for n, pattern in enumerate(self._patterns) if pattern.covers(path))
            cursor.pattern = next(places, None)
        return cursor.pattern

    def folders_changed(self) -> bool:
        return any(_modified(folder) != modified for folder, modified in self._folders.items())

    def scan(self) -> bool:
        """Whether any cursor was added or moved."""
        before = self._moves
        # A listing taken while files are renamed can miss one.
        for _ in range(3):
            homes = {os.path.dirname(_home(cursor.log)) for cursor in self.cursors if cursor.gone_at is None}
            self._folders = {folder: _modified(folder) for folder in homes}
            self._scan()
            if not self.folders_changed():
                break
        return self._moves != before

    def fail(self, path: str, cause: str) -> None:
        if self.problems.get(path) != cause:
            self.problems[path] = cause
            self.notes.append(("unreadable", cause))

    def _scan(self) -> None:
        self._listings = {}
        named = _regular(path for pattern in self._patterns for path in pattern.paths())
        self.problems = {path: cause for path, cause in self.problems.items() if os.path.lexists(path)}
        astray = [cursor for cursor in self.cursors if not self._in_place(cursor, named)]
        # Only an open file keeps its inode from being given to another.
        for cursor in astray:
            cursor.displaced = cursor.displaced or cursor.content is None
        owned = {c.identity for c in self.cursors if not c.displaced}
        free = {path: status for path, status in named.items() if identity(status) not in owned}
        by_inode = {status.st_ino: path for path, status in named.items()}
        by_original: dict[str, list[str]] = {}
        for path in free:
            by_original.setdefault(os.path.basename(original_of(path) or ""), []).append(path)
        lost = [cursor for cursor in astray if not self._relocate(cursor, by_original, by_inode, owned)]
        for cursor in lost:
            if not self._rest_in_short_copy(cursor, owned):
                self._give_up(cursor)
        self._follow_copies(owned)
        self._admit({path: status for path, status in named.items() if identity(status) not in owned}, owned)
        self._forget()
        self.cursors.sort(key=_age)

    def _in_place(self, cursor: Cursor, named: Files) -> bool:
        if cursor.displaced:
            return False
        status = named.get(cursor.path) or _regular([cursor.path]).get(cursor.path)
        if status is None or identity(status) != cursor.identity:
            return False
        cursor.notice(status)
        if cursor.behind:
            with suppress(OSError), closing(Content(cursor.path)) as content:
                same_file = identity(content.status()) == cursor.identity
                if same_file and not content.compressed and not cursor.found_in(content):
                    cursor.displaced = cursor.destroyed = True
        return not cursor.displaced

    def _follow_copies(self, owned: set[Identity]) -> None:
        """A log that is truncated, and begins again with the same bytes, shows it only by its copy."""
        for cursor in self.cursors:
            if cursor.path == cursor.log and cursor.offset and cursor.behind and not cursor.displaced:
                copies = {}
                for path, status in self._rotated(cursor.log).items():
                    if identity(status) not in owned and status.st_mtime_ns > cursor.since:
                        with suppress(OSError), closing(Content(path)) as copy:
                            if not _repeats(copy, cursor.log):
                                copies[path] = status
                self._move(cursor, copies, owned)

    def _relocate(
        self,
        cursor: Cursor,
        by_original: dict[str, list[str]],
        by_inode: dict[int, str],
        owned: set[Identity],
    ) -> bool:
        """Look for its content under another name, or in another file."""
        home, inode = _home(cursor.log), cursor.identity[1]
        just_lost = cursor.gone_at is None
        places = _regular([cursor.path, by_inode.get(inode, "")] if just_lost or not cursor.destroyed else [])
        if self._move(cursor, {p: status for p, status in places.items() if status.st_ino == inode}, owned):
            return True
        places |= _regular(by_original.get(os.path.basename(home), ()))
        if just_lost:
            folder = self._folder(os.path.dirname(home))
            places |= _regular([folder.by_inode.get(inode, ""), *folder.derived_from(home)])
        else:
            places |= {
                p: status
                for p, status in self._rotated(cursor.log).items()
                if status.st_mtime_ns > cursor.since
            }
        return self._move(cursor, places, owned)

    def _move(self, cursor: Cursor, places: Files, owned: set[Identity]) -> bool:
        def unlikeliness(path: str) -> tuple[bool, bool, int]:
            modified = places[path].st_mtime_ns
            return places[path].st_ino != cursor.identity[1], modified < cursor.modified, modified

        held = None if cursor.displaced else cursor.identity
        for path in sorted(places, key=unlikeliness):
            if (identity(places[path]) in owned and identity(places[path]) != held) or _being_packed(path):
                continue
            with suppress(OSError):
                content = Content(path)
                try:
                    if identity(content.status()) == identity(places[path]) and cursor.recognises(content):
                        owned.discard(held or identity(places[path]))
                        cursor.move_to(content)
                        self._placed(cursor, owned)
                        return True
                finally:
                    if cursor.content is not content:
                        content.close()
        return False

    def _rest_in_short_copy(self, cursor: Cursor, owned: set[Identity]) -> bool:
        """Lines written between the copy and the truncation are in neither file, but may have been read."""
        if not (cursor.displaced and cursor.offset and cursor.gone_at is None):
            return False
        copies = self._rotated(cursor.log)
        for path in sorted(copies, key=lambda path: copies[path].st_mtime_ns):
            status = copies[path]
            fits = 0 < status.st_size < cursor.offset and status.st_mtime_ns > cursor.since
            if fits and identity(status) not in owned:
                with suppress(OSError):
                    content = Content(path)
                    if not content.compressed and content.read(0, MARK) == cursor.head[: status.st_size]:
                        cursor.finish_in(content, status.st_size)
                        self._placed(cursor, owned)
                        return True
                    content.close()
        return False

    def _give_up(self, cursor: Cursor) -> None:
        if cursor.gone_at is not None:
            return
        if cursor.content and not cursor.displaced:
            # Deleted or moved out of sight, but still open: it is read to its end.
            status = cursor.content.status()
            cursor.notice(status)
            cursor.destroyed, cursor.path = not status.st_nlink, ""
            patience = LINGER_SECONDS if status.st_nlink else COPY_SECONDS
            if (cursor.behind and cursor.readable) or time.monotonic() - cursor.touched < patience:
                return
        if cursor.length > cursor.offset:
            self._gap(cursor, f"at least {cursor.length - cursor.offset:,} bytes of it were never read")
        elif cursor.path == cursor.log and cursor.offset and cursor.awaited:
            self._gap(cursor, "any lines that were added to it meanwhile are lost")
        cursor.close()
        cursor.displaced, cursor.gone_at = True, time.time()
        self.changed[cursor.key] = cursor
        self._moves += 1

    def _gap(self, cursor: Cursor, loss: str) -> None:
        self.notes.append(
            ("gap", f"{shown(cursor.name)} was replaced or removed, and no copy was found; {loss}")
        )

    def _admit(self, free: Files, owned: set[Identity]) -> None:
        logs: dict[str, list[Cursor]] = {}
        for cursor in self.cursors:
            logs.setdefault(cursor.log, []).append(cursor)
        # A whole file may have come and gone between two looks, unless the log is still where it was.
        new = [
            (path, status, log, log)
            for log, cursors in logs.items()
            if not any(c.path == log and c.offset and not c.displaced for c in cursors)
            for path, status in self._rotated(log).items()
            if path not in free and status.st_mtime_ns > max(c.since for c in cursors)
        ]
        for path, status in free.items():
            original = original_of(path)
            log = original if original and (original in logs or original in free) else path
            new.append((path, status, log, path))
        for path, status, log, name in new:
            if identity(status) in owned or _being_packed(path) or self._is_ignored(path):
                continue
            cursors = logs.setdefault(log, [])
            try:
                content = Content(path)
            except OSError as error:
                if not isinstance(error, FileNotFoundError):
                    self.fail(path, f"{shown(path)}: cannot be read: {error.strerror}")
                continue
            self.problems.pop(path, None)
            waited = name == path and time.time() - status.st_ctime > COPY_SECONDS
            moved_on = identity(content.status()) != identity(status)
            if moved_on or (
                path != log and not waited and (_repeats(content, log) or _is_claimed(content, cursors))
            ):
                content.close()
                continue
            earlier = [c.since for c in cursors] or [s.st_mtime_ns for s in self._rotated(log).values()]
            self._serial += 1
            cursor = Cursor(str(self._serial), log, name, max(earlier, default=0))
            cursor.move_to(content)
            self.cursors.append(cursor)
            cursors.append(cursor)
            self._placed(cursor, owned)

    def _forget(self) -> None:
        gone = sorted((c for c in self.cursors if c.gone_at is not None), key=lambda c: -(c.gone_at or 0))
        for place, cursor in enumerate(gone):
            if place >= REMEMBER_MOST or time.time() - (cursor.gone_at or 0) > REMEMBER_SECONDS:
                self.cursors.remove(cursor)
                self.changed[cursor.key] = None
                for other in self.cursors:
                    if other.log == cursor.log and other.gone_at is None and other.since < cursor.modified:
                        other.since = cursor.modified
                        self.changed[other.key] = other

    def _placed(self, cursor: Cursor, owned: set[Identity]) -> None:
        owned.add(cursor.identity)
        self.changed[cursor.key] = cursor
        self._moves += 1
        if len(self.cursors) > MOST_OPEN:
            cursor.close()

    def _rotated(self, log: str) -> Files:
        home = _home(log)
        return _regular(self._folder(os.path.dirname(home)).rotated.get(home, ()))

    def _folder(self, path: str) -> Folder:
        if path not in self._listings:
            self._listings[path] = Folder(path)
        return self._listings[path]

    def _is_ignored(self, path: str) -> bool:
        real = os.path.realpath(path)
        return any(own in (real, original_of(real)) or real.startswith(own + os.sep) for own in self._ignored)


def _repeats(content: Content, log: str) -> bool:
    """Whether it is empty, or a copy, perhaps unfinished, of what the log now holds."""
    size = content.status().st_size
    end = max(0, size - MARK)
    with suppress(OSError):
        if not (start := content.read(0, MARK)):
            return True
        if not content.compressed:
            with closing(Content(log)) as live:
                return start == live.read(0, len(start)) and content.read(end, size - end) == live.read(
                    end, size - end
                )
    return False


def _is_claimed(content: Content, cursors: Sequence[Cursor]) -> bool:
    """Whether a file was rotated or packed this very moment. The next scan will move its cursor here."""
    with suppress(OSError):
        if any(_was_packed(cursor, content) for cursor in cursors):
            return True
    for cursor in cursors:
        if cursor.path == cursor.log and cursor.offset and not cursor.displaced:
            try:
                with closing(Content(cursor.path)) as live:
                    return not cursor.found_in(live) or cursor.found_in(content)
            except OSError:
                return True
    return False


def _was_packed(cursor: Cursor, content: Content) -> bool:
    """Whether its file is gone, and this is the compressed copy."""
    if not content.compressed or (cursor.path.endswith(COMPRESSED) and not cursor.displaced):
        return False
    status = None if cursor.displaced else _regular([cursor.path]).get(cursor.path)
    return (status is None or identity(status) != cursor.identity) and cursor.recognises(content)


def _age(cursor: Cursor) -> tuple[bool, int, int, str]:
    rotation = rotation_of(cursor.path)
    return cursor.path == cursor.log, cursor.modified, -rotation.number if rotation else 0, cursor.path


def _being_packed(path: str) -> bool:
    return path.endswith(COMPRESSED) and os.path.exists(os.path.splitext(path)[0])


def _home(log: str) -> str:
    """A linked log is rotated where it really lies."""
    return os.path.realpath(log) if os.path.islink(log) else log


def _modified(folder: str) -> int:
    try:
        return os.stat(folder or ".").st_mtime_ns
    except OSError:
        return 0


def _regular(paths: Iterable[str]) -> Files:
    files = {}
    for path in paths:
        with suppress(OSError):
            if stat.S_ISREG((status := os.stat(path)).st_mode):
                files[path] = status
    return files

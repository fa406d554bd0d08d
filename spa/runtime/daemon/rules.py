"""The daemon's rules, and noticing that their files have been edited."""

import logging
import os
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from spa.engine.compiling import load_rows
from spa.errors import RuleError
from spa.language import Program, load_all
from spa.language.mistakes import hints
from spa.language.reads import file_tables
from spa.language.rule_files import rules_among
from spa.plugins import load_functions

LOOK_SECONDS = 0.25
RETRY_SECONDS = 2

Stamp = tuple[int, int, int] | None


class RuleFiles:
    def __init__(self, names: Sequence[str], plugins: Sequence[str]) -> None:
        self._functions = load_functions(plugins)
        self._loaded: dict[Path, Stamp] = {}
        self._seen: dict[Path, Stamp] = {}
        self._looked_at = time.monotonic()
        self._failed_at: float | None = None
        self.names = names
        self.program = self.load(names)

    def load(self, names: Sequence[str]) -> Program:
        """Raises `SpaError`, and then leaves `program` as it was."""
        self.names, self._failed_at = names, time.monotonic()
        # Names are watched as written too: Kubernetes replaces a file by turning a link.
        self._loaded = self._seen = before = stamps([*self._loaded, *_named(names)])
        program = load_all(names, self._functions)
        if not program.queries:
            raise RuleError(f"{', '.join(names)}: these rules hold no query")
        load_rows(file_tables(program.queries))
        now = stamps([*_named(names), *program.files])
        self._loaded = self._seen = {path: before.get(path, stamp) for path, stamp in now.items()}
        self.program, self._failed_at = program, None
        for hint in hints(program.queries):
            logging.getLogger("spa").warning("%s", hint)
        return program

    def due(self) -> bool:
        """Only once the files have stopped changing, since half a file would drop the other half's state."""
        if time.monotonic() - self._looked_at < LOOK_SECONDS:
            return False
        self._looked_at = time.monotonic()
        before, self._seen = self._seen, stamps([*self._loaded, *_named(self.names)])
        # The fault may lie in a newly used file, which is not watched yet.
        retry = self._failed_at is not None and self._looked_at - self._failed_at > RETRY_SECONDS
        return self._seen == before and (self._seen != self._loaded or retry)


def _named(names: Sequence[str]) -> list[Path]:
    """Each name as a path, and the rule files that a folder or a glob has now."""
    paths = list(map(Path, names))
    for name in names:
        with suppress(RuleError):
            paths += rules_among(name) or ()
    return paths


def stamps(paths: Iterable[Path]) -> dict[Path, Stamp]:
    return {path: _stamp(path) for path in paths}


def _stamp(path: Path) -> Stamp:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return None if os.path.isdir(path) else (status.st_ino, status.st_size, status.st_mtime_ns)

"""The names that a user gives, to the files that they stand for."""

import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from spa.deferred import NamedTuple
from spa.errors import InputError, UsageError

STDIN = "-"
ROTATED = r"(.+?)(?:\.(\d{1,4})|[-._](\d{4}-?\d\d-?\d\d[-_T.\d]*))?(\.(?:gz|zst|bz2|xz))?"

Identity = tuple[int, int]


class InputFile(NamedTuple):
    path: str
    size: int | None
    """None for a pipe or a device."""
    named: bool = True
    """False if it was found in a folder, which may well hold files that are no logs."""

    @property
    def name(self) -> str:
        return "<stdin>" if self.path == STDIN else os.fsencode(self.path).decode(errors="replace")


def find_files(names: Sequence[str], outputs: Sequence[str] = ()) -> list[InputFile]:
    """Every file of these files, folders and globs. `outputs` are never among them."""
    if names.count(STDIN) > 1:
        raise UsageError("standard input (`-`) can be read only once")
    written = {_identity(os.stat(path)) for path in outputs if os.path.isfile(path)}
    seen = set(written)
    with suppress(OSError):  # As in `spa run rules.spa . > reports`.
        seen.add(_identity(os.fstat(1)))
    files = []
    for name in names:
        for path, named in _paths(name):
            status = _status(path)
            if named and _identity(status) in written:
                raise UsageError(f"{path} is both an input and an output")
            if named or _identity(status) not in seen:
                seen.add(_identity(status))
                files.append(InputFile(path, status.st_size if stat.S_ISREG(status.st_mode) else None, named))
    return files


def oldest_first(paths: Sequence[str]) -> list[int]:
    """The places of the paths, with each rotated set (`a.log`, `a.log.1`, `a.log.2.gz`) put oldest first."""
    sets: dict[str, list[tuple[tuple[int, int, str], int]]] = {}
    for place, path in enumerate(paths if len(paths) > 1 else ()):
        parts = re.fullmatch(ROTATED, path, re.DOTALL)
        base, number, date, _ = parts.groups() if parts else (path, None, None, None)
        age = (0, 0, date) if date else (1, -int(number), "") if number else (2, 0, "")
        sets.setdefault(base, []).append((age, place))
    order = list(range(len(paths)))
    for base, members in sets.items():
        # `part.1` and `part.2` with no `part` beside them are pieces, and count upwards.
        if base.endswith("log") or base in paths:
            for (_, slot), (_, place) in zip(members, sorted(members), strict=True):
                order[slot] = place
    return order


def _paths(name: str) -> list[tuple[str, bool]]:
    if name != STDIN and os.path.isdir(name):
        found = list(_walk(name))
        if not found:
            raise InputError(f"{name}: this folder holds no files")
        return [(path, False) for path in found]
    if not os.path.lexists(name) and any(mark in name for mark in "*?["):
        from glob import glob

        found = _in_natural_order(filter(os.path.isfile, glob(name, recursive=True)))
        if not found:
            raise InputError(f"{name}: no file matches")
        return [(path, False) for path in found]
    return [(name, True)]


def _walk(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = _in_natural_order(name for name in folders if not name.startswith("."))
        paths = (os.path.join(parent, name) for name in names if not name.startswith("."))
        yield from _in_natural_order(filter(os.path.isfile, paths))


def _in_natural_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def _status(path: str) -> os.stat_result:
    try:
        return os.fstat(0) if path == STDIN else os.stat(path)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file{_nearest_file(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _nearest_file(path: str) -> str:
    from spa.language.source import nearest

    folder, name = os.path.split(path)
    try:
        close = nearest(name, os.listdir(folder or ".")[:2000])
    except OSError:
        return ""
    return f"; did you mean `{os.path.join(folder, close)}`?" if close else ""


def _identity(status: os.stat_result) -> Identity:
    return status.st_dev, status.st_ino

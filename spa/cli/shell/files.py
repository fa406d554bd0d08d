"""The file names typed in the shell, and the writing of a file."""

import os
import shlex
from pathlib import Path

from spa.errors import UsageError


def words_of(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        return [text]


def paths_of(text: str) -> list[str]:
    return [os.path.expanduser(name) for name in ([text] if os.path.exists(text) else words_of(text))]


def path_of(text: str) -> str:
    return " ".join(paths_of(text))


def write_safely(path: Path, text: str) -> None:
    """A full disk must not cost the file that was there."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise UsageError(f"{path} is not a file")
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_text(text, "utf-8")
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise UsageError(f"{path}: cannot be written: {error.strerror}") from None

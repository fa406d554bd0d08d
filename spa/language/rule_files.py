"""From the names that a user gives to rule files, and from those to their text."""

import codecs
import os
from collections.abc import Iterable
from pathlib import Path

from spa.errors import RuleError
from spa.language.source import RuleSource, Span, suggestion

MAX_FILE_BYTES = 4 * 2**20


def packs_folder() -> Path:
    package = Path(__file__).parent.parent
    return package / "patterns" if (package / "patterns").is_dir() else package.parent / "patterns"


def is_in_pack(at: Span) -> bool:
    return Path(at.source.name).parent == packs_folder()


def find_rules(name: str, beside: Path = Path()) -> Path:
    """The file that a path, or the name of a pack, stands for."""
    packs = packs_folder()
    try:
        for path in (beside / name, beside / f"{name}.spa", packs / f"{name}.spa"):
            if path.exists() and not path.is_dir():
                return path
    except (OSError, ValueError):
        pass
    names = sorted(path.stem for path in packs.glob("*.spa"))
    hint = suggestion(name, names) or f"; the packs are {', '.join(names)}"
    raise RuleError(f"there is no rule file or pack `{name}`{hint}")


def find_all_rules(given: Iterable[str | Path]) -> list[Path]:
    """The files that paths, packs, folders and globs stand for, each once and in the order given."""
    names, found = list(map(str, given)), []
    for name in names:
        try:
            found.append(find_rules(name))
        except RuleError:
            if (members := rules_among(name)) is None:
                raise
            found += members
    if names and not found:
        raise RuleError(f"{', '.join(names)}: there is no `.spa` file here")
    return list({path.resolve(): path for path in found}.values())


def rules_among(folder_or_glob: str) -> list[Path] | None:
    """Its `.spa` files by name, hidden ones aside. None if it is no folder, nor a glob inside one."""
    wild = min((folder_or_glob.index(mark) for mark in "*?[" if mark in folder_or_glob), default=None)
    try:
        if os.path.isdir(folder_or_glob):
            paths = [each for each in Path(folder_or_glob).iterdir() if not each.name.startswith(".")]
        elif wild is not None and os.path.isdir(os.path.dirname(folder_or_glob[:wild]) or "."):
            from glob import glob

            paths = list(map(Path, glob(folder_or_glob, recursive=True)))
        else:
            return None
    except OSError as error:
        raise RuleError(f"{folder_or_glob}: cannot be read: {error.strerror}") from None
    return sorted(path for path in paths if path.suffix.lower() == ".spa" and not path.is_dir())


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Rules begin in ASCII, which UTF-16 pads with a zero byte.
    return {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get(
        (data[:4:2] == b"\0\0", data[1:4:2] == b"\0\0"), "utf-8-sig"
    )


def read_source(path: Path) -> RuleSource:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise RuleError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise RuleError(
            f"{path}: a rule file holds at most 4 MiB; are the rules and the input the wrong way round?"
        )
    try:
        text = data.decode(_encoding(data)).removesuffix("\x1a")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise RuleError(f"{path}:{line}:1: this line is not UTF-8; save the file as UTF-8") from None
    return RuleSource(str(path), text)

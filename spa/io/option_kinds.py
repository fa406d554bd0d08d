"""The kinds of value that an input's options take, from TOML or from the command line's text.

Each raises `UsageError` with the cause alone, and never repeats what may be a secret.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spa.errors import UsageError
from spa.events import SECOND
from spa.io.mqtt.address import read_secret
from spa.wording import duration

Kind = Callable[[Any], Any]
_BYTES = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30}


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise UsageError("it should be text, in quotes")
    if not value or "\0" in value:
        raise UsageError("it cannot hold a NUL character" if value else "it cannot be empty")
    return value


def texts(value: Any) -> list[str]:
    return [text(each) for each in (value if isinstance(value, list) and value else [value])]


def path(value: Any) -> str:
    return os.path.expanduser(text(value))


def one_of(*choices: str) -> Kind:
    def chosen(value: Any) -> str:
        if str(value) not in choices:
            raise UsageError(f"it should be {' or '.join(map(repr, choices))}")
        return str(value)

    return chosen


def flag(value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise UsageError("it should be true or false")
    return str(value).lower() == "true"


def count(value: Any) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,8}", str(value)):
        raise UsageError("it should be a whole number of at least 1")
    return int(value)


def size(value: Any) -> int:
    """In bytes."""
    parts = re.fullmatch(r"([1-9][0-9]{0,11}) ?(?:([kmg])i?)?b?", str(value).lower())
    if not parts:
        raise UsageError('it should be a number of bytes, or a size such as "64KB" or "16MB"')
    return int(parts[1]) * _BYTES[parts[2] or ""]


def seconds(value: Any) -> float:
    if not (length := duration(value)):
        raise UsageError("it should be greater than 0")
    return length / SECOND


def secret(value: Any) -> str:
    """`{ env = "NAME" }` or `{ file = "path" }`; as text, `env:NAME` or `file:path`."""
    if isinstance(value, str):
        place, _, name = value.partition(":")
        value = {place: name}
    if not isinstance(value, dict) or list(value) not in (["env"], ["file"]):
        raise UsageError(
            'a secret is not written here; name its place: { env = "NAME" } or { file = "path" }, '
            "which on the command line is env:NAME or file:path"
        )
    if "file" in value:
        found, fault = read_secret(Path(path(value["file"]))), f"{value['file']} is empty"
    else:
        found, fault = os.environ.get(text(value["env"]), ""), f"the variable {value['env']} is not set"
    if not found:
        raise UsageError(fault)
    return found

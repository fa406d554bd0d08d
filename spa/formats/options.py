"""How to read an input, and the limits on what is read."""

import codecs
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from spa.deferred import NamedTuple
from spa.errors import UsageError
from spa.events.times import TimeReader
from spa.formats.registry import FORMATS

TYPE_FIELDS = ("type", "event", "event_type")
TIME_FIELDS = ("time", "timestamp", "@timestamp", "ts")
W3C_HEADER = "#Fields: "
"""IIS and CloudFront put this before their column names, which blanks separate."""

MAX_RECORD = 4 << 20
"""Characters in one line, or in one record of several lines."""
MAX_DEPTH = 200
"""Lists and objects inside one another. Reports add a few levels, and orjson writes at most 255."""
MAX_JOINED_LINES = 1000
MAX_REPEATS = 100_000
MOST_EVENTS_IN_A_PAYLOAD = 100_000
LARGEST_PAYLOAD = 64 << 20
TOO_LONG = f"it is longer than the limit of {MAX_RECORD >> 20} MB"
TOO_DEEP = f"it is nested deeper than the limit of {MAX_DEPTH} levels"


class ReadOptions(NamedTuple):
    """None means that it is found from the content."""

    format: str | None = None
    encoding: str | None = None
    type_field: str | None = None
    time_field: str | None = None
    time_format: str | None = None
    timezone: str = "UTC"
    year: int | None = None
    strict: bool = False
    split: str | None = None
    time: str | None = None
    """`arrival` takes each event at the time when it is read. Its own time stays as a field."""
    explode: str | None = None
    """The list whose elements are the events."""
    message_field: str | None = None
    columns: Sequence[str] | None = None
    """The names for a table that has no header."""
    decoder: str | None = None
    """`module:function`, which turns a payload's bytes into events."""
    sort: bool = False

    def check(self) -> None:
        """Raises UsageError if an option is wrong."""
        if self.format not in (None, *FORMATS):
            raise UsageError(f"unknown format {self.format!r}; the formats are {', '.join(FORMATS)}")
        if self.split not in (None, "words", "chars"):
            raise UsageError(f"--split takes words or chars, not {self.split!r}")
        if self.split and self.format not in (None, "text"):
            raise UsageError(f"--split reads plain text, so it cannot go with --format {self.format}")
        if self.encoding is not None and not _is_text_encoding(self.encoding):
            raise UsageError(f"unknown encoding {self.encoding!r}; write it like utf-8, cp1252 or shift_jis")
        if self.time not in (None, "arrival"):
            raise UsageError(f"--time takes arrival, not {self.time!r}; --time-field names a field")
        if self.time and self.time_field:
            raise UsageError(
                "--time arrival reads no time from the events, so it cannot go with --time-field"
            )
        if self.columns is not None and (isinstance(self.columns, str) or not any(self.columns)):
            raise UsageError("--columns takes a list of names, such as time,type,user")
        if self.decoder is not None and not all(self.decoder.rpartition(":")):
            raise UsageError(f"--decoder takes module:function, not {self.decoder!r}")
        if self.decoder is not None:
            decoding_function(self.decoder)
        self.time_reader()

    def time_reader(self) -> TimeReader:
        return TimeReader(
            self.time_format, self.timezone or "UTC", self.year, format_is_optional=bool(self.time_field)
        )


@cache
def decoding_function(name: str) -> Callable[[bytes], Any]:
    """Raises UsageError."""
    from spa.plugins import load_functions

    module, _, function = name.rpartition(":")
    functions = load_functions([module])
    if function not in functions:
        raise UsageError(
            f"the decoder `{module}` has no function `{function}`; it has {', '.join(functions) or 'none'}"
        )
    return functions[function]


def _is_text_encoding(name: str) -> bool:
    try:
        "".encode(name)
        return codecs.lookup(name).name not in ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
    except (LookupError, ValueError):
        return False

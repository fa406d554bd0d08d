"""The functions that take a field apart: addresses, times and text. They give MISSING for a misfit."""

from collections.abc import Callable
from datetime import datetime, tzinfo
from functools import lru_cache

from spa.automata.intervals import parse_address
from spa.automata.values import MISSING, Value, as_text, number
from spa.deferred import regex
from spa.errors import UsageError
from spa.language.regex import compile_regex

LONGEST_RESULT = 10_000_000
LONGEST_REMEMBERED = 200
_GROUP = regex(r"\\([0-9\\])")


def network(address: Value, bits: Value) -> Value:
    """The network of so many bits that holds an address, as in `192.0.2.0/24`."""
    bits = bits if type(bits) is int else number(bits)
    parsed = parse_address(address) if type(address) is str and type(bits) is int else None
    if parsed is None or not 0 <= bits <= parsed[1]:
        return MISSING
    return _network_text(parsed[0] >> (parsed[1] - bits), bits, parsed[1])


@lru_cache(maxsize=16384)
def _network_text(prefix: int, bits: int, width: int) -> str:
    from ipaddress import IPv4Address, IPv6Address

    return f"{(IPv4Address if width == 32 else IPv6Address)(prefix << (width - bits))}/{bits}"


def of_local_time(part: Callable[[datetime], int]) -> Callable[[Value, Value], Value]:
    """A time is seconds since the epoch, or ISO 8601 text. Without an offset, that is in the zone already."""

    def compute(time: Value, zone_name: Value) -> Value:
        if type(zone_name) is not str or (zone := _zone(zone_name)) is None:
            return MISSING
        try:
            if (seconds := number(time)) is not MISSING:
                return part(datetime.fromtimestamp(seconds // 1, zone))
            written = datetime.fromisoformat(time)
            return part(written.astimezone(zone) if written.tzinfo else written)
        except (ValueError, OverflowError, OSError, TypeError):
            return MISSING

    return compute


@lru_cache(maxsize=1024)
def _zone(name: str) -> tzinfo | None:
    from spa.events.times import zone_named

    try:
        return zone_named(name)
    except UsageError:
        return None


def extract(text: Value, regex: Value) -> Value:
    """The first group of the first match; or all of the match, if the regex has no group."""
    if type(text) not in (str, int, float) or type(regex) is not str:
        return MISSING
    text = as_text(text)
    return (_remembered if len(text) <= LONGEST_REMEMBERED else _extracted)(text, regex)


def _extracted(text: str, regex: str) -> Value:
    try:
        compiled = compile_regex(regex)
    except ValueError:
        return MISSING
    found = compiled.search(text.encode(errors="replace"))
    part = found and found.group(1 if compiled.groups else 0)
    return MISSING if part is None else part.decode(errors="replace")


_remembered = lru_cache(maxsize=16384)(_extracted)
"""Topics and paths repeat, and a call of RE2 costs microseconds."""


def substitute(text: Value, regex: Value, replacement: Value) -> Value:
    r"""Replaces every match. In the replacement `\1` is the first group, and `\\` a backslash."""
    if type(text) not in (str, int, float) or type(regex) is not str:
        return MISSING
    try:
        compiled = compile_regex(regex)
    except ValueError:
        return MISSING
    whole = as_text(text).encode(errors="replace").decode()
    template = _GROUP.split(as_text(replacement))
    if any(int(mark) > compiled.groups for mark in template[1::2] if mark != "\\"):
        return MISSING
    parts, done, size, last = [], 0, len(whole), None
    for found in compiled.finditer(whole):
        if found.span() == last:  # RE2 gives an empty match again if it had to search ahead for it.
            continue
        new = "".join(
            piece if place % 2 == 0 or piece == "\\" else found.group(int(piece)) or ""
            for place, piece in enumerate(template)
        )
        if (size := size + len(new)) > LONGEST_RESULT:
            return MISSING
        parts += [whole[done : found.start()], new]
        last, done = found.span(), found.end()
    return "".join([*parts, whole[done:]])


def normalize(text: Value) -> Value:
    import unicodedata

    return unicodedata.normalize("NFC", text) if type(text) is str else MISSING

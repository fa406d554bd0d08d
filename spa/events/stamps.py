"""Finds where a line of text has its time. It remembers nothing, so a line may be looked at again."""

import re
from functools import cache, lru_cache

from spa.deferred import NamedTuple, regex
from spa.events.spellings import TIME_OF_DAY, compiled, date_at, format_shape

_REACH = 160
"""No time is looked for further into a line."""
_LONGEST_DATE = 36
_CLOCK = regex(r"\d\d?:\d\d?:\d\d?(?!\d)", re.ASCII)
# Squid, Mosquitto, PortSentry, Nagios, and the TAI64N of daemontools
_EPOCH = r"(?a)(1\d{9}(?:\.\d{3,9}(?=\s)|(?=: | - )))|\[(1\d{9}(?:\.\d{1,9})?)\]|(@4[\da-f]{23}) "
LEVEL = r"(?i:trace|debug|info|notice|warn(?:ing)?|error|severe|critical|fatal)"
SERVICE_LABEL = r"[\w.-]{1,60}+ ++\| ?"
"""Compose puts this before each line."""
_LABELS = (
    r"\[[^\]]{0,100}+\]|<\w{1,10}+>",
    rf"(?!(?:[a-z]|[A-Z][a-z])\w*+ ){LEVEL}\b",
    r"[A-Z](?=[ ,])",
    r"\d{1,10}+:(?:[CMSX] | )",  # Redis, and the counters of network devices
    r"update-alternatives|(?:Start|End)-Date|Log (?:started|ended)",  # Debian's package tools
    r"(?:https?|h2|wss?) ",  # Amazon's load balancers
    r"=[A-Z ]+ REPORT=",  # Erlang
    r"[ \t:|,*.=-]",
)
_NAMED = r"""(?:^|^# |[{,] ?|(?<=\S) (?=\w+=))"?(?i:@?t|ts|@?timestamp|time|date|datetime)"?(?:=|: ?)"?$"""
_CLIENT = r"^\S++ (?:\S++ )?- .*\[$"
_PROSE = (
    r"""['"=(]$|[A-Za-z]{2}[ ,] ?[a-z]++:? ++\[?$|^\W*+[A-Z][a-z]{2,}+:? ++$|^[ \t]"""
    r"|(?i:\b(?:at|on|since|until|till|from|to|by|before|after|of|is|was|and|due|in|[a-z]+e[sd])):? ++$"
)
_DATE_LIKE = (
    r"\[?(?:(?:\d{1,4}[^\d\s]{1,10}\s?){2}\d{0,4}|\d\d?\W\d\d?"
    r"|[^\W\d]{1,10}\.?[ /-]+\d\d?(?:\W+\d+)?)\W{0,2}T?"
)


class Stamp(NamedTuple):
    found: re.Match[str] | str
    """For `TimeReader.read`, which may well refuse it."""
    start: int
    end: int
    is_sure: bool
    """Whether the line is a record of its own. A date that is not sure may be part of a longer message."""
    doubt: str | None = None
    """Why it can be read only with --time-format."""


@cache
def _labels() -> re.Pattern[str]:
    return re.compile(rf"(?:{SERVICE_LABEL})?(?:{'|'.join(_LABELS)})*+\[?", re.ASCII)


def stamp_in(line: str, time_format: str | None = None) -> Stamp | None:
    line = line.replace("\xa0", " ")  # as a web page has them
    start = 1 if line[:1] == "[" else 0
    if time_format and (stamp := _formatted(line, start, time_format)):
        return stamp
    if found := date_at(line, start):
        return _checked(found, found["H"] is not None)
    if line[start : start + 1] in "1@" and (found := re.match(_EPOCH, line)):
        return Stamp(found[1] or found[2] or found[3], start, found.end(), True)
    clock = _CLOCK.search(line, 0, _REACH)
    return _around(line, clock) if clock else None


def _formatted(line: str, start: int, time_format: str) -> Stamp | None:
    shape = format_shape(time_format)
    if found := shape.match(line, start):
        return Stamp(found[0], start, found.end(), True)
    found = shape.search(line, 0, _REACH)
    if found is None or (is_sure := _judged(line[: found.start()])) is None:
        return None
    is_bare_number = time_format in ("%s", "excel")
    return Stamp(found[0], *found.span(), is_sure) if is_sure or not is_bare_number else None


def _checked(found: re.Match[str], is_sure: bool) -> Stamp | None:
    """A date must not pass for midnight because its clock is damaged, nor `17/06/09` for a known day."""
    line, (start, end) = found.string, found.span()
    if found["S"] is None and (rest := re.match(r":\w\S*|[ T]\d\d?:\S*", line[end : end + 30])):
        return Stamp(found[0] + rest[0], start, end + rest.end(), True)
    if "a" in found.re.groupindex and len(found["y"]) == 2:
        if not found["H"]:
            return None  # perhaps a version number
        if not (found["half"] or found["sep"] == "." or len(found["a"] + found["b"]) < 4):
            return Stamp(found, start, end, is_sure, "its year could be first or last; give --time-format")
    return Stamp(found, start, end, is_sure)


def _around(line: str, clock: re.Match[str]) -> Stamp | None:
    """The date that the line's first clock is part of."""
    for edge in re.compile(r"(?<![^\W_])\w").finditer(
        line, max(0, clock.start() - _LONGEST_DATE), clock.start()
    ):
        if (found := date_at(line, edge.start())) and found.end() >= clock.end():
            is_sure = _judged(line[: found.start()])
            return None if is_sure is None else _checked(found, is_sure)
    before = line[: clock.start()]
    if re.fullmatch(_DATE_LIKE, before):
        return Stamp(line[: clock.end()].lstrip("["), 0, clock.end(), True)
    is_bare = _labels().fullmatch(before) or re.fullmatch(r"\d{1,7} +", before)  # `strace -f`
    if is_bare and before[-1:] != ":" and (found := compiled(TIME_OF_DAY).match(line, clock.start())):
        return Stamp(found, *found.span(), False) if int(found["H"]) < 24 and len(clock[0]) > 6 else None
    return None


def _judged(before: str) -> bool | None:
    """Whether what stands before a date surely makes it the line's time; None if it is prose."""
    if _labels().fullmatch(before) or re.search(_NAMED, before) or re.match(_CLIENT, before):
        return True
    return None if re.search(_PROSE, before) else False


@lru_cache(1024)
def could_be_zone(word: str) -> bool:
    """Whether a word could be part of the time before it, as a zone or `PM` is."""
    clock = "00:00:00"
    found = compiled(TIME_OF_DAY).match(f"{clock} {word}")
    return not word or found is None or found.end() > len(clock) or (word[0] in "+-" and word[1:2].isdigit())

"""Operations and their values, as a report's data and in words."""

from bisect import bisect
from collections.abc import Sequence
from json import JSONEncoder
from typing import Any

from spa.deferred import regex
from spa.events import Record
from spa.events.iso import place_of
from spa.history.operations import INFO, NEVER, OPEN, Operation
from spa.wording import listed

LONGEST_VALUE = 72
KEPT_HEAD = 16
LONGEST_NUMBER = 25
CONTEXT = 20
"""Characters kept on each side of the place where two long values differ."""
_INSIDE_NUMBER = regex(r"(?<=[\d-])\d|(?<=\d)(?:\.|e[-+]?)\d|(?<=\d[.e])[-+]?\d|(?<=\de\+)\d")

Data = dict[str, Any]

_as_json = JSONEncoder(ensure_ascii=False, default=str).encode


def index_of(record: Record) -> Any:
    """Its `index` field, or else its number among the events, from 0."""
    index = record.event.get("index")
    return index if type(index) in (int, str) else record.position


def described(operations: Sequence[Operation]) -> dict[Operation, Data]:
    """Each has a `span`: the ranks of its two events among theirs. If they share lines, an `index` too."""
    moments = sorted({at for each in operations for at in (each.begun, each.ended) if at != NEVER})
    ranks = {moment: rank for rank, moment in enumerate(moments)}
    records = {r.position: r for each in operations for r in (each.invocation, each.completion) if r}
    share_lines = len({(record.source, record.line) for record in records.values()}) < len(records)
    return {operation: _as_data(operation, ranks, share_lines) for operation in operations}


def _as_data(operation: Operation, ranks: dict[int, int], share_lines: bool) -> Data:
    event, start, end = operation.as_event(), operation.invocation, operation.completion
    data = {
        "process": event.get("process"),
        "f": event["type"],
        "input": event["input"],
        "value": event["value"],
        "outcome": INFO if operation.outcome == OPEN else operation.outcome,
        "start": place_of(start),
        "end": end and place_of(end),
        "span": [ranks[operation.begun], ranks.get(operation.ended)],
    }
    if share_lines:
        data["index"] = [index_of(start), end and index_of(end)]
    return data


def who(operation: Data) -> str:
    process = operation["process"]
    return "" if process is None else f"process {named(process)}"


def what(operation: Data, beside: Any = None) -> str:
    """Such as `write 2`, `read -> 1` or `swap 3 -> 1`. A long value shows where it differs from `beside`."""
    parts = [shortened(operation["f"])]
    is_echoed = operation["value"] == operation["input"]
    if operation["input"] is not None:
        parts.append(spelled(operation["input"], beside if is_echoed else None))
    if not is_echoed:
        parts += ["->", spelled(operation["value"], beside)]
    return " ".join(parts + ["(crashed)"] * (operation["outcome"] == INFO))


def where(operation: Data) -> str:
    """Such as `lines 6-7`, or `index 5-6`."""
    start, end = operation["start"], operation["end"]
    if "index" in operation:
        first, last = operation["index"]
        return f"index {named(first)}" + (f"-{named(last)}" if last not in (None, first) else "")
    if end is None or end == start:
        return f"line {start['line']}"
    return f"lines {start['line']}-{end['line']}"


def introduced(operation: Data, beside: Any = None) -> str:
    """Such as `read -> 1 by process 0 (lines 6-7)`."""
    by = f" by {who(operation)}" if who(operation) else ""
    return f"{what(operation, beside)}{by} ({where(operation)})"


def named(value: Any) -> str:
    """A key or a process, which needs no quotes if it is a plain word."""
    return shortened(value) if type(value) is str else spelled(value)


def in_full(value: Any) -> str:
    return "null" if value is None else str(value) if type(value) is int else _as_json(value)


def agreement(one: str, other: str) -> int:
    """The length of their common beginning."""
    return bisect(range(1, min(len(one), len(other)) + 1), False, key=lambda size: one[:size] != other[:size])


def spelled(value: Any, beside: Any = None) -> str:
    """As JSON on one line. A long value is shown where it first differs from `beside`, if that is alike."""
    text = in_full(value)
    other = in_full(beside) if type(beside) is type(value) else text
    if max(len(text), len(other)) <= LONGEST_VALUE or other == text:
        return shortened(text)
    at = agreement(text, other)
    start, end = at - CONTEXT, at + LONGEST_VALUE - KEPT_HEAD - CONTEXT
    if type(value) is not str:  # Cut between the items, and not inside one.
        start, end = max(start, text.find(", ", start, at) + 2), text.rfind(", ", at + 1, end) + 2 or end
        end = end if end > at else at + CONTEXT
    later, end = _beside_number(text, start, 1), _beside_number(text, end, -1)
    start = later if later <= at else _beside_number(text, start, -1)
    head = text[:start] if start <= KEPT_HEAD // 2 else f"{text[0]}..."
    tail = text[end:] if len(text) - end <= KEPT_HEAD // 2 else f"...{text[-1]}"
    return shortened(head + text[max(start, 0) : end] + tail if start > 0 else text[:end] + tail)


def shortened(text: str) -> str:
    """On one line. Of a long value the end is kept, because that is where values that grow differ."""
    if len(text) > LONGEST_VALUE:
        tail = _beside_number(text, len(text) + KEPT_HEAD + 3 - LONGEST_VALUE, 1)
        text = f"{text[: _beside_number(text, KEPT_HEAD, -1)]}...{text[tail:]}"
    return text if text.isprintable() else ascii(text)[1:-1]


def _beside_number(text: str, cut: int, direction: int) -> int:
    """The cut, moved out of any number: a part of one would read as another. A very long one is still cut."""
    for at in range(cut, cut + direction * LONGEST_NUMBER, direction):
        if not 0 < at < len(text):
            break
        if not _INSIDE_NUMBER.match(text, at):
            return at
    return cut


def either(items: Sequence[str], joint: str = "or") -> str:
    return listed(items, joint, most=None)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented, in columns. An empty column is left out."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(filter(None, map(str.ljust, row, widths))).rstrip() for row in rows]

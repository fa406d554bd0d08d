"""The timeline around an operation that fits nowhere: a lane for each process, a bar for each operation."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

from spa.history.linearizability.wording import headline, nearest_legal
from spa.history.wording import Data, in_full, named, shortened, what, where, who
from spa.pages.markup import Html, elided, html, table, tag

LONGEST_IN_FULL = 4000
LONGEST_LABEL = 20
LANE, MARK_AT, GAP, LETTER = 44, 33, 14, 8
"""In pixels: a lane's height, where the marks lie in it, the least room between events, and a letter."""
GUIDE = (
    "Time runs to the right, in the order of events. No order gets past the dashed line. "
    "Choose a bar to read it in full; the arrow keys lead to the others."
)
LEGEND = tag(
    "p.legend",
    tag("span.placed", "in the valid order, at its number"),
    tag("span.failing", "fits nowhere"),
    tag("span", "not among the numbered steps"),
    tag("span.info", "crashed: may take effect later, or never"),
    tag("span.fail", "failed"),
)


def timeline(evidence: Data, expected: list[str]) -> Html:
    sentence, failing = headline(evidence, expected), evidence["operation"]
    steps = [
        (f"{number}. {what(step)}", who(step), where(step), shortened(step["state"] or ""))
        for number, step in enumerate(evidence["order"], 1)
    ]
    last = (
        tag("strong.wrong", f"✗ {what(failing, nearest_legal(evidence))}"),
        who(failing),
        where(failing),
        "",
    )
    return html(
        tag("p.note.bad", f"{sentence[0].upper()}{sentence[1:]}."),
        tag("p.faint", GUIDE),
        tag("div", _chart(evidence), tag("pre.code.chosen", _in_full(failing), aria_live="polite")),
        LEGEND,
        tag("h3", "The last steps of a longest valid order"),
        table(("Step", "Who", "Where", "Leaves"), [*steps, last], "order"),
        operations_table(evidence["nearby"], "Every operation of the timeline"),
    )


def operations_table(operations: list[Data], title: str) -> Html:
    rows = [
        (each["f"], who(each), where(each), each["outcome"], _whole(each["input"]), _whole(each["value"]))
        for each in operations
    ]
    heads = ("Operation", "Who", "Where", "Outcome", "Input", "Value")
    return tag("details", tag("summary", title), table(heads, rows, "order"))


def _whole(value: object) -> str:
    return elided(in_full(value), LONGEST_IN_FULL)


def _in_full(operation: Data) -> str:
    heading = ", ".join(
        filter(None, [operation["f"], who(operation), operation["outcome"], where(operation)])
    )
    return "\n".join([heading, *(f"{name}: {_whole(operation[name])}" for name in ("input", "value"))])


def _chart(evidence: Data) -> Html:
    nearby, order, failing = evidence["nearby"], evidence["order"], evidence["operation"]
    across, lanes = _positions(nearby, failing), _lanes(nearby)
    rows = {each["span"][0]: row for row, (_, held) in enumerate(lanes) for each in held}
    roles = {step["span"][0]: "placed" for step in order} | {failing["span"][0]: "failing"}
    deadline = across[failing["span"][1]]
    heights = [rows[step["span"][0]] * LANE + MARK_AT for step in order]
    marks = list(zip(_moments(order, across, deadline), heights, strict=True))
    drawing = tag(
        "svg",
        tag("line.deadline", x1=deadline, x2=deadline, y1=0, y2="100%"),
        (tag("line", x1=x1, y1=y1, x2=x2, y2=y2) for (x1, y1), (x2, y2) in pairwise(marks)),
        ((tag("circle", cx=x, cy=y, r=8), tag("text", n, x=x, y=y)) for n, (x, y) in enumerate(marks, 1)),
        aria_hidden="true",
    )
    names = (
        tag("div", name and (tag("span", "process "), named(held[0]["process"]))) for name, held in lanes
    )
    bars = (tag("div.lane", _bars(held, across, roles)) for _, held in lanes)
    chart = tag("div.chart", bars, drawing, style=f"width:{across[-1] + GAP}px")
    return tag("div.frame", tag("div.names", names), tag("div.window", chart))


def _bars(held: list[Data], across: list[int], roles: dict[int, str]) -> Iterator[Html]:
    for each, following in zip(held, [*held[1:], None], strict=True):
        start, end = each["span"]
        if each["outcome"] != "info":
            extent = f"width:{across[end] - across[start]}px"
        elif following:
            extent = f"width:{across[following['span'][0]] - across[start] - GAP // 2}px"
        else:
            extent = "right:0"
        yield tag(
            f"div.bar.{each['outcome']}.{roles.get(start, '')}",
            tag("span", what(each)),
            style=f"left:{across[start]}px;{extent}",
            title=_in_full(each),
            tabindex=0 if roles.get(start) == "failing" else -1,
        )


def _positions(operations: list[Data], failing: Data) -> list[int]:
    """Where each event lies, in pixels: as far left as leaves every bar room for its label."""
    ending = {each["span"][1]: each for each in operations if each["outcome"] != "info"}
    last = max(rank for each in operations for rank in each["span"] if rank is not None)
    across = [GAP]
    for rank in range(1, last + 1):
        across.append(across[-1] + GAP)
        if operation := ending.get(rank):
            letters = min(len(what(operation)), LONGEST_LABEL * (1 + (operation == failing)))
            across[-1] = max(across[-1], across[operation["span"][0]] + (letters + 2) * LETTER)
    return across


def _lanes(operations: list[Data]) -> list[tuple[str, list[Data]]]:
    """One for each process, and more where its operations overlap, as those without a process do."""
    lanes: list[tuple[str, list[Data]]] = []
    for operation in sorted(operations, key=_process_order):
        name, start = who(operation), operation["span"][0]
        held = next(
            (held for its, held in lanes if its == name and (held[-1]["span"][1] or start) < start), None
        )
        if held is None:
            lanes.append((name, held := []))
        held.append(operation)
    return lanes


def _process_order(operation: Data) -> tuple[bool, int, str, int]:
    process = operation["process"]
    is_number = type(process) is int
    return not is_number, process if is_number else 0, who(operation), operation["span"][0]


def _moments(order: list[Data], across: list[int], deadline: int) -> list[float]:
    """A place for each step inside its bar, from left to right, midway between earliest and latest."""
    starts = [across[step["span"][0]] + 1 for step in order]
    ends = [
        min(across[step["span"][1]], deadline) - 1 if step["outcome"] == "ok" else deadline for step in order
    ]
    earliest = accumulate(starts, lambda before, start: max(before + 1, start))
    latest = [*accumulate(reversed(ends), lambda after, end: min(after - 1, end))][::-1]
    return [(early + late) / 2 for early, late in zip(earliest, latest, strict=True)]

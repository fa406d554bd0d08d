"""Explanations for people. Every piece of text passes through `paint`, which escapes it."""

from collections.abc import Callable
from typing import Any

from spa.automata.diagnosis.wording import value_text
from spa.engine.outbox import Report

Paint = Callable[[str, str | None], str]
OUTCOME_STYLES = {
    "match": "cyan",
    "valid": "green",
    "unknown": "yellow",
    "violation": "red",
    "no match": "red",
}
TEXT_STYLES = {"rule": "bold", "gap": "dim", "wait": "dim", "more": "dim"}
DEEPEST = 20
WIDEST = 48


def lines_of(report: Report, paint: Paint) -> list[str]:
    """For a report of kind `explanation` or `step`."""
    if report["kind"] == "step":
        return _step(report, paint)
    stream = ":".join(str(report[part]) for part in ("source", "line") if report.get(part))
    name = "" if report["query"] == "query" else report["query"]
    parts = [(report["outcome"], OUTCOME_STYLES[report["outcome"]]), (name, "bold"), (_key(report), None)]
    heading = "  ".join(paint(text, style) for text, style in (*parts, (stream, "dim")) if text)
    bindings = _bindings({name: value_text(value) for name, value in report["bindings"].items()})
    body = [paint(report["message"], "bold" if report["reason"] else None), paint(bindings, None)]
    body += _table(report, stream, paint)
    body += [paint(note, None) for note in report["notes"]]
    return [heading, *(f"  {line}" for line in body if line)]


def _key(report: Report) -> str:
    return " ".join(
        f"{name}={value_text(value).strip(chr(34))}" for name, value in (report["key"] or {}).items()
    )


def _bindings(texts: dict[str, str]) -> str:
    return ", ".join(f"{name} = {text}" for name, text in texts.items())


def _place(at: dict[str, Any] | None) -> str:
    return "  ".join(filter(None, [f"{at['source']}:{at['line']}", at["time"]])) if at else ""


def _table(report: Report, stream: str, paint: Paint) -> list[str]:
    """A tree's rows are indented by their depth; others begin with their role."""
    rows = report["rows"]
    role_width = max((len(row["role"]) for row in rows), default=0) + 2
    cells = []
    for row in rows:
        depth = row.get("depth")
        lead = row["role"].ljust(role_width) if depth is None else "  " * min(depth, DEEPEST)
        lead += f"({depth}) " if depth and depth > DEEPEST else ""
        own = f"  {_bindings(row['bindings'])}" if row.get("bindings") else ""
        place = _place(row["at"]) or row.get("defined") or ""
        cells.append((lead, row["text"], own, "" if place == stream else place))
        if (why := ", and ".join(row.get("why", ()))) not in report["message"]:
            cells.append((" " * len(lead) + f"({why})", "", "", ""))
    styles = {row["text"]: TEXT_STYLES.get(row["role"]) for row in rows}
    width = max((n for cell in cells if cell[3] and (n := len("".join(cell[:3]))) <= WIDEST), default=0)
    return [
        "  "
        + paint(lead, "dim")
        + paint(text, styles.get(text))
        + paint(own, None)
        + (" " * max(2, width + 2 - len(lead + text + own)) + paint(place, "dim") if place else "")
        for lead, text, own, place in cells
    ]


def _step(step: Report, paint: Paint) -> list[str]:
    parts = [(_place(step["at"]), "dim"), (step["text"], "bold"), (_key(step), None)]
    return [
        "  ".join(paint(text, style) for text, style in parts if text),
        *(f"  {paint(n, None)}" for n in step["notes"]),
    ]

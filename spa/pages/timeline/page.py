"""The verdicts on histories as one self-contained page: what was checked, and a drawing of each violation."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from spa.history.wording import spelled
from spa.pages.document import asset, document
from spa.pages.markup import Html, badge, html, table, tag, with_code
from spa.pages.timeline.lanes import operations_table, timeline
from spa.pages.timeline.transactions import anomaly
from spa.wording import counted

Data = dict[str, Any]

MOST_DRAWN = 200
MOST_DETAILED = 12
"""More verdicts than this are rows of a table."""
SCRIPT = asset("timeline/page.js")
MOODS = {"valid": "good", "invalid": "bad", "incomplete": "bad", "unknown": "warn"}
_LEVEL_BADGES = {True: ("kept", "good"), False: ("broken", "bad"), None: ("not decided", "warn")}


def timeline_page(reports: Iterable[Data], checks: Mapping[str, str] | None = None, inputs: str = "") -> str:
    """`checks` has each query's text by its name."""
    reports, checks = list(reports), checks or {}
    violations, verdicts, notices = (
        [report for report in reports if report["kind"] == kind]
        for kind in ("violation", "verdict", "notice")
    )
    drawn, title = violations[:MOST_DRAWN], _title(verdicts)
    links: dict[tuple[str, str | None], str] = {}
    for number, report in enumerate(drawn, 1):
        for source in (None, report.get("source")):
            links.setdefault((report["query"], source), f"#violation-{number}")
    is_few = len(verdicts) <= MOST_DETAILED
    body = tag(
        "main",
        tag("h1", title),
        tag("p.faint", inputs) if inputs else None,
        (tag("p.note", with_code(each["message"].removeprefix("query `query`: "))) for each in notices),
        (_verdict(each, checks, links) for each in verdicts)
        if is_few
        else _verdicts(verdicts, checks, links),
        (
            tag("section.card", _violation(report, len(checks) > 1), id=f"violation-{number}")
            for number, report in enumerate(drawn, 1)
        ),
        violations[MOST_DRAWN:]
        and tag("p.note", f"{len(violations) - MOST_DRAWN:,} more violations are not drawn."),
    )
    return document(html(title), "timeline/page.css", [body], SCRIPT)


def _title(verdicts: list[Data]) -> str:
    found = [report["verdict"] for report in verdicts]
    if len(found) == 1:
        return f"The history is {found[0]}" if found[0] != "unknown" else "The verdict is unknown"
    counts = [f"{found.count(each):,} {each}" for each in sorted(set(found))]
    return f"Histories: {', '.join(counts)}" if found else "No verdict was reached"


def _badge(report: Data, links: Mapping[tuple[str, str | None], str]) -> Html:
    shown = badge(report["verdict"], MOODS[report["verdict"]])
    link = links.get((report["query"], report.get("source")))
    return tag("a", shown, href=link) if link else shown


def _verdict(report: Data, checks: Mapping[str, str], links: Mapping[tuple[str, str | None], str]) -> Html:
    checked, name = report["checked"], "" if report["query"] == "query" else report["query"]

    operations, keys, events = (counted(checked[noun + "s"], noun) for noun in ("operation", "key", "event"))
    passed_over = f"{checked['passed_over']:,} more" if checked["passed_over"] else "None"
    covered = f"Checked {operations} on {keys}, from {events}. "
    covered += f"{passed_over} {'was' if checked['passed_over'] <= 1 else 'were'} passed over."
    levels, counts = report.get("levels", {}), report.get("counts", {})
    return tag(
        "section.card.verdict",
        tag("p.heading", _badge(report, links), " ", tag("strong", name), " ", report.get("source")),
        report["query"] in checks and tag("pre.code", checks[report["query"]]),
        tag("p", covered),
        counts
        and tag("p.faint", ", ".join(f"{n.replace('_', ' ')}: {count:,}" for n, count in counts.items())),
        levels
        and tag(
            "ul.levels", (tag("li", tag("code", n), badge(*_LEVEL_BADGES[v])) for n, v in levels.items())
        ),
    )


def _verdicts(
    verdicts: list[Data], checks: Mapping[str, str], links: Mapping[tuple[str, str | None], str]
) -> Html:
    rows = [
        (
            each.get("source") or "",
            _badge(each, links),
            each["query"],
            *(each["checked"][name] for name in ("operations", "keys", "passed_over")),
        )
        for each in verdicts
    ]
    heads = ("Input", "Verdict", "Query", "Operations", "Keys", "Passed over")
    return tag(
        "section.card",
        (tag("pre.code", f"{name}: {text}") for name, text in checks.items()),
        tag("div.verdicts", table(heads, rows), tabindex=0),
    )


def _violation(report: Data, names_query: bool) -> Iterator[object]:
    at, evidence = report["at"], report.get("evidence") or {}
    key = [f"{name} = {spelled(value)}" for name, value in report["key"].items()]
    heading = [report["query"]] * (names_query or not at) + ([f"{at['source']}:{at['line']}"] if at else [])
    yield tag("h2", ", ".join(heading + key))
    if "nearby" in evidence:
        yield timeline(evidence, report["expected"])
    elif "transactions" in evidence:
        yield anomaly(evidence)
    else:
        yield tag("pre.message", report["message"])
        yield evidence.get("operations") and operations_table(
            evidence["operations"], "These operations in full"
        )

"""What every view of the console stands in: the status, which stays in sight, and its problems."""

from collections.abc import Iterable

from spa.events import SECOND
from spa.pages.axis import time_text
from spa.pages.console.health import FAILING, LOSSES, Problem, state_of
from spa.pages.document import asset, document, policy
from spa.pages.filters import ReportFilter
from spa.pages.markup import Html, elided, html, tag, with_code
from spa.pages.rows import LONGEST_MESSAGE
from spa.wording import counted

VIEWS = ("alerts", "counts", "attempts", "notices", "status")
MOODS = {"ok": "good", "warning": "warn", "failing": "bad"}
MOST_UNFOLDED = 2
"""Problems above a view's own content."""
LONGEST_CAUSE = 5 * LONGEST_MESSAGE
_SCRIPT = asset("charts.js") + asset("console/page.js")
POLICY = f"{policy(_SCRIPT)}; frame-ancestors 'none'"


def address(wanted: ReportFilter, changes: dict[str, object]) -> str:
    """Relative, so that the console works under any path of a proxy."""
    return f"?{wanted.changed(changes)}"


def view_address(view: str, **parameters: object) -> str:
    return address(ReportFilter([]), {"view": None if view == VIEWS[0] else view, **parameters})


def console_page(view: str, wanted: ReportFilter, problems: list[Problem], now: float, content: Html) -> str:
    state = state_of(problems)
    word = {"ok": "Live", "warning": "Warning", "failing": "Failing"}[state]
    gist = " · ".join(dict.fromkeys(each.summary for each in problems)) or "No problems"
    # A key means the same in these views, so it goes along from one to the next.
    key = {name: text for name, text in wanted.parameters if name.partition(".")[0] == "key"}
    tabs = (
        tag(
            "a",
            each.capitalize(),
            href=view_address(each, **key if each in VIEWS[:3] else {}),
            aria_current=each == view and "page",
        )
        for each in VIEWS
    )
    status = tag("a", tag("b", word), " ", tag("span", gist), href=view_address("status"), id="state")
    header = tag(
        "header",
        tag("h1", "spa"),
        tag("nav", tabs, aria_label="Views"),
        tag(f"div.state.{MOODS[state]}", status, role="status"),
    )
    notes = [_problem(each, now) for each in problems]
    if view != "status" and (rest := notes[MOST_UNFOLDED:]):
        notes[MOST_UNFOLDED:] = [
            tag("details", tag("summary", counted(len(rest), "more problem")), rest, id="more")
        ]
    panel = tag("div", _OFFLINE, notes, id="problems")
    app = tag(
        "div", header, tag("main", panel, tag("div", content, id="view")), id="app", data_at=_clock(now)
    )
    title = view if state == "ok" else f"{word.lower()} · {view}"
    return document(html(title), "console/page.css", [app], _SCRIPT)


def age_text(seconds: float) -> str:
    for unit, length in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:,.0f} {unit}"
    return f"{max(0, seconds):.0f} s"


def _clock(seconds: float) -> str:
    return f"{time_text(int(seconds) * SECOND)} UTC"


def _note(mood: str, heading: Iterable[object], facts: dict[str, object], **attributes: object) -> Html:
    rows = ((tag("dt", name), tag("dd", fact)) for name, fact in facts.items())
    return tag(f"section.note.problem.{mood}", tag("h2", heading), tag("dl", rows), **attributes)


def _problem(problem: Problem, now: float) -> Html:
    cause = tag("pre" if "\n" in problem.cause else "span", elided(problem.cause, LONGEST_CAUSE))
    is_loss = problem.part in LOSSES
    notices = is_loss and [
        ". ",
        tag("a", "Read the notices", href=view_address("notices", code=problem.part)),
    ]
    facts = {
        "Cause": [cause, notices],
        "Since": [
            tag("time", _clock(problem.since)),
            " ",
            tag("small", f"({age_text(now - problem.since)})"),
        ],
        "At risk": with_code(problem.at_risk),
        "To do": with_code(problem.remedy),
    }
    heading = [problem.summary, problem.name and [": ", tag("code", problem.name)]]
    mood = "bad" if problem.severity == FAILING else "warn"
    return _note(mood, heading, facts, data_id=f"{problem.summary} {problem.name}")


_OFFLINE = _note(
    "bad",
    ["The daemon does not answer"],
    {
        "Cause": "It has stopped, hangs, or cannot be reached from here.",
        "Since": "",
        "At risk": "It may be matching nothing, and telling nobody. All below is as it was at that time.",
        "To do": "Check the process and its log. This page keeps trying.",
    },
    id="offline",
    hidden=True,
)

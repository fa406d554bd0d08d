"""A run's results as one self-contained page: every match over time, the top keys, and their lines."""

import json
from collections.abc import Iterator, Sequence
from html import escape
from typing import NamedTuple

from spa.events import SECOND
from spa.pages.axis import DAY, Axis, parsed_time, time_text
from spa.pages.charts import bar_chart, sparkline
from spa.pages.document import asset, document
from spa.pages.filters import ReportFilter
from spa.pages.markup import Html, html, table, tag, with_code
from spa.pages.overview.digest import Digest, QueryDigest
from spa.pages.overview.findings import Findings, KeyTexts, KeyTotal
from spa.pages.rows import LONGEST_VALUE, pairs, report_row
from spa.pages.timeline import page as timeline
from spa.wording import counted

TOP_KEYS = 10
KEYS_WITH_LINES = 100
"""So many of the top keys are sure of some lines, and have their share of each bar on the page."""
MOST_CHARACTERS = 8 << 20
"""For all lists together. Each list that has room takes what those before it have left."""
_VERBS = ("check", "match", "count")


class Histories(NamedTuple):
    """The checks of histories, whose page of timelines is shown inside."""

    page: str
    queries: int
    violations: int


def overview_page(digest: Digest, inputs: str, remarks: Sequence[str], histories: Histories | None) -> str:
    """`remarks` begins with the run's summary."""
    queries = sorted(digest.queries.values(), key=lambda query: _VERBS.index(query.verb))
    shown = [query for query in queries if query.charted.total or len(queries) == 1]
    axis, title = digest.common_axis(), _title(queries, histories)
    has_failed = any(q.verb == "check" and q.reports.total for q in queries) or (
        histories and histories.violations
    )
    notes = [*remarks[1:], *digest.notices, digest.more_notices and f"and {digest.more_notices:,} more"]
    notes = list(filter(None, notes))
    sections, room = [], MOST_CHARACTERS
    for place, query in enumerate(shown):
        sections.append(_section(query, axis, room // (len(shown) - place)))
        room -= len(sections[-1])
    body = tag(
        "main",
        tag("h1.bad" if has_failed else "h1", title),
        tag("p.faint", " · ".join([inputs, remarks[0], *["times are UTC"] * bool(axis and axis.is_time)])),
        notes and tag("ul.note.notes", (tag("li", with_code(str(note))) for note in notes), tabindex=0),
        histories
        and Html(f'<iframe class="card" title="Histories" srcdoc="{escape(histories.page)}"></iframe>'),
        len(queries) > 1 and _summary(queries, axis),
        any(query.charted.total for query in shown) and _form(shown),
        sections,
    )
    script = asset("charts.js") + asset("overview/page.js")
    return document(html(title), "overview/page.css", [body], script, timeline.SCRIPT)


def _title(queries: list[QueryDigest], histories: Histories | None) -> str:
    if len(queries) == 1 and not histories:
        return _result(queries[0]).capitalize()
    checks = [query.reports.total for query in queries if query.verb == "check"]
    checks += [histories.violations] if histories else []
    others = [query.charted.total - _suppressed(query) for query in queries if query.verb != "check"]
    parts = [counted(sum(checks), "violation")] * bool(checks)
    parts += [counted(sum(others), "match", "matches")] * bool(others)
    if unknown := sum(query.verdicts["unknown"] for query in queries):
        parts[0] += f", {counted(unknown, 'unknown verdict')}"
    number = len(queries) + (histories.queries if histories else 0)
    return f"{' and '.join(parts)} from {number:,} queries{_more(sum(map(_suppressed, queries)))}"


def _suppressed(query: QueryDigest) -> int:
    return query.charted.total - query.reports.total if query.verb == "match" and not query.is_quiet else 0


def _more(suppressed: int) -> str:
    return f", and {suppressed:,} suppressed" if suppressed > 0 else ""


def _result(query: QueryDigest) -> str:
    total, suppressed = query.charted.total, _suppressed(query)
    if query.verb != "check":
        return counted(total - suppressed, "match", "matches") + _more(suppressed)
    is_one = query.verdicts.total() == 1
    verdicts = [name if is_one else f"{count:,} {name}" for name, count in sorted(query.verdicts.items())]
    return ", ".join([*verdicts, *[counted(total, "violation")] * bool(total)]) or "no verdict"


def _address(query: QueryDigest, changes: dict[str, object]) -> str:
    return f"#{ReportFilter([('query', query.name)]).changed(changes)}"


def _key_link(query: QueryDigest, key: KeyTexts) -> Html:
    return tag("a", pairs(dict(key)), href=_address(query, {f"key.{name}": text for name, text in key}))


def _is_on(axis: Axis | None, findings: Findings) -> bool:
    return axis is not None and any(findings.bars.values()) and findings.is_time == axis.is_time


def _summary(queries: list[QueryDigest], axis: Axis | None) -> Html:
    def row(query: QueryDigest) -> list[object]:
        found, spark = query.charted, None
        if not found.total:
            return [tag("span.faint", query.name), tag("span.faint", _result(query)), None, None]
        if axis and _is_on(axis, found):
            peak = axis.label(max(found.bars, key=found.bars.__getitem__))
            spark = sparkline([found.bars.get(bar, 0) for bar in axis.bars], f"Peak: {peak}")
        mood = "bad" if query.verb == "check" else ""
        [(key, _)] = found.top_keys(1)
        name = tag("a", tag("b", query.name), href=_address(query, {}))
        return [
            name,
            tag(f"span.{mood}", _result(query)),
            tag(f"div.{mood}", spark),
            key and _key_link(query, key),
        ]

    heads = ["Query", html("Found"), html("By line" if axis and not axis.is_time else "Over time"), "Top key"]
    return tag("nav.card", table(heads, map(row, queries)), aria_label="Queries")


def _form(queries: list[QueryDigest]) -> Html:
    options = [
        tag("option", "all", value=""),
        *(tag("option", each.name, value=each.name) for each in queries),
    ]
    return tag(
        "form.card",
        tag(
            "div.filter",
            tag("label", "Query", tag("select", options, name="query"), hidden=len(queries) == 1),
            tag(
                "label",
                "Key, exactly",
                tag("input", type="search", name="key", placeholder="[field=]value"),
            ),
            tag(
                "label", "Text", tag("input", type="search", name="text", placeholder="anywhere in the lines")
            ),
        ),
        tag("p.chips"),
        role="search",
        hidden=True,
    )


def _section(query: QueryDigest, axis: Axis | None, room: int) -> Html:
    found = query.charted
    top = found.top_keys(KEYS_WITH_LINES)
    is_charted = axis is not None and _is_on(axis, found)
    totals = {
        "width": found.width // (SECOND if found.is_time else 1),
        "bars": found.bars,
        "hasAllKeys": len(top) == len(found.keys),
        "keys": [[dict(key), own.total, own.bars] for key, own in top if not found.key_error],
    }
    return tag(
        "section.card.bad" if query.verb == "check" else "section.card",
        query.name != "query" and tag("h2", query.name, " ", tag("small", _result(query))),
        tag("pre.code", f"{query.verb} {query.text}"),
        (tag("p", pairs(answer, LONGEST_VALUE)) for answer in query.answers),
        query.hides_matches and query.matches is None and tag("p.note", _UNWATCHED),
        tag("div.panels", axis and is_charted and _chart(query, axis), any(dict(top)) and _keys(query, top)),
        _lists(query, [key for key, _ in top], room),
        data_query=query.name,
        data_totals=json.dumps(totals, separators=(",", ":")),
    )


_UNWATCHED = (
    "Only this query's reports are charted and listed, not each match behind them. "
    "To see those, leave out --engine spark, or --workers on a pipe."
)


def _chart(query: QueryDigest, axis: Axis) -> Html:
    found = query.charted
    title = (
        f"{'Violations' if query.verb == 'check' else 'Matches'} {'over time' if axis.is_time else 'by line'}"
    )
    if unplaced := found.total - sum(found.bars.values()):
        title += f", but for {unplaced:,} that have no place here"
    return bar_chart(title, axis, found.bars, lambda bar: _address(query, axis.span(bar)))


def _keys(query: QueryDigest, top: list[tuple[KeyTexts, KeyTotal]]) -> Html:
    found = query.charted
    about = f"of {len(found.keys):,}"
    if found.key_error:
        about = f"of very many; a total may be short by up to {found.key_error:,}"
    rows = (
        tag(
            "tr",
            tag(
                "td", _key_link(query, key), style=f"--share:{100 * own.total / (top[0][1].total or 1):.1f}%"
            ),
            tag("td", f"{own.total:,}"),
            tag("td.faint", _active(own)),
        )
        for key, own in top[:TOP_KEYS]
    )
    return tag("figure", tag("figcaption", "Top keys ", tag("small", about)), tag("table.keys", rows))


def _active(own: KeyTotal) -> str:
    if own.first is None or own.last is None:
        return ""
    part = slice(11, 16) if own.last - own.first < DAY else slice(0, 10)
    return " to ".join(dict.fromkeys(time_text(time)[part] for time in (own.first, own.last)))


def _lists(query: QueryDigest, keys: list[KeyTexts], room: int) -> Iterator[Html]:
    title = {"check": "Violations", "match": "Reports", "count": "Counts"}[query.verb]
    lists = [(title, query.reports)] * bool(query.reports.added and query.charted.total)
    if (
        query.matches
        and query.matches.added
        and (query.verb == "count" or query.matches.total > query.reports.total)
    ):
        matches = (
            "Matches" if query.verb == "count" or query.is_quiet else "All matches, suppressed ones too",
            query.matches,
        )
        lists.insert(0 if query.verb == "count" else 1, matches)
    for title, found in lists:
        # A list of as many rows as the chart has matches can say how many a filter has missed.
        is_charted = found.added == query.charted.total and (query.verb != "count" or found is query.matches)
        rows = _rows(found, keys, room // len(lists))
        cut = len(rows) < found.added and f"{len(rows):,} of {found.added:,}: this list is cut"
        heading = tag("h3", title, " ", tag("small", tag("output", cut or f"{len(rows):,}")), tabindex=-1)
        more = tag("button.more", type="button", hidden=True)
        yield tag(
            "div.list", heading, tag("div.reports", rows), more, data_all=found.added, data_charted=is_charted
        )


def _rows(found: Findings, keys: list[KeyTexts], room: int) -> list[Html]:
    """In the order of the reports, but counts by their period and then the largest first."""
    rows = []
    for sample in found.samples(keys):
        report = sample.report
        at = sample.line if sample.time is None else sample.time / SECOND
        end = (window := report.get("window")) and parsed_time(window["end"]) / SECOND
        key = json.dumps(dict(sample.key), separators=(",", ":"))
        row = report_row(report, is_named=False, data_key=key, data_at=at, data_end=end)
        order = (sample.time or 0, -report["count"]) if "count" in report else (0, 0)
        rows.append((order, sample.number, row))
        room -= len(row)
        if room < 0 and len(rows) >= min(len(keys), TOP_KEYS) + len(found.bars):
            break
    return [row for _, _, row in sorted(rows)]

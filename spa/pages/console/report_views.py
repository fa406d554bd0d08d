"""The views of stored reports: alerts, counts and notices. Each is a filter, charts and a list."""

import json
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from spa.events.iso import iso
from spa.pages.axis import Axis
from spa.pages.charts import bar_chart, line_chart
from spa.pages.console.frame import address, view_address
from spa.pages.console.listings import CountSeries, Listing, StoredReport
from spa.pages.filters import ReportFilter
from spa.pages.markup import Html, elided, table, tag
from spa.pages.rows import LONGEST_IN_LINE, labels_of, pairs, plain_text, report_row, when_text
from spa.wording import counted

MOST_NAMED = 12
"""Queries that get a link above the list."""
MOST_ALARMS = 20
LONGEST_IN_ADDRESS = 4000
_BOXES = {
    "key": ("Key, exactly", "value"),
    "label": ("Label", "name=value"),
    "text": ("Text", "anywhere"),
    "since": ("Since, UTC", "2h, date"),
    "until": ("Until, UTC", "now"),
}


def filter_form(wanted: ReportFilter, queries: Sequence[str], boxes: Sequence[str]) -> Html:
    """Parameters that have no box are chips, which a click removes."""
    names = dict.fromkeys(filter(None, [*queries, wanted.get("query")]))
    options = (tag("option", name, value=name, selected=name == wanted.get("query")) for name in names)
    fields = [
        tag("label", "Query", tag("select", tag("option", "all", value=""), options, name="query"))
    ] * bool(names)
    others = [each for each in wanted.parameters if each[0] not in ("query", "before")]
    for name in boxes:
        title, example = _BOXES[name]
        value = next((text for other, text in others if other == name), "")
        others = [each for each in others if each != (name, value)]
        fields.append(tag("label", title, tag("input", name=name, value=value, placeholder=example)))
    kept = (tag("input", type="hidden", name=name, value=text) for name, text in others)
    chips = [_chip(wanted, name, text) for name, text in others if name != "view"]
    if any(name != "view" for name, _ in wanted.parameters):
        chips.append(tag("a", "Show everything", href=view_address(wanted.get("view") or "alerts")))
    row = tag("div.filter", fields, kept, tag("button", "Filter"))
    return tag("form.card", row, tag("p.chips", chips), role="search", id="filter")


def _chip(wanted: ReportFilter, name: str, text: str) -> Html:
    label = elided(f"{name.removeprefix('key.')}={text}", LONGEST_IN_LINE)
    rest = ReportFilter([each for each in wanted.parameters if each != (name, text)])
    return tag("a.chip", label, href=address(rest, {}), aria_label=f"Remove {label}")


def key_parameters(key: Mapping[str, Any]) -> dict[str, object]:
    """Without a value that is too long for an address."""
    texts = {f"key.{name}": plain_text(value) for name, value in key.items()}
    return {name: text for name, text in texts.items() if len(text) <= LONGEST_IN_ADDRESS}


def alarms_card(alarms: list[dict[str, Any]], total: int) -> Html | None:
    """`alarms` are the latest of those that are up and fit the filter."""

    def row(alarm: dict[str, Any]) -> list[object]:
        link = view_address("alerts", query=alarm["query"], **key_parameters(alarm["key"]))
        name = tag("a", tag("b", alarm["query"]), " ", pairs(alarm["key"]), href=link)
        times = (tag("time", when_text(alarm["since"])), alarm["clears"])
        return [[name, " ", labels_of(alarm)], *times, alarm["suppressed"]]

    if not alarms:
        return None
    shown = alarms[:MOST_ALARMS]
    cut = total > len(shown) and tag("small", f" the latest {len(shown)}; filter to see others")
    heads = ["Alarm", "Up since", "Clears", "Suppressed"]
    rows = table(heads, map(row, shown), ids=(alarm["alarm"] for alarm in shown))
    heading = tag("h2", f"{counted(total, 'alarm')} {'is' if total == 1 else 'are'} up", cut)
    return tag("section.card.alarms.bad", heading, rows, id="alarms")


def list_card(noun: str, wanted: ReportFilter, listing: Listing, is_charted: bool, kept: str) -> Html:
    """`kept` says for how long reports are."""
    total = sum(map(len, listing.times.values()))
    is_filtered = any(name not in ("view", "before", "limit") for name, _ in wanted.parameters)
    heading = counted(total, noun) + (" that fit" + "s" * (total == 1)) * is_filtered
    pages = [
        wanted.get("before") and tag("a", "← Newest", href=address(wanted, {}), data_id="newest"),
        listing.before
        and tag("a", "Older →", href=address(wanted, {"before": listing.before}), data_id="older"),
    ]
    return tag(
        "section.card",
        tag("h2", heading, " ", tag("small", "newest first, in UTC" if total else "")),
        total > 0
        and tag("p.names", _names(wanted, listing, "code" if noun == "notice" else "query"), id="names"),
        total > 0 and is_charted and tag("div", _chart(noun, wanted, listing), id="chart"),
        tag("div.reports", (_row(each, wanted) for each in listing.reports), id="reports"),
        tag("p.links.pages", filter(None, pages), tag("small", kept), id="pages"),
        id="list",
    )


def _names(wanted: ReportFilter, listing: Listing, parameter: str) -> Iterator[Html]:
    """The rarest first: those are the ones that the list hides."""
    ranked = sorted(listing.times.items(), key=lambda item: (len(item[1]), item[0]))
    for name, times in ranked[:MOST_NAMED] if len(ranked) > 1 else ():
        link = address(wanted, {parameter: name})
        yield tag("a", name, " ", tag("b", f"{len(times):,}"), href=link, data_id=name)
    if len(ranked) > MOST_NAMED:
        yield tag("small", f"and {len(ranked) - MOST_NAMED:,} more")


def _chart(noun: str, wanted: ReportFilter, listing: Listing) -> Html:
    times = sorted([time for own in listing.times.values() for time in own])
    axis = Axis.fitting(times[0], times[-1])
    totals = {
        bar: bisect_left(times, axis.bounds(bar)[1]) - bisect_left(times, axis.bounds(bar)[0])
        for bar in axis.bars
    }
    return bar_chart(f"{noun.capitalize()}s", axis, totals, lambda bar: address(wanted, axis.span(bar)))


def _row(stored: StoredReport, wanted: ReportFilter) -> Html:
    report = json.loads(stored.json)
    if not (report.get("time") or report.get("window")):
        report["time"] = iso(stored.time)
    key, links = key_parameters(report.get("key") or {}), []
    if key:
        links.append(tag("a", "All with this key", href=view_address(wanted.get("view") or "alerts", **key)))
    if "query" in report:
        links.append(tag("a", "Open attempts", href=view_address("attempts", query=report["query"], **key)))
    links.append(tag("a", "JSON", href=f"api/reports?before={stored.number + 1}&limit=1"))
    return report_row(report, is_named=True, links=links, data_id=stored.number)


def series_card(series: CountSeries, wanted: ReportFilter) -> Html:
    """A chart for the count, and one for each aggregate that is a number."""
    times = [point.time for _, points in series.points for point in points]
    axis = Axis.fitting(min(times), max(times), width=series.period or 0)
    remark = f"per {axis.unit}" if axis.width == series.period else f"the highest in each {axis.unit}"
    measures: dict[str, dict[str, dict[int, float]]] = {}
    for key, points in series.points:
        name = " ".join(
            f"{field}={elided(plain_text(value), LONGEST_IN_LINE)}" for field, value in key.items()
        )
        while name in measures.get("count", ()):  # Such as 1 and "1".
            name += "'"
        for time, values in points:
            for measure, value in values.items():
                if type(value) in (int, float) and abs(value) < 1e300:
                    bars = measures.setdefault(measure, {}).setdefault(name, {})
                    bars[time // axis.width] = max(value, bars.get(time // axis.width, value))
    own = wanted.changed({"query": series.query})
    about = [f"the {len(series.points)} busiest of {series.keys:,} keys"] * (series.keys > len(series.points))
    about += ["the latest periods; give Since for earlier ones"] * series.is_recent
    charts = (
        line_chart(measure, remark, axis, lines, lambda bar: address(own, axis.span(bar)))
        for measure, lines in measures.items()
    )
    heading = tag("h2", tag("a", series.query, href=address(own, {})), " ", tag("small", "; ".join(about)))
    return tag("section.card", heading, tag("div.measures", charts), data_id=series.query)


def counts_note(uncharted: int, wanted: ReportFilter) -> Html:
    others = uncharted > 0 and f"Choose a query to chart one of the {uncharted:,} others. "
    own = {name: text for name, text in wanted.parameters if name.partition(".")[0] in ("query", "key")}
    link = tag("a", "what is counted so far", href=view_address("attempts", **own))
    return tag(
        "p.faint", others, "A period is here once it has ended. Until then, see ", link, ".", id="open"
    )

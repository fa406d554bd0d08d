"""The views of the running daemon: its open attempts, and its status."""

from collections.abc import Iterator
from typing import Any

from spa.events import SECOND, Micros
from spa.io.source_status import SourceStatus
from spa.pages.axis import parsed_time, time_text
from spa.pages.charts import figure_text, sparkline
from spa.pages.console.frame import MOODS, age_text, view_address
from spa.pages.console.health import Problem
from spa.pages.console.report_views import key_parameters
from spa.pages.console.status import SAMPLE_SECONDS, SAMPLES, Status, lag_seconds
from spa.pages.markup import Html, badge, html, table, tag, with_code
from spa.pages.rows import pairs, plain_text, when_text
from spa.wording import counted

FIGURES = {
    "events": "Read from all inputs, since the state was made.",
    "reports": "Made since the state was made.",
    "unreadable": "Lines and messages that were no event. No query saw them.",
    "late": "Events that came after later ones, by more than `lateness`. They were still matched, "
    "but out of order, so a sequence may have been missed. A longer `lateness` puts them in order.",
    "future_dated": "Events dated more than `future_limit` ahead. They do not move the clock.",
    "keyless": "Events that lacked the field of a query's `by`. That query passed them over.",
    "suppressed": "Matches that got no report, under a `cooldown` or while their alarm was up.",
    "evicted": "Keys and attempts dropped at `max_keys` or `max_attempts`. Their matches are lost.",
    "dropped": "Messages that an input refused or threw away, since this start.",
    "rejected": "Reports that an output refused for good. They are not sent again, but are kept here.",
}
"""What each count means."""
_NOTICE_CODES = {"unreadable": "unreadable", "late": "late", "evicted": "evicted"}


def figures_of(status: Status) -> dict[str, int]:
    own = {
        "reports": status.reports,
        "dropped": sum(source.dropped for source in status.sources),
        "rejected": sum(output.rejected for output in status.outputs),
    }
    return {name: own.get(name, status.totals.get(name, 0)) for name in FIGURES}


def state_word(problems: list[Problem], part: str, name: str) -> str:
    """`ok`, or the severity of this input's or output's worst problem."""
    return next((each.severity for each in problems if (each.part, each.name) == (part, name)), "ok")


def status_view(status: Status, problems: list[Problem], now: float) -> Html:
    def state(part: str, name: str, word: str = "ok") -> Html:
        found = state_word(problems, part, name)
        return badge(word if found == "ok" else found, MOODS[found] if found != "ok" or word == "ok" else "")

    def source_row(source: SourceStatus) -> list[object]:
        word = "paused" if status.halt else "ok" if source.caught_up else "catching up"
        latest = tag("time", time_text(source.latest // SECOND * SECOND)) if source.latest else "none yet"
        lag = age_text(lag_seconds(source))
        return [tag("code", source.name), state("input", source.name, word), latest, lag, source.dropped]

    inputs = table(["Input", "State", "Last event", "Lag", "Dropped"], map(source_row, status.sources))
    outputs = table(
        ["Output", "State", "Unsent", "Rejected"],
        ([tag("code", o.name), state("output", o.name), o.unsent, o.rejected] for o in status.outputs),
    )
    clock = (
        "no event yet"
        if status.clock is None
        else f"stream time {time_text(status.clock // SECOND * SECOND)}"
    )
    about = (
        f"up {age_text(now - status.started)} · {clock} · the state takes {status.state_bytes / 1e6:,.1f} MB"
    )
    rates = f"rates are per second, over up to {age_text(SAMPLES * SAMPLE_SECONDS)}"
    return html(
        tag("p.faint", about),
        tag("div.halves", _card("Inputs", inputs), _card("Outputs", outputs)),
        _card("Queries", _queries(status), rates),
        _card("Totals", tag("dl.figures", _figures(status))),
    )


def _card(title: str, content: Html, remark: str = "") -> Html:
    return tag("section.card", tag("h2", title, " ", tag("small", remark)), content, id=title.lower())


def _queries(status: Status) -> Html:
    series = status.rates()

    def plot(rates: list[float]) -> Html:
        padded = [0.0] * (SAMPLES - len(rates)) + rates
        coarse = [max(padded[start : start + 3]) for start in range(0, SAMPLES, 3)]
        peak, last = (figure_text(round(rate, 1)) for rate in (max(padded), padded[-1]))
        return tag("div.rate", sparkline(coarse, f"peak {peak}"), tag("small", f"{last}, peak {peak}"))

    def row(name: str, counts: dict[str, int]) -> list[object]:
        verb, rates = status.verbs.get(name, ""), series.get(name, {})
        link = view_address("counts" if verb == "count" else "alerts", query=name)
        return [
            [tag("small", verb), " ", tag("a", name, href=link)],
            *(plot(rates.get(kind, [])) for kind in ("events", "findings")),
            counts.get("events", 0),
            counts.get("matches", 0) + counts.get("violations", 0),
            *(counts.get(field, 0) for field in ("live_keys", "late", "evicted")),
        ]

    heads = ["Query", "Event rate", "Finding rate", "Events", "Found", "Live keys", "Late", "Evicted"]
    return table(heads, (row(*each) for each in status.queries.items()))


def _figures(status: Status) -> Iterator[Html]:
    for name, count in figures_of(status).items():
        is_loss = count and name in ("unreadable", "evicted", "dropped", "rejected")
        link = (
            count and name in _NOTICE_CODES and tag("a", " Notices", href=view_address("notices", code=name))
        )
        term = tag("dt", tag("b.lost" if is_loss else "b", f"{count:,}"), " ", name.replace("_", "-"))
        yield tag("div", term, tag("dd", with_code(FIGURES[name]), link or None))


def attempts_view(found: dict[str, Any], has_key: bool) -> Html:
    """`found` is as /api/attempts gives it."""
    clock = parsed_time(found["clock"]) if found["clock"] else None
    none = "No attempt is open for this key." if has_key else "No attempt is open."
    opening = "How far each key has come towards a report, and what it waits for."
    return html(
        tag(
            "p.faint",
            opening,
            clock is not None and f" The stream's clock is at {when_text(found['clock'])} UTC.",
        ),
        (_key_card(each, clock) for each in found["keys"]),
        not found["keys"] and tag("p.card", none, data_id="none"),
        (tag("p.faint", with_code(note)) for note in found["notes"]),
    )


def _key_card(own: dict[str, Any], clock: Micros | None) -> Html:
    key = key_parameters(own["key"])
    name = tag(
        "a", own["query"], " ", pairs(own["key"]), href=view_address("attempts", query=own["query"], **key)
    )
    return tag(
        "section.card",
        tag("h2", name, " ", tag("small", tag("a", "its alerts", href=view_address("alerts", **key)))),
        (_attempt(each, clock) for each in own["attempts"]),
        own["more"] > 0 and tag("p.faint", f"{counted(own['more'], 'other attempt')} not shown."),
        data_id=f"{own['query']} {plain_text(own['key'])}",
    )


def _attempt(attempt: dict[str, Any], clock: Micros | None) -> Html:
    def step(row: dict[str, Any]) -> Html:
        at = row["at"]
        place = at and tag("small", f"{at['source']}:{at['line']} ", tag("time", when_text(at["time"])))
        return tag("li", tag("small", row["role"]), tag("code", row["text"]), place)

    left = None
    if attempt["until"] and clock is not None:
        left = badge(f"{age_text((parsed_time(attempt['until']) - clock) / SECOND)} left", "info")
    steps = attempt["rows"] and tag("ol.steps", map(step, attempt["rows"]))
    return tag("div.attempt", tag("p", with_code(attempt["message"]), " ", left), steps)

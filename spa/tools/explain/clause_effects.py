"""What became of a pattern's matches in the clauses that group, measure and hold them back.

The query itself runs beside its explained pattern. A second copy shows how near `having` came.
"""

from collections import Counter
from collections.abc import Iterator
from math import inf
from typing import Any

from spa.automata.diagnosis.wording import value_text
from spa.automata.values import thaw
from spa.engine.keys import key_fields
from spa.engine.outbox import Report
from spa.language import Query
from spa.language.printing import show
from spa.language.program import Having, Measure
from spa.language.terms import TRUE
from spa.tools.explain.having_gauge import HavingGauge, distance_from
from spa.wording import counted, listed

WHOLE, UNFILTERED = "$whole", "$unfiltered"


def has_effects(query: Query) -> bool:
    is_filtered = query.verb == "count" and (query.having or query.top)
    return bool(is_filtered or query.per is not None or query.until or query.quiet)


class ClauseEffects:
    def __init__(self, query: Query) -> None:
        self._query = query
        self.queries = [query.variant(name=WHOLE, quiet=False, emit=None)]
        if query.having and query.verb == "count":
            every = tuple(Measure(each.text, each.slot, True) for each in query.aggregates)
            self.queries.append(
                self.queries[0].variant(
                    name=UNFILTERED, having=Having(TRUE), measures=every, top=None, until=None, say=None
                )
            )
        self._kinds = Counter[str]()
        self._periods = 0
        self._nearest: tuple[float, Report] = inf, {}

    def takes(self, report: Report) -> bool:
        if report["query"] == WHOLE:
            self._kinds[report["kind"]] += 1
        elif report["query"] == UNFILTERED:
            self._periods += 1
            distance = distance_from(self._query, list(report.get("values", {}).values()))
            if distance < self._nearest[0] or not self._nearest[1]:
                self._nearest = distance, report
        return report["query"] in (WHOLE, UNFILTERED)

    def notes(self, runner: Any, gauge: HavingGauge | None) -> Iterator[str]:
        """`runner` is that of the whole query. They are of all keys, whatever --key says."""
        query, given = self._query, self._kinds[self._query.verb]
        clears = f" and {counted(self._kinds['clear'], 'clear')}" * bool(query.until)
        quiet = ", but for `quiet`" * query.quiet
        gives = f"{counted(given, 'report')}{clears}{quiet}"
        yield f"That is the pattern alone. With all its clauses, the query gives {gives}."
        if ungrouped := query.per and runner.outcome.ungrouped:
            names = listed([f"`{each[0]}`" for each in query.report_key], "or")
            yield f"`per` left out {counted(ungrouped, 'match', 'matches')} whose last event lacked {names}."
        if query.having and not given:
            yield from self._shortfall(f"`having {show(query.having.condition)}` never held", gauge)
        elif query.having and query.verb == "count":
            yield f"`having` was tried on {counted(self._periods, 'count')}."
        if held := runner.counts["suppressed"]:
            clauses = " and ".join(f"`{word}`" for word in ("cooldown", "until") if query.value_of(word))
            yield f"{clauses} held back {counted(held, 'report')}."
        if up := [_named(each.key) for each in (runner.alarms.raised() if runner.alarms else ())]:
            yield f"At the end, the alarm is still up{' for ' * any(up)}{listed(up, most=5)}."

    def _shortfall(self, lead: str, gauge: HavingGauge | None) -> Iterator[str]:
        if report := self._nearest[1]:
            values, key, window = report.get("values", {}), report["key"], report["window"]
        elif gauge and gauge.nearest:
            values = {name: thaw(value) for name, value in gauge.nearest.values.items()}
            key, window = key_fields(self._query.report_key, gauge.nearest.key), None
        else:
            return
        reached = listed([f"{name} was {value_text(value)}" for name, value in values.items()])
        where = f" for {_named(key)}" * bool(key) + (f" from {window['start']}" if window else "")
        yield f"{lead}; at the closest, {reached}{where}."


def _named(key: Report) -> str:
    return " ".join(f"{name}={value_text(value)}" for name, value in key.items())

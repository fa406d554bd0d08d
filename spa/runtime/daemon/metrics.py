"""The daemon's own figures, and those of counts with `metric`, in Prometheus's text format."""

import logging
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from operator import add
from typing import NamedTuple

from spa.engine.outcomes.series import Buckets, Series
from spa.events import SECOND
from spa.io.label_names import label_names, legal_name
from spa.io.templates import as_label
from spa.pages.console.status import Status, lag_seconds
from spa.wording import snake_case

QuerySeries = Mapping[str, Sequence[Series]]
OVERFLOW = "overflow"
"""The one label of the series that all keys beyond the limit share."""

_TOTALS = {
    "lines": "Lines and messages read",
    "events": "Events read",
    "unreadable": "Lines and messages that could not be read",
    "keyless": "Events that lacked a query's key",
    "late": "Events that came later than the lateness allows",
    "future_dated": "Events dated in the future, and taken at their arrival time",
    "suppressed": "Matches held back by a cooldown or an alarm",
}
_BY_QUERY = {
    "events": ("events_total", "Events that the query saw"),
    "matches": ("matches_total", "Matches found"),
    "violations": ("violations_total", "Violations found"),
    "live_keys": ("live_keys", "Keys that hold state"),
    "late": ("late_total", "Late events that the query saw"),
    "evicted": ("evicted_total", "Keys and attempts dropped at a limit"),
}


class MetricFamily(NamedTuple):
    name: str
    kind: str
    help: str
    values: dict[str, float | Buckets]
    """By their labels, as they stand between the braces."""

    @property
    def sample_names(self) -> set[str]:
        endings = ("", "_bucket", "_sum", "_count") if self.kind == "histogram" else ("",)
        return {self.name + ending for ending in endings}

    def add(self, labels: str, value: float | Buckets) -> None:
        """Keys that differ, such as 1 and "1", may have the same labels."""
        before = self.values.get(labels)
        if isinstance(before, Buckets) and isinstance(value, Buckets):
            value = Buckets(
                value.bounds, tuple(map(add, before.counts, value.counts)), before.total + value.total
            )
        elif self.kind == "counter" and isinstance(before, int | float) and not isinstance(value, Buckets):
            value += before
        self.values[labels] = value


def exposition(status: Status, series: QuerySeries) -> str:
    lines, taken = list[str](), set[str]()
    for family in (*_own_families(status), *_query_families(series)):
        if taken & family.sample_names:  # Prometheus would refuse the whole page.
            _warn_once(f"the metric {family.name} is left out, since another has its name; rename it")
        else:
            taken |= family.sample_names
            lines += _lines(family)
    return "\n".join([*lines, ""])


def _own_families(status: Status) -> Iterator[MetricFamily]:
    for field, text in _TOTALS.items():
        yield _own(f"{field}_total", text, [("", status.totals.get(field, 0))])
    for field, (name, text) in _BY_QUERY.items():
        values = [(query, counts.get(field, 0)) for query, counts in status.queries.items()]
        yield _own(f"query_{name}", text, values, "query")
    sources, outputs = status.sources, status.outputs
    for name, text, by_source in (
        ("up", "1 if it is subscribed or open", [int(source.ready) for source in sources]),
        ("lag_seconds", "Age of the last event read; 0 when caught up", list(map(lag_seconds, sources))),
        ("lag_bytes", "Bytes known to be waiting", [source.unread_bytes for source in sources]),
        ("dropped_total", "Messages refused or thrown away", [source.dropped for source in sources]),
    ):
        yield _own(f"source_{name}", text, zip((s.name for s in sources), by_source, strict=True), "source")
    for name, text, by_output in (
        ("up", "1 unless its last attempt failed", [int(not output.problem) for output in outputs]),
        ("unsent", "Reports made, and not yet delivered", [output.unsent for output in outputs]),
        ("failures_total", "Failed attempts to deliver", [output.failures for output in outputs]),
        ("rejected_total", "Reports that it can never take", [output.rejected for output in outputs]),
    ):
        yield _own(f"output_{name}", text, zip((o.name for o in outputs), by_output, strict=True), "output")
    for name, text, value in (
        ("reports_total", "Reports made", status.reports),
        ("state_bytes", "Size of the state folder", status.state_bytes),
        ("paused", "1 if input waits for the disk or for an output", int(bool(status.halt))),
        ("rules_stale", "1 if the last reload failed", int(bool(status.rules_problem))),
        ("clock_seconds", "The stream's time, since the epoch", (status.clock or 0) / SECOND),
        ("start_time_seconds", "When the process started, since the epoch", status.started),
    ):
        yield _own(name, text, [("", value)])


def _own(name: str, text: str, values: Iterable[tuple[str, float]], label: str = "") -> MetricFamily:
    kind = "counter" if name.endswith("_total") else "gauge"
    return MetricFamily(f"spa_{name}", kind, text, {_labels([label], [subject]): n for subject, n in values})


def _query_families(queries: QuerySeries) -> Iterator[MetricFamily]:
    for query, all_series in queries.items():
        stem = legal_name(query).removesuffix("_total")
        matches = MetricFamily(f"{stem}_total", "counter", f"Matches of the query {query}", {})
        measures: dict[str, MetricFamily] = {}
        fields = next((series.key for series in all_series if series.key), {})
        names = label_names(fields, reserved=["le", "quantile"])
        for series in all_series:
            labels = f'{OVERFLOW}="true"' if series.key is None else _labels(names, series.key.values())
            matches.add(labels, series.matches)
            for name, kind, value in series.values:
                if name not in measures:
                    full = f"{stem}_{_name_part(name)}"
                    full = f"{full.removesuffix('_total')}_total" if kind == "counter" else full
                    full += "_total" * (full == matches.name)  # `sum(...) as Total`
                    measures[name] = MetricFamily(full, kind, f"{name} of the query {query}", {})
                measures[name].add(labels, value)
        yield from (matches, *measures.values())


def _name_part(name: str) -> str:
    return "_".join(re.findall(r"[a-z0-9]+", snake_case(name))) or "value"


def _labels(names: Iterable[str], values: Iterable[object]) -> str:
    """To Prometheus, a label that is empty is absent."""
    pairs = zip(names, map(as_label, values), strict=True)
    return ",".join(name + '="' + _escaped(text).replace('"', '\\"') + '"' for name, text in pairs if text)


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace("\n", "\\n")


def _lines(family: MetricFamily) -> Iterator[str]:
    name = family.name
    yield f"# HELP {name} {_escaped(family.help)}."
    yield f"# TYPE {name} {family.kind}"
    for labels, value in family.values.items():
        braced = f"{{{labels}}}" if labels else ""
        if isinstance(value, Buckets):
            for bound, count in zip([*map(_number, value.bounds), "+Inf"], value.counts, strict=True):
                yield f'{name}_bucket{{{labels}{"," if labels else ""}le="{bound}"}} {count}'
            yield f"{name}_sum{braced} {_number(value.total)}"
            yield f"{name}_count{braced} {value.counts[-1]}"
        else:
            yield f"{name}{braced} {_number(value)}"


def _number(value: float) -> str:
    if value != value:
        return "NaN"
    if abs(value) > sys.float_info.max:
        return "+Inf" if value > 0 else "-Inf"
    return repr(float(value)).removesuffix(".0")


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("spa").warning("%s", message)

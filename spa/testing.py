"""Assertions on traces, for pytest and unittest. A failure says why, in the words of `spa explain`.

A trace is whatever `spa.find` takes: a list of events, `caplog.records`, a DataFrame or a path.
"""

import re
from collections.abc import Iterator, Sequence
from io import StringIO
from typing import Any, Unpack

from spa.api.finding import Subject, Verb, collected, program_of, steps_of
from spa.api.objects import as_event
from spa.api.options import FindOptions, Functions, checked
from spa.api.results import Reports
from spa.api.sources import is_table
from spa.api.warning import warn
from spa.cli.readable import Readable
from spa.cli.terminal import Palette
from spa.errors import UsageError
from spa.io.job import JobResult
from spa.language import Program, Query
from spa.language.reads import upstream
from spa.language.source import suggestion
from spa.reports import Match, Verdict
from spa.tools.explain.explainer import Explainer, LineExplainer, Wanted
from spa.tools.explain.text import lines_of

__all__ = ["assert_match", "assert_no_match", "assert_valid"]
__tracebackhide__ = __unittest = True  # Both runners then show the caller's line, and not this module.

MOST_EXPLAINED = 3
DOUBT = re.compile("with the field .* nearest|differ only|the default|is a variable")
"""Remarks that point to a slip in the pattern. That a type was never seen is what a test may well assert."""


class AssertOptions(FindOptions, total=False):
    query: str
    """Of rules with several queries, the only one that counts."""
    use: str | Sequence[str]
    functions: Functions


def assert_match(
    pattern_or_rules: Subject, trace: Any, *, times: int | None = None, **options: Unpack[AssertOptions]
) -> Reports:
    """The trace has a match, or exactly so many. Gives the matches."""
    trial = Trial("match", pattern_or_rules, trace, dict(options))
    matches = [each for each in trial.own_reports() if isinstance(each, Match)]
    if times is None and not matches:
        raise trial.failure("expected a match, and found none", trial.queries)
    if times is not None and len(matches) != times:
        found = [query for query in trial.queries if any(each.query == query.name for each in matches)]
        wanted = {0: "no match", 1: "1 match"}.get(times, f"{times} matches")
        raise trial.failure(f"expected {wanted}, and found {len(matches)}", found or trial.queries)
    if times is not None and trial.reports.exit_code == 3:
        raise trial.failure("some matches may have been lost", [])
    if times is not None and trial.reports.summary.get("pending") and options.get("expire") is None:
        raise trial.failure(
            "the trace ends before a deadline; expire=True lets it pass, and expire=False leaves it open",
            trial.queries,
        )
    if not matches and (doubts := list(filter(DOUBT.search, trial.reports.remarks))):
        warn("there is no match, but " + "; ".join(doubts))
    return Reports(matches)


def assert_no_match(pattern_or_rules: Subject, trace: Any, **options: Unpack[AssertOptions]) -> None:
    assert_match(pattern_or_rules, trace, times=0, **options)


def assert_valid(pattern_or_rules: Subject, trace: Any, **options: Unpack[AssertOptions]) -> Reports:
    """The whole trace follows the pattern, as `spa check` judges it. Gives the verdicts."""
    trial = Trial("check", pattern_or_rules, trace, dict(options))
    verdicts = [each for each in trial.own_reports() if isinstance(each, Verdict)]
    failed = {each.query: each.verdict for each in verdicts if each.verdict != "valid"}
    if failed or not verdicts or trial.reports.exit_code == 3:
        found = " and ".join(sorted(set(failed.values()))) or "not judged in full"
        queries = [query for query in trial.queries if query.name in failed]
        raise trial.failure(f"expected a valid trace, and it is {found}", queries)
    return Reports(verdicts)


class Trial:
    """One run of the queries of a verb, which can be repeated to explain it."""

    def __init__(self, verb: Verb, subject: Subject, trace: Any, options: dict[str, Any]) -> None:
        name = options.pop("query", None)
        self._program = program_of(subject, verb, options.pop("use", ()), options.pop("functions", None))
        self.queries = [query for query in self._program.queries if query.verb == verb]
        if name is not None:
            names = [query.name for query in self.queries]
            self.queries = [query for query in self.queries if query.name == name]
            if not self.queries:
                raise UsageError(f"there is no `{verb}` query `{name}`{suggestion(name, names)}")
        if not self.queries:
            raise UsageError(f"these rules have no `{verb}` query")
        self._trace, self._options = _repeatable(trace), {"strict": True} | checked(options, FindOptions)
        self.reports = collected(self._with_emitters(self.queries), self._trace, self._options)

    def own_reports(self) -> list[Any]:
        names = {query.name for query in self.queries}
        return [each for each in self.reports if getattr(each, "query", None) in names]

    def failure(self, heading: str, queries: list[Query]) -> AssertionError:
        paint = Palette(StringIO())
        histories = {query.name for query in queries if query.is_history}
        told = [each for each in self.reports if each.kind == "notice" or each.query in histories]
        shown = [each.model_dump(mode="json") for each in told[: 4 * MOST_EXPLAINED]]
        lines = [line for each in shown for line in Readable(paint).lines(each)]
        for query in [each for each in queries if not each.is_history][:MOST_EXPLAINED]:
            lines += [line for each in self._explanations(query) for line in lines_of(each, paint)]
        said = "\n".join(lines).lower()
        remarks = [paint(each) for each in self.reports.remarks if each.lower() not in said]
        return AssertionError("\n".join([heading, *lines, *remarks]))

    def _explanations(self, query: Query) -> Iterator[dict[str, Any]]:
        program, kind = (
            self._with_emitters([query]),
            LineExplainer if self._options.get("split") else Explainer,
        )

        def start(job: Any, stream: str) -> Any:
            return kind(program, job.settings._replace(stream=stream), Wanted())

        for step in steps_of(program, self._trace, self._options, JobResult(), start):
            yield from (report for report in step if report["kind"] == "explanation")

    def _with_emitters(self, queries: list[Query]) -> Program:
        """The queries come last, after those that emit the events that they take."""
        program = self._program
        chosen = [each for each in upstream(queries[::-1], program.queries) if not each.fills]
        return Program(chosen[::-1], program.line_rules, (), program.files, program.grammar)


def _repeatable(trace: Any) -> Any:
    """An iterator, or a stream of tables, can be read only once."""
    if is_table(trace) and not hasattr(trace, "__len__"):
        from spa.formats.arrow import require_pyarrow

        require_pyarrow("reading a DataFrame")
        import pyarrow

        return pyarrow.table(trace)
    return list(map(as_event, trace)) if isinstance(trace, Iterator) else trace

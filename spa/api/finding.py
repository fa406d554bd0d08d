"""`find` and `analyze`: rules over a whole input."""

import os
import re
from collections.abc import AsyncGenerator, AsyncIterable, Iterator, Sequence
from contextlib import aclosing, closing
from typing import Any, Literal, Unpack

from spa import language
from spa.api.monitors import Rules
from spa.api.options import FindOptions, Functions, InputOptions, MonitorOptions, checked, checked_functions
from spa.api.results import Reports
from spa.api.sources import SOURCE, ObjectReader, is_path, is_table
from spa.api.warning import warn, warn_of_slips
from spa.engine.runs import listing
from spa.errors import RuleError, UsageError
from spa.events import EventBatch
from spa.formats import Normaliser
from spa.io.files.ordering import oldest_events_first, sorted_by_time
from spa.io.job import Job, JobResult, make_job
from spa.io.merging import merge
from spa.language.loading import pack_that_completes
from spa.reports import Report, as_models
from spa.runtime.analysis import Start, start_engine
from spa.runtime.pipeline import Steps, read_to_end, run_files
from spa.runtime.streams import JobTotals, Stream

Subject = Rules | str | os.PathLike[str]
"""Compiled rules, a rule file, a pack's name, rule text, or one pattern with its clauses."""
Verb = Literal["match", "count", "check"]
FOR_OBJECTS = {*MonitorOptions.__annotations__, "timeout", "sort", "follow"}
NAMED_QUERY = r"(?:^|\.\s)\s*(?:match|count|check)\s+[^\s:\[({]+\s*:"


def find(
    pattern_or_rules: Subject,
    source: Any,
    *,
    verb: Verb | None = None,
    use: str | Sequence[str] = (),
    functions: Functions | None = None,
    **options: Unpack[FindOptions],
) -> Reports:
    """The reports of a pattern or of rules on a path, an iterable of events, or a DataFrame.

    A pattern is read as `spa match` reads it, unless `verb` says otherwise. It may `use` packs and files.
    """
    program = with_queries(program_of(pattern_or_rules, verb, use, functions))
    reports = collected(program, source, checked(options, FindOptions))
    if reports.remarks and all(report.kind == "notice" for report in reports):
        warn("spa found nothing: " + "; ".join(reports.remarks))
    return reports


def collected(program: language.Program, source: Any, options: dict[str, Any]) -> Reports:
    result, places = JobResult(), dict[str, list[tuple[str, int]]]()
    before = listing.set(places)
    try:
        found = [report for step in steps_of(program, source, options, result) for report in step]
    finally:
        listing.reset(before)
    reports = Reports(as_models(found))
    for report in reports:
        if report.id in places:
            vars(report)["places"] = places[report.id]
    reports.summary, reports.remarks, reports.exit_code = (
        dict(result.counts),
        result.remarks,
        result.exit_code,
    )
    is_unsorted = any(report.kind == "notice" and report.code in ("late", "future") for report in reports)
    if is_unsorted and not any(query.is_history for query in program.queries):
        warn("the events are not in the order of their times, which can change the result; give sort=True")
    return reports


def program_of(
    subject: Subject, verb: Verb | None, use: str | Sequence[str], functions: Functions | None
) -> language.Program:
    functions, imports = checked_functions(functions), [use] if isinstance(use, str | os.PathLike) else use
    if verb not in (None, "match", "count", "check"):
        raise UsageError(f"`verb` is match, count or check, not {verb!r}")
    if not isinstance(subject, Rules) and not is_path(subject):
        raise UsageError(f"a pattern or rules come first, not {type(subject).__name__}")
    if isinstance(subject, str) and not _names_rules(subject) and not re.search(NAMED_QUERY, subject, re.M):
        from spa.tools.lint.rule_files import compile_for_any_verb

        verbs = [verb] if verb else ["match", "count", "check"]
        try:
            return warn_of_slips(compile_for_any_verb(subject, imports, functions, verbs))
        except RuleError as error:
            if not imports and (pack := pack_that_completes(verbs, subject, functions)):
                raise RuleError(f'{error}\nThe pack `{pack}` has what is missing: add use="{pack}"') from None
            raise
    if imports or (functions and isinstance(subject, Rules)):
        raise UsageError("`use` goes with a pattern, and compiled rules have their `functions` already")
    if isinstance(subject, Rules):
        return subject._program
    if isinstance(subject, str) and not _names_rules(subject):
        return warn_of_slips(language.compile_text(subject, functions=functions))
    return warn_of_slips(language.load(os.fspath(subject), functions))


def with_queries(program: language.Program) -> language.Program:
    if not program.queries:
        raise UsageError("these rules have no query to run; give a pattern, and them as `use`")
    return program


def _names_rules(text: str) -> bool:
    return text.endswith(".spa") or text in (path.stem for path in language.packs_folder().glob("*.spa"))


def paths_in(source: Any) -> list[str]:
    """A list of texts is taken for paths, since no event is a text."""
    sources = source if isinstance(source, list | tuple) else [source]
    return list(map(os.path.expanduser, sources)) if all(map(is_path, sources)) else []


def steps_of(
    program: language.Program,
    source: Any,
    options: dict[str, Any],
    result: JobResult,
    start: Start = start_engine,
) -> Steps:
    job = make_job(program, paths_in(source), options)
    if job.live:
        raise UsageError("this reads to an end; `spa.analyze` follows files, addresses and async iterables")
    if job.inputs:
        yield from run_files(job, result, start)
        return
    totals, stream, reader = _begun(
        job._replace(settings=job.settings._replace(input_ends=True)), options, result, start
    )
    batches: Iterator[EventBatch | None] = _until_stopped(reader.batches(source), job)
    if job.reading.sort:
        batches = sorted_by_time(batches)
    elif is_table(source) and not any(query.is_history for query in program.queries):
        batches = oldest_events_first(batches, SOURCE, False)
    yield from read_to_end(stream, merge([batches], job.settings.lone_limit))
    yield from stream.finish_in_parts()
    totals.close()


def _begun(
    job: Job, options: dict[str, Any], result: JobResult, start: Start
) -> tuple[JobTotals, Stream, ObjectReader]:
    if stray := sorted(name for name in options.keys() - FOR_OBJECTS if options[name]):
        raise UsageError(f"`{stray[0]}` is an option for files, and these events are in Python already")
    totals = JobTotals(job, result, start)
    stream = Stream(totals, "")
    return (
        totals,
        stream,
        ObjectReader(Normaliser(SOURCE, job.reading, job.program.line_rules, job.follow), stream.interest),
    )


def _until_stopped(batches: Iterator[EventBatch], job: Job) -> Iterator[EventBatch]:
    for batch in batches:
        if job.stop():
            return
        yield batch


async def analyze(
    rules: Subject, *inputs: Any, **options: Unpack[InputOptions]
) -> AsyncGenerator[Report, None]:
    """The reports on files, folders, globs, `-` or addresses, as `spa run` gives them; or on one iterable."""
    program, chosen = program_of(rules, None, (), None), checked(options, InputOptions)
    if not inputs or (len(inputs) > 1 and not all(map(is_path, inputs))):
        raise UsageError("analyze takes one or more paths or addresses, or one iterable or DataFrame")
    async with aclosing(_async_steps(program, inputs, chosen)) as steps:
        async for reports in steps:
            for report in as_models(reports):
                yield report


async def _async_steps(
    program: language.Program, inputs: Sequence[Any], options: dict[str, Any]
) -> AsyncGenerator[list[Any], None]:
    import asyncio

    from spa.runtime.live import run

    if is_path(inputs[0]):
        async with aclosing(run(make_job(program, paths_in(inputs), options), JobResult())) as steps:
            async for reports in steps:
                yield reports
    elif isinstance(inputs[0], AsyncIterable):
        from spa.api.async_source import follow

        if options.get("sort"):
            raise UsageError("an async iterable is read as it comes; give `lateness` in place of `sort`")
        job = make_job(program, (), options)
        async with aclosing(
            follow(inputs[0], job, *_begun(job, options, JobResult(), start_engine)[1:])
        ) as steps:
            async for reports in steps:
                yield reports
    else:
        with closing(steps_of(program, inputs[0], options, JobResult())) as blocking_steps:
            for reports in blocking_steps:
                yield reports
                await asyncio.sleep(0)

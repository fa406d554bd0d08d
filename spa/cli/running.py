"""Runs a job for a command: signals in; reports, progress and the summary out."""

import argparse
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import Any

from spa.automata.timeouts import show_progress
from spa.cli.options import job_of
from spa.cli.progress import ProgressBar
from spa.cli.terminal import escaped_json, tell, write
from spa.io.addresses import is_address
from spa.io.files.inputs import STDIN
from spa.io.interfaces import Report
from spa.io.job import Job, JobResult
from spa.io.jsonl import encode_lines
from spa.io.stopping import Stop
from spa.language import Program
from spa.language.mistakes import hints
from spa.runtime.analysis import Start, start_engine
from spa.runtime.pipeline import Steps, run_files

Output = Callable[[list[Report]], None]
Runner = Callable[[Job, JobResult], Steps]
"""A way to run a job whose inputs end."""

ALWAYS_COUNTED = {"lines": "line", "events": "event"}
COUNTED_IF_ANY = ("unreadable", "keyless", "late", "pending", "suppressed", "evicted")
STOPPED_BY: dict[int, str] = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated"}


def run_queries(program: Program, args: argparse.Namespace) -> JobResult:
    """What `run`, `match`, `count` and `check` do once they have their rules."""
    # Slips are said first, since a live run may never end, and again if nothing was found.
    for hint in hints(program.queries):
        tell(f"spa: {hint}")
    job = job_of(program, args)
    printer = _printer(job, args)
    outputs, flush = ([printer.add], printer.flush) if printer else ([print_json], None)
    only_writes_json = not printer and args.html is None and not any(map(is_address, job.targets))
    runner = _chosen_runner(args, only_writes_json)
    if args.html is None:
        outcome = execute(job, outputs, runner=runner, flush=flush)
    else:
        from spa.cli.page import Page

        page = Page(args.html, job)
        outcome = execute(job, [*outputs, page.add], page.start, runner, flush)
        if runner and args.engine == "local":
            page.read_again(job)
        page.write([summary_line(outcome, program), *outcome.remarks])
    if not outcome.counts["matches"] and any(query.verb != "check" for query in program.queries):
        for hint in hints(program.queries, found_nothing=True):
            tell(hint)
    return outcome


def _printer(job: Job, args: argparse.Namespace) -> Any:
    """None for JSON Lines."""
    if args.csv:
        from spa.cli.csv_output import CsvOutput

        return CsvOutput(job.program, ["source", "line"] if args.split else ["source"] * args.each)
    if args.json or not sys.stdout.isatty():
        return None
    from spa.cli.readable import ReadableOutput

    return ReadableOutput(job.program, not job.live and (STDIN not in job.inputs or os.path.isfile(0)))


def _chosen_runner(args: argparse.Namespace, as_json: bool) -> Runner | None:
    if (args.workers, args.engine, args.master) == (1, "local", None):
        return None
    from spa.runtime.scaling import run_scaled

    return lambda job, outcome: run_scaled(job, outcome, args.workers, args.engine, args.master, as_json)


def execute(
    job: Job,
    outputs: Sequence[Output],
    start: Start = start_engine,
    runner: Runner | None = None,
    flush: Callable[[], None] | None = None,
) -> JobResult:
    """`start` replaces the engine in the pipeline; `runner` replaces the pipeline, for inputs that end."""
    outcome = JobResult()
    if STDIN in job.inputs and os.isatty(0):
        tell("spa: reading standard input; Ctrl-D ends it")
    with ExitStack() as stack:
        signals = stack.enter_context(_stopping_on_signals(job.stop))
        progress = stack.enter_context(closing(ProgressBar(outcome)))
        stack.callback(show_progress.reset, show_progress.set(progress.show_search))
        files = [stack.enter_context(_appending(to)) for to in job.targets if not is_address(to)]

        def deliver(reports: list[Report]) -> None:
            if reports:
                progress.clear()
                for output in (*files, *outputs):
                    output(reports)
            progress.update()

        if job.live or any(map(is_address, job.targets)):
            import asyncio

            from spa.io.files import threaded
            from spa.runtime import live

            flow = (
                threaded.in_thread(runner(job, outcome), job.stop)
                if runner
                else live.run(job, outcome, start)
            )
            asyncio.run(live.send_all(job, outcome, flow, deliver))
        else:
            steps = runner(job, outcome) if runner else run_files(job, outcome, start)
            for reports in stack.enter_context(closing(steps)):
                deliver(reports)
    if flush:
        flush()
    for line in (summary_line(outcome, job.program), *outcome.remarks):
        tell(line)
    # SIGTERM is the usual end of a live run. Otherwise the shell should know that it was cut short.
    if signals and not (job.live and signals[0] == signal.SIGTERM):
        outcome.exit_code = 128 + signals[0]
    return outcome


def _appending(path: str) -> AbstractContextManager[Output]:
    from spa.io.files.sink import FileSink

    return FileSink(path).appending()


def print_json(reports: list[Report]) -> None:
    lines = encode_lines(reports)
    write(escaped_json(lines) if sys.stdout.isatty() else lines)


def summary_line(outcome: JobResult, program: Program) -> str:
    counts = outcome.counts
    nouns = dict(ALWAYS_COUNTED)
    if any(query.verb != "check" for query in program.queries):
        nouns["matches"] = "match"
    parts = [f"{counts[many]} {one if counts[many] == 1 else many}" for many, one in nouns.items()]
    return ", ".join([*parts, *(f"{counts[name]} {name}" for name in COUNTED_IF_ANY if counts[name])])


@contextmanager
def _stopping_on_signals(stop: Stop) -> Iterator[list[int]]:
    """The first signal ends the input, so that counts and verdicts still come. A second ends the run."""
    received: list[int] = []

    def handle(number: int, _frame: object) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)
        stop.request(STOPPED_BY[number])

    # A shell tells a background job to ignore Ctrl-C.
    before = {n: signal.signal(n, handle) for n in STOPPED_BY if signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

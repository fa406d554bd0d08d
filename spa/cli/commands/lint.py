"""`spa lint`"""

import argparse
import os
import sys
from typing import Any

from spa.cli.options import add_imports, add_plugins, add_reading, functions_of, job_of
from spa.cli.readable import notice_text
from spa.cli.rule_arguments import each_file, is_rules, take_rules
from spa.cli.running import print_json
from spa.cli.terminal import Palette, show, tell
from spa.engine.strategy import strategy_for
from spa.errors import UsageError
from spa.io.interfaces import Report
from spa.io.job import JobResult
from spa.language import Query
from spa.language.mistakes import Finding
from spa.language.source import Fault, Span, suggestion
from spa.runtime.pipeline import run_files
from spa.tools.lint.linter import lint, open_pattern, open_rules
from spa.tools.lint.rule_files import RuleFile
from spa.tools.lint.sample import Sample
from spa.wording import counted, listed

EXAMPLES = """
spa lint rules/*.spa
spa lint site.spa sample.jsonl
spa lint ssh --where wrong_password
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] RULES [RULES ...] [INPUT ...]"
    what = "rule files or packs, or one pattern; any inputs after them are a sample of events"
    parser.add_argument("subject", metavar="RULES", help=what)
    add = parser.add_argument_group("listing, in place of the findings").add_argument
    add("--strategies", action="store_true", help="say how each query is run, and why")
    add("--where", metavar="NAME", help="say where a rule, class, type or field is defined and used")
    parser.add_argument("--json", action="store_true", help="print JSON Lines on a terminal too")
    add_imports(parser)
    add_reading(parser)
    add_plugins(parser)


def run(args: argparse.Namespace) -> int:
    files = _files(args)
    if args.strategies or args.where is not None:
        for file in files if args.strategies else ():
            _print_table(
                args, [_strategy(query) for query in file.program.queries], ("query", "strategy", "why")
            )
        return 0 if args.where is None else _where(args, files)
    count = 0
    for file in files:
        sample = _sample(file, args) if args.inputs else None
        findings = lint(file, sample)
        count += len(findings)
        for finding in findings:
            _print_finding(args, finding)
        told = " ".join(finding.message for finding in findings)
        if sample and (absent := [f"`{kind}`" for kind in sample.absent_types() if f"`{kind}`" not in told]):
            tell(f"spa: the sample has no {listed(absent, 'or')}, so the tests on those went unchecked")
    tell(counted(count, "finding") if count else "no findings")
    return 1 if count else 0


def _files(args: argparse.Namespace) -> list[RuleFile]:
    """Leaves in `args.inputs` only what is not rules."""
    functions = functions_of(args)
    names = take_rules(args, [args.subject])
    is_pattern = not is_rules(args.subject) and not os.path.exists(args.subject)
    if is_pattern and (args.rules or set(args.subject) & set("[(")):
        files = [open_pattern(args.subject, args.rules, functions)]
    elif args.rules:
        raise UsageError("-r goes with a pattern; a rule file imports others with `use`")
    else:
        files, names = [], [args.subject, *names]
    return [*files, *(open_rules(name, functions) for name in each_file(names))]


def _sample(file: RuleFile, args: argparse.Namespace) -> Sample:
    job = job_of(file.program, args)
    if job.live or job.reading.split:
        raise UsageError("a sample is a file of events, or standard input, and is read without --split")
    sample = Sample(file, job.settings)
    for notices in run_files(job, JobResult(), lambda *_: sample):
        for notice in notices:
            tell(notice_text(notice))
    return sample


def _place(at: Span) -> dict[str, Any]:
    return {"source": at.source.name, "line": at.line, "column": at.column}


def _is_piped(args: argparse.Namespace) -> bool:
    return bool(args.json) or not sys.stdout.isatty()


def _print_finding(args: argparse.Namespace, finding: Finding) -> None:
    code, at, message, hint = finding
    if _is_piped(args):
        print_json(
            [{"kind": "finding", "code": code, "at": _place(at), "message": message, "hint": hint or None}]
        )
        return
    paint = Palette(sys.stdout)
    _, excerpt, mark = Fault(at, "").render().split("\n")
    heading = f"{paint(f'{at}:', 'bold')} {paint(message)} {paint(f'[{code}]', 'dim')}"
    show([heading, paint(excerpt), paint(mark, "yellow"), *[f"  {paint(hint)}"] * bool(hint)])


def _strategy(query: Query) -> Report:
    strategy = strategy_for(query)
    why = strategy.why + "; `having` holds each key's window of matches" * bool(
        query.having and query.verb == "match"
    )
    return {"kind": "strategy", "query": query.name, "strategy": strategy.name, "why": why}


def _where(args: argparse.Namespace, files: list[RuleFile]) -> int:
    mentions = dict.fromkeys(mention for file in files for mention in file.mentions(args.where))
    rows = [
        {"kind": "mention", "at": _place(at), "role": role, "statement": within}
        for role, at, within in sorted(mentions, key=lambda each: each.role in ("use", "test"))
    ]
    _print_table(args, rows, ("at", "role", "statement"))
    if not rows:
        hint = suggestion(args.where, {name for file in files for name in file.names()})
        tell(f"spa: `{args.where}` stands nowhere in these rules{hint}")
    return 0 if rows else 1


def _print_table(args: argparse.Namespace, rows: list[Report], columns: tuple[str, ...]) -> None:
    if _is_piped(args):
        print_json(rows)
        return
    paint = Palette(sys.stdout)
    cells = [[paint(":".join(map(str, r[c].values())) if c == "at" else r[c]) for c in columns] for r in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    show(["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells])

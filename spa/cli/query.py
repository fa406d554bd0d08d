"""What `match`, `count` and `check` share: one query from the command line."""

import argparse
import os

from spa.cli.options import add_imports, add_run_options, functions_of
from spa.cli.rule_arguments import imports_of, is_rules
from spa.cli.running import run_queries
from spa.errors import RuleError, UsageError
from spa.io.job import JobResult
from spa.language import compile_query
from spa.language.clauses import clauses_for
from spa.language.loading import pack_that_completes


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] PATTERN [INPUT ...]"
    parser.add_argument("pattern", metavar="PATTERN", help="a pattern with its clauses, in single quotes")
    add_imports(parser)
    add_run_options(parser)


def run_query(verb: str, args: argparse.Namespace) -> JobResult:
    functions = functions_of(args)
    try:
        program = compile_query(verb, args.pattern, imports_of(args), functions)
    except RuleError as error:
        _refuse_a_file(verb, args.pattern)
        if not args.rules and (pack := pack_that_completes([verb], args.pattern, functions)):
            raise RuleError(f"{error}\nThe pack `{pack}` has what is missing: add -r {pack}") from None
        raise
    if args.inputs and (word := args.inputs[0]) in clauses_for(verb) and not os.path.exists(word):
        raise UsageError(f"`{word}` begins a clause, which belongs inside the pattern's quotes")
    return run_queries(program, args)


def _refuse_a_file(verb: str, pattern: str) -> None:
    if is_rules(pattern):
        raise UsageError(
            f"`{pattern}` names rules, not a pattern; run their queries with `spa run {pattern}`"
        )
    if os.path.exists(pattern):
        raise UsageError(f"`{pattern}` is a file; the pattern comes first, as in spa {verb} '[a]' {pattern}")

"""What `match`, `count` and `check` share: one query from the command line."""

import argparse

from spa.cli.options import add_imports, add_run_options, functions_of
from spa.cli.running import run_queries
from spa.language import compile_query
from spa.streams.job import Outcome


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] PATTERN [INPUT ...]"
    parser.add_argument("pattern", metavar="PATTERN", help="a pattern with its clauses, in single quotes")
    add_imports(parser)
    add_run_options(parser)


def run_query(verb: str, args: argparse.Namespace) -> Outcome:
    return run_queries(compile_query(verb, args.pattern, args.rules, functions_of(args)), args)

"""How the tools are told which pattern to work on: written out, or as a query of a rule file."""

import argparse

from spa.cli.options import add_imports, add_plugins, functions_of
from spa.errors import UsageError
from spa.language import Program, compile_query, load_all


def add_subject(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pattern", nargs="?", metavar="PATTERN", help="a pattern with its clauses, in single quotes"
    )
    add_imports(parser)
    parser.add_argument("--query", metavar="NAME", help="use this query of the -r files, and no PATTERN")
    add_plugins(parser)


def subject_of(args: argparse.Namespace, verb: str) -> Program:
    """A program with just the one query. A written pattern is read as this verb's."""
    if args.query is None:
        if args.pattern is None:
            raise UsageError("give a PATTERN, or -r RULES with --query NAME")
        return compile_query(verb, args.pattern, args.rules, functions_of(args))
    if not args.rules:
        raise UsageError("--query names a query of a rule file; give that file with -r")
    if args.pattern is not None:
        raise UsageError("give either a PATTERN or --query, not both")
    return load_all(args.rules, functions_of(args)).only(args.query)

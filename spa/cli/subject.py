"""How the tools are told which pattern to work on: written out, or as a query of a rule file."""

import argparse
from contextlib import suppress

from spa.cli.options import add_imports, add_plugins, functions_of
from spa.errors import RuleError, UsageError
from spa.language import Program, compile_query, load_all
from spa.language.source import suggestion
from spa.tools.wording import listed


def add_subject(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pattern", nargs="?", metavar="PATTERN", help="a pattern with its clauses, in single quotes"
    )
    add_imports(parser)
    parser.add_argument("--query", metavar="NAME", help="use this query of the -r files, and no PATTERN")
    add_plugins(parser)


def subject_of(args: argparse.Namespace, verb: str | None) -> Program:
    """A program whose last query is the subject; any before it emit events that the subject takes.

    A written pattern is read as this verb's, or else as that of the first verb whose clauses it has.
    """
    if args.pattern is not None:
        if args.query is not None:
            raise UsageError("give either a PATTERN or --query, not both")
        return _written(args, verb)
    if not args.rules:
        raise UsageError("give a PATTERN, or -r RULES with --query NAME")
    program = load_all(args.rules, functions_of(args))
    names = [query.name for query in program.queries]
    if args.query not in names:
        fault = (
            "give a PATTERN, or --query NAME" if args.query is None else f"there is no query `{args.query}`"
        )
        known = f"; the queries are {listed(names, most=20)}" if names else ""
        raise UsageError(fault + (suggestion(args.query or "", names) or known))
    chosen = list(program.only(args.query).queries)
    for query in chosen:
        emitters = [each for each in program.queries if each.emit and each.emit.type in query.needs.types]
        chosen += [each for each in emitters if each not in chosen]
    return Program(chosen[::-1], program.line_rules, (), program.files, program.grammar)


def _written(args: argparse.Namespace, verb: str | None) -> Program:
    functions = functions_of(args)
    # Some clauses belong to one verb. If none fits, the fault is shown as `match` finds it.
    for each in () if verb else ("match", "count", "check"):
        with suppress(RuleError):
            return compile_query(each, args.pattern, args.rules, functions)
    return compile_query(verb or "match", args.pattern, args.rules, functions)

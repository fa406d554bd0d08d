"""How the tools are told which pattern to work on: written out, or as a query of a rule file."""

import argparse

from spa.cli.options import add_imports, add_plugins, functions_of
from spa.cli.rule_arguments import is_rules, take_rules
from spa.errors import UsageError
from spa.language import Program, load_all
from spa.language.reads import with_feeders
from spa.language.source import suggestion
from spa.tools.lint.rule_files import compile_for_any_verb
from spa.wording import listed


def add_subject(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pattern", nargs="?", metavar="PATTERN", help="a pattern with its clauses, or a rule file or pack"
    )
    add_imports(parser)
    parser.add_argument("--query", metavar="NAME", help="the query to use, where the rules have several")
    add_plugins(parser)


def subject_of(args: argparse.Namespace, *verbs: str) -> Program:
    """A program whose last query is the subject; any before it emit events that the subject takes.

    A written pattern is read as that of the first verb whose clauses it has, among these if any are given.
    """
    if args.pattern is not None and is_rules(args.pattern) and not (args.rules and "." not in args.pattern):
        args.pattern, args.rules = None, [*args.rules, args.pattern]
    if "inputs" in args:
        args.rules = [*args.rules, *take_rules(args, args.rules)]
    if args.pattern is not None:
        if args.query is not None:
            raise UsageError("give either a PATTERN or --query, not both")
        return compile_for_any_verb(args.pattern, args.rules, functions_of(args), verbs)
    if not args.rules:
        raise UsageError("give a PATTERN, or -r RULES with --query NAME")
    program = load_all(args.rules, functions_of(args))
    names = [query.name for query in program.queries]
    if args.query is None and len(names) == 1:
        args.query = names[0]
    if args.query not in names:
        fault = (
            "give --query NAME or a PATTERN" if args.query is None else f"there is no query `{args.query}`"
        )
        known = f"; the queries are {listed(names, most=20)}" if names else ""
        raise UsageError(fault + (suggestion(args.query or "", names) or known))
    chosen = with_feeders(program.only(args.query).queries[0], program.queries)
    return Program(chosen, program.line_rules, (), program.files, program.grammar)

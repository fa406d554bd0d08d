"""`spa run`"""

import argparse

from spa.cli.options import add_run_options, functions_of
from spa.cli.running import run_queries
from spa.errors import RuleError, UsageError
from spa.language import load

EXAMPLES = """
spa run ssh /var/log/auth.log*
spa run site.spa 'mqtt://127.0.0.1/events/#' --to mqtt://127.0.0.1/spa
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] RULES [INPUT ...]"
    parser.add_argument("rules", metavar="RULES", help="a rule file, or a pack that `spa packs` lists")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    try:
        program = load(args.rules, functions_of(args))
    except RuleError:
        _refuse_a_wrong_order(args.rules, args.inputs)
        raise
    if not program.queries:
        raise UsageError(
            f"{args.rules} has no query to run; add a `match`, `count` or `check` to it, "
            f"or use its rules in one: spa check -r {args.rules} PATTERN"
        )
    return run_queries(program, args).exit_code


def _refuse_a_wrong_order(first: str, rest: list[str]) -> None:
    from spa.cli.subject import is_rules

    if not is_rules(first) and (rules := next(filter(is_rules, rest), None)):
        raise UsageError(f"the rules come first, as in spa run {rules} {first}")

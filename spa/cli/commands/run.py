"""`spa run`"""

import argparse

from spa.cli.options import add_run_options, functions_of
from spa.cli.rule_arguments import is_rules, take_rules
from spa.cli.running import run_queries
from spa.errors import RuleError, UsageError
from spa.language import load_all

EXAMPLES = """
spa run ssh /var/log/auth.log*
spa run rules.d/ app.log
spa run site.spa 'mqtt://127.0.0.1/events/#' --to mqtt://127.0.0.1/spa
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] RULES [RULES ...] [INPUT ...]"
    parser.add_argument("rules", metavar="RULES", help="a rule file, a folder or glob of them, or a pack")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    more = take_rules(args, [args.rules])
    try:
        program = load_all([args.rules, *more], functions_of(args))
    except RuleError:
        _refuse_a_wrong_order(args.rules, more)
        raise
    if not program.queries:
        raise UsageError(
            f"{args.rules} has no query to run; add a `match`, `count` or `check` to it, "
            f"or use its rules in one: spa check -r {args.rules} PATTERN"
        )
    return run_queries(program, args).exit_code


def _refuse_a_wrong_order(first: str, rules: list[str]) -> None:
    if rules and not is_rules(first):
        raise UsageError(f"the rules come first, as in spa run {rules[0]} {first}")

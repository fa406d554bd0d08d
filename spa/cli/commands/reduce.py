"""`spa reduce`"""

import argparse

from spa.cli.options import add_imports, add_plugins, functions_of, whole_number
from spa.cli.running import print_json
from spa.cli.terminal import show, tell
from spa.language import compile_term
from spa.language.loading import COMMAND_LINE
from spa.language.source import RuleSource, Span
from spa.tools.symbolic.reducing import normal_forms
from spa.wording import escaped

EXAMPLES = """
spa reduce 'shuffle([a, b], [c])'
spa reduce -r derivative.spa 'd(mul(x, x))'
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] TERM"
    parser.add_argument("term", metavar="TERM", help="a term or a pattern, in single quotes")
    add_imports(parser)
    most = "print at most this many normal forms (default: 100)"
    parser.add_argument("--limit", type=whole_number(1), default=100, metavar="N", help=most)
    parser.add_argument("--json", action="store_true", help="print JSON Lines")
    add_plugins(parser)


def run(args: argparse.Namespace) -> int:
    term, names, grammar = compile_term(args.term, args.rules, functions_of(args))
    at = Span(RuleSource(COMMAND_LINE, args.term), 0, len(args.term))
    count = 0
    for count, form in enumerate(normal_forms(term, names, grammar, at), 1):
        if count > args.limit:
            tell(f"spa: stopped after {args.limit:,}; --limit N prints more normal forms")
            break
        if args.json:
            print_json([form._asdict()])
        else:
            bound = ", ".join(f"{name} = {value}" for name, value in form.bindings.items())
            show([escaped(f"{form.term}  % {bound}" if bound else form.term)])
    if not count:
        tell("spa: the term has no normal form: each way fails, or leads back to where it was")
    return 0 if count else 1

"""`spa graph`"""

import argparse

from spa.cli.subject import add_subject, subject_of
from spa.cli.terminal import tell, write
from spa.errors import UsageError
from spa.language.printing import show
from spa.tools.graph.drawing import FORMATS
from spa.tools.graph.networks import networks_of

EXAMPLES = """
spa graph '[open], [read ; write]*, [close]' | dot -Tpng > file.png
spa graph -r transactions --query two_phase_commit --format svg > commit.svg
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] PATTERN"
    add_subject(parser)
    kinds = "dot (the default), mermaid, or svg, which needs Graphviz"
    parser.add_argument("--format", choices=FORMATS, default="dot", metavar="NAME", help=kinds)


def run(args: argparse.Namespace) -> int:
    query = subject_of(args).queries[-1]
    if query.history and query.history.choices:
        name = show(query.history.written)
        raise UsageError(f"`{name}` is a built-in check of a history, and has no automaton to draw")
    networks = networks_of(query)
    write(f"{FORMATS[args.format](networks)}\n".encode())
    if any(network.unexplored for network in networks):
        tell("spa: the automaton is too large to draw whole; it goes on from the states marked ...")
    return 0

"""`spa check`"""

import argparse

from spa.cli.query import configure, run_query

__all__ = ["EXAMPLES", "configure", "run"]

EXAMPLES = """
spa check '([open], [write]*, [close])* by file' events.jsonl
spa check -r models 'linearizable(register(null))' --each histories/
"""


def run(args: argparse.Namespace) -> int:
    return run_query("check", args).exit_code

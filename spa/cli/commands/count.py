"""`spa count`"""

import argparse

from spa.cli.query import configure, run_query

__all__ = ["EXAMPLES", "configure", "run"]

EXAMPLES = """
spa count -r ssh '[failed_password] by ip' /var/log/auth.log
spa count '[http{status: >= 500}] every 1h' events.jsonl
"""


def run(args: argparse.Namespace) -> int:
    return run_query("count", args).exit_code

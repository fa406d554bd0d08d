"""`spa match`"""

import argparse

from spa.cli.query import configure, run_query

__all__ = ["EXAMPLES", "configure", "run"]

EXAMPLES = """
spa match '[failed]{3} -> [ok] by user within 1m' events.jsonl
spa match '[heartbeat], no([heartbeat], 30s) by topic' 'mqtt://127.0.0.1/devices/#'
"""


def run(args: argparse.Namespace) -> int:
    outcome = run_query("match", args)
    return outcome.exit_code or (0 if outcome.counts["matches"] else 1)

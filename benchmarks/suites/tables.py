"""Tables

Three jobs on 1,000,000 events, each beside the loop that a Python programmer would write for it
(`benchmarks/loops/tables.py` has both). The time to read the table counts. The loops only count; spa writes a
full report for each finding.
"""

from collections.abc import Iterator

from benchmarks import table_logs
from benchmarks.figures import Figure
from benchmarks.harness import Bench, Contender, detail, expect_same, findings, printed_number
from benchmarks.loops.tables import JOBS

EVENTS = 1_000_000


def _race(bench: Bench, name: str, label: str) -> Figure:
    folder = bench.workloads(table_logs.write_all, bench.size(EVENTS))
    rules = bench.file(f"{name}.spa", JOBS[name].rules.replace("FOLDER", folder.name))
    spa, loop = bench.race(
        Contender("spa", bench.spa("run", rules, folder / "access.jsonl"), findings),
        Contender("loop", bench.loop("tables", name, folder), printed_number),
    )
    expect_same(spa, loop)
    return Figure(label, loop.seconds / spa.seconds, detail(spa, loop), at_least=1.2)


def rows(bench: Bench) -> Iterator[Figure]:
    yield _race(bench, "assets", "A lookup in 100,000 rows")


def networks(bench: Bench) -> Iterator[Figure]:
    yield _race(bench, "networks", "A lookup of the longest prefix in 10,000 networks")


def first_seen(bench: Bench) -> Iterator[Figure]:
    yield _race(bench, "first_seen", "Each user's first login from a country")


CASES = [rows, networks, first_seen]

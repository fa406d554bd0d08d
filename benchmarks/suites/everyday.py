"""Everyday jobs

Twelve jobs on a web shop's logs of 1,000,000 events, each beside the loop that a Python programmer would
write for it (`benchmarks/loops/everyday.py` has both). The loops only count, and trust their input;
spa checks every line and writes a full report for each finding. Four jobs also race DuckDB on one thread.
"""

import importlib.util
from collections.abc import Iterator
from statistics import geometric_mean

from benchmarks import shop_logs
from benchmarks.figures import Figure
from benchmarks.harness import Bench, Contender, Run, detail, expect_same, findings, printed_number
from benchmarks.loops.everyday import JOBS

EVENTS = 1_000_000
LABELS = {
    "errors": "count errors by service and minute, nested JSON",
    "slow": "join requests with slow responses",
    "unanswered": "requests without a response",
    "travel": "logins from two countries",
    "spray": "distinct users for an address",
    "protocol": "check that requests and responses alternate",
    "detections": "300 regex rules",
    "merged": "the join over four disordered files",
    "table": "the join on CSV",
    "pairs": "the join on logfmt",
    "access": "count failures by path and minute, access log",
    "sshd": "a threshold on syslog, with a line rule",
}


def _race(bench: Bench, name: str, ways: dict[str, str], *environment: str) -> list[Run]:
    job, folder = JOBS[name], bench.workloads(shop_logs.write_all, max(bench.size(EVENTS), 300_000))
    arguments = [folder / each if (folder / each).exists() else each for each in job.arguments]
    command = [*environment, *bench.spa("run", bench.file(f"{name}.spa", job.rules), *arguments)]
    runs = bench.race(
        Contender("spa", command, findings, exit_codes=(0, 1)),
        *(
            Contender(peer, bench.loop("everyday", way, name, folder), printed_number)
            for peer, way in ways.items()
        ),
    )
    expect_same(*runs)
    return runs


def compiled(bench: Bench) -> Iterator[Figure]:
    speeds: dict[str, dict[str, float]] = {"loop": {}, "DuckDB": {}}
    peaks = {}
    for name, job in JOBS.items():
        has_sql = job.sql and importlib.util.find_spec("duckdb")
        spa, *peers = _race(bench, name, {"loop": "loop"} | ({"DuckDB": "sql"} if has_sql else {}))
        for peer in peers:
            speeds[peer.name][name] = peer.seconds / spa.seconds
        peaks[name] = spa.megabytes
        yield Figure(f"`{name}`: {LABELS[name]}", speeds["loop"][name], detail(spa, *peers), at_least=1.2)
    yield _mean("Speed beside the loops, geometric mean", speeds["loop"], 2)
    if speeds["DuckDB"]:
        yield _mean("Speed beside DuckDB, geometric mean of four", speeds["DuckDB"], 1)
    largest = max(peaks, key=peaks.__getitem__)
    yield Figure("Peak memory of any job", peaks[largest], f"`{largest}`", at_most=150, unit="MB")


def uncompiled(bench: Bench) -> Iterator[Figure]:
    speeds = {}
    for name in JOBS:
        spa, loop = _race(bench, name, {"loop": "loop"}, "env", "SPA_PURE_PYTHON=1")
        speeds[name] = loop.seconds / spa.seconds
    yield _mean("Speed beside the loops without a compiler, geometric mean", speeds, 0.5)


def _mean(label: str, speeds: dict[str, float], target: float) -> Figure:
    worst, *_, best = sorted(speeds, key=speeds.__getitem__)
    ends = f"worst {speeds[worst]:.2f} (`{worst}`), best {speeds[best]:.2f} (`{best}`)"
    return Figure(label, geometric_mean(speeds.values()), ends, at_least=target)


CASES = [compiled, uncompiled]

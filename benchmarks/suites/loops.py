"""Other queries, beside loops of their own

Each rule in `benchmarks/rules/` races the loop of the same name in `benchmarks/loops/`, over 1,000,000
events. The loops parse with orjson, trust their input to be well formed and in order, and print a line for
each finding. The distinct count reads the headline workload, where one event in eight matters to it; in the
other three workloads most events matter.
"""

import heapq
import random
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks import workloads
from benchmarks.figures import Figure
from benchmarks.harness import Bench, Contender, detail, expect_same, reports

EVENTS = 1_000_000
Answer = Callable[[Path], list[Any]]


def orders(count: int) -> Iterator[str]:
    """Of the orders, 96% are paid in time, 2% late and 2% never. Page views fill the rest."""
    rng = random.Random(workloads.SEED)
    payments: list[tuple[int, int]] = []
    for n, time in enumerate(workloads.times(count)):
        if payments and payments[0][0] <= n:
            kind, order = "pay", heapq.heappop(payments)[1]
        else:
            kind, order = "order" if rng.random() < 0.7 else "view", n
            if kind == "order" and (luck := rng.random()) < 0.98:
                delay = rng.randrange(25_000) if luck < 0.96 else rng.randrange(30_000, 40_000)
                heapq.heappush(payments, (n + delay, order))
        yield f'{{"time":"{time}","type":"{kind}","id":"o{order}","amount":{rng.randrange(9999)}}}'


def sessions(count: int) -> Iterator[str]:
    """Up to 2,000 sessions at once, of about ten events each. One event in 2,000 has a type at random."""
    rng = random.Random(workloads.SEED)
    seats: list[int | None] = [None] * 2000
    for n, time in enumerate(workloads.times(count)):
        seat = rng.randrange(len(seats))
        session = seats[seat]
        if session is None:
            kind, session, seats[seat] = "opened", n, n
        elif rng.random() < 0.11:
            kind, seats[seat] = "closed", None
        else:
            kind = "command"
        if rng.random() < 0.0005:
            kind = rng.choice(["opened", "command", "closed"])
        yield f'{{"time":"{time}","type":"{kind}","session":"s{session}","user":"u{seat}","n":{n}}}'


def _beside_loop(
    bench: Bench, name: str, label: str, events: Path, of_spa: Answer, of_loop: Answer
) -> Figure:
    spa, loop = bench.race(
        Contender("spa", bench.spa("run", bench.rules(name), events), of_spa, exit_codes=(0, 1)),
        Contender("loop", bench.loop(name, events), of_loop),
    )
    expect_same(spa, loop)
    return Figure(
        f"Speed beside its loop: {label}", loop.seconds / spa.seconds, detail(spa, loop), at_least=0.6
    )


def tallies(bench: Bench) -> Iterator[Figure]:
    yield _beside_loop(
        bench,
        "tallies",
        "`number(...) // number(...)`",
        bench.workload(workloads.failures, bench.size(EVENTS)),
        lambda output: [answer for verdict in reports(output, "verdict") for answer in verdict["answers"]],
        lambda output: list(reports(output)),
    )


def absence(bench: Bench) -> Iterator[Figure]:
    yield _beside_loop(
        bench,
        "absence",
        "an absence rule",
        bench.workload(orders, max(bench.size(EVENTS), 35_000)),  # long enough for a deadline to pass
        lambda output: [match["key"]["id"] for match in reports(output, "match")],
        lambda output: [order["id"] for order in reports(output)],
    )


def distinct(bench: Bench) -> Iterator[Figure]:
    yield _beside_loop(
        bench,
        "distinct",
        "a sliding distinct count",
        bench.logins(max(bench.size(EVENTS), 50_000)),  # long enough for a window to fill
        lambda output: [match["end"]["line"] for match in reports(output, "match")],
        lambda output: [event["n"] + 1 for event in reports(output)],
    )


def visits(bench: Bench) -> Iterator[Figure]:
    def found(session: str, violation: dict[str, Any]) -> tuple[str, str, int]:
        return session, violation["reason"], violation["event"]["n"] if violation["event"] else -1

    yield _beside_loop(
        bench,
        "visits",
        "a check for each key",
        bench.workload(sessions, bench.size(EVENTS)),
        lambda output: sorted(
            found(report["key"]["session"], report) for report in reports(output, "violation")
        ),
        lambda output: sorted(found(report["session"], report) for report in reports(output)),
    )


CASES = [tallies, absence, distinct, visits]

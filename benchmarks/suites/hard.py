"""Rules that are hard to run

Each is timed beside a plain join, `[req{id: I}] -> [resp{id: I}]`, on 400,000 events with 1,000 requests
open, and beside itself on a quarter of the events. Queries that would match every other event are counts.
"""

import random
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks import workloads
from benchmarks.figures import Figure
from benchmarks.harness import Bench, Contender, Failed, detail, findings

EVENTS = 400_000


def requests(count: int) -> Iterator[str]:
    """One request in 500 is sent twice."""
    rng, waiting = random.Random(workloads.SEED), []
    for n, time in enumerate(workloads.times(count)):
        if len(waiting) < 1000:
            waiting.append(n)
            kind, request = "req", n
        else:
            at = rng.randrange(len(waiting))
            kind, request = ("req", waiting[at]) if rng.random() < 0.002 else ("resp", waiting.pop(at))
        yield f'{{"time":"{time}","type":"{kind}","id":"r{request}"}}'


def failures(count: int, late: float) -> Iterator[str]:
    """Of 20 addresses, so that each fails 3,000 times in a minute."""
    rng, times = random.Random(workloads.SEED), list(workloads.times(count))
    for n in range(count):
        time = times[max(0, n - 1000) if rng.random() < late else n]
        kind = "ok" if rng.random() < 0.001 else "fail"
        yield f'{{"time":"{time}","type":"{kind}","ip":"192.0.2.{rng.randrange(20)}"}}'


def values(count: int) -> Iterator[str]:
    """Twenty events a second, so a window of five minutes holds 3,000 attempts."""
    rng = random.Random(workloads.SEED)
    for n in range(count):
        address = f"10.{rng.randrange(256)}.{rng.randrange(256)}.{rng.randrange(256)}"
        time = workloads.FIRST_SECOND + n / 20
        yield f'{{"time":{time},"type":"{rng.choice("ab")}","v":{rng.randrange(100_000)},"ip":"{address}"}}'


def _case(name: str, label: str, rules: str, *workload: object) -> Callable[[Bench], Iterator[Figure]]:
    def measure(bench: Bench) -> Iterator[Figure]:
        count, run = (
            max(bench.size(EVENTS), 100_000),
            partial(bench.spa, "run", bench.file("hard.spa", rules)),
        )
        lines, *arguments = workload
        join = bench.spa("count", "[req{id: I}] -> [resp{id: I}]", bench.workload(requests, count))
        whole, quarter, plain = bench.race(
            Contender("spa", run(bench.workload(lines, count, *arguments)), findings),
            Contender("a quarter", run(bench.workload(lines, count // 4, *arguments))),
            Contender("the join", join),
        )
        if not whole.answer:
            raise Failed("it found nothing")
        yield Figure(label, whole.seconds / plain.seconds, detail(whole, plain), at_most=5)
        yield Figure(f"`{name}` on four times the events", whole.seconds / quarter.seconds, at_most=5)

    measure.__name__ = name
    return measure


NETWORKS = " ; ".join(f'_{{ip: in cidr("10.{n % 250}.{n // 250 * 8}.0/22")}}' for n in range(1000))
CASES = [
    _case(
        "guard", "A join in a guard: `{I = J}`", "count q: [req{id: I}] -> [resp{id: J}], {I = J}.", requests
    ),
    _case(
        "until",
        "`[req{id: I}], [not resp{id: I}]*, [req{id: I}]`",
        "match q: [req{id: I}], [not resp{id: I}]*, [req{id: I}].",
        requests,
    ),
    _case(
        "late",
        "`times(1000, [fail]) by ip within 1m`, with 1% of events a second late",
        "match q: times(1000, [fail]) by ip within 1m.",
        failures,
        0.01,
    ),
    _case(
        "then",
        "`times(1000, [fail]) -> [ok] by ip within 1h`",
        "match q: times(1000, [fail]) -> [ok] by ip within 1h.",
        failures,
        0,
    ),
    _case(
        "bound",
        "`[a{v: V}] -> [b{v: W}], {W > V + 99000} within 5m`",
        "match q: [a{v: V}] -> [b{v: W}], {W > V + 99000} within 5m.",
        values,
    ),
    _case("networks", "A class of 1,000 networks", f"class listed: {NETWORKS}.\ncount q: [listed].", values),
]

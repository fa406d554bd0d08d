"""Recursive grammars and users' operators

Checks of patterns that no finite automaton can hold, and the cost of defining an operator in the language.
"""

import random
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import workloads
from benchmarks.figures import Figure
from benchmarks.harness import Bench, Contender, detail, expect, expect_same, reports, total

DEPTH = 100_000


def runs_of(count: int, letters: str) -> Iterator[str]:
    for letter in letters:
        yield from [f'{{"type":"{letter}"}}'] * count


def nested_calls(depth: int) -> Iterator[str]:
    names = random.Random(workloads.SEED).choices(range(50), k=depth)
    yield from (f'{{"type":"enter","f":"f{name}"}}' for name in names)
    yield from (f'{{"type":"leave","f":"f{name}"}}' for name in reversed(names))


def _verdicts(output: Path) -> list[str]:
    return [report["verdict"] for report in reports(output, "verdict")]


def _tenfold(bench: Bench, rules: str, label: str, events: Callable[[int], Path]) -> Figure:
    large, small = bench.race(
        *(
            Contender(f"n = {n:,}:", bench.spa("run", bench.rules(rules), events(n)), _verdicts)
            for n in (bench.size(DEPTH), bench.size(DEPTH // 10))
        )
    )
    expect("verdicts", large.answer + small.answer, ["valid", "valid"])
    return Figure(
        f"{label} at ten times the size", large.seconds / small.seconds, detail(large, small), at_most=12
    )


def abc(bench: Bench) -> Iterator[Figure]:
    yield _tenfold(bench, "abc", "aⁿbⁿcⁿ", lambda n: bench.workload(runs_of, n, "abc"))


def nested(bench: Bench) -> Iterator[Figure]:
    yield _tenfold(bench, "nested", "Calls nested n deep,", lambda n: bench.workload(nested_calls, n))


def ambiguous(bench: Bench) -> Iterator[Figure]:
    events = bench.workload(runs_of, bench.size(200), "a")
    [run] = bench.race(Contender("spa", bench.spa("run", bench.rules("ambiguous"), events), _verdicts))
    expect("the verdict", run.answer, ["valid"])
    yield Figure("`p => [a], p, p ; []` on 200 events", run.seconds, detail(run), at_most=10, unit="s")


def flat_memory(bench: Bench) -> Iterator[Figure]:
    files = {n: bench.workload(workloads.failures, n) for n in (bench.size(5_000_000), bench.size(1_000_000))}

    def answers(output: Path) -> list[object]:
        return [answer for verdict in reports(output, "verdict") for answer in verdict["answers"]]

    large, small = bench.race(
        *(
            Contender(f"{n:,} events", bench.spa("run", bench.rules("tallies"), file), answers)
            for n, file in files.items()
        ),
        rounds=1,
    )
    for run, file in zip((large, small), files.values(), strict=True):
        loop = Contender("loop", bench.loop("tallies", file), lambda output: list(reports(output)))
        expect_same(run, *bench.race(loop, rounds=1))
    label = "Memory of `number(...) // number(...)`, 5 million events beside 1"
    yield Figure(label, large.peak_bytes / small.peak_bytes, detail(large, small), at_most=1.1)


def both(bench: Bench) -> Iterator[Figure]:
    events, rules = bench.workload(workloads.failures, bench.size(1_000_000)), bench.rules("both")
    left, right = "([net_failure]+, [cpu_failure])", "([_], [_], [_]+)"
    own, built_in = bench.race(
        Contender("`both`", bench.spa("count", "-r", rules, f"both({left}, {right})", events), total),
        Contender("`//`", bench.spa("count", "-r", rules, f"{left} // {right}", events), total),
    )
    expect_same(own, built_in)
    yield Figure(
        "A user's own `both` beside `//`", own.seconds / built_in.seconds, detail(own, built_in), at_most=3
    )


CASES = [abc, nested, ambiguous, flat_memory, both]

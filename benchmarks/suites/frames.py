"""DataFrames and Parquet

The everyday join, beside the same on CSV. For the frames only `spa.find` is timed, in a program that has the
frame already. Parquet is read by the command, and its time includes the import of pyarrow.
"""

import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from benchmarks import shop_logs
from benchmarks.figures import Figure
from benchmarks.harness import HERE, Bench, Contender, Skipped, detail, expect_same, reports
from benchmarks.loops.everyday import SLOW
from benchmarks.suites.everyday import EVENTS


def _join(bench: Bench, *packages: str) -> tuple[Path, Path]:
    """Its rules and its CSV."""
    if missing := [name for name in packages if not find_spec(name)]:
        raise Skipped(f"it needs {' and '.join(missing)}")
    folder = bench.workloads(shop_logs.write_all, max(bench.size(EVENTS), 300_000))
    return bench.file("slow.spa", SLOW), folder / "app.csv"


def dataframes(bench: Bench) -> Iterator[Figure]:
    rules, table = _join(bench, "pyarrow", "polars", "pandas")
    contenders = [
        Contender(
            kind, [sys.executable, HERE / "find_in_frame.py", kind, rules, table], lambda o: next(reports(o))
        )
        for kind in ("path", "polars", "pandas")
    ]
    rounds = [bench.race(*contenders, rounds=1) for _ in range(bench.rounds)]
    expect_same(*(run._replace(answer=run.answer["matches"]) for run in rounds[0]))
    csv, *others = (min(run.answer["seconds"] for run in runs) for runs in zip(*rounds, strict=True))
    for contender, seconds in zip(contenders[1:], others, strict=True):
        found = f"frame {seconds:.2f} s; CSV {csv:.2f} s"
        yield Figure(f"A {contender.name} frame beside CSV", csv / seconds, found, at_least=1)


def parquet(bench: Bench) -> Iterator[Figure]:
    rules, table = _join(bench, "pyarrow", "polars")
    if not (stored := table.with_suffix(".parquet")).exists():
        import polars

        polars.read_csv(table, try_parse_dates=True).write_parquet(stored)

    def matches(output: Path) -> list[object]:
        return [(each["bindings"], each["time"]) for each in reports(output, "match")]

    csv, columns, on_two = bench.race(
        Contender("CSV", bench.spa("run", rules, table), matches),
        Contender("Parquet", bench.spa("run", rules, stored), matches),
        Contender("two workers", bench.spa("run", rules, stored, "--workers", 2), matches),
    )
    expect_same(csv, columns, on_two)
    yield Figure("Parquet beside CSV", csv.seconds / columns.seconds, detail(columns, csv), at_least=1)
    yield Figure("Parquet on two workers beside one", columns.seconds / on_two.seconds, detail(on_two))


CASES = [dataframes, parquet]

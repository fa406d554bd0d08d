"""Workers and Spark

The headline job on the dense workload, where every line is parsed and matched. Spark runs as `local[2]`, with
its driver on the same two cores, and a rate per core is the rate divided by two. Its stream is timed by
Spark's own progress reports, once the JVM is warm. The last row is not measured: it is what the
[sizing model](scaling.md#sizing) makes of the rows above it.

Workers gain least on the everyday join. Its rule is cheap and its lines are long, and half of them are copied
to the other core, which pushes the engine's state out of the processor's cache. The row after it shows the
most that these two cores can give: two processes, each on one half of the file, with nothing between them.
"""

import hashlib
import os
import sys
import time
from collections.abc import Iterator
from itertools import islice
from math import ceil
from pathlib import Path

import orjson

import spa
from benchmarks import shop_logs
from benchmarks.figures import Figure
from benchmarks.harness import (
    HERE,
    Bench,
    Contender,
    Failed,
    Run,
    Skipped,
    detail,
    expect,
    expect_same,
    match_count,
    reports,
)
from benchmarks.loops.everyday import SLOW
from benchmarks.suites.everyday import EVENTS as SHOP_EVENTS
from spa.runtime.gc_tuning import long_run
from spa.runtime.spark.requirements import require_java, require_packages

EVENTS = 2_000_000
CORES = 2
MASTER = f"local[{CORES}]"
RATE = "events/s"
SMALL_BATCH, LARGE_BATCH = 2000, 400_000
KEYS = 50_000

MODEL_RATE, MODEL_KEYS, MODEL_INTERVAL, MODEL_LOAD = 1_000_000, 1_000_000, 30, 0.7


def _checksum(output: Path) -> str:
    """Equal only if the reports, their ids and their order are."""
    data = output.read_bytes()
    return hashlib.sha256(data).hexdigest() if data else ""


def _running(bench: Bench, name: str, events: Path, *options: str | int) -> Contender:
    return Contender(name, bench.spa("run", bench.rules("sequence"), events, *options), _checksum)


def _require_cores() -> None:
    if (os.cpu_count() or 1) < CORES:
        raise Skipped(f"it needs {CORES} cores")


def _require_spark() -> None:
    _require_cores()
    try:
        require_packages()
        require_java()
    except spa.UsageError as error:
        raise Skipped(str(error)) from None


def workers(bench: Bench) -> Iterator[Figure]:
    _require_cores()
    events = bench.logins(bench.size(EVENTS), dense=True)
    one, two = bench.race(
        _running(bench, "one worker", events), _running(bench, "two workers", events, "--workers", 2)
    )
    yield _speed_up("Two workers beside one", one, two, 1.4)


def shop_half(count: int, half: int, path: str) -> Iterator[str]:
    with open(path, encoding="utf-8") as file:
        yield from (line[:-1] for line in islice(file, half * count // 2, (half + 1) * count // 2))


def workers_on_a_join(bench: Bench) -> Iterator[Figure]:
    _require_cores()
    count = max(bench.size(SHOP_EVENTS), 300_000)
    rules, events = bench.file("slow.spa", SLOW), bench.workloads(shop_logs.write_all, count) / "app.jsonl"
    command = bench.spa("run", rules, events)
    halves = [bench.workload(shop_half, count, half, str(events)) for half in (0, 1)]
    side_by_side = [
        "sh",
        "-c",
        '"$0" run "$1" "$2" & "$0" run "$1" "$3" && wait $!',
        command[0],
        rules,
        *halves,
    ]
    one, two, apart = bench.race(
        Contender("one worker", command, _checksum),
        Contender("two workers", [*command, "--workers", 2], _checksum),
        Contender("two processes", side_by_side),
    )
    yield _speed_up("Two workers beside one, on the everyday join", one, two, 1.5)
    yield Figure("Two processes on its halves beside one", one.seconds / apart.seconds, _times(one, apart))


def _speed_up(label: str, one: Run, two: Run, target: float) -> Figure:
    expect_same(one, two)
    return Figure(label, one.seconds / two.seconds, _times(one, two), at_least=target)


def _times(*runs: Run) -> str:
    return detail(*(f"{run.name} {run.seconds:.2f} s, {run.cpu_seconds:.2f} s of CPU" for run in runs))


def _share(label: str, rate: float, local_rate: float) -> Figure:
    found = f"{rate:,.0f} and {local_rate:,.0f} events a second on a core"
    return Figure(
        f"{label}, as a share of the local engine's", 100 * rate / local_rate, found, at_least=25, unit="%"
    )


def spark_batch(bench: Bench) -> Iterator[Figure]:
    _require_spark()
    count, options = bench.size(EVENTS), ("--engine", "spark", "--master", MASTER)
    events = bench.logins(count, dense=True)
    local, spark, idle = bench.race(
        _running(bench, "local engine", events),
        _running(bench, "Spark", events, *options),
        _running(bench, "Spark on one event", bench.logins(1, dense=True), *options),
    )
    expect_same(local, spark)
    yield Figure("Local engine, per core", count / local.seconds, f"{local.seconds:.2f} s", unit=RATE)
    yield Figure("Spark batch, per core", count / spark.seconds / CORES, f"{spark.seconds:.1f} s", unit=RATE)
    if spark.seconds > idle.seconds:
        rate = count / (spark.seconds - idle.seconds) / CORES
        found = f"less the {idle.seconds:.1f} s that it takes on one event"
        yield Figure("Spark batch, per core, without start-up", rate, found, unit=RATE)
        yield _share("That rate", rate, count / local.seconds)


def _micro_batches(bench: Bench, large: int) -> tuple[float, float, float]:
    """The seconds of a small micro-batch and of a large one, once the JVM is warm; and the local rate."""
    sizes = [SMALL_BATCH, large] * 3 + [SMALL_BATCH]
    events, rules = bench.logins(sum(sizes), dense=True), bench.rules("sequence")
    with bench.scratch() as folder, events.open("rb") as lines:
        (folder / "in").mkdir()
        for number, size in enumerate(sizes):
            path = folder / "in" / f"{number}.jsonl"
            path.write_bytes(b"".join(islice(lines, size)))
            os.utime(path, (number + 1, number + 1))  # Spark takes the oldest first
        command = [sys.executable, HERE / "spark_stream.py", MASTER, rules, folder]
        local, stream = bench.race(
            Contender("local engine", bench.spa("run", rules, events), match_count),
            Contender("Spark", command, lambda output: next(reports(output))),
            rounds=1,
            timeout=400,
        )
    expect_same(local, stream._replace(answer=stream.answer["reports"]))
    seconds = stream.answer["seconds"]
    expect("micro-batches", len(seconds), len(sizes))
    return min(seconds[2::2]), min(seconds[3::2]), sum(sizes) / local.seconds


def _state_costs(bench: Bench) -> tuple[float, float]:
    """The seconds to load and save a live key, as each micro-batch does, and its bytes."""
    rules, keys = spa.load(bench.rules("sequence")), bench.size(KEYS)
    with bench.logins(3 * keys, dense=True).open("rb") as lines:
        failures = [
            orjson.loads(line) | {"type": "login_failed", "user": f"u{n // 3}", "time": 0}
            for n, line in enumerate(lines)
        ]
    monitor = rules.monitor()
    monitor.feed_many(failures)
    with long_run():  # As in Spark's tasks.
        snapshot, began = monitor.snapshot(), time.process_time()
        rules.restore(snapshot).snapshot()
        return (time.process_time() - began) / keys, len(snapshot) / keys


def spark_stream(bench: Bench) -> Iterator[Figure]:
    _require_spark()
    events = SMALL_BATCH + bench.size(LARGE_BATCH)
    fixed, large, local_rate = _micro_batches(bench, events)
    if large <= fixed:
        raise Failed("a large micro-batch took no longer than a small one; try a larger --scale")
    per_event = CORES * (large - fixed) / (events - SMALL_BATCH)
    per_key, size = _state_costs(bench)
    found = f"{large:.1f} s for a micro-batch of {events:,} events, less the fixed cost"
    yield Figure("Spark stream, per core", 1 / per_event, found, unit=RATE)
    yield _share("The stream's rate", 1 / per_event, local_rate)
    yield Figure("Fixed cost of a micro-batch", fixed, f"one of {SMALL_BATCH:,} events", unit="s")
    found = f"three events held, in {size:.0f} bytes"
    yield Figure("Cost of a live key in each micro-batch", per_key * 1e6, found, unit="µs")
    work = MODEL_RATE * MODEL_INTERVAL * per_event + MODEL_KEYS * per_key
    if (spare := MODEL_LOAD * MODEL_INTERVAL - fixed) > 0:
        found = f"{MODEL_KEYS:,} live keys, a micro-batch every {MODEL_INTERVAL} s"
        yield Figure(f"Model: cores for {MODEL_RATE:,} events a second", ceil(work / spare), found, unit="")


CASES = [workers, workers_on_a_join, spark_batch, spark_stream]

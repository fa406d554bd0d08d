"""Histories

Linearizability of Porcupine's test histories, all files in one process, with the evidence for every violation
of every key. The yardstick is the headline job's baseline: a figure is the number of events that it gets
through in the same time. The long histories are simulated: 10 processes on a register with `read`, `write`
and `cas`, and 5 on a queue of distinct items, whose last dequeue is wrong. Starting Python, importing spa
and loading the rules are about half of the first two figures.
"""

import json
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random
from typing import Any

from benchmarks.figures import Figure
from benchmarks.harness import PUBLIC_DATA, Bench, Contender, Skipped, detail, expect, reports

YARDSTICK_EVENTS = 500_000
OPERATIONS = 1_000_000
QUEUE_OPERATIONS = 5000
VALID_ETCD = {f"etcd_{number:03}" for number in (2, 5, 7, 18, 25, 31, 38, 45, 48, 49)}


def register_history(count: int) -> Iterator[str]:
    random, held = Random(1), None

    def ask() -> tuple[str, Any]:
        old, new = random.randrange(5), random.randrange(5)
        return random.choice([("read", None), ("write", new), ("cas", [old, new])])

    def run(f: str, value: Any) -> tuple[str, Any]:
        nonlocal held
        if f == "cas" and held != value[0]:
            return "fail", value
        held = held if f == "read" else value if f == "write" else value[1]
        return "ok", held if f == "read" else value

    return _clients(count, 10, random, ask, run)


def queue_history(count: int) -> Iterator[str]:
    random, items, fresh = Random(1), deque[int](), iter(range(count))

    def ask() -> tuple[str, Any]:
        return ("enqueue", next(fresh)) if random.random() < 0.5 else ("dequeue", None)

    def run(f: str, value: Any) -> tuple[str, Any]:
        if f == "enqueue":
            items.append(value)
        return "ok", items.popleft() if f == "dequeue" and items else value

    yield from _clients(count, 5, random, ask, run)
    for kind, value in (("invoke", None), ("ok", 0)):
        yield json.dumps({"type": kind, "process": 0, "f": "dequeue", "value": value})


def _clients(
    count: int,
    processes: int,
    random: Random,
    ask: Callable[[], tuple[str, Any]],
    run: Callable[[str, Any], tuple[str, Any]],
) -> Iterator[str]:
    """At each instant a random process invokes, takes effect or completes."""
    busy: dict[int, tuple[str, str, Any]] = {}
    while count or busy:
        process = random.randrange(processes)
        if process not in busy:
            if not count:
                continue
            count -= 1
            kind, f, value = busy[process] = ("invoke", *ask())
        elif busy[process][0] == "invoke":
            _, f, value = busy[process]
            kind, value = run(f, value)
            busy[process] = kind, f, value
            continue
        else:
            kind, f, value = busy.pop(process)
        yield json.dumps({"type": kind, "process": process, "f": f, "value": value})


def _verdicts(output: Path) -> dict[str, str]:
    return {Path(report.get("source") or "").stem: report["verdict"] for report in reports(output, "verdict")}


def _check(bench: Bench, name: str, query: str, *inputs: str | Path) -> Contender:
    return Contender(name, bench.spa("check", "-r", "models", query, *inputs), _verdicts, exit_codes=(0, 1))


def _public(
    bench: Bench, folder: str, query: str, is_valid: Callable[[str], bool], most: int
) -> Iterator[Figure]:
    files = sorted((PUBLIC_DATA / "porcupine" / folder).glob("*"))
    if not files:
        raise Skipped("Porcupine's histories are not in ../shared/data/porcupine")
    events = bench.size(YARDSTICK_EVENTS)
    spa, baseline = bench.race(
        _check(bench, "spa", query, "--each", *files), bench.baseline(bench.logins(events))
    )
    expect(
        "the verdicts",
        spa.answer,
        {each.stem: "valid" if is_valid(each.stem) else "invalid" for each in files},
    )
    yield Figure(
        f"The {len(files)} {folder} histories, in thousands of the baseline's events",
        spa.seconds / baseline.seconds * events / 1000,
        detail(spa, f"{baseline} for {events:,} events"),
        at_most=most,
        unit="k",
    )


def etcd(bench: Bench) -> Iterator[Figure]:
    return _public(bench, "etcd", "linearizable(register(null))", VALID_ETCD.__contains__, 150)


def kv(bench: Bench) -> Iterator[Figure]:
    return _public(bench, "kv", 'linearizable(kv("")) by key', lambda name: name.endswith("ok"), 150)


def long(bench: Bench) -> Iterator[Figure]:
    sizes = [bench.size(OPERATIONS // 10), bench.size(OPERATIONS)]
    query = "linearizable(register(null))"
    short, full = bench.race(
        *(
            _check(bench, f"{size:,} operations", query, bench.workload(register_history, size))
            for size in sizes
        )
    )
    expect("the verdicts", [short.answer, full.answer], [{"": "valid"}] * 2)
    rate = f"{sizes[1] / full.seconds:,.0f} operations a second"
    yield Figure(
        "Time for a history ten times as long", full.seconds / short.seconds, detail(short, full), at_most=12
    )
    yield Figure(
        "Memory for a history ten times as long", full.peak_bytes / short.peak_bytes, rate, at_most=1.25
    )


def queue(bench: Bench) -> Iterator[Figure]:
    sizes = [bench.size(QUEUE_OPERATIONS // 10), bench.size(QUEUE_OPERATIONS)]
    query = "linearizable(queue([]))"
    short, full = bench.race(
        *(_check(bench, f"{size:,} operations", query, bench.workload(queue_history, size)) for size in sizes)
    )
    expect("the verdicts", [short.answer, full.answer], [{"": "invalid"}] * 2)
    yield Figure(
        "Time to refute a queue history ten times as long", full.seconds / short.seconds, detail(short, full)
    )


CASES = [etcd, kv, long, queue]

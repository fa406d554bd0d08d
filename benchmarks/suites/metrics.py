"""Metrics from a log

Two of mtail's usual jobs, on 1,000,000 lines of a web server's access log: requests by status, and a
histogram of latency by method. `spa serve` and mtail both run as daemons, and the log appears once they are
up. The time runs until `/metrics` counts the last line, and both must then show the same series. spa also
syncs its counters to disk, and mtail does not. No latency is 0, which mtail leaves out of its first bucket.

That is the speed of catching up. The last row is for a log that grows by 50,000 lines a second, for five
seconds, and compares the processor time that each daemon spends.
"""

import http.client
import math
import random
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from benchmarks.figures import Figure
from benchmarks.harness import Bench, Failed, Skipped, detail, expect

LINES = 1_000_000
RATE, LINES_PER_WRITE = 50_000, 250
PATIENCE = 120
SHORTEST_PAUSE, LONGEST_PAUSE = 0.02, 0.5


class MetricJob(NamedTuple):
    label: str
    name: str
    """Of its rule files: NAME.spa and NAME.mtail."""
    counter: str
    """The series that add up to the number of lines."""
    compared: str
    """How the names of the compared series begin."""


class Served(NamedTuple):
    port: int
    pid: int


STATUSES = MetricJob("Requests by status", "statuses", "requests_total", "requests")
LATENCY = MetricJob("A latency histogram", "latency", "request_seconds_count", "request_seconds")


def access_log(count: int) -> Iterator[str]:
    """nginx's combined format, with $request_time at the end."""
    chance = random.Random(1)
    agents = ["Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0", "curl/8.5.0"]
    for number in range(count):
        if number % 100 == 0:
            stamp = f"{datetime.fromtimestamp(1_700_000_000 + number // 100, UTC):%d/%b/%Y:%H:%M:%S} +0000"
        request = (
            f"{chance.choice(['GET', 'GET', 'POST', 'PUT'])} /api/items/{chance.randrange(5000)} HTTP/1.1"
        )
        status = chance.choices([200, 304, 404, 500, 503], [88, 6, 4, 1, 1])[0]
        seconds = 0.001 + chance.lognormvariate(-3, 1.2)
        yield (
            f'198.51.{chance.randrange(16)}.{chance.randrange(250)} - - [{stamp}] "{request}" {status} '
            f'{chance.randrange(50_000)} "-" "{chance.choice(agents)}" {seconds:.3f}'
        )


def _series(port: int, prefix: str) -> dict[tuple[str, frozenset[str]], float]:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request("GET", "/metrics")
        text = connection.getresponse().read().decode()
    finally:
        connection.close()
    found = re.findall(rf"^({prefix}\w*){{(.*)}} (\S+)$", text, re.MULTILINE)
    return {(name, frozenset(labels.split(","))): float(value) for name, labels, value in found}


@contextmanager
def _spa(bench: Bench, job: MetricJob, folder: Path) -> Iterator[Served]:
    from tests.daemon.running import Daemon

    with Daemon(folder, bench.rules(job.name).read_text()) as daemon:
        yield Served(daemon.start().port, daemon.process.pid)


@contextmanager
def _mtail(bench: Bench, job: MetricJob, folder: Path) -> Iterator[Served]:
    from tests.broker import free_port, wait_for

    port, program = free_port(), bench.rules(job.name).parents[1] / "peers" / f"{job.name}.mtail"
    command = ["mtail", "--progs", program, "--logs", folder / "app.log", "--log_dir", folder]
    command += ["--address=127.0.0.1", f"--port={port}", "--emit_prog_label=false", "--poll_interval=25ms"]

    def answers() -> bool:
        with suppress(OSError):
            return _series(port, job.compared) is not None
        return False

    # It skips what a file holds when it first sees it, so the file is there already, and empty.
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(answers, "mtail to start")
            yield Served(port, process.pid)
        finally:
            process.kill()


def _timed(bench: Bench, job: MetricJob, serving, log: Path, count: int) -> tuple[float, dict]:
    with bench.scratch() as folder:
        (folder / "app.log").touch()
        shutil.copy(log, folder / "coming")
        with serving(bench, job, folder) as (port, _):
            (folder / "coming").replace(folder / "app.log")
            started = time.perf_counter()
            while (counted := sum(_series(port, job.counter).values())) < count:
                if (elapsed := time.perf_counter() - started) > PATIENCE:
                    raise Failed(f"{serving.__name__[1:]} did not count all lines")
                # Scrapes cost both some time, so they are frequent only near the end.
                left = elapsed * (count - counted) / counted if counted else 0
                time.sleep(min(max(SHORTEST_PAUSE, left / 2), LONGEST_PAUSE, SHORTEST_PAUSE + elapsed))
            return time.perf_counter() - started, _series(port, job.compared)


def _beside_mtail(bench: Bench, job: MetricJob) -> Figure:
    if not shutil.which("mtail"):
        raise Skipped("mtail is not installed")
    count = bench.size(LINES)
    log = bench.workload(access_log, count, suffix=".log")
    theirs, expected = _timed(bench, job, _mtail, log, count)
    runs = [_timed(bench, job, _spa, log, count) for _ in range(min(2, bench.rounds))]
    ours, found = min(runs, key=lambda run: run[0])
    expect("the names and labels of the series", set(found), set(expected))
    # Sums of floats depend on the order of adding.
    unequal = {key: (found[key], n) for key, n in expected.items() if not math.isclose(found[key], n)}
    expect("series that differ", unequal, {})
    times = detail(f"spa {ours:.2f} s", f"mtail {theirs:.2f} s", f"{len(found)} equal series")
    return Figure(f"{job.label}, beside mtail", theirs / ours, times, at_least=3)


def statuses(bench: Bench) -> Iterator[Figure]:
    yield _beside_mtail(bench, STATUSES)


def latency(bench: Bench) -> Iterator[Figure]:
    yield _beside_mtail(bench, LATENCY)


def _cpu_seconds(pid: int) -> float:
    return (
        sum(int(each.read_text().split()[0]) for each in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9
    )


def _cost_of_growing(bench: Bench, serving, lines: list[bytes]) -> float:
    with (
        bench.scratch() as folder,
        (folder / "app.log").open("ab", buffering=0) as log,
        serving(bench, LATENCY, folder) as (port, pid),
    ):
        before, started = _cpu_seconds(pid), time.perf_counter()
        for at in range(0, len(lines), LINES_PER_WRITE):
            time.sleep(max(0, started + at / RATE - time.perf_counter()))
            log.write(b"".join(lines[at : at + LINES_PER_WRITE]))
        while sum(_series(port, LATENCY.counter).values()) < len(lines):
            if time.perf_counter() - started > PATIENCE:
                raise Failed(f"{serving.__name__[1:]} did not count all lines")
            time.sleep(SHORTEST_PAUSE * 5)
        return _cpu_seconds(pid) - before


def growing(bench: Bench) -> Iterator[Figure]:
    if not shutil.which("mtail"):
        raise Skipped("mtail is not installed")
    log = bench.workload(access_log, bench.size(5 * RATE), suffix=".log")
    lines = log.read_bytes().splitlines(keepends=True)
    ours, theirs = (_cost_of_growing(bench, serving, lines) for serving in (_spa, _mtail))
    times = detail(f"spa {ours:.2f} s of CPU", f"mtail {theirs:.2f} s")
    yield Figure("The histogram on a growing log, beside mtail", theirs / ours, times)


CASES = [statuses, latency, growing]

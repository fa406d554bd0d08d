"""The console

A daemon reads a made-up log of sshd until it holds 100,000 alerts of five events each, and as many counts.
One of the alerts is a root login. Each figure is the slowest of several filters, by the median of five
requests. Intake follows a file with reports kept and with `keep_reports = 0`. A tenth is less than
the noise of one run, so that figure is the median of five pairs a round, which take turns to go first.
"""

import os
import statistics
import time
from collections.abc import Iterator
from operator import truediv
from pathlib import Path

import orjson

from benchmarks.figures import Figure
from benchmarks.harness import Bench, Failed, detail, expect
from spa.events import SECOND
from spa.events.iso import iso
from tests.broker import wait_for
from tests.daemon.running import Daemon

REPORTS = 100_000
LINES = 2_000_000
PATIENCE = 300
PAIRS_PER_ROUND = 5
RULES = """
use ssh.
match guessing: [failed_password] by ip within 10m having count() >= 5 labels{severity: page}
  say "{ip} gave 5 wrong passwords in 10 minutes, the last for {user}".
match root_login: [accepted{user: root}] by ip say "{ip} logged in as root".
count failures: [failed_password] by ip every 1m with avg(port) as Port.
"""
START = 1_767_225_600
FILTERS = {
    "none": "",
    "query": "query=root_login",
    "key": "key.ip=192.0.2.1",
    "any field": "key=192.0.2.1",
    "label": "label.severity=page",
    "time": "since=2026-01-01T00:10:00Z&until=2026-01-01T00:20:00Z",
    "rare text": "text=accepted",
    "common text": "text=password",
}


def guesses(bursts: int) -> Iterator[str]:
    def line(second: int, message: str) -> str:
        return f"{iso((START + second) * SECOND)} gate sshd[{second % 30000}]: {message}"

    yield line(0, "Accepted password for root from 192.0.2.1 port 40000 ssh2")
    for burst in range(bursts):
        address = f"10.0.{burst % 5000 // 250}.{burst % 250}"
        for guess in range(5):
            yield line(
                burst * 5, f"Failed password for user{guess} from {address} port {40000 + burst % 999} ssh2"
            )
    yield line(bursts * 5 + 120, "Server listening on 0.0.0.0 port 22.")


def _milliseconds(daemon: Daemon, path: str) -> float:
    def once() -> float:
        started = time.perf_counter()
        if (answer := daemon.get(path))[0] != 200:
            raise Failed(f"{path}: {answer}")
        return 1000 * (time.perf_counter() - started)

    return statistics.median(once() for _ in range(5))


def answers(bench: Bench) -> Iterator[Figure]:
    count = bench.size(REPORTS)
    log = bench.workload(guesses, count - 1, suffix=".log")
    with bench.scratch() as folder, Daemon(folder, RULES, inputs=[str(log)], outputs=["/dev/null"]) as daemon:
        daemon.start()
        for view, stored in (("alerts", count), ("counts", count - 1)):
            heading = f"<h2>{stored:,} {view}"
            wait_for(lambda: time.sleep(0.5) or heading in daemon.get(f"/?view={view}")[1], heading, PATIENCE)  # noqa: B023
        for name in ("query", "key", "any field", "rare text"):
            found = orjson.loads(daemon.get(f"/api/reports?{FILTERS[name]}")[1])["reports"]
            expect(f"the root login, by {name}", [report["query"] for report in found], ["root_login"])
        for label, path in (
            ("page of alerts", "/?"),
            ("page of counts", "/?view=counts&"),
            ("API call", "/api/reports?"),
        ):
            times = {name: _milliseconds(daemon, path + wanted) for name, wanted in FILTERS.items()}
            found = detail(*(f"{name} {each:.0f}" for name, each in times.items()))
            yield Figure(f"The slowest filtered {label}", max(times.values()), found, at_most=200, unit="ms")


def _followed(bench: Bench, rules: str, events: Path, count: int, **settings: int) -> tuple[float, float]:
    """Seconds until all is matched and delivered, and how many reports there were."""
    os.sync()  # or its commits would wait for the last run's files to reach the disk
    with bench.scratch() as folder, Daemon(folder, rules, inputs=[str(events)], **settings) as daemon:
        started = time.perf_counter()
        daemon.start(ready=False)
        wait_for(lambda: time.sleep(0.02) or daemon.metric("events_total") >= count, "the events", PATIENCE)
        wait_for(lambda: daemon.metric("output_unsent") == 0, "delivery", PATIENCE)
        return time.perf_counter() - started, daemon.metric("reports_total")


def intake(bench: Bench) -> Iterator[Figure]:
    for label, rules, count in (
        ("the headline rule", bench.rules("sequence").read_text(), bench.size(LINES)),
        ("an alert for every event", "match each: [_] by user.", bench.size(REPORTS)),
    ):
        case = bench, rules, bench.logins(count), count
        kept, bare = [], []
        for number in range(PAIRS_PER_ROUND * bench.rounds):
            turns = [(kept, {}), (bare, {"keep_reports": 0})]
            for times, settings in reversed(turns) if number % 2 else turns:
                seconds, reports = _followed(*case, **settings)
                times.append(seconds)
        ratios = sorted(map(truediv, kept, bare))
        found = detail(
            f"{statistics.median(kept):.2f} s beside {statistics.median(bare):.2f} s",
            f"pairs from {ratios[0]:.2f} to {ratios[-1]:.2f}",
            f"{reports:,.0f} reports",
        )
        yield Figure(
            f"Intake's time with reports kept, {label}", statistics.median(ratios), found, at_most=1.1
        )


CASES = [answers, intake]

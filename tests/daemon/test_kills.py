"""SIGKILL at each boundary of a commit, which a kill at a random instant seldom meets."""

import signal
import sys

import pytest

from tests.broker import PATIENCE, need_mosquitto

# `spa`, but it is killed at the first call of a method that finds a report made.
DOOMED = """
import os, pkgutil, signal, sys
from spa.cli import main
from spa.runtime.daemon.store import Store

owner, method = pkgutil.resolve_name(sys.argv[1]), sys.argv[2]
real, add_reports, made = getattr(owner, method), Store.add_reports, []
Store.add_reports = lambda store, reports: (made.extend(reports), add_reports(store, reports))
setattr(owner, method, lambda *args: os.kill(os.getpid(), signal.SIGKILL) if made else real(*args))
main(sys.argv[3:])
"""
BOUNDARIES = {
    "between receipt and storage": ("spa.runtime.daemon.store:Store", "commit"),
    "between storage and acknowledgement": ("spa.runtime.driver:Driver", "acknowledge"),
    "between writing a report and noting that": ("spa.runtime.daemon.delivery:Delivery", "_save"),
}


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_equal_messages_and_lines_each_count_once(daemon, broker, boundary):
    need_mosquitto()
    running = daemon("match each: [a].", inputs=[broker.url("a"), "app.log"])
    running.start().stop()
    broker.publish("a", *[{"n": 1}] * 5)
    running.write(*[{"type": "a", "n": 2}] * 5)
    usual, running.command = running.command, [sys.executable, "-c", DOOMED, *BOUNDARIES[boundary]]
    assert running.launch().process.wait(PATIENCE) == -signal.SIGKILL, running.log
    running.command = usual
    broker.publish("a", {"n": 3})
    running.start().wait(lambda: any(match["events"][0]["n"] == 3 for match in running.reports()))
    running.wait_for_events(11)
    assert sorted(match["events"][0]["n"] for match in running.reports()) == [1] * 5 + [2] * 5 + [3]


def test_a_journal_of_events_that_were_never_parsed_is_replayed(daemon):
    running = daemon("match pair: [a] -> [b] by user.")
    running.write(*({"type": "a", "user": f"é\n{n}", "time": n} for n in range(1000)))
    running.start().wait_for_events(1000)
    running.kill()
    running.write({"type": "b", "user": "é\n999", "time": 1000})
    assert running.start().wait_for_reports(1)[0]["start"]["line"] == 1000


def test_kills_far_behind_in_a_large_file_change_no_report(daemon, spa_cli, monkeypatch):
    """There the journal gives way to snapshots, and the events are never parsed whole."""
    running = daemon("match pair: [a] -> [b] by user.")
    line = '{"type":"%s","user":%d,"time":%d,"text":"%s"}'
    running.write(*(line % ("ab"[n % 97 == 0], n % 50, n, "x" * 200) for n in range(150_000)))
    for size in (1, 300_000, 800_000):
        running.start(ready=False)
        running.wait(lambda size=size: (running.folder / "reports.jsonl").stat().st_size >= size)
        running.kill()
    running.start().wait_for_events(150_000)
    monkeypatch.chdir(running.folder)
    assert running.reports() == spa_cli("run", "rules.spa", "app.log").reports


def test_kills_while_a_log_grows_beside_a_small_state_change_no_count(daemon):
    """There each commit has a snapshot in place of the lines."""
    running = daemon("count hits: [_] by status metric quiet.")
    line = '192.0.2.1 - - [02/Mar/2026:08:00:00 +0000] "GET /%d HTTP/1.1" %d 5 "-" "curl/8.5.0"'
    for burst in range(12):
        if burst % 4 == 0:
            running.start()
        running.write(*(line % (n, 500 if n % 10 else 200) for n in range(1000)))
        running.kill() if burst % 4 == 3 else running.wait_for_events(1000 * (burst + 1))
    running.start().wait_for_events(12_000)
    assert 'hits_total{status="200"} 1200\n' in running.get("/metrics")[1]
    assert running.metric("events_total") == 12_000

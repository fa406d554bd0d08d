"""SIGKILL at each boundary of a commit, which a kill at a random instant seldom meets."""

import signal
import sys

import pytest

from tests.broker import PATIENCE, need_mosquitto

# `spa`, but it is killed at the first call of a method that finds a report made.
DOOMED = """
import os, pkgutil, signal, sys
from spa.cli import main
from spa.service.store import Store

owner, method = pkgutil.resolve_name(sys.argv[1]), sys.argv[2]
real, add_reports, made = getattr(owner, method), Store.add_reports, []
Store.add_reports = lambda store, reports: (made.extend(reports), add_reports(store, reports))
setattr(owner, method, lambda *args: os.kill(os.getpid(), signal.SIGKILL) if made else real(*args))
main(sys.argv[3:])
"""
BOUNDARIES = {
    "between receipt and storage": ("spa.service.store:Store", "commit"),
    "between storage and acknowledgement": ("spa.service.intake:Intake", "acknowledge"),
    "between writing a report and noting that": ("spa.service.delivery:Delivery", "save"),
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

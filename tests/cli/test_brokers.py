"""One-shot runs and `analyze` with a real broker."""

import asyncio
import json
import time
from contextlib import aclosing

import pytest

import spa
from tests.broker import Broker, free_port, wait_for
from tests.cli.helpers import PATIENCE, write_events


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("mqtt")) as running:
        yield running


def test_every_report_on_a_file_reaches_the_broker_before_the_command_ends(spa_cli, broker):
    write_events("in", *["a"] * 100)
    with broker.subscription("out/#") as received:
        call = spa_cli("match", "[a]", "in", "--to", broker.url("out"))
        wait_for(lambda: len(received) == 100)
    assert {topic for topic, _ in received} == {"out/match/query"}
    assert [json.loads(payload) for _, payload in received] == call.reports


def test_a_time_out_is_a_live_counts_normal_end(spa_cli, broker):
    call = spa_cli("count", "[a]", write_events("in", "a"), broker.url("quiet/#"), "--timeout", "0")
    assert (call.code, [report["kind"] for report in call.reports]) == (0, ["count"])


@pytest.mark.parametrize("option", [[], ["--to"]])
def test_a_broker_that_is_not_there_is_named_without_its_password(spa_cli, option):
    host = f"127.0.0.1:{free_port()}"
    call = spa_cli("match", "[a]", write_events("in", "a"), *option, f"mqtt://ada:s3cret@{host}/x")
    assert (call.code, call.out) == (2, "")
    assert host in call.err and "s3cret" not in call.err


async def test_analyze_joins_the_past_in_a_file_to_live_events_and_to_silence(tmp_path, broker):
    rules = spa.compile("match past: [a]. match joined: [a] -> [b]. match quiet: [b], no([b], 100ms).")
    past = write_events(tmp_path / "in", f"a@{time.time()}")
    async with asyncio.timeout(PATIENCE), aclosing(spa.analyze(rules, past, broker.url("in/#"))) as reports:
        # Files are read only once the subscription stands, so nothing published from now on is missed.
        assert (await anext(reports)).query == "past"
        broker.publish("in/b", {"n": 1})
        joined, quiet = await anext(reports), await anext(reports)
    assert (joined.query, joined.start.source, joined.events[1]["topic"]) == ("joined", past, "in/b")
    assert quiet.query == "quiet"

import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.broker import Broker, need_mosquitto

HEARTBEAT = "match silent: [beat], no([beat], 30s) by host over [beat]."
START = 1_700_000_000


def beats(host, seconds):
    return [{"type": "beat", "host": host, "time": START + second} for second in seconds]


def test_deadlines_and_counts_fire_in_silence_and_an_idle_source_stalls_no_other(daemon, broker):
    rules = "match gone: [a], no([b], 1s). count each: [a] every 1s. count all: [a]."
    inputs = ["app.log", "quiet.log", broker.url("quiet/#")]
    running = daemon(rules, inputs=inputs, lateness="500ms", count_interval="300ms").start()
    running.write(to="quiet.log")
    written = time.monotonic()
    running.write({"type": "a", "time": 0})
    [match] = running.wait_for_reports(1)
    assert time.monotonic() - written >= 1.5
    assert match["time"] == "1970-01-01T00:00:01Z"

    def counts(query):
        return [report for report in running.reports("count") if report["query"] == query]

    running.wait(lambda: counts("each") and [report["count"] for report in counts("all")][-2:] == [1, 1])
    assert [report["count"] for report in counts("each")] == [1]
    assert len({report["id"] for report in running.reports()}) == len(running.reports())


def test_backlogs_that_grew_while_it_was_down_raise_no_false_alarm(daemon, tmp_path):
    """Each input has its own host, so reading any one to its end first would time the others out."""
    need_mosquitto()
    with Broker(tmp_path) as broker:
        running = daemon(HEARTBEAT, inputs=["*.log", broker.url("beats")])
        for host in "ab":
            running.write(*beats(host, [0]), to=f"{host}.log")
        running.start()
        broker.publish("beats", *beats("c", [0]))
        running.wait_for_events(3)
        running.kill()
        running.write(*beats("a", [second / 100 for second in range(1, 30_001)]), to="a.log")
        running.write(*beats("b", range(10, 301, 10)), to="b.log")
        broker.publish("beats", *beats("c", range(10, 301, 10)))
        running.start().wait_for_events(30_063)
        assert (running.reports(), running.metric("late_total")) == ([], 0)
        running.write(*beats("a", range(310, 341, 10)), to="a.log")
        assert sorted(match["key"]["host"] for match in running.wait_for_reports(2)) == ["b", "c"]


def test_time_stands_still_while_a_broker_is_away(daemon, broker):
    running = daemon("match gone: [a], no([b], 500ms).", inputs=["app.log", broker.url("x")]).start()
    broker.stop()
    running.wait(lambda: running.get("/readyz")[0] == 503)
    running.write({"type": "a", "time": 0})
    running.wait_for_events(1)
    time.sleep(1.5)
    assert (running.reports("match"), running.get("/healthz")[0]) == ([], 200)
    broker.start()
    assert len(running.wait_for_reports(1)) == 1


def test_an_event_dated_tomorrow_is_counted_and_does_not_move_the_clock(daemon):
    running, now = daemon("match pair: [a] -> [b] within 1h.").start(), time.time()
    running.write(
        {"type": "a", "time": now}, {"type": "x", "time": now + 86_400}, {"type": "b", "time": now + 200}
    )
    running.wait_for_reports(1)
    assert (running.metric("future_dated_total"), running.metric("late_total")) == (1, 0)
    assert running.metric("clock_seconds") < now + 3600


def test_the_syslog_year_advances_at_new_year_even_across_a_restart(daemon):
    running = daemon("match any: [line].", inputs=[{"source": "app.log", "year": 2020}])
    running.write("Dec 31 23:59:59 web1 app[1]: old")
    running.start().wait_for_reports(1)
    running.kill()
    running.write("Jan  1 00:00:01 web1 app[1]: new")
    times = [match["time"] for match in running.start().wait_for_reports(2)]
    assert times == ["2020-12-31T23:59:59Z", "2021-01-01T00:00:01Z"]


def test_a_syslog_line_two_hours_ahead_is_of_this_year(daemon):
    ahead = (datetime.now(UTC) + timedelta(hours=2)).replace(microsecond=0)
    running = daemon("match any: [line].", future_limit="3h")
    running.write(f"{ahead:%b %d %H:%M:%S} web1 app[1]: early")
    assert running.start().wait_for_reports(1)[0]["time"] == f"{ahead:%Y-%m-%dT%H:%M:%SZ}"


UNPAID = "match unpaid: [order], no([pay], 100s) by id."


@pytest.mark.parametrize("stray", [{"type": "beat", "time": 320}, {"type": "beat"}], ids=["ahead", "undated"])
def test_one_stray_event_fires_no_deadline(daemon, stray):
    """The feed lags by more than the deadline, and by less than the limit on the future."""
    running, now = daemon(UNPAID).start(), time.time() - 200
    running.write(*({"type": "order", "id": n, "time": now} for n in range(20)))
    running.wait_for_events(20)
    running.write(stray | {"time": now + stray["time"]} if "time" in stray else stray)
    running.wait_for_events(21)
    running.write(*({"type": "pay", "id": n, "time": now + 0.01} for n in range(1, 20)))
    running.write({"type": "beat", "time": now + 99})
    assert [match["key"]["id"] for match in running.wait_for_reports(1)] == [0]
    assert [notice["code"] for notice in running.reports("notice")] == ["future"] * ("time" in stray)


def test_a_device_whose_clock_is_slow_is_silent_only_once_it_stops(daemon):
    running = daemon("match silent: [beat], no([beat], 100s) by host.").start()
    for count, second in enumerate(range(0, 180, 30), 1):
        running.write(*beats(0, [second]), *beats(3000, [second - 3000]))
        running.wait_for_events(2 * count)
    assert running.reports("match") == []
    running.write({"type": "other", "time": START + 150 + 99})  # Silence does the rest.
    assert sorted(match["key"]["host"] for match in running.wait_for_reports(2)) == [0, 3000]


def test_syslog_lines_in_order_are_not_made_late_by_the_idle_clock(daemon):
    running = daemon("match gone: [line], no([line], 1h).").start()
    for count, second in enumerate([0, 0, 1], 1):
        running.write(f"Mar  1 10:00:0{second} web1 app[1]: tick")
        running.wait_for_events(count)
        time.sleep(1.4)
    assert running.metric("late_total") == 0

"""The daemon

`spa serve` runs the headline rule, with every commit synced to disk, and Mosquitto on loopback. Intake
drains 60,000 queued QoS 1 messages, beside an aiomqtt loop that only parses them. Following reads 2,000,000
events from a file, beside `spa run`. Both count from the start of the process. Latency runs from a QoS 1
publication to the arrival of its report at a subscriber, with a report for every event. The long run
follows 10,000,000 dense events through 40 rotations, with new users in each file, and compares the peaks of
its last and its second quarter. It keeps 10,000 reports for the console, a limit that it soon reaches.
"""

import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace

import orjson

from benchmarks.figures import Figure
from benchmarks.harness import MB, Bench, Contender, Failed, Skipped, detail, expect, printed_number

MESSAGES = 60_000
LINES = 2_000_000
RATE, LATENCY_EVENTS = 1000, 10_000
FILES, EVENTS_PER_FILE = 40, 250_000
PATIENCE = 300


def daemon_in(bench: Bench, folder: Path, **settings):
    from tests.daemon.running import Daemon

    os.sync()  # or its commits would wait for the workloads to reach the disk
    return Daemon(folder, settings.pop("rules", None) or bench.rules("sequence").read_text(), **settings)


def broker_in(folder: Path, *settings: str):
    from tests.broker import MOSQUITTO, Broker

    if not MOSQUITTO:
        raise Skipped("Mosquitto is not installed")
    return Broker(folder, *settings)


def until(daemon, condition: Callable[[], object], pause: float = 0.02) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if daemon.process.poll() is not None or time.monotonic() > deadline:
            raise Failed(f"the daemon did not finish:\n{daemon.log[-2000:]}")
        time.sleep(pause)


def intake(bench: Bench) -> Iterator[Figure]:
    count = bench.size(MESSAGES)
    events = bench.logins(count).read_bytes().splitlines()
    with (
        bench.scratch() as folder,
        broker_in(folder) as broker,
        daemon_in(bench, folder, inputs=[broker.url("events")]) as daemon,
    ):
        daemon.start().stop()
        subprocess.run(
            list(map(str, bench.loop("mqtt_drain", broker.port, 0))), check=True, capture_output=True
        )
        broker.publish("events", *events)
        [bare] = bench.race(
            Contender("aiomqtt", bench.loop("mqtt_drain", broker.port, count), printed_number), rounds=1
        )
        started = time.perf_counter()
        daemon.start(ready=False)
        until(daemon, lambda: daemon.metric("events_total") >= count, pause=0.05)
        seconds = time.perf_counter() - started
        expect("events stored", daemon.metric("events_total"), count)
    rates = detail(f"spa {count / seconds:,.0f} a second", f"aiomqtt {count / bare.seconds:,.0f}")
    yield Figure(
        "Durable QoS 1 intake beside a bare aiomqtt loop", bare.seconds / seconds, rates, at_least=0.7
    )


def _followed(bench: Bench, events: Path, count: int, expected: bytes) -> float:
    with bench.scratch() as folder, daemon_in(bench, folder, inputs=[str(events)]) as daemon:
        output = folder / "reports.jsonl"
        started = time.perf_counter()
        daemon.start(ready=False)
        until(
            daemon, lambda: output.stat().st_size >= len(expected) and daemon.metric("events_total") >= count
        )
        seconds = time.perf_counter() - started
        expect("the daemon's reports equal those of spa run", output.read_bytes() == expected, True)
    return seconds


def following(bench: Bench) -> Iterator[Figure]:
    count = bench.size(LINES)
    for label, dense in (("JSON Lines", False), ("dense JSON Lines", True)):
        events = bench.logins(count, dense=dense)
        command = bench.spa("run", bench.rules("sequence"), events)
        [once] = bench.race(Contender("spa run", command, Path.read_bytes), rounds=min(2, bench.rounds))
        seconds = min(_followed(bench, events, count, once.answer) for _ in range(min(2, bench.rounds)))
        found = detail(f"spa serve {seconds:.2f} s", once)
        yield Figure(f"Following beside one-shot speed, {label}", once.seconds / seconds, found, at_least=0.5)


@contextmanager
def pinged(bench: Bench, rules: str = "", *broker_settings: str) -> Iterator[SimpleNamespace]:
    """A daemon that reports each `ping` on the topic `in`. A report's delay runs from its event's `due`."""
    delays, subscribed = [], []
    with bench.scratch() as folder, broker_in(folder, *broker_settings) as broker:
        ends = {"inputs": [broker.url("in")], "outputs": [broker.url("spa")]}
        rules = f"match each: [ping].\n{rules}"
        with daemon_in(bench, folder, rules=rules, **ends) as daemon, broker.client() as client:
            client.on_subscribe = lambda *_: subscribed.append(True)
            client.on_message = lambda _, __, message: delays.append(
                time.perf_counter() - orjson.loads(message.payload)["events"][0]["due"]
            )
            client.subscribe("spa/match/each", 1)
            daemon.start()
            until(daemon, lambda: subscribed)
            yield SimpleNamespace(daemon=daemon, broker=broker, client=client, delays=delays)


def p99_of(delays: list[float], rate: str, at_most: float) -> Figure:
    median, p99, worst = (1000 * sorted(delays)[round(share * (len(delays) - 1))] for share in (0.5, 0.99, 1))
    found = detail(f"median {median:.1f} ms", f"longest {worst:.0f} ms")
    return Figure(f"Publish to report at {rate} a second, p99", p99, found, at_most=at_most, unit="ms")


def latency(bench: Bench) -> Iterator[Figure]:
    count = max(100, bench.size(LATENCY_EVENTS))
    with pinged(bench) as run:
        started = time.perf_counter()
        for number in range(count):
            # Counted from when it was due, so that a stall cannot hide by slowing the publisher.
            due = started + number / RATE
            time.sleep(max(0, due - time.perf_counter()))
            run.client.publish("in", orjson.dumps({"type": "ping", "due": due}), qos=1)
        until(run.daemon, lambda: len(run.delays) >= count)
    expect("reports", len(run.delays), count)
    yield p99_of(run.delays, "1,000 events", at_most=50)


def resident_bytes(pid: int, figure: str = "VmRSS") -> int:
    return 1024 * int(re.search(rf"{figure}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def long_run(bench: Bench) -> Iterator[Figure]:
    if not Path("/proc/self/status").exists():
        raise Skipped("memory is read from /proc")
    count = bench.size(EVENTS_PER_FILE)
    model = bench.logins(count, dense=True).read_bytes()
    first_day = orjson.loads(model[: model.index(b"\n")])["time"][:10]
    memory, disk = [0] * FILES, [0] * FILES
    kept = {"keep_reports": bench.size(10_000)}
    with bench.scratch() as folder, daemon_in(bench, folder, inputs=["app.log"], **kept) as daemon:
        daemon.start()
        log, coming = folder / "app.log", folder / "coming"
        for number in range(FILES):
            day = str(date.fromisoformat(first_day) + timedelta(days=number))
            coming.write_bytes(
                model.replace(first_day.encode(), day.encode()).replace(b':"u', b':"u%02d-' % number)
            )
            if number:
                log.replace(folder / "app.log.1")
            coming.rename(log)

            def sampled(number: int = number) -> bool:
                memory[number] = max(memory[number], resident_bytes(daemon.process.pid))
                disk[number] = max(
                    disk[number], sum(file.stat().st_size for file in (folder / "state").iterdir())
                )
                return daemon.metric("events_total") >= (number + 1) * count

            until(daemon, sampled, pause=0.05)
        expect("events", daemon.metric("events_total"), FILES * count)
    quarter = FILES // 4
    for name, peaks in (("Memory", memory), ("State on disk", disk)):
        early, late = max(peaks[quarter : 2 * quarter]), max(peaks[-quarter:])
        found = f"{early / MB:.0f} MB, then {late / MB:.0f} MB"
        yield Figure(f"{name} over 10 million events, late beside early", late / early, found, at_most=1.2)


CASES = [intake, following, latency, long_run]

"""Kills a daemon at random instants while events flow, and compares its reports with an undisturbed run's.

    python -m tests.daemon.soak --seed 1

The seed fixes the events and the plan; an odd one speaks MQTT 5, an even one 3.1.1. The instants
themselves still vary with the machine.

Events come from a file, MQTT and HTTP, and must give exactly the undisturbed run's reports. Syslog cannot
promise that: what was acknowledged must be there once, and the rest at most once. Alarms go to Alertmanager.
"""

import argparse
import gzip
import json
import os
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as paho

from tests.broker import Broker, free_port, wait_for
from tests.daemon.running import Daemon
from tests.daemon.senders import post, send_syslog
from tests.prometheus import Alertmanager

SIDES = ("mqtt", "file", "http")
# The inputs interleave differently on each run, so no query sees two, and none has a deadline.
RULES = "".join(
    f"""
    match {side}_each: [{side}_a ; {side}_b ; {side}_c].
    match {side}_run: [{side}_a]{{2}}, [{side}_b] by user over [{side}_a ; {side}_b].
    match {side}_many: [{side}_c] by user having count() >= 7.
    check {side}_order: ([{side}_a]+, [{side}_c])* by user over [{side}_a ; {side}_c] resume.
    """
    for side in SIDES
)
RULES += """
    match syslog_line: [line].
    match door_alarm: [door_open] by door until [door_shut].
"""
DOORS = 20
BATCH = 50
PATIENCE = 600
SECONDS_PER_KILL = 1.2


class Plan(NamedTuple):
    seed: int = 1
    events: int = 100_000
    kills: int = 50
    broker_restarts: int = 10
    rotations: int = 20


def make_events(side, plan):
    chance = random.Random(f"{side}{plan.seed}")
    return [
        json.dumps(
            {"type": f"{side}_{chance.choice('aabc')}", "user": chance.randrange(200), "n": n, "time": n}
        )
        for n in range(plan.events)
    ]


class Publisher:
    """Stops for a broker restart with nothing in flight, so that it sends no duplicates of its own."""

    def __init__(self, broker, events):
        self._broker, self._events, self._sent = broker, events, 0

    def send_up_to(self, count):
        if count > self._sent:
            self._broker.publish("events", *self._events[self._sent : count])
            self._sent = count


class Poster:
    """Sends a batch, under one key, until it is acknowledged. In each, a door opens or shuts."""

    def __init__(self, port, events, plan):
        chance, self.open_doors = random.Random(plan.seed), set()
        self._port, self._batches, self._sent, self.interrupted = port, [], 0, 0
        for start in range(0, len(events), BATCH):
            door = chance.randrange(DOORS)
            self.open_doors ^= {door}
            change = {
                "type": "door_open" if door in self.open_doors else "door_shut",
                "door": door,
                "time": start,
            }
            self._batches.append("\n".join([json.dumps(change), *events[start : start + BATCH]]))

    def send_up_to(self, share):
        """Whether all that is due has been acknowledged."""
        while self._sent < round(share * len(self._batches)):
            try:
                answer = post(self._port, self._batches[self._sent], Idempotency_Key=str(self._sent))
            except (OSError, HTTPException) as error:
                self.interrupted += not isinstance(error, ConnectionRefusedError)
                return False
            assert answer.status == 200, answer
            self._sent += 1
        return True

    def shut_all_doors(self):
        shut = [{"type": "door_shut", "door": door, "time": 0} for door in sorted(self.open_doors)]
        assert post(self._port, shut).status == 200


class SyslogSender:
    """Each batch has a connection, whose orderly end acknowledges it. One that breaks is not sent again."""

    def __init__(self, port, count):
        self._port, self._count, self._sent, self.acknowledged = port, count, 0, set()

    def send_up_to(self, share):
        while self._sent < (due := round(share * self._count)):
            numbers = range(self._sent, min(due, self._sent + BATCH))
            try:
                send_syslog(
                    self._port, b"".join(b"<13>1970-01-01T00:00:00Z h app: %d\n" % n for n in numbers)
                )
                self.acknowledged.update(numbers)
            except ConnectionRefusedError:
                return False
            except OSError:
                pass
            self._sent = numbers.stop
        return True


class Writer:
    """Stops anywhere within a line, except before a rotation."""

    def __init__(self, folder, events):
        self._log, self._written, self._rotations = folder / "app.log", 0, 0
        self._data = "".join(f"{event}\n" for event in events).encode()
        self._log.touch()

    def write_up_to(self, share):
        self._write(round(share * len(self._data)))

    def rotate(self, how):
        self._write(self._data.find(b"\n", max(0, self._written - 1)) + 1)
        for number in range(self._rotations, 0, -1):
            for suffix in ("", ".gz"):
                if os.path.exists(older := f"{self._log}.{number}{suffix}"):
                    os.rename(older, f"{self._log}.{number + 1}{suffix}")
        self._rotations += 1
        rotated = Path(f"{self._log}.1")
        if how == "copytruncate":
            shutil.copy(self._log, rotated)
            os.truncate(self._log, 0)
            return
        self._log.rename(rotated)
        self._log.touch()
        if how == "compress":
            Path(f"{rotated}.gz").write_bytes(gzip.compress(rotated.read_bytes(), 1))
            shutil.copystat(rotated, f"{rotated}.gz")
            rotated.unlink()

    def _write(self, end):
        with self._log.open("ab") as file:
            file.write(self._data[self._written : end])
        self._written = max(self._written, end)


def kill_repeatedly(daemon, plan, progress):
    """Instants fall in start-up and recovery too. Progress is tied to kills, so that events flow for all."""
    chance = random.Random(plan.seed)
    for done in range(1, plan.kills + 1):
        if chance.random() < 0.8:
            daemon.wait_for_log("started")
        time.sleep(chance.uniform(0, SECONDS_PER_KILL / 2))
        assert daemon.process.poll() is None, daemon.log
        daemon.kill()
        progress.append(done)
        daemon.launch()


class Outcome(NamedTuple):
    reports: list
    published: dict
    """The copies of each report that came over MQTT, by its id."""
    acknowledged: set
    """The numbers of the syslog messages that were."""
    interrupted_posts: int


def run(folder, plan, ports, disturbed):
    with Broker(folder, persistent=True) as broker, Alertmanager(folder) as manager:
        outputs = [
            "reports.jsonl",
            {"target": broker.url("spa"), "kinds": ["violation"]},
            {"target": manager.url, "body": "alertmanager", "queries": ["door_alarm"]},
        ]
        inputs = [
            {"source": broker.url("events"), "protocol": "5" if plan.seed % 2 else "3.1.1"},
            "app.log",
            f"http://127.0.0.1:{ports[0]}/events",
            f"syslog://127.0.0.1:{ports[1]}",
        ]
        with Daemon(folder, RULES, inputs=inputs, outputs=outputs) as daemon, listening(broker) as published:
            publisher = Publisher(broker, make_events("mqtt", plan))
            writer = Writer(folder, make_events("file", plan))
            poster = Poster(ports[0], make_events("http", plan), plan)
            syslog = SyslogSender(ports[1], plan.events if disturbed else 0)
            daemon.start()
            feed(plan, daemon if disturbed else None, broker, publisher, writer, [poster, syslog])
            wait_for(lambda: poster.send_up_to(1) and syslog.send_up_to(1), "the listeners", PATIENCE)
            daemon.port = int(daemon.wait_for_log(r"the page is at http://127.0.0.1:(\d+)/")[1])
            settle(daemon, plan)
            wanted = {report["id"] for report in daemon.reports("violation")}
            wait_for(lambda: wanted <= published.keys(), "the MQTT output", PATIENCE)

            def firing():
                return {int(alert["labels"]["door"]) for alert in manager.alerts()}

            # Far sooner than an alert lapses by itself.
            wait_for(lambda: firing() == poster.open_doors, "an alarm for just each open door", 60)
            poster.shut_all_doors()
            wait_for(lambda: not firing(), "every alarm to be resolved", 60)
            daemon.wait_for_delivery()
            daemon.stop()
            return Outcome(daemon.reports(), published, syslog.acknowledged, poster.interrupted)


def feed(plan, victim, broker, publisher, writer, senders):
    chance = random.Random(plan.seed)
    kinds = ("rename", "copytruncate", "compress")
    upsets = [(chance.random(), kinds[turn % 3]) for turn in range(plan.rotations)]
    upsets = sorted(upsets + [(chance.random(), "broker") for _ in range(plan.broker_restarts)])
    kills, share = [], 0.0
    with ThreadPoolExecutor() as pool:
        killing = pool.submit(kill_repeatedly, victim, plan, kills) if victim else None
        while share < 1:
            if killing and not killing.done():
                # Always a little short of the share due at the next kill.
                share += ((len(kills) + 1) / plan.kills - share) / 12
            else:
                share = 1
            while upsets and upsets[0][0] <= share:
                at, upset = upsets.pop(0)
                if upset != "broker":
                    writer.write_up_to(at)
                    writer.rotate(upset)
                elif victim:
                    publisher.send_up_to(round(share * plan.events))
                    broker.restart()
            limit = next((at for at, upset in upsets if upset != "broker"), 1)
            writer.write_up_to(min(share, limit))
            publisher.send_up_to(round(share * plan.events))
            for sender in senders:
                sender.send_up_to(share)
            time.sleep(0.02)
        if killing:
            killing.result()


def settle(daemon, plan):
    """Until all is in, or nothing more has come for long enough to call the rest lost."""
    counters = [f'query_matches_total{{query="{side}_each"}}' for side in SIDES]
    count, since = -1, time.monotonic()
    while count < len(SIDES) * plan.events and time.monotonic() - since < PATIENCE / 10:
        if (now := sum(map(daemon.metric, counters))) != count:
            count, since = now, time.monotonic()
        time.sleep(0.05)
    wait_for(lambda: daemon.metric("output_unsent") == 0, "delivery", PATIENCE)


@contextmanager
def listening(broker):
    """The MQTT output by id, through a session that outlives the broker's restarts."""
    published, granted = {}, []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "listener", clean_session=False)
    client.reconnect_delay_set(1, 1)
    client.on_subscribe = lambda *_: granted.append(True)
    client.on_message = lambda _, __, message: published.setdefault(
        json.loads(message.payload)["id"], []
    ).append(json.loads(message.payload))
    client.connect("127.0.0.1", broker.port)
    client.subscribe("spa/#", 1)
    client.loop_start()
    try:
        wait_for(lambda: granted, "the subscription")
        yield published
    finally:
        client.disconnect()
        client.loop_stop()


def comparable(report):
    """Which input runs ahead, and so what is late and where the clock stands, is left to chance."""
    if report.get("code") in ("late", "overrun", "dropped") or report.get("query") == "syslog_line":
        return None
    return json.dumps(report | {"time": None, "id": None} if report["kind"] == "clear" else report)


def soak(folder, plan):
    """The disturbed run's outcome, and what is wrong with it."""
    ports = free_port(), free_port()
    expected = run(folder / "undisturbed", plan, ports, disturbed=False).reports
    outcome = run(folder / "disturbed", plan, ports, disturbed=True)
    found, published = outcome.reports, outcome.published
    wanted, got = (Counter(filter(None, map(comparable, reports))) for reports in (expected, found))
    logged = Counter(int(r["events"][0]["message"]) for r in found if r.get("query") == "syslog_line")
    by_id = {report["id"]: report for report in found}
    faults = {
        "lost": list(wanted - got),
        "repeated or wrong": list(got - wanted),
        "acknowledged over syslog, and lost": list(outcome.acknowledged - logged.keys()),
        "repeated over syslog": [number for number, count in logged.items() if count > 1],
        "sharing an id": [key for key, count in Counter(r["id"] for r in found).items() if count > 1],
        "different over MQTT": [
            r for key, copies in published.items() for r in copies if r != by_id.get(key)
        ],
        "missed even undisturbed": [None]
        * (len(SIDES) * plan.events - sum(r.get("query", "").endswith("each") for r in expected)),
    }
    return outcome, {name: f"{len(cases)}, such as {cases[0]}" for name, cases in faults.items() if cases}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in Plan._field_defaults.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=int, default=default, help=f"default {default}"
        )
    plan = Plan(**vars(parser.parse_args()))
    folder = Path(tempfile.mkdtemp(prefix="spa-soak-"))
    outcome, faults = soak(folder, plan)
    print(plan)
    for name, cases in faults.items():
        print(f"{name}: {cases}")
    if faults:
        sys.exit(f"failed; both runs are kept in {folder}")
    shutil.rmtree(folder)
    clears = sum(report["kind"] == "clear" for report in outcome.reports)
    print(f"{len(outcome.reports):,} reports; none lost, none repeated; all {clears:,} alarms resolved")
    print(f"kills cut short {outcome.interrupted_posts} posts, which were sent again")
    print(f"{plan.events - len(outcome.acknowledged):,} syslog messages were never acknowledged")


if __name__ == "__main__":
    main()

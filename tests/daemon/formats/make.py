"""Makes the folder of today's format: a daemon's as a SIGKILL left it, and the input that came later.

    python -m tests.daemon.formats.make

Its state has a snapshot, a journal, events held for lateness, reports that a webhook has yet to get,
places in three files (one within a line), an MQTT session, raised alarms and the console's reports.
Beside it lie the snapshots of some monitors. Every later version of spa must go on
from it, so the folder of a format that has been released is never made again.
"""

import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from random import Random

import spa
from benchmarks.stores import simulated
from spa.runtime.daemon.store import FORMAT
from tests.broker import Broker
from tests.daemon.running import Daemon
from tests.history.reference import MODELS, simulate
from tests.io.receiver import receiving

HERE = Path(__file__).parent
KEPT = HERE / str(FORMAT)
START = int(datetime(2024, 3, 1, 0, 5, tzinfo=UTC).timestamp())
SNAPSHOT_AT, KILLED_AT = 60, 66
STEP = 600
"""No deadline or period ends within minutes of an event, so a pause in the test cannot change a report."""


def configured(folder, broker, hook):
    inputs = [
        "events.jsonl",
        "doors.csv",
        {"source": "auth.txt", "year": 2024},
        {"source": broker.url("in/#"), "id_field": "id"},
    ]
    return Daemon(
        folder, inputs=inputs, outputs=["reports.jsonl", hook.url], lateness="22m", count_interval="1d"
    )


def make_events():
    random = Random(1)
    history = [event | {"key": "r"} for event in simulate(MODELS["register"], random, 16, lies=0)]
    history += [
        {"type": kind, "process": 99, "key": "r", "f": "read", "value": 7} for kind in ("invoke", "ok")
    ]
    events = []
    for operation in history:
        events += [
            {"type": random.choice("aabbc"), "k": random.choice("uvw"), "x": random.randint(1, 3)}
            for _ in range(3)
        ]
        events.append(operation)
    # These straddle the snapshot and the kill, so that a later report of each query depends on its state.
    events[KILLED_AT - 4 : KILLED_AT - 4] = [{"type": kind, "k": "z", "x": 3} for kind in "bbc"]
    events[SNAPSHOT_AT - 7 : SNAPSHOT_AT - 7] = [
        {"type": kind, "k": key, "x": 3} for kind, key in ("cz", "az", "az", "ay")
    ]
    return [event | {"time": START + place * STEP} for place, event in enumerate(events)]


def stored_monitors():
    """For each check that needs a history of its own: a monitor's snapshot half way, and all the events."""

    def operations(*steps):
        return [
            {"type": kind, "process": 0, "f": f, "value": value}
            for f, value in steps
            for kind in ("invoke", "ok")
        ]

    histories = {
        "isolated(list_append, strict_serializable)": list(simulated(30, "snapshot", clients=4, keys=3)),
        "isolated(rw_register, serializable)": list(simulated(30, "snapshot", False, clients=4, keys=3)),
        "set_full": operations(("add", 1), ("add", 2), ("read", [1, 2]), ("add", 3), ("read", [2, 3])),
        "total_queue": operations(("enqueue", 1), ("enqueue", 2), ("dequeue", 1), ("dequeue", 3)),
        "counter_bounds": operations(("add", 1), ("add", 2), ("read", 3), ("read", 2)),
    }
    for pattern, events in histories.items():
        rules, cut = f"use models. check q: {pattern}.", len(events) // 2 | 1
        monitor = spa.compile(rules).monitor()
        monitor.feed_many(events[:cut])
        yield {"rules": rules, "events": events, "cut": cut, "snapshot": monitor.snapshot().decode()}


def main():
    events = make_events()
    lines = [json.dumps(event) + "\n" for event in events]
    early, late = START + 1, events[-1]["time"] + STEP
    past_all_deadlines = {"type": "tick", "time": late + 100 * STEP}
    later = {
        "events.jsonl": "".join(lines[KILLED_AT:])[20:] + json.dumps(past_all_deadlines) + "\n",
        "doors.csv": f"{late};closed;front\n",
        "auth.txt": f"{datetime.fromtimestamp(late + STEP, UTC):%b %d %H:%M:%S} gate door[1]: logout ada\n",
    }
    with (
        tempfile.TemporaryDirectory() as scratch,
        Broker(Path(scratch)) as broker,
        receiving() as hook,
        configured(Path(scratch) / "daemon", broker, hook) as daemon,
    ):
        shutil.copy(HERE / "rules.spa", daemon.rules)
        daemon.write("x,size", "1,small", "2,small", "3,large", to="sizes.csv")
        daemon.start()
        broker.publish("in/ping", {"id": 1, "time": START - 1})
        daemon.wait_for_events(1)
        daemon.stop()
        daemon.write("time;type;door", f"{early};opened;front", to="doors.csv")
        daemon.write("Mar 01 00:05:02 gate door[1]: login ada", to="auth.txt")
        daemon.write(*events[:SNAPSHOT_AT], to="events.jsonl")
        daemon.start().wait_for_events(SNAPSHOT_AT + 3)
        daemon.stop()

        hook.status = 503
        with (daemon.folder / "events.jsonl").open("a") as file:
            file.write("".join(lines[SNAPSHOT_AT:KILLED_AT]) + lines[KILLED_AT][:20])
        daemon.start().wait(lambda: daemon.metric("events_total") == KILLED_AT + 3)
        daemon.wait(lambda: daemon.metric("reports_total") == len(daemon.reports()) > len(hook.accepted))
        daemon.kill()

        # Moves SQLite's log into the database, which keeps the fixture small. The journal stays.
        for path in daemon.folder.glob("state/*.db"):
            with closing(sqlite3.connect(path)) as database:
                database.execute("VACUUM")
        shutil.rmtree(KEPT, ignore_errors=True)
        left_out = shutil.ignore_patterns("stderr.txt", "spa.toml")
        shutil.copytree(daemon.folder, KEPT, ignore=left_out)
    facts = {"broker": broker.url(""), "delivered": len(hook.accepted), "later": later}
    (KEPT / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
    (KEPT / "monitors.jsonl").write_text("".join(json.dumps(each) + "\n" for each in stored_monitors()))


if __name__ == "__main__":
    main()

"""Today's spa goes on from a state folder that an earlier one left. See formats/make.py."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import spa
from spa.engine import Engine, Settings
from spa.engine.snapshots import Snapshot
from spa.engine.strategy import strategy_for
from spa.io.jsonl import encode
from spa.language import load
from spa.runtime.daemon.journal import StoredLines
from spa.runtime.daemon.store import FORMAT, Store
from tests.daemon.formats.make import HERE, START, configured
from tests.io.receiver import receiving

EACH_FORMAT = pytest.mark.parametrize(
    "kept", [HERE / str(n + 1) for n in range(FORMAT)], ids=lambda kept: kept.name
)


@EACH_FORMAT
def test_the_kept_state_holds_some_of_everything(kept, tmp_path):
    program, facts = load(kept / "rules.spa"), json.loads((kept / "facts.json").read_text())
    assert {strategy_for(query).name for query in program.queries} == {"kernel", "general", "history"}
    with closing(Store(shutil.copytree(kept / "state", tmp_path / "state"))) as store:
        snapshot = Snapshot(StoredLines(store)).head
        assert snapshot["queries"].keys() >= {query.name for query in program.queries}
        assert snapshot["held"] and list(store.journal())
        assert store.last_report > facts["delivered"]


@EACH_FORMAT
def test_it_goes_on_from_each_format(kept, tmp_path, broker, spa_cli, monkeypatch):
    folder, facts = shutil.copytree(kept, tmp_path / "daemon"), json.loads((kept / "facts.json").read_text())
    for name, text in facts["later"].items():
        with (folder / name).open("a") as file:
            file.write(text)
    # The broker has another port now.
    with closing(sqlite3.connect(folder / "state/state.db")) as database, database:
        addresses = facts["broker"].rstrip("/"), broker.url("").rstrip("/")
        database.execute("UPDATE positions SET name = replace(name, ?, ?)", addresses)

    with receiving() as hook, configured(folder, broker, hook) as running:
        earlier = running.reports()
        running.start()
        end = START + 10**6
        broker.publish(
            "in/pong", {"id": 1, "time": end}, {"id": 2, "time": end}, {"id": 3, "time": end + 3600}
        )
        running.wait(
            lambda: {"rows", "lines", "messages"} <= {each.get("query") for each in running.reports()}
        )
        running.wait_for_delivery()
        running.wait_for_archive()
        stored = json.loads(running.get("/api/reports?query=one_event")[1])["reports"]
        assert next(each for each in reversed(earlier) if each.get("query") == "one_event") in stored
        running.stop()
    reports = running.reports()
    assert reports[: len(earlier)] == earlier
    assert hook.accepted == reports[facts["delivered"] :]
    assert "gap" in [notice["code"] for notice in running.reports("notice")]
    [joined] = [report for report in reports if report.get("query") == "messages"]
    assert [event["id"] for event in joined["events"]] == [1, 2]

    monkeypatch.chdir(folder)
    program = load("rules.spa")
    with closing(Store(folder / "state")) as store:
        last = Engine.restore(program, StoredLines(store), Settings()).finish()
    reports += [json.loads(encode(report)) for report in last]
    wanted = spa_cli("run", "rules.spa", *facts["later"], "--year", 2024).reports
    for name in {query.name for query in program.queries} - {"messages"}:
        # Only their number counts for the earlier ones, whose wording is that of their time.
        before, found, expected = (
            # The daemon has had messages too, which a verdict's counts include.
            [report | {"checked": None} for report in each if report.get("query") == name]
            for each in (earlier, reports, wanted)
        )
        assert found[len(before) :] == expected[len(before) :] != [], name


@pytest.mark.parametrize("path", sorted(HERE.glob("*/monitors.jsonl")), ids=lambda path: path.parent.name)
def test_monitors_go_on_from_each_format(path):
    for stored in map(json.loads, path.read_text().splitlines()):
        rules, events, cut = spa.compile(stored["rules"]), stored["events"], stored["cut"]
        undisturbed, restored = rules.monitor(), rules.restore(stored["snapshot"].encode())
        undisturbed.feed_many(events[:cut])
        found, expected = (
            [*each.feed_many(events[cut:]), *each.finish()] for each in (restored, undisturbed)
        )
        assert found == expected and found[-1].kind == "verdict", stored["rules"]

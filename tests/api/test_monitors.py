"""The Python API."""

import asyncio
import subprocess
import sys
from contextlib import aclosing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import MappingProxyType

import pytest

import spa
from tests.cli.helpers import PATIENCE, event_line, write_events

RULES = """
match pair: [a{n: N}] -> [b] by k within 10s say "{k} got {N}".
match quiet: [b], no([a], 5s) by k.
match busy: [_] having count() >= 3.
count all: [a] every 1m.
check order: ([a], [b])* by k.
"""
EVENTS = [
    {"type": "a", "k": "x", "n": 1, "time": 1.5},
    {"type": "b", "k": "x"},
    {"type": "b", "k": "y", "time": 3},
    {"type": "a", "k": "z", "n": 2, "time": 70},
]


def test_a_monitor_reports_as_soon_as_a_match_is_complete():
    monitor = spa.compile("match m: [a{n: N}] -> [b].").monitor()
    assert monitor.feed({"type": "a", "n": 1, "time": datetime(2026, 1, 1, tzinfo=UTC)}) == []
    [match] = monitor.feed(MappingProxyType({"type": "b", "time": "2026-01-01T00:00:05Z"}))
    assert isinstance(match, spa.Match)
    assert (match.bindings, match.start.line, match.end.line) == ({"N": 1}, 1, 2)
    assert match.time == datetime(2026, 1, 1, 0, 0, 5, tzinfo=UTC)
    assert monitor.summary()["events"] == 2


def test_events_are_left_alone_and_may_be_reused():
    def reusing():
        event = {"event": "a"}
        for event["n"] in range(2):
            yield event
        assert event == {"event": "a", "n": 1}

    [match] = spa.compile("match m: [a, a].").monitor().feed_many(reusing())
    assert [event["n"] for event in match.events] == [0, 1]


@pytest.mark.parametrize("later", [11, 11.0, "1970-01-01T00:00:11Z", datetime.fromtimestamp(11, UTC)])
def test_advance_fires_deadlines(later):
    monitor = spa.compile("match m: [a], no([b], 10s).").monitor()
    assert monitor.feed({"type": "a", "time": 0}) + monitor.advance(10) == []
    assert [report.time.timestamp() for report in monitor.advance(later)] == [10]


@pytest.mark.parametrize("lateness", ["5s", 5, timedelta(seconds=5)])
def test_a_snapshot_keeps_the_options(lateness):
    rules = spa.compile("match m: [a, b].")
    monitor = rules.monitor(lateness=lateness, type_field="what")
    monitor.feed({"what": "b", "time": 2})
    monitor = rules.restore(monitor.snapshot())
    assert [report.kind for report in monitor.feed({"what": "a", "time": 1}) + monitor.finish()] == ["match"]


@pytest.mark.parametrize("cut", range(len(EVENTS) + 1))
def test_a_restored_monitor_gives_the_same_reports(cut):
    whole = spa.compile(RULES).monitor()
    expected = whole.feed_many(EVENTS) + whole.finish()

    first = spa.compile(RULES).monitor()
    reports = [report for event in EVENTS[:cut] for report in first.feed(event)]
    second = spa.compile(RULES).restore(first.snapshot())

    assert reports + second.feed_many(EVENTS[cut:]) + second.finish() == expected


HOT = "match hot: [t{v: > 80}] by room until [t{v: < 75}] labels{act: relay}."


def reading(room, value):
    return {"type": "t", "room": room, "floor": 1, "v": value}


def with_alarms(*rooms):
    """A snapshot, and the reports that raised its alarms."""
    monitor = spa.compile(HOT).monitor()
    raised = monitor.feed_many([reading("hall", 90), reading("hall", 70), *(reading(r, 90) for r in rooms)])
    return monitor.snapshot(), raised[2:]


@pytest.mark.parametrize(
    "edited",
    [
        "match other: [other].",
        HOT.replace("hot", "warm"),
        HOT.replace("by room", "by room, floor"),
        HOT.replace("until [t{v: < 75}]", ""),
        HOT.replace("labels", "quiet labels"),
    ],
)
@pytest.mark.parametrize("restores", [1, 2])
def test_an_alarm_that_edited_rules_cannot_keep_is_cleared_once(edited, restores):
    (snapshot, raised), rules = with_alarms("lab", 10**30), spa.compile(edited)
    for _ in range(restores):
        monitor = rules.restore(snapshot)
        snapshot = monitor.snapshot()
    assert [(each.kind, each.alarm, each.key, each.labels, each.reason) for each in monitor.advance(0)] == [
        ("clear", each.id, each.key, {"act": "relay"}, "edited") for each in raised
    ]
    assert spa.compile(HOT).restore(monitor.snapshot()).feed(reading("lab", 70)) == monitor.finish() == []


def test_an_alarm_outlasts_an_edit_that_can_keep_it_and_clears_with_its_own_labels():
    snapshot, [raised] = with_alarms("lab")
    monitor = spa.compile(HOT.replace("80", "85").replace("relay", "fan")).restore(snapshot)
    cleared, later = monitor.feed_many(reading("lab", value) for value in (99, 70, 99))
    assert (cleared.alarm, cleared.labels, cleared.suppressed) == (raised.id, {"act": "relay"}, 1)
    assert later.labels == {"act": "fan"}


def test_an_alarm_that_a_lower_limit_pushes_out_is_cleared_once():
    monitor = spa.compile(HOT).restore(with_alarms("a", "b")[0], max_keys=1)
    reports = spa.compile(HOT).restore(monitor.snapshot()).feed(reading("b", 70))
    cleared = [(each.key["room"], each.reason) for each in reports if each.kind == "clear"]
    assert cleared == [("a", "evicted"), ("b", None)]


def test_a_damaged_snapshot_is_refused():
    rules = spa.compile(RULES)
    good = rules.monitor().snapshot()
    newer = good.replace(b'"monitor":1', b'"monitor":2')
    no_reader = good.replace(b'"reader":[', b'"reader":7,"x":[')
    wrong_option = good.replace(b'"options":{}', b'"options":{"timezone":7}')
    for damaged in (
        b"",
        b"[]\n{}",
        good[:10],
        good[:-5],
        good.decode(),
        None,
        newer,
        no_reader,
        wrong_option,
    ):
        with pytest.raises(spa.StateError):
            rules.restore(damaged)


def test_a_set_counts_as_a_list():
    monitor = spa.compile('use "models". check sound: linearizable(set([])).').monitor()
    steps = [("add", 10), ("add", 2), ("read", {10, 2})]
    monitor.feed_many(
        {"f": f, "value": value, "start": n, "end": n + 0.5} for n, (f, value) in enumerate(steps)
    )
    assert [report.verdict for report in monitor.finish()] == ["valid"]


def test_functions_reach_guards(tmp_path):
    (tmp_path / "r.spa").write_text("match m: [a{n: N}], {double(N) = 4}.")
    rules = spa.load(tmp_path / "r.spa", functions={"double": lambda n: 2 * n})
    assert rules.queries == ("m",)
    assert len(rules.monitor().feed_many({"type": "a", "n": n} for n in range(5))) == 1


def test_what_is_no_event_gives_a_notice_or_under_strict_an_error():
    rules = spa.compile("match m: [a].")
    [notice] = rules.monitor().feed("a")
    assert (type(notice), notice.code, notice.at.line) == (spa.Notice, "unreadable", 1)
    with pytest.raises(spa.InputError, match="an event is a dict"):
        rules.monitor(strict=True).feed("a")


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda rules: spa.compile("match m: [a"), "<rules>:1:"),
        (lambda rules: spa.compile(Path("r.spa")), "`spa.load` reads a file"),
        (lambda rules: spa.compile("", functions=[len]), "maps names to functions"),
        (lambda rules: spa.load("ssh", functions={"f": 3}), "maps names to functions"),
        (lambda rules: spa.load(None), "a path or a pack's name"),
        (lambda rules: spa.load("no_such_pack"), "no_such_pack"),
        (lambda rules: rules.monitor(latenes=5), "did you mean `lateness`"),
        (lambda rules: rules.monitor(lateness=-1), "not a duration"),
        (lambda rules: rules.monitor(max_keys="9"), "must be int"),
        (lambda rules: rules.monitor(max_keys=0), "at least 1"),
        (lambda rules: rules.monitor().advance("soon"), "cannot advance to 'soon'"),
        (lambda rules: rules.monitor().feed_many({"type": "a"}), "give a single one to feed"),
        (lambda rules: [(m := rules.monitor()).finish(), m.feed({})], "has finished"),
    ],
)
def test_misuse_is_a_spa_error(misuse, cause):
    with pytest.raises(spa.SpaError, match=cause):
        misuse(spa.compile("match m: [a]."))


@pytest.mark.parametrize("each", [False, True])
def test_analyze_gives_the_reports_of_the_command(spa_cli, each):
    Path("rules.spa").write_text(RULES)
    with open(write_events("in", *EVENTS), "a") as file:
        file.write("{oops\n")

    async def gathered():
        return [report async for report in spa.analyze(spa.load("rules.spa"), Path("in"), each=each)]

    reports = asyncio.run(gathered())

    assert {type(report) for report in reports} == {
        spa.Match,
        spa.Count,
        spa.Violation,
        spa.Verdict,
        spa.Notice,
    }
    printed = spa_cli("run", "rules.spa", "in", *["--each"] * each).reports
    assert [report.model_dump(mode="json") for report in reports] == printed


async def test_analyze_follows_a_file_and_leaves_no_task_behind(tmp_path):
    path = write_events(tmp_path / "in", "a")
    before = asyncio.all_tasks()
    reports = spa.analyze(spa.compile("match m: [_]."), path, follow=True)
    async with asyncio.timeout(PATIENCE), aclosing(reports):
        assert (await anext(reports)).end.line == 1
        with open(path, "a") as file:
            file.write(event_line("b"))
        assert (await anext(reports)).end.line == 2
    assert asyncio.all_tasks() == before


async def test_analyze_can_be_cancelled_in_the_middle_of_a_file(tmp_path):
    path = write_events(tmp_path / "in", *["a"] * 40_000)
    begun = asyncio.Event()

    async def consume():
        async for _ in spa.analyze(spa.compile("match m: [a]."), path):
            begun.set()

    task = asyncio.create_task(consume())
    await begun.wait()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


async def test_analyze_raises_for_a_missing_file(tmp_path):
    with pytest.raises(spa.InputError, match="no such file"):
        await anext(spa.analyze(spa.compile(RULES), tmp_path / "gone"))


def test_the_public_names_load_on_first_use():
    script = "import sys, spa; assert 'pydantic' not in sys.modules; from spa import *; Match, analyze"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    assert not hasattr(spa, "Engine")

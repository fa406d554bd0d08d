"""Isolation levels beside a replay of every execution, and on stores whose isolation is known."""

import json
import re
import subprocess
import sys
from itertools import count, pairwise
from random import Random
from select import select

import pytest

from benchmarks.stores import STORES, simulated
from spa.engine import Engine, Settings
from spa.history.transactions import version_order
from spa.history.transactions.levels import ANOMALIES, LEVELS
from spa.language import histories
from tests.history.replay import keeps_to
from tests.history.running import batch, check, txn, verdict, whole_check, write_skew

each_workload = pytest.mark.parametrize("is_list", [True, False], ids=["lists", "registers"])


def isolated(is_list, level):
    return whole_check(f"isolated({'list_append' if is_list else 'rw_register'}, {level})")


def judged(is_list, level, events, **settings):
    return check(isolated(is_list, level), events, **{"input_ends": True} | settings)


def anomalies(reports):
    return [report["evidence"]["anomaly"] for report in reports if report["kind"] == "violation"]


def small_history(seed, is_list):
    """From any store, with some reads changed to other versions, or to none."""
    random = Random(seed)
    shape = (
        random.randint(2, 5),
        random.choice(list(STORES)),
        is_list,
        random.randint(2, 4),
        random.randint(1, 3),
    )
    events = list(simulated(*shape, crashes=random.choice([0, 0.3]), seed=seed))
    steps = [step for event in events if event["type"] == "ok" for step in event["value"]]
    written = [
        step for event in events if event["type"] == "invoke" for step in event["value"] if step[0] != "r"
    ]
    for read in (step for step in steps if step[0] == "r" and random.random() < 0.25):
        values = [value for _, key, value in written if key == read[1]]
        if not is_list:
            read[2] = random.choice([None, *values])
        elif random.random() < 0.8:
            longest = max((value for verb, key, value in steps if [verb, key] == read[:2]), key=len)
            read[2] = longest[: random.randint(0, len(longest))]
        else:
            read[2] = random.sample([*values, *values[:1], 99], random.randint(0, len(values)))
    return events[: len(events) - (random.random() < 0.2)]


def small_snapshots(seed, is_list):
    """Each reads any earlier state, and writes whatever others do: the cycles without the cruder faults."""
    random, states, events, values = Random(seed), [{}], [], count(1)
    for process in range(random.randint(3, 6)):
        snapshot, state, steps = random.choice(states), dict(states[-1]), []
        keys = random.sample(range(4), random.randint(1, 3))
        for key in keys:
            if random.random() < 0.5:
                steps.append(["r", key, snapshot.get(key)])
            else:
                steps.append(["append" if is_list else "w", key, value := next(values)])
                state[key] = [*state.get(key, []), value] if is_list else value
        states.append(state)
        asked = [[verb, key, None if verb == "r" else value] for verb, key, value in steps]
        events.insert(random.randint(0, len(events)), {"type": "invoke", "process": process, "value": asked})
        events.append({"type": "ok", "process": process, "value": steps})
    return events


@each_workload
@pytest.mark.parametrize("make", [small_history, small_snapshots])
def test_every_level_agrees_with_a_replay(is_list, make, monkeypatch, seeds=range(150)):
    seen = set()
    for seed in seeds:
        monkeypatch.setattr(version_order, "MOST_NODES_PRUNED", seed % 2 * 1000)
        events, level = make(seed, is_list), Random(seed).choice(list(LEVELS))
        *violations, last = judged(is_list, level, events)
        wanted = {name: keeps_to(name, events, is_list) for name in LEVELS}
        wanted = {name: last["levels"][name] if holds is None else holds for name, holds in wanted.items()}
        assert last["levels"] == wanted, (seed, events)
        assert (last["verdict"], bool(violations)) == (
            ("valid", False) if wanted[level] else ("invalid", True)
        )
        for name in anomalies(violations):
            shown = ANOMALIES[name].level
            assert LEVELS[level].implies(shown)
            assert not any(wanted[other] for other in LEVELS if LEVELS[other].implies(shown)), (seed, name)
        seen.update(wanted.items())
    assert len(seen) >= 2 * len(LEVELS) - 2


@each_workload
def test_each_edge_of_an_example_is_borne_out_by_its_transactions(is_list, seeds=range(150)):
    kinds = set()
    for seed in seeds:
        events = (small_history, small_snapshots)[seed % 2](seed, is_list)
        for report in judged(is_list, "strict_serializable", events)[:-1]:
            by_name = {each["name"]: each for each in report["evidence"]["transactions"]}
            edges = report["evidence"]["edges"]
            assert all(one["to"] == other["from"] for one, other in pairwise(edges + edges[:1]))
            for edge in edges:
                one, other = by_name[edge["from"]], by_name[edge["to"]]
                kinds.add(edge["kind"])
                assert edge["sentence"] in report["message"]
                if edge["kind"] in ("realtime", "process"):
                    assert one["place"]["line"] < other["start"]["line"]
                    continue
                for letter, transaction, value in zip(
                    edge["kind"], (one, other), edge["values"], strict=True
                ):
                    steps = [(v == "r", k, x or None) for v, k, x in transaction["steps"]]
                    assert (letter == "r", edge["key"], value or None) in steps
    assert kinds >= {"wr", "rw", "realtime", "process"}


@each_workload
@pytest.mark.parametrize("store", STORES)
def test_a_simulated_store_keeps_to_its_level_and_no_stronger_one(is_list, store):
    events = list(simulated(700, store, is_list, clients=10, keys=6, crashes=0.02))
    last = judged(is_list, STORES[store], events)[-1]
    assert last["verdict"] == "valid"
    assert last["levels"] == {name: LEVELS[STORES[store]].implies(level) for name, level in LEVELS.items()}


@each_workload
def test_a_live_stream_with_snapshots_ends_in_the_same_verdict(is_list, seeds=range(60)):
    for seed in seeds:
        events = (small_history, small_snapshots)[seed % 2](seed, is_list)
        whole = judged(is_list, "strict_serializable", events)[-1]
        live = judged(is_list, "strict_serializable", events, piece=1, input_ends=False)
        assert (live[-1]["verdict"], live[-1]["levels"]) == (whole["verdict"], whole["levels"]), seed
        assert len(set(anomalies(live))) == len(anomalies(live))
        assert (
            judged(is_list, "strict_serializable", events, piece=1, restoring=True, input_ends=False) == live
        )


def test_a_live_stream_reports_each_anomaly_at_the_event_that_makes_it_certain():
    writer = txn("w", "fail", ("append", "k", 1))
    busy = list(simulated(300, clients=3))
    events = [*busy[:400], writer[0], *txn("r", "ok", ("r", "k", [1])), *busy[400:], writer[1], *write_skew()]
    events += txn("r", "ok", ("r", "z", [7]))
    engine, found = Engine(isolated(True, "serializable"), Settings()), {}
    for line, event in enumerate(events, 1):
        for report in engine.feed(batch([event], line)):
            found[report.get("code") or report["evidence"]["anomaly"]] = line
    assert found == {"G1a": len(events) - 6, "G2-item": len(events) - 2, "unwritten": len(events)}
    *rest, last = engine.finish()
    assert (anomalies(rest), last["anomalies"]) == (
        ["garbage-read"],
        {"garbage-read": 1, "G1a": 1, "G2-item": 1},
    )


def test_a_pipe_is_a_live_stream():
    command = [
        sys.executable,
        "-m",
        "spa",
        "check",
        "isolated(list_append, serializable)",
        "--format",
        "jsonl",
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        print(*map(json.dumps, write_skew()), sep="\n", file=process.stdin, flush=True)
        assert select([process.stdout], [], [], 60)[0]
        assert json.loads(process.stdout.readline())["evidence"]["anomaly"] == "G2-item"


def test_one_violation_counts_a_kind_and_tells_its_shortest_example():
    ring = [txn(n, "ok", ("r", n, []), ("append", (n + 1) % 3, 1)) for n in range(3)]
    events = [each[0] for each in ring] + [each[1] for each in ring] + write_skew() + write_skew("u", "v")
    violation, last = judged(True, "serializable", events)
    assert (violation["reason"], violation["at"]["line"], violation["evidence"]["count"]) == (
        "anomaly",
        10,
        3,
    )
    assert violation["message"].splitlines() == [
        "G2-item: a cycle in which reads missed writes (3 found; here is one)",
        "  T1  lines 7-9   process a  r y [], append x 1",
        "  T2  lines 8-10  process b  r x [], append y 1",
        "T1 read y as [], so it came before T2's append of 1",
        "T2 read x as [], so it came before T1's append of 1",
    ]
    assert last["checked"] == {"events": 14, "keys": 7, "operations": 7, "passed_over": 0}


def test_appends_that_nobody_read_still_need_an_order_under_snapshot_isolation():
    events = write_skew()
    for number, event in enumerate(events):
        event["value"] = [*event["value"], ["append", "z", number % 2]]
    assert anomalies(judged(True, "snapshot_isolation", events)) == ["G-single"]


def test_the_verdict_stands_when_there_is_no_time_for_a_short_example():
    events = list(simulated(400, "committed"))
    reports = judged(True, "snapshot_isolation", events, should_stop=lambda: True)
    assert verdict(reports) == "invalid" and "G-single" in anomalies(reports)


def test_registers_are_not_valid_without_an_order_in_hand():
    events = list(simulated(300, "lagging", is_list=False))
    notice, last = judged(False, "serializable", events, should_stop=lambda: True)
    assert (notice["code"], last["verdict"], last["levels"]["serializable"]) == ("timeout", "unknown", None)


def test_many_readers_who_miss_many_appends_cost_no_edge_each():
    events = [
        each for n in range(3000) for each in txn(n, "ok", ("r", 0, []) if n < 1500 else ("append", 0, n))
    ]
    assert verdict(judged(True, "strict_serializable", events)) == "valid"
    events += txn(0, "ok", ("r", 0, []))
    assert anomalies(judged(True, "strict_serializable", events)) == ["G-single-realtime"]


@pytest.mark.parametrize(
    ("workload", "last", "cause"),
    [
        ("list_append", '[[:append :x 1]]', "h.edn:4: 1 is written to the key x twice, also at h.edn:1"),
        ("list_append", '[[:append :y 1] [:append :y 1]]', "twice, also in this transaction"),
        ("list_append", '[[:w :x 2]]', "is the workload `rw_register`?"),
        ("list_append", '[[:r :x 1]]', "a list was read as 1"),
        ("list_append", '[:append :x 2]', 'a step is [r, Key, Value] or [append, Key, Value], not "append"'),
        ("rw_register", '[[:r :x 1]]', "h.edn:2: a step is [r, Key, Value] or [w, Key, Value]"),
    ],
)  # fmt: skip
def test_a_history_of_another_form_is_an_error_that_names_the_line(spa_cli, tmp_path, workload, last, cause):
    values = ["[[:append :x 1]]", last]
    lines = [
        f"{{:type :{kind}, :process 0, :f :txn, :value {each}}}"
        for each in values
        for kind in ("invoke", "ok")
    ]
    (tmp_path / "h.edn").write_text("\n".join(lines))
    call = spa_cli("check", f"isolated({workload}, serializable)", "h.edn")
    assert call.code == 2 and cause in call.err


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("isolated(list_append, serialisable)", "`serializable`"),
        ("isolated(lists, serializable)", "list_append"),
        ("isolated(serializable)", "`isolated(Workload, Level)` takes 2 arguments, not 1"),
        ("[a], sequential([b])", "`sequential(Model)` must be the whole pattern"),
        ("independent([b])", "stands directly inside"),
    ],
)
def test_a_wrong_call_is_told_the_right_one(spa_cli, call, cause):
    refused = spa_cli("check", call, "/dev/null")
    assert refused.code == 2 and cause in refused.err


def test_the_language_offers_the_levels_that_are_checked():
    assert list(histories.LEVELS) == list(LEVELS)


def test_a_real_run_of_tidb_keeps_to_snapshot_isolation_and_has_write_skew(spa_cli, shared_data):
    call = spa_cli(
        "check", "isolated(list_append, strict_serializable)", shared_data / "tidb" / "history.edn"
    )
    [last] = call.of_kind("verdict")
    assert list(last["anomalies"]) == ["G2-item", "G2-item-process"]
    assert last["levels"] == {
        name: "serializable" not in name and name != "repeatable_read" for name in LEVELS
    }


def test_a_long_list_is_cut_between_its_elements():
    old = list(range(1000, 1040))
    events = txn(0, "ok", *[("append", "x", each) for each in old])
    events += txn(1, "ok", ("append", "x", 2000)) + txn(1, "ok", ("r", "x", old))
    events += txn(2, "ok", ("append", "x", 3000), ("r", "x", [*old, 2000]))
    for violation in judged(True, "strict_serializable", events)[:-1]:
        lists = re.findall(r"\[.*?\]", violation["message"])
        assert lists and all("1039" in each for each in lists)
        assert {len(number) for each in lists for number in re.findall(r"\d+", each)} == {4}

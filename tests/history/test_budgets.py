"""Time, room, and what is forgotten."""

from itertools import count
from random import Random

import pytest

from spa.automata.timeouts import show_progress
from spa.engine import Engine, Settings
from spa.engine.histories import linearizable
from spa.history import budget
from spa.language import compile_text
from tests.formats.samples import jsonl
from tests.history.reference import MODELS, simulate
from tests.history.running import batch, check, history, program, verdict, violated_line

SCRAMBLE = """
scramble(N) => [] ; [read{value: N}], scramble(N) ; [mix{value: V}], {M is N * 31 + V}, scramble(M).
"""


def hard(width):
    """Every order of the mixes leaves another state, and none is the one that is read."""
    steps = [(each, kind, "mix", each) for kind in ("invoke", "ok") for each in range(width)]
    return history(*steps, (0, "did", "read", -1))


def test_a_search_out_of_room_is_unknown_and_exits_3(spa_cli, tmp_path):
    (tmp_path / "h.jsonl").write_text(jsonl(*hard(14)))
    (tmp_path / "m.spa").write_text(SCRAMBLE)
    call = spa_cli("check", "-r", "m.spa", "linearizable(scramble(0))", "h.jsonl", "--max-attempts", 100)
    assert (call.code, verdict(call.reports)) == (3, "unknown")
    message = call.of_kind("notice")[0]["message"]
    assert "at h.jsonl:30, having explained all before it; raise --max-attempts" in message
    assert verdict(check(program("scramble(0)", SCRAMBLE), hard(4))) == "invalid"


def test_the_default_budget_ends_a_search_that_shows_its_progress(monkeypatch):
    monkeypatch.setattr(budget, "WORK_PER_ATTEMPT", 1)
    monkeypatch.setattr(budget, "LEAST_WORK", 50_000)
    monkeypatch.setattr(budget, "WORK_BETWEEN_REPORTS", 10_000)
    scramble, shown = program("scramble(0)", SCRAMBLE, "by key"), []
    events = [each | {"key": key} for key, width in enumerate((14, 3)) for each in hard(width)]
    token = show_progress.set(lambda *progress: shown.append(progress))
    try:
        notice, violation, _ = check(scramble, events)
    finally:
        show_progress.reset(token)
    assert "used up its budget at history:30" in notice["message"] and violation["key"] == {"key": 1}
    assert shown[0][0] == "searching for an order at history:30" and 0 < shown[0][1] < shown[3][1] < 1

    asked = count()
    notice, _ = check(scramble, events[:30], timeout=1, should_stop=lambda: next(asked) > 10_000)
    assert notice["code"] == "timeout"


def test_a_search_out_of_time_is_unknown_and_exits_3(spa_cli, tmp_path):
    (tmp_path / "h.jsonl").write_text(jsonl(*hard(14)))
    (tmp_path / "m.spa").write_text(SCRAMBLE)
    options = ["--timeout", "200ms", "--max-attempts", 10**9]
    call = spa_cli("check", "-r", "m.spa", "linearizable(scramble(0))", "h.jsonl", *options)
    assert (call.code, verdict(call.reports)) == (3, "unknown")


def test_the_time_limit_holds_between_the_slow_steps_of_one_turn():
    calls = count()
    rules = SCRAMBLE.replace("N * 31 + V", "slow(N, V)") + "check q: linearizable(scramble(0))."
    slow = compile_text(rules, functions={"slow": lambda old, new: old * 31 + new + 0 * next(calls)})
    asked = []

    def should_stop():
        asked.append(None)
        return len(asked) > 40

    notice, last = check(slow, hard(14), should_stop=should_stop)
    assert (notice["code"], last["verdict"]) == ("timeout", "unknown")
    assert next(calls) <= 40


@pytest.mark.parametrize("after", [0, 3, 10, 30, 100])
def test_an_interrupted_search_goes_on_from_a_snapshot(after):
    events = simulate(MODELS["register"], Random(3), 150, 5, lies=0) + history((-1, "did", "read", 9))
    asked = count()
    engine = Engine(program.__wrapped__("register(null)"), Settings(should_stop=lambda: next(asked) >= after))
    reports = engine.feed(batch(events))
    engine = Engine.restore(program("register(null)"), engine.snapshot(), Settings())
    assert reports + engine.finish() == check("register(null)", events)


@pytest.mark.parametrize("name", ["register", "kv", "counter", "mutex", "set", "multi_register"])
def test_what_is_held_does_not_grow_with_the_history(name, monkeypatch):
    monkeypatch.setattr(linearizable, "HELD_PER_KEY", 200)
    events = simulate(MODELS[name], Random(1), 3000, 5, crashes=0, lies=0)
    engine, held = Engine(program(MODELS[name].pattern), Settings()), []
    for at in range(0, len(events), 100):
        assert engine.feed(batch(events[at : at + 100], at + 1)) == []
        held += [each.search.held for each in engine.runners[0].table.slots.values()]
    assert max(held) < 400
    assert len(engine.snapshot()) < 40_000
    assert verdict(engine.finish()) == "valid"


def test_a_violation_late_in_a_long_history_is_found_at_its_line():
    events = simulate(MODELS["register"], Random(2), 10_000, 10, crashes=0, lies=0)
    events += history((0, "did", "write", 1), (0, "did", "read", 2))
    reports = check("register(null)", events)
    assert (violated_line(reports), reports[0]["evidence"]["legal"]) == (len(events), [1])


@pytest.mark.parametrize(
    ("f", "ending", "verdicts"),
    [
        ("write", [], ["valid", "invalid"]),
        ("write", [(9, "ok", "write", 7)], ["valid", "invalid"]),
        ("write", [(9, "fail", "write", 7), (0, "did", "read", 7)], ["invalid", "invalid"]),
        ("write", [(0, "did", "read", 7), (9, "info", "write", 7)], ["valid", "invalid"]),
        ("read", [(9, "ok", "read", 2)], ["valid", "invalid"]),
    ],
)
def test_an_operation_that_hangs_holds_nothing_up(f, ending, verdicts):
    busy = history(*[(0, "did", kind, n % 3) for n in range(300) for kind in ("write", "read")])
    engine = Engine(program("register(null)"), Settings(max_attempts=100))
    events = history((9, "invoke", f, 7 if f == "write" else None)) + busy
    assert engine.feed(batch(events)) == []
    assert len(engine.snapshot()) < 40_000
    events += history(*ending)
    for more, wanted in zip([[], busy + history((0, "did", "read", 8))], verdicts, strict=True):
        assert verdict(check("register(null)", events + more, 150, True, max_attempts=100)) == wanted


def test_an_evicted_key_is_not_blamed_for_its_lost_past():
    steps = [(0, "did", "write", 1, {"key": key}) for key in "abc"] + [(0, "did", "read", 1, {"key": "a"})]
    reports = check(program("register(null)", clauses="by key"), history(*steps), piece=1, max_keys=2)
    assert [report.get("code") or report["verdict"] for report in reports] == ["evicted", "unknown"]

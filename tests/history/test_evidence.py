"""What a violation says."""

import json
import re

import pytest

from spa.engine import Engine, Settings
from spa.language import compile_text
from tests.history.running import batch, check, history, program, write_skew


def test_a_stale_read_as_data_and_in_words():
    events = history((0, "did", "write", 1), (0, "did", "write", 2), (2, "invoke", "write", 3))
    events += history((1, "did", "read", 1), (2, "ok", "write", 3))
    violation = check("register(null)", events)[0]
    evidence = violation["evidence"]
    assert evidence["operation"] == {
        "process": 1,
        "f": "read",
        "input": None,
        "value": 1,
        "outcome": "ok",
        "start": {"source": "history", "line": 6, "time": None},
        "end": {"source": "history", "line": 7, "time": None},
        "span": [5, 6],
    }
    assert (evidence["legal"], evidence["all_legal"]) == ([2, 3], True)
    assert [(step["value"], step["state"]) for step in evidence["order"]] == [
        (1, "register(1)"),
        (2, "register(2)"),
    ]
    assert [each["start"]["line"] for each in evidence["nearby"]] == [1, 3, 5, 6]
    assert violation["expected"] == ["read{value: 2}", "read{value: 3}"]
    assert violation["message"].splitlines() == [
        "no order explains read -> 1 by process 1 (lines 6-7); the value could have been 2 or 3",
        "the last steps of a longest valid order:",
        "  lines 1-2  process 0  write 1  leaves register(1)",
        "  lines 3-4  process 0  write 2  leaves register(2)",
    ]


def test_a_value_that_was_overwritten_during_the_read_is_legal():
    events = history(
        (0, "did", "write", 1), (1, "invoke", "read", None), (0, "did", "write", 2), (1, "ok", "read", 9)
    )
    assert check("register(null)", events)[0]["evidence"]["legal"] == [1, 2]


def test_an_operation_without_a_result_is_told_what_the_model_allows():
    message = check("register(4)", history((0, "did", "cas", [1, 2])))[0]["message"]
    assert message.endswith("cas [1, 2] by process 0 (lines 1-2); the model allows cas{value: [4, _]}")
    twice = history((0, "did", "acquire", None), (1, "did", "acquire", None))
    assert check("mutex", twice)[0]["expected"] == ["release"]


def test_an_operation_out_of_place_is_told_the_ones_that_fit():
    message = check("mutex", history((0, "did", "release", None)))[0]["message"]
    assert message.endswith("the model allows acquire")


def test_a_queue_names_every_item_that_could_be_first():
    events = history((0, "invoke", "enqueue", 1), (1, "did", "enqueue", 2), (0, "ok", "enqueue", 1))
    events += history((0, "did", "enqueue", 3), (0, "did", "dequeue", 3))
    assert check("queue([])", events)[0]["evidence"]["legal"] == [1, 2]


def test_a_set_names_its_members():
    events = history((0, "did", "add", 2), (0, "did", "add", 1), (0, "did", "read", [2]))
    assert check("set([])", events)[0]["evidence"]["legal"] == [[1, 2]]


def test_long_and_odd_values_stay_on_their_line():
    events = history(("a\nb\x1b[2J", "did", "write", "x" * 5000 + "end"), (0, "did", "read", "\x9b31m\n"))
    message = check("register(null)", events)[0]["message"]
    assert len(message) < 500 and 'xend"' in message
    assert [line.isprintable() for line in message.split("\n")] == [True] * 3


def test_an_operation_that_a_guard_refuses_is_told_the_guard():
    rules = "lock(O) => [] ; [acquire{process: P}], {O = null}, lock(P) ; [release{process: O}], lock(null)."
    events = history((0, "did", "acquire", None), (1, "did", "acquire", None))
    violation = check(program("lock(null)", rules), events)[0]
    assert violation["evidence"]["states"] == ["lock(0)"]
    assert violation["message"].splitlines()[0].endswith("the guard {O = null} failed: O was 0")


def test_a_transaction_is_told_what_it_could_have_read():
    events = history((0, "did", "txn", [["w", "x", 5], ["w", "y", 1]]))
    events += history(
        (0, "invoke", "txn", [["r", "y", None], ["r", "x", None]]),
        (0, "ok", "txn", [["r", "y", 1], ["r", "x", 6]]),
    )
    evidence = check("multi_register({})", events)[0]["evidence"]
    assert (evidence["legal"], evidence["all_legal"]) == ([[["r", "y", 1], ["r", "x", 5]]], False)


def test_a_wrong_result_of_null_is_shown():
    message = check("register(0)", history((0, "did", "read", None)))[0]["message"]
    assert message.startswith("no order explains read -> null by process 0")


def test_long_values_are_shown_where_they_differ():
    whole = list(range(100, 140))
    events = history((0, "did", "write", whole), (0, "did", "read", whole[:20] + whole[21:]))
    assert check("register(null)", events)[0]["message"].splitlines()[0] == (
        "no order explains read -> [...117, 118, 119, 121, 122, 123, 124, 125, 126, 127, ...] by process 0 "
        "(lines 3-4); the value could have been [...117, 118, 119, 120, 121, 122, 123, 124, 125, 126, ...]"
    )
    parts = [f"<{number}>" for number in range(40)]
    events = history(*[(0, "did", "append", each) for each in parts])
    events += history((0, "did", "get", "".join(parts[:20] + parts[21:])))
    read, legal = check('kv("")', events)[0]["message"].splitlines()[0].split("could have been")
    assert "<19><21>" in read and "<19><20><21>" in legal


@pytest.mark.parametrize("spell", [list, lambda numbers: " ".join(map(str, numbers))])
@pytest.mark.parametrize("first", [7, 1234, -98765, 20.125, 1.5e-07, 1_700_000_000_000])
def test_long_values_are_not_cut_inside_a_number(spell, first):
    for size in range(40, 46):
        numbers = [first * times for times in range(1, size)]
        kept = numbers[: size - 25] + numbers[size - 24 :]
        events = history((0, "did", "write", spell(numbers)), (0, "did", "read", spell(kept)))
        message = re.sub(r"process 0|lines \d-\d", "", check("register(null)", events)[0]["message"])
        shown = re.findall(r"-?\d[\d.e-]*", message.replace("...", " "))
        assert "..." in message and shown and set(shown) <= set(map(str, numbers))


def test_no_stale_value_of_a_growing_model_is_offered():
    appends = [(process, "invoke", "append", f"<{process}>") for process in range(1, 7)]
    events = history(*[(0, "did", "append", each) for each in "abcdef"], *appends)
    events += history(*[(process, "ok", "append", part) for process, _, _, part in appends])
    whole = "abcdef" + "".join(part for *_, part in appends)
    events += history((0, "did", "get", whole), (0, "did", "get", "lost"))
    assert check('kv("")', events)[0]["evidence"]["legal"] == [whole]


def test_a_forgotten_by_key_is_pointed_out():
    def violation(clauses, other_key):
        events = history((0, "did", "put", "a", {"key": "x"}), (0, "did", "get", "b", {"key": other_key}))
        return check(program('kv("")', "", clauses), events)[0]

    assert violation("", "y")["message"].endswith("if each `key` is its own, add `by key`")
    assert "by key" not in violation("", "x")["message"] + violation("by key", "y")["message"]


def test_values_that_may_not_be_all_are_said_to_be_among_others():
    events = history((0, "invoke", "txn", [["r", "x", None]]), (0, "ok", "txn", [["r", "x", 6]]))
    assert check("multi_register({})", events)[0]["message"].endswith('[["r", "x", null]], among others')


def test_operations_on_one_line_are_named_by_their_index(spa_cli, tmp_path):
    (tmp_path / "h.json").write_text(json.dumps(history((0, "did", "write", 1), (0, "did", "read", 2))))
    message = spa_cli("check", "-r", "models", "linearizable(register(null))", "h.json").reports[0]["message"]
    assert "by process 0 (index 2-3)" in message and "  index 0-1  process 0  write 1" in message
    (tmp_path / "t.json").write_text(
        json.dumps([each | {"index": 10 + n} for n, each in enumerate(write_skew())])
    )
    message = spa_cli("check", "isolated(list_append, serializable)", "t.json").reports[0]["message"]
    assert "T1  index 12  process a" in message and "line" not in message


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize(
    ("rules", "why"),
    [
        ("check q: [leader{node: N}]+ by term.", "node was c, not b; b was bound at history:2"),
        (
            "up(T, N) => [] ; [leader{term: U, node: M}], {U > T ; U = T, M = N}, up(U, M).\n"
            "check q: up(0, no).",
            "failed: U was 2, T was 2, M was c and N was b; b and 2 were bound at history:2",
        ),
        (
            "check q: [leader], [leader{term: T}], [leader{term: > T}]*.",
            "not above 2; 2 was bound at history:2",
        ),
        ("check q: [leader{node: in [a, b]}]*.", "node was c, not in [a, b]"),
    ],
)
def test_a_failed_join_or_guard_is_named_with_the_place_of_its_values(rules, why, general):
    events = [
        {"type": "leader", "term": term, "node": node}
        for term, node in zip([1, 2, 2, 2], "abbc", strict=True)
    ]
    rules, reports = compile_text(rules), []
    engine = Engine(rules, Settings(), general=general)
    for line, event in enumerate(events, 1):
        reports += engine.feed(batch([event], line))
        engine = Engine.restore(rules, engine.snapshot(), Settings(), general=general)
    assert [report["message"].endswith(why) for report in reports] == [True]

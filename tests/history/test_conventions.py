"""How events become operations, and what is refused."""

import pytest

from spa.engine import Engine, Settings
from spa.errors import InputError
from tests.formats.samples import jsonl
from tests.history.running import batch, check, history, program, verdict, violated_line

REGISTER = "register(null)"


def test_a_timed_out_write_lands_late_and_is_not_undone():
    steps = [(0, "did", "write", 1), (0, "invoke", "write", 2), (0, "info", "write", 2)]
    steps += [(1, "did", "read", 1), (1, "did", "read", 2)]
    assert verdict(check(REGISTER, history(*steps))) == "valid"
    assert violated_line(check(REGISTER, history(*steps, (1, "did", "read", 1)))) == 10


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"type": "ok", "process": 7, "f": "read"}, "this `ok` completes nothing: process 7 has no open"),
        ({"type": "invoke", "f": "read"}, "this invocation has no `process`"),
        ({"type": "invoke", "process": 1}, "this invocation has no `f`"),
        ({"f": "read", "start": 5, "end": 4}, "`end` (4) is before `start` (5)"),
        ({"f": "read", "start": "soon", "end": 4}, "`start` is neither a number nor an ISO 8601 time"),
        ({"f": "read", "start": 1, "end": 4}, "an interval record cannot be placed among invocations"),
    ],
)
def test_a_broken_history_is_an_error_that_names_the_line(spa_cli, tmp_path, record, cause):
    events = [*history((0, "did", "write", 1)), record]
    (tmp_path / "h.jsonl").write_text(jsonl(*events))
    call = spa_cli("check", "-r", "models", f"linearizable({REGISTER})", "h.jsonl")
    assert call.code == 2
    assert f"h.jsonl:3: {cause}" in call.err


def test_the_daemon_survives_a_broken_history_but_does_not_call_it_valid():
    events = history((0, "ok", "write", 1), (0, "did", "write", 1))
    with pytest.raises(InputError):
        check(REGISTER, events)
    notice, last = check(REGISTER, events, tolerant=True)
    assert (notice["at"]["line"], last["verdict"]) == (1, "unknown")


def test_events_that_are_no_history_are_not_called_valid():
    notice, last = check(REGISTER, [{"type": "call", "client": 1, "op": "read"}])
    assert (notice["code"], last["verdict"]) == ("no_operations", "unknown")
    assert verdict(check(REGISTER, [])) == "unknown"


def test_a_violation_is_reported_once_the_overlapping_operations_have_ended():
    events = history((0, "invoke", "write", 1), (1, "did", "read", 1), (0, "fail", "write", 1))
    engine = Engine(program(REGISTER), Settings())
    reports = [engine.feed(batch([event], line)) for line, event in enumerate(events, 1)]
    assert [violated_line(each) for each in reports] == [None, None, None, 3]


def test_a_process_that_invokes_again_has_crashed():
    events = history((0, "invoke", "write", 1), (0, "did", "read", None), (0, "did", "read", 1))
    assert verdict(check(REGISTER, events)) == "valid"


def test_each_key_may_number_its_own_processes():
    x, y = {"key": "x"}, {"key": "y"}
    events = history((0, "invoke", "write", 1, x), (0, "invoke", "read", None, y), (0, "ok", "write", 1, x))
    events += history((0, "ok", "read", None, y), (0, "did", "read", None, x))
    reports = check(program(REGISTER, clauses="by key"), events, piece=1, restoring=True)
    assert (reports[0]["key"], violated_line(reports), len(reports)) == (x, 6, 2)


def test_over_and_by_look_at_the_invocation():
    events = history((0, "invoke", "write", 1, {"key": 1, "table": "b"}), (0, "ok", "write", 1))
    events += history(
        (0, "did", "write", 2, {"table": "a"}), (0, "did", "read", None, {"key": 1, "table": "a"})
    )
    engine = Engine(program(REGISTER, clauses="by key over [_{table: a}]"), Settings())
    assert verdict(engine.feed(batch(events)) + engine.finish()) == "unknown"
    assert engine.summary()["keyless"] == 1


def test_the_model_sees_other_fields_and_the_input():
    rules = (
        "slots(M) => [] ; [swap{at.slot: K, input: New, value: get(M, K)}], {N is put(M, K, New)}, slots(N)."
    )

    def swap(slot, new, old):
        return history((0, "invoke", "swap", new, {"at": {"slot": slot}}), (0, "ok", "swap", old))

    events = swap("a", 1, None) + swap("b", 1, None) + swap("a", 2, 1) + swap("b", 1, None)
    assert violated_line(check(program("slots([])", rules), events)) == 8


def test_true_is_not_one():
    assert verdict(check(REGISTER, history((0, "did", "write", 1), (0, "did", "read", 1.0)))) == "valid"
    assert verdict(check(REGISTER, history((0, "did", "write", 1), (0, "did", "read", True)))) == "invalid"


@pytest.mark.parametrize(("last", "wanted"), [(7, "valid"), (8, "invalid")])
def test_a_crashed_write_of_null_may_have_written_any_one_value(last, wanted):
    events = history((0, "invoke", "write", None), (1, "did", "read", 7), (1, "did", "read", last))
    assert verdict(check(REGISTER, events)) == wanted


@pytest.mark.parametrize(
    ("model", "put", "take"), [("queue([])", "enqueue", "dequeue"), ("stack([])", "push", "pop")]
)
def test_a_crashed_put_of_null_may_have_put_any_one_value(model, put, take):
    events = history((0, "invoke", put, None), (1, "did", take, 7))
    assert verdict(check(model, events)) == "valid"
    assert violated_line(check(model, events + history((1, "did", take, 7)))) == 5


@pytest.mark.parametrize(
    ("guard", "last", "wanted"),
    [
        ("V > N", 5, "valid"),
        ("V > N", 3, "invalid"),
        ("V > N, V < 9, V != 4", 9, "invalid"),
        ("V > N, V mod 2 = 1", 5, "valid"),
        ("V > N, V mod 2 = 1", 1, "unknown"),
    ],
)
def test_guards_hold_of_the_unknown_result_of_a_crashed_operation(guard, last, wanted):
    ids = program("ids(2)", f"ids(N) => [] ; [next{{value: V}}], {{{guard}}}, ids(V).")
    events = history((0, "did", "next", 3), (1, "invoke", "next", None), (0, "did", "next", last))
    for reports in (check(ids, events), check(ids, events, piece=1, restoring=True)):
        assert verdict(reports) == wanted
        assert (reports[0].get("code") == "undecided") == (wanted == "unknown")


def test_a_scan_with_a_start_and_an_end_is_no_interval_record():
    events = history((0, "did", "scan", None, {"start": "z", "end": "a"}))
    assert verdict(check("[scan]*", events)) == "valid"


def test_intervals_from_a_table_with_iso_times(spa_cli, tmp_path):
    rows = ["write,1,2026-01-01T10:00:00Z,2026-01-01T10:00:01Z", "write,2,2026-01-01T10:00:02Z,"]
    rows += [
        "read,2,2026-01-01T11:00:03+01:00,2026-01-01T10:00:04Z",
        "read,1,2026-01-01T10:00:05Z,2026-01-01T10:00:06Z",
    ]
    (tmp_path / "h.csv").write_text("\n".join(["f,value,start,end", *rows]))
    assert violated_line(spa_cli("check", "-r", "models", f"linearizable({REGISTER})", "h.csv").reports) == 5


def test_a_model_that_may_not_stop_there_leaves_the_history_incomplete():
    events = history((0, "did", "begin", None), (0, "did", "commit", None), (0, "did", "begin", None))
    violation, last = check("[begin, commit]*", events)
    assert (violation["reason"], violation["expected"], last["verdict"]) == (
        "unfinished",
        ["commit"],
        "incomplete",
    )
    assert verdict(check("[begin, commit]*", events + history((0, "invoke", "commit", None)))) == "valid"


def test_actors_joined_by_a_product():
    model = "on([acquire ; release], mutex) // on([read ; write], register(0))"
    good = history((0, "did", "acquire", None), (1, "did", "write", 1), (1, "did", "read", 1))
    assert verdict(check(model, good)) == "valid"
    assert violated_line(check(model, good + history((1, "did", "acquire", None)))) == 8
    assert violated_line(check(model, good + history((1, "did", "read", 0)))) == 8


def test_say_replaces_the_message():
    said = program(REGISTER, clauses='say "{process} saw {value}"')
    assert check(said, history((3, "did", "read", 5)))[0]["message"] == "3 saw 5"

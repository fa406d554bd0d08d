"""A verdict says what it covers, and is never `valid` for what was not judged."""

import pytest

from spa.engine import Engine, Settings
from spa.engine.verdicts import MOST_KEYS_COUNTED
from spa.events import SECOND, EventBatch
from spa.language import compile_text
from tests.formats.samples import jsonl
from tests.history.running import batch, check, history, program, verdict, whole_check

REGISTER = "linearizable(register(null))"


@pytest.fixture
def run(spa_cli, tmp_path):
    def call(query, content, *options, name="h.jsonl"):
        text = content if isinstance(content, str) else jsonl(*content)
        (tmp_path / name).write_text(text)
        return spa_cli("check", "-r", "models", query, name, *options)

    return call


def codes(reports):
    return [report["code"] for report in reports if report["kind"] == "notice"]


def test_a_verdict_counts_what_was_judged_and_passed_over():
    steps = [(0, "did", "write", 1, {"k": key, "table": table}) for key, table in ("xa", "ya", "yb")]
    events = [*history(*steps), {"type": "info", "process": "nemesis", "f": "start"}]
    last = check(program("register(null)", clauses="by k over [_{table: a}]"), events)[-1]
    assert (last["verdict"], last["checked"]) == (
        "valid",
        {"events": 4, "keys": 2, "operations": 2, "passed_over": 1},
    )


@pytest.mark.parametrize("general", [False, True])
def test_a_pattern_counts_the_keys_that_it_has_forgotten(general):
    def checked(keys):
        engine = Engine(compile_text("check q: ([a], [b])* by k."), Settings(), general=general)
        engine.feed(batch([{"type": kind, "k": key} for key in keys for kind in "ab"] + [{"type": "a"}]))
        engine = Engine.restore(compile_text("check q: ([a], [b])* by k."), engine.snapshot(), Settings())
        return engine.finish()[-1]["checked"]

    assert checked([1, 2, 1]) == {"events": 6, "keys": 2, "operations": 0, "passed_over": 1}
    assert checked(range(MOST_KEYS_COUNTED + 1))["more_keys"] is True


@pytest.mark.parametrize("options", [[], ["--workers", 2]])
@pytest.mark.parametrize(
    ("query", "wanted", "code"),
    [
        ("[not error]* by host, prot", "unknown", 3),
        ("[login]* by port", "valid", 0),
        ("[sudo]* by tty", "valid", 0),
    ],
)
def test_a_pattern_whose_events_all_lack_the_key_is_unknown(run, options, query, wanted, code):
    call = run(query, [{"type": "login", "host": "a", "port": 22}, {"type": "login", "host": "b"}], *options)
    assert (verdict(call.reports), call.code, codes(call.reports)) == (wanted, code, ["no_key"] * (code == 3))


def test_a_value_that_is_no_pair_leaves_independent_keys_in_doubt():
    events = history((0, "did", "write", ["x", 1]), (0, "did", "write", 2))
    notice, last = check("independent(register(null))", events)
    assert "1 of 2 operations had a value that is no `[Key, Value]`" in notice["message"]
    assert last["verdict"] == "unknown"


def test_independent_keys_are_reported_beside_those_of_by():
    events = history((0, "did", "write", [7, 1], {"key": "a"}), (0, "did", "cas", [7, [2, 3]], {"key": "a"}))
    for call in ("linearizable", "sequential"):
        reports = check(whole_check(f"{call}(independent(register(null))) by key"), events, 1, restoring=True)
        assert reports[0]["key"] == {"key": "a", "value_key": 7}


def test_by_on_pairs_is_told_of_independent():
    notice, _ = check(program("register(null)", clauses="by k"), history((0, "did", "write", ["x", 1])))
    assert "use `independent(Model)`" in notice["message"]


WRITE = {"f": "write", "value": 1, "start": 0, "end": 1}


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (
            history((0, "invoke", "read", None), (0, "OK", "read", 5)),
            "2: an operation's `type` is invoke, ok",
        ),
        ([*history((0, "invoke", "read", None)), {"type": "done", "process": 0, "value": 5}], "not `done`"),
        (history((0, "call", "read", None)), "1: an operation's `type`"),
        (history((0, "invoke", "write", 1), (0, "fail", "read", 1)), "2: this `fail` is of a `read`"),
        ([WRITE, {"f": "read", "value": 9, "end": 3}], "2: this interval record has no `start`"),
        ([{"op": "read", "value": 9, "start": 2, "end": 3}, WRITE], "1: this interval record has no `f`"),
        ([WRITE, {"f": "read", "value": 9, "from": 2, "to": 3}], "2: this interval record has no `start` or"),
        ([WRITE | {"type": "timeout"}], "1: an interval record's outcome is ok, fail or info"),
    ],
)
def test_a_part_of_an_operation_is_never_passed_over(run, events, cause):
    call = run(REGISTER, events)
    assert call.code == 2 and cause in call.err


def test_a_completion_under_another_key_is_refused(run):
    call = run(
        f"{REGISTER} by k", history((0, "invoke", "read", None, {"k": 1}), (0, "ok", "read", None, {"k": 2}))
    )
    assert call.code == 2 and "has the key 2, but its invocation had 1" in call.err


@pytest.mark.parametrize("call", ["linearizable", "sequential"])
@pytest.mark.parametrize("outcome", ["ok", "info"])
def test_an_operation_that_the_model_never_names_may_explain_anything(call, outcome):
    events = history((0, "invoke", "incr", 1), (0, outcome, "incr", 1), (1, "did", "read", 1))
    notice, last = check(whole_check(f"{call}(counter(0))"), events)
    assert notice["message"].endswith("history:1: the model names `add`, `read`, and never `incr`")
    assert last["verdict"] == "unknown"


def test_a_violation_before_it_stands_and_so_does_one_of_a_wildcard():
    assert verdict(check("counter(0)", history((0, "did", "read", 1), (0, "did", "incr", 1)))) == "invalid"
    assert verdict(check("[_{value: 1}]*", history((0, "did", "incr", 2)))) == "invalid"


@pytest.mark.parametrize(
    "spelling",
    ["2026-01-01 01:00:00,0000000{}+01:00", "20260101T000000.0000000{}Z", "17665900000000000{}e-9"],
)
def test_times_are_compared_to_the_last_digit(run, spelling):
    spans = [("write", 1, 10, 11), ("write", 2, 12, 13), ("read", 1, 14, 15)]
    records = [
        {"f": f, "value": v, "start": spelling.format(a), "end": spelling.format(b)} for f, v, a, b in spans
    ]
    assert verdict(run(REGISTER, records).reports) == "invalid"


def test_floats_that_have_lost_their_nanoseconds_prove_nothing():
    records = [
        WRITE | {"type": "op", "start": 1766590000 + n * 1e-8, "end": 1766590000 + n * 1e-8} for n in (1, 2)
    ]
    reports = check("register(null)", records)
    assert (codes(reports), verdict(reports)) == (["rounded_times"], "unknown")


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        (REGISTER, ["read\tnil", "write\t1.50", "cas\t[1.50, true]", "read\ttrue"]),
        (REGISTER, ["write\t1", "cas\t[1 2]", "read\t2"]),
        ('linearizable(kv(""))', ["get\t", "append\t[1", "append\t]", "get\t[1]"]),
        ("linearizable(queue([]))", ["dequeue\t"]),
        (
            "isolated(list_append, serializable)",
            ["txn\t[[:append 1 2]]", "txn\t[['r', 1, [2]], ['r', 2, None]]"],
        ),
    ],
)
def test_the_cells_of_a_table_hold_nulls_and_lists(run, query, rows):
    lines = [f"{row}\t{2 * number}\t{2 * number + 1}\n" for number, row in enumerate(rows)]
    assert verdict(run(query, "f\tvalue\tstart\tend\n" + "".join(lines), name="h.tsv").reports) == "valid"


def test_in_json_the_empty_text_is_not_null(run):
    assert verdict(run(REGISTER, [{"f": "read", "value": "", "start": "0", "end": "1"}]).reports) == "invalid"


@pytest.mark.parametrize(("written", "read"), [("1", 1), (True, "true"), (1, True)])
def test_keys_that_are_spelled_alike_are_two_registers(written, read):
    events = history((0, "did", "txn", [["w", written, 5]]), (0, "did", "txn", [["r", read, 5]]))
    assert verdict(check("multi_register({})", events)) == "invalid"
    assert verdict(check(whole_check("isolated(rw_register, serializable)"), events)) == "invalid"


def test_a_first_state_serves_numbers_and_their_text():
    events = history((0, "did", "txn", [["r", 1, 0], ["r", "1", 0], ["w", 1, 2], ["r", 1, 2]]))
    assert verdict(check('multi_register({"1": 0})', events)) == "valid"


@pytest.mark.parametrize("restoring", [False, True])
def test_lateness_orders_the_other_queries_and_not_the_history(restoring):
    rules = compile_text(f"use models. check q: {REGISTER}. match m: [invoke], [invoke] within 9s.")
    events, settings = (
        history((0, "did", "write", 1), (1, "did", "read", None)),
        Settings(lateness=5 * SECOND),
    )
    engine, reports = Engine(rules, settings), []
    for line, (event, second) in enumerate(zip(events, (1, 3, 2, 4), strict=True), 1):
        reports += engine.feed(EventBatch([event], [second * SECOND], ["h"], [line]))
        engine = Engine.restore(rules, engine.snapshot(), settings) if restoring else engine
    reports += engine.finish()
    assert [each.get("code") or each["kind"] for each in reports] == [
        "time_order",
        "violation",
        "match",
        "verdict",
    ]


@pytest.mark.parametrize("options", [[], ["--lateness", "5s", "--workers", 2]])
@pytest.mark.parametrize(
    ("times", "notices"), [([1, 2, 5, 6], []), ([2, 1, 5, 6], []), ([1, 6, 5, 7], ["time_order"])]
)
def test_times_that_contradict_the_lines_get_a_notice_to_the_nanosecond(run, options, times, notices):
    steps = [
        (0, "invoke", "write", 1),
        (1, "invoke", "write", 2),
        (0, "ok", "write", 1),
        (1, "ok", "write", 2),
    ]
    events = [each | {"index": n, "time": times[n]} for n, each in enumerate(history(*steps))]
    call = run(REGISTER, events, *options)
    assert (codes(call.reports), call.code) == (notices, 0)

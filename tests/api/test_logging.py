"""Assertions on traces, and rules over a program's own log records."""

import logging
import queue
import threading

import pytest

import spa
from spa.testing import assert_match, assert_no_match, assert_valid
from tests.cli.helpers import PATIENCE, write_events

log = logging.getLogger("shop")


def trace(text):
    return ({"type": kind} for kind in text.split())


def failure(assertion, *arguments, **options):
    with pytest.raises(AssertionError) as raised:
        assertion(*arguments, **options)
    return str(raised.value)


def test_assertions_that_hold_give_their_reports():
    assert [match.rows for match in assert_match("[a] -> [b]", trace("a x b"), times=1)] == [[0, 2]]
    assert_no_match("[b] -> [a]", trace("a x b"))
    assert assert_valid("number([a], N)", trace("a a"))[0].answers == [{"N": 2}]


def test_a_failure_has_the_text_of_explain(spa_cli):
    explained = spa_cli("explain", "[open], [close]", write_events("in", "open", "read")).reports
    text = failure(assert_match, "[open], [close]", trace("open read"))
    assert text.startswith("expected a match, and found none\n")
    assert explained[0]["message"].replace("in:", "<python>:") in text
    assert "<python>:2" in failure(assert_no_match, "[read]", trace("open read"))
    assert "expected 2 matches, and found 1" in failure(assert_match, "[read]", trace("read"), times=2)
    assert "it is incomplete" in failure(assert_valid, "([open], [close])*", trace("open"))


def test_a_history_fails_with_its_evidence():
    history = [{"f": f, "value": n, "start": n, "end": n + 0.5} for n, f in enumerate(["write", "read"])]
    assert "read" in failure(assert_valid, "linearizable(register(0))", history, use="models")


def test_one_query_of_several_can_be_chosen():
    rules = spa.compile("match first: [a] emit e. match second: [e], [e] over [e]. check all: [a]*.")
    assert len(assert_match(rules, trace("a a b"), query="second")) == 1
    assert "second" in failure(assert_match, rules, trace("a b"), query="second")
    with pytest.raises(spa.UsageError, match="did you mean `second`"):
        assert_no_match(rules, [], query="secnd")


def test_nothing_passes_unjudged():
    with pytest.raises(spa.InputError):
        assert_no_match("[a]", [{"type": "b"}, "a"])
    with pytest.raises(spa.UsageError, match="no `check` query"):
        assert_valid("match m: [a].", [])
    events = [{"type": kind, "k": k} for kind, k in ("a1", "a2", "a3", "b1")]
    assert "may have been lost" in failure(assert_no_match, "[a], [b] by k", events, max_keys=1)


def test_caplog_s_records_are_a_trace(caplog):
    log.warning("retry %d of %s", 2, "pay")
    log.warning({"event": "paid", "id": 7})
    try:
        raise KeyError
    except KeyError:
        log.exception("failed", extra={"event": "refund", "id": 7})
    rules = """
        line retry: "retry <n:int> of <what>".
        match m: [retry{n: 2, level: "WARNING", logger: "shop"}], [paid{id: I}],
          [refund{id: I, exception: E}].
    """
    assert assert_match(rules, caplog.records)[0].bindings == {"I": 7, "E": "KeyError"}


@pytest.fixture
def attach():
    handlers = []

    def attached(*arguments, **options):
        handlers.append(spa.LogHandler(*arguments, **options))
        logging.getLogger().addHandler(handlers[-1])
        return handlers[-1]

    yield attached
    for handler in handlers:
        logging.getLogger().removeHandler(handler)
        handler.close()


def test_a_handler_logs_its_reports_and_they_cause_no_more(attach, caplog):
    attach('[_{level: "WARNING"}] say "seen"')
    log.warning("x")
    assert [record.getMessage() for record in caplog.records if record.name == "spa"] == ["match seen"]


def test_a_handler_s_deadlines_pass_in_silence(attach):
    reports = queue.Queue()
    attach("[ask], no([answer], 20ms)", reports.put)
    log.warning("", extra={"event": "ask"})
    assert reports.get(timeout=PATIENCE).kind == "match"


def test_a_handler_counts_the_records_of_many_threads_and_survives_its_callback(attach, capsys):
    reports = []
    handler = attach("count n: [line]. match m: [bad].", lambda report: reports.append(report.count))
    log.warning("", extra={"event": "bad"})
    threads = [threading.Thread(target=lambda: [log.warning("x") for _ in range(100)]) for _ in range(4)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    handler.close()
    assert reports == [400] and "AttributeError" in capsys.readouterr().err


def test_no_match_is_not_asserted_of_a_deadline_that_is_still_open():
    pattern, events = "[order], no([paid], 1h)", [{"type": "order", "time": 1}]
    assert "expire=True" in failure(assert_no_match, pattern, events)
    assert "found 1" in failure(assert_no_match, pattern, events, expire=True)
    assert_no_match(pattern, events, expire=False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pattern", ['[_{levelname: "ERROR"}]', "[_{level: error}]", "[line] by loger"])
def test_no_match_because_of_a_slip_is_a_warning(caplog, pattern):
    log.error("lost")
    assert_no_match("[lines ; _{exception: _}]", caplog.records)
    with pytest.warns(UserWarning, match="there is no match, but"):
        assert_no_match(pattern, caplog.records)


def test_a_record_s_extra_time_dates_it_only_if_it_is_a_date(caplog):
    log.warning("slow", extra={"time": 0.25})
    log.warning("replayed", extra={"time": 4_000_000_000})
    [match] = assert_match("[_{own_time: 0.25}], [_]", caplog.records)
    assert match.start.time.timestamp() == pytest.approx(caplog.records[0].created, abs=0.01)
    assert match.end.time.timestamp() == 4_000_000_000


def test_a_logged_match_without_say_shows_its_last_message(caplog):
    handler = spa.LogHandler("[line]")
    handler.handle(logging.makeLogRecord({"msg": "no stock"}))
    handler.close()
    assert caplog.messages == ["match at 'no stock'"]


def test_a_failure_is_explained_whatever_objects_a_record_carries(caplog):
    log.error("lost", extra={"request": object(), "body": b"\xff"})
    assert "<object object" in failure(assert_no_match, "[line{request: R}]", caplog.records)

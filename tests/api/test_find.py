"""`find` and `analyze` on Python's own objects, and what can be done with the reports."""

import asyncio
import json
from collections import namedtuple
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from enum import Enum
from pathlib import Path
from zoneinfo import ZoneInfo

import duckdb
import numpy
import pandas
import polars
import pydantic
import pytest

import spa
from tests.cli.helpers import PATIENCE, write_events

SSH_LOG = Path(__file__).parents[2] / "patterns/samples/ssh.log"


def trace(text):
    return [{"type": kind, "time": second} for second, kind in enumerate(text)]


def test_a_pattern_rule_text_a_file_and_compiled_rules_are_all_taken(tmp_path):
    (path := tmp_path / "r.spa").write_text(text := "% A comment.\nmatch m: [a], [b].")
    for subject in ("[a], [b]", text, path, str(path), spa.compile(text)):
        assert [match.rows for match in spa.find(subject, trace("aabb"))] == [[1, 2]]
    assert spa.find("[a]", trace("aab"), verb="count")[0].count == 2
    assert spa.find("[a] every 1m", trace("aab"))[0].count == 2
    assert spa.find("[a]*", trace("aab"), verb="check").exit_code == 1


def test_paths_give_the_reports_of_the_command(spa_cli):
    reports = spa.find("ssh", SSH_LOG)
    assert [each.model_dump(mode="json") for each in reports] == spa_cli("run", "ssh", SSH_LOG).reports
    assert spa.find("[failed_password]", [SSH_LOG], use="ssh")
    assert spa.find("[a]", write_events("in", "b", "a")).to_polars()["lines"].to_list() == [[2]]


class Level(Enum):
    HIGH = "high"


@dataclass
class Client:
    ip: str


@dataclass
class LoginFailed:
    client: Client
    level: Level
    note: str | None = None


class HTTPRequest(pydantic.BaseModel):
    time: datetime
    level: Level


def test_an_object_s_class_names_its_type_unless_a_field_does():
    events = [
        LoginFailed(Client("::1"), Level.HIGH),
        HTTPRequest(time=datetime(2026, 1, 1, tzinfo=UTC), level=Level.HIGH),
        namedtuple("Row", "event n")("end", 1),
    ]
    [match] = spa.find(
        "[login_failed{client.ip: A, level: L}], [http_request{level: L}], [end{n: 1}]", events
    )
    assert match.bindings == {"A": "::1", "L": "high"} and "note" not in match.events[0]


def test_numpy_s_values_are_numbers_and_booleans():
    event = {"type": numpy.str_("a"), "time": numpy.int64(5), "n": numpy.int32(7), "ok": numpy.True_}
    event |= {"inner": {"x": numpy.float32(0.1)}, "list": numpy.arange(2)}
    rules = spa.compile("match m: [a{n: N, ok: true, inner.x: X, list: L}], {N + 1 = 8}.")
    [match] = rules.monitor().feed(event)
    assert repr(match.bindings) == "{'N': 7, 'X': 0.1, 'L': [0, 1]}" and match.time.timestamp() == 5


async def nothing():
    yield


@pytest.mark.parametrize(
    "source",
    [None, 7, {"type": "a"}, Client("x"), [1, 2], [[{"type": "a"}]], {"a": 1}.items(), iter(["text"]),
     nothing(), polars.LazyFrame({"type": ["a"]}), polars.Series([1]), pandas.Series([1]), numpy.arange(3)],
)  # fmt: skip
def test_what_holds_no_events_is_refused(source):
    with pytest.raises(spa.UsageError):
        spa.compile("check c: [a]*.").monitor().feed_many(source)


def test_finding_nothing_warns_of_what_was_never_seen():
    with pytest.warns(UserWarning, match="`logn` was seen; the nearest was `login`"):
        assert spa.find("[logn]", [{"type": "login"}]) == []


@pytest.mark.parametrize(
    ("pattern", "first"),
    [
        ("[a], [b]*, [c]", 0),
        ("[a], [not c]*, [c] within 1d", 0),
        ("[a], [b]{450} -> [c] within 1d", 0),
        ("[a], [b]*, [c], peek([z])", 0),
        ("[b ; c] having count() > 450", 1),
        ("[b ; c] having count() > 450 within 1d", 1),
    ],
)
def test_rows_are_those_of_all_the_events_matched(pattern, first):
    events = trace("a" + "b" * 450 + "cz")
    [match] = spa.find(pattern, events)
    assert match.rows == list(range(first, 452))
    assert [match] == (monitor := spa.compile(f"match query: {pattern}.").monitor()).feed_many(
        events
    ) + monitor.finish()


def test_rows_are_right_where_many_attempts_take_every_event():
    events = [{"type": kind, "k": n} for kind in "ab" for n in range(60)] + [{"type": "x"}] * 4200
    matches = spa.find("[a{k: K}], [not c{k: K}]*, [c{k: K}]", [*events, {"type": "c", "k": 30}])
    assert [match.rows for match in matches] == [list(range(30, 4321))]


RULES = 'match m: [a{v: V}], [b] by id say "{V}". count n: [a] every 1m. check c: [a]* by id.'
MIXED = [{"type": kind, "id": n // 2, "v": [1, "<b>"][n // 2], "time": n} for n, kind in enumerate("abab")]


def test_reports_become_a_dataframe():
    reports = spa.find(RULES, MIXED)
    frame = reports.to_pandas()
    matches = frame[frame.kind == "match"]
    assert (list(matches["key.id"]), list(matches.V), list(matches.rows)) == (
        [0, 1],
        ["1", "<b>"],
        [[0, 1], [2, 3]],
    )
    assert matches.start.iloc[1] == datetime.fromtimestamp(2, UTC) and frame["count"].sum() == 2
    assert reports.to_polars().to_dicts() == reports.to_arrow().to_pylist()
    assert duckdb.from_arrow(reports.to_arrow()).filter("kind = 'violation'").project("rows").fetchall() == [
        ([1],),
        ([3],),
    ]
    assert "rows" in spa.Reports().to_pandas() and spa.Reports().to_polars().is_empty()


def test_a_notebook_shows_a_table_in_which_text_stays_text():
    page = spa.find(RULES, MIXED)._repr_html_()
    assert "<td>&lt;b&gt;</td>" in page and "<b>" not in page
    assert "The first 20 of 50 reports" in spa.find("[a]", trace("a" * 50))._repr_html_()


async def test_analyze_takes_iterables_of_both_kinds():
    async def events():
        for event in trace("aab"):
            yield event
        yield polars.DataFrame({"type": ["a", "b"], "time": [3, 4]})

    rules = spa.compile("match m: [a], [b]. count n: [a].")
    for source in (events(), trace("aabab")):
        assert [report async for report in spa.analyze(rules, source)] == spa.find(rules, trace("aabab"))


async def test_a_followed_iterable_has_deadlines_pass_while_it_is_silent():
    ended = asyncio.Event()

    async def events():
        try:
            yield {"type": "ask"}
            await asyncio.Event().wait()
        finally:
            ended.set()

    reports = spa.analyze("[ask], no([answer], 10ms)", events(), follow=True)
    async with asyncio.timeout(PATIENCE):
        assert (await anext(reports)).kind == "match"
        await reports.aclose()
    assert ended.is_set()


async def test_an_iterable_s_error_comes_after_the_reports_before_it():
    async def events():
        yield {"type": "a"}
        raise KeyError("lost")

    reports = spa.analyze("[a]", events())
    assert (await anext(reports)).kind == "match"
    with pytest.raises(KeyError):
        await anext(reports)


@pytest.mark.parametrize(
    "use",
    [
        lambda: spa.find("[a{ok: True}]", [{"type": "a", "ok": False}]),
        lambda: spa.LogHandler("[a{ok: True}]").close(),
    ],
)
def test_a_slip_in_the_rules_is_a_warning_at_the_caller_s_line(use):
    with pytest.warns(UserWarning, match="`True` begins with a capital.*Write true") as caught:
        use()
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_compile_and_load_log_a_slip_so_that_no_filter_makes_it_an_error(tmp_path, caplog):
    (path := tmp_path / "r.spa").write_text("match m: [a{ok: True}].")
    assert spa.compile(path.read_text()).queries == spa.load(path).queries == ("m",)
    assert [(each.name, each.levelname, each.pathname) for each in caplog.records] == [
        ("spa", "WARNING", __file__)
    ] * 2
    assert all("`True` begins with a capital" in message for message in caplog.messages)


def test_the_pack_that_a_pattern_needs_is_named():
    with pytest.raises(spa.RuleError, match='add use="models"'):
        spa.find("linearizable(register(0))", [])


@pytest.mark.parametrize("seconds", [(1, 3, 2, 4), (1, 9000, 2, 3)])
def test_events_out_of_order_are_a_warning(seconds):
    with pytest.warns(UserWarning, match="sort=True"):
        spa.find("[a] -> [a] within 1m", [{"type": "a", "time": each} for each in seconds])


def test_a_dict_is_read_as_its_json_would_be():
    events = [{"type": "a", 7: "x", "k": nan} for nan in (float("nan"), numpy.nan, numpy.float32("nan"))]
    assert spa.find('[a{"7": x, k: null}]{3} by k', events)[0].events[0]["7"] == "x"


@pytest.mark.parametrize(
    ("zone", "hour"), [(ZoneInfo("Asia/Tokyo"), 3), (timezone(-timedelta(hours=2)), 14), (UTC, 12)]
)
def test_options_take_python_s_own_values(zone, hour):
    events = [{"type": "a", "time": datetime(2026, 1, 1, 12)}]
    assert spa.find("[a]", events, timezone=zone, max_keys=numpy.int64(5))[0].time.hour == hour


@pytest.mark.parametrize("make", [list, polars.DataFrame])
def test_a_history_s_times_are_nanoseconds_as_in_its_file(tmp_path, make):
    events = [
        {"type": "ok", "process": 0, "f": "read", "index": index, "time": time}
        for index, time in enumerate([5000, 9 * 10**10, 2 * 10**11])
    ]
    (path := tmp_path / "h.jsonl").write_text("\n".join(map(json.dumps, events)))
    for source in (make(events), path):
        assert [each.time.timestamp() for each in spa.find("[ok]", source)] == [5e-6, 90, 200]


def test_a_slice_of_reports_is_still_a_table():
    assert spa.find("[a]", trace("aaa"))[1:].to_polars()["rows"].to_list() == [[1], [2]]


def test_rules_without_a_query_are_refused():
    for use in (lambda rules: spa.find(rules, []), spa.LogHandler):
        with pytest.raises(spa.UsageError, match="no query to run"):
            use(spa.compile("p => [a]."))


async def test_an_async_iterable_cannot_be_sorted():
    with pytest.raises(spa.UsageError, match="lateness"):
        await anext(spa.analyze("[a]", nothing(), sort=True))

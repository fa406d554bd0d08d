"""DataFrames and Parquet give the reports that the same events give as dicts."""

import json
import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from io import StringIO
from pathlib import Path
from random import Random
from uuid import UUID
from zoneinfo import ZoneInfo

import duckdb
import pandas
import polars
import pyarrow
import pytest
from pyarrow import parquet

import spa
from spa.formats.arrow import reader
from tests.cli.helpers import PATIENCE
from tests.workers.cases import random_events, random_rules, seeds

JOIN = "[ask{id: I}] -> [answer{id: I, http.status: >= 500}] within 5s"
NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
EVENTS = [
    {"time": NOON + timedelta(seconds=second), "event": kind, "id": key, "http": http}
    for second, kind, key, http in [
        (0, "ask", "a", None),
        (1, "ask", "b", None),
        (2, "answer", "b", {"status": 503, "path": None}),
        (3, "answer", None, {"status": 500, "path": "/"}),
        (9, "answer", "a", {"status": 500, "path": "/"}),
    ]
]
TABLE = pyarrow.Table.from_pylist(EVENTS)


def stored(table, path="events.parquet", **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    parquet.write_table(table, path, **options)
    return path


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_oslo():
    frame = pandas.DataFrame(EVENTS).astype({"event": "category"})
    return frame.assign(time=frame.time.dt.tz_convert("Europe/Oslo").dt.as_unit("ns"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: TABLE,
        lambda: TABLE.to_reader(max_chunksize=2),
        lambda: polars.DataFrame(EVENTS).cast({"event": polars.Categorical}),
        lambda: duckdb.from_arrow(TABLE),
        in_oslo,
        lambda: in_oslo().set_index("time"),
        lambda: in_oslo().set_axis([9, 7, 5, 4, 0]),
        lambda: stored(TABLE, row_group_size=2),
    ],
)
def test_every_kind_of_table_gives_the_same_match(make):
    [match] = spa.find(JOIN, make())
    assert (match.rows, match.time, match.bindings) == ([1, 2], EVENTS[2]["time"], {"I": "b"})
    assert match.events[1] == {
        "time": "2026-03-02T12:00:02.000000Z",
        "event": "answer",
        "id": "b",
        "http": {"status": 503},
        "type": "answer",
    }


@pytest.mark.filterwarnings("ignore:spa found nothing")
def test_generated_rules_give_the_reports_of_dicts(monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 16)
    reported = 0
    for random in seeds("tables", 40):
        rules, events = spa.compile(random_rules(random)), random_events(random, 60)
        events = [{name: str(each) if name in "ky" else each for name, each in e.items()} for e in events]
        table = pyarrow.Table.from_struct_array(pyarrow.array(events))
        events = [{name: each[name] for name in table.column_names if name in each} for each in events]
        reported += len(expected := spa.find(rules, events))
        assert spa.find(rules, table) == expected
    assert reported > 300


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ([0.1, float("nan")], pyarrow.float32(), [0.1, None]),
        ([2**64 - 1, None], pyarrow.uint64(), [2**64 - 1, None]),
        ([Decimal("12.50"), Decimal(3)], pyarrow.decimal128(5, 2), [12.5, 3]),
        ([timedelta(seconds=1.5), None], pyarrow.duration("ms"), [1.5, None]),
        ([date(2026, 3, 2), None], None, ["2026-03-02", None]),
        ([time(8, 30), None], pyarrow.time32("s"), ["08:30:00", None]),
        ([1_000_000_001, None], pyarrow.timestamp("ns"), ["1970-01-01T00:00:01.000000001", None]),
        ([b"abc", b"\xff\x00"], None, ["abc", "ff00"]),
        ([UUID(int=1).bytes, None], pyarrow.uuid(), [str(UUID(int=1)), None]),
        ([[1, None], None, []], None, [[1, None], None, []]),
        ([[{"at": NOON}], None], None, [[{"at": "2026-03-02T12:00:00.000000Z"}], None]),
        ([[("a", 1)], None, [("b", 2)]], pyarrow.map_("string", "int8"), [{"a": 1}, None, {"b": 2}]),
        ([True, False, None], None, [True, False, None]),
        (["x", None], pyarrow.dictionary("int8", "string"), ["x", None]),
        ([-1, *[None] * 8, 7], pyarrow.int8(), [-1, *[None] * 8, 7]),
        ([-300, -300, 2], pyarrow.int16(), [-300, -300, 2]),
        ([-(2**31), None], pyarrow.int32(), [-(2**31), None]),
        ([5, 7, 5], pyarrow.dictionary("int16", "int64"), [5, 7, 5]),
        (["x", "y"], pyarrow.dictionary("uint8", "string"), ["x", "y"]),
        (["zoë", None, ""], pyarrow.string(), ["zoë", None, ""]),
        (["", ""], pyarrow.large_string(), ["", ""]),
        (["zoë", None], pyarrow.string_view(), ["zoë", None]),
        (["", "a" * 12, "a" * 13, "ë" * 40], pyarrow.string_view(), ["", "a" * 12, "a" * 13, "ë" * 40]),
    ],
)
def test_values_are_those_of_json_and_null_is_absent(values, kind, expected):
    column = pyarrow.array([None, *values], kind).slice(1)
    table = pyarrow.table({"time": range(len(values)), "v": column})
    present = json.dumps([value for value in expected if value is not None])
    matches = spa.find("[_{v: V}]", table)
    assert json.dumps([match.bindings["V"] for match in matches]) == present
    assert json.dumps([match.events[0]["v"] for match in matches]) == present


def test_types_that_begin_alike_and_recur_stay_apart():
    kinds = ["a", "logon", "logof", "login_failed", "login_passed", "a_long_type_1", "a_long_type_2"]
    kinds = Random(1).choices(kinds, k=300)
    found = spa.find("[login_passed ; logof ; a_long_type_2]", polars.DataFrame({"type": kinds}))
    assert [each.events[0]["type"] for each in found] == [
        kind for kind in kinds if kind in ("login_passed", "logof", "a_long_type_2")
    ]


def test_a_dot_steps_into_structs_and_maps_or_is_part_of_a_name():
    tags = pyarrow.array([[("a.b", 3)]], pyarrow.map_("string", "int8"))
    table = pyarrow.table({"x.y": [1], "x": [{"z": {"w": 2}}], "tags": tags})
    [match] = spa.find("[_{x.y: A, x.z.w: B, tags.a.b: C}]", table)
    assert match.bindings == {"A": 1, "B": 2, "C": 3}


@pytest.mark.parametrize("name", ["time", "seen_at"])
@pytest.mark.parametrize("zone", ["UTC", "Europe/Oslo", "+05:30"])
def test_a_timestamp_without_a_zone_is_in_the_given_one(name, zone):
    naive = datetime(2026, 7, 1, 12)
    [match] = spa.find("[_]", pyarrow.table({name: [naive]}), timezone=zone)
    assert match.time == naive.replace(tzinfo=ZoneInfo("Asia/Kolkata" if zone[0] == "+" else zone))


@pytest.mark.parametrize("times", [[NOON, None], ["2026-03-02T12:00:00Z", None], ["2 Mar 2026 12:00:00"] * 2])
def test_times_are_read_as_in_a_file(times):
    assert [match.time for match in spa.find("[_]", pyarrow.table({"ts": times}))] == [NOON, NOON]


def test_line_rules_type_a_table_s_lines():
    frame = polars.DataFrame({"type": ["line"], "message": ["hello ann"]})
    assert spa.find('line hi: "hello <who>". match m: [hi] by who.', frame)[0].key == {"who": "ann"}


def test_a_pandas_column_of_mixed_values_is_still_read():
    frame = pandas.DataFrame({"type": "a", "v": [1, "x", None]})
    assert [match.bindings["V"] for match in spa.find("[a{v: V}]", frame)] == [1, "x"]


def test_an_unsorted_frame_can_be_sorted_and_keeps_its_row_numbers():
    assert [match.rows for match in spa.find(JOIN, TABLE.take([4, 2, 3, 0, 1]), sort=True)] == [[4, 1]]


def test_a_frame_that_is_newest_first_is_read_backwards():
    frame = polars.DataFrame({"type": ["b", "a"] * 20, "time": range(40, 0, -1)})
    assert [each.rows for each in spa.find("[a], [b]", frame) if each.kind == "match"][:2] == [
        [39, 38],
        [37, 36],
    ]


def test_a_record_inside_a_message_is_opened():
    frame = polars.DataFrame({"type": ["a"], "time": [NOON], "message": ["user=ann code=7"]})
    assert spa.find("[a{user: U}]", frame)[0].events == spa.find("[a]", frame)[0].events


def test_a_monitor_keeps_rows_across_frames_snapshots_and_later_changes():
    rules = spa.compile("match m: [a] -> [b].")
    monitor, frame = rules.monitor(), pandas.DataFrame({"type": ["x", "a"], "n": [0, 1]})
    monitor.feed_many(frame)
    frame.iloc[1, 1] = 99
    [match] = rules.restore(monitor.snapshot()).feed_many(pandas.DataFrame({"type": ["b"]}))
    assert (match.events[0]["n"], match.start.line, match.end.line) == (1, 2, 3)


def test_without_pyarrow_it_says_what_to_install(spa_cli, monkeypatch):
    stored(TABLE)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(spa.UsageError, match=r"analyzer\[arrow\]"):
        spa.find("[a]", polars.DataFrame({"type": ["a"]}))
    call = spa_cli("count", "[ask]", "events.parquet")
    assert call.code == 2 and "analyzer[arrow]" in call.err


def test_a_folder_of_parquet_is_merged_by_time_and_gives_its_partitions(spa_cli):
    stored(TABLE.take([0, 1]), "data/host=a%2Fb/part-0.parquet")
    stored(TABLE.take([2, 3, 4]), "data/host=7/part-0.parquet")
    Path("data/_SUCCESS").touch()
    (summary := parquet.read_metadata("data/host=7/part-0.parquet")).set_file_path("host=7/part-0.parquet")
    summary.write_metadata_file("data/_metadata")
    call = spa_cli("match", JOIN, "data")
    assert [[event["host"] for event in match["events"]] for match in call.reports] == [["a/b", 7]]
    assert "5 events" in call.err
    assert spa_cli("match", JOIN, "data", "--workers", 2).out == call.out


def test_the_command_reads_parquet_without_numpy_unless_a_plugin_may_need_it(spa_cli):
    table = pyarrow.table({"type": ["a"] * 9 + ["b"], "x": pyarrow.array([0.1] * 10, pyarrow.float32())})
    stored(table.append_column("time", pyarrow.array([NOON] * 10)), "data/host=7/0.parquet", row_group_size=1)
    Path("tools.py").write_text(
        "def total(x):\n    import numpy, pyarrow\n    return pyarrow.array(numpy.ones(2)).sum().as_py()\n"
    )

    def run(*arguments):
        code = "import sys, spa.cli; spa.cli.main(); print('numpy' in sys.modules)"
        command = [sys.executable, "-c", code, *arguments, "data"]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE).stdout

    assert run("count", "[a{host: 7}]").endswith("False\n")
    assert run("match", "[a] -> [b]").startswith(spa_cli("match", "[a] -> [b]", "data").out or "no match")
    assert '"T":2' in run("match", "[b{x: X}], {T is total(X)}", "--plugin", "tools.py")


def with_a_broken_column(table):
    path = Path(stored(table.append_column("blob", pyarrow.array(["x" * 99] * len(table)))))
    group, data = parquet.read_metadata(path).row_group(0), bytearray(path.read_bytes())
    start = group.column(group.num_columns - 1).data_page_offset
    data[start : start + 20] = b"\xff" * 20
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("workers", [1, 2])
def test_only_the_columns_that_are_needed_are_read(spa_cli, workers):
    inputs = with_a_broken_column(TABLE), "--workers", workers
    assert [count["count"] for count in spa_cli("count", JOIN, *inputs).reports] == [1]
    assert "the nearest was `http.status`" in spa_cli("count", "[answer{http.statos: 500}]", *inputs).err
    call = spa_cli("match", JOIN, *inputs)
    assert call.code == 2 and "events.parquet: cannot be read as Parquet" in call.err


def test_a_zone_with_summer_time_needs_no_further_columns(spa_cli):
    times = [datetime(2026, 10, 25, 2, minute) for minute in (20, 50, 10)]
    path = with_a_broken_column(pyarrow.table({"type": ["a"] * 3, "time": times}))
    call = spa_cli("count", "[a] every 1h", path, "--timezone", "Europe/Oslo")
    assert [count["count"] for count in call.reports] == [2, 1]


def test_one_report_does_not_have_all_later_row_groups_read_whole(monkeypatch):
    widths, read = {}, parquet.ParquetFile.read_row_group

    def noting(file, group, columns, **options):
        widths[group] = widths.get(group, 0) + len(columns)
        return read(file, group, columns, **options)

    monkeypatch.setattr(parquet.ParquetFile, "read_row_group", noting)
    table = pyarrow.table({"type": ["a"] + ["b"] * 9999, "time": [NOON] * 10_000, "n": range(10_000)})
    assert [match.events[0]["n"] for match in spa.find("[a]", stored(table, row_group_size=2500))] == [0]
    assert (widths[0], widths[2], widths[3]) == (3, 2, 2)


def test_text_that_is_not_utf8_is_read_as_bytes_are():
    texts = pyarrow.array([b"ok", b"caf\xe9"] * 20).view(pyarrow.string())
    for source in (table := pyarrow.table({"v": texts}), stored(table)):
        found = spa.find("[_{v: V}]", source)[:2]
        assert [(each.bindings["V"], each.events[0]["v"]) for each in found] == [
            ("ok",) * 2,
            ("636166e9",) * 2,
        ]


def test_a_report_shows_the_whole_of_an_event_from_long_ago(monkeypatch):
    monkeypatch.setattr(reader, "BATCH_ROWS", 4)
    table = pyarrow.table(
        {"type": ["a"] * 50 + ["b"] * 50, "k": [*range(50), *range(0, 350, 7)], "n": range(100)}
    )
    matches = spa.find("[a{k: K}] -> [b{k: K}]", stored(table, row_group_size=10))
    assert [[event["n"] for event in each.events] for each in matches] == [[7 * n, 50 + n] for n in range(8)]


def test_parquet_that_is_cut_short_or_followed_is_refused(spa_cli):
    data = Path(stored(TABLE)).read_bytes()
    Path("cut").write_bytes(data[:-30])
    assert "cut: cannot be read as Parquet" in spa_cli("count", "[ask]", "cut").err
    assert "Parquet" in spa_cli("count", "[ask]", "events.parquet", "--follow", "--timeout", "0.5s").err


def test_duckdb_s_intervals_are_seconds_and_pandas_periods_text():
    lengths = duckdb.sql(
        "select unnest([interval 90 minute, interval '1 month 1 day 1.5 s', -interval '250 ms']) v"
    )
    assert [each.bindings["V"] for each in spa.find("[_{v: V}]", lengths)] == [5400, 2678401.5, -0.25]
    months = pandas.DataFrame({"v": pandas.PeriodIndex(["2026-01", None], freq="M")})
    assert [each.bindings["V"] for each in spa.find("[_{v: V}]", months)] == ["2026-01"]


@pytest.mark.parametrize(
    ("library", "odd"),
    [
        (pandas, [UUID(int=1), 5]),
        (polars, polars.Series([UUID(int=1), UUID(int=2)], dtype=polars.Object)),
        (polars, polars.Series([1, 2**100], dtype=polars.Int128)),
    ],
)
def test_a_frame_that_arrow_cannot_hold_has_the_same_values(library, odd):
    frame = library.DataFrame({"odd": odd, "took": [timedelta(seconds=2), None]})
    [match] = spa.find("[_{odd: X, took: 2}], [_{not took: _}]", frame)
    assert str(match.events[0]["odd"]) == str(odd[0])


def test_a_table_may_come_in_parts():
    parts = pandas.read_csv(StringIO("type\nx\na\nb\n"), chunksize=2)
    assert spa.find("[a], [b]", parts)[0].rows == [1, 2]

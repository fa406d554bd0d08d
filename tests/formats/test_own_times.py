"""A record's own date is its time, and whatever is assumed about it is said."""

import json

import pytest

from spa.errors import InputError
from spa.formats import decoder
from spa.native import scanners
from tests.formats.reading import check_any_input, line_rules, read, scanned_lines
from tests.formats.samples import NINE, jsonl


@pytest.mark.parametrize(
    ("record", "name"),
    [
        ({"TimeGenerated": NINE}, "TimeGenerated"),
        ({"@t": NINE, "@mt": "x"}, "@t"),
        ({"happened": NINE}, "happened"),
        ({"meta": {"created_at": NINE}}, "meta.created_at"),
        ({"instant": {"epochSecond": 1740992400, "nanoOfSecond": 0}}, "instant"),
        ({"t": {"$date": {"$numberLong": "1740992400000"}}}, "t"),
        ({"timeMillis": 1740992400000}, "timeMillis"),
        (
            {
                "datetime": {
                    "date": "2025-03-03 10:00:00.000000",
                    "timezone_type": 3,
                    "timezone": "Europe/Oslo",
                }
            },
            "datetime",
        ),
        ({"time_local": "03/Mar/2025:09:00:00 +0000"}, "time_local"),
        ({"Date": "2025-03-03", "Time": "09:00:00"}, "Time"),
        ({"log_date": "2025-03-03", "log_time": "09:00:00"}, "log_time"),
        ({"expires": "2030-01-01T00:00:00Z", "ended": "2025-03-03T10:00:00Z", "started": NINE}, "started"),
        ({"time": 0.25, "date": NINE}, "date"),
        ({"time": "12ms", "logged": NINE}, "logged"),
        ({"time": "0.003", "ts": NINE}, "ts"),
        ({"time": 638765892000000000}, "time"),
        ({"time": 133854660000000000}, "time"),
        ({"time": 20250303090000000}, "time"),
        ({"time": "202503030900"}, "time"),
    ],
    ids=str,
)
def test_the_date_is_found_in_any_field(record, name, monkeypatch):
    monkeypatch.setattr(decoder, "SAMPLE_SIZE", 300)
    reading = read(jsonl(record))
    assert (reading.stamps, reading.notes) == ([NINE], [])
    assert any(words.startswith(f"time from `{name}`") for words in reading.choices)
    lines = scanned_lines(jsonl(*[record] * 40).encode(), ["x"])
    assert lines > 0 or name.endswith(("Time", "_time")) or not scanners()


@pytest.mark.parametrize(
    "record",
    [
        {"expires": NINE},
        {"user": {"signup": NINE}},
        {"response_time": 1740992400},
        {"order": 1740992400},
        {"version": "2025.3.3"},
        {"f": "read", "start": NINE, "end": NINE},
    ],
    ids=str,
)
def test_what_is_not_the_records_own_date(record):
    assert read(jsonl(record)).times == [None]


def test_the_field_is_chosen_once_for_a_file():
    reading = read(
        jsonl({"seen": NINE}, {"joined": "2019-01-01T00:00:00Z"}, {"Time": "2025-03-03T10:00:00Z"})
    )
    assert reading.stamps == [NINE, NINE, "2025-03-03T10:00:00Z"]


def test_a_duration_is_never_the_time_of_a_later_record():
    reading = read("ts,type,time\n2025-03-03T09:00:00Z,a,0.2\n,b,0.4\n")
    assert reading.stamps == [NINE, NINE]
    assert "time from `ts`, since `time` holds no date" in reading.choices


def test_the_named_field_applies_to_the_files_that_have_it():
    options = {"time_field": "sent", "time_format": "%d|%m|%Y %H:%M"}
    assert read(jsonl({"time": 5, "sent": "03|03|2025 09:00"}), **options).stamps == [NINE]
    for other in (jsonl({"time": NINE}), f"time,type\n{NINE},a\n", f"{NINE} up\n", f"{NINE} h a[1]: up\n"):
        assert read(other, **options).stamps == [NINE]
    assert "time from `time`, since there is no `sent`" in read(jsonl({"time": NINE}), **options).choices


def test_a_date_that_was_only_found_is_guessed_at_with_a_notice():
    table = "Booked,type\n03/04/2025 09:00:00,a\n"
    assert (read(table).stamps, read(table).codes) == (["2025-03-04T09:00:00Z"], ["time"])
    assert read(table + "13/04/2025 09:00:00,a\n").stamps[0] == "2025-04-03T09:00:00Z"
    with pytest.raises(InputError, match="day-first or month-first"):
        read(table, strict=True)


@pytest.mark.parametrize(
    "line",
    [
        "2025-03-03 14:00:00 PKT [7] LOG:  up",
        "2025-03-03 06:00:00.000 -03 shop@db LOG:  up",
        "2025-03-02 23:00:00 -10 shop@db LOG:  up",
        "2025-03-03 14:30:00 +05:30 [INF] up",
        "2025-03-03 14:30:00 GMT+5:30 up",
        "2025-03-03 10:00:00 (CET) up",
        "2025-03-03T12:00:00 EAT db: up",
        "Mar  3 05:30:00 NST gate sshd[1]: up",
        "Mar  3 10:00:00.000 MET: %SYS-5-RESTART: up",
        "<189>17: edge1: *Mar  3 2025 11:00:00 CAT: %SYS-5-RESTART: up",
        "[03-Mar-2025 10:00:00 Europe/Oslo] PHP Notice: up",
        "[CET Mar  3 10:00:00] info : up",
        "250303  9:00:00 [Note] up",
        "1:M 03 Mar 2025 09:00:00.000 * up",
        "03-Mar-2025 09:00:00.000 INFO [main] up",
        "Mar 03, 2025 9:00:00 AM org.example.Main run",
        "mars 03, 2025 9:00:00 AM org.example.Main run",
        "Mo 3. Mär 10:00:00 CET 2025 up",
        "3. März 2025 09:00:00 up",
        "[03/mrt/2025:09:00:00 +0000] up",
        "25/03/03 09:00:00 INFO SparkContext: up",
        "[3/3/25 9:00:00:000 UTC] 0000001 up",
        "2025:03:03-09:00:00 utm up",
        "2025-03-03-09.00.00.000000 up",
        "2025年3月3日 09:00:00 up",
        "Mar-03-25 09:00:00 up",
        "03/03-09:00:00.000000 [**] up",
        "@4000000067c56f9a00000000 up",
        "I20250303 09:00:00.000000 7 main.cc:1] up",
        "I, [2025-03-03T09:00:00.000000 #7]  INFO -- : up",
        "[main] INFO 2025-03-03 09:00:00 up",
        "INFO[2025-03-03T09:00:00Z] up",
        "db7 2025-03-03 09:00:00 up",
        '<e at="x" ts="2025-03-03T09:00:00"/>',
        "=INFO REPORT==== 3-Mar-2025::09:00:00 ===",
        "09:00:00.000 [main] INFO up",
    ],
)
def test_the_spellings_of_common_servers(line):
    reading = read(line, year=2025)
    assert reading.notes == []
    assert reading.stamps == [NINE if line[2] != ":" or line[0] != "0" else "2025-01-01T09:00:00Z"]
    check_any_input(f"{line}\n{line}\n".encode(), 7, 40, year=2025)


@pytest.mark.parametrize(
    "line",
    [
        "2025-03-33 09:00:00 up",
        "2025-03-03 09:0x:00 up",
        "2025-03-03 25:00:00 up",
        "2025|03|03 09:00:00 up",
        "Mxr  3 09:00:00 up",
        "03/03/03 09:00:00 up",
        "2025-03-03 09:00:00 IST up",
        '192.0.2.1 - - [03/Xyz/2025:09:00:00 +0000] "GET / HTTP/1.1" 200 1',
    ],
)
def test_a_time_that_cannot_be_read_is_told(line):
    reading = read(f"2025-03-03 08:00:00 first\n{line}\n")
    assert (reading.lines, reading.codes) == ([1, 2], ["bad_time"])


@pytest.mark.parametrize(
    "line",
    [
        "valid until 2025-03-03 09:00:00",
        "Expires: 2025-03-03 09:00:00",
        "WHERE t > '2025-03-03 09:00:00'",
        "took 00:00:05",
    ],
)
def test_a_date_that_is_only_mentioned(line):
    assert (read(line).times, read(line).notes) == ([None], [])


def test_a_shared_zone_name_is_that_of_the_option():
    assert read("2025-07-03 05:00:00 CDT up", timezone="America/Havana").stamps == ["2025-07-03T09:00:00Z"]
    assert read("03 03 2025 10h00 CET up", time_format="%d %m %Y %Hh%M %Z").stamps == [NINE]


def test_a_zone_in_a_field_of_its_own():
    rows = "time,type,timezone\n2025-03-03 10:00:00,a,Europe/Oslo\n2025-03-03 04:00:00,a,EST\n"
    rows += "2025-03-03 09:00:00,a,\n"
    assert read(rows).stamps == [NINE] * 3
    assert read(jsonl({"time": NINE, "tz": "+0800"})).stamps == [NINE]
    assert read(jsonl({"time": NINE[:-1], "zone": "WEST"})).stamps == [NINE]


def test_what_was_assumed_is_said():
    assert read("Mar  3 09:00:00 h a: up\n", year=2025, timezone="Europe/Oslo").choices == {
        "time from the date that begins each line",
        "year not written, so 2025 (--year)",
        "zone not written, so Europe/Oslo (--timezone)",
    }


def test_a_time_of_day_goes_on_past_midnight():
    reading = read(
        "[23:59:58 INF] a\n[23:59:57 INF] b\n[00:00:01 INF] c\n[23:59:59 INF] d\n[12:00:00 INF] e\n",
        year=2025,
    )
    assert [stamp[8:13] for stamp in reading.stamps] == ["01T23", "01T23", "02T00", "01T23", "02T12"]


def test_a_trace_counts_microseconds():
    events = [{"ph": "M", "pid": 1, "name": "process_name"}, {"ph": "X", "pid": 1, "ts": 1500.4}]
    assert (
        read(jsonl(*events)).times
        == read(json.dumps({"traceEvents": events}, indent=1)).times
        == [None, 1500]
    )


def test_a_count_may_pass_through_numbers_that_look_like_dates():
    assert read(jsonl({"time": 5}, {"time": 20250303})).times == [5_000_000, 20_250_303_000_000]


@pytest.mark.parametrize("data", [jsonl({"time": NINE}), f"{NINE} up\n", f"time,type\n{NINE},a\n"])
def test_arrival_time_leaves_the_own_as_a_field(data):
    reading = read(data, time="arrival", live=True)
    assert (reading.times, reading.column("own_time")) == ([None], [NINE])


def test_a_line_rule_may_capture_the_time_of_a_shippers_record():
    assert read(
        jsonl({"time": 5, "message": f"up at {NINE}"}), rules=line_rules(up="up at <time>")
    ).stamps == [NINE]


def test_a_spreadsheet_whose_date_has_another_name():
    reading = read("Order date,type,n\n,,kg\n45719.375,a,1\nTotal,,1\n")
    assert (reading.stamps, reading.skipped, reading.codes) == ([NINE], [2, 4], ["time"])


def test_lines_copied_from_a_web_page_keep_their_dates():
    assert read(("Mar  3 09:00:00 h a: up\n" * 2).replace(" ", "\xa0"), year=2025).stamps == [NINE] * 2


def test_a_bare_clock_after_a_record_s_own_date_is_read_alike_in_any_blocks(monkeypatch):
    monkeypatch.setattr(decoder, "SAMPLE_SIZE", 0)
    dated = b'time=2025-03-03T09:00:00Z message="up"\n'
    data = dated + b"x" + bytes(20) + b'9:00:00Z message="up"\n' + dated * 3
    check_any_input(data, 7, len(dated) * 2, format="text")


def test_a_spreadsheet_s_count_of_days_is_not_called_a_duration():
    assert "time from `time`" in read("time,type\n46095.5,a\n", time_format="excel").choices

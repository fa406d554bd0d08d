"""On a real Spark, input that ends gives the local engine's reports."""

import ipaddress
import json
import os
import runpy
import subprocess
import sys
from contextlib import nullcontext, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

import pytest

import spa
from tests.cli.helpers import SPA
from tests.spark.cluster import (
    JOB,
    PATIENCE,
    RULES,
    collected,
    descendants,
    events,
    in_any_order,
    read_locally,
    unplaced,
    write_files,
)


@pytest.fixture
def on_the_cluster(spark, spa_cli, monkeypatch):
    """Runs a command on the tests' Spark and on the local engine, and holds them to the same output."""
    from spa.runtime.spark import command

    monkeypatch.setattr(command, "session", lambda master, **_: nullcontext(spark))
    monkeypatch.setattr(command, "SMALLEST_PART_BYTES", 1)
    monkeypatch.setattr(command, "DRIVER_COUNTS_SECONDS", 1.5)
    monkeypatch.setattr(command, "monotonic", count().__next__)  # the driver counts one part's lines
    monkeypatch.setattr(spark, "stop", lambda: None)

    def run(*arguments):
        local, theirs = spa_cli(*arguments), spa_cli(*arguments, "--engine", "spark")
        assert theirs.out.split("\n") == local.out.split("\n")
        said = [line for line in theirs.err.split("\n") if "ran whole" not in line]
        assert (theirs.code, said) == (local.code, local.err.split("\n"))
        return theirs

    Path("rules.spa").write_text(RULES)
    return run


def test_the_command_prints_what_the_local_engine_prints(on_the_cluster):
    lines = [json.dumps(event) + "\n" for event in events(9000)]
    Path("large.jsonl").write_text("".join(lines[:8000] + lines[8001::2]))  # it is read in parts
    Path("small.jsonl").write_text("".join(lines[8000::2]))
    call = on_the_cluster("run", "rules.spa", "large.jsonl", "small.jsonl")
    assert {(report["kind"], report["query"]) for report in call.reports} == {
        *(("match", name) for name in ("sequence", "absence", "lonely", "outsider", "alarming")),
        *(("count", name) for name in ("periods", "all", "spread")),
        *(("verdict", name) for name in ("nesting", "harmless")),
        ("violation", "nesting"),
        ("clear", "alarming"),
    }
    assert call.code == 1 and "`all` ran whole, not sharded: no `by`" in call.err


def test_each_gives_a_file_to_a_task(on_the_cluster, tmp_path):
    write_files(tmp_path / "in", 3)
    assert len(on_the_cluster("run", "rules.spa", "in", "--each").of_kind("verdict")) == 6


def test_line_rules_plugins_and_tables_of_files_reach_the_executors(on_the_cluster):
    Path("tools.py").write_text("def last(ip):\n    return ip.split('.')[-1]\n")
    Path("watched.csv").write_text("octet,owner\n7,kim\n")
    Path("rules.spa").write_text(
        'use ssh. table watched: "watched.csv" by octet.\n'
        "field octet: last(ip).\n"
        "match m: [failed_password{octet: in watched}] by ip."
    )
    log = Path(__file__).parents[2] / "patterns" / "samples" / "ssh.log"
    call = on_the_cluster("run", "rules.spa", log, "--plugin", "tools.py")
    assert {report["key"]["ip"][-2:] for report in call.reports if report["query"] == "m"} == {".7"}


def test_a_rule_s_fault_is_told_as_the_local_engine_tells_it(on_the_cluster):
    Path("tools.py").write_text("def inverse(n):\n    return 1 / n\n")
    Path("in").write_text('{"type": "a", "n": 0}\n')
    call = on_the_cluster("match", "[a{n: N}], {inverse(N) > 0} by n", "in", "--plugin", "tools.py")
    assert call.code == 2 and "in:1" in call.err


def test_the_job_reads_text_files_and_gives_the_same_ids(spark, tmp_path, monkeypatch):
    early, final = read_locally(write_files(tmp_path / "in", 4))
    (tmp_path / "rules.spa").write_text(RULES)
    places = ["--source", "text", f"path={tmp_path}/in", "--sink", "parquet", f"path={tmp_path}/out"]
    monkeypatch.setattr(sys, "argv", ["job.py", f"{tmp_path}/rules.spa", *places, "--shards", "3"])
    runpy.run_path(str(JOB), run_name="__main__")
    reports = spark.read.parquet(f"{tmp_path}/out")
    assert in_any_order(collected(reports)) == in_any_order(early + final)
    for row in reports.selectExpr("*", "unix_micros(time) as micros").collect():
        report = json.loads(row.report)
        assert [row[name] for name in ("id", "kind", "query", "message")] == [
            report.get(name) for name in ("id", "kind", "query", "message")
        ]
        assert (row.key and json.loads(row.key)) == report.get("key")
        assert row.micros == (report.get("time") and datetime.fromisoformat(report["time"]).timestamp() * 1e6)


def test_rows_are_events_in_the_order_of_their_times(spark, tmp_path):
    one_a_second = {event["time"]: event for event in reversed(list(events()))}
    rows = [event | {"time": datetime.fromisoformat(time)} for time, event in one_a_second.items()]
    schema = "time timestamp, type string, user string, ip string, device int"
    frame = spark.createDataFrame(rows, schema)
    monitor = spa.compile(RULES).monitor()
    in_order = [event | {"time": time[:19] + ".000000Z"} for time, event in sorted(one_a_second.items())]
    local = [report.model_dump(mode="json") for report in monitor.feed_many(in_order) + monitor.finish()]
    assert unplaced(collected(spa.spark.analyze(frame, spa.compile(RULES), shards=2))) == unplaced(local)


def test_a_row_is_the_same_event_by_its_columns_as_by_its_json(spark, monkeypatch):
    from spa.runtime.spark import frames

    frame = spark.range(0, 3, 1, 1).selectExpr(
        "timestamp_micros(1709251200000000 + 1500 * id) as time",
        "if(id = 1, null, 'zoë') as user",
        "named_struct('ratio', float(0.1), 'no', int(null), 'at', timestamp_ntz'2024-03-01') as inner",
        "array(id, null) as list",
        "date'2024-03-01' as day",
        "id > 0 as flag",
    )
    rules = spa.compile("match m: [_{inner.ratio: R, inner.at: T}].")
    by_columns = collected(spa.spark.analyze(frame, rules, shards=1))
    monkeypatch.setattr(frames, "PLAIN_TYPES", set())
    assert collected(spa.spark.analyze(frame, rules, shards=1)) == by_columns and len(by_columns) == 3


def test_kafka_s_columns_are_read_as_messages_in_the_order_of_their_offsets(spark):
    payloads = [b'{"k": 1, "time": 5}', b"\x00\x01\x02", None, b'{"type": "b", "k": 1, "time": 5}']
    rows = [(None, payload, "a", 3, 40 + offset) for offset, payload in enumerate(payloads)]
    frame = spark.createDataFrame(
        rows[::-1], "key binary, value binary, topic string, partition int, offset long"
    )
    reports = collected(spa.spark.analyze(frame, spa.compile("match m: [a], [b] by k."), shards=2))
    match, notice = sorted(reports, key=lambda report: report["kind"])
    assert [(place["source"], place["line"]) for place in (match["start"], notice["at"], match["end"])] == [
        ("a/3", 40),
        ("a/3", 41),
        ("a/3", 43),
    ]


def test_lines_are_read_with_their_nulls_and_bad_bytes_and_the_time_field_is_told(spark):
    lines = [b'{"type": "a", "opened": "2024-03-01T08:00:00Z", "n": "\xff"}', None, b'{"type": "b"}']
    frame = spark.createDataFrame([[each] for each in lines], "value binary").coalesce(1)
    rules = spa.compile("match m: [a], [b].")
    reports = collected(spa.spark.analyze(frame.selectExpr("string(value) as value"), rules, shards=1))
    assert [each["end"]["line"] for each in reports if each["kind"] == "match"] == [3]
    assert "<spark>: time from `opened`" in [each["message"] for each in reports]


def test_no_input_still_gives_counts_and_verdicts(spark):
    frame = spark.createDataFrame([], "type string")
    reports = collected(spa.spark.analyze(frame, spa.compile(RULES), shards=2))
    assert in_any_order(reports) == in_any_order(read_locally([])[1]) != []


@pytest.mark.parametrize("options", [{"shards": 0}, {"shards": 256}, {"shards": "2"}, {"latenes": 1}])
def test_wrong_options_are_refused_at_once(spark, options):
    with pytest.raises(spa.UsageError, match=next(iter(options))):
        spa.spark.analyze(spark.range(1), spa.compile(RULES), **options)


@pytest.mark.skipif(not Path("/proc/net/tcp").exists(), reason="finds sockets through /proc")
def test_a_local_spark_listens_only_on_loopback(spark):
    spark.range(1).collect()
    held, addresses = set(), []
    for pid in descendants(os.getpid()):
        for link in Path(f"/proc/{pid}/fd").glob("*"):
            with suppress(OSError):
                held.add(os.readlink(link))
    for table in Path("/proc/net").glob("tcp*"):
        for row in map(str.split, table.read_text().splitlines()[1:]):
            if row[3] == "0A" and f"socket:[{row[9]}]" in held:
                words = bytes.fromhex(row[1].partition(":")[0])
                packed = b"".join(words[at : at + 4][::-1] for at in range(0, len(words), 4))
                addresses.append(ipaddress.ip_address(packed))
    assert addresses and all((getattr(each, "ipv4_mapped", None) or each).is_loopback for each in addresses)


def test_the_command_starts_its_own_spark_and_leaves_nothing_behind(java, tmp_path):
    write_files(tmp_path / "in", 2)
    (tmp_path / "rules.spa").write_text(RULES.replace("count all: [accepted].", ""))
    (tmp_path / "tmp").mkdir()
    local, theirs = (
        subprocess.run(
            [*SPA, "run", "rules.spa", "in", *options],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": str(tmp_path / "tmp")},
            capture_output=True,
            timeout=PATIENCE,
        )
        for options in ([], ["--engine", "spark", "--master", "local[2]"])
    )
    assert (theirs.stderr, theirs.returncode, theirs.stdout) == (local.stderr, 1, local.stdout)
    assert sorted(os.listdir(tmp_path)) == ["in", "rules.spa", "tmp"] and not os.listdir(tmp_path / "tmp")

"""`--workers N` prints what one worker prints."""

import gzip
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from random import Random

import pytest

from spa.formats import decoder, source_text
from spa.io.files import reader as files
from spa.runtime.workers import pipeline, reading, replicated, shared_memory
from tests.workers.cases import random_events, random_rules, seeds

RULES = """
line failed: "failed for <user> from <ip>".
line accepted: "accepted for <user> from <ip>".
match burst: [failed]{2}, [accepted] by user over [failed ; accepted] within 1h say "{user} from {ip}".
match silent: [failed], no([accepted], 3h) by ip.
count daily: [failed] by user, ip every 1d.
"""
START = int(datetime(2023, 12, 25, tzinfo=UTC).timestamp())


@pytest.fixture(autouse=True)
def small_spans(monkeypatch):
    """So that a small file is many spans, and every kind of cut is met."""
    monkeypatch.setattr(source_text, "BLOCK_SIZE", 512)
    monkeypatch.setattr(decoder, "SAMPLE_SIZE", 900)
    monkeypatch.setattr(files, "CHUNK_BYTES", 1024)
    monkeypatch.setattr(files, "SMALLEST_CHUNK_BYTES", 1024)
    monkeypatch.setattr(reading, "SPAN_BYTES", 1024)


@pytest.fixture
def alike(spa_cli):
    def run(*arguments, workers=(3,)):
        one = spa_cli(*arguments)
        for count in workers:
            many = spa_cli(*arguments, "--workers", count)
            assert many.out.split("\n") == one.out.split("\n")
            assert [line for line in many.err.split("\n") if "ran whole" not in line] == one.err.split("\n")
            assert many.code == one.code
        return one

    Path("rules.spa").write_text(RULES)
    return run


@pytest.fixture
def share_of_workers(monkeypatch):
    """The share of the spans, so far, that workers have read and the parent has not."""
    accepted, missed = [], []
    for name, calls in (("_accepted", accepted), ("_read_here", missed)):
        method = getattr(reading.SpreadFile, name)
        monkeypatch.setattr(reading.SpreadFile, name, lambda *a, m=method, c=calls: c.append(1) or m(*a))
    return lambda: len(accepted) / (len(accepted) + len(missed))


def logins(count=600, seed=1):
    random, second = Random(seed), START
    for _ in range(count):
        second += random.choice([0, 1, 600, 5000])
        kind = random.choices(["failed", "accepted", "noise"], [3, 2, 7])[0]
        yield (
            datetime.fromtimestamp(second, UTC),
            kind,
            f"zoë{random.randrange(3)}",
            f"10.0.0.{random.randrange(5)}",
        )


def record(time, kind, user, ip):
    return {"time": time.isoformat(), "type": kind, "user": user, "ip": ip}


def jsonl(rows):
    return "".join(json.dumps(record(*row), ensure_ascii=False) + "\n" for row in rows)


def lines(template, rows, header=""):
    return header + "".join(
        template.format(t=t, kind=kind, user=user, ip=ip) + "\n" for t, kind, user, ip in rows
    )


def table(rows, time="{t}", more="", separator=","):
    header = "time,type,user,ip" + (",note" if more else "") + "\n"
    template = time + ",{kind},{user},{ip}" + more
    return lines(template.replace(",", separator), rows, header.replace(",", separator))


STAMP = "{t:%b %d %H:%M:%S} host "
SYSLOG = STAMP + "app[7]: {kind} for {user} from {ip}"
TRACE = "\nTraceback (most recent call last):" + "\n  File x.py, line 1" * 2
IN_PARALLEL = {
    "jsonl": jsonl,
    "crlf, a mark, no last newline": lambda rows: "\ufeff" + jsonl(rows).replace("\n", "\r\n").strip(),
    "gzip": lambda rows: gzip.compress(jsonl(rows).encode()),
    "gzip cut short": lambda rows: gzip.compress(jsonl(rows).encode())[:-300],
    "csv": table,
    "windows-1252": lambda rows: table(rows, separator=";").encode("cp1252"),
    "logfmt": lambda rows: lines("ts={t:%FT%T} type={kind} user={user} ip={ip}", rows),
    "syslog over New Year": lambda rows: lines(SYSLOG, rows),
    "repeated lines": lambda rows: lines(f"{SYSLOG}\n{STAMP}last message repeated 2 times", rows),
    "stack traces": lambda rows: lines("{t:%F %T} {kind}" + TRACE + "\n{t:%F %T} b", rows),
}
IN_TURN = {
    "one JSON document": lambda rows: json.dumps([record(*row) for row in rows], indent=2),
    "one line": lambda rows: json.dumps([record(*row) for row in rows]),
    "utf-16": lambda rows: jsonl(rows).encode("utf-16"),
    "old Mac": lambda rows: jsonl(rows).replace("\n", "\r"),
    "quoted newlines": lambda rows: table(rows, more=',"a' + "\nb,c" * 9 + '"'),
    "day first, known late": lambda rows: table([r for r in rows if r[0].year == 2024], "{t:%d/%m/%Y %H:%M}"),
    "day first, never known": lambda rows: table(rows, "02/01/2024 {t:%H:%M}"),
    "no times": lambda rows: lines("{kind},{user},{ip}", rows, "type,user,ip\n"),
    "nothing readable": lambda rows: '{"a":\n' * 2000,
    "empty": lambda rows: "",
    "binary": lambda rows: Random(1).randbytes(9000),
}


def write(content):
    Path("in").write_bytes(content.encode() if isinstance(content, str) else content)


@pytest.mark.parametrize("name", IN_PARALLEL)
def test_formats_made_of_lines_are_read_by_the_workers(alike, share_of_workers, name):
    write(IN_PARALLEL[name](logins()))
    rules = ["count", "[line] by time"] if name == "stack traces" else ["run", "rules.spa"]
    assert len(alike(*rules, "in", "--year", 2023).reports) > 50
    assert share_of_workers() > 0.5


@pytest.mark.parametrize("name", IN_TURN)
def test_any_other_input_gives_what_one_worker_gives(alike, name):
    write(IN_TURN[name](logins(1200)))
    one = alike("run", "rules.spa", "in")
    assert one.reports or name == "empty" or one.code == 2


@pytest.mark.parametrize("options", [[], ["--strict"], ["--lateness", "2h"]])
def test_damage_and_disorder_give_the_same_notices_and_reports(alike, options):
    random, rows = Random(2), jsonl(logins(1500)).encode().split(b"\n")
    damage = [
        b"{broken}",
        b"junk",
        b"",
        b'{"type":"failed","time":"never","ip":1}',
        b"\0" * 700,
        b'{"a":"\xff"}',
    ]
    for _ in range(60):
        rows.insert(random.randrange(300, len(rows)), random.choice(damage))
        rows.insert(place := random.randrange(len(rows) - 9), rows.pop(place + 8))
    Path("in").write_bytes(b"\n".join(rows))
    one = alike("run", "rules.spa", "in", *options, workers=(2, 5))
    codes = {notice["code"] for notice in one.of_kind("notice")}
    assert one.of_kind("match") and (one.code == 2 if "--strict" in options else codes & {"late", "future"})


@pytest.mark.parametrize("options", [[], ["--each"], ["--lateness", "1h"]])
def test_several_files_are_merged_or_kept_apart(alike, options):
    os.mkdir("logs")
    rows = list(logins(900))
    for name, part in {
        "a": rows[:300:2],
        "b": rows[1:300:2],
        "c": rows[300:303],
        "d": rows[303:],
        "e": [],
    }.items():
        Path(f"logs/{name}.jsonl").write_text(jsonl(part))
    Path("logs/f.pdf").write_bytes(b"%PDF-1.4")
    one = alike("run", "rules.spa", "logs", *options, workers=(2, 7))
    assert len({match["end"]["source"] for match in one.of_kind("match")}) >= 3
    assert "file skipped" in one.of_kind("notice")[0]["message"]


def test_generated_rules_on_generated_files(alike):
    reported = 0
    for random in seeds("workers", 30):
        rules = random_rules(random)
        jitter, undated = random.choice([0, 0, 4]), random.choice([0, 0, 0.1])
        parts = [[] for _ in range(random.choice([1, 1, 3]))]
        for event in random_events(random, 150):
            event["time"] += random.randint(0, jitter)
            if random.random() < undated:
                del event["time"]
            random.choice(parts).append(json.dumps(event) + "\n")
        names = [f"{number}.jsonl" for number in range(len(parts))]
        for name, part in zip(names, parts, strict=True):
            Path(name).write_text("".join(part))
        options = random.choice([[], ["--lateness", 4], ["--lateness", 1], ["--expire"]])
        if jitter and options != ["--lateness", 4]:
            # Whether a late event still finds a window that has passed is left open.
            rules = rules.replace("within 4s", "")
        Path("rules.spa").write_text(rules)
        reported += len(alike("run", "rules.spa", *names, *options, workers=[random.randint(2, 4)]).reports)
    assert reported > 500


def test_large_blocks_cross_in_shared_memory_or_else_through_the_parent(alike, monkeypatch):
    monkeypatch.setattr(source_text, "BLOCK_SIZE", 1 << 15)
    monkeypatch.setattr(files, "CHUNK_BYTES", 1 << 15)
    monkeypatch.setattr(reading, "SPAN_BYTES", 1 << 16)
    write(jsonl(logins(9000)))
    for count in (64, 1):
        monkeypatch.setattr(shared_memory, "SEGMENTS_PER_WORKER", count)
        assert len(alike("run", "rules.spa", "in", workers=(2, 3)).reports) > 1000


def test_a_file_that_is_rotated_meanwhile_is_read_to_its_end(alike, spa_cli, monkeypatch):
    write(jsonl(logins()))
    one, opened = alike("run", "rules.spa", "in"), reading.open_if_plain

    def open_then_rotate(*arguments):
        descriptor = opened(*arguments)
        os.rename("in", "in.1")
        write(jsonl(logins(seed=2)))
        return descriptor

    monkeypatch.setattr(reading, "open_if_plain", open_then_rotate)
    assert spa_cli("run", "rules.spa", "in", "--workers", 2).out == one.out


def test_the_summary_names_the_queries_that_ran_whole(alike, spa_cli):
    write(jsonl(logins()))
    Path("rules.spa").write_text(RULES + "count all: [_]. match typo: [faild] by usr.")
    assert "the nearest was `failed`" in alike("run", "rules.spa", "in").err
    assert "`all` ran whole, not sharded: no `by`" in spa_cli("run", "rules.spa", "in", "--workers", 2).err


def test_a_placeholder_is_unfilled_only_if_no_worker_filled_it(alike):
    write(
        "".join(json.dumps({"type": "a", "k": n} | ({"rare": 1} if n == 7 else {})) + "\n" for n in range(20))
    )
    said = alike("match", '[a] by k say "{rare} {typo}"', "in").err
    assert "never filled {typo}" in said and "{rare}" not in said


def test_one_file_under_each_is_sharded_and_named(alike):
    write(jsonl(logins()))
    one = alike("check", "[failed ; noise]* by user", "in", "--each")
    assert [(verdict["verdict"], verdict["source"]) for verdict in one.of_kind("verdict")] == [
        ("invalid", "in")
    ]


def test_split_spreads_lines(alike):
    write("".join("a" * (n % 7) + "b" * (n % 5) + "\n" for n in range(400)))
    assert len(alike("check", "[a]+, [b]*", "in", "--split", "chars").of_kind("verdict")) > 300


@pytest.mark.parametrize("options", [[], ["--lateness", "1h"]])
def test_a_history_runs_whole_in_the_order_of_its_lines(alike, options):
    calls = [("invoke", "write", 1), ("ok", "write", 1), ("invoke", "read", None), ("ok", "read", 2)]
    events = [{"type": kind, "f": f, "value": value, "process": 0} for kind, f, value in calls]
    events = [event | {"time": time} for event, time in zip(events, (5, 6, 1, 2), strict=True)]
    write("".join(json.dumps(e | {"key": "k"} if e["type"] == "invoke" else e) + "\n" for e in events))
    assert alike("check", "-r", "models", "linearizable(register(null)) by key", "in", *options).code == 1


def test_plugins_run_in_the_workers_and_their_faults_are_the_same(alike):
    write("".join(json.dumps({"type": "a", "k": n % 9, "n": n}) + "\n" for n in range(900)))
    Path("tools.py").write_text("def inverse(n):\n    return 1 / (700 - n)\n")
    one = alike("match", "[a{n: N}], {inverse(N) > 0} by k", "in", "--plugin", "tools.py")
    assert one.code == 2 and "in:701" in one.err and len(one.reports) > 600


def test_the_limit_on_attempts_gives_the_same_notices(alike):
    write("".join(json.dumps({"type": "a", "k": n % 9, "n": n}) + "\n" for n in range(900)))
    one = alike("match", "[a{n: N}] -> [b{n: N}] by k", "in", "--max-attempts", 20)
    assert one.code == 3 and "left out" in one.reports[-1]["message"]


def test_the_limit_on_keys_is_never_silent(spa_cli):
    write("".join(json.dumps({"type": "a", "k": n}) + "\n" for n in range(900)))
    call = spa_cli("match", "[a], [b] by k", "in", "--max-keys", 50, "--workers", 2)
    assert call.code == 3 and call.reports[0]["code"] == "evicted"


def test_events_that_json_cannot_carry_cross_intact(alike):
    write("".join(f"a({10**30 + n}, k{n % 5}).\n" for n in range(200)))
    assert len(alike("match", "[a(N, _)] by args", "in").reports) == 200


@pytest.mark.parametrize("arguments", [["--workers", 0], ["--workers", 256], ["--workers", 2, "--follow"]])
def test_wrong_usage_is_refused(spa_cli, arguments):
    write("")
    call = spa_cli("count", "[a]", "in", *arguments)
    assert call.code == 2 and "--workers" in call.err


def write_parquet(name, rows):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    parquet.write_table(pyarrow.Table.from_pylist(rows), name, row_group_size=200)


@pytest.mark.parametrize("others", [[], ["in"]])
def test_long_columns_of_parquet_reach_the_reports_intact(alike, others):
    """Beside another format, they cross from the parent."""
    write(jsonl(logins(3)))
    write_parquet(
        "in.parquet", [{"type": "ab"[n % 2], "id": n // 2, "text": str(n) * 500} for n in range(999)]
    )
    assert len(alike("match", "[a] -> [b] by id", "in.parquet", *others).reports) == 499


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setattr(replicated, "BATCHES_IN_A_ROUND", 2)


@pytest.mark.parametrize("options", [[], ["--lateness", "2h"], ["--sort"]])
def test_parquet_files_are_merged_as_by_one_worker(alike, short_rounds, options):
    random, rows = Random(3), [record(*row) for row in logins(1800)]
    for place in random.sample(range(1700), 20):
        rows.insert(place, rows.pop(place + 4))
    os.mkdir("logs")
    for name, part in {"a": rows[:900:2], "b": rows[1:900:2], "c": rows[900:]}.items():
        write_parquet(f"logs/{name}.parquet", part)
    Path("logs/_SUCCESS").touch()
    Path("rules.spa").write_text(RULES + "count all: [_]. match typo: [faild] by usr.")
    one = alike("run", "rules.spa", "logs", *options, workers=(2, 3))
    assert len({match["end"]["source"] for match in one.of_kind("match")}) == 3


def test_generated_rules_on_generated_parquet(alike, short_rounds):
    reported = 0
    for random in seeds("parquet", 12):
        events = random_events(random, 450)
        of_one_type = {"k": str, "y": str}
        rows = [{name: of_one_type.get(name, lambda x: x)(event[name]) for name in event} for event in events]
        write_parquet("in", rows)
        Path("rules.spa").write_text(random_rules(random))
        options = random.choice([[], ["--lateness", 4], ["--expire"]])
        reported += len(alike("run", "rules.spa", "in", *options, workers=[random.randint(2, 3)]).reports)
    assert reported > 500


def test_faults_in_parquet_end_the_reports_where_one_worker_does(alike, short_rounds):
    write_parquet("in", [{"type": "a", "k": n % 9, "n": n} for n in range(900)])
    Path("tools.py").write_text("def inverse(n):\n    return 1 / (700 - n)\n")
    one = alike("match", "[a{n: N}], {inverse(N) > 0} by k", "in", "--plugin", "tools.py")
    assert one.code == 2 and "in:701" in one.err and one.reports
    start = pytest.importorskip("pyarrow.parquet").read_metadata("in").row_group(3).column(1)
    with Path("in").open("r+b") as file:
        file.seek(start.dictionary_page_offset)
        file.write(b"\xff" * 40)
    one = alike("match", "[a] by k", "in")
    assert one.code == 2 and "cannot be read as Parquet" in one.err and one.reports


def test_workers_that_read_different_parquet_say_so(spa_cli, monkeypatch):
    for name, size in (("in", 500), ("other", 400)):
        write_parquet(name, [{"type": "a", "k": n} for n in range(size)])

    def replica(job, plan, interest, files, index, as_json):
        files = [files[0]._replace(path="other")] if index else files
        return replicated.Replica(job, plan, interest, files, index, as_json)

    monkeypatch.setattr(pipeline, "Replica", replica)
    call = spa_cli("count", "[a] by k", "in", "--workers", 2)
    assert (call.code, call.reports) == (2, []) and "changed while it was being read" in call.err


def test_a_stop_ends_parquet_at_one_event_for_all_workers(spa_cli, short_rounds):
    write_parquet("in", [{"type": "a", "k": n % 10} for n in range(20_000)])
    Path("tools.py").write_text("import time\ndef slow(k):\n    time.sleep(0.0002)\n    return 1\n")
    query = "count", "[a{k: K}], {slow(K) = 1} by k", "in", "--plugin", "tools.py"
    call = spa_cli(*query, "--workers", 2, "--timeout", "100ms")
    assert call.code == 3 and "the time-out passed" in call.err and "20000 events" not in call.err

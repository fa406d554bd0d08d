"""The executors' tasks on many generated rules and files. A sort in this process stands for Spark's shuffle.

A job on a real Spark takes seconds, which would allow only a few.
"""

import json
from contextlib import nullcontext
from itertools import pairwise
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest

import spa
from spa.engine import Engine, Settings
from spa.events import SECOND, EventBatch
from spa.formats import ReadOptions, decoder, source_text
from spa.io.files import reader as local_files
from spa.language import compile_text
from tests.conformance.test_cases import CASES, trace_lines
from tests.spark.cluster import in_any_order
from tests.workers import test_workers as samples
from tests.workers.cases import random_events, random_rules, seeds


class Listed(list):
    """As much of an RDD as the command uses."""

    def flatMap(self, function):
        return Listed(each for item in self for each in function(item))

    def count(self):
        return len(self)

    collect = persist = toLocalIterator = lambda self, *_: self


class ResultsHere:
    readings = 0

    def __init__(self, spark, work, parts, tasks):
        import pyarrow

        from spa.runtime.spark import batch, files, rows

        ResultsHere.readings += 1
        numbers = [
            pyarrow.table({"id": range(task, len(parts), tasks)}) for task in range(min(tasks, len(parts)))
        ]
        read = [each for table in numbers for each in files.read_parts(work, parts, [table])]
        table = pyarrow.Table.from_batches([*read, *batch._seeds(work, [None])])
        ordered = table.sort_by([(name, "ascending") for name in ("slot", *rows.ORDER)]).to_batches(97)
        found = batch._merge_verdicts(batch._run_slots(work, [part.file.name for part in parts], ordered))
        self.rows = [row for each in found for row in each.to_pylist()]

    def statuses(self):
        return [row["status"] for row in self.rows if row["status"]]

    def reports(self):
        from spa.runtime.spark.batch import ResultRow, reports_in

        rows = [ResultRow(**row) for row in reversed(self.rows) if row["order"]]
        return reports_in(sorted(rows, key=lambda row: row.order))

    def discard(self):
        self.rows = []


@pytest.fixture(autouse=True)
def _small_chunks(extra, monkeypatch):
    """So that a few events are merged from many chunks, and spilled."""
    from spa.runtime.spark import batch, rows, sorting

    monkeypatch.setattr(batch, "CHUNK_REPORTS", 3)
    for module in (rows, sorting):
        monkeypatch.setattr(module, "CHUNK_EVENTS", 8)
    monkeypatch.setattr(sorting, "FEWEST_MERGED", 10)
    monkeypatch.setattr(sorting, "MOST_WAITING", 40)


@pytest.fixture
def both(spa_cli, monkeypatch):
    """Runs a command on the local engine, and as Spark's tasks, which read parts of 4 kB at most."""
    from spa.runtime.spark import command, files
    from spa.runtime.spark import requirements as needs

    for module in (source_text, files):
        monkeypatch.setattr(module, "BLOCK_SIZE", 512)
    monkeypatch.setattr(decoder, "SAMPLE_SIZE", 400)
    monkeypatch.setattr(local_files, "CHUNK_BYTES", 1024)
    monkeypatch.setattr(local_files, "SMALLEST_CHUNK_BYTES", 1024)
    monkeypatch.setattr(command, "SMALLEST_PART_BYTES", 512)
    monkeypatch.setattr(command, "LARGEST_PART_BYTES", 4096)
    monkeypatch.setattr(command, "SparkResults", ResultsHere)
    monkeypatch.setattr(command, "DRIVER_COUNTS_SECONDS", float("inf"))
    monkeypatch.setattr(ResultsHere, "readings", 0)
    monkeypatch.setattr(needs, "require_java", lambda: None)
    context = SimpleNamespace(defaultParallelism=2, parallelize=lambda items, tasks: Listed(items))
    spark = SimpleNamespace(sparkContext=context, stop=lambda: None)
    monkeypatch.setattr(command, "session", lambda master, **_: nullcontext(spark))
    Path("rules.spa").write_text(samples.RULES)
    return lambda *arguments: (spa_cli(*arguments), spa_cli(*arguments, "--engine", "spark"))


def assert_alike(local, theirs):
    """But for where the readers' notices stand, which on Spark come first. After a fault it gives nothing."""

    def lines(call):
        return sorted(call.out.splitlines(), key=lambda line: not line.startswith('{"kind":"notice"'))

    assert lines(theirs) == ([] if local.code == 2 else lines(local))
    assert [line for line in theirs.err.split("\n") if "ran whole" not in line] == local.err.split("\n")
    assert theirs.code == local.code


@pytest.mark.parametrize("name", samples.IN_PARALLEL | samples.IN_TURN)
def test_every_format_gives_the_local_engine_s_output(both, name):
    samples.write((samples.IN_PARALLEL | samples.IN_TURN)[name](samples.logins(600)))
    rules = ["count", "[line] by time"] if name == "stack traces" else ["run", "rules.spa"]
    local, theirs = both(*rules, "in", "--year", 2023)
    assert_alike(local, theirs)
    assert local.reports or name == "empty" or local.code == 2
    assert ResultsHere.readings <= (1 if name in ("jsonl", "csv", "logfmt", "gzip") else 3)


def test_generated_rules_on_generated_files(both):
    reported = 0
    for random in seeds("spark", 40):
        Path("rules.spa").write_text(random_rules(random))
        parts = [[] for _ in range(random.choice([1, 1, 3]))]
        for event in random_events(random, 150):
            random.choice(parts).append(json.dumps(event) + "\n")
        names = [f"{number}.jsonl" for number in range(len(parts))]
        for name, part in zip(names, parts, strict=True):
            Path(name).write_text("".join(part))
        local, theirs = both("run", "rules.spa", *names, *random.choice([[], [], ["--expire"], ["--each"]]))
        assert_alike(local, theirs)
        reported += len(local.reports)
    assert reported > 500


@pytest.mark.parametrize("case", [each for each in CASES if each.id.startswith("measures:")])
def test_fields_tables_measures_and_alarms_are_the_same_on_shards(both, spa_cli, case):
    files = {"RULES": "rules.spa", "INPUT": "input" + case.get("suffix", ".jsonl")}
    text = case["input"] if "input" in case else "".join(trace_lines(case.get("trace", "")))
    written = {files["RULES"]: case.get("rules", ""), files["INPUT"]: text, **case.get("files", {})}
    for name, content in written.items():
        Path(name).write_text(content, "utf-8")
    words = [files.get(word, word) for word in case.get("command", ["run", *files, *case.get("args", [])])]
    if words[0] in ("run", "match", "count", "check"):
        local, theirs = both(*words)
        assert_alike(local, theirs)
        assert spa_cli(*words, "--workers", 2)[:2] == local[:2]


def test_parquet_gives_the_local_engine_s_output(both):
    import pyarrow
    from pyarrow import parquet

    for name, start in (("even", 0), ("odd", 1)):
        events = map(json.loads, samples.jsonl(samples.logins(600)).splitlines()[start::2])
        parquet.write_table(pyarrow.Table.from_pylist(list(events)), name, 100)
    local, theirs = both("run", "rules.spa", "even", "odd")
    assert_alike(local, theirs)
    assert local.reports


def test_a_line_that_is_passed_over_still_moves_the_clock(both):
    line = "2024-01-01T{:02}:00:00Z host app[7]: {}\n"
    lines = [
        line.format(0, "failed for ann from 1"),
        *[line.format(1, "noise")] * 99,
        line.format(9, "noise"),
    ]
    samples.write("".join(lines))
    local, theirs = both("run", "rules.spa", "in")
    assert_alike(local, theirs)
    assert [match["query"] for match in local.of_kind("match")] == ["silent"]


def test_disorder_is_sorted_and_the_summary_says_so(both):
    rows = list(samples.logins())
    Random(3).shuffle(rows)
    samples.write(samples.jsonl(rows))
    local, theirs = both("run", "rules.spa", "in", "--lateness", "99d")
    assert_alike(local, theirs)
    _, sorted_anyway = both("run", "rules.spa", "in")
    assert sorted_anyway.out == local.out and "in is not in order of time" in sorted_anyway.err


@pytest.mark.parametrize("options", [[], ["--strict"]])
def test_an_unreadable_line_is_named_by_its_true_number(both, options):
    lines = samples.jsonl(samples.logins()).splitlines(keepends=True)
    samples.write("".join([*lines[:500], "{broken\n", *lines[500:]]))
    local, theirs = both("check", "[not fire]* by user", "in", *options)
    assert_alike(local, theirs)
    assert "in:501" in theirs.out + theirs.err


def test_events_that_json_cannot_carry_cross_intact(both):
    samples.write("".join(f"a({10**30 + n}, k{n % 5}).\n" for n in range(200)))
    assert_alike(*both("match", "[a(N, _)] by args", "in"))


class State:
    """As much of Spark's GroupState as a slot uses."""

    getOption = None

    def getCurrentProcessingTimeMs(self):
        return 1_700_000_000_000

    def update(self, value):
        self.getOption = value


def streamed(work, batches, states=None):
    """The reports, where each batch is a micro-batch."""
    import pyarrow

    from spa.runtime.spark import rows, streaming

    states, reports = {} if states is None else states, []
    for batch in batches:
        maker = rows.RowMaker(work)
        frame = pyarrow.Table.from_batches([*maker.rows(batch, "trace", 0), *maker.finish()]).to_pandas()
        for slot, group in frame[::-1].groupby("slot"):
            for found in streaming._advance_slot(work, slot, iter([group]), states.setdefault(slot, State())):
                reports += map(json.loads, found["report"])
    return reports


def batch_of(events, first_line=0):
    times = [event["time"] * SECOND if "time" in event else None for event in events]
    return EventBatch(events, times, ["trace"] * len(events), range(first_line, first_line + len(events)))


def work_for(rules, shards, **settings):
    from spa.runtime.spark.work import Work

    return Work.of(compile_text(rules), ReadOptions(), Settings(tolerant=True, **settings), shards)


def test_any_micro_batches_give_the_local_engine_s_reports():
    from spa.runtime.spark.streaming import refuse_endless_totals

    reported = 0
    for random in seeds("micro-batches", 30):
        rules, events, lateness = random_rules(random), random_events(random, 80), random.choice([0, 0, 4])
        for event in events:
            event["time"] += random.randint(0, lateness)
        cuts = pairwise([0, *sorted(random.sample(range(1, 80), 3)), 80])
        batches = [batch_of(events[start:end], start) for start, end in cuts]
        work = work_for(rules, random.randint(1, 3), lateness=lateness * SECOND)
        try:
            refuse_endless_totals(work.program)
        except spa.UsageError as error:
            assert "needs `every`" in str(error)
            continue
        engine = Engine(compile_text(rules), work.settings)
        local = [report for batch in batches for report in engine.feed(batch)]
        theirs = streamed(work, batches)
        totals = [each for each in theirs if each["kind"] == "count" and not each["window"]]
        assert in_any_order(each for each in theirs if each not in totals) == in_any_order(local), rules
        last = {json.dumps([each["query"], each["key"]]): each["count"] for each in totals}
        assert last == {
            json.dumps([each["query"], each["key"]]): each["count"]
            for each in engine.flush_counts()
            if each["count"]
        }
        reported += len(local)
    assert reported > 200


def test_an_event_dated_in_the_future_does_not_fire_every_deadline():
    now, work = 1_700_000_000, work_for("match m: [a], no([b], 1h) by k.", 2)
    events = [{"type": "a", "k": 1, "time": now}, {"type": "c", "k": 2, "time": now + 86400}]
    assert [report.get("code") for report in streamed(work, [batch_of(events)])] == ["future"]


def test_a_micro_batch_with_odd_times_is_taken_alike_in_any_chunks(monkeypatch):
    from spa.runtime.spark import rows, sorting

    work = work_for("match pair: [_], [_] by k. match lone: [a], no([b], 5s) by k.", 2, lateness=2 * SECOND)
    for random in seeds("odd times", 10):
        offsets = [None, 86400, 100, 0, *range(-20, 0)]
        events = [{"type": random.choice("ab"), "k": random.randrange(3)} for _ in range(240)]
        for event in events:
            if (offset := random.choice(offsets)) is not None:
                event["time"] = 1_700_000_000 + offset
        found = []
        for size in (2, 1000):
            monkeypatch.setattr(rows, "CHUNK_EVENTS", size)
            monkeypatch.setattr(sorting, "FEWEST_MERGED", size)
            found.append(streamed(work, [batch_of(events[:120]), batch_of(events[120:], 120)]))
        assert found[0] == found[1] and len(found[0]) > 50


def test_what_is_taken_for_the_time_is_told_once():
    import pyarrow

    from spa.runtime.spark import frames, streaming

    work, state, said = work_for("match m: [a], [b] by k within 1s.", 1), State(), []
    for file in ("first", "second"):
        line = '{"type": "a", "k": 1, "opened": "2023-03-14 08:00:00"}'
        table = pyarrow.record_batch({"file": [file] * 2, "start": [0, 9], "value": [line] * 2})
        frame = pyarrow.Table.from_batches(frames._read_lines(work, [table])).to_pandas()
        for found in streaming._advance_slot(work, -1, iter([frame[frame.slot == -1]]), state):
            said += [(each["code"], each["message"]) for each in map(json.loads, found["report"])]
    assert sorted(said) == [
        ("reading", "first: time from `opened`"),
        ("reading", "first: zone not written, so UTC (--timezone)"),
    ]


def test_events_without_times_take_the_time_of_their_micro_batch():
    work = work_for("match m: [a], [b] by k within 1s.", 2)
    reports = streamed(work, [batch_of([{"type": kind, "k": 1}]) for kind in "ab"])
    assert [report["time"] for report in reports] == ["2023-11-14T22:13:20Z"]


def test_a_query_keeps_its_state_when_another_is_added_but_not_with_other_shards():
    states, found = {}, []
    for kind, more in (("a", ""), ("b", "count c: [z] by y. match n: [y] by k.")):
        work = work_for(f"{more} match m: [a], [b] by k.", 3)
        found += streamed(work, [batch_of([{"type": kind, "k": 1, "time": 5}])], states)
    assert [report["query"] for report in found] == ["m"]
    with pytest.raises(spa.StateError, match="give shards=3"):
        streamed(work_for("match m: [a], [b] by k.", 2), [batch_of([])], states)

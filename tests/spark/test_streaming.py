"""Structured Streaming on a real Spark."""

import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import pytest

import spa
from tests.spark import checkpoints
from tests.spark.cluster import (
    JOB,
    MASTER,
    PATIENCE,
    QUICK_SPARK,
    RULES,
    START,
    collected,
    descendants,
    executors_under,
    in_any_order,
    read_locally,
    unplaced,
    write_files,
)


def assert_same_as_local(reports, paths):
    """A stream has no end. So it has no verdicts, and a count without `every` comes whenever it grows."""
    early, final = read_locally(paths)
    assert {report["query"] for report in early} == {
        *("sequence", "absence", "lonely", "periods", "nesting", "outsider", "spread", "alarming")
    }
    assert in_any_order(each for each in reports if each["query"] != "all") == in_any_order(early)
    totals = [report["count"] for report in reports if report["query"] == "all"]
    assert len(set(totals)) == len(totals) == len(paths)
    assert [max(totals)] == [report["count"] for report in final if report["query"] == "all"]


def catch_up(reports, folder):
    writer = reports.writeStream.option("checkpointLocation", f"{folder}/checkpoint")
    query = writer.trigger(availableNow=True).start(f"{folder}/out", "parquet")
    try:
        assert query.awaitTermination(PATIENCE)
    finally:
        query.stop()
    return collected(reports.sparkSession.read.parquet(f"{folder}/out"))


@pytest.mark.parametrize("frozen", ["checkpoint-1.zip", "checkpoint-2.zip"])
def test_a_checkpoint_of_each_release_resumes(spark, tmp_path, frozen):
    shutil.unpack_archive(Path(__file__).with_name(frozen), tmp_path)
    size, monitor = checkpoints.ROWS_IN_A_BATCH, spa.compile(checkpoints.RULES).monitor(lateness=3)
    monitor.feed_many(map(checkpoints.event, range(2 * size)))
    expected = monitor.feed_many(map(checkpoints.event, range(2 * size, 3 * size)))
    begun_before = {each.query for each in expected if each.kind == "match" and each.start.line <= 2 * size}
    assert begun_before >= {"sequence", "joined", "burst"}
    found = checkpoints.micro_batch(spark, tmp_path)
    assert unplaced(found) == unplaced(each.model_dump(mode="json") for each in expected)


def test_the_watermark_orders_events_and_fires_deadlines(spark, tmp_path):
    rules = spa.compile("match silent: [ask], no([answer], 10s) by k.")
    (tmp_path / "in").mkdir()
    rows = spark.readStream.schema("time timestamp, type string, k int").json(f"{tmp_path}/in")

    def after(*events):
        lines = [
            json.dumps({"type": kind, "k": k, "time": datetime.fromtimestamp(START + at, UTC).isoformat()})
            for kind, k, at in events
        ]
        (tmp_path / "in" / str(events[0][2])).write_text("\n".join(lines))
        reports = spa.spark.analyze(rows.withWatermark("time", "30 seconds"), rules, shards=2)
        return [(report["key"], report["time"]) for report in catch_up(reports, tmp_path)]

    assert after(("ask", 1, 0), ("ask", 2, 1), ("other", 3, 35)) == []
    assert after(("answer", 1, 8), ("other", 3, 42)) == [({"k": 2}, "2024-03-01T00:00:11Z")]


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="finds processes through /proc")
def test_a_submitted_job_that_is_killed_loses_and_repeats_nothing(spark, tmp_path, monkeypatch):
    from spa.runtime.spark.session import local_environment

    paths = write_files(tmp_path / "in", 4)
    paths[-1].rename(tmp_path / "later")
    (tmp_path / "rules.spa").write_text(RULES)
    arguments = [
        *(str(JOB), f"{tmp_path}/rules.spa", "--shards", "3", "--checkpoint", f"{tmp_path}/checkpoint"),
        *("--source", "text", f"path={tmp_path}/in", "maxFilesPerTrigger=1"),
        *("--sink", "text", f"path={tmp_path}/out"),
    ]
    environment = os.environ | local_environment(tmp_path) | {"PYSPARK_PYTHON": sys.executable}
    submit = [f"{environment['SPARK_HOME']}/bin/spark-submit", "--master", MASTER]
    submit += ["--conf", "spark.ui.enabled=false", "--conf", f"spark.local.dir={tmp_path}"]
    submit += [word for name, value in QUICK_SPARK.items() for word in ("--conf", f"{name}={value}")]
    with (tmp_path / "log").open("wb") as log:
        job = subprocess.Popen(
            [*submit, *arguments, "--every", "0 seconds"],
            env=environment,
            cwd=tmp_path,
            stdout=log,
            stderr=log,
        )
    try:
        # Some shard has stored its state of the second micro-batch, which most likely is not yet committed.
        deadline = time.monotonic() + PATIENCE
        while not (any(tmp_path.glob("checkpoint/state/0/*/2.*")) and len(executors_under(job.pid)) == 2):
            assert job.poll() is None and time.monotonic() < deadline, (tmp_path / "log").read_text()[-5000:]
            time.sleep(0.02)
    finally:
        for pid in [job.pid, *descendants(job.pid)]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        job.wait()
    before = collected(spark.read.text(f"{tmp_path}/out"), "value")

    # The tests' own cluster takes over, with other processes and the same job.
    (tmp_path / "later").rename(paths[-1])
    monkeypatch.setattr(sys, "argv", [*arguments, "--catch-up"])
    runpy.run_path(str(JOB), run_name="__main__")
    reports = collected(spark.read.text(f"{tmp_path}/out"), "value")
    assert 0 < len(before) < len(reports)
    assert_same_as_local(reports, paths)

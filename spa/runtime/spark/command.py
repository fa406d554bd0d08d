"""`--engine spark`: the pipeline for files, on Spark's executors."""

import json
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import islice, takewhile
from time import monotonic
from typing import Any

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

from spa.engine.seen_names import SeenNames
from spa.errors import SpaError
from spa.formats.choices import Choices
from spa.io.files.inputs import InputFile, oldest_first
from spa.io.job import Job, JobResult
from spa.runtime.pipeline import Steps
from spa.runtime.sharding.plan import MOST_SHARDS
from spa.runtime.sharding.results import received, unseen_by_all
from spa.runtime.sharding.shard import EngineTotals, add_up
from spa.runtime.spark import batch
from spa.runtime.spark.files import (
    LINE_COUNTS,
    FilePart,
    PartReading,
    SharedFile,
    corrected,
    count_lines,
    job_of,
    lines_in,
    parts_of,
    read_parts,
)
from spa.runtime.spark.rows import ROWS
from spa.runtime.spark.session import session
from spa.runtime.spark.work import Work, unhurried_collection
from spa.runtime.workers.separate_streams import StreamEnd, StreamWorker

SMALLEST_PART_BYTES = 4 << 20
LARGEST_PART_BYTES = 256 << 20
TASKS_PER_CORE = 2
REPORTS_AT_ONCE = 1000
POLL_SECONDS = 0.1
DRIVER_COUNTS_SECONDS = 0.5


def run_on_spark(
    job: Job, outcome: JobResult, files: list[InputFile], master: str | None, as_json: bool
) -> Steps:
    with session(master, is_for_chunks=True) as spark, ThreadPoolExecutor(1) as thread:
        yield []
        run = SparkRun(spark, job, outcome)
        texts = run.each_file(files) if job.each else run.one_stream(files)
        try:
            while not job.stop():
                # Spark blocks its caller, and this thread must stay free to notice a signal or the time-out.
                step = thread.submit(lambda: list(islice(texts, REPORTS_AT_ONCE)))
                while not wait([step], POLL_SECONDS).done and not job.stop():
                    yield []
                if not job.stop():
                    if not step.result():
                        return
                    yield received(step.result()) if as_json else list(map(json.loads, step.result()))
        finally:
            spark.stop()
    outcome.add({}, 3)
    outcome.remarks.append(f"stopped early: {job.stop.reason}; Spark's unfinished work gives no reports")


def over_parts(
    spark: SparkSession, task: Callable[[Iterator[Any]], Iterator[Any]], schema: str, parts: int, tasks: int
) -> DataFrame:
    """The task gets tables of the parts' numbers."""
    return spark.range(0, parts, 1, max(1, min(parts, tasks))).mapInArrow(task, schema)


def line_counts(spark: SparkSession, parts: list[FilePart], tasks: int) -> list[int]:
    """The driver counts for as long as a job would take to start, and leaves the rest to the executors."""
    deadline = monotonic() + DRIVER_COUNTS_SECONDS
    counts = [lines_in(part) for part in takewhile(lambda _: monotonic() < deadline, parts)]
    if rest := parts[len(counts) :]:
        # Not as an RDD, for which Spark would start a second set of Python processes.
        found = over_parts(spark, partial(count_lines, rest), LINE_COUNTS, len(rest), tasks)
        counts += [row.lines for row in found.collect()]
    return counts


class SparkResults:
    """Of one reading of the parts. They stay with the executors until their statuses have been checked."""

    def __init__(self, spark: SparkSession, work: Work, parts: list[FilePart], tasks: int) -> None:
        rows = over_parts(spark, partial(read_parts, work, parts), ROWS, len(parts), tasks)
        found = batch.results(rows, work, [part.file.name for part in parts])
        self._found = found.persist(StorageLevel.MEMORY_AND_DISK)

    def statuses(self) -> list[bytes]:
        return [row.status for row in self._found.where("status is not null").select("status").collect()]

    def reports(self) -> Iterator[bytes]:
        ordered = self._found.where("order is not null").orderBy("order")
        return batch.reports_in(ordered.toLocalIterator(prefetchPartitions=True))

    def discard(self) -> None:
        self._found.unpersist()


class SparkRun:
    def __init__(self, spark: SparkSession, job: Job, outcome: JobResult) -> None:
        self._spark, self._outcome = spark, outcome
        self._tasks = TASKS_PER_CORE * spark.sparkContext.defaultParallelism
        self._work = Work.of(job.program, job.reading, job.settings, min(self._tasks, MOST_SHARDS))

    def one_stream(self, files: list[InputFile]) -> Iterator[bytes]:
        total = sum(file.size or 0 for file in files)
        size = min(max(-(-total // self._tasks), SMALLEST_PART_BYTES), LARGEST_PART_BYTES)
        in_order = [SharedFile.of(files[place]) for place in oldest_first([file.path for file in files])]
        parts = self._with_lines([part for file in in_order for part in parts_of(file, size, self._work)])
        tasks = max(self._tasks, total // size)
        may_guess = True
        while True:
            found = SparkResults(self._spark, self._work, parts, tasks)
            statuses = list(map(pickle.loads, found.statuses()))
            read = sorted(
                (each for each in statuses if isinstance(each, PartReading)), key=lambda each: each.number
            )
            better = corrected(parts, read, may_guess)
            if better is None:
                break
            found.discard()
            parts, may_guess = better, False
        self._add_up(statuses, read)
        if unsorted := [parts[each.number].file.name for each in read if not each.is_in_order]:
            self._outcome.remarks.append(f"{unsorted[0]} is not in order of time, and Spark sorted it")
        yield from found.reports()

    def _with_lines(self, parts: list[FilePart]) -> list[FilePart]:
        if any(part.start for part in parts):
            counts = line_counts(self._spark, parts, self._tasks)
            for number, part in enumerate(parts):
                if part.start:
                    parts[number] = part._replace(line=parts[number - 1].line + counts[number - 1])
        return parts

    def _add_up(self, statuses: list[Any], read: list[PartReading]) -> None:
        outcome = self._outcome
        if errors := [each for each in statuses if isinstance(each, SpaError)]:
            raise min(errors, key=lambda error: (len(str(error)), str(error)))
        for each in read:
            outcome.add(each.counts, 0)
        outcome.remarks += (
            unseen_by_all([each.seen_names for each in read if each.seen_names]) if read else []
        )
        add_up([each for each in statuses if isinstance(each, EngineTotals)], self._work.program, outcome)
        choices = Choices()
        choices.add(choice for each in read for choice in each.choices)
        outcome.remarks += choices.lines() + self._work.plan.remarks

    def each_file(self, files: list[InputFile]) -> Iterator[bytes]:
        shared = list(map(SharedFile.of, files))
        dealt = self._spark.sparkContext.parallelize(shared, max(1, min(len(shared), 4 * self._tasks)))
        found = dealt.flatMap(partial(_analyse_file, self._work)).persist(StorageLevel.MEMORY_AND_DISK)
        found.count()  # all at once; the iterator below would take one partition at a time
        all_seen, choices = [], Choices()
        for each in found.toLocalIterator(True):
            if isinstance(each, SpaError):
                raise each
            if isinstance(each, SeenNames):
                all_seen.append(each)
                continue
            yield from each.reports
            if isinstance(each, StreamEnd):
                self._outcome.add(each.counts, each.exit_code)
                choices.add(each.choices)
        self._outcome.remarks += choices.lines() + (unseen_by_all(all_seen) if all_seen else [])


@unhurried_collection
def _analyse_file(work: Work, file: SharedFile) -> Iterator[object]:
    worker = StreamWorker(job_of(work)._replace(each=True), as_json=True)
    try:
        yield from worker.analyse_file(file)
    except SpaError as error:
        yield error
    if seen_names := worker.seen_names():
        yield seen_names

"""`--workers N`: the pipeline for inputs that end, on several processes."""

from contextlib import closing

from spa.engine import Engine
from spa.io.files.inputs import InputFile, find_files
from spa.io.files.reader import is_parquet
from spa.io.job import Job, JobResult
from spa.io.stopping import Stop
from spa.runtime.pipeline import Steps
from spa.runtime.sharding.plan import plan_for
from spa.runtime.workers.pool import WorkerPool
from spa.runtime.workers.replicated import Replica, run_replicas
from spa.runtime.workers.separate_streams import StreamWorker, each_file, each_line
from spa.runtime.workers.shared_memory import SharedSegments
from spa.runtime.workers.shuffle import Shuffle
from spa.runtime.workers.shuffle_worker import ShuffleWorker


def run_on_workers(job: Job, outcome: JobResult, count: int, as_json: bool = False) -> Steps:
    files = find_files(job.inputs, job.targets)
    if all(file.size is not None for file in files):
        outcome.bytes_total = sum(file.size or 0 for file in files)
    stream = files[0].name if job.each and files else ""
    has_many_streams = job.each and len(files) != 1
    if has_many_streams or job.reading.split:
        count = min(count, len(files)) if has_many_streams else count
        pool = WorkerPool(count, lambda _, stop: StreamWorker(job._replace(stop=stop), as_json), job.stop)
        with closing(pool):
            yield []
            if has_many_streams:
                yield from each_file(pool, files, outcome)
            else:
                yield from each_line(pool, job, files, stream, outcome)
    else:
        job = job._replace(settings=job.settings._replace(stream=stream))
        yield from _sharded(job, files, outcome, count, as_json)
    if job.stop.reason:
        outcome.add({}, 3)
        outcome.remarks.append(f"stopped early: {job.stop.reason}")


def _is_all_parquet(files: list[InputFile]) -> bool:
    """But for empty files, such as the `_SUCCESS` that Spark leaves."""
    return all(is_parquet(file) or file.size == 0 for file in files)


def _sharded(job: Job, files: list[InputFile], outcome: JobResult, count: int, as_json: bool) -> Steps:
    plan, interest = plan_for(job.program, count), Engine(job.program, job.settings).interest
    if _is_all_parquet(files) and not job.reading.sort:

        def replica(index: int, stop: Stop) -> Replica:
            return Replica(job._replace(stop=stop), plan, interest, files, index, as_json)

        with closing(WorkerPool(count, replica, job.stop)) as pool:
            yield []
            yield from run_replicas(job, pool, outcome)
    else:
        segments = SharedSegments(count)

        def worker(index: int, stop: Stop) -> ShuffleWorker:
            return ShuffleWorker(job._replace(stop=stop), plan, segments, interest, index, as_json)

        with closing(WorkerPool(count, worker, job.stop)) as pool:
            yield []
            yield from Shuffle(job, plan, segments, pool, outcome).run(files, interest)
    outcome.remarks += plan.remarks

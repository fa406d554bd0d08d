"""Every worker reads the whole input, and keeps the events of its own shard.

This is for Parquet, which cannot be cut into spans, and whose rows cost far less to read than to send.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spa.engine.order import Stretch
from spa.errors import InputError, RuleError
from spa.events import EventBatch, Interest
from spa.io.files.inputs import InputFile
from spa.io.files.reader import FileReader
from spa.io.job import Job, JobResult
from spa.io.stopping import Stop
from spa.runtime.pipeline import Steps
from spa.runtime.sharding.plan import Plan
from spa.runtime.sharding.shard_batches import BatchSplitter, places_in, selected
from spa.runtime.workers.pool import WorkerPool
from spa.runtime.workers.rounds import RoundMerger, RoundResult, RuleFault, ShardWorker
from spa.runtime.workers.steps import InputProgress, InputStep, StepMaker

BATCHES_IN_A_ROUND = 24
OPEN_ROUNDS = 4


class ReplicaRound(NamedTuple):
    result: RoundResult
    progress: InputProgress
    bytes_read: int
    has_ended: bool
    error: InputError | None


class Replica(ShardWorker):
    def __init__(
        self,
        job: Job,
        plan: Plan,
        interest: Interest | None,
        files: Sequence[InputFile],
        index: int,
        as_json: bool,
    ) -> None:
        super().__init__(job, plan, index, as_json)
        self._index, self._splitter = index, BatchSplitter(plan, job.program)
        self._maker, self._outcome = StepMaker(job), JobResult()
        self._stop = Stop()
        """Not the job's, which may come at any time: all must stop at the same event."""
        self._batches = FileReader(job._replace(stop=self._stop), interest, self._outcome).merged(files)
        self._has_ended = False

    def run(self, should_stop: bool) -> ReplicaRound:
        if should_stop:
            self._stop.request("stopped")
        fault = failure = None
        try:
            for step in self._steps_of_round():
                fault = fault or self._take(step)
        except InputError as error:
            failure, self._has_ended = error, True
        progress = self._maker.take_progress()
        return ReplicaRound(self._result(fault), progress, self._outcome.bytes_read, self._has_ended, failure)

    def _steps_of_round(self) -> Iterator[InputStep]:
        while not self._has_ended and len(self._maker.batch_starts) < BATCHES_IN_A_ROUND:
            if (batch := next(self._batches, None)) is None:
                self._has_ended = True
                yield self._maker.last_step()
            else:
                if self._index == 0:
                    self._seen_names.note(batch)
                yield from self._maker.steps(batch)

    def _take(self, step: InputStep) -> RuleFault | None:
        batch, clocks = step.stretch.batch, step.stretch.clocks
        if batch.size:
            self._shard.begin((clocks or batch.times)[0])
        try:
            for group in self._shard.engines:
                mask = self._splitter.mask(batch, group, self._index)
                own = _share(step.stretch, mask)
                self._shard.run(step.serial, group, own, places_in(mask, step.first_position))
        except RuleError as error:
            return RuleFault(step.serial, error)
        return None


def _share(stretch: Stretch, mask: bytes) -> Stretch:
    batch, clocks = stretch.batch, stretch.clocks
    rows, times, sources, types = (
        selected(column, mask) for column in (batch.rows, batch.times, batch.sources, batch.types)
    )
    is_counted = type(batch.lines) is range and batch.size and batch.lines.step == 1
    lines = places_in(mask, batch.lines[0]) if is_counted else selected(list(batch.lines), mask)
    clocks = times if clocks is batch.times else clocks and selected(clocks, mask)
    return Stretch(EventBatch(rows, times, sources, lines, types=types), clocks, stretch.until)


def run_replicas(job: Job, pool: WorkerPool, outcome: JobResult) -> Steps:
    merger = RoundMerger(job, pool, outcome)
    rounds = deque(pool.ask_all("run", job.stop()) for _ in range(OPEN_ROUNDS))
    while True:
        replies: list[ReplicaRound] = pool.replies(rounds.popleft())
        first, error = replies[0], next((each.error for each in replies if each.error), None)
        if any(each.progress != first.progress or each.has_ended != first.has_ended for each in replies):
            raise error or InputError("an input was changed while it was being read, so the reports end here")
        rounds.append(pool.ask_all("run", job.stop()))
        outcome.bytes_read = first.bytes_read
        yield from merger.reports([each.result for each in replies], first.progress)
        if error:
            raise error
        if first.has_ended:
            yield from merger.conclude(first.progress)
            return

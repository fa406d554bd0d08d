"""The parent's part in a shuffle, where each event is read by one worker and sent to that of its shard.

It merges and orders the events by their numbers and times alone, and tells every worker the steps.
"""

from array import array
from collections import deque
from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

from spa.errors import InputError
from spa.events import EventBatch, Interest
from spa.io.files.inputs import InputFile
from spa.io.job import Job, JobResult
from spa.runtime.pipeline import Steps
from spa.runtime.sharding.plan import Plan
from spa.runtime.sharding.shard_batches import shifted
from spa.runtime.workers.pool import Task, WorkerPool
from spa.runtime.workers.reading import SpreadReader
from spa.runtime.workers.rounds import RoundMerger
from spa.runtime.workers.shared_memory import SharedSegments
from spa.runtime.workers.shuffle_worker import Arrival, BatchPreparer, PreparedBatch, ShardStep
from spa.runtime.workers.steps import InputProgress, InputStep, StepMaker

BATCHES_PER_WORKER = 2
"""A round of steps is sent when it has this many."""
MOST_OPEN_ROUNDS = 6


class Round(NamedTuple):
    """Steps that the workers take together."""

    tasks: list[Task]
    progress: InputProgress


class Shuffle:
    def __init__(
        self, job: Job, plan: Plan, segments: SharedSegments, pool: WorkerPool, outcome: JobResult
    ) -> None:
        self.pool = pool
        self.preparer = BatchPreparer(job, plan, segments)
        self._job, self._outcome = job, outcome
        self._maker, self._merger = StepMaker(job), RoundMerger(job, pool, outcome)
        self._numbered = 0
        self._arrivals: list[list[Arrival]] = [[] for _ in pool.workers]
        self._steps: list[ShardStep] = []
        self._open: deque[Round] = deque()
        self._is_idle = False

    def run(self, files: Sequence[InputFile], interest: Interest | None) -> Steps:
        try:
            with closing(SpreadReader(self._job, interest, self._outcome, self).merged(files)) as batches:
                for batch in batches:
                    self._steps += map(_for_shards, self._maker.steps(batch))
                    yield from self._progress()
            self._steps.append(_for_shards(self._maker.last_step()))
        except InputError:
            # One engine would have reported on all that came before the fault.
            self.catch_up()
            yield from self._progress()
            raise
        self.catch_up()
        yield from self._progress()
        yield from self._merger.conclude(self._maker.take_progress(), self.preparer.seen_names)

    def accept(self, prepared: PreparedBatch, source: str, line_shift: int) -> EventBatch:
        is_rising = not isinstance(prepared.times, list)
        # Of times that rise, mostly only the first and the last are looked at.
        times: Any = array("q", prepared.times) if is_rising else prepared.times
        numbers: Any = range(self._numbered, self._numbered + len(times))
        self._numbered = numbers.stop
        for arrivals, shard_batch in zip(self._arrivals, prepared.shard_batches, strict=True):
            if shard_batch is not None:
                arrivals.append(Arrival(numbers.start, shard_batch, source, line_shift))
        if prepared.undated is not None:
            self._maker.examples.setdefault(source, prepared.undated)
        batch = EventBatch(
            numbers,
            times,
            [source] * len(times),
            _shifted_lines(prepared.lines, line_shift),
            lines_read=prepared.lines_read,
            horizon=prepared.horizon,
            unreadable=[each._replace(line=each.line + line_shift) for each in prepared.unreadable],
            notes=[(code, _with_true_line(message, source, line_shift)) for code, message in prepared.notes],
        )
        return batch.known_to_rise() if is_rising else batch

    def catch_up(self) -> None:
        self._is_idle = True

    def _progress(self) -> Steps:
        if self._is_idle or len(self._maker.batch_starts) >= BATCHES_PER_WORKER * len(self.pool.workers):
            self._send_round()
            self.pool.exchange()
        while self._open and (
            self._is_idle
            or len(self._open) > MOST_OPEN_ROUNDS
            or all(task.done for task in self._open[0].tasks)
        ):
            tasks, progress = self._open.popleft()
            yield from self._merger.reports(self.pool.replies(tasks), progress)
        self._is_idle = False
        yield []

    def _send_round(self) -> None:
        workers = zip(self.pool.workers, self._arrivals, strict=True)
        tasks = [self.pool.ask(worker, "run", arrivals, self._steps) for worker, arrivals in workers]
        self._open.append(Round(tasks, self._maker.take_progress()))
        self._steps, self._arrivals = [], [[] for _ in tasks]


def _for_shards(step: InputStep) -> ShardStep:
    batch, clocks, until, _ = step.stretch
    numbers: Sequence[int] = batch.rows
    first_clock = (clocks or batch.times)[0] if numbers else None
    if type(numbers) is range and numbers and (clocks is None or clocks is batch.times):
        return ShardStep(step.serial, step.first_position, numbers, None, None, until, first_clock)
    return ShardStep(step.serial, step.first_position, numbers, batch.times, clocks, until, first_clock)


def _shifted_lines(lines: Sequence[int], shift: int) -> Sequence[int]:
    if type(lines) is range:
        return range(lines.start + shift, lines.stop + shift, lines.step)
    return shifted(lines, shift) if shift else lines


def _with_true_line(message: str, source: str, shift: int) -> str:
    """A reader's note begins with its place."""
    line, _, rest = message.removeprefix(f"{source}:").partition(":")
    return f"{source}:{int(line) + shift}:{rest}" if shift and line.isdecimal() else message

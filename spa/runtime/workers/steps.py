"""Orders the merged input just as one engine would, in steps that every shard takes.

So all shards follow the whole input's clock, whichever of its events they get.
"""

from typing import NamedTuple

from spa.engine.notices import late_notices, reader_notices
from spa.engine.order import Ordering, Stretch
from spa.engine.outbox import AT_END, FIRST
from spa.events import Event, EventBatch
from spa.formats.choices import Choices
from spa.io.job import Job
from spa.runtime.sharding.results import ReportOrder, ShardNotice


class InputStep(NamedTuple):
    serial: int
    first_position: int
    stretch: Stretch


class InputProgress(NamedTuple):
    """What some steps have to say apart from their events, and where they end."""

    notices: list[ShardNotice]
    batch_starts: list[int]
    """The serial at which each batch begins."""
    serial: int
    counts: dict[str, int]
    remarks: list[str]


class _OrderingOfStandIns(Ordering):
    """Its rows may be numbers, which stand for events that lie in other processes."""

    def __init__(self, job: Job, examples: dict[str, Event]) -> None:
        timed = next((query.name for query in job.program.queries if query.needs_time), None)
        super().__init__(job.settings.lateness, timed)
        self._examples = examples

    def refuse_undated(self) -> None:
        if self.undated.size and self.undated.sources[0] in self._examples:
            self.undated.rows[0] = self._examples[self.undated.sources[0]]
        super().refuse_undated()


class StepMaker:
    def __init__(self, job: Job) -> None:
        self.examples: dict[str, Event] = {}
        """Where rows are numbers: each source's first event without a time."""
        self.batch_starts: list[int] = []
        self._ordering = _OrderingOfStandIns(job, self.examples)
        self._notices: list[ShardNotice] = []
        self._choices = Choices()
        self._remarks: list[str] = []
        self._counts = {"lines": 0, "events": 0, "unreadable": 0}
        self._position = self._serial = 0
        # A history goes by the order of its lines, so none of its events is late.
        self._tells_lateness = not all(query.is_history for query in job.program.queries)

    def steps(self, batch: EventBatch) -> list[InputStep]:
        counts, ordering = self._counts, self._ordering
        counts["lines"] += batch.lines_read
        counts["events"] += batch.size
        counts["unreadable"] += len(batch.unreadable)
        self._choices.add(batch.choices)
        order = ReportOrder(self._begin_batch(), FIRST)
        self._notices += [ShardNotice(order, *each, ordering.latest) for each in reader_notices(batch)]
        step = self._step(ordering.admit(batch))
        return [step] if batch.horizon is None else [step, self._step(ordering.advance(batch.horizon))]

    def last_step(self) -> InputStep:
        ordering, self._remarks = self._ordering, self._choices.lines()
        self._begin_batch()
        step = self._step(ordering.drain())
        for notice in late_notices(ordering) if self._tells_lateness else ():
            self._notices.append(ShardNotice(ReportOrder(step.serial, AT_END), *notice, ordering.latest))
        return step

    def take_progress(self) -> InputProgress:
        """Since the last call."""
        counts = self._counts | {"late": self._ordering.late if self._tells_lateness else 0}
        progress = InputProgress(self._notices, self.batch_starts, self._serial, counts, self._remarks)
        self._notices, self.batch_starts = [], []
        return progress

    def _begin_batch(self) -> int:
        self._serial += 1
        self.batch_starts.append(self._serial)
        return self._serial

    def _step(self, stretch: Stretch) -> InputStep:
        self._serial += 1
        self._position += stretch.batch.size
        return InputStep(self._serial, self._position - stretch.batch.size, stretch)

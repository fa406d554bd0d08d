"""The streams of a one-shot job: one, or one for each input under `--each`."""

from collections.abc import Collection, Iterator

from spa.engine import Engine
from spa.engine.engine import REPORTS_IN_A_PART
from spa.engine.seen_names import SeenNames
from spa.events import NEVER, EventBatch, Micros
from spa.formats.choices import Choices
from spa.io.files.reader import FileReader
from spa.io.interfaces import Report
from spa.io.job import Job, JobResult
from spa.io.merging import Merger
from spa.runtime.analysis import Start, placed


class JobTotals:
    """Keeps the outcome of a job, over all its streams."""

    def __init__(self, job: Job, outcome: JobResult, start: Start) -> None:
        self.job = job
        self.is_live = job.live
        self.outcome = outcome
        self.start = start
        # Under `--each`, a type is worth a remark only if no stream at all has shown it.
        self.seen_names = SeenNames(job.program) if job.each else None
        self.choices = Choices()
        self.shows_reading = False

    def close(self) -> None:
        self.outcome.remarks += self.choices.lines(self.shows_reading)
        if self.seen_names:
            self.outcome.remarks += self.seen_names.unseen()
        if self.job.stop.reason and not self.is_live:
            self.outcome.add({}, 3)
            self.outcome.remarks.append(f"stopped early: {self.job.stop.reason}")


class Stream:
    """One stream of a job. It has a name only under `--each`."""

    def __init__(self, totals: JobTotals, name: str) -> None:
        self._totals = totals
        self._name = name
        self._analysis = totals.start(totals.job, name)
        totals.shows_reading = getattr(self._analysis, "shows_reading", False)
        self.interest = self._analysis.interest
        self.newest: Micros | None = None
        """The latest moment that has been fed."""
        self.reader = FileReader(totals.job, self.interest, totals.outcome)

    def feed(self, batch: EventBatch) -> list[Report]:
        self._totals.choices.add(batch.choices)
        if self._totals.seen_names:
            self._totals.seen_names.note(batch)
        if self._totals.is_live:
            self.newest = max(filter(None, [self.newest, *batch.moments]), default=None)
        return self._named(self._analysis.feed(batch))

    def advance(self, time: Micros, is_idle: bool = False) -> list[Report]:
        return self._named(self._analysis.advance(time, is_idle))

    def finish(self) -> list[Report]:
        return [report for part in self.finish_in_parts() for report in part]

    def finish_in_parts(self) -> Iterator[list[Report]]:
        analysis, outcome, stopped = self._analysis, self._totals.outcome, self._totals.job.stop.reason
        parts = (
            analysis.finish_in_parts(stopped) if isinstance(analysis, Engine) else [analysis.finish(stopped)]
        )
        for part in parts:
            yield self._named(part)
            if len(part) >= REPORTS_IN_A_PART // 2 and self._totals.job.stop.is_overdue():
                outcome.remarks.append("there was no time to give the last reports of all keys")
                break
        outcome.add(analysis.summary(), analysis.exit_code)
        if not self._totals.seen_names:
            outcome.remarks += analysis.unseen()

    def _named(self, reports: list[Report]) -> list[Report]:
        return placed(reports, source=self._name) if self._name else reports


class StreamConsumer:
    """A stream as the driver feeds it. Its reports gather until they are taken."""

    def __init__(self, stream: Stream, lone_limit: Micros = NEVER) -> None:
        self.stream = stream
        self.backlog = Merger(lone_limit)
        self._reports: list[Report] = []

    @property
    def newest(self) -> Micros | None:
        return self.stream.newest

    def add(self, feed: str, batch: EventBatch, is_file: bool) -> None:
        self.backlog.add(feed, batch, is_file)

    def release(self, behind: Collection[str]) -> None:
        self._reports += self.stream.feed(self.backlog.release_past(behind))

    def advance(self, moment: Micros) -> None:
        self._reports += self.stream.advance(moment, is_idle=True)

    def take_reports(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports

"""Workers take steps in rounds. Each gives what its shard found, and the parent merges that into reports."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from spa.engine.seen_names import SeenNames
from spa.errors import RuleError
from spa.io.job import Job, JobResult
from spa.io.jsonl import encode
from spa.runtime.analysis import placed
from spa.runtime.pipeline import Steps
from spa.runtime.sharding.plan import Plan
from spa.runtime.sharding.results import OrderedReport, ResultMerger, ShardResult, received, unseen_by_all
from spa.runtime.sharding.shard import EngineTotals, Shard, add_up
from spa.runtime.workers.pool import WorkerPool
from spa.runtime.workers.steps import InputProgress


class RuleFault(NamedTuple):
    step: int
    error: RuleError


class RoundResult(NamedTuple):
    found: ShardResult
    fault: RuleFault | None


class ShardWorker:
    """The worker's end. How its events reach it is for a subclass to say."""

    def __init__(self, job: Job, plan: Plan, index: int, as_json: bool) -> None:
        self._job, self._as_json = job, as_json
        self._shard = Shard(job.program, job.settings._replace(should_stop=job.stop.insists), plan, index)
        self._seen_names = SeenNames(job.program)

    def conclude(self, serial: int, doubtful: bool, stopped: bool) -> RoundResult:
        try:
            self._shard.conclude(serial, doubtful, stopped)
        except RuleError as error:
            return self._result(RuleFault(serial, error))
        return self._result(None)

    def totals(self) -> tuple[list[EngineTotals], SeenNames]:
        return self._shard.totals(), self._seen_names

    def _result(self, fault: RuleFault | None) -> RoundResult:
        found = self._shard.take_result()
        if stream := self._job.settings.stream:
            placed([each.report for each in (*found.reports, *found.verdicts)], source=stream)
        if self._as_json:
            found = found._replace(
                reports=[OrderedReport(order, encode(each)) for order, each in found.reports]
            )
        return RoundResult(found, fault)


class RoundMerger:
    """The parent's end."""

    def __init__(self, job: Job, pool: WorkerPool, outcome: JobResult) -> None:
        self._job, self._pool, self._outcome = job, pool, outcome
        self._results = ResultMerger(job.settings.stream)

    def reports(
        self, replies: Sequence[RoundResult], progress: InputProgress, last_step: int | None = None
    ) -> Steps:
        results = [ShardResult([], progress.notices, []), *(each.found for each in replies)]
        merged = self._results.merged(results, last_step)
        faults = [each.fault for each in replies if each.fault]
        if not faults:
            yield received(each.report for each in merged)
            return
        # One engine gives no report of the batch in which a rule goes wrong.
        first = min(faults, key=lambda fault: (fault.step, len(str(fault.error)), str(fault.error)))
        start = progress.batch_starts[bisect_right(progress.batch_starts, first.step) - 1]
        yield received(each.report for each in merged if each.order.step < start)
        raise first.error

    def conclude(self, progress: InputProgress, *seen_here: SeenNames) -> Steps:
        """After the reports of the last round, whose progress this is."""
        pool, outcome, serial = self._pool, self._outcome, progress.serial + 1
        ending = serial, progress.counts["unreadable"] > 0, self._job.stop.reason is not None
        replies = pool.replies(pool.ask_all("conclude", *ending))
        yield from self.reports(replies, progress._replace(notices=[], batch_starts=[serial]), serial)
        totals, seen_names = zip(*pool.replies(pool.ask_all("totals")), strict=True)
        outcome.add(progress.counts, self._results.exit_code)
        outcome.remarks += [*progress.remarks, *unseen_by_all([*seen_here, *seen_names])]
        add_up([each for of_shard in totals for each in of_shard], self._job.program, outcome)

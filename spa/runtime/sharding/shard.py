"""One shard's share of a stream: an engine for each group of queries that runs here."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from spa.engine import Engine, Settings
from spa.engine.engine import MOST_REMARKS
from spa.engine.messages import never_filled
from spa.engine.order import Stretch
from spa.events import Micros
from spa.io.job import JobResult
from spa.language import Program
from spa.runtime.sharding.plan import Plan, QueryGroup
from spa.runtime.sharding.results import OrderedReport, ReportOrder, ShardNotice, ShardResult
from spa.runtime.sharding.routing import Router


class EngineTotals(NamedTuple):
    counts: dict[str, int]
    exit_code: int
    remarks: list[str]
    placeholders: dict[str, dict[str, bool]]
    """By query: whether each of its `say` was ever filled."""

    @classmethod
    def of(cls, engine: Engine) -> "EngineTotals":
        placeholders = {runner.query.name: runner.placeholders for runner in engine.runners}
        return cls(engine.summary(), engine.exit_code, engine.remarks_on_text(), placeholders)


def add_up(totals: Sequence[EngineTotals], program: Program, result: JobResult) -> None:
    for each in totals:
        result.add(each.counts, each.exit_code)
    result.remarks += sorted({remark for each in totals for remark in each.remarks})[:MOST_REMARKS]
    unfilled = []
    for query in program.queries:
        of_shards = [met for each in totals if (met := each.placeholders.get(query.name))]
        unfilled += never_filled(
            query, {name: any(met[name] for met in of_shards) for name in chain(*of_shards)}
        )
    result.remarks += unfilled[:MOST_REMARKS]


def shard_engine(
    program: Program,
    settings: Settings,
    plan: Plan,
    group: QueryGroup,
    shard: int,
    snapshot: bytes | None = None,
) -> Engine:
    """Runs one group of queries on one shard."""
    members = [program.queries[place] for place in group.queries]
    gets_others = group.table_types != frozenset() or any(query.expects for query in members)
    owner = partial(Router(group, plan.shards).are_of, shard) if group.by and gets_others else None
    choices: Any = {"only": group.queries, "owner": owner}
    engine = (
        Engine.restore(program, snapshot, settings, **choices)
        if snapshot
        else Engine(program, settings, **choices)
    )
    if group.only_shard is None and shard > 0:
        engine.tables.silence()
    return engine


class Shard:
    def __init__(self, program: Program, settings: Settings, plan: Plan, index: int) -> None:
        self.engines = {
            number: shard_engine(program, settings, plan, group, index)
            for number, group in enumerate(plan.groups)
            if group.runs_on(index)
        }
        """By the numbers of their groups."""
        for engine in self.engines.values():
            engine.outbox.deferred = []
        self._found = ShardResult([], [], [])

    def begin(self, time: Micros | None) -> None:
        for engine in self.engines.values():
            engine.begin(time)

    def run(self, step: int, group: int, stretch: Stretch, positions: Sequence[int]) -> None:
        """The stretch has the whole input's clock. Every group must be told it, with events or without."""
        engine = self.engines[group]
        engine.run(stretch, positions)
        if engine.outbox.entries or engine.outbox.deferred:
            self._collect(step, engine)

    def conclude(self, step: int, doubtful: bool, stopped: bool) -> None:
        for engine in self.engines.values():
            engine.conclude(doubtful, stopped)
            self._collect(step, engine)

    def _collect(self, step: int, engine: Engine) -> None:
        outbox, found = engine.outbox, self._found
        for cause, report in outbox.take():
            into = found.verdicts if report["kind"] == "verdict" else found.reports
            into.append(OrderedReport(ReportOrder(step, cause), report))
        for cause, code, message, at, clock in outbox.deferred or ():
            found.notices.append(ShardNotice(ReportOrder(step, cause), code, message, at, clock))
        outbox.deferred = []

    def take_result(self) -> ShardResult:
        """All that was found since the last call."""
        found, self._found = self._found, ShardResult([], [], [])
        return found

    def totals(self) -> list[EngineTotals]:
        return list(map(EngineTotals.of, self.engines.values()))

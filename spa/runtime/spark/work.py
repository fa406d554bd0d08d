"""What every task of a Spark job is told."""

import gc
from collections.abc import Callable, Iterator
from functools import cache, wraps
from typing import Any, NamedTuple, ParamSpec
from zlib import crc32

from pyspark import TaskContext

from spa.engine import Engine, Settings
from spa.events import Interest
from spa.formats import ReadOptions
from spa.language import Program
from spa.runtime.gc_tuning import long_run
from spa.runtime.sharding.plan import Plan, QueryGroup, plan_for
from spa.runtime.sharding.shard import shard_engine
from spa.runtime.spark.serialising import deserialised, serialised

P = ParamSpec("P")
NOTICES = -1
"""The slot that takes what the readers have to say."""


class Work(NamedTuple):
    """A slot is one shard of one group, and has one engine. Spark groups rows, and keeps state, by slots."""

    rules: tuple[str, bytes]
    reading: ReadOptions
    settings: Settings
    plan: Plan
    interest: Interest | None

    @classmethod
    def of(cls, program: Program, reading: ReadOptions, settings: Settings, shards: int) -> "Work":
        reading.check()
        plan = plan_for(program, shards, has_checkpoints=settings.tolerant)
        return cls(serialised(program), reading, settings, plan, Engine(program, settings).interest)

    @property
    def program(self) -> Program:
        return deserialised(*self.rules)

    def slots(self) -> dict[int, QueryGroup]:
        return {NOTICES: QueryGroup(frozenset(), (), 0, None)} | {
            first_slot(group) + shard: group
            for group in self.plan.groups
            for shard in range(self.plan.shards)
            if group.runs_on(shard)
        }

    def engine(self, slot: int, snapshot: bytes | None = None) -> Engine:
        return shard_engine(self.program, self.settings, self.plan, self.slots()[slot], slot % 256, snapshot)


def first_slot(group: QueryGroup) -> int:
    """It follows from the key alone, so a checkpoint's state is found again when other queries change."""
    return crc32((ascii(group.by) + group.view).encode()) << 8


@cache
def _freeze_modules() -> None:
    """Spark collects garbage after every task, and would walk over all of pandas each time."""
    if TaskContext.get():
        gc.freeze()


def unhurried_collection(task: Callable[P, Iterator[Any]]) -> Callable[P, Iterator[Any]]:
    """Gives a task the command's memory settings. Its process goes on to run the tasks of other code."""

    @wraps(task)
    def run(*arguments: P.args, **options: P.kwargs) -> Iterator[Any]:
        _freeze_modules()
        with long_run(keeps_frozen=True):
            yield from task(*arguments, **options)

    return run

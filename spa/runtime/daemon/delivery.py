"""From the outbox to the outputs. Each goes at its own pace, and none gives up.

The exception is a pair such as a ban and its lifting. Each waits until the other is done with all earlier
reports, so that after a backlog the last word is still the last. The one whose report is oldest never waits.
"""

import asyncio
import logging
import time
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

from spa.io.routing import Route
from spa.io.sinks import AlarmView, DeliveryError, Outgoing, Rejections, Sink
from spa.io.waiting import backoff, until
from spa.pages.console.status import OutputStatus
from spa.runtime.daemon.output_config import Output, named_sinks
from spa.runtime.daemon.store import Store, WriteError

PREFIX = "output/"
SINK_PREFIX = "sink/"
"""A sink's own entries follow as `NAME\\nENTRY`."""
IDLE_SECONDS = 1

log = logging.getLogger("spa")


class Delivery:
    """One output's way through the outbox."""

    def __init__(self, sink: Sink, route: Route, store: Store, record: Mapping[str, Any]) -> None:
        self.name = sink.name
        self.sent: int = record["sent"]
        """The number of the last report that it is done with."""
        self.problem: DeliveryError | None = None
        self.wake = asyncio.Event()
        self.partners: list[Delivery] = []
        self.sink, self._route, self._store = sink, route, store
        self._failures = 0
        self._delivered_at: float | None = record.get("delivered_at")
        self._read = self.sent
        self._numbers: list[int] = []
        self._waiting: list[Outgoing] = []
        """Those up to `_read` that the route takes, and the sink has not."""
        self._commit_first = False
        sink.rejections = Rejections(*record.get("rejections", ()))
        self._save()

    def status(self) -> OutputStatus:
        rejections, problem = self.sink.rejections, self.problem
        return OutputStatus(
            self.name,
            unsent=self._store.reports_made - self.sent,
            failures=self._failures,
            rejected=rejections.total,
            problem=problem.cause if problem else None,
            remedy=problem.remedy if problem else None,
            rejection=rejections.last_cause,
            rejected_at=rejections.last_time,
            delivered_at=self._delivered_at,
        )

    async def run(self) -> None:
        pauses = backoff(self.sink.longest_pause)
        while True:
            self.wake.clear()
            try:
                await self._step()
            except DeliveryError as error:
                if str(error) != str(self.problem):
                    log.warning("%s; its reports wait on disk", error)
                self.problem = error
                self._failures += 1
                await asyncio.sleep(max(next(pauses), error.retry_after))
                continue
            if self.problem:
                log.info("%s: delivering again", self.name)
                self.problem, pauses = None, backoff(self.sink.longest_pause)
            if self.sent >= self._store.last_report or (self._waiting and not self._sendable()):
                await until(self.wake, IDLE_SECONDS)
            else:
                await asyncio.sleep(0)

    async def close(self) -> None:
        await self.sink.close()

    async def _step(self) -> None:
        sink, sent = self.sink, self.sent
        await sink.maintain()
        if not self._waiting and self._read < self._store.last_report:
            for number, data in self._store.reports(self._read, sink.at_once):
                self._read, report = number, Outgoing(json=data)
                if self._route.takes_all or self._route.takes(report.fields):
                    self._numbers.append(number)
                    self._waiting.append(report)
        if sendable := self._sendable():
            await self._send(sendable)
        self.sent = self._numbers[0] - 1 if self._numbers else self._read
        if self.sent != sent or sink.changes:
            self._save()
            for partner in self.partners:
                partner.wake.set()

    def _sendable(self) -> list[Outgoing]:
        if not self.partners:
            return self._waiting
        return self._waiting[: bisect_right(self._numbers, min(each.sent for each in self.partners) + 1)]

    async def _send(self, reports: list[Outgoing]) -> None:
        sink, rejected = self.sink, self.sink.rejections.total
        if self._commit_first:
            try:
                self._store.commit()
            except WriteError:
                raise DeliveryError(sink, "cannot go on until the state can be written") from None
        count = await sink.attempt(reports)
        del self._numbers[:count], self._waiting[:count]
        self._commit_first = not count
        if count > sink.rejections.total - rejected:
            self._delivered_at = time.time()

    def _save(self) -> None:
        sink = self.sink
        record = {"sent": self.sent, "delivered_at": self._delivered_at, "rejections": list(sink.rejections)}
        self._store.put(PREFIX, {self.name: record})
        self._store.put(f"{SINK_PREFIX}{self.name}\n", sink.changes)
        sink.changes.clear()


def deliveries(outputs: Sequence[Output], store: Store, alarms: AlarmView) -> list[Delivery]:
    """Each where it left off. A new one starts at the oldest report that any has yet to send."""
    records, entries = store.positions(PREFIX), store.positions(SINK_PREFIX)
    oldest = min((record["sent"] for record in records.values()), default=0)
    made, routes = [], [output.route() for output in outputs]
    for route, sink in zip(routes, named_sinks(outputs), strict=True):
        record, prefix = records.pop(sink.name, {"sent": oldest}), f"{sink.name}\n"
        own = {
            name.removeprefix(prefix): entries.pop(name) for name in list(entries) if name.startswith(prefix)
        }
        sink.alarms = alarms
        if "place" in record:  # Format 1 has a file's place here.
            own["place"] = record["place"]
        sink.resume(own)
        made.append(Delivery(sink, route, store, record))
    for (one, route), (other, its_route) in permutations(zip(made, routes, strict=True), 2):
        if one.sink.destination == other.sink.destination and route.undoes(its_route):
            one.partners.append(other)
            other.partners.append(one)
    store.put(PREFIX, dict.fromkeys(records))
    store.put(SINK_PREFIX, dict.fromkeys(entries))
    return made

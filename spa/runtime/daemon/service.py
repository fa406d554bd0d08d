"""The daemon's one loop: take input, match, commit, and only then acknowledge and deliver.

A step has no `await` in it. So whenever another task runs, the store's pending changes hold whole
steps, and any of them may commit.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from spa.engine.outcomes.series import Series
from spa.errors import SpaError
from spa.events import SECOND
from spa.io.schemes import make_sources
from spa.io.sinks import AlarmView
from spa.io.sources import SourceContext
from spa.io.waiting import until
from spa.pages.console.status import Rates, Status
from spa.runtime.daemon.archive import ReportArchive
from spa.runtime.daemon.config import Config
from spa.runtime.daemon.delivery import deliveries
from spa.runtime.daemon.doubts import doubtful_outputs
from spa.runtime.daemon.journal import SNAPSHOT_SHARE, JournalledEngine
from spa.runtime.daemon.pacing import Pacing
from spa.runtime.daemon.rules import RuleFiles
from spa.runtime.daemon.signals import Signals
from spa.runtime.daemon.store import DATABASE, Store, WriteError
from spa.runtime.daemon.table_files import TableFiles
from spa.runtime.driver import TICK_SECONDS, Driver
from spa.runtime.wall_clock import WallClock

DATED = "dated/"
PAUSED = "input is paused until more reports are delivered"
RETRY_SECONDS = 0.5
CATCH_UP_COMMIT_SECONDS = 0.2
"""Files can be read again, so while they are behind many steps share a commit."""
LONGEST_COMMIT_SECONDS = 5
MOST_PENDING_REPORTS = 20_000
PARTING_SECONDS = 3
"""How long the outputs get to send what is left at a stop. The rest waits for the next start."""
SILENCE_STEP = 10 * SECOND
"""Silence is stored this often, so that restarts do not put a long deadline off for ever."""

log = logging.getLogger("spa")


class Daemon:
    def __init__(self, config: Config, reread: Callable[[], Config], rules: RuleFiles, store: Store) -> None:
        self._config, self._reread, self._rules, self._store = config, reread, rules, store
        self._wake = asyncio.Event()
        self._deliveries = deliveries(config.outputs, store, AlarmView(self._is_alarm, self._raised))
        self._journal = JournalledEngine(store, rules.program, config.settings())
        self._table_files = TableFiles(rules.program, self._journal)
        self._context = SourceContext(
            rules.program.line_rules,
            self._journal.engine.interest,
            [*(output.target for output in config.outputs if output.target), config.state],
            sinks=[delivery.sink for delivery in self._deliveries],
            positions=store.positions,
            wake=self._wake.set,
        )
        self._sources = make_sources([each.spec() for each in config.inputs], self._context)
        self._saved_clock = saved = store.positions("clock").get(
            "", {"latest": None, "silence": 0, "future": 0}
        )
        self._clock = WallClock(
            config.future_limit, saved["latest"], silence=saved["silence"], dated=store.positions(DATED)
        )
        self._saved_dated = set(self._clock.dated)
        self._clock.future_dated = saved["future"]
        self._driver = Driver(self._sources, self._journal, self._clock)
        self._counts_due = time.monotonic() + config.count_interval / SECOND
        self._archive = ReportArchive(
            store.folder / DATABASE, store.last_report, config.keep_reports, config.keep_reports_for
        )
        self._archive.use(rules.program)
        self._watch: Callable[[], None] = lambda: None
        self._rates = Rates()
        self._pacing = Pacing()
        self._started = time.time()
        self._disk_problem: str | None = None
        self._rules_problem: str | None = None
        self._paused = False
        self._committed_at = self._hurried_at = float("-inf")
        self._save_positions()  # A client id is stored before any broker hears it.
        store.commit()

    async def run(self, signals: Signals) -> None:
        async with AsyncExitStack() as stack:
            stack.enter_context(self._archive)
            if self._config.http:
                from spa.runtime.daemon.console import Console
                from spa.runtime.daemon.web import Server

                console = Console(self.status, lambda: self._journal.engine, self._archive)
                self._watch = console.watch
                server = Server(self._config.http_address(), self._config.token(), console, self._series)
                stack.callback(server.close)
                log.info("the page is at %s", server.url)
            for source in self._sources:
                stack.push_async_callback(source.close)
                await source.open()
            tasks = [asyncio.ensure_future(delivery.run()) for delivery in self._deliveries]
            for delivery, task in zip(self._deliveries, tasks, strict=True):
                stack.push_async_callback(delivery.close)
                stack.callback(task.cancel)
            log.info("started; queries: %d", len(self._rules.program.queries))
            while not signals.stop:
                self._wake.clear()
                for task in filter(asyncio.Task.done, tasks):
                    task.result()
                is_busy = self._step(signals)
                self._context.halt = self._halt
                if is_busy:
                    await asyncio.sleep(0)
                elif self._disk_problem or self._paused:
                    await asyncio.sleep(RETRY_SECONDS if self._disk_problem else TICK_SECONDS)
                else:
                    await until(self._wake, TICK_SECONDS)
                    await asyncio.sleep(self._pacing.wait(time.monotonic()))
            if not self._disk_problem:
                self._driver.stop()
                self._save_positions()
                self._commit()
            await self._part()
        self._save_positions()
        self._save_clock(always=True)
        self._journal.checkpoint()
        self._store.commit()
        log.info("stopped; the state is saved")

    def status(self) -> Status:
        engine = self._journal.engine
        return Status(
            started=self._started,
            clock=engine.clock,
            totals=engine.summary() | {"future_dated": self._clock.future_dated},
            queries=engine.query_summary(),
            verbs={query.name: query.verb for query in self._rules.program.queries},
            rates=self._rates.series(),
            sources=[status for source in self._sources for status in source.status()],
            outputs=[delivery.status() for delivery in self._deliveries],
            reports=self._store.reports_made,
            state_bytes=self._store.size(),
            halt=self._halt,
            rules_problem=self._rules_problem or next(iter(self._table_files.problems.values()), None),
        )

    def _series(self) -> dict[str, list[Series]]:
        """What a scrape shows is committed first, or a kill could make a counter fall."""
        if series := self._journal.engine.metrics():
            was_suspended = self._journal.suspended
            with suppress(WriteError):
                self._store.commit()
            if was_suspended:  # It is still far behind.
                self._journal.suspend()
        return series

    def _is_alarm(self, name: str) -> bool:
        return any(query.until and query.name == name for query in self._rules.program.queries)

    def _raised(self) -> set[str]:
        return {each.alarm for each in self._journal.engine.raised_alarms()}

    @property
    def _halt(self) -> str | None:
        return self._disk_problem or (PAUSED if self._paused else None)

    def _step(self, signals: Signals) -> bool:
        """Whether there is more to do at once."""
        self._rates.sample(self._journal.engine.query_summary)
        self._watch()
        if self._disk_problem and not self._commit():
            return False
        if signals.reload or self._rules.due():
            asked, signals.reload = signals.reload, False
            self._reload(asked)
        self._table_files.reread_changed()
        busy = self._has_room() and self._match()
        self._save_clock()
        if self._journal.checkpoint_due:
            self._journal.suspend()
        if not busy:
            self._commit()
            return False
        is_awaited = any(source.owes_acknowledgement for source in self._sources)
        if is_awaited or self._store.pending_reports >= MOST_PENDING_REPORTS:
            self._hurried_at = time.monotonic()
            return self._commit()
        return self._commit_at_leisure()

    def _commit_at_leisure(self) -> bool:
        """Far behind, a snapshot in each commit costs less than a journal."""
        journal, now = self._journal, time.monotonic()
        unread = sum(source.unread_bytes for source in self._sources)
        far_behind = journal.suspended or unread > journal.most_bytes
        spacing = journal.snapshot_seconds / SNAPSHOT_SHARE if journal.suspended else 0
        due = now - self._committed_at > min(max(CATCH_UP_COMMIT_SECONDS, spacing), LONGEST_COMMIT_SECONDS)
        if due and not self._commit():
            return False
        unhurried = now - self._hurried_at > LONGEST_COMMIT_SECONDS
        if far_behind and unhurried and journal.snapshot_seconds < LONGEST_COMMIT_SECONDS / 5:
            journal.suspend()
        return True

    def _has_room(self) -> bool:
        sent = min(delivery.sent for delivery in self._deliveries)
        paused = self._store.last_report - sent >= self._config.max_unsent
        if paused and not self._paused and any(delivery.problem for delivery in self._deliveries):
            log.warning("%d reports are unsent; input is paused", self._store.last_report - sent)
        self._paused = paused
        return not paused

    def _match(self) -> bool:
        is_busy = self._driver.step()
        self._save_positions()
        if self._driver.events_taken:
            self._pacing.note(self._driver.events_taken, time.monotonic())
        if time.monotonic() >= self._counts_due:
            self._counts_due = time.monotonic() + self._config.count_interval / SECOND
            self._journal.flush_counts()
        return is_busy

    def _save_positions(self) -> None:
        self._store.put("", self._driver.changes())

    def _commit(self) -> bool:
        archived = self._archive.releases(self._store.last_report)
        self._store.mark_delivered(min(archived, *(delivery.sent for delivery in self._deliveries)))
        try:
            self._store.commit()
        except WriteError as error:
            if not self._disk_problem:
                log.error("%s; input is paused until it can", error)
            self._disk_problem = str(error)
            return False
        self._committed_at = time.monotonic()
        if self._disk_problem:
            log.info("the state can be written again")
            self._disk_problem = None
        self._driver.acknowledge()
        for delivery in self._deliveries:
            if delivery.sent < self._store.last_report:
                delivery.wake.set()
        return True

    def _save_clock(self, always: bool = False) -> None:
        clock, saved = self._clock, self._saved_clock
        if len(clock.dated) > len(self._saved_dated):
            self._store.put(DATED, dict.fromkeys(clock.dated - self._saved_dated, True))
            self._saved_dated |= clock.dated
        now = {"latest": clock.latest, "silence": clock.silence, "future": clock.future_dated}
        if always or self._store.dirty or clock.silence - saved["silence"] > SILENCE_STEP:
            self._saved_clock = now
            if now != saved:
                self._store.put("clock", {"": now})

    def _reload(self, asked: bool) -> None:
        names = self._rules.names
        try:
            if asked:
                config = self._reread()
                names = config.rules
                if stale := [
                    key for key, value in config if key != "rules" and value != getattr(self._config, key)
                ]:
                    log.warning("a change to %s takes effect at the next start", ", ".join(stale))
            program = self._rules.load(names)
            self._journal.reload(program)
        except SpaError as error:
            problem = f"the rules were not reloaded, and the old ones stay:\n{error}"
            if asked or problem != self._rules_problem:
                log.error("%s", problem)
                self._journal.notice("reload", problem)
            self._rules_problem = problem
            return
        self._rules_problem, self._table_files = None, TableFiles(program, self._journal)
        self._archive.use(program)
        self._context.line_rules, self._context.interest = program.line_rules, self._journal.engine.interest
        for remark in doubtful_outputs(self._config.outputs, self._context.sinks, program):
            log.warning("%s", remark)
        log.info("reloaded; queries: %d", len(program.queries))

    async def _part(self) -> None:
        deadline = time.monotonic() + PARTING_SECONDS
        while time.monotonic() < deadline and any(
            delivery.sent < self._store.last_report and not delivery.problem for delivery in self._deliveries
        ):
            await asyncio.sleep(TICK_SECONDS)


def serve(config: Config, reread: Callable[[], Config], rules: RuleFiles, signals: Signals) -> None:
    """Run until a signal says stop. The current folder must be the configuration's."""
    store = Store(Path(config.state))

    async def main() -> None:
        await Daemon(config, reread, rules, store).run(signals)

    try:
        asyncio.run(main())
    finally:
        store.close()

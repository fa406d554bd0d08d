"""The pipeline under asyncio: any input, with the wall-clock rules for the live ones."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import AsyncExitStack, aclosing

from spa.events import Batch
from spa.streams.analysis import Ledger, Start, start_engine
from spa.streams.base import Report, Source
from spa.streams.files import FileReader
from spa.streams.inputs import STDIN, InputFile, find_files
from spa.streams.job import Job, Outcome, is_address
from spa.streams.merging import Merger
from spa.streams.pipeline import run_files, streams_of
from spa.streams.remote import live_sources, network_sink
from spa.streams.threaded import LiveStdin, in_thread
from spa.streams.wallclock import WallClock

TICK_SECONDS = 0.05
# How long the others wait for a source that is behind, so that backlogs merge by time.
PATIENCE_SECONDS = 0.5


async def run(job: Job, outcome: Outcome, start: Start = start_engine) -> AsyncGenerator[list[Report], None]:
    steps = (
        _run_live(job, outcome, start) if job.live else in_thread(run_files(job, outcome, start), job.stop)
    )
    async with aclosing(steps):
        async for reports in steps:
            yield reports


async def send_all(
    job: Job, steps: AsyncGenerator[list[Report], None], deliver: Callable[[list[Report]], None]
) -> None:
    """Give each step's reports to `deliver`, and to the job's network targets."""
    sinks = [network_sink(target) for target in job.targets if is_address(target)]
    async with AsyncExitStack() as stack:
        for sink in sinks:
            stack.push_async_callback(sink.close)
            await sink.open()
        async for reports in await stack.enter_async_context(aclosing(steps)):
            deliver(reports)
            for sink in sinks if reports else ():
                await sink.send(reports)


class _Stream:
    """An analysis, with its inputs and its clock."""

    def __init__(self, job: Job, outcome: Outcome, ledger: Ledger, name: str) -> None:
        self.name = name
        self.files: list[InputFile] = []
        self.sources: list[Source] = []
        self._job = job
        self._ledger = ledger
        self._analysis = ledger.begin(name)
        self._reader = FileReader(job, self._analysis.interest, outcome)
        self._clock = WallClock()
        self._merger = Merger()
        self._reads: dict[int, tuple[asyncio.Task[Batch | None], float]] = {}
        """By source: the read under way, and when it began."""

    def listen(self, names: Sequence[str]) -> None:
        self.sources += live_sources(
            [name for name in names if name != STDIN], self._job, self._analysis.interest
        )
        if STDIN in names:
            self.sources.append(LiveStdin(self._reader, self._job.stop))

    async def history(self) -> AsyncGenerator[list[Report], None]:
        """Files that are not followed are the past, and come before all that is live."""
        async with aclosing(in_thread(self._reader.merged(self.files), self._job.stop)) as batches:
            async for batch in batches:
                self._clock.admit(batch, live=False)
                yield self._feed(batch)
        for index in range(len(self.sources)):
            self._read(index)

    @property
    def reads(self) -> list["asyncio.Task[Batch | None]"]:
        return [task for task, _ in self._reads.values()]

    @property
    def ended(self) -> bool:
        return not (self._reads or self._merger)

    @property
    def ready(self) -> bool:
        """Whether a batch is at hand that no source which is behind could come before."""
        patient_since = time.monotonic() - PATIENCE_SECONDS
        return bool(self._merger) and all(
            self.sources[index].caught_up or since < patient_since
            for index, (_, since) in self._reads.items()
        )

    def step(self) -> list[Report]:
        self._collect()
        idle = not self._merger and all(self.sources[index].caught_up for index in self._reads)
        moment = self._clock.idle_time(idle and not self.ended)
        if self.ready:
            batch, index = self._merger.pop()
            self._read(index)
            return self._feed(batch)
        return [] if moment is None else self._ledger.labelled(self._analysis.advance(moment), self.name)

    def finish(self) -> list[Report]:
        self._collect()
        reports = []
        while self._merger:
            reports += self._feed(self._merger.pop()[0])
        return reports + self._ledger.end(self._analysis, self.name)

    async def cancel_reads(self) -> None:
        for task in self.reads:
            task.cancel()
        await asyncio.gather(*self.reads, return_exceptions=True)

    def _collect(self) -> None:
        for index in [index for index, (task, _) in self._reads.items() if task.done()]:
            if (batch := self._reads.pop(index)[0].result()) is not None:
                self._clock.admit(batch)
                self._merger.add(index, batch)

    def _read(self, index: int) -> None:
        self._reads[index] = asyncio.ensure_future(self.sources[index].read()), time.monotonic()

    def _feed(self, batch: Batch) -> list[Report]:
        return self._ledger.labelled(self._analysis.feed(batch), self.name)


async def _run_live(job: Job, outcome: Outcome, start: Start) -> AsyncGenerator[list[Report], None]:
    ledger = Ledger(job, outcome, start)
    streams = _streams(job, outcome, ledger)
    async with AsyncExitStack() as stack:
        for stream in streams:
            for source in stream.sources:
                stack.push_async_callback(source.close)
                await source.open()
            stack.push_async_callback(stream.cancel_reads)
        for stream in streams:
            async for reports in await stack.enter_async_context(aclosing(stream.history())):
                yield reports
        while streams:
            await _wait(streams)
            stopping = job.stop()
            for stream in list(streams):
                if stopping or stream.ended:
                    streams.remove(stream)
                    yield stream.finish()
                else:
                    yield stream.step()
    ledger.close()


def _streams(job: Job, outcome: Outcome, ledger: Ledger) -> list[_Stream]:
    live = [name for name in job.inputs if job.follow or is_address(name)]
    files = find_files([name for name in job.inputs if name not in live], job.targets)
    streams = []
    for name, members in streams_of(job, files):
        streams.append(_Stream(job, outcome, ledger, name))
        streams[-1].files = members
    if job.each:
        addresses = [name for name in live if is_address(name)]
        followed = find_files([name for name in live if name not in addresses], job.targets)
        for name, label in [
            *((f.path, f.name) for f in followed),
            *((a, _without_user(a)) for a in addresses),
        ]:
            streams.append(_Stream(job, outcome, ledger, label))
            streams[-1].listen([name])
    else:
        streams[0].listen(live)
    return streams


def _without_user(address: str) -> str:
    scheme, _, rest = address.partition("://")
    host, slash, topic = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{topic}"


async def _wait(streams: Sequence[_Stream]) -> None:
    reads = [task for stream in streams for task in stream.reads]
    if reads and not any(stream.ready or stream.ended for stream in streams):
        await asyncio.wait(reads, timeout=TICK_SECONDS, return_when=asyncio.FIRST_COMPLETED)
    else:
        await asyncio.sleep(0)

"""The pipeline for inputs that end. It needs no event loop, so a small run starts at once.

`spa.streams.live` drives the same analysis from asyncio.
"""

from collections.abc import Generator
from contextlib import closing

from spa.streams.analysis import Ledger, Start, Stream, start_engine
from spa.streams.base import Report
from spa.streams.inputs import find_files
from spa.streams.job import Job, Outcome

Steps = Generator[list[Report], None, None]
"""Reports as they come. An empty list is a sign of life, for the progress bar."""


def run_files(job: Job, outcome: Outcome, start: Start = start_engine) -> Steps:
    files = find_files(job.inputs, job.targets)
    if all(file.size is not None for file in files):
        outcome.bytes_total = sum(file.size or 0 for file in files)
    ledger = Ledger(job, outcome, start)
    for name, members in [(file.name, [file]) for file in files] if job.each else [("", files)]:
        stream = Stream(ledger, name)
        with closing(stream.reader.merged(members)) as batches:
            yield from map(stream.feed, batches)
        yield stream.finish()
    ledger.close()

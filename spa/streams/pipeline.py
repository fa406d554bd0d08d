"""The pipeline for inputs that end. It needs no event loop, so a small run starts at once.

`spa.streams.live` drives the same analysis from asyncio.
"""

from collections.abc import Generator
from contextlib import closing

from spa.streams.analysis import Ledger, Start, start_engine
from spa.streams.base import Report
from spa.streams.files import FileReader
from spa.streams.inputs import InputFile, find_files
from spa.streams.job import Job, Outcome

Steps = Generator[list[Report], None, None]
"""Reports as they come. An empty list is a sign of life, for the progress bar."""


def run_files(job: Job, outcome: Outcome, start: Start = start_engine) -> Steps:
    files = find_files(job.inputs, job.targets)
    if all(file.size is not None for file in files):
        outcome.bytes_total = sum(file.size or 0 for file in files)
    ledger = Ledger(job, outcome, start)
    for stream, members in streams_of(job, files):
        analysis = ledger.begin(stream)
        with closing(FileReader(job, analysis.interest, outcome).merged(members)) as batches:
            for batch in batches:
                yield ledger.labelled(analysis.feed(batch), stream)
        yield ledger.end(analysis, stream)
    ledger.close()


def streams_of(job: Job, files: list[InputFile]) -> list[tuple[str, list[InputFile]]]:
    return [(file.name, [file]) for file in files] if job.each else [("", files)]

"""Files and standard input, read to their end."""

import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from itertools import chain
from typing import Any

from spa.errors import InputError
from spa.events import NEVER, EventBatch, Interest, Micros, Unreadable
from spa.formats import Decoder
from spa.io.files.inputs import STDIN, InputFile, oldest_first
from spa.io.job import Job, JobResult
from spa.io.merging import merge
from spa.native import scanners

CHUNK_BYTES = 256 * 1024
# Without the scanner every line becomes a dict. Those of more would overflow the processor's cache.
PARSED_CHUNK_BYTES = 48 * 1024
SMALLEST_CHUNK_BYTES = 4096
# All the files of a merge hold a batch at once. Together they read about this much ahead.
READ_AHEAD_BYTES = 4 * 2**20
# Of more files than this, each is opened anew for every chunk, and not read ahead before its time.
CROWD = 128
POLL_SECONDS = 0.05
# A decoder holds a line back in case a stack trace continues it. This much silence lets it go.
SILENT_POLLS = 20
SILENT_POLLS_LIVE = 2


class FileReader:
    """Reads the files of one job."""

    def __init__(self, job: Job, interest: Interest | None, outcome: JobResult) -> None:
        self._job = job
        self._interest = interest
        self._outcome = outcome
        self._parquet: Any = None

    def merged(self, files: Sequence[InputFile]) -> Generator[EventBatch, None, None]:
        """The files as one stream."""
        if self._job.reading.split:
            for file in files:
                yield from filter(None, self._batches(file, 1))
            return
        with ExitStack() as stack:
            places = oldest_first([file.path for file in files])
            if self._job.reading.sort:
                from spa.io.files.ordering import sorted_by_time

                in_turn = chain.from_iterable(
                    stack.enter_context(closing(self._batches(files[p], 1))) for p in places
                )
                yield from merge([stack.enter_context(closing(sorted_by_time(in_turn)))], NEVER)
                return
            inputs = [stack.enter_context(closing(self._batches(files[p], len(files)))) for p in places]
            yield from merge(inputs, self._job.settings.lone_limit)

    def decoder(self, file: InputFile, live: bool = False) -> Decoder:
        return Decoder(file.name, self._job.reading, self._job.program.line_rules, self._interest, live)

    def _batches(self, file: InputFile, company: int) -> Generator[EventBatch | None, None, None]:
        """`company` is the number of files that are read side by side."""
        begun = False
        if _is_one_of_many(file, company) or (company > 1 and is_parquet(file)):
            # The merge holds this in place of the file's events, until its turn has come.
            yield EventBatch.empty(horizon=self._first_time(file, company))
        try:
            for batch in self._oldest_first(file, company):
                begun = begun or batch is not None
                yield batch
        except InputError as error:
            if file.named or begun or self._job.reading.strict:
                raise
            cause = str(error).removeprefix(file.name).lstrip(":0123456789 ")
            yield EventBatch.empty(unreadable=[Unreadable(file.name, 1, f"file skipped: {cause}")])

    def _oldest_first(self, file: InputFile, company: int) -> Generator[EventBatch | None, None, None]:
        """The order of a history's lines is what is checked, so that stays."""
        with closing(self.decoded(file, self.decoder(file), company)) as batches:
            if any(query.is_history for query in self._job.program.queries):
                yield from batches
            else:
                from spa.io.files.ordering import oldest_events_first

                yield from oldest_events_first(batches, file.name, file.size is None)

    def _first_time(self, file: InputFile, company: int) -> Micros | None:
        probe = FileReader(self._job, self._interest, JobResult())
        with suppress(InputError), closing(probe._oldest_first(file, company)) as batches:
            for batch in filter(None, batches):
                if batch.size:  # The first may be a lone one, far ahead.
                    return min(batch.times[:2]) if batch.times[0] is not None else None
        return None

    def decoded(
        self, file: InputFile, decoder: Decoder, company: int = 1
    ) -> Generator[EventBatch | None, None, None]:
        """A None says that all that a pipe had has been given out."""
        if is_parquet(file):
            yield from self._from_parquet(file, decoder)
            return
        silent_polls, patience = 0, SILENT_POLLS_LIVE if decoder.live else SILENT_POLLS
        try:
            for data in chunks_of(file, company):
                if self._job.stop():
                    yield from decoder.flush()
                    return
                if data:
                    silent_polls = 0
                    self._outcome.bytes_read += len(data)
                    for batch in decoder.feed(data):
                        yield batch
                        # One chunk of a compressed file can hold any amount.
                        if self._job.stop():
                            return
                else:
                    silent_polls += 1
                    if silent_polls == patience:
                        yield from decoder.flush()
                        yield None
        except OSError as error:
            raise InputError(f"{file.name}: cannot be read: {error.strerror}") from None
        yield from decoder.close()

    def _from_parquet(self, file: InputFile, decoder: Decoder) -> Iterator[EventBatch]:
        from spa.formats.arrow import require_pyarrow

        require_pyarrow(f"{file.name} is Parquet, and reading it")
        from spa.io.files.parquet import ParquetReader

        self._parquet = self._parquet or ParquetReader(self._interest, self._outcome)
        for batch in self._parquet.batches(file, decoder.normaliser):
            yield batch
            if self._job.stop():
                return


def is_parquet(file: InputFile) -> bool:
    if not file.size or file.path == STDIN:
        return False
    with suppress(OSError), open(file.path, "rb", buffering=0) as raw:
        start = raw.read(5)
        return start[:4] == b"PAR1" and not start[4:].isalnum() and start[4:] not in b" \t\r\n,;"
    return False


def _is_one_of_many(file: InputFile, company: int) -> bool:
    return company > CROWD and file.size is not None and file.path != STDIN


def chunks_of(file: InputFile, company: int) -> Iterator[bytes]:
    """The file's bytes. An empty chunk stands for a short wait in which a pipe gave nothing."""
    size = max(SMALLEST_CHUNK_BYTES, min(CHUNK_BYTES, READ_AHEAD_BYTES // company))
    if (file.size or 0) > CHUNK_BYTES and not scanners():
        size = min(size, PARSED_CHUNK_BYTES)
    if _is_one_of_many(file, company):
        yield from _chunks_reopening(file, size)
        return
    with open(0 if file.path == STDIN else file.path, "rb", buffering=0, closefd=file.path != STDIN) as raw:
        while True:
            if file.size is None and not _has_data(raw.fileno()):
                yield b""
            elif (data := raw.read(size)) == b"":
                return
            else:
                yield data or b""


def _chunks_reopening(file: InputFile, size: int) -> Iterator[bytes]:
    offset, first = 0, os.stat(file.path)
    while True:
        with open(file.path, "rb", buffering=0) as raw:
            if not os.path.samestat(first, os.fstat(raw.fileno())):
                raise InputError(f"{file.name}: it was replaced while it was being read")
            raw.seek(offset)
            data = raw.read(size)
        if not data:
            return
        offset += len(data)
        yield data


def _has_data(descriptor: int) -> bool:
    if os.name == "nt":  # Windows can wait only on sockets.
        return True
    import select

    return bool(select.select([descriptor], [], [], POLL_SECONDS)[0])

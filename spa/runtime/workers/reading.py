"""Has the workers read an input, a span each, and checks that they read it as one process would.

A decoder's state at a span's start (the header, the year, a stack trace that is still open) is not known
until the span before it is read. So a worker guesses it from the lines just before, and its reading counts
only if the guess proves right. Otherwise the parent reads that span itself, from the true state. Any format
is therefore read right, and those made of lines are read in parallel.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import filterfalse
from typing import NamedTuple, Protocol

from spa.errors import InputError
from spa.events import EventBatch, Interest
from spa.formats import Decoder
from spa.formats.spans import LONGEST_LEAD_IN, Mark, Pieces, SpanDecoder, last_lines
from spa.io.files import reader
from spa.io.files.inputs import InputFile
from spa.io.files.reader import POLL_SECONDS, SILENT_POLLS, FileReader, chunks_of, is_parquet
from spa.io.job import Job, JobResult
from spa.runtime.workers.file_spans import ByteRange, identity_of, open_if_plain
from spa.runtime.workers.pool import Task, WorkerPool
from spa.runtime.workers.shuffle_worker import BatchPreparer, PreparedBatch, Reading, end_of

SPAN_BYTES = 2 * 2**20
READ_AHEAD_BYTES = 16 * 2**20
"""What the spans of all files that are merged come to, with one for each file."""
SPANS_PER_WORKER = 2
MOST_DOUBLINGS_OF_REST = 8


class FileSpan(NamedTuple):
    offset: int
    pieces: list[bytes] | ByteRange
    task: Task | None = None
    pause: int = 0
    """For how many polls a pipe has been silent after it; -1 if it is only slow."""


class SpanReaders(Protocol):
    """What all the files of a stream share."""

    pool: WorkerPool
    preparer: BatchPreparer

    def accept(self, prepared: PreparedBatch, source: str, line_shift: int) -> EventBatch:
        """Send the shard batches on, and give the batch that stands for them."""

    def catch_up(self) -> None:
        """Nothing more has come for now, so no report should be kept waiting."""


def _span_bytes(offset: int, company: int) -> int:
    """Each span costs every process a little. The first are short, so that all have work soon."""
    chunk = reader.CHUNK_BYTES
    most = min(SPAN_BYTES, READ_AHEAD_BYTES // company)
    return min(most, max(1, min(offset // 8, most) // chunk) * chunk)


def _accepted(readers: SpanReaders, prepared: PreparedBatch, source: str, line_shift: int) -> EventBatch:
    batch = readers.accept(prepared, source, line_shift)
    batch.choices = prepared.choices
    return batch


class SpreadReader(FileReader):
    """Its batches hold numbers in place of events. The events themselves go from worker to worker."""

    def __init__(self, job: Job, interest: Interest | None, outcome: JobResult, readers: SpanReaders) -> None:
        super().__init__(job, interest, outcome)
        self._readers = readers
        self._begun: dict[int, SpreadFile] = {}

    def merged(self, files: Sequence[InputFile]) -> Generator[EventBatch, None, None]:
        # A merge waits for the first batch of each file in turn, so all of them are asked for now.
        job, company = self._job, len(files)
        with ExitStack() as stack:
            for file in filterfalse(is_parquet, files):
                decoder = SpanDecoder(file.name, job.reading, job.program.line_rules, self._interest)
                plain = open_if_plain(file, company, stack)
                spread = SpreadFile(job, self._outcome, self._readers, file, decoder, company, plain)
                self._begun[id(file)] = spread
                if file.size is not None:
                    spread.read_ahead()
                    self._readers.pool.exchange()
            yield from stack.enter_context(closing(super().merged(files)))

    def decoded(
        self, file: InputFile, decoder: Decoder, company: int = 1
    ) -> Generator[EventBatch | None, None, None]:
        if spread := self._begun.pop(id(file), None):
            yield from spread.batches()
            return
        for batch in filter(None, super().decoded(file, decoder, company)):
            yield _accepted(self._readers, self._readers.preparer.prepare(batch), file.name, 0)


class SpreadFile:
    def __init__(
        self,
        job: Job,
        outcome: JobResult,
        readers: SpanReaders,
        file: InputFile,
        decoder: SpanDecoder,
        company: int,
        plain: int | None,
    ) -> None:
        """`plain` is the file's descriptor, if the workers can read it for themselves."""
        self._job, self._outcome, self._readers, self._file, self._decoder = (
            job,
            outcome,
            readers,
            file,
            decoder,
        )
        self._pieces = Pieces()
        self._plain = plain
        self._spans = self._cut(company) if plain is None else self._measured(plain, company)
        self._ahead: deque[FileSpan] = deque()
        self._is_cut = False
        """Whether the last span is among those ahead, or behind."""
        self._error: InputError | None = None
        self._tail = b""
        """The end of the last span that was cut."""
        self._mark: Mark | None = None
        self._line = 1
        self._carried: bytes | None = None
        """The bytes from the mark on, if a worker read the last span and so the decoder here is behind."""
        self._misses = self._rest = 0

    def batches(self) -> Generator[EventBatch | None, None, None]:
        self.read_ahead()
        while self._ahead:
            span = self._ahead.popleft()
            reading: Reading | None = self._readers.pool.reply(span.task) if span.task else None
            if reading and reading.entry == self._mark:
                batches = self._accepted(reading)
                self.read_ahead()
                yield from batches
                if reading.exit is None:
                    return
                continue
            if span.task:
                self._note_miss(span.task, reading)
            yield from self._read_here(
                self._bytes_of(span.pieces), self._decoder.flush if span.pause == SILENT_POLLS else tuple
            )
            if span.pause:
                self._readers.catch_up()
                yield None if span.pause == SILENT_POLLS else EventBatch.empty()
            self.read_ahead()
        if self._error:
            raise self._error
        end = (
            self._decoder.flush if self._job.stop.reason else partial(self._decoder.close_after, self._pieces)
        )
        yield from self._read_here([], end)

    def read_ahead(self) -> None:
        """Cut further spans, and hand them out."""
        while not self._is_cut and (not self._ahead or self._wants_more()):
            try:
                span = next(self._spans)
                self._ahead.append(span._replace(task=self._hand_out(span)))
                end = span.pieces
                if isinstance(end, ByteRange):
                    end = end._replace(start=max(end.start, end.end - LONGEST_LEAD_IN))
                self._tail = end_of([self._tail, *self._bytes_of(end)], LONGEST_LEAD_IN)
            except (OSError, InputError) as error:
                self._error = error if isinstance(error, InputError) else self._unreadable(error)
                self._is_cut = True

    def _bytes_of(self, pieces: list[bytes] | ByteRange) -> list[bytes]:
        if not isinstance(pieces, ByteRange):
            return pieces
        assert self._plain is not None
        try:
            return list(pieces.read(self._plain))
        except OSError as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: OSError) -> InputError:
        return InputError(f"{self._file.name}: cannot be read: {error.strerror}")

    def _wants_more(self) -> bool:
        pool = self._readers.pool
        if self._mark is None or self._ahead[-1].pause:
            return False
        has_room = len(self._ahead) < SPANS_PER_WORKER * len(pool.workers)
        return has_room and len(pool.least_busy().tasks) <= 2 * SPANS_PER_WORKER

    def _measured(self, descriptor: int, company: int) -> Iterator[FileSpan]:
        offset, identity = 0, identity_of(descriptor)
        while not self._job.stop() and offset < (size := os.fstat(descriptor).st_size):
            end = min(size, offset + _span_bytes(offset, company))
            self._outcome.bytes_read += end - offset
            yield FileSpan(offset, ByteRange(self._file.path, identity, offset, end))
            offset = end
        self._is_cut = True
        yield FileSpan(offset, [])

    def _cut(self, company: int) -> Iterator[FileSpan]:
        offset = size = silent_polls = 0
        pieces: list[bytes] = []
        began = time.monotonic()
        for data in chunks_of(self._file, company):
            if self._job.stop():
                break
            self._outcome.bytes_read += len(data)
            silent_polls = 0 if data else silent_polls + 1
            for piece in self._pieces.of(data):
                if size >= _span_bytes(offset, company):
                    yield FileSpan(offset, pieces)
                    offset, size, pieces, began = offset + size, 0, [], time.monotonic()
                    if self._job.stop():  # one chunk of a compressed file can hold any amount
                        break
                pieces.append(piece)
                size += len(piece)
            # What a slow pipe has given is not kept waiting for a span to fill.
            if self._file.size is None and (not data or time.monotonic() - began >= POLL_SECONDS):
                yield FileSpan(offset, pieces, pause=silent_polls or -1)
                offset, size, pieces, began = offset + size, 0, [], time.monotonic()
        else:
            pieces += self._pieces.of(b"", ended=True)
        self._is_cut = True
        yield FileSpan(offset, pieces)

    def _hand_out(self, span: FileSpan) -> Task | None:
        pool, source = self._readers.pool, self._file.name
        if not span.pieces or span.pause:
            return None
        if span.offset == 0:
            unpacker = self._pieces.unpacker
            is_all = self._is_cut and not self._job.stop.reason and not (unpacker and unpacker.fault())
            return pool.ask(pool.least_busy(), "read_start", source, span.pieces, is_all)
        self._rest -= 1
        if self._mark is None or self._rest > 0 or not (lead_in := last_lines(self._tail)):
            return None
        return pool.ask(pool.least_busy(), "read_on", source, self._mark, lead_in, span.offset, span.pieces)

    def _accepted(self, reading: Reading) -> list[EventBatch]:
        shift = self._line - reading.entry_line
        self._line += sum(prepared.lines_read for prepared in reading.batches_read)
        self._mark, self._carried, self._misses = reading.exit, reading.carried, 0
        return [
            _accepted(self._readers, prepared, self._file.name, shift) for prepared in reading.batches_read
        ]

    def _note_miss(self, task: Task, reading: Reading | None) -> None:
        pool = self._readers.pool
        if reading:
            pool.ask(task.worker, "discard", reading.batches_read)
        # The spans already handed out shared the wrong guess. If later ones fail too, guessing is no use.
        self._misses += 1
        if (excess := self._misses - SPANS_PER_WORKER * len(pool.workers)) > 0:
            self._rest = 2 ** min(excess, MOST_DOUBLINGS_OF_REST)

    def _read_here(
        self, pieces: list[bytes], then: Callable[[], Iterable[EventBatch]]
    ) -> Iterator[EventBatch]:
        decoder, readers = self._decoder, self._readers
        if self._mark and self._carried is not None:
            decoder.resume(self._mark, self._line)
            pieces, self._carried = [self._carried, *pieces], None
        for piece in pieces:
            for batch in decoder.feed(piece):
                yield _accepted(readers, readers.preparer.prepare(batch), self._file.name, 0)
        for batch in then():
            yield _accepted(readers, readers.preparer.prepare(batch), self._file.name, 0)
        self._mark, self._line = decoder.mark(), decoder.line

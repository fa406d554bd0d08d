"""Files that the executors read for themselves, a large one in several parts.

As with local workers, a part's reader guesses the decoder's state from the lines before it, and the driver
checks every guess before it gives out a report.
"""

import os
import pickle
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy

from spa.engine.order import Ordering
from spa.engine.seen_names import SeenNames
from spa.errors import InputError
from spa.events import NEVER, EventBatch, ReadingChoice
from spa.formats.compression import MARK_LENGTH, compression_of
from spa.formats.decoder import BLOCK_SIZE
from spa.formats.spans import LONGEST_LEAD_IN, Mark, SpanDecoder, last_lines
from spa.io.files.inputs import InputFile
from spa.io.files.reader import FileReader, is_parquet
from spa.io.job import Job, JobResult
from spa.io.stopping import Stop
from spa.runtime.spark.rows import RowMaker, arrow_batch
from spa.runtime.spark.work import Work, unhurried_collection

NOT_IN_LINES = ("json", "edn", "terms")
LINE_COUNTS = "lines long"


class SharedFile(InputFile):
    """Opened by its full path, on any machine, and named as the user named it."""

    name = ""

    @classmethod
    def of(cls, file: InputFile) -> "SharedFile":
        shared = cls(os.path.abspath(file.path), file.size, file.named)
        shared.name = file.name
        return shared


class FilePart(NamedTuple):
    file: SharedFile
    start: int = 0
    end: int | None = None
    guess: Mark | None = None
    """The decoder's state at some earlier place."""
    line: int = 1
    """The line that `start` lies in."""


class PartReading(NamedTuple):
    """How a part was read. A state is a mark with its line."""

    number: int
    entry: tuple[Mark, int] | None
    exit: tuple[Mark, int] | None
    counts: dict[str, int]
    is_in_order: bool
    seen_names: SeenNames | None
    error: InputError | None
    choices: list[ReadingChoice]


def parts_of(file: SharedFile, size: int, work: Work) -> list[FilePart]:
    """Their lines are yet to be counted."""
    size = -(-size // BLOCK_SIZE) * BLOCK_SIZE
    guess = _first_mark(file, work) if (file.size or 0) > size and not is_parquet(file) else None
    if guess is None:
        return [FilePart(file)]
    starts = range(0, file.size or 0, size)
    return [
        FilePart(file, start, None if start == starts[-1] else start + size, guess if start else None)
        for start in starts
    ]


def _first_mark(file: SharedFile, work: Work) -> Mark | None:
    """None if the file can be read only from its start."""
    decoder = SpanDecoder(file.name, work.reading, work.program.line_rules, work.interest)
    try:
        head = next(_blocks(FilePart(file)), b"")
        if compression_of(head[:MARK_LENGTH]):
            return None
        for _ in decoder.feed(head):
            pass
    except InputError:  # its reader will tell
        return None
    mark = decoder.mark()
    if mark is None or decoder.format in NOT_IN_LINES or mark.state["cr"]:
        return None
    return mark if "\n".encode(mark.state["encoding"]) == b"\n" else None


def count_lines(parts: Sequence[FilePart], tables: Iterator[Any]) -> Iterator[Any]:
    """The tables hold the numbers of the parts to count in."""
    for table in filter(len, tables):
        yield arrow_batch(LINE_COUNTS, [(lines_in(parts[number]),) for number in table.column(0).to_pylist()])


def lines_in(part: FilePart) -> int:
    """The line ends in a part that another follows."""
    blocks = () if part.end is None else _blocks(part)
    try:
        return sum(int(numpy.count_nonzero(numpy.frombuffer(each, "u1") == ord("\n"))) for each in blocks)
    except InputError:  # its reader will tell
        return 0


def _blocks(part: FilePart) -> Iterator[bytes]:
    try:
        with open(part.file.path, "rb") as file:
            file.seek(part.start)
            while block := file.read(
                BLOCK_SIZE if part.end is None else min(BLOCK_SIZE, part.end - file.tell())
            ):
                yield block
    except OSError as error:
        raise InputError(f"{part.file.name}: cannot be read: {error.strerror}") from None


def job_of(work: Work) -> Job:
    """Spark sorts the events, so none is a lone one among its neighbours."""
    return Job(work.program, (), work.reading, work.settings._replace(future_limit=NEVER), Stop())


@unhurried_collection
def read_parts(work: Work, parts: Sequence[FilePart], tables: Iterator[Any]) -> Iterator[Any]:
    """The tables hold the numbers of the parts to read."""
    maker, seen_names = RowMaker(work), SeenNames(work.program)
    numbers = [number for table in tables for number in table.column(0).to_pylist()]
    for number in numbers:
        reader, error = _FilePartReader(work, parts[number]), None
        counts = {"lines": 0, "events": 0, "unreadable": 0}
        order, choices = Ordering(work.settings.lateness, None), list[ReadingChoice]()
        try:
            for batch in reader.batches():
                # Only to learn whether the local engine would find events late, where Spark sorts them.
                if not order.late:
                    order.admit(batch)
                counts["lines"] += batch.lines_read
                counts["events"] += batch.size
                counts["unreadable"] += len(batch.unreadable)
                seen_names.note(batch)
                choices += batch.choices
                yield from maker.rows(batch, "", number)
        except InputError as fault:
            error = fault
        its_seen_names = seen_names if number == numbers[-1] else None
        reading = PartReading(
            number, reader.entry, reader.exit, counts, not order.late, its_seen_names, error, choices
        )
        yield maker.notices([pickle.dumps(reading)], "", number)
    yield from maker.finish()


class _FilePartReader:
    def __init__(self, work: Work, part: FilePart) -> None:
        self._work, self._part = work, part
        self.entry: tuple[Mark, int] | None = None
        self.exit: tuple[Mark, int] | None = None

    def batches(self) -> Iterator[EventBatch]:
        work, part = self._work, self._part
        if not os.path.exists(part.file.path):
            raise InputError(f"{part.file.name}: an executor has no {part.file.path}; all must see it there")
        if (part.start, part.end) == (0, None):
            with closing(FileReader(job_of(work), work.interest, JobResult()).merged([part.file])) as batches:
                yield from batches
            return
        decoder = SpanDecoder(part.file.name, work.reading, work.program.line_rules, work.interest)
        if part.guess:
            before = part._replace(start=max(0, part.start - LONGEST_LEAD_IN), end=part.start)
            lead_in = last_lines(b"".join(_blocks(before)))
            entry = decoder.lead_in(part.guess, lead_in, part.start, part.line - lead_in.count(b"\n"))
            if entry is None:
                return
            self.entry = entry, decoder.line
        for block in _blocks(part):
            yield from decoder.feed(block)
        if part.end is None:
            yield from decoder.close()
        elif mark := decoder.mark():
            self.exit = mark, decoder.line


def corrected(parts: list[FilePart], readings: list[PartReading], may_guess: bool) -> list[FilePart] | None:
    """None if every guess was right. Raises the first fault that a part read from its true state has met."""
    better: list[FilePart] = []
    truth: Mark | None = None
    is_wrong, are_all_right = False, True
    for part, reading in zip(parts, readings, strict=True):
        if not part.start:
            is_wrong, first = False, len(better)
        elif not is_wrong and (reading.entry is None or reading.entry != readings[reading.number - 1].exit):
            before = readings[reading.number - 1].exit
            is_wrong, are_all_right, truth = True, False, before[0] if before and may_guess else None
            if truth is None:
                better[first:] = [FilePart(part.file)]
        if reading.error and are_all_right:
            raise reading.error
        if not is_wrong:
            better.append(part)
        elif truth:
            better.append(part._replace(guess=truth))
    return None if are_all_right else better

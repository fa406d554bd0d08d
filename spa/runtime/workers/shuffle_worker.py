"""A worker's part in a shuffle: it reads spans of the input for all shards, and it runs one."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

from spa.engine.order import Stretch
from spa.engine.seen_names import SeenNames
from spa.errors import InputError, RuleError
from spa.events import Event, EventBatch, Interest, Micros, ReadingChoice, Unreadable
from spa.events.batch import parsed
from spa.formats.spans import Mark, SpanDecoder
from spa.io.job import Job
from spa.runtime.sharding.plan import Plan
from spa.runtime.sharding.shard_batches import BatchSplitter, ShardBatch, packed_times, shifted
from spa.runtime.workers.file_spans import ByteRange
from spa.runtime.workers.rounds import RoundResult, RuleFault, ShardWorker
from spa.runtime.workers.shared_memory import SegmentRef, SharedSegments

MOST_EVENTS_IN_A_SPAN = 400_000
"""One line may stand for a great many events. Such a span is left to the parent, which reads it in parts."""
MOST_DECODERS = 64
JOINED_EVENTS = 2500
PIECES_KEPT = 2
"""Of a span, for the record that is unfinished at its end."""

Span = list[bytes] | ByteRange
Sent = bytes | SegmentRef | int
"""A shard batch: pickled, or left in a segment, or kept under this number by the worker that it is for."""


class PreparedBatch(NamedTuple):
    """A batch that has been split into shard batches, and what the parent needs to know of it."""

    shard_batches: list[Sent | None]
    """One for each shard."""
    times: Any
    """Packed if they rise, and else a list."""
    lines: Sequence[int]
    undated: Event | None
    """The first event if it has no time, for the error that names the fields."""
    lines_read: int
    horizon: Micros | None
    unreadable: Sequence[Unreadable]
    notes: Sequence[tuple[str, str]]
    choices: Sequence[ReadingChoice]


class Reading(NamedTuple):
    """A span as a worker read it. It counts only if the span before it ended at `entry`."""

    entry: Mark | None
    entry_line: int
    """The number that the worker gave the line at `entry`, not knowing the true one."""
    batches_read: list[PreparedBatch]
    exit: Mark | None
    """None if the source has ended."""
    carried: bytes
    """The bytes from `exit` on."""


class Arrival(NamedTuple):
    """A shard batch for this shard. The parent numbers events as they are read, to name them in steps."""

    first_number: int
    shard_batch: Sent
    source: str
    line_shift: int


class ShardStep(NamedTuple):
    """Events that are fed together, in their final order, and the time to which the clock then moves."""

    serial: int
    first_position: int
    numbers: Sequence[int]
    times: list[Any] | None
    """None if the events are one whole batch as it was read, and each is on the clock."""
    clocks: list[Micros] | None
    until: Micros | None
    first_clock: Micros | None


class WaitingEvent(NamedTuple):
    """An event of a batch that is not fed in one step."""

    row: Any
    time: Micros | None
    source: str
    line: int
    type: str


class BatchPreparer:
    """Splits batches among the shards. The parent has one too, for what no worker can read."""

    def __init__(self, job: Job, plan: Plan, segments: SharedSegments, shard: int | None = None) -> None:
        self.seen_names = SeenNames(job.program)
        self._kept: dict[int, ShardBatch] = {}
        self._segments = segments
        self._splitter = BatchSplitter(plan, job.program)
        self._shard = shard
        self._numbers = count()

    def prepare(self, batch: EventBatch) -> PreparedBatch:
        self.seen_names.note(batch)
        return PreparedBatch(
            [
                shard_batch and self._sent(shard_batch, shard)
                for shard, shard_batch in enumerate(self._splitter.shard_batches(batch))
            ],
            packed_times(batch.times) if batch.is_rising() else batch.times,
            _compact(batch.lines),
            parsed(batch.rows[0]) if batch.size and batch.times[0] is None else None,
            batch.lines_read,
            batch.horizon,
            batch.unreadable,
            batch.notes,
            batch.choices,
        )

    def _sent(self, shard_batch: ShardBatch, shard: int) -> Sent:
        if shard == self._shard:
            self._kept[number := next(self._numbers)] = shard_batch.compact()
            return number
        return self._segments.leave(self._shard, shard_batch.packed())

    def received(self, sent: Sent) -> ShardBatch:
        if isinstance(sent, int):
            return self._kept.pop(sent).unpacked()
        shard_batch: ShardBatch = self._segments.take(sent)
        return shard_batch.unpacked()


class ShuffleWorker(ShardWorker):
    def __init__(
        self,
        job: Job,
        plan: Plan,
        segments: SharedSegments,
        interest: Interest | None,
        index: int,
        as_json: bool,
    ) -> None:
        super().__init__(job, plan, index, as_json)
        self._interest = interest
        self._preparer = BatchPreparer(job, plan, segments, index)
        self._seen_names = self._preparer.seen_names
        self._decoders: dict[str, SpanDecoder] = {}
        self._is_timed = any(query.needs_time for query in job.program.queries)
        self._whole: dict[int, Arrival] = {}
        """By their first numbers. A shard batch is unpacked only at its turn, so that it is in the caches."""
        self._waiting: dict[int, dict[int, WaitingEvent]] = {group: {} for group in self._shard.engines}
        """For each group, by their numbers, the events of batches that are not fed in one step."""

    def read_start(self, source: str, span: Span, is_all: bool) -> Reading | None:
        return self._read(self._new_decoder(source), None, b"", span, 0, is_all)

    def read_on(self, source: str, guess: Mark, lead_in: bytes, offset: int, span: Span) -> Reading | None:
        decoder = self._decoders.get(source)
        if decoder is None:
            if len(self._decoders) >= MOST_DECODERS:
                self._decoders.clear()
            decoder = self._decoders[source] = self._new_decoder(source)
        entry = decoder.lead_in(guess, lead_in, offset, 1)
        return entry and self._read(decoder, entry, lead_in, span, offset, False)

    def _new_decoder(self, source: str) -> SpanDecoder:
        return SpanDecoder(source, self._job.reading, self._job.program.line_rules, self._interest)

    def _read(
        self, decoder: SpanDecoder, entry: Mark | None, lead_in: bytes, span: Span, offset: int, ends: bool
    ) -> Reading | None:
        """The span lies at `offset`, and the lead-in before it has been fed. None leaves it to the parent."""
        last_pieces = deque([lead_in], PIECES_KEPT)

        def batches() -> Iterator[EventBatch]:
            nonlocal offset
            for piece in span.read_by_path() if isinstance(span, ByteRange) else span:
                offset += len(piece)
                last_pieces.append(piece)
                yield from decoder.feed(piece)
            if ends:
                yield from decoder.close()

        # The reports that come before a function's error depend on where the batches end.
        line, batches_read, events = decoder.line, [], 0
        try:
            for batch in batches() if self._job.program.grammar.functions else _joined(batches()):
                batches_read.append(self._preparer.prepare(batch))
                if (events := events + batch.size) > MOST_EVENTS_IN_A_SPAN:
                    break
            else:
                if ends:
                    return Reading(entry, line, batches_read, None, b"")
                if (mark := decoder.mark()) and offset - mark.offset <= sum(map(len, last_pieces)):
                    return Reading(entry, line, batches_read, mark, end_of(last_pieces, offset - mark.offset))
        except (InputError, OSError):  # The parent knows the true line, and has the file open.
            pass
        self.discard(batches_read)
        return None

    def discard(self, batches_read: list[PreparedBatch]) -> None:
        for sent in (sent for prepared in batches_read for sent in prepared.shard_batches):
            if isinstance(sent, int | SegmentRef):
                self._preparer.received(sent)

    def run(self, arrivals: list[Arrival], steps: list[ShardStep]) -> RoundResult:
        self._whole.update((arrival.first_number, arrival) for arrival in arrivals)
        for step in steps:
            try:
                self._take(step)
            except RuleError as error:
                return self._result(RuleFault(step.serial, error))
        return self._result(None)

    def _take(self, step: ShardStep) -> None:
        serial, first_position, numbers, times, clocks, until, first_clock = step
        if numbers:
            self._shard.begin(first_clock)
        if times is None and (whole := self._whole.pop(numbers[0], None)):
            shard_batch = self._preparer.received(whole.shard_batch)
            for group in self._waiting:
                batch, places = shard_batch.batch(group, whole.source, whole.line_shift, first_position)
                stretch = Stretch(batch, batch.times if self._is_timed else None, until)
                self._shard.run(serial, group, stretch, places)
            return
        if times is not None and numbers:
            self._split_into_events()
        for group, waiting in self._waiting.items():
            places = [place for place, number in enumerate(numbers) if number in waiting] if waiting else []
            found = [waiting.pop(numbers[place]) for place in places]
            rows, own, sources, lines, types = map(list, zip(*found, strict=True) if found else [()] * 5)
            own = own if times is None else [times[place] for place in places]
            own_clocks = [clocks[place] for place in places] if clocks else own if self._is_timed else None
            stretch = Stretch(EventBatch(rows, own, sources, lines, types=types), own_clocks, until)
            self._shard.run(serial, group, stretch, shifted(places, first_position))

    def _split_into_events(self) -> None:
        for first_number, sent, source, line_shift in self._whole.values():
            shard_batch = self._preparer.received(sent)
            for group, waiting in self._waiting.items():
                batch, places = shard_batch.batch(group, source, line_shift, first_number)
                events = map(WaitingEvent, batch.rows, batch.times, batch.sources, batch.lines, batch.types)
                waiting.update(zip(places, events, strict=True))
        self._whole.clear()


def _joined(batches: Iterator[EventBatch]) -> Iterator[EventBatch]:
    """Every process does some work for each batch. So small ones are joined, up to one that has notices."""
    parts: list[EventBatch] = []
    for batch in batches:
        is_plain = type(batch.lines) is range and batch.size and not (batch.unreadable or batch.notes)
        is_plain = is_plain and batch.is_rising()  # The parent gives notices of disorder.
        if parts and not (is_plain and _follows(batch, parts[-1])):
            yield _as_one(parts)
        parts.append(batch)
        if not is_plain or batch.horizon is not None or sum(each.size for each in parts) >= JOINED_EVENTS:
            yield _as_one(parts)
    if parts:
        yield _as_one(parts)


def _follows(batch: EventBatch, before: EventBatch) -> bool:
    return bool(batch.lines[0] == before.lines[-1] + 1 and batch.moments[0] >= before.moments[-1])


def _as_one(parts: list[EventBatch]) -> EventBatch:
    """Their lines follow one another. The list is emptied."""
    if len(parts) == 1:
        return parts.pop()
    lines = range(parts[0].lines[0], parts[-1].lines[-1] + 1)
    for part in parts:
        part.lines = ()
    whole = EventBatch.joined(parts)
    whole.lines = lines
    parts.clear()
    return whole.known_to_rise()


def _compact(lines: Sequence[int]) -> Sequence[int]:
    """Mostly each line is one event."""
    whole = range(lines[0], lines[-1] + 1) if lines else range(0)
    return whole if type(lines) is range or (len(whole) == len(lines) and list(whole) == lines) else lines


def end_of(pieces: Sequence[bytes], size: int) -> bytes:
    """The last `size` bytes, or all if there are fewer."""
    parts: list[bytes] = []
    for piece in reversed(pieces):
        if size > 0:
            parts.append(piece[-size:])
            size -= len(piece)
    return b"".join(reversed(parts))

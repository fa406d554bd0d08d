"""One source's bytes to batches of events.

    bytes -> Pieces -> SourceText -> BlockReader: Parser, Normaliser -> EventBatch
                   \\-> ScannerTurns, for usual lines of UTF-8 ---------/

All that is known between two feeds is either in `state()` or in the bytes from its offset on. So a
Decoder can be restored from a state and fed from that offset, or, with `line` set, from any later
place at which a record begins.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from spa.errors import InputError, StateError
from spa.events import EventBatch, Interest
from spa.formats.block_reader import BlockReader
from spa.formats.blocks import FILLER, ends_lines_with_cr, tidy_lines
from spa.formats.detection import SAMPLE_SIZE, format_of, plain_at_once
from spa.formats.encoding import first_stray, mended, refuse_binary
from spa.formats.normaliser import Normaliser
from spa.formats.options import LARGEST_PAYLOAD, ReadOptions
from spa.formats.records import END, MORE, PAUSE, WrongLayout
from spa.formats.source_text import BLOCK_SIZE, Pieces, SourceText
from spa.language.lines import LineRules
from spa.native import scanners

if TYPE_CHECKING:
    from spa.formats.scanner_turns import ScannerTurns

__all__ = ["BLOCK_SIZE", "Decoder"]
_SHORTEST_SCANNED = 2048
"""Bytes. For fewer, making the scanner could cost more than it saves."""


class Decoder:
    """Finds compression, encoding and format by content. Run each generator to its end."""

    def __init__(
        self,
        source: str,
        options: ReadOptions,
        line_rules: LineRules,
        interest: Interest | None = None,
        live: bool = False,
    ) -> None:
        self.source = source
        self.options = options
        self.line_rules = line_rules
        self.interest = interest
        self.live = live
        self.normaliser = Normaliser(source, options, line_rules, live)
        self._pieces = Pieces()
        self._text = SourceText(options.encoding)
        self._reader: BlockReader | None = None
        self._payload = bytearray()
        """All the bytes, if they are for the user's own decoder."""
        self._decided: dict[str, Any] = self.state()
        """The latest state in which no date was waiting to be understood."""

    @cached_property
    def _turns(self) -> "ScannerTurns":
        from spa.formats.scanner_turns import ScannerTurns

        return ScannerTurns(self._text, self.normaliser)

    @property
    def format(self) -> str | None:
        """Known once the first events have been given out."""
        return self._reader.format if self._reader else None

    def feed(self, data: bytes) -> Iterator[EventBatch]:
        return self._named(self._feed(data, MORE))

    def flush(self) -> Iterator[EventBatch]:
        """The source fell silent: give out whatever is whole."""
        return self._named(self._feed(b"", PAUSE))

    def close(self) -> Iterator[EventBatch]:
        """The input has ended."""
        yield from self._named(self._feed(b"", END))
        if (reader := self._reader) is None:
            return
        if self._pieces.unpacker and (fault := self._pieces.unpacker.fault()):
            yield from reader.skip(fault)
        if (first := reader.first_unreadable) and not reader.any_event and not self.live:
            cause = f"{first.cause}; nothing in it could be read as {self.format}"
            raise InputError(f"{self.source}:{first.line}: {cause}")

    def state(self) -> dict[str, Any]:
        """JSON data. After `restore`, feed from the byte at its `offset`."""
        if self._reader is None:
            return {"offset": 0, "line": 1, "format": None}
        if self._reader.is_undecided:
            return self._decided
        is_packed, offset = self._pieces.unpacker is not None or not self._pieces.is_known, self._text.offset
        place = {"offset": 0 if is_packed else offset, "unpacked": offset if is_packed else None}
        return {**place, **self._text.state(), **self._reader.state()}

    def restore(self, state: dict[str, Any]) -> None:
        """Call before anything is fed."""
        try:
            if state["format"] is None:
                return
            self._pieces = Pieces(is_plain=state["unpacked"] is None)
            self._text.restore(state)
            self._reader = BlockReader(state["format"], self._text.encoding, self.normaliser)
            self._reader.restore(state)
            self._reader.any_event = True
        except (LookupError, TypeError, ValueError) as error:
            raise StateError(f"{self.source}: the saved read position is damaged ({error!r})") from None

    def _named(self, batches: Iterator[EventBatch]) -> Iterator[EventBatch]:
        try:
            yield from batches
        except WrongLayout as error:
            raise InputError(f"{self.source}: {error}") from None

    def _feed(self, data: bytes, ending: int) -> Iterator[EventBatch]:
        self.normaliser.line_rules = self.line_rules
        if self.options.decoder:
            yield from self._by_own_decoder(self.options.decoder, data, ending)
            return
        for piece in self._pieces.of(data, ending == END):
            is_silent = True
            for batch in self._take(piece, MORE):
                is_silent = False
                yield batch
            if (
                is_silent and self._pieces.unpacker
            ):  # A little can unpack to a great deal, so let the caller in.
                yield EventBatch.empty()
        if ending and self._pieces.is_known:
            yield from self._take(b"", ending)

    def _take(self, piece: bytes, ending: int) -> Iterator[EventBatch]:
        text = self._text
        if (data := text.fresh(piece, ending)) is None:
            return
        self._decided = self.state()
        may_scan = not ending and len(data) >= _SHORTEST_SCANNED and text.encoding == "utf-8" and scanners()
        if self._reader is None:
            text.add(data, ending == END)
            if (name := self._detected(ending)) is None:
                return
            self._reader = BlockReader(name, text.encoding, self.normaliser)
            may_scan = may_scan and not text.cr_ends_lines
            data = text.take_back() if may_scan else b""
        if may_scan and self.interest is not None:
            yield from self._turns.read(data, self._reader, self.interest)
        else:
            text.add(data, ending == END)
            yield from self._reader.read(text.buffer, ending)

    def _detected(self, ending: int) -> str | None:
        buffer = self._text.buffer
        if buffer.size < SAMPLE_SIZE and not ending and not self.live:
            return None
        text = buffer.text()
        sample = text[:SAMPLE_SIZE]
        if len(text) < SAMPLE_SIZE and ending != END:
            whole = sample[: sample.rfind("\n") + 1] or sample[: sample.rfind("\r", 0, -1) + 1]
            if not whole.strip(FILLER + " \t\r\n") or not (ending or plain_at_once(whole)):
                return None
            sample = whole
        if not self.options.format:
            refuse_binary(sample)
        if ends_lines_with_cr(sample):
            self._text.cr_ends_lines = True
            sample = sample.replace("\r", "\n")
            buffer.keep(text.replace("\r", "\n"))
        sample = mended(sample, "utf-8") if first_stray(sample) is not None else sample
        name = "text" if self.options.split else self.options.format
        return name or format_of(tidy_lines(sample), len(text) < SAMPLE_SIZE, self.source, self.options)

    def _by_own_decoder(self, name: str, data: bytes, ending: int) -> Iterator[EventBatch]:
        """A file is one payload."""
        from spa.formats.plugged import decoded_records

        self._payload += data
        if len(self._payload) > LARGEST_PAYLOAD:
            raise WrongLayout(f"a payload for --decoder is limited to {LARGEST_PAYLOAD >> 20} MB")
        if ending == PAUSE and self.live and self._payload:
            raise WrongLayout("--decoder reads a file as one payload, so the file cannot be followed")
        if ending == END:
            records = decoded_records(name, bytes(self._payload), 1)
            if records.unreadable and not records.events and not self.live:
                raise WrongLayout(records.unreadable[0][1])
            yield self.normaliser.whole(records, 1)

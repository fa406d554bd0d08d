"""Blocks of a source's text to batches, through its format's parser and the normaliser.

`03/04/2026` can be read only once a later date has shown whether the day or the month is first. Until
then blocks are kept and nothing is given out. They are then read again, from the state before them.
"""

from collections.abc import Iterator
from typing import Any

from spa.deferred import NamedTuple
from spa.events import EventBatch, Unreadable
from spa.formats.blocks import TextBuffer, tidy_lines
from spa.formats.encoding import first_stray, mended, stray_remark
from spa.formats.normaliser import Normaliser, expanded
from spa.formats.records import END, Parser, Records
from spa.formats.registry import parser_class
from spa.formats.tokens import Tokens, by_line

_MOST_UNDECIDED = 64 << 20


class _Block(NamedTuple):
    text: str
    line: int
    ending: int
    faults: tuple[tuple[int, str], ...]


class BlockReader:
    def __init__(self, name: str, encoding: str, normaliser: Normaliser) -> None:
        self.format, self._encoding, self._normaliser = name, encoding, normaliser
        options = normaliser.options
        self.parser: Parser = (Tokens if options.split else parser_class(name))(options, normaliser.times)
        self.line = 1
        self.any_event = False
        self.first_unreadable: Unreadable | None = None
        self._stray_seen = False
        self._undecided: list[_Block] = []
        self._undecided_size = 0
        self._before_undecided: dict[str, Any] = {}

    @property
    def is_undecided(self) -> bool:
        return bool(self._undecided)

    def state(self) -> dict[str, Any]:
        return {
            "line": self.line,
            "format": self.format,
            "stray": self._stray_seen,
            "parser": self.parser.state(),
            "times": self._normaliser.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.line, self._stray_seen = state["line"], state["stray"]
        self.parser.restore(state["parser"])
        self._normaliser.restore(state["times"])

    def read(self, buffer: TextBuffer, ending: int) -> Iterator[EventBatch]:
        """Consumes what is whole."""
        if self.parser.free_form:
            if ending or buffer.worth_parsing(True):
                yield from self._free_form(buffer, ending)
        elif ending or buffer.overflowing or buffer.worth_parsing(False):
            yield from self._lines(buffer, ending)
        if self._undecided:
            times = self._normaliser.times
            if times.day_first is not None:
                yield from self._again(times.day_first)
            elif ending == END or self._normaliser.live or self._undecided_size > _MOST_UNDECIDED:
                yield EventBatch.empty(notes=[self._normaliser.settle_month_first()])
                yield from self._again(False)

    def skip(self, cause: str) -> Iterator[EventBatch]:
        records = Records()
        records.skip(self.line, cause)
        return self._given_out(self._normaliser.settled(records, 0), records)

    def _lines(self, buffer: TextBuffer, ending: int) -> Iterator[EventBatch]:
        cut = buffer.whole_lines(ending == END)
        if not cut.any_line and not cut.broken:
            return
        faults = tuple((self.line + at, cause) for at, cause in cut.faults)
        batch, records = self._read(
            _Block(tidy_lines(cut.text), self.line, END if cut.broken else ending, faults)
        )
        buffer.hold(cut, records.held)
        if cut.any_line:
            batch.lines_read = (records.line_count or cut.text.count("\n") + 1) - records.held
        yield from self._advanced(batch, records)

    def _free_form(self, buffer: TextBuffer, ending: int) -> Iterator[EventBatch]:
        text = buffer.text()
        batch, records = self._read(_Block(text, self.line, ending, ()))
        used = len(text) - records.held
        buffer.keep(text[used:], records.held)
        batch.lines_read = text.count("\n", 0, used) + (ending == END and records.open_line)
        yield from self._advanced(batch, records)

    def _advanced(self, batch: EventBatch, records: Records) -> Iterator[EventBatch]:
        self.line += batch.lines_read
        if not self._undecided:
            yield from self._given_out(batch, records)

    def _again(self, day_first: bool) -> Iterator[EventBatch]:
        blocks, self._undecided, self._undecided_size = self._undecided, [], 0
        ends = [block.line for block in blocks[1:]] + [self.line]
        self.restore({**self._before_undecided, "line": self.line})
        self._normaliser.times.day_first = day_first
        self._normaliser.tell_choices_again()
        for block, end in zip(blocks, ends, strict=True):
            batch, records = self._read(block)
            batch.lines_read = end - block.line
            yield from self._given_out(batch, records)

    def _read(self, block: _Block) -> tuple[EventBatch, Records]:
        before = self.state()
        records = self._parsed(block)
        batch = self._normaliser.settled(records, 0)
        if self._normaliser.times.undecided is not None:
            if not self._undecided:
                self._before_undecided = before
            self._undecided.append(block)
            self._undecided_size += len(block.text)
        return batch, records

    def _parsed(self, block: _Block) -> Records:
        text, parser = block.text, self.parser
        parser.line_rules = self._normaliser.line_rules
        parser.damaged = {line for line, _ in block.faults}
        stray = first_stray(text)
        if stray is not None:
            text = mended(text, self._encoding, self.format in ("csv", "tsv"))
        blank = text.isspace() and not parser.free_form
        records = Records() if blank else parser.parse(text, block.line, block.ending)
        if block.faults:  # those of the lines that are held will be found again
            held_from = block.line + text.count("\n") + 1 - records.held
            records.unreadable += [each for each in block.faults if not records.held or each[0] < held_from]
        if stray is not None and not self._stray_seen:
            self._stray_seen = True
            line = block.line + block.text.count("\n", 0, stray)
            records.remarks.append((line, "encoding", stray_remark(self._encoding)))
        return records

    def _given_out(self, batch: EventBatch, records: Records) -> Iterator[EventBatch]:
        if batch.size:
            self.any_event = True
        elif batch.unreadable and self.first_unreadable is None:
            self.first_unreadable = batch.unreadable[0]
        if split := self._normaliser.options.split:
            yield from by_line(batch, split)
        elif records.repeats:
            yield from expanded(batch, records.repeats)
        elif batch.size or batch.lines_read or batch.unreadable or batch.notes or batch.choices:
            yield batch

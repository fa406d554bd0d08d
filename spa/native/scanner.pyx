# cython: language_level=3, boundscheck=False, cdivision=True, initializedcheck=False
"""Finds each line's type, time and wanted fields, without making objects of the rest.

It takes only usual lines, and stops at any other, which the format's parser then reads in Python. That
parser also reads every event that is reported. So it alone says what a line means, and this must agree.
"""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Malloc, PyMem_Realloc
from cpython.unicode cimport PyUnicode_1BYTE_DATA, PyUnicode_DecodeUTF8, PyUnicode_GET_LENGTH
from libc.string cimport memchr, memcmp, memcpy, memset

from orjson import loads

include "text.pxi"

cdef enum:  # what a span holds
    ABSENT, TEXT, INTEGER, JSON, PARSED  # PARSED: only the parser knows the value
cdef enum:  # what a line is
    ODD, USUAL, FOR_THE_PARSER  # FOR_THE_PARSER: its time is known, and all else is left to `parser`
cdef enum:
    LONGEST_LINE = 1 << 20
    LONGEST_STAMP = 64


@cython.final
cdef class Block:
    """Some lines' bytes. Each has a span for itself, and then one for each wanted field."""

    def __dealloc__(self):
        PyMem_Free(self.spans)


@cython.final
@cython.no_gc
@cython.freelist(8192)
cdef class Line:
    cdef object value(self, Py_ssize_t slot, object absent, object unknown):
        cdef Span* span = self.block.spans + self.first + slot
        if slot == 0 or span.kind == PARSED:
            return unknown
        return absent if span.kind == ABSENT else value_of(<Place>self.block.data, span)

    cdef Place spelling(self, Py_ssize_t slot, Py_ssize_t* size) noexcept:
        """Where the line has a text or a whole number just as `str` gives it, or else NULL."""
        cdef Span* span = self.block.spans + self.first + slot
        cdef Place at = <Place>self.block.data + span.start
        size[0] = span.size
        if slot and span.size and (span.kind == TEXT or (span.kind == INTEGER and 48 < at[0] < 58)):
            return at
        return NULL

    cpdef bytes text(self):
        cdef Span* span = self.block.spans + self.first
        return PyBytes_FromStringAndSize(<const char*>self.block.data + span.start, span.size)

    cpdef object parser(self):
        return self.block.parser

    def parsed(self):
        return self.block.parser(self.text(), self.time)


cdef object value_of(Place data, Span* span):
    cdef Place at = data + span.start
    if span.kind == TEXT:
        return shared_text(at, span.size)
    if span.kind == INTEGER:
        return integer_of(at, at + span.size)
    return loads(PyBytes_FromStringAndSize(<const char*>at, span.size))


def packed(list rows):
    """Rows as plain data, for another process. `unpacked` gives them again, but for their times."""
    cdef Py_ssize_t start = 0, end, size
    cdef list parts = []
    cdef Line line
    while start < len(rows):
        if type(rows[start]) is not Line:
            parts.append(rows[start])
            start += 1
            continue
        slots, end, size = (<Line>rows[start]).block.slots, start, 0
        while end < len(rows) and size < 1 << 30 and type(rows[end]) is Line:
            line = <Line>rows[end]
            if line.block.slots is not slots:
                break
            end, size = end + 1, size + line.block.spans[line.first].size
        parts.append(packed_lines(rows, start, end, size))
        start = end
    return parts


cdef struct PackedSpan:  # Its start counts from its line's, so that like lines have like spans.
    unsigned int start
    unsigned int size
    unsigned int slot_and_kind


cdef tuple packed_lines(list rows, Py_ssize_t start, Py_ssize_t end, Py_ssize_t size):
    """They have the same slots, and so many bytes in all. Most slots are absent, and those are left out."""
    cdef Line line = rows[start]
    cdef Py_ssize_t width = len(line.block.slots) + 1, row, slot, count = 0, filled = 0
    cdef bytes data = PyBytes_FromStringAndSize(NULL, size)
    cdef bytes table = PyBytes_FromStringAndSize(NULL, (end - start) * width * sizeof(PackedSpan))
    cdef PackedSpan* present = <PackedSpan*><char*>table
    cdef Span* spans
    for row in range(start, end):
        line = <Line>rows[row]
        spans = line.block.spans + line.first
        memcpy(<char*>data + filled, <const char*>line.block.data + spans.start, spans.size)
        filled += spans.size
        for slot in range(width):
            if spans[slot].kind != ABSENT:
                present[count] = PackedSpan(spans[slot].start - spans.start, spans[slot].size, slot << 8 | spans[slot].kind)
                count += 1
    return line.block.slots, line.block.parser, data, end - start, table[: count * sizeof(PackedSpan)]


def unpacked(list parts, list times):
    cdef Block block
    cdef list rows = []
    cdef Py_ssize_t count, width, index, slot, first
    cdef unsigned int line_start = 0, line_end
    cdef bytes table
    cdef PackedSpan* span
    for part in parts:
        if type(part) is not tuple:
            rows.append(part)
            continue
        block = Block.__new__(Block)
        block.slots, block.parser, block.data, count, table = part
        width = len(block.slots) + 1
        block.spans = <Span*>PyMem_Calloc(count * width, sizeof(Span))
        if block.spans == NULL:
            raise MemoryError
        first, line_end = -width, 0
        for index in range(len(table) // sizeof(PackedSpan)):
            span = <PackedSpan*><char*>table + index
            slot = span.slot_and_kind >> 8
            if slot == 0:
                first, line_start, line_end = first + width, line_end, line_end + span.size
                rows.append(new_line(block, first, times[len(rows)]))
            block.spans[first + slot] = Span(line_start + span.start, span.size, span.slot_and_kind & 255)
    return rows


cdef inline Line new_line(Block block, Py_ssize_t index, time):
    cdef Line line = Line.__new__(Line)
    line.block, line.first, line.time = block, index, time
    return line


cdef class Scanner:
    """A format gives `scan_line`. It sets the spans, `kind` and the time, or says that the line is odd."""

    cdef dict slots, wanted_slots
    cdef object parser, read_time, kind, time
    cdef Place data, data_end
    cdef Span* spans
    cdef int width, wanted_width, varying
    cdef bint joins_lines, reads_epochs, has_lines_typed
    cdef public object last_time
    cdef long long last_micros, earliest  # A line with an earlier time is odd.
    cdef unsigned char stamp[LONGEST_STAMP]
    cdef int stamp_head, stamp_tail, stamp_size, stamp_digits
    cdef long long stamp_base

    def __init__(self, fields, parser, read_time, int varying, own_fields=()):
        """`read_time` gives None for a stamp that only the parser may judge. Of two stamps that are otherwise
        alike, the last `varying` parts of the clock simply add up: none, seconds, or also minutes.

        Only the scanner reads `own_fields`. Their spans come last, where the next line's overwrite them.
        """
        self.slots = {name: slot for slot, name in enumerate(dict.fromkeys([*fields, *own_fields]), 1)}
        self.wanted_slots = {name: self.slots[name] for name in fields}
        self.width, self.wanted_width = len(self.slots) + 1, len(self.wanted_slots) + 1
        self.parser, self.read_time, self.varying = parser, read_time, varying
        self.earliest = -(1LL << 62)

    cdef int scan_line(self, Place at, Place end) except -1:
        return ODD

    cdef int slot_of(self, name):
        return self.slots.get(name, 0)

    cdef inline void put(self, int slot, Place start, Place end, int kind) noexcept:
        if slot:
            self.spans[slot] = Span(start - self.data, end - start, kind)

    def scan(self, bytes data, Py_ssize_t start, last_time):
        """Takes usual lines from `start` on. Gives their rows, types and times, whether those rise, and the end."""
        cdef Block block = Block.__new__(Block)
        cdef Place at = <Place>data + start, limit = <Place>data + len(data), end, following
        cdef Py_ssize_t count = 0, room = 0
        cdef long long before = -(1LL << 62), micros
        cdef bint rises = True
        cdef list rows = [], types = [], times = []
        block.data, block.slots, block.parser = data, self.wanted_slots, self.parser
        self.data, self.data_end, self.last_time, self.stamp_size = data, limit, last_time, 0
        self.last_micros = -(1LL << 62) if last_time is None else last_time
        while (following := <Place>memchr(at, 10, limit - at)) != NULL and following - at < LONGEST_LINE:
            end = following - (following > at and following[-1] == 13)
            if self.joins_lines and not begins_record(following + 1, limit):
                break
            if count == room:
                room = 2 * room + 256
                if (spans := <Span*>PyMem_Realloc(block.spans, (room * self.wanted_width + self.width) * sizeof(Span))) == NULL:
                    raise MemoryError
                block.spans = spans
            self.spans = block.spans + count * self.wanted_width
            memset(self.spans, 0, self.width * sizeof(Span))
            self.spans[0], self.time = Span(at - self.data, end - at, TEXT), None
            found = self.scan_line(at, end)
            if found == ODD:
                break
            if self.time is not None:
                if (micros := self.last_micros if self.time is self.last_time else self.time) < self.earliest:
                    break
                self.last_micros, self.last_time = micros, self.time
            row = new_line(block, count * self.wanted_width, self.time) if found == USUAL else self.parser(at[: end - at], self.time)
            rows.append(row)
            types.append(self.kind if found == USUAL else row["type"])
            times.append(self.time)
            if self.time is None:
                rises = False
            else:
                rises, before = rises and self.last_micros >= before, self.last_micros
            count, at = count + 1, following + 1
        return rows, types, times, rises, at - self.data

    def resume(self, bytes data, Py_ssize_t start, Py_ssize_t lines):
        """Where a record begins after so many lines at least, or -1 if none is known to."""
        cdef Place at = <Place>data + start, limit = <Place>data + len(data)
        while (at := <Place>memchr(at, 10, limit - at)) != NULL:
            at, lines = at + 1, lines - 1
            if lines <= 0 and (begins_record(at, limit) if self.joins_lines else at < limit):
                return at - <Place>data
        return -1

    cdef inline int at_time(self, long long time) except -1:
        self.time = self.last_time if time == self.last_micros else time
        return USUAL

    @cython.final
    cdef int dated(self, Place at, Place end) except -1:
        """Sets the time. Python reads one stamp, and those after it that differ only in their clock are sums."""
        cdef int size = end - at, digits
        cdef long long past
        cdef Place clock, tail
        if self.stamp_size and self.stamp_head < 0:
            if size == self.stamp_size and same_bytes(at, self.stamp, size):
                return self.at_time(self.stamp_base)
        elif self.stamp_size and size >= self.stamp_head + self.stamp_tail + 3 * self.varying - 1:
            clock = at + self.stamp_head
            past = clock_of(clock, end - self.stamp_tail, self.varying, &digits)
            if past >= 0 and (digits == self.stamp_digits or (self.reads_epochs and digits <= 6)):
                if same_bytes(at, self.stamp, self.stamp_head) and same_bytes(
                    end - self.stamp_tail, self.stamp + self.stamp_size - self.stamp_tail, self.stamp_tail
                ):
                    return self.at_time(self.stamp_base + past)
        if size > LONGEST_STAMP or (time := self.read_time(text_of(at, size), self.last_time)) is None:
            return ODD
        memcpy(self.stamp, at, size)
        self.time, self.stamp_size, self.stamp_base, self.stamp_head = time, size, time, -1
        clock = at
        while clock + 8 <= end and not (has_shape(clock, b"00:00:00") and (clock + 8 == end or clock[8] != b":")):
            clock += 1
        if self.varying and clock + 8 <= end:
            tail = past_digits(clock + 9) if clock + 9 < end and clock[8] in b".," else clock + 8
            clock += 9 - 3 * self.varying
            past = clock_of(clock, tail, self.varying, &self.stamp_digits) if tail <= end else -1
            # Zones are whole quarters of an hour apart, so this shows that those digits were the clock's.
            if past >= 0 and (self.stamp_base - past) % (900_000_000 if self.varying == 2 else 60_000_000) == 0:
                self.stamp_head, self.stamp_tail = clock - at, end - tail
                self.stamp_base -= past
        return USUAL


cdef int MICROS_IN_A_DIGIT[7]
MICROS_IN_A_DIGIT[:] = [0, 100_000, 10_000, 1000, 100, 10, 1]


cdef inline long long clock_of(Place at, Place end, int parts, int* digits) noexcept:
    """The microseconds in `SS.fff` or `MM:SS.fff`, or -1."""
    cdef long long total = 0
    cdef int fraction = 0
    if parts == 2:
        if not (48 <= at[0] < 54 and is_digit(at[1]) and at[2] == b":"):
            return -1
        total, at = ((at[0] - 48) * 10 + at[1] - 48) * 60, at + 3
    if not (48 <= at[0] < 54 and is_digit(at[1])):
        return -1
    total, at, digits[0] = (total + (at[0] - 48) * 10 + at[1] - 48) * 1_000_000, at + 2, 0
    if at < end and (at[0] not in b".," or at + 1 == end):
        return -1
    if end - at > 10:
        return -1
    while (at := at + 1) < end:
        if not is_digit(at[0]):
            return -1
        if digits[0] < 6:
            fraction = fraction * 10 + at[0] - 48
        digits[0] += 1
    return total + fraction * MICROS_IN_A_DIGIT[min(digits[0], 6)]


include "records.pxi"
include "json.pxi"
include "logs.pxi"

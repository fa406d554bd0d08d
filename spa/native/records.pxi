# Records with named fields, some of which may hold the type and the time; tables and logfmt among them.

from libc.math cimport rint

cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, void* overflow) except? -1

cdef enum:
    DEEPEST = 32
    LONGEST_PLAIN_NUMBER = 16

cdef struct Name:
    Place text
    int size
    int slot
    int first_inner  # The names that it is a path to follow each other in the table.
    int inner_count
    unsigned long long sizes  # A bit for the length of each.
    Py_ssize_t seen


cdef bint has_hidden_marks(Place at, Place end) noexcept:
    """Whether escapes may hide from `may_hold_record` what it looks for."""
    while at < end and (at := <Place>memchr(at, 92, end - at)) != NULL:
        if at[1] == b"x" or (at[1] == b"u" and at[2] == b"0" and at[3] == b"0" and at[4] < b"8"):
            return True
        at += 2
    return False


cdef class NamedFields(Scanner):
    cdef list texts
    cdef int kinds[8]  # the slots of the type's fields, and then 0
    cdef int clocks[12]
    cdef int message_slot, plain_message_slot, value_slot, topic_slot, absent_slot
    cdef bint needs_time, reads_every_message
    cdef object default_type, padding
    cdef Name* names
    cdef Py_ssize_t serial

    def __init__(self, fields, parser, read_time, varying, layout):
        """`layout` is a `RecordLayout`."""
        own = [*layout.type_fields, *layout.time_fields, layout.message_field, layout.absent_field]
        own += ["message", "value", "topic"] if layout.has_line_rules else []
        Scanner.__init__(self, fields, parser, read_time, varying, filter(None, own))
        self.kinds = ([self.slots[name] for name in layout.type_fields] + [0] * 8)[:8]
        self.clocks = ([self.slots[name] for name in layout.time_fields] + [0] * 12)[:12]
        self.message_slot, self.absent_slot = self.slot_of(layout.message_field), self.slot_of(layout.absent_field)
        self.plain_message_slot, self.value_slot, self.topic_slot = map(self.slots.get, ("message", "value", "topic"), (0, 0, 0))
        self.default_type, self.padding = layout.default_type, layout.padding
        self.reads_epochs, self.has_lines_typed = layout.reads_epochs, layout.has_line_rules
        self.needs_time, self.earliest = layout.needs_time, layout.earliest
        self.reads_every_message = layout.reads_every_message
        self.list_names()

    cdef list_names(self):
        """A dot may be a step down or a part of a key, so a path goes on with a key for each dot after it."""
        table = [("", "")]
        inner = []
        for path, _ in table:
            start = path + "." if inner else ""
            rests = [name[len(start) :] for name in self.slots if name.startswith(start)]
            keys = {rest[:end] for rest in rests for end in range(len(rest) + 1) if rest[end : end + 1] in "."}
            inner.append((len(table), len(keys)))
            table += [(start + key, key) for key in sorted(keys)]
        self.texts = [key.encode(errors="replace") for _, key in table]
        if (names := <Name*>PyMem_Malloc(len(table) * sizeof(Name))) == NULL:
            raise MemoryError
        self.names = names
        for index, (first, count) in enumerate(inner):
            sizes = sum({1ULL << min(len(text), 63) for text in self.texts[first : first + count]})
            text, slot = self.texts[index], self.slots.get(table[index][0], 0) if index else 0
            self.names[index] = Name(<Place><bytes>text, len(text), slot, first, count, sizes, 0)

    def __dealloc__(self):
        PyMem_Free(self.names)

    cdef inline Name* named(self, Name* outer, Place at, Py_ssize_t size) noexcept:
        cdef Name* name = self.names + outer.first_inner
        cdef Name* end = name + outer.inner_count
        if outer.sizes >> min(size, 63) & 1:
            while name < end:
                if name.size == size and same_bytes(name.text, at, size):
                    return name
                name += 1
        return NULL

    @cython.final
    cdef int settle(self) except -1:
        """Sets the type and the time, unless the record needs more than that."""
        cdef Span* span = self.spans + self.message_slot
        cdef Place at = self.data + span.start
        cdef int quote = span.kind == JSON
        if self.settle_type() == ODD or self.has(self.absent_slot):
            return ODD
        if span.kind != ABSENT and span.size > 2 * quote:
            if may_hold_record(at + quote, at + span.size - quote, self.data_end) or (span.kind != TEXT and has_hidden_marks(at, at + span.size)):
                return ODD
        if self.has_lines_typed and self.is_for_line_rules():
            return ODD
        return ODD if self.settle_time() == ODD or (self.time is None and self.needs_time) else USUAL

    @cython.final
    cdef inline bint has(self, int slot) noexcept:
        return slot and self.spans[slot].kind != ABSENT

    @cython.final
    cdef bint is_for_line_rules(self) except -1:
        if (self.reads_every_message and self.has(self.message_slot)) or (self.has(self.value_slot) and self.has(self.topic_slot)):
            return True
        return self.has(self.plain_message_slot) and (self.kind == "line" or self.kind == self.default_type)

    @cython.final
    cdef inline int settle_type(self) except -1:
        """From the first of its fields that has one."""
        cdef Span* span
        cdef Place at
        cdef int slot
        self.kind = self.default_type
        for slot in self.kinds:
            if not slot:
                break
            span = self.spans + slot
            if span.kind == PARSED:
                return ODD
            if span.kind == ABSENT or span.size == 0 or (span.kind == JSON and self.data[span.start] in b"{[n"):
                continue
            at = self.data + span.start
            if span.kind == TEXT and <signed char>at[0] > 32 and <signed char>at[span.size - 1] > 32:
                self.kind = shared_text(at, span.size)
                return USUAL
            value = value_of(self.data, span)
            self.kind = value if type(value) is str else str(value).lower()
            return USUAL if self.kind and self.kind == self.kind.strip(self.padding) else ODD
        return USUAL

    @cython.final
    cdef inline int settle_time(self) except -1:
        cdef Span* span
        cdef Place at
        cdef int slot
        for slot in self.clocks:
            if not slot:
                break
            span = self.spans + slot
            at = self.data + span.start
            if span.kind == ABSENT or span.size == 0 or (span.kind == JSON and at[0] == b"n"):
                continue
            if span.kind == TEXT and span.size > 4 and at[4] == b"-":
                return self.dated(at, at + span.size)
            if self.reads_epochs and span.kind != PARSED and self.is_epoch(at, at + span.size):
                return USUAL
            if span.kind == TEXT:
                return self.dated(at, at + span.size)
            self.time = None if span.kind == PARSED else self.read_time(value_of(self.data, span), self.last_time)
            return ODD if self.time is None else USUAL
        return USUAL

    cdef bint is_epoch(self, Place at, Place end) except -1:
        """Sets the time if so. Some lengths are those of dates without their marks, or of ticks."""
        cdef Place point = past_digits(at)
        cdef Py_ssize_t digits = point - at
        cdef char* rest
        if point > end or not 0 < digits <= 19 or digits in (8, 12, 14, 17, 18) or (at[0] == b"0" and digits > 1):
            return False
        if point < end:
            if digits > 11 or point[0] != b"." or not 1 < end - point < 20 or past_digits(point + 1) != end:
                return False
            self.time = <long long>rint(PyOS_string_to_double(PyBytes_FromStringAndSize(<char*>at, end - at), &rest, NULL) * 1e6)
            return self.time < 10**17
        whole = integer_of(at, end - 3 * (digits > 17))
        self.time = whole * 1_000_000 if digits <= 11 else whole * 1000 if digits <= 14 else whole
        return True


cdef class TableScanner(NamedFields):
    cdef list columns, marks
    cdef set column_names
    cdef char separator
    cdef bint has_marks
    cdef unsigned char begins_mark[256]

    def lay_out(self, names, unnamed, str separator, bint has_marks, unset_marks):
        """`has_marks`: whether `1.234` could be a thousand, as it is where decimals have a comma."""
        self.columns = [self.slots.get(name, 0) if name not in unnamed else ~self.slots.get(name, 0) for name in names]
        self.separator, self.has_marks, self.column_names = ord(separator), has_marks, {name.lower() for name in names}
        self.marks = [mark.encode(errors="replace") for mark in unset_marks if mark]
        for mark in self.marks:
            self.begins_mark[mark[0]] = True

    cdef bint may_be_header(self, Place at, Place end) except -1:
        cells = text_of(at, end - at).lower().replace('"', "").split(chr(self.separator))
        return not self.column_names.isdisjoint(map(str.strip, cells))

    cdef int scan_line(self, Place at, Place end) except -1:
        cdef Place start, stop
        cdef int slot, kind
        cdef Span* span
        cdef bint is_filled = False, has_number = self.needs_time  # A header has neither.
        cdef Place line = at
        if at[0] == b"#" or not is_plain_text(at, end, True):
            return ODD
        for column in self.columns:
            if at > end:
                return ODD
            slot, kind, start = column, TEXT, at + (at[0] == b'"')
            if at[0] != b'"':
                while (at := find(at, end, self.separator, b'"')) < end and at[0] != self.separator:
                    at += 1
                stop = at
            else:
                while (stop := <Place>memchr(at + 1, 34, end - at - 1)) != NULL and stop[1] == b'"':
                    kind, at = PARSED, stop + 1
                if stop == NULL or ((at := stop + 1) < end and at[0] != self.separator):
                    return ODD
            is_filled = is_filled or (start < stop and start[0] not in b" \t-+:")
            if start < stop and (is_digit(start[0]) or start[0] in b"+-"):
                if self.is_respelled(start, stop):
                    return ODD
                has_number = has_number or past_digits(start) == stop
            if self.begins_mark[start[0]] and start[: stop - start] in self.marks:
                return ODD
            if slot >= 0 or start < stop:  # An empty cell without a column name is no field.
                self.put(slot if slot >= 0 else ~slot, start, stop, kind)
            at += 1
        if at <= end or not is_filled or self.settle() == ODD:
            return ODD
        if self.time is None and not has_number and self.may_be_header(line, end):
            return ODD
        for slot in self.kinds:  # The parser trims the type, and may refuse a row without one.
            span = self.spans + slot
            if slot and span.kind != ABSENT:
                start = self.data + span.start
                return USUAL if span.size and start[0] > 32 and start[span.size - 1] > 32 else ODD
        return USUAL

    cdef bint is_respelled(self, Place at, Place end) noexcept:
        """Whether it may be a number with a decimal comma, or with marks between its thousands."""
        cdef bint is_grouped = self.has_marks and end - at > 4 and end[-4] in b". '"
        while at < end:
            if not (is_digit(at[0]) or at[0] in b".,' eE+-"):
                return False
            is_grouped, at = is_grouped or at[0] == b",", at + 1
        return is_grouped


cdef class LogfmtScanner(NamedFields):
    cdef int scan_line(self, Place at, Place end) except -1:
        cdef Place key, start
        cdef Name* name
        cdef int kind
        if at == end or not is_plain_text(at, end, True):
            return ODD
        while at < end:
            key = at
            while at[0] > 32 and at[0] not in b'="':
                at += 1
            if at == key or at[0] != b"=":
                return ODD
            name, kind, start = self.named(self.names, key, at - key), TEXT, at + 1
            if start[0] == b'"':
                at = start = start + 1
                while (at := find(at, end, b'"', b"\\")) < end and at[0] != b'"':
                    kind, at = PARSED if at[0] == b"\\" else kind, at + 1 + (at[0] == b"\\" and at + 1 < end)
                if at >= end or (at + 1 < end and at[1] > 32):
                    return ODD
            else:
                while (at := find(at + 1, end, 32, 32))[0] > 32:
                    pass
            if has_shape(key, b"msg=") and memcmp(start, b"audit(", min(6, end - start)) == 0:
                return ODD
            if name != NULL:
                self.put(name.slot, start, at, kind)
            at = past_blanks(at + (at[0] == b'"'))
        return self.settle()

# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
# cython: binding=False, always_allow_keywords=False
"""JSON Lines that are checked and indexed, but not parsed. `spa.skimmed` says how they are used."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_CheckExact, PyUnicode_DecodeUTF8
from libc.stdint cimport UINT32_MAX, uint32_t
from libc.string cimport memcpy, memset

from zlib import crc32

from orjson import loads

include "isotime.pxi"
include "jsonscan.pxi"

cdef enum:
    RECENT_TYPES = 2048
    LONGEST_INTEGER = 18

cdef struct Member:
    uint32_t name, name_size, value, value_size
    bint is_plain_text

cdef struct Row:
    uint32_t start, size, first_member, end_member, kind
    uint32_t type_member  # or UINT32_MAX
    bint is_retyped

cdef struct Recent:
    Place text
    uint32_t size, kind

cdef str TYPE = "type", UNTYPED = "event"
cdef object ABSENT = object()


cdef inline bint same(Place one, Place other, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(size):  # names are short, and calling memcmp costs more
        if one[at] != other[at]:
            return False
    return True


cdef uint32_t CRC_TABLE[256]
CRC_TABLE[:] = [crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)]


cdef inline uint32_t crc_step(uint32_t code, unsigned char byte) noexcept nogil:
    return CRC_TABLE[(code ^ byte) & 255] ^ (code >> 8)


cdef void* grown(void* memory, size_t size) except NULL:
    memory = PyMem_Realloc(memory, size)
    if memory == NULL:
        raise MemoryError
    return memory


@cython.final
@cython.no_gc
cdef class Rows:
    cdef readonly str text
    cdef readonly list kinds
    cdef Place base
    cdef Row* rows
    cdef Member* members
    cdef Py_ssize_t count

    def __dealloc__(self):
        PyMem_Free(self.rows)
        PyMem_Free(self.members)

    def __len__(self):
        return self.count

    cdef bint index(self, Place end) except -1:
        """Whether each line is one object, and no name of a field has an escape."""
        cdef Place base = self.base
        cdef Place at = base
        cdef Place start
        cdef Place value
        cdef Member* member
        cdef Py_ssize_t row_room = 0, member_room = 0, members = 0, first
        while True:
            if at[0] != b"{":
                return False
            start, first = at, members
            while True:
                at = past_blanks(at + 1)
                if at[0] != b'"':
                    return False
                if members == member_room:
                    member_room = 2 * member_room + (end - base) // 16 + 16
                    self.members = <Member*>grown(self.members, member_room * sizeof(Member))
                member, members = &self.members[members], members + 1
                member.name = at + 1 - base
                at = past_plain_text(at + 1)
                member.name_size = at - base - member.name
                if at[0] != b'"' or (at := past_blanks(at + 1))[0] != b":":
                    return False
                value = past_blanks(at + 1)
                if value[0] == b'"':
                    at = past_plain_text(value + 1)
                    member.is_plain_text = at[0] == b'"'
                    at = at + 1 if member.is_plain_text else past_rest_of_text(at)
                else:
                    at, member.is_plain_text = past_value(value, 1), False
                if at == NULL:
                    return False
                member.value, member.value_size = value - base, at - value
                at = past_blanks(at)
                if at[0] != b",":
                    break
            if at[0] != b"}":
                return False
            at += 1
            if self.count == row_room:
                row_room = 2 * row_room + (end - base) // 64 + 16
                self.rows = <Row*>grown(self.rows, row_room * sizeof(Row))
            self.rows[self.count] = Row(start - base, at - start, first, members, 0, UINT32_MAX, True)
            self.count += 1
            if at[0] != b"\n":
                return at == end
            at += 1

    cdef bint settle_types(self, tuple names) except -1:
        """Whether the first of these fields that a row has, if any, is plain text."""
        cdef Recent recent[RECENT_TYPES]
        cdef Recent* slot
        cdef dict known = {}
        cdef Row* row
        cdef Member* member
        cdef Place text
        cdef Py_ssize_t index, size, at
        cdef uint32_t code
        memset(recent, 0, sizeof(recent))
        for index in range(self.count):
            row, member = &self.rows[index], NULL
            for name in names:
                if (member := self.find(row, name)) != NULL:
                    break
            if member == NULL:
                row.kind = known.setdefault(UNTYPED, len(known))
                continue
            if not member.is_plain_text or member.value_size == 2:
                return False
            row.type_member = member - self.members
            row.is_retyped = name is not TYPE
            text, size, code = self.base + member.value + 1, member.value_size - 2, 0
            for at in range(size):
                code = code * 33 + text[at]
            slot = &recent[code % RECENT_TYPES]
            if slot.size != size or not same(slot.text, text, size):
                slot[0] = Recent(text, size, known.setdefault(self.value(member), len(known)))
            row.kind = slot.kind
        self.kinds = list(known)
        return True

    cdef inline Member* find(self, Row* row, name) except? NULL:
        cdef Py_ssize_t size
        cdef Place wanted = <Place>PyUnicode_AsUTF8AndSize(name, &size)
        cdef Member* member = self.members + row.end_member
        while member > self.members + row.first_member:  # of two with one name, the last counts
            member -= 1
            if member.name_size == size and same(self.base + member.name, wanted, size):
                return member
        return NULL

    cdef inline object value(self, Member* member):
        cdef Place text = self.base + member.value
        cdef long long number = 0
        cdef uint32_t at
        if member.is_plain_text:
            return PyUnicode_DecodeUTF8(<char*>text + 1, member.value_size - 2, NULL)
        if member.value_size <= LONGEST_INTEGER and past_digits(text) == text + member.value_size:
            for at in range(member.value_size):
                number = number * 10 + text[at] - 48
            return number
        return loads(PyBytes_FromStringAndSize(<char*>text, member.value_size))

    cdef inline object field(self, Row* row, name, default):
        cdef Member* member
        if name is TYPE:
            return self.kinds[row.kind]
        if not PyUnicode_CheckExact(name):
            return default
        if len(<str>name) == 4 and <str>name == TYPE:
            return self.kinds[row.kind]
        member = self.find(row, name)
        return default if member == NULL else self.value(member)

    cdef inline Py_ssize_t written(self, Row* row, char* target) noexcept:
        """The size of the event as JSON, with its type. It is written to `target`, unless that is NULL."""
        cdef const char* kind = b'"event"'
        cdef Py_ssize_t size = 7
        if target != NULL:
            memcpy(target, self.base + row.start, row.size)
        if not row.is_retyped:
            return row.size
        if row.type_member != UINT32_MAX:
            kind = <char*>self.base + self.members[row.type_member].value
            size = self.members[row.type_member].value_size
        if target != NULL:
            memcpy(target + row.size - 1, b',"type":', 8)
            memcpy(target + row.size + 7, kind, size)
            target[row.size + 7 + size] = b"}"
        return row.size + 8 + size

    def json(self, places, bytes separator not None):
        """The events at these places, with the separator between them."""
        cdef Py_ssize_t size = 0, step = len(separator)
        cdef char* target
        for place in places:
            size += self.written(self.row(place), NULL) + step
        cdef bytes joined = PyBytes_FromStringAndSize(NULL, max(size - step, 0))
        target, size = PyBytes_AS_STRING(joined), 0
        for place in places:
            if size:
                memcpy(target + size, PyBytes_AS_STRING(separator), step)
                size += step
            size += self.written(self.row(place), target + size)
        return joined

    cdef inline Row* row(self, Py_ssize_t place) except NULL:
        if not 0 <= place < self.count:
            raise IndexError(place)
        return &self.rows[place]

    def column(self, name):
        cdef list values = []
        cdef Py_ssize_t index
        for index in range(self.count):
            value = self.field(&self.rows[index], name, ABSENT)
            if value is ABSENT:
                raise KeyError(name)
            values.append(value)
        return values

    def shards(self, list names not None, uint32_t count, types, unsigned char nowhere):
        """As `spa.scale.routing.shard_of` for each row of these types. None unless all keys are plain."""
        cdef bytearray shards = bytearray(self.count)
        cdef bytes is_routed = bytes([types is None or kind in types for kind in self.kinds])
        cdef char* target = PyByteArray_AS_STRING(shards)
        cdef Member* member
        cdef Place text
        cdef Py_ssize_t index, part, at, quotes
        cdef uint32_t code
        for index in range(self.count):
            if not PyBytes_AS_STRING(is_routed)[self.rows[index].kind]:
                target[index] = nowhere
                continue
            code = UINT32_MAX
            for part in range(len(names)):
                if (member := self.find(&self.rows[index], names[part])) == NULL:
                    return None
                text, quotes = self.base + member.value, member.is_plain_text
                if not quotes and (
                    member.value_size > LONGEST_INTEGER or past_digits(text) != text + member.value_size
                ):
                    return None
                if part:
                    code = crc_step(code, b",")
                for at in range(quotes, member.value_size - quotes):
                    code = crc_step(code, text[at])
            code = ~code * <uint32_t>0x9E3779B1U
            target[index] = <unsigned long long>code * count >> 32
        return bytes(shards)

    def iso_times(self, str name not None, own_offset):
        """As the function of that name in `clock`, of a column."""
        cdef list times = []
        cdef Clock clock = new_clock(own_offset)
        cdef Member* member
        cdef long long micros
        cdef Py_ssize_t index
        for index in range(self.count):
            member = self.find(&self.rows[index], name)
            if member == NULL or not member.is_plain_text:
                return None
            micros = micros_of(&clock, <char*>self.base + member.value + 1, member.value_size - 2)
            if micros == LLONG_MIN:
                return None
            times.append(micros)
        return times

    def field_names(self):
        cdef set names = {TYPE}
        cdef Member* member
        cdef Member* above
        cdef Py_ssize_t index, at, width = 0
        for index in range(self.count):
            for at in range(self.rows[index].first_member, self.rows[index].end_member):
                member, above = &self.members[at], &self.members[at - width]
                if not width or member.name_size != above.name_size or not same(
                    self.base + member.name, self.base + above.name, member.name_size
                ):
                    names.add(PyUnicode_DecodeUTF8(<char*>self.base + member.name, member.name_size, NULL))
            width = self.rows[index].end_member - self.rows[index].first_member
        return names


def skim(str text not None, tuple type_fields not None):
    """None for a text that needs the full reader."""
    cdef Rows rows = Rows()
    cdef Py_ssize_t size
    rows.text, rows.base = text, <Place>PyUnicode_AsUTF8AndSize(text, &size)
    type_fields = tuple([TYPE if name == TYPE else name for name in type_fields])
    is_plain = size < UINT32_MAX and rows.index(rows.base + size) and rows.settle_types(type_fields)
    return rows if is_plain else None


include "keyed.pxi"

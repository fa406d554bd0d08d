# cython: boundscheck=True
"""Reads an array's values straight from Arrow's buffers. A value that nothing asks for is never made."""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.list cimport PyList_GET_ITEM, PyList_New, PyList_SET_ITEM
from cpython.ref cimport Py_INCREF
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint64_t
from libc.string cimport memcmp, memcpy


cdef inline str spelled(char* at, Py_ssize_t size):
    try:
        return PyUnicode_DecodeUTF8(at, size, NULL)
    except UnicodeDecodeError:
        return at[:size].hex()


cdef enum:
    VIEW_WIDTH = 16
    LONGEST_INLINE = 12
    RECENT_BITS = 6


cdef struct View:
    int32_t size, prefix, buffer, offset


cdef union Item:
    int16_t two
    int32_t four
    int64_t eight


@cython.final
cdef class Cells:
    """The `items` are signed integers, or the offsets of texts in `data`, or places in `names`.

    Those of 16 bytes are views of texts, and `data` is then the list of buffers that hold the longer ones.
    """

    cdef Py_buffer valid, items, data
    cdef Py_ssize_t first, size, width
    cdef bint has_offsets
    cdef tuple buffers
    cdef object names

    def __cinit__(self, Py_ssize_t first, Py_ssize_t size, Py_ssize_t width, valid, items, data, names):
        self.first, self.size, self.width, self.names = first, size, width, names
        self.has_offsets = data is not None and width != VIEW_WIDTH
        self.buffers = valid, items, data
        PyObject_GetBuffer(items, &self.items, PyBUF_SIMPLE)
        if self.has_offsets:
            PyObject_GetBuffer(data, &self.data, PyBUF_SIMPLE)
        if valid is not None:
            PyObject_GetBuffer(valid, &self.valid, PyBUF_SIMPLE)
        if self.items.len < (first + size + self.has_offsets) * width or (
            valid is not None and 8 * self.valid.len < first + size
        ):
            raise ValueError("an Arrow array is longer than its buffers")

    def __dealloc__(self):
        PyBuffer_Release(&self.valid)
        PyBuffer_Release(&self.items)
        PyBuffer_Release(&self.data)

    def __len__(self):
        return self.size

    def __getitem__(self, Py_ssize_t row):
        if not 0 <= row < self.size:
            raise IndexError(row)
        return self.value(self.first + row)

    def part(self, Py_ssize_t start, Py_ssize_t size):
        if not 0 <= start <= start + size <= self.size:
            raise IndexError(start)
        return Cells(self.first + start, size, self.width, *self.buffers, self.names)

    def listed(self):
        """A value that soon comes again, as types and times do, is one object."""
        cdef list values = PyList_New(self.size)
        cdef Py_ssize_t row, earlier
        cdef Py_ssize_t recent[1 << RECENT_BITS]
        cdef bint may_share = self.valid.buf == NULL and not self.has_offsets and self.names is None
        cdef char* items = <char*>self.items.buf + self.first * self.width
        cdef uint64_t slot
        for slot in range(1 << RECENT_BITS):
            recent[slot] = -1
        for row in range(self.size):
            earlier = -1
            if may_share:
                slot = <uint64_t>self.item(self.first + row) * 0x9E3779B97F4A7C15ULL >> (64 - RECENT_BITS)
                earlier, recent[slot] = recent[slot], row
            if earlier >= 0 and not memcmp(items + earlier * self.width, items + row * self.width, self.width):
                value = <object>PyList_GET_ITEM(values, earlier)
            else:
                value = self.value(self.first + row)
            Py_INCREF(value)
            PyList_SET_ITEM(values, row, value)
        return values

    cdef inline object value(self, Py_ssize_t place):
        if self.valid.buf != NULL and not (<unsigned char*>self.valid.buf)[place >> 3] >> (place & 7) & 1:
            return None
        if self.width == VIEW_WIDTH:
            return self.viewed(<char*>self.items.buf + place * VIEW_WIDTH)
        cdef int64_t number = self.item(place), end
        if self.has_offsets:
            end = self.item(place + 1)
            if not 0 <= number <= end <= self.data.len:
                raise ValueError("a text lies outside its Arrow array")
            return spelled(<char*>self.data.buf + number, end - number)
        if self.names is None:
            return number
        return self.names[number]

    cdef str viewed(self, char* at):
        cdef View view
        cdef Py_buffer data
        memcpy(&view, at, VIEW_WIDTH)
        if 0 <= view.size <= LONGEST_INLINE:
            return spelled(at + sizeof(view.size), view.size)
        PyObject_GetBuffer(self.buffers[2][view.buffer], &data, PyBUF_SIMPLE)
        try:
            if view.size < 0 or not 0 <= view.offset <= data.len - view.size:
                raise ValueError("a text lies outside its Arrow array")
            return spelled(<char*>data.buf + view.offset, view.size)
        finally:
            PyBuffer_Release(&data)

    cdef inline int64_t item(self, Py_ssize_t place) noexcept:
        cdef Item item  # A buffer need not be aligned.
        cdef char* at = <char*>self.items.buf + place * self.width
        if self.width >= 8:
            memcpy(&item, at, 8)
            return item.eight
        if self.width == 4:
            memcpy(&item, at, 4)
            return item.four
        if self.width == 2:
            memcpy(&item, at, 2)
            return item.two
        return (<int8_t*>at)[0]

# cython: boundscheck=True
"""Reads an array's values straight from Arrow's buffers. A value that nothing asks for is never made."""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.list cimport PyList_New, PyList_SET_ITEM
from cpython.ref cimport Py_INCREF
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t
from libc.string cimport memcpy


cdef inline str spelled(char* at, Py_ssize_t size):
    try:
        return PyUnicode_DecodeUTF8(at, size, NULL)
    except UnicodeDecodeError:
        return at[:size].hex()


cdef union Item:
    int16_t two
    int32_t four
    int64_t eight


@cython.final
cdef class Cells:
    """The `items` are signed integers, or the offsets of texts in `data`, or places in `names`."""

    cdef Py_buffer valid, items, data
    cdef Py_ssize_t first, size, width
    cdef bint is_text
    cdef tuple buffers
    cdef object names

    def __cinit__(self, Py_ssize_t first, Py_ssize_t size, Py_ssize_t width, valid, items, data, names):
        self.first, self.size, self.width, self.is_text, self.names = first, size, width, data is not None, names
        self.buffers = valid, items, data
        PyObject_GetBuffer(items, &self.items, PyBUF_SIMPLE)
        if self.is_text:
            PyObject_GetBuffer(data, &self.data, PyBUF_SIMPLE)
        if valid is not None:
            PyObject_GetBuffer(valid, &self.valid, PyBUF_SIMPLE)
        if self.items.len < (first + size + self.is_text) * width or (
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
        """Equal neighbours, as times often are, are one object."""
        cdef list values = PyList_New(self.size)
        cdef Py_ssize_t row, place
        cdef bint may_share = self.valid.buf == NULL and not self.is_text
        value = None
        for row in range(self.size):
            place = self.first + row
            if not (may_share and row and self.item(place) == self.item(place - 1)):
                value = self.value(place)
            Py_INCREF(value)
            PyList_SET_ITEM(values, row, value)
        return values

    cdef inline object value(self, Py_ssize_t place):
        if self.valid.buf != NULL and not (<unsigned char*>self.valid.buf)[place >> 3] >> (place & 7) & 1:
            return None
        cdef int64_t number = self.item(place), end
        if self.is_text:
            end = self.item(place + 1)
            if not 0 <= number <= end <= self.data.len:
                raise ValueError("a text lies outside its Arrow array")
            return spelled(<char*>self.data.buf + number, end - number)
        if self.names is None:
            return number
        return self.names[number]

    cdef inline int64_t item(self, Py_ssize_t place) noexcept:
        cdef Item item  # A buffer need not be aligned.
        cdef char* at = <char*>self.items.buf + place * self.width
        if self.width == 8:
            memcpy(&item, at, 8)
            return item.eight
        if self.width == 4:
            memcpy(&item, at, 4)
            return item.four
        if self.width == 2:
            memcpy(&item, at, 2)
            return item.two
        return (<int8_t*>at)[0]

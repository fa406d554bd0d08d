# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""The compiled twins of the functions in `spa.scale.masks`, which says what each does."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.list cimport PyList_New, PyList_SET_ITEM
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport Py_INCREF
from libc.stdint cimport INT64_MIN, int64_t
from libc.string cimport memcpy


def chosen(values, bytes mask not None):
    cdef const char* marks = mask
    cdef Py_ssize_t at, count = 0, size = min(len(mask), len(values))
    cdef bint counts_up = type(values) is range and values.step == 1
    cdef long long first = values.start if counts_up else 0
    cdef list listed = None if counts_up else values if type(values) is list else list(values)
    cdef list found
    cdef Py_ssize_t* places = <Py_ssize_t*>PyMem_Malloc((size + 1) * sizeof(Py_ssize_t))
    if places == NULL:
        raise MemoryError
    try:
        for at in range(size):  # without a branch, since a mask of shards is as good as random
            places[count] = at
            count += marks[at] != 0
        found = PyList_New(count)
        for at in range(count):
            value = <object>(first + places[at]) if counts_up else listed[places[at]]
            Py_INCREF(value)
            PyList_SET_ITEM(found, at, value)
    finally:
        PyMem_Free(places)
    return found


def packed_times(times):
    cdef list listed = times if type(times) is list else list(times)
    cdef bytes packed = PyBytes_FromStringAndSize(NULL, len(listed) * sizeof(int64_t))
    cdef char* target = PyBytes_AS_STRING(packed)
    cdef int64_t micros, before = INT64_MIN
    cdef bint is_rising = True
    for time in listed:
        try:
            micros = time
        except (TypeError, OverflowError):
            return times, False
        is_rising, before = is_rising and micros >= before, micros
        memcpy(target, &micros, sizeof(int64_t))
        target += sizeof(int64_t)
    return packed, is_rising

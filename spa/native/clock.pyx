# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Reads a column of times."""

from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_CheckExact

include "isotime.pxi"


def iso_times(list values not None, own_offset):
    """Microseconds for each, or None. `own_offset`, in microseconds, serves for a time that has none."""
    cdef list times = []
    cdef Clock clock = new_clock(own_offset)
    cdef const char* text
    cdef Py_ssize_t size
    cdef long long micros
    for value in values:
        if not PyUnicode_CheckExact(value):
            return None
        text = PyUnicode_AsUTF8AndSize(value, &size)
        if (micros := micros_of(&clock, text, size)) == LLONG_MIN:
            return None
        times.append(micros)
    return times

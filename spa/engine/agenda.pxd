cimport cython

from spa.engine.runs cimport Time
from spa.engine.scheduled cimport Scheduled

cdef Time NEVER
cdef Py_ssize_t BUCKET_BITS, LEAST_SWEPT, PREFETCHED
cdef object MISSING, _prefetching

@cython.final
cdef class Agenda:
    cdef public Time due, latest
    cdef Time horizon, last_number
    cdef list soon, numbers, last_bucket
    cdef dict buckets
    cdef Py_ssize_t first, room
    @cython.locals(number=object)
    cpdef add(self, Scheduled item, Time due)
    @cython.locals(item=Scheduled)
    cpdef pop(self)
    @cython.locals(item=Scheduled, number=Time)
    cdef _find_first(self)
    @cython.locals(item=Scheduled, bucket=list)
    cdef _sweep(self)

@cython.locals(item=Scheduled, before=Time)
cdef bint _is_in_order(list items)

cimport cython

cdef class ClockCheck:
    cdef public bint has_found
    cdef public object invoked, completed
    cpdef first_contradiction(self, records)

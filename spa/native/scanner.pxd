cimport cython

ctypedef const unsigned char* Place

cdef struct Span:
    unsigned int start
    unsigned int size
    unsigned char kind


cdef class Block:
    cdef bytes data
    cdef Span* spans
    cdef readonly dict slots
    cdef readonly object parser


@cython.final
cdef class Line:
    cdef Block block
    cdef Py_ssize_t first  # of its spans
    cdef object time
    cdef object value(self, Py_ssize_t slot, object absent, object unknown)
    cdef Place spelling(self, Py_ssize_t slot, Py_ssize_t* size) noexcept
    cpdef bytes text(self)
    cpdef object parser(self)

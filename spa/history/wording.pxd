cimport cython

from spa.history.operations cimport Operation

cpdef str in_full(value)
cpdef str spelled(value, beside=*)
cpdef shortened(text)
@cython.locals(event=dict)
cdef dict _as_data(Operation operation, dict ranks, bint share_lines)

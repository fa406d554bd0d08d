cimport cython

cdef class Operation:
    cdef public object invocation, completion, outcome, action, begun, ended, owe, spend
    cdef public Py_ssize_t first, last
    cdef public bint overdue
    @cython.locals(event=dict)
    cpdef as_event(self)

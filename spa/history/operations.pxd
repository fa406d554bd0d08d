cdef class Operation:
    cdef public object invocation, completion, outcome, action, begun, ended, owe, spend
    cdef public Py_ssize_t first, last
    cdef public bint overdue
    cpdef as_event(self)

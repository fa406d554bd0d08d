cimport cython

cdef dict _events

@cython.locals(at=Py_ssize_t)
cdef str _message(str line)
@cython.locals(event=dict, message=str)
cdef _event_in(str line)
@cython.locals(event=dict, process=str, rest=str)
cdef dict _operation(found)

cimport cython

cdef dict _scalars, _entries

cpdef list edn_values(str text)
@cython.locals(token=str, discards=Py_ssize_t)
cdef list _elements(tokens, closer, Py_ssize_t depth)
cdef _collection(str opener, list values)
cdef _scalar(str token)
@cython.locals(key=str, value=str)
cdef tuple _entry(str text)
@cython.locals(end=Py_ssize_t, size=Py_ssize_t, taken=Py_ssize_t, entries=str, event=dict)
cdef tuple _printed_maps(str text, Py_ssize_t start)

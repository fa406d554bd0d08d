cimport cython

@cython.final
@cython.no_gc
@cython.freelist(8192)
cdef class TableRow:
    cdef public object table
    cdef public Py_ssize_t index

@cython.locals(row=TableRow, index=Py_ssize_t, rows=list)
cpdef list rows_of(table, Py_ssize_t count)

cimport cython

@cython.final
@cython.no_gc
@cython.freelist(8192)
cdef class TableRow:
    cdef public object table, parser, index

@cython.locals(row=TableRow, rows=list)
cpdef list rows_of(table, Py_ssize_t count)

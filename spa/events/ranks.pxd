cimport cython

ctypedef long long Time

@cython.locals(values=list, place=Py_ssize_t)
cpdef list taken(column, list places)
@cython.locals(before=Time, own=Time)
cpdef bint is_rising(moments)
@cython.locals(level=Time, own=Time, result=list, latest=object)
cpdef list running_max(moments, floor)
@cython.locals(rows=list, row=Py_ssize_t, own=Time, other=Time)
cpdef list rows_behind(moments, list latest, Time by_more_than)

cimport cython

from spa.engine.runs cimport KeptEvent, Run, Time, bare_run
from spa.events.table_rows cimport TableRow
from spa.native.scanner cimport Line

cdef object _UNREAD, MISSING, lookup
cdef Time NEVER, _LARGEST_EXACT

cdef class Column:
    cpdef at(self, Py_ssize_t row)

cdef class ListColumn(Column):
    cdef list values
    cpdef at(self, Py_ssize_t row)

cdef class FieldColumn(Column):
    cdef list rows, values
    cdef object table, cells
    cdef str name
    cdef dict slots
    cdef Py_ssize_t slot
    @cython.locals(line=Line, table_row=TableRow)
    cpdef at(self, Py_ssize_t row)

cdef class TimeColumn(Column):
    cdef list times, rows
    cdef Py_ssize_t last_row
    cdef object last_value
    @cython.locals(time=Time)
    cpdef at(self, Py_ssize_t row)

@cython.final
cdef class Columns:
    cdef public object batch, positions, lines, rows, causes, view, own
    cdef public list times, sources, clocks, events, kept_events
    cdef public dict known
    cdef public Py_ssize_t size
    cdef long long first_position, first_line
    cdef position(self, Py_ssize_t row)
    cdef public bint is_timed
    cpdef Column column(self, name, Py_ssize_t rows)
    cpdef time_on_clock(self, Py_ssize_t row)
    cpdef record(self, Py_ssize_t row)
    @cython.locals(kept=KeptEvent, line=Line, table_row=TableRow)
    cpdef KeptEvent kept(self, Py_ssize_t row)
    @cython.locals(time=Time)
    cpdef Run bare(self, Py_ssize_t row)

@cython.final
cdef class KeyReader:
    cdef public tuple by
    @cython.locals(part=list, keys=list, index=Py_ssize_t)
    cpdef list keys(self, Columns columns, list rows)

@cython.locals(column=Column, values=list, index=Py_ssize_t)
cdef list _first_present(list alternatives, list rows)

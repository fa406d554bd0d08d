cimport cython

from spa.engine.agenda cimport Agenda
from spa.engine.columns cimport Column, Columns, KeyReader
from spa.engine.kernel.attempts cimport AttemptStore
from spa.engine.kernel.counter cimport Counter
from spa.engine.kernel.pool cimport Group, AttemptPool, SortedTable, WaitTable, listed
from spa.engine.kernel.program cimport Attempt, TableEdge, Inequality, TableState, TableStep, EventSymbol
from spa.engine.last_events cimport LastEventReader
from spa.engine.outcomes.outcome cimport Outcome
from spa.engine.ranking cimport Runs
from spa.engine.runs cimport Run, Time

cdef object MISSING, retires, _prefetching
cdef Time NEVER
cdef Py_ssize_t WORK_BETWEEN_CHECKS, PREFETCHED, MANY_KEYS

cdef class Kernel(AttemptStore):
    cdef public object time
    cdef public Py_ssize_t row
    cdef public dict symbols, counts
    cdef public Outcome outcome
    cdef public Columns batch
    cdef KeyReader key_reader
    cdef LastEventReader last_events
    cdef bint is_timed, retires, borrows
    cdef Py_ssize_t work
    cdef list listed_symbols, fetched, columns, complete
    cdef tuple ended
    cdef Run taken
    cdef Attempt spare

    @cython.locals(clocks=list, keyless=Py_ssize_t, index=Py_ssize_t, row=Py_ssize_t, clock=Time, symbol=EventSymbol, spare=Attempt, keys=list, ahead=Py_ssize_t, mask=Py_ssize_t)
    cpdef feed(self, Columns batch, list rows, list masks)
    @cython.final
    cdef prefetch(self, list keys)
    @cython.locals(symbol=EventSymbol)
    @cython.final
    cdef EventSymbol symbol(self, mask)
    cdef take(self, key, before, EventSymbol symbol)
    @cython.locals(values=tuple, step=TableStep)
    @cython.final
    cdef start(self, EventSymbol symbol)
    @cython.locals(first=Attempt, last=Attempt, attempt=Attempt, following=Attempt, node=TableState, step=TableStep, stays=bint)
    @cython.final
    cdef move(self, held, EventSymbol symbol)
    @cython.locals(index=Py_ssize_t)
    @cython.final
    cdef bint is_joined(self, TableStep step, tuple values)
    @cython.locals(group=Group, step=TableStep, ordered=SortedTable, attempt=Attempt)
    @cython.final
    cdef move_pool(self, AttemptPool pool, EventSymbol symbol)
    @cython.locals(node=TableState, values=tuple, run=Run, stays=bint)
    @cython.final
    cdef bint visit(self, Attempt attempt, TableStep step, AttemptPool pool)
    @cython.locals(node=TableState, counter=Counter, stays=bint, edge=TableEdge, may_skip=bint, run=Run)
    @cython.final
    cdef bint count(self, Attempt attempt, TableStep step, AttemptPool pool)
    @cython.locals(edge=TableEdge, after=tuple, taken=Run, event=Run, is_last=bint)
    @cython.final
    cdef follow(self, TableStep step, tuple values, Run run)
    @cython.locals(column=Py_ssize_t, loads=tuple)
    @cython.final
    cdef tuple loaded(self, TableEdge edge, tuple values)
    @cython.final
    cdef load(self, Py_ssize_t place, tuple values)
    @cython.locals(column=Column)
    @cython.final
    cdef value(self, Py_ssize_t index)
    @cython.locals(taken=Run)
    @cython.final
    cdef Run event(self)
    @cython.locals(attempt=Attempt)
    @cython.final
    cdef arrive(self, TableState node, tuple values, Run run)
    @cython.locals(each=Py_ssize_t)
    @cython.final
    cdef tuple bindings(self, TableState node, tuple values)
    @cython.locals(run=Run, bindings=tuple, matches=list, is_alone=bint)
    @cython.final
    cdef conclude(self, key, held, time, cause)
    @cython.locals(attempt=Attempt, pool=AttemptPool, group=Group, table=WaitTable, outs=tuple)
    @cython.final
    cdef retire(self, held, tuple matched)
    @cython.locals(first=Attempt, following=Attempt)
    @cython.final
    cdef Attempt not_retired(self, Attempt attempt, tuple matched)
    @cython.final
    cdef visit_in(self, AttemptPool pool, Group group, Attempt attempt, TableStep step)
    @cython.final
    cdef bint is_retired(self, Attempt attempt, tuple matched, AttemptPool pool)
    cpdef Time first_due(self)
    cpdef advance(self, Time time)
    @cython.locals(agenda=Agenda, now=Time, attempt=Attempt, timed=dict)
    cpdef pass_deadlines(self, Time time)
    @cython.final
    cdef pass_timers(self, dict timed, Time now)
    @cython.locals(attempt=Attempt, pool=AttemptPool, passing=list)
    @cython.final
    cdef pass_timers_of(self, key, list attempts, Time now)
    cdef after_timers(self, key, before, held, Time now)


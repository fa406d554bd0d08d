cimport cython

from spa.engine.agenda cimport Agenda
from spa.engine.kernel.counter cimport Counter
from spa.engine.kernel.pool cimport Group, AttemptPool
from spa.engine.kernel.program cimport Attempt, TableState
from spa.engine.ranking cimport Runs
from spa.engine.runs cimport Run, Time

cdef object MISSING
cdef Time NEVER

cdef class AttemptStore:
    cdef public object runner, table
    cdef public Runs runs
    cdef public dict keys
    cdef public Agenda agenda
    cdef Attempt arrivals
    cdef Time clock
    cdef bint is_check, has_timers, has_failed
    cdef Py_ssize_t max_keys, max_attempts, most_chained

    @cython.locals(attempt=Attempt, pool=AttemptPool)
    @cython.final
    cdef bint is_current(self, held)
    @cython.locals(attempt=Attempt)
    @cython.final
    cdef forget(self, key)
    @cython.final
    cdef bint settled(self, Attempt attempt)
    cpdef end(self, Attempt attempt, AttemptPool pool)
    @cython.locals(attempt=Attempt, pool=AttemptPool)
    @cython.final
    cdef store(self, key, before, held)
    @cython.locals(node=TableState, length=Py_ssize_t, known=Attempt)
    @cython.final
    cdef place(self, key, held, Attempt attempt)
    @cython.locals(known=Attempt, group=Group)
    @cython.final
    cdef place_in_pool(self, AttemptPool pool, Attempt attempt)
    @cython.locals(counter=Counter)
    @cython.final
    cdef merge(self, Attempt known, Attempt attempt)
    @cython.locals(due=Time, copy=Attempt, counter=Counter)
    @cython.final
    cdef Attempt scheduled(self, Attempt attempt)
    @cython.locals(due=Time, run=Run)
    @cython.final
    cdef Time deadline(self, Attempt attempt)
    @cython.locals(node=TableState, since=Time)
    @cython.final
    cdef Time timer(self, Attempt attempt)
    @cython.locals(due=Time, counter=Counter)
    @cython.locals(clock=Time)
    @cython.final
    cdef expire(self, Attempt attempt, Time now)
    @cython.final
    cdef remove(self, Attempt attempt)
    @cython.locals(earlier=Attempt)
    @cython.final
    cdef without(self, held, Attempt attempt)
    @cython.locals(pool=AttemptPool, attempts=list)
    cpdef list attempts_of(self, held)
    @cython.locals(pool=AttemptPool)
    @cython.final
    cdef bint is_held(self, Attempt attempt)

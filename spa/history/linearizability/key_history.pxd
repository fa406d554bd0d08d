cimport cython

from spa.history.linearizability.machine cimport Action, Machine
from spa.history.operations cimport Operation

@cython.final
cdef class Response:
    cdef public Operation operation
    cdef public tuple pending, irrelevant, observations
    cdef public list fresh, movers
    cdef public object crashed, hidden, cause
    cdef public Py_ssize_t firm
    cdef public bint is_surveyed
    cdef public dict moves, settled
    cpdef forget(self, bint has_same_movers=*)

@cython.final
cdef class Crashed:
    cdef readonly Action action
    cdef readonly object bits

@cython.final
cdef class KeyHistory:
    cdef readonly Machine machine
    cdef readonly object waiting, cause
    cdef public list responses, crashed, observers, fresh
    cdef public Py_ssize_t base, firm, doubtful
    cdef readonly dict pending, classes
    cdef public tuple irrelevant
    cdef object _crashed_bits, _hidden, _next_bit
    cdef list _free_slots
    @cython.locals(operation=Operation, action=Action, response=Response, position=Py_ssize_t)
    cpdef admit(self)
    @cython.locals(alike=Crashed)
    cdef _admit_crashed(self, Operation operation)
    @cython.locals(position=Py_ssize_t, response=Response, each=Operation, observed=tuple)
    cpdef fix_observations(self, Py_ssize_t until)
    cdef tuple observations(self, Response response)
    @cython.locals(response=Response, each=Operation, oldest=Py_ssize_t, firm=Py_ssize_t)
    cpdef Py_ssize_t anchor(self, Py_ssize_t position) except? -1
    cpdef forget_before(self, Py_ssize_t position)

@cython.locals(operation=Operation, action=Action)
cdef tuple _observed(list observers, Py_ssize_t position)

cimport cython

from spa.history.budget cimport Budget
from spa.history.linearizability.key_history cimport KeyHistory, Response
from spa.history.linearizability.machine cimport Action, MachineState
from spa.history.linearizability.moves cimport Outcomes, entered, excused_at
from spa.history.operations cimport Operation

@cython.final
cdef class DepthFirstSearch:
    cdef KeyHistory history
    cdef Budget budget
    cdef readonly object heuristics
    cdef readonly Py_ssize_t start, furthest
    cdef readonly list roots, path
    cdef readonly bint spent
    cdef dict _others, _tried
    cdef long long _stored
    cdef Py_ssize_t _cleared_at
    @cython.locals(until=double)
    cpdef bint run(self, Py_ssize_t goal, double allowance) except -1
    @cython.locals(
        position=Py_ssize_t, base=Py_ssize_t, grows=bint, state=MachineState, response=Response, operation=Operation, action=Action,
        ways=Outcomes
    )
    cdef bint _advance(self, Py_ssize_t goal) except -1
    cpdef forget_before(self, Py_ssize_t position)

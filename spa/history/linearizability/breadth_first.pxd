cimport cython

from spa.history.budget cimport Budget
from spa.history.linearizability.key_history cimport KeyHistory, Response
from spa.history.linearizability.moves cimport Outcomes, add, members

cdef class BreadthFirstSearch:
    cdef readonly KeyHistory history
    cdef readonly Budget budget
    cdef readonly Py_ssize_t position
    cdef readonly dict frontier, seen
    cdef readonly bint stuck, full
    cdef Outcomes _outcomes
    cdef dict _next
    cdef long long _stored
    cdef public long long _room
    cpdef _waived(self, Response response)
    @cython.locals(response=Response)
    cpdef bint step(self, double until) except -1
    cpdef bint run(self, Py_ssize_t goal, double until) except -1

cimport cython

from spa.history.budget cimport Budget
from spa.history.linearizability.key_history cimport KeyHistory, Response
from spa.history.linearizability.machine cimport Action, Machine, MachineState, leads_to
from spa.history.linearizability.moves cimport entered, moves_from
from spa.history.operations cimport Operation

@cython.final
cdef class Diagnosis:
    cdef object search, failure, _blind
    cdef KeyHistory history
    cdef Budget budget
    cdef Machine machine
    cdef Operation operation
    cdef list responses, crashed, involved, roots
    @cython.locals(response=Response, position=Py_ssize_t)
    cdef _suppose(self, action, blur=*)
    cdef list _moves_between(self, Response response, start, goal)

cimport cython

from spa.history.budget cimport Budget
from spa.history.linearizability.key_history cimport Crashed, KeyHistory, Response
from spa.history.linearizability.machine cimport Action, Machine, MachineState
from spa.history.operations cimport Operation

@cython.locals(masks=list)
cpdef bint add(dict frontier, state, mask) except -1
cdef bint _is_outdone(mask, list rivals) except -1
cpdef list members(dict frontier)
cdef bint _may_keep(Action action, MachineState state) except -1
@cython.locals(operation=Operation)
cpdef entered(Response response, MachineState state, mask)
@cython.locals(operation=Operation)
cpdef excused_at(Response response, MachineState state, among=*)
@cython.locals(operation=Operation, action=Action, crashed=Crashed, changing=list, due_earlier=dict)
cpdef list movers_of(KeyHistory history, Response response)
@cython.locals(action=Action, machine=Machine, movers=list, pending=tuple, settled=dict, observations=tuple)
cpdef tuple moves_from(KeyHistory history, Response response, MachineState state, Budget budget, excluded=*)
cdef bint _commutes(tuple lone, second, target) except -1

@cython.final
@cython.freelist(64)
cdef class Outcomes:
    cdef KeyHistory _history
    cdef Response _response
    cdef Budget _budget
    cdef dict _seen
    cdef object _excluded, _recorded, _owe, _spend, _own
    cdef list _candidates, _queue, _moves
    cdef Py_ssize_t _entered, _expanded, _moved
    cdef tuple _unfinished
    cdef readonly bint is_done
    cpdef tuple take(self)
    @cython.locals(moves=list)
    cdef tuple _move_on(self)
    @cython.locals(action=Action, rivals=list)
    cdef _enqueue(self, state, mask, tuple move, after)

cimport cython

from spa.history.budget cimport Budget
from spa.history.linearizability.key_history cimport Crashed, KeyHistory, Response
from spa.history.linearizability.machine cimport Action, Machine, MachineState
from spa.history.operations cimport Operation

@cython.locals(masks=list)
cpdef bint add(dict frontier, state, mask) except -1
cdef bint _is_outdone(mask, list rivals) except -1
cpdef list members(dict frontier)
@cython.locals(operation=Operation, action=Action)
cpdef entered(Response response, MachineState state, mask)
@cython.locals(operation=Operation, action=Action, is_text=bint)
cpdef excused_at(Response response, MachineState state, among=*)
@cython.locals(operation=Operation, action=Action, crashed=Crashed)
cpdef list movers_of(KeyHistory history, Response response)
@cython.locals(action=Action, machine=Machine, movers=list, observations=tuple)
cpdef tuple moves_from(KeyHistory history, Response response, MachineState state, Budget budget, excluded=*)
cdef bint _commutes(state, first, second, target) except -1

cimport cython

from spa.history.linearizability.key_history cimport KeyHistory, Response
from spa.history.linearizability.machine cimport Action
from spa.history.linearizability.moves cimport excused_at, movers_of
from spa.history.operations cimport Operation

cdef _left_by(Action reset)
@cython.locals(response=Response, operation=Operation, action=Action)
cdef dict _last_sought(KeyHistory history)
@cython.locals(response=Response, operation=Operation, owners=dict)
cdef _never_observed(KeyHistory history)

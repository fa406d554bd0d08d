cimport cython

from spa.history.budget cimport Budget
from spa.history.operations cimport Operation

@cython.final
cdef class MachineState:
    cdef object __weakref__
    cdef readonly object config, content
    cdef readonly bint is_open

cdef class Machine

cdef class Action(dict):
    cdef readonly Machine machine
    cdef readonly object key, event, observed, member, suffix, fixed
    cdef public bint unconstrained, reads_only, total, resets, reveals, compares, alters

cdef class Machine:
    cdef public object model, traits, analysed, start
    cdef public bint narrows, always_accepts, grows, forgets, has_waited
    cdef public Budget budget
    cdef readonly Action impossible, ending
    cdef readonly Py_ssize_t weight
    cdef Py_ssize_t _remembered
    cdef object _last_reached
    cdef dict _states, _actions
    cdef list _filled, _fields
    @cython.locals(items=Py_ssize_t)
    cpdef MachineState state(self, config)
    cpdef Action action_of(self, Operation operation)
    cpdef Action action(self, event, bint unconstrained=*)
    cdef tuple work_out(self, Action action, MachineState state)
    cpdef tuple successors(self, Action action, MachineState state)
    @cython.locals(target=MachineState)
    cdef visible(self, Action action, MachineState state, tuple observations)

@cython.locals(size=Py_ssize_t)
cpdef bint leads_to(value, tuple observations) except -1
@cython.locals(size=Py_ssize_t, read=str)
cdef bint _text_leads_to(str text, str suffix, tuple observations) except -1

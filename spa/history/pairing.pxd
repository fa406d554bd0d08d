cimport cython

from spa.history.operations cimport Operation

cdef class OperationReceiver:
    cdef public object key, inbox, ended, intervals

@cython.final
cdef class Clients:
    cdef public object key_of, sees, pair_field, default_f, receiver_for, refuse, first_keyless, stray
    cdef public bint reads_cells, has_intervals
    cdef public long long operations, events, unselected, keyless
    cdef public dict open, elsewhere
    @cython.locals(
        operation=Operation, receiver=OperationReceiver, is_divided=bint, opened=dict, receivers=dict, touched=dict
    )
    cpdef dict take(self, records)
    cdef tuple _keyed(self, invocation)
    cdef tuple _completion(self, record, outcome, asked, key)

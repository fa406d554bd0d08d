cimport cython

@cython.final
cdef class Budget:
    cdef public long long max_candidates, max_operations, work, model_work, candidates, capacity, limit
    cdef public double pause
    cdef public object should_stop, activity
    cdef long long _next_report
    @cython.locals(used=cython.longlong)
    cpdef check_time(self)
    cpdef bint allows(self, double until) except -1

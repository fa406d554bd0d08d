cimport cython

from spa.history.budget cimport Budget
from spa.history.linearizability.depth_first cimport DepthFirstSearch
from spa.history.linearizability.key_history cimport KeyHistory

@cython.final
cdef class Search:
    cdef readonly KeyHistory history
    cdef readonly Budget budget
    cdef public object frontier, failure, surely_spent
    cdef public bint exact, gave_up
    cdef public Py_ssize_t proven, misjudged
    cdef DepthFirstSearch _dfs
    cdef Py_ssize_t _firm_when_searched
    cdef _adopt(self, dict frontiers, Py_ssize_t anchor)
    cdef _move_frontier(self, Py_ssize_t position, frontier)

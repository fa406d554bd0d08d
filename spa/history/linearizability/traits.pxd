cdef _evaluate(tuple formula, event)

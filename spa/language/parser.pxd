cimport cython

cdef class TermParser:
    cdef public list tokens
    cdef public Py_ssize_t index, nesting
    cdef public object infix, comparing, in_expression
    @cython.locals(place=Py_ssize_t)
    cpdef peek(self, Py_ssize_t ahead=*)
    cpdef take(self)
    cpdef bint accept(self, kind) except -1
    cpdef expect(self, kind, wanted)
    cpdef node(self, kind, value, parts, first)
    cpdef arithmetic(self)
    cdef _sequence(self, commas)
    cdef _condition(self)
    cdef _named_operators(self)
    cdef _product(self)
    cdef _signed(self)
    cdef _postfixed(self)
    cdef _primary(self)
    cdef _separated(self)

cdef _chain(sign, list parts)

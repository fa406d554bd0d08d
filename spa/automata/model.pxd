cimport cython

cdef tuple _configs(attempts)

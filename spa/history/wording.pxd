cpdef str in_full(value)
cpdef str spelled(value, beside=*)
cpdef shortened(text)

# cython: boundscheck=False
"""Sorts times. Python compares integers of their size several times more slowly."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc

cdef struct Ranked:
    long long rank
    Py_ssize_t place


cdef void merge_sort(Ranked* items, Ranked* spare, Py_ssize_t size) noexcept:
    cdef Py_ssize_t half = size // 2, first = 0, left, right = half, filled
    if size < 2:
        return
    merge_sort(items, spare, half)
    merge_sort(items + half, spare, size - half)
    if items[half - 1].rank <= items[half].rank:
        return
    while items[first].rank <= items[half].rank:
        first += 1
    for left in range(first, half):
        spare[left] = items[left]
    left = filled = first
    while left < half:
        if right < size and items[right].rank < spare[left].rank:
            items[filled], right = items[right], right + 1
        else:
            items[filled], left = spare[left], left + 1
        filled += 1


def sorted_places(ranks):
    cdef Py_ssize_t size = len(ranks), place
    cdef Ranked* items = <Ranked*>PyMem_Malloc((2 * size + 1) * sizeof(Ranked))
    if items == NULL:
        raise MemoryError
    try:
        for place in range(size):
            items[place] = Ranked(ranks[place], place)
        merge_sort(items, items + size, size)
        return [items[place].place for place in range(size)]
    finally:
        PyMem_Free(items)

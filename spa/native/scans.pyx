# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""The compiled twins of the functions in `spa.formats.scans`, which says what each does."""

from cpython.dict cimport PyDict_GetItemWithError
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_DecodeUTF8, PyUnicode_Substring
from libc.string cimport memchr, memcmp, memset

cdef enum:
    SAMPLE = 4096


cdef struct Needle:
    const char* text
    Py_ssize_t size
    Py_ssize_t rarest
    const char* found


cdef const char* find(const Needle* needle, const char* start, const char* end) noexcept nogil:
    """The needle's first place, or `end`. memchr is far quicker than any search for several bytes."""
    cdef Py_ssize_t rarest = needle.rarest
    cdef const char* mark
    while end - start >= needle.size:
        mark = <const char*>memchr(start + rarest, needle.text[rarest], end - start - needle.size + 1)
        if mark == NULL:
            break
        start = mark - rarest
        if start[0] == needle.text[0] and memcmp(start, needle.text, needle.size) == 0:
            return start
        start += 1
    return end


cdef int prepare(Needle* needles, tuple words, const char* text, const char* end) except -1:
    cdef int counts[256]
    cdef Needle* needle
    cdef Py_ssize_t at, index
    memset(counts, 0, sizeof(counts))
    for at in range(min(end - text, SAMPLE)):
        counts[<unsigned char>text[at]] += 1
    for index in range(len(words)):
        needle = &needles[index]
        needle.text = PyUnicode_AsUTF8AndSize(<str?>words[index], &needle.size)
        if needle.size == 0:
            raise ValueError("a needle is empty")
        needle.rarest = 0
        for at in range(needle.size):
            if counts[<unsigned char>needle.text[at]] < counts[<unsigned char>needle.text[needle.rarest]]:
                needle.rarest = at
        needle.found = find(needle, text, end)
    return 0


cdef const char* next_needle(Needle* needles, Py_ssize_t count, const char* start, const char* end) noexcept nogil:
    cdef const char* first = end
    cdef Py_ssize_t index
    for index in range(count):
        if needles[index].found < start:
            needles[index].found = find(&needles[index], start, end)
        if needles[index].found < first:
            first = needles[index].found
    return first


def cut_lines(str text not None, needles, str opening not None, str closing not None, Py_ssize_t first):
    cdef tuple words = () if needles is None else tuple(needles)
    cdef Py_ssize_t size, opening_size, closing_size, length, count = 0, longest = 0
    cdef const char* base = PyUnicode_AsUTF8AndSize(text, &size)
    cdef const char* opens = PyUnicode_AsUTF8AndSize(opening, &opening_size)
    cdef const char* closes = PyUnicode_AsUTF8AndSize(closing, &closing_size)
    cdef const char* start = base
    cdef const char* end = base + size
    cdef const char* stop
    cdef const char* wanted
    cdef bint is_ascii = size == len(text), keeps_all = needles is None, fits, all_fit = True
    cdef list lines = [], numbers = []
    cdef str line
    cdef Needle* prepared = <Needle*>PyMem_Malloc(sizeof(Needle) * (len(words) + 1))
    if prepared == NULL:
        raise MemoryError
    try:
        prepare(prepared, words, base, end)
        wanted = next_needle(prepared, len(words), start, end)
        while True:
            stop = <const char*>memchr(start, 10, end - start)
            if stop == NULL:
                stop = end
            length = stop - start
            fits = has_at(start, length, opens, opening_size, 0) and has_at(
                start, length, closes, closing_size, length - closing_size
            )
            if keeps_all or not fits or wanted < stop or stop == end:
                if is_ascii:
                    line = PyUnicode_Substring(text, start - base, stop - base)
                else:
                    line = PyUnicode_DecodeUTF8(start, length, NULL)
                lines.append(line)
                longest, all_fit = max(longest, len(line)), all_fit and fits
                if not keeps_all:
                    numbers.append(first + count)
                    wanted = next_needle(prepared, len(words), stop, end)
            count += 1
            if stop == end:
                break
            start = stop + 1
    finally:
        PyMem_Free(prepared)
    return lines, range(first, first + count) if keeps_all else numbers, count, all_fit, longest


cdef inline bint has_at(
    const char* line, Py_ssize_t length, const char* part, Py_ssize_t size, Py_ssize_t at
) noexcept nogil:
    if size == 0 or size > length:
        return size == 0
    return line[at] == part[0] and (size == 1 or memcmp(line + at, part, size) == 0)


def holds_lines(list events not None):
    cdef PyObject* kind
    cdef bint found = False
    for event in events:
        if not isinstance(event, dict):
            return None
        kind = PyDict_GetItemWithError(event, "type")
        if kind == NULL or not isinstance(<object>kind, str) or len(<str>kind) == 0:
            return None
        if len(<str>kind) == 4 and <str>kind == "line":
            found = True
    return found

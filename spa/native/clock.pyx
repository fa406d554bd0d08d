# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Reads a column of plain ISO 8601 times. Anything unusual is left to `spa.times`."""

from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_CheckExact
from libc.string cimport memcmp

cdef enum:
    TO_THE_MINUTE = 16  # the length of 2026-01-01T00:00
    WRONG = -1000000


cdef inline int two_digits(const char* text) noexcept nogil:
    cdef unsigned char tens = text[0] - 48, ones = text[1] - 48
    return tens * 10 + ones if tens < 10 and ones < 10 else WRONG


cdef long long minutes_of(const char* text) noexcept nogil:
    """Since the year 0, counted from its March. Negative for what is no date."""
    cdef int century = two_digits(text), year = two_digits(text + 2), month = two_digits(text + 5)
    cdef int day = two_digits(text + 8), hour = two_digits(text + 11), minute = two_digits(text + 14)
    cdef int days_in_month
    cdef long long days
    if text[4] != b"-" or text[7] != b"-" or text[10] not in b"T " or text[13] != b":":
        return -1
    # The first and last centuries are left out, so that no offset can carry a time out of range.
    if not (0 < century < 99 and year >= 0 and 0 < month <= 12 and 0 <= hour < 24 and 0 <= minute < 60):
        return -1
    year += century * 100
    if month == 2:
        days_in_month = 29 if year % 4 == 0 and (year % 100 != 0 or year % 400 == 0) else 28
    else:
        days_in_month = 30 if month in (4, 6, 9, 11) else 31
    if not 0 < day <= days_in_month:
        return -1
    year -= month < 3
    month = (month + 9) % 12
    days = 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 1
    return (days * 24 + hour) * 60 + minute


cdef long long EPOCH = minutes_of(b"1970-01-01T00:00")


cdef inline int offset_of(const char* text, Py_ssize_t size) noexcept nogil:
    """In minutes."""
    cdef int hours, minutes
    if size == 1 and text[0] == b"Z":
        return 0
    if not (size == 5 or (size == 6 and text[3] == b":")) or text[0] not in b"+-":
        return WRONG
    hours, minutes = two_digits(text + 1), two_digits(text + size - 2)
    if not (0 <= hours < 24 and 0 <= minutes < 60):
        return WRONG
    return (hours * 60 + minutes) * (1 if text[0] == b"+" else -1)


def iso_times(list values not None, own_offset):
    """Microseconds for each, or None. `own_offset`, in microseconds, serves for a time that has none."""
    cdef list times = []
    cdef const char* text
    cdef const char* previous = NULL
    cdef Py_ssize_t size, at
    cdef long long minutes = 0, micros, unzoned = own_offset or 0
    cdef int second, weight, offset
    for value in values:
        if not PyUnicode_CheckExact(value):
            return None
        text = PyUnicode_AsUTF8AndSize(value, &size)
        if size < 19:
            return None
        if previous == NULL or memcmp(text, previous, TO_THE_MINUTE) != 0:
            minutes, previous = minutes_of(text), text
        second = two_digits(text + 17)
        if minutes < 0 or text[16] != b":" or not 0 <= second < 60:
            return None
        micros, at = ((minutes - EPOCH) * 60 + second) * 1000000, 19
        if text[at] in b".,":  # The text ends in a zero byte, which stops every step here.
            weight, at = 100000, 20
            while 48 <= text[at] <= 57:
                micros += (text[at] - 48) * weight
                weight, at = weight // 10, at + 1
            if not 20 < at < 30:
                return None
        if at == size and own_offset is not None:
            micros -= unzoned
        elif (offset := offset_of(text + at, size - at)) != WRONG:
            micros -= offset * 60000000LL
        else:
            return None
        times.append(micros)
    return times

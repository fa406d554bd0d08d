# Reads plain ISO 8601 times. Anything unusual is left to `spa.times`.

from libc.limits cimport LLONG_MIN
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


cdef struct Clock:
    bint has_offset
    long long offset  # in microseconds, for a time that has none of its own
    const char* previous
    long long minutes


cdef Clock new_clock(own_offset):
    return Clock(own_offset is not None, own_offset or 0, NULL, 0)


cdef inline long long micros_of(Clock* clock, const char* text, Py_ssize_t size) noexcept nogil:
    """Or LLONG_MIN. The text is followed by a zero byte or a quote, which stops every step here."""
    cdef Py_ssize_t at = 19
    cdef long long micros
    cdef int second, weight, offset
    if size < 19:
        return LLONG_MIN
    if clock.previous == NULL or memcmp(text, clock.previous, TO_THE_MINUTE) != 0:
        clock.minutes, clock.previous = minutes_of(text), text
    second = two_digits(text + 17)
    if clock.minutes < 0 or text[16] != b":" or not 0 <= second < 60:
        return LLONG_MIN
    micros = ((clock.minutes - EPOCH) * 60 + second) * 1000000
    if text[at] in b".,":
        weight, at = 100000, 20
        while 48 <= text[at] <= 57:
            micros += (text[at] - 48) * weight
            weight, at = weight // 10, at + 1
        if not 20 < at < 30:
            return LLONG_MIN
    if at == size and clock.has_offset:
        return micros - clock.offset
    offset = offset_of(text + at, size - at)
    return LLONG_MIN if offset == WRONG else micros - offset * 60000000LL

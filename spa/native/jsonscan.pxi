# Steps over JSON without building anything. Each function gives the place after what it stepped over, or
# NULL for anything that orjson might read otherwise or refuse. The text ends in a zero byte, which stops all.

cdef enum:
    DEEPEST = 32
    LONGEST_NUMBER = 40

ctypedef const unsigned char* Place

cdef unsigned char ENDS_A_RUN[256]
for byte in range(256):
    ENDS_A_RUN[byte] = byte < 32 or byte in b'"\\'


cdef inline Place past_blanks(Place at) noexcept nogil:
    while at[0] == b" " or at[0] == b"\t":
        at += 1
    return at


cdef inline Place past_plain_text(Place at) noexcept nogil:
    while not ENDS_A_RUN[at[0]]:
        at += 1
    return at


cdef int escaped_unit(Place at) noexcept nogil:
    """Of a backslash, a u and four hexadecimal digits; otherwise -1."""
    cdef int unit = 0, index
    cdef unsigned char digit
    if at[0] != b"\\" or at[1] != b"u":
        return -1
    for index in range(2, 6):
        digit = at[index]
        if 48 <= digit <= 57:
            unit = unit * 16 + digit - 48
        elif 97 <= (digit | 32) <= 102:
            unit = unit * 16 + (digit | 32) - 87
        else:
            return -1
    return unit


cdef Place past_rest_of_text(Place at) noexcept nogil:
    """From within a string."""
    cdef int unit
    while True:
        at = past_plain_text(at)
        if at[0] != b"\\":
            return at + 1 if at[0] == b'"' else NULL
        if at[1] in b'"\\/bfnrt':
            at += 2
            continue
        unit = escaped_unit(at)
        if 0xD800 <= unit < 0xDC00 and 0xDC00 <= escaped_unit(at + 6) < 0xE000:
            at += 12
        elif unit < 0 or 0xD800 <= unit < 0xE000:
            return NULL
        else:
            at += 6


cdef inline Place past_digits(Place at) noexcept nogil:
    if not 48 <= at[0] <= 57:
        return NULL
    while 48 <= at[0] <= 57:
        at += 1
    return at


cdef inline Place past_number(Place start) noexcept nogil:
    cdef Place at = start + (start[0] == b"-")
    cdef Place exponent
    at = at + 1 if at[0] == b"0" else past_digits(at)
    if at != NULL and at[0] == b".":
        at = past_digits(at + 1)
    if at != NULL and at[0] in b"eE":
        exponent = at + 1 + (at[1] in b"+-")
        at = past_digits(exponent)
        if at != NULL and at - exponent > 2:
            return NULL
    return at if at != NULL and at - start <= LONGEST_NUMBER else NULL


cdef inline Place past_word(Place at, const char* word) noexcept nogil:
    while word[0]:
        if at[0] != word[0]:
            return NULL
        at, word = at + 1, word + 1
    return at


cdef Place past_collection(Place at, int depth) noexcept nogil:
    cdef bint is_object = at[0] == b"{"
    cdef unsigned char closing = at[0] + 2
    at = past_blanks(at + 1)
    if at[0] == closing:
        return at + 1
    while depth < DEEPEST:
        if is_object:
            at = past_rest_of_text(at + 1) if at[0] == b'"' else NULL
            if at == NULL or (at := past_blanks(at))[0] != b":":
                break
            at = past_blanks(at + 1)
        at = past_value(at, depth + 1)
        if at == NULL:
            break
        at = past_blanks(at)
        if at[0] != b",":
            return at + 1 if at[0] == closing else NULL
        at = past_blanks(at + 1)
    return NULL


cdef inline Place past_value(Place at, int depth) noexcept nogil:
    if at[0] == b'"':
        return past_rest_of_text(at + 1)
    if at[0] in b"{[":
        return past_collection(at, depth)
    if at[0] == b"t":
        return past_word(at, b"true")
    if at[0] == b"f":
        return past_word(at, b"false")
    if at[0] == b"n":
        return past_word(at, b"null")
    return past_number(at)

# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""Turns usual syslog lines into JSON Lines, line rules applied, without making an object for any field."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_DecodeUTF8
from libc.math cimport isinf
from libc.string cimport memcmp, memcpy

ctypedef const unsigned char* Place

cdef enum:
    MOST_WORDS = 64
    MOST_DIGITS = 18

cdef enum:  # as in spa.language.lines
    LITERAL, WORD, INT, FLOAT, TEXT
    LEAF = -2

cdef enum Answer:
    NO, YES, UNSURE


cdef struct Span:
    Place start
    Place end


cdef struct Entry:
    Span stamp, host, program, pid, message


cdef struct Words:
    Py_ssize_t count
    Span each[MOST_WORDS]


cdef struct Output:
    char* text
    Py_ssize_t size, room


cdef inline Span span_of(str text) except *:
    """It is followed by a zero byte, which stops every scan here."""
    cdef Py_ssize_t size
    cdef Place start = <Place>PyUnicode_AsUTF8AndSize(text, &size)
    return Span(start, start + size)


cdef inline str text_of(Span span):
    return PyUnicode_DecodeUTF8(<const char*>span.start, span.end - span.start, NULL)


cdef inline bint is_digit(unsigned char mark) noexcept:
    return 48 <= mark <= 57


cdef inline Place past_digits(Place at) noexcept:
    while is_digit(at[0]):
        at += 1
    return at


cdef inline bint has_shape(Place text, const char* shape) noexcept:
    """In a shape, 9 is a digit, # a digit or a blank, and A and a are letters of that case."""
    while shape[0]:
        if shape[0] == b"9" or shape[0] == b"#":
            if not (is_digit(text[0]) or (shape[0] == b"#" and text[0] == b" ")):
                return False
        elif shape[0] == b"A" or shape[0] == b"a":
            if not shape[0] <= text[0] < shape[0] + 26:
                return False
        elif text[0] != shape[0]:
            return False
        text, shape = text + 1, shape + 1
    return True


cdef bint read_entry(Entry* entry, Span line) noexcept:
    cdef Place at = line.start
    if has_shape(at, b"9999-"):
        while 32 < at[0] < 127:
            at += 1
        if not 19 <= at - line.start <= 35:
            return False
    elif has_shape(at, b"Aaa #9 99:99:99"):
        at += 15
    if at == line.start or at[0] != b" ":
        return False
    entry.stamp = Span(line.start, at)
    entry.host.start = at = at + 1
    while at[0] > 32:
        at += 1
    if at == entry.host.start or at[0] != b" " or (at - 1)[0] in b":]":
        return False
    entry.host.end = at
    entry.program.start = at = at + 1
    while at[0] > 32 and at[0] not in b"[:":
        at += 1
    entry.program.end = entry.pid.start = entry.pid.end = at
    if at[0] == b"[":
        entry.pid = Span(at + 1, past_digits(at + 1))
        if not 0 < entry.pid.end - entry.pid.start <= MOST_DIGITS or entry.pid.end[0] != b"]":
            return False
        at = entry.pid.end + 1
    if entry.program.start == entry.program.end or at[0] != b":" or at[1] != b" ":
        return False
    entry.message = Span(at + 2, line.end)
    return True


def stamps(list entries not None):
    """Each entry's time as it is written. None unless all have the usual header, and none tells of repeats."""
    cdef Entry entry
    cdef list found = []
    for line in entries:
        if not read_entry(&entry, span_of(<str?>line)) or has_shape(entry.message.start, b"message repeated"):
            return None
        found.append(text_of(entry.stamp))
    return found


cdef bint split(Words* words, Span message) noexcept:
    """False unless the message is one line, of a few words."""
    cdef Place at = message.start
    words.count = 0
    while at < message.end:
        if at[0] in b" \t":
            at += 1
            continue
        if at[0] < 32 or words.count == MOST_WORDS:
            return False
        words.each[words.count].start = at
        while at[0] > 32:
            at += 1
        words.each[words.count].end = at
        words.count += 1
    return words.count > 0


cdef inline bint is_at(Place text, object part) noexcept:
    cdef Py_ssize_t size = PyBytes_GET_SIZE(part)
    return size == 0 or memcmp(text, PyBytes_AS_STRING(part), size) == 0


cdef Answer is_number(Span span, int kind) except *:
    cdef Place at = span.start + (span.start[0] in b"+-")
    if kind == INT:
        if at == span.end or past_digits(at) < span.end:
            return NO
        return YES if span.end - at <= MOST_DIGITS else UNSURE
    while at < span.end:
        if at[0] not in b"0123456789+-.eE":
            return NO
        at += 1
    try:
        return UNSURE if isinf(<double>float(text_of(span))) else YES
    except ValueError:
        return NO


cdef Answer fits(const Words* words, tuple plan, Span* captures) except *:
    cdef Py_ssize_t place, count = len(plan)
    cdef Span span
    cdef int kind = LITERAL
    cdef Answer answer
    cdef tuple step
    for place in range(count):
        step = <tuple>plan[place]
        before, kind, after = step[0], step[1], step[3]
        if place < words.count:
            span = Span(words.each[place].start, words.each[words.count - 1 if kind == TEXT else place].end)
        elif kind == TEXT:
            span = Span(words.each[0].start, words.each[0].start)
        else:
            return NO
        if span.end - span.start < PyBytes_GET_SIZE(before) + PyBytes_GET_SIZE(after):
            return NO
        span.end -= PyBytes_GET_SIZE(after)
        if not (is_at(span.start, before) and is_at(span.end, after)):
            return NO
        span.start += PyBytes_GET_SIZE(before)
        if kind != TEXT and (span.start == span.end) != (kind == LITERAL):
            return NO
        if (kind == INT or kind == FLOAT) and (answer := is_number(span, kind)) != YES:
            return answer
        captures[place] = span
    return YES if kind == TEXT or count == words.count else NO


cdef object first_fit(Span message, object fork, Py_ssize_t most_tried, Span* captures):
    """A rule, None if no rule fits, or False if Python must tell."""
    cdef Words words
    cdef Py_ssize_t place
    cdef Answer answer
    if not split(&words, message):
        return False
    while (place := fork.place) >= 0:
        branch = (<dict?>fork.branches).get(text_of(words.each[place])) if place < words.count else None
        fork = fork.other if branch is None else branch
    rules = fork.rules
    if place != LEAF or len(rules) > most_tried:
        return False
    for rule in rules:
        plan = rule.plan
        answer = UNSURE if plan is None else fits(&words, plan, captures)
        if answer != NO:
            return rule if answer == YES else False
    return None


cdef inline char* room_for(Output* output, Py_ssize_t size) except NULL:
    cdef void* grown
    if output.size + size >= output.room:
        grown = PyMem_Realloc(output.text, 2 * (output.size + size) + 4096)
        if grown == NULL:
            raise MemoryError
        output.text, output.room = <char*>grown, 2 * (output.size + size) + 4096
    return output.text + output.size


cdef inline int put(Output* output, object json) except -1:
    cdef Py_ssize_t size = PyBytes_GET_SIZE(json)
    memcpy(room_for(output, size), PyBytes_AS_STRING(json), size)
    output.size += size
    return 0


cdef int put_text(Output* output, object key, Span span) except -1:
    """The span holds no control character but tabs."""
    cdef Place at = span.start
    cdef char* target
    put(output, key)
    target = room_for(output, 2 * (span.end - at) + 2)
    target[0], target = b'"', target + 1
    while at < span.end:
        if at[0] in b'"\\\t':
            target[0], target[1], target = b"\\", b"t" if at[0] == b"\t" else at[0], target + 2
        else:
            target[0], target = at[0], target + 1
        at += 1
    target[0] = b'"'
    output.size = target + 1 - output.text
    return 0


cdef int put_integer(Output* output, object key, Span span) except -1:
    cdef Place at = span.start + (span.start[0] in b"+-")
    put(output, key)
    while at[0] == b"0" and at + 1 < span.end:
        at += 1
    if span.start[0] == b"-" and at[0] != b"0":
        put(output, b"-")
    memcpy(room_for(output, span.end - at), at, span.end - at)
    output.size += span.end - at
    return 0


cdef int put_captures(Output* output, tuple plan, const Span* captures) except -1:
    cdef Py_ssize_t place
    cdef int kind
    for place in range(len(plan)):
        key = (<tuple>plan[place])[2]
        if key is None:
            continue
        kind = (<tuple>plan[place])[1]
        if kind == INT:
            put_integer(output, key, captures[place])
        elif kind == FLOAT:
            put(output, key + repr(float(text_of(captures[place]))).encode())
        else:
            put_text(output, key, captures[place])
    return 0


def json_lines(list entries not None, list times not None, root, Py_ssize_t most_tried, slowly):
    """`slowly` is given the position of one that Python must judge, and returns its JSON."""
    cdef Output output = Output(NULL, 0, 0)
    cdef Entry entry
    cdef Span captures[MOST_WORDS + 1]
    cdef Py_ssize_t position
    if len(times) != len(entries):
        raise ValueError("each entry needs a time")
    try:
        for position in range(len(entries)):
            put(&output, b"\n" if position else b"")
            is_usual = read_entry(&entry, span_of(<str?>entries[position]))
            rule = first_fit(entry.message, root, most_tried, captures) if is_usual else False
            if rule is False:
                put(&output, <bytes?>slowly(position))
                continue
            put(&output, b'{"type":')
            if rule is None:
                put(&output, b'"line"')
            else:
                put(&output, <bytes?>rule.json_name)
            put_text(&output, b',"time":', span_of(<str?>times[position]))
            put_text(&output, b',"host":', entry.host)
            put_text(&output, b',"program":', entry.program)
            if entry.pid.start < entry.pid.end:
                put_integer(&output, b',"pid":', entry.pid)
            put_text(&output, b',"message":', entry.message)
            if rule is not None:
                put_captures(&output, rule.plan, captures)
            put(&output, b"}")
        return PyUnicode_DecodeUTF8(output.text, output.size, NULL)
    finally:
        PyMem_Free(output.text)

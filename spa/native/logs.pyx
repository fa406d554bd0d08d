# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""Reads the usual lines of a log. Whatever is unusual, or not ASCII, is left to Python."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from cpython.dict cimport PyDict_Copy
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_CheckExact, PyUnicode_Substring
from libc.math cimport isinf
from libc.string cimport memcmp

cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)

cdef enum:
    MOST_WORDS = 64
    MOST_DIGITS = 18

cdef enum:  # as in spa.language.lines
    LITERAL, WORD, INT, FLOAT, TEXT
    LEAF = -2

cdef enum Answer:
    NO, YES, UNSURE


cdef dict WITH_PID = {"type": "line", **dict.fromkeys(["time", "host", "program", "pid", "message"])}
cdef dict WITHOUT_PID = {name: value for name, value in WITH_PID.items() if name != "pid"}


cdef inline bint is_digit(char mark) noexcept:
    return 48 <= mark <= 57


cdef inline bint has_shape(const char* text, const char* shape) noexcept:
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


cdef inline long long number_of(const char* text, Py_ssize_t start, Py_ssize_t end) noexcept:
    """Negative unless these are up to MOST_DIGITS digits."""
    cdef long long number = 0
    cdef Py_ssize_t at
    if not 0 < end - start <= MOST_DIGITS:
        return -1
    for at in range(start, end):
        if not is_digit(text[at]):
            return -1
        number = number * 10 + text[at] - 48
    return number


cdef dict syslog_event(str entry):
    cdef Py_ssize_t size, stamp = 0, host, program, at, tag_end
    cdef const char* text = PyUnicode_AsUTF8AndSize(entry, &size)
    cdef long long pid = -1
    cdef dict event
    # The text ends in a zero byte, which stops every step here.
    if has_shape(text, b"9999-"):
        while text[stamp] > 32:
            stamp += 1
        if not 19 <= stamp <= 35:
            return None
    elif has_shape(text, b"Aaa #9 99:99:99"):
        stamp = 15
    if stamp == 0 or text[stamp] != b" ":
        return None
    host = at = stamp + 1
    while text[at] > 32:
        at += 1
    if at == host or text[at] != b" " or text[at - 1] in b":]":
        return None
    program = at = at + 1
    while text[at] > 32 and text[at] not in b"[:":
        at += 1
    tag_end = at
    if text[at] == b"[":
        at += 1
        while is_digit(text[at]):
            at += 1
        pid = number_of(text, tag_end + 1, at)
        if pid < 0 or text[at] != b"]":
            return None
        at += 1
    if tag_end == program or text[at] != b":" or text[at + 1] != b" ":
        return None
    event = PyDict_Copy(WITHOUT_PID if pid < 0 else WITH_PID)
    event["time"] = PyUnicode_Substring(entry, 0, stamp)
    event["host"] = PyUnicode_Substring(entry, host, program - 1)
    event["program"] = PyUnicode_Substring(entry, program, tag_end)
    if pid >= 0:
        event["pid"] = pid
    event["message"] = PyUnicode_Substring(entry, at + 2, size)
    return event


def syslog_events(list entries not None):
    """For each entry, what `spa.formats.syslog.syslog_event` gives, or None."""
    return [syslog_event(entry) if PyUnicode_IS_ASCII(<str?>entry) else None for entry in entries]


cdef struct Words:
    const char* text
    Py_ssize_t count
    Py_ssize_t starts[MOST_WORDS + 1]  # a word ends one before the next start


cdef bint split(Words* words, str message) except -1:
    """False unless the message is one line of words with single blanks between."""
    cdef Py_ssize_t size, at, count = 0, start = 0
    cdef const char* text = PyUnicode_AsUTF8AndSize(message, &size)
    for at in range(size + 1):
        if text[at] <= 32:
            if at == start or count == MOST_WORDS or (at < size and text[at] != b" "):
                return False
            words.starts[count] = start
            count, start = count + 1, at + 1
    words.text, words.count, words.starts[count] = text, count, start
    return True


cdef inline bint is_at(const char* text, object part) noexcept:
    cdef Py_ssize_t size = PyBytes_GET_SIZE(part)
    return size == 0 or memcmp(text, PyBytes_AS_STRING(part), size) == 0


cdef Answer retype(dict event, str message, const Words* words, str name, tuple plan) except *:
    cdef Py_ssize_t place, start, end, at, count = len(plan)
    cdef long long number
    cdef int kind
    cdef tuple step
    cdef list captures = []
    for place in range(count):
        step = <tuple?>plan[place]
        before, kind, field, after = <bytes?>step[0], step[1], step[2], <bytes?>step[3]
        if place < words.count:
            start = words.starts[place]
            end = words.starts[words.count if kind == TEXT else place + 1] - 1
        elif kind == TEXT:
            start = end = 0
        else:
            return NO
        if end - start < PyBytes_GET_SIZE(before) + PyBytes_GET_SIZE(after):
            return NO
        end -= PyBytes_GET_SIZE(after)
        if not (is_at(words.text + start, before) and is_at(words.text + end, after)):
            return NO
        start += PyBytes_GET_SIZE(before)
        if kind != TEXT and ((start == end) != (kind == LITERAL) or (place == count - 1 and count < words.count)):
            return NO
        if kind == INT:
            at = start + (words.text[start] in b"+-")
            number = number_of(words.text, at, end)
            if number < 0:
                return UNSURE if end - at > MOST_DIGITS else NO
            value = -number if words.text[start] == b"-" else number
        elif kind == FLOAT:
            for at in range(start, end):
                if words.text[at] not in b"0123456789+-.eE":
                    return NO
            try:
                value = float(PyUnicode_Substring(message, start, end))
            except ValueError:
                return NO
            if isinf(<double>value):
                return UNSURE
        elif field is not None:
            value = PyUnicode_Substring(message, start, end)
        if field is not None:
            captures.append(field)
            captures.append(value)
    for place in range(0, len(captures), 2):
        event[captures[place]] = captures[place + 1]
    event["type"] = name
    return YES


cdef bint settle(dict event, str message, object fork, Py_ssize_t most_tried) except -1:
    cdef Words words
    cdef Py_ssize_t place
    cdef Answer answer
    if not (PyUnicode_IS_ASCII(message) and split(&words, message)):
        return False
    while (place := fork.place) >= 0:
        branch = None
        if place < words.count:
            word = PyUnicode_Substring(message, words.starts[place], words.starts[place + 1] - 1)
            branch = (<dict?>fork.branches).get(word)
        fork = fork.other if branch is None else branch
    rules = fork.rules
    if place != LEAF or len(rules) > most_tried:
        return False
    for rule in rules:
        plan = rule.plan
        answer = UNSURE if plan is None else retype(event, message, &words, rule.name, plan)
        if answer != NO:
            return answer == YES
    return True


def retype_lines(list events not None, root, Py_ssize_t most_tried):
    """Does what `LineRules.apply` does, by the rules' plans. Returns the positions of the events left undone."""
    cdef list left = []
    cdef dict event
    cdef Py_ssize_t position
    for position in range(len(events)):
        event = <dict?>events[position]
        if event["type"] == "line" and PyUnicode_CheckExact(message := event.get("message")):
            if not settle(event, message, root, most_tried):
                left.append(position)
    return left

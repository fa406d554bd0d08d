# cython: boundscheck=False, wraparound=False
"""Reads usual EDN, and the usual lines of Jepsen's log, in one pass. It leaves all else to plain Python.

`formats/edn_values.py` and `formats/logs/jepsen.py` alone say what a text means, and this must agree.
"""

cimport cython
from cpython.dict cimport PyDict_SetItem
from cpython.unicode cimport (
    PyUnicode_DATA, PyUnicode_Find, PyUnicode_FindChar, PyUnicode_KIND, PyUnicode_READ, PyUnicode_Substring
)
from libc.string cimport memcmp

cdef enum:
    DEEPEST = 50
    LONGEST_MAP = 1 << 20
    LONGEST_LOGGER = 60
    MOST_DIGITS = 18
    LONGEST_SHARED = 32
    SHARED_SLOTS = 4096

cdef enum:  # the sorts of characters, as bits
    GAP = 1
    WORD = 2
    BRACKET = 4
    BLANK = 8
    DIGIT = 16
    NAME = 32

cdef char SORTS[128]
for code in range(128):
    letter = chr(code)
    SORTS[code] = (
        GAP * (letter in " ,\t\r\n")
        | WORD * (32 < code < 127 and letter not in ',;\\"{}[]()')
        | BRACKET * (letter in '"{}[]()')
        | BLANK * (letter in " \t")
        | DIGIT * letter.isdigit()
        | NAME * (letter.isalnum() or letter in "_.-")
    )

cdef frozenset KINDS = frozenset(("invoke", "ok", "fail", "info"))
cdef list shared = [""] * SHARED_SLOTS
"""Short texts by their hashes. Most recur, and one object for all saves making and hashing them."""
cdef dict NAMES = {name: name for name in ("type", "process", "f", "value", "time", "nil", *KINDS)}
"""As the objects that the code has for them, which a dict finds without comparing characters."""
cdef object CLOSED = object()


cdef inline char sort_of(Py_UCS4 character) noexcept:
    return SORTS[character] if character < 128 else 0


@cython.final
cdef class Reader:
    """Its inner methods raise ValueError at what is wrong or unusual."""

    cdef str text
    cdef void* data
    cdef unsigned int kind
    cdef Py_ssize_t at, end
    cdef bint has_line_end
    cdef object scalar, collection

    def __init__(self, str text not None, scalar, collection):
        """`scalar` takes a token, and `collection` an opening bracket and the values after it."""
        self.text, self.data, self.kind = text, PyUnicode_DATA(text), PyUnicode_KIND(text)
        self.scalar, self.collection = scalar, collection

    def values(self):
        """All that the text has."""
        self.at, self.end = 0, len(self.text)
        try:
            return self.elements(0, 0)
        except ValueError:
            return None

    def maps(self, Py_ssize_t start):
        """The usual maps that begin successive lines from here on, and where the last begins and ends."""
        cdef Py_ssize_t size = len(self.text), last = start, taken = start
        cdef list found = []
        self.has_line_end = False
        while 0 <= start < size and self.char_at(start) == "{" and not self.has_line_end:
            self.at, self.end = start + 1, min(size, start + LONGEST_MAP)
            try:
                found.append(self.map(1))
            except ValueError:
                break
            last, taken = start, self.at
            start = taken + (taken < size and self.char_at(taken) == "\r")
            if start == size or self.char_at(start) != "\n":
                break
            start += 1
            while start < size and self.char_at(start) == " ":
                start += 1
        return found, last, taken

    def log_lines(self):
        """For each line of Jepsen's log: its event if it is a client's usual operation, and else its text."""
        cdef Py_ssize_t size = len(self.text), start = 0
        cdef list lines = []
        while start <= size:
            self.end = PyUnicode_FindChar(self.text, "\n", start, size, 1)
            self.at, self.end = start, size if self.end < 0 else self.end
            lines.append(self.operation() or self.text[start : self.end])
            start = self.end + 1
        return lines

    cdef object operation(self):
        """`INFO jepsen.util - 3 :ok :read 4`, with or without what comes before the process."""
        cdef Py_ssize_t start
        if not self.to_process():
            return None
        start = self.at
        if not 0 < self.skip(DIGIT) <= MOST_DIGITS:
            return None
        process, kind, function = self.word(start, self.at), self.keyword(), self.keyword()
        if kind not in KINDS or function is None or not self.skip(BLANK):
            return None
        if PyUnicode_FindChar(self.text, "\t", self.at, self.end, 1) >= 0:  # An error follows.
            return None
        try:
            value = self.next(0, 0)
            if value is CLOSED or self.next(0, 0) is not CLOSED:
                return None
        except ValueError:
            return None
        return {"type": kind, "process": process, "f": function, "value": value}

    cdef bint to_process(self) except -1:
        cdef Py_ssize_t start = self.at
        if self.skip(DIGIT) and self.skip(BLANK) and self.takes(":"):
            self.at = start
            return True
        if start == self.end or not sort_of(self.char_at(start)) or self.char_at(start) in " :":
            return False
        self.at = PyUnicode_Find(self.text, "jepsen.", start, self.end, 1) + len("jepsen.")
        if self.at < len("jepsen.") or not 0 < self.skip(NAME) <= LONGEST_LOGGER:
            return False
        return (self.takes(":") or (self.takes(" ") and self.takes("-"))) and self.takes(" ")

    cdef object keyword(self):
        cdef Py_ssize_t size
        if self.skip(BLANK) and self.takes(":") and (size := self.skip(NAME)):
            return self.piece(self.at - size, self.at)
        return None

    cdef inline bint takes(self, Py_UCS4 mark) noexcept:
        cdef bint is_next = self.at < self.end and self.char_at(self.at) == mark
        self.at += is_next
        return is_next

    cdef inline Py_ssize_t skip(self, int sort) noexcept:
        """Goes past the characters of this sort, and says how many there were."""
        cdef Py_ssize_t start = self.at, at = start
        while at < self.end and sort_of(self.char_at(at)) & sort:
            at += 1
        self.at = at
        return at - start

    cdef inline Py_UCS4 char_at(self, Py_ssize_t at) noexcept:
        return (<unsigned char*>self.data)[at] if self.kind == 1 else PyUnicode_READ(self.kind, self.data, at)

    cdef list elements(self, Py_UCS4 closer, int depth):
        cdef list values = []
        while (value := self.next(closer, depth)) is not CLOSED:
            values.append(value)
        return values

    cdef object map(self, int depth):
        cdef dict entries = {}
        while (key := self.next("}", depth)) is not CLOSED:
            if type(key) is not str:
                before = [part for entry in entries.items() for part in entry]
                return self.collection("{", [*before, key, *self.elements("}", depth)])
            if (value := self.next("}", depth)) is CLOSED:
                raise ValueError
            PyDict_SetItem(entries, key, value)
        return entries

    cdef object next(self, Py_UCS4 closer, int depth):
        """The next value, or CLOSED at the closer. Without a closer, that is at the end of the text."""
        cdef Py_ssize_t at = self.at, start
        cdef Py_UCS4 first
        while at < self.end:
            start, first = at, self.char_at(at)
            at += 1
            if sort_of(first) & GAP:
                self.has_line_end |= first == "\n"
            elif sort_of(first) & WORD:
                self.at = at
                at += self.skip(WORD)
                if at < self.end and not sort_of(self.char_at(at)) & (GAP | BRACKET):
                    raise ValueError
                if first == ":":
                    return self.piece(start + 1, at)
                if first != "#" or (at > start + 1 and self.char_at(start + 1) == "#"):
                    return self.word(start, at)
                if at == start + 1 or self.char_at(start + 1) == "_":
                    return self.set(start, depth + 1)
                # What is left is a tag, whose value stands for itself.
            else:
                self.at = at
                return CLOSED if closer and first == closer else self.opened(first, depth + 1)
        if closer:
            raise ValueError
        return CLOSED

    cdef inline object opened(self, Py_UCS4 mark, int depth):
        if mark == '"':
            return self.string()
        if depth > DEEPEST or mark not in "{[(":
            raise ValueError
        return self.map(depth) if mark == "{" else self.elements("]" if mark == "[" else ")", depth)

    cdef object set(self, Py_ssize_t start, int depth):
        if depth > DEEPEST or start + 1 == self.end or self.char_at(start + 1) != "{":
            raise ValueError
        self.at = start + 2
        return self.collection("#{", self.elements("}", depth))

    cdef inline object string(self):
        cdef Py_ssize_t start = self.at, at = start
        cdef Py_UCS4 character
        cdef bint has_escape = False
        while at < self.end and (character := self.char_at(at)) != '"':
            if character == "\n":
                self.has_line_end = True
            elif character == "\\":
                has_escape = True
                at += at + 1 < self.end and self.char_at(at + 1) != "\n"
            at += 1
        if at == self.end:
            raise ValueError
        self.at = at + 1
        return self.scalar(self.text[start - 1 : at + 1]) if has_escape else self.piece(start, at)

    cdef object word(self, Py_ssize_t start, Py_ssize_t end):
        cdef long long number = 0
        cdef Py_ssize_t at = start
        while at < min(end, start + MOST_DIGITS) and "0" <= self.char_at(at) <= "9":
            number = 10 * number + (<int>self.char_at(at) - 48)
            at += 1
        if at == end:
            return number
        token = self.piece(start, end)
        return None if token == "nil" else self.scalar(token)

    cdef inline str piece(self, Py_ssize_t start, Py_ssize_t end):
        cdef unsigned char* first = <unsigned char*>self.data + start
        cdef Py_ssize_t size = end - start, at
        cdef size_t slot = 0
        cdef str known
        if size > LONGEST_SHARED or self.kind != 1:
            known = PyUnicode_Substring(self.text, start, end)
            return known if size > LONGEST_SHARED else NAMES.get(known, known)
        for at in range(size):
            slot = 31 * slot + first[at]
        slot %= SHARED_SLOTS
        known = <str>shared[slot]
        if len(known) != size or memcmp(PyUnicode_DATA(known), first, size):
            known = PyUnicode_Substring(self.text, start, end)
            known = shared[slot] = NAMES.get(known, known)
        return known

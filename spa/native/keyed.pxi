# What the queries take from Rows: each event's type and key, a view of it, and a record to keep of it.

from cpython.bytearray cimport PyByteArray_AS_STRING
from cpython.dict cimport PyDict_GetItem
from cpython.object cimport PyObject, PyObject_Hash, PyTypeObject
from cpython.ref cimport Py_INCREF, Py_XDECREF

cdef extern from "Python.h":
    void* PyObject_Malloc(size_t size)
    object PyObject_Init(void* memory, PyTypeObject* kind)
    PyObject** PySequence_Fast_ITEMS(object items)

cdef extern from "prefetch.h":
    void prefetch(const void* address)
    void prefetch_parts(PyObject* held, int step)
    void prefetch_lookup(object table, Py_hash_t hashed, int step)

cdef enum:
    AHEAD = 32
    MANY_KEYS = 1000


@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class View:
    """One event, whose fields are read as they are asked for. It holds its whole block, so none is kept."""

    cdef Rows rows
    cdef Row* row

    def __init__(self):
        raise TypeError("views come from Keyed")

    def get(self, name, default=None, /):
        return self.rows.field(self.row, name, default)

    def __getitem__(self, name):
        value = self.rows.field(self.row, name, ABSENT)
        if value is ABSENT:
            raise KeyError(name)
        return value


@cython.final
@cython.no_gc
cdef class Light:
    """Reads as the tuple (position, JSON text, time, source, line). The text follows it in one allocation."""

    cdef long long position, time, line
    cdef PyObject* source
    cdef Py_ssize_t size

    def __init__(self):
        raise TypeError("records come from Keyed")

    def __dealloc__(self):
        Py_XDECREF(self.source)

    def __len__(self):
        return 5

    def __getitem__(self, Py_ssize_t index):
        if index == 2:
            return None if self.time == LLONG_MIN else self.time
        if index == 0:
            return self.position
        if index == 1:
            return PyUnicode_DecodeUTF8(text_of(<PyObject*>self), self.size, NULL)
        if index == 3:
            return <object>self.source
        if index == 4:
            return self.line
        raise IndexError(index)

    def whole(self):
        event = loads(PyBytes_FromStringAndSize(text_of(<PyObject*>self), self.size))
        time = None if self.time == LLONG_MIN else self.time
        return self.position, event, time, <object>self.source, self.line


cdef inline char* text_of(PyObject* light) noexcept:
    return <char*>light + (<PyTypeObject*>Light).tp_basicsize


cdef inline Light new_light(Py_ssize_t size, source):
    cdef Py_ssize_t head = (<PyTypeObject*>Light).tp_basicsize
    cdef void* memory = PyObject_Malloc(head + size)
    if memory == NULL:
        raise MemoryError
    memset(memory, 0, head)
    cdef Light light = <Light>PyObject_Init(memory, <PyTypeObject*>Light)
    Py_INCREF(source)
    light.size, light.source = size, <PyObject*>source
    return light


cdef inline long long number_at(numbers, long long first, Py_ssize_t place) except? -1:
    return first + place if first >= 0 else <long long>numbers[place]


cdef long long first_of(numbers) except? -1:
    """The start of a plain range, or -1."""
    return numbers.start if type(numbers) is range and numbers.step == 1 else -1


@cython.final
cdef class Keyed:
    """The twin of `spa.monitor.records.keyed`, for the rows at `places`, or all.

    Memory is slow, but serves many requests at once. So the next few rows, and what `table` holds for
    their keys, are asked for together before any of them is needed.
    """

    cdef Rows rows
    cdef list times, sources, places, keys
    cdef object positions, lines, types, over, key_field, key_of, counts, table, missing
    cdef long long first_position, first_line
    cdef bytearray verdicts
    cdef Py_ssize_t done, count, given, ready, seen
    cdef Py_ssize_t ahead[AHEAD]

    def __cinit__(self, Rows rows not None, columns, list places, reader, table, missing):
        self.positions, _, self.times, self.sources, self.lines = columns
        if not len(self.times) == len(self.sources) == rows.count:
            raise ValueError("the columns differ in length")
        self.rows, self.places, self.missing, self.keys = rows, places, missing, [None] * AHEAD
        self.types, self.over, self.counts = reader.types, reader.over, reader.counts
        self.key_field, self.key_of = reader.key_field, reader.key_of if reader.is_keyed else None
        self.first_position, self.first_line = first_of(self.positions), first_of(self.lines)
        self.count = rows.count if places is None else len(places)
        self.verdicts = None if self.types is None else bytearray(len(rows.kinds))
        self.table = table if isinstance(table, dict) and len(table) >= MANY_KEYS else None

    def __iter__(self):
        return self

    cdef inline bint is_wanted(self, uint32_t kind) except -1:
        cdef char* verdicts = PyByteArray_AS_STRING(self.verdicts)
        if not verdicts[kind]:
            verdicts[kind] = 1 if self.rows.kinds[kind] in self.types else 2
        return verdicts[kind] == 1

    cdef int look_ahead(self) except -1:
        cdef Py_ssize_t at, place
        cdef Row* row
        self.given = self.ready = 0
        if self.places is not None:
            for at in range(self.done, min(self.done + AHEAD, self.count)):
                place = self.places[at]
                prefetch(self.rows.row(place))
                prefetch(PySequence_Fast_ITEMS(self.times) + place)
                prefetch(PySequence_Fast_ITEMS(self.sources) + place)
        while self.ready < AHEAD and self.done < self.count:
            place = self.done if self.places is None else self.places[self.done]
            row = self.rows.row(place)
            self.done += 1
            if self.types is None or self.is_wanted(row.kind):
                self.ahead[self.ready] = place
                self.ready += 1
                prefetch(PySequence_Fast_ITEMS(self.times)[place])
                prefetch(self.rows.members + row.first_member)
                prefetch(self.rows.members + row.end_member - 1)
                prefetch(self.rows.base + row.start)
                prefetch(self.rows.base + row.start + row.size // 2)
                prefetch(self.rows.base + row.start + row.size)
        if self.key_field is not None:
            for at in range(self.ready):
                self.keys[at] = self.rows.field(&self.rows.rows[self.ahead[at]], self.key_field, None)
        return 0 if self.table is None else self.fetch_keys()

    cdef int fetch_keys(self) except -1:
        cdef PyObject* held[AHEAD]
        cdef Py_hash_t hashes[AHEAD]
        cdef Py_ssize_t at
        cdef int step
        for at in range(self.ready):
            hashes[at] = PyObject_Hash(self.keys[at]) if is_plain_key(self.keys[at]) else 0
        for step in range(3):
            for at in range(self.ready):
                prefetch_lookup(self.table, hashes[at], step)
        for at in range(self.ready):
            held[at] = PyDict_GetItem(self.table, self.keys[at]) if is_plain_key(self.keys[at]) else NULL
            prefetch(held[at])
        for step in range(2):
            for at in range(self.ready):
                prefetch_parts(held[at], step)
        return 0

    def __next__(self):
        cdef Py_ssize_t place
        cdef View view
        while True:
            if self.given == self.ready:
                self.look_ahead()
            if not self.ready:
                self.counts["events"] += self.seen
                self.seen = 0
                raise StopIteration
            place, key = self.ahead[self.given], self.keys[self.given]
            self.given += 1
            view = View.__new__(View)
            view.rows, view.row, time = self.rows, &self.rows.rows[place], self.times[place]
            if self.over is not None and not self.over(view, time):
                continue
            if not is_plain_key(key):
                key = () if self.key_of is None else self.key_of(view, time)
            if key is not self.missing:
                break
            self.counts["keyless"] += 1
        self.seen += 1
        cdef Light light = new_light(self.rows.written(view.row, NULL), self.sources[place])
        self.rows.written(view.row, text_of(<PyObject*>light))
        light.time = LLONG_MIN if time is None else <long long>time
        light.position = number_at(self.positions, self.first_position, place)
        light.line = number_at(self.lines, self.first_line, place)
        return self.rows.kinds[view.row.kind], key, time, view, light


cdef inline bint is_plain_key(key):
    return type(key) is str or type(key) is int

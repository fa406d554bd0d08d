# cython: boundscheck=False
"""Makes the engine's records cheaper to make and to reach. It changes no result, and plain Python does without it."""

from cpython.object cimport PyObject, PyTypeObject

from spa.aggregates.selections cimport MatchCount
from spa.engine.kernel.counter cimport Counter
from spa.engine.kernel.program cimport Attempt
from spa.engine.outcomes.window cimport Entry, SlidingWindow
from spa.engine.run_sets cimport Logged, Rounds, RunSet, UnionLog
from spa.engine.runs cimport KeptEvent, Trail

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define SPA_FETCH(at) (__builtin_prefetch((char*)(at), 1), __builtin_prefetch((char*)(at) + 64, 1))
    #else
    #define SPA_FETCH(at) ((void)0)
    #endif

    /* Freed records by size, in steps of 16 bytes. Cython keeps such lists only for classes without a base. */
    static void* spa_spare[8][2048];
    static int spa_spares[8];

    static PyObject* spa_alloc(PyTypeObject* kind, Py_ssize_t items) {
        Py_ssize_t size = (kind->tp_basicsize - 1) / 16;
        void* record = spa_spares[size] ? spa_spare[size][--spa_spares[size]] : PyObject_Malloc(16 * size + 16);
        if (record == NULL) return PyErr_NoMemory();
        memset(record, 0, 16 * size + 16);
        return PyObject_Init((PyObject*)record, kind);
    }

    static void spa_free(void* record) {
        Py_ssize_t size = (Py_TYPE((PyObject*)record)->tp_basicsize - 1) / 16;
        if (spa_spares[size] < 2048) spa_spare[size][spa_spares[size]++] = record;
        else PyObject_Free(record);
    }

    static void spa_recycle(PyTypeObject* kind) {
        if (!PyType_IS_GC(kind) && kind->tp_basicsize <= 128) kind->tp_alloc = spa_alloc, kind->tp_free = spa_free;
    }
    """
    void recycle "spa_recycle" (PyTypeObject* kind) noexcept
    void fetch "SPA_FETCH" (void* at) noexcept
    PyObject* PyList_GET_ITEM(PyObject* items, Py_ssize_t index) noexcept
    PyObject* PyTuple_GET_ITEM(PyObject* items, Py_ssize_t index) noexcept
    PyObject** PySequence_Fast_ITEMS(PyObject* items) noexcept
    Py_ssize_t Py_SIZE(PyObject* items) noexcept
    void* Py_TYPE(PyObject* item) noexcept

cdef enum:
    MOST = 1024
    DEEPEST = 6

cdef struct Queue:
    PyObject* items[MOST]
    int size


for record in (MatchCount, Attempt, Entry, KeptEvent, Trail, SlidingWindow):
    recycle(<PyTypeObject*>record)


cdef inline void ask(Queue* queue, PyObject* item) noexcept:
    if item != <PyObject*>None and queue.size < MOST:
        fetch(item)
        queue.items[queue.size] = item
        queue.size += 1


def prefetch(list objects):
    """With many keys, waiting for memory costs several times the work. This asks for many objects' at once.

    It follows the records breadth first, so each has come by the time that it is looked into.
    """
    cdef Queue queue
    cdef PyObject* item
    cdef void* kind
    cdef int index, first, done = 0, depth
    queue.size = 0
    for index in range(len(objects)):
        ask(&queue, PyList_GET_ITEM(<PyObject*>objects, index))
    for depth in range(DEEPEST):
        first, done = done, queue.size
        for index in range(first, done):
            item = queue.items[index]
            kind = Py_TYPE(item)
            if kind == <void*>Attempt:
                ask(&queue, <PyObject*>(<Attempt>item).next)
                ask(&queue, <PyObject*>(<Attempt>item).run)
                ask(&queue, <PyObject*>(<Attempt>item).values)
                fetch(<PyObject*>(<Attempt>item).key)
            elif kind == <void*>Trail:
                ask(&queue, <PyObject*>(<Trail>item).head)
                ask(&queue, <PyObject*>(<Trail>item).tail)
            elif kind == <void*>KeptEvent:
                fetch(<PyObject*>(<KeptEvent>item).content)
                fetch(<PyObject*>(<KeptEvent>item).position)
            elif kind == <void*>RunSet and depth < 3:
                ask(&queue, <PyObject*>(<RunSet>item).first)
                ask(&queue, <PyObject*>(<RunSet>item).second)
            elif kind == <void*>Logged:
                ask(&queue, <PyObject*>(<Logged>item).log)
            elif kind == <void*>UnionLog:
                ask(&queue, <PyObject*>(<UnionLog>item).entries)
            elif kind == <void*>Counter:
                ask(&queue, <PyObject*>(<Counter>item).rounds)
                fetch(<PyObject*>(<Counter>item).entries)
            elif kind == <void*>Rounds:
                ask(&queue, <PyObject*>(<Rounds>item).events)
            elif kind == <void*>SlidingWindow:
                ask(&queue, <PyObject*>(<SlidingWindow>item).entries)
                fetch(<PyObject*>(<SlidingWindow>item).aggregator)
                fetch(<PyObject*>(<SlidingWindow>item).key)
            elif kind == <void*>Entry:
                ask(&queue, <PyObject*>(<Entry>item).run)
            elif kind == <void*>list and Py_SIZE(item):
                fetch(PySequence_Fast_ITEMS(item) + Py_SIZE(item) - 1)
            elif kind == <void*>tuple and Py_SIZE(item):
                fetch(PyTuple_GET_ITEM(item, 0))
                fetch(PyTuple_GET_ITEM(item, Py_SIZE(item) - 1))


def touch(list objects):
    """Only the objects themselves."""
    cdef Py_ssize_t index
    for index in range(min(len(objects), 8 * MOST)):
        fetch(PyList_GET_ITEM(<PyObject*>objects, index))

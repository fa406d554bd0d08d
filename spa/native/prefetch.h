/* Asks memory for what will be read soon. Nothing here can change a result. */

#if defined(__GNUC__)
/* Without the empty statement, GCC drops a function that only prefetches. */
#define prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
#else
#define prefetch(address) ((void)(address))
#endif

/* Step 0 fetches a list's or tuple's array, and step 1 its second and last items. */
static inline void prefetch_parts(PyObject *held, int step) {
    if (held == NULL || !(PyList_CheckExact(held) || PyTuple_CheckExact(held)) || !Py_SIZE(held)) return;
    PyObject **items = PySequence_Fast_ITEMS(held);
    if (step == 0) {
        prefetch(items);
    } else {
        prefetch(items[Py_SIZE(held) > 1]);
        prefetch(items[Py_SIZE(held) - 1]);
    }
}

#if PY_VERSION_HEX < 0x030F0000 && !defined(Py_GIL_DISABLED) && !defined(PYPY_VERSION)
/* CPython's own layout, which is the same from 3.11 to 3.14. */
typedef struct {
    Py_ssize_t references;
    uint8_t log2_size, log2_index_bytes, kind;
    uint32_t version;
    Py_ssize_t usable, entry_count;
    char indices[];
} DictKeys;

/* For the first two probes of a lookup: step 0 fetches the indices, 1 the entries, and 2 their keys. */
static inline void prefetch_lookup(PyObject *table, Py_hash_t hash, int step) {
    DictKeys *keys = (DictKeys *)((PyDictObject *)table)->ma_keys;
    int width = keys->log2_index_bytes - keys->log2_size, has_texts_only = keys->kind == 1;
    size_t mask = ((size_t)1 << keys->log2_size) - 1, slot = hash & mask;
    if (!has_texts_only || (width != 1 && width != 2)) return;
    PyObject **entries = (PyObject **)(keys->indices + ((size_t)1 << keys->log2_index_bytes));
    for (int probe = 0; probe < 2; probe++, slot = (slot * 5 + ((size_t)hash >> 5) + 1) & mask) {
        if (step == 0) {
            prefetch(keys->indices + (slot << width));
            continue;
        }
        Py_ssize_t index = width == 1 ? ((int16_t *)keys->indices)[slot] : ((int32_t *)keys->indices)[slot];
        if (index == -1) return;
        if (index < 0 || index >= keys->entry_count) continue;
        if (step == 1) prefetch(entries + 2 * index);
        else {
            prefetch(entries[2 * index]);
            prefetch((PyASCIIObject *)entries[2 * index] + 1);
        }
    }
}
#else
#define prefetch_lookup(table, hash, step) ((void)0)
#endif

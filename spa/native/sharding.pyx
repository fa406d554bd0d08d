# cython: boundscheck=False, wraparound=False
"""Deals rows out to shards. `spa.runtime.sharding` does the same in plain Python."""

from cpython.array cimport array, clone
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.list cimport PyList_New, PyList_SET_ITEM
from cpython.ref cimport Py_INCREF
from cpython.unicode cimport PyUnicode_1BYTE_DATA, PyUnicode_GET_LENGTH

from spa.native.scanner cimport Line, Place

cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)

cdef array NUMBERS = array("q")
cdef unsigned int CRC_TABLES[4][256]  # for a byte with none to three more after it


cdef void fill_crc_tables() noexcept:
    cdef unsigned int byte, crc, step
    for byte in range(256):
        crc = byte
        for step in range(32):
            crc = crc >> 1 ^ (0xEDB88320u if crc & 1 else 0)
            CRC_TABLES[step // 8][byte] = crc


fill_crc_tables()


cdef inline unsigned char shard_of_text(Place text, Py_ssize_t size, unsigned int count) noexcept:
    cdef unsigned int crc = 0xFFFFFFFFu
    cdef Place end = text + size
    while text + 4 <= end:
        crc = (
            CRC_TABLES[3][(crc ^ text[0]) & 255]
            ^ CRC_TABLES[2][(crc >> 8 ^ text[1]) & 255]
            ^ CRC_TABLES[1][(crc >> 16 ^ text[2]) & 255]
            ^ CRC_TABLES[0][crc >> 24 ^ text[3]]
        )
        text += 4
    while text < end:
        crc = CRC_TABLES[0][(crc ^ text[0]) & 255] ^ crc >> 8
        text += 1
    crc = ~crc * 0x9E3779B1u
    return <unsigned long long>crc * count >> 32


def route_lines(unsigned char[::1] shards, list rows, list types, wanted, name, unsigned int count):
    """Of the rows of the wanted types, routes the scanned lines that spell out the field, and gives the rest."""
    cdef Py_ssize_t row, slot = 0, size
    cdef Place text
    cdef list rest = []
    cdef Line line
    cdef dict slots = None
    for row in range(len(types)):
        if wanted is not None and types[row] not in wanted:
            continue
        if type(rows[row]) is Line:
            line = <Line>rows[row]
            if line.block.slots is not slots:
                slots, slot = line.block.slots, line.block.slots.get(name, 0)
            if (text := line.spelling(slot, &size)) != NULL:
                shards[row] = shard_of_text(text, size, count)
                continue
        rest.append(row)
    return rest


def set_shards(unsigned char[::1] shards, list rows, list keys, unsigned int count, shard_of):
    """`shard_of` is asked for any key but ASCII text."""
    cdef Py_ssize_t index
    for index in range(len(rows)):
        key = keys[index]
        if type(key) is str and PyUnicode_IS_ASCII(key):
            shards[<Py_ssize_t>rows[index]] = shard_of_text(PyUnicode_1BYTE_DATA(key), PyUnicode_GET_LENGTH(key), count)
        else:
            shards[<Py_ssize_t>rows[index]] = shard_of(key)


def selected(list column, bytes mask):
    """Like `places_in`, it has no branch on the mask, which the processor could not predict."""
    cdef array places = places_in(mask[: len(column)], 0)
    cdef list found = PyList_New(len(places))
    cdef Py_ssize_t index
    for index in range(len(places)):
        item = column[places.data.as_longlongs[index]]
        Py_INCREF(item)
        PyList_SET_ITEM(found, index, item)
    return found


def shifted(numbers, long long shift):
    cdef long long number
    return [number + shift for number in numbers]


def places_in(bytes mask, long long first):
    cdef array places = clone(NUMBERS, len(mask), False)
    cdef long long* items = places.data.as_longlongs
    cdef const char* flags = mask
    cdef Py_ssize_t row, count = 0
    for row in range(len(mask)):
        items[count] = first + row
        count += flags[row]
    return places[:count]


def packed_numbers(list numbers):
    cdef bytes data = PyBytes_FromStringAndSize(NULL, 8 * len(numbers))
    cdef long long* items = <long long*><char*>data
    cdef Py_ssize_t index
    for index in range(len(numbers)):
        items[index] = numbers[index]
    return data

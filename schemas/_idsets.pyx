"""Hash-table versions of the functions in idsets.py, and the Bloom filter's probe."""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcmp

import secrets

import numpy as np

# Chosen at start, so that no list of ids can be made to collide.
cdef uint64_t SEED = secrets.randbits(64)
cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL


cdef inline uint64_t mix(uint64_t z) noexcept:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef int32_t* new_slots(Py_ssize_t count, uint64_t* mask) except NULL:
    """A sparse table, since a probe that meets an empty slot at once is the cheap one."""
    cdef uint64_t size = 1024
    while size < <uint64_t>count * (8 if count < 4096 else 2):
        size *= 2
    mask[0] = size - 1
    cdef int32_t* slots = <int32_t*>PyMem_Calloc(size, sizeof(int32_t))
    if slots == NULL:
        raise MemoryError
    return slots


cdef inline int32_t* slot_of(int32_t* slots, uint64_t mask, const int64_t* ids, int64_t wanted) noexcept:
    """A slot holds 0, or 1 + an index into `ids`."""
    cdef uint64_t at = mix(<uint64_t>wanted + SEED) & mask
    while slots[at] and ids[slots[at] - 1] != wanted:
        at = (at + 1) & mask
    return slots + at


def among(const int64_t[::1] ids, const int64_t[::1] known):
    result = np.zeros(ids.shape[0], np.bool_)
    if not ids.shape[0] or not known.shape[0]:
        return result
    cdef uint8_t[::1] found = result
    cdef uint64_t mask
    cdef Py_ssize_t index
    cdef int32_t* slots = new_slots(known.shape[0], &mask)
    for index in range(known.shape[0]):
        slot_of(slots, mask, &known[0], known[index])[0] = index + 1
    for index in range(ids.shape[0]):
        if ids[index]:
            found[index] = slot_of(slots, mask, &known[0], ids[index])[0] != 0
    PyMem_Free(slots)
    return result


def index_in(const int64_t[::1] ids, const int64_t[::1] known):
    result = np.full(ids.shape[0], -1, np.int64)
    if not ids.shape[0] or not known.shape[0]:
        return result
    cdef int64_t[::1] found = result
    cdef uint64_t mask
    cdef Py_ssize_t index
    # The table is of the ids, which are usually the fewer.
    cdef int32_t* slots = new_slots(ids.shape[0], &mask)
    cdef int32_t* slot
    for index in range(ids.shape[0]):
        slot_of(slots, mask, &ids[0], ids[index])[0] = index + 1
    for index in range(known.shape[0] - 1, -1, -1):
        slot = slot_of(slots, mask, &ids[0], known[index])
        if slot[0] and known[index]:
            found[slot[0] - 1] = index
    for index in range(ids.shape[0]):
        found[index] = found[slot_of(slots, mask, &ids[0], ids[index])[0] - 1]
    PyMem_Free(slots)
    return result


def flatten(const int64_t[::1] spans, const int64_t[::1] items):
    cdef Py_ssize_t row, at, start, length, count = 0
    for row in range(spans.shape[0]):
        if spans[row] < 0 or (spans[row] >> 32) + (spans[row] & 0xFFFFFFFFLL) > items.shape[0]:
            raise IndexError("a span is outside the items")
        count += spans[row] & 0xFFFFFFFFLL
    result = np.empty((2, count), np.int64)
    cdef int64_t[:, ::1] pairs = result
    count = 0
    for row in range(spans.shape[0]):
        start, length = spans[row] >> 32, spans[row] & 0xFFFFFFFFLL
        for at in range(start, start + length):
            pairs[0, count], pairs[1, count] = row, items[at]
            count += 1
    return result[0], result[1]


def gather(const int64_t[:, ::1] table, const int64_t[::1] items, const int64_t[::1] rows, list columns):
    cdef Py_ssize_t index, column, at, count = 0
    cdef int64_t cell
    cdef bint is_list
    for index in range(rows.shape[0]):
        if not 0 <= rows[index] < table.shape[1]:
            raise IndexError("a row is outside the table")
    for column, is_list in columns:
        if not 0 <= column < table.shape[0]:
            raise IndexError("a column is outside the table")
        count += 0 if is_list else rows.shape[0]
        for index in range(rows.shape[0] if is_list else 0):
            cell = table[column, rows[index]]
            if cell < 0 or (cell >> 32) + (cell & 0xFFFFFFFFLL) > items.shape[0]:
                raise IndexError("a span is outside the items")
            count += cell & 0xFFFFFFFFLL
    result = np.empty((3, count + 1), np.int64)
    cdef int64_t[:, ::1] out = result
    count = 0
    for column, is_list in columns:
        for index in range(rows.shape[0]):
            cell = table[column, rows[index]]
            if not is_list:
                out[0, count], out[1, count], out[2, count] = index, cell, 1 + column * table.shape[1] + rows[index]
                count += cell != 0
                continue
            for at in range(cell >> 32, (cell >> 32) + (cell & 0xFFFFFFFFLL)):
                out[0, count], out[1, count], out[2, count] = index, items[at], -1 - at
                count += items[at] != 0
    return result[0, :count], result[1, :count], result[2, :count]


cdef inline uint64_t hash_of_text(const char* text, Py_ssize_t length) noexcept:
    cdef uint64_t word = 0, hashed = SEED + length
    cdef Py_ssize_t at
    for at in range(length):
        word = word << 8 | <uint8_t>text[at]
        if at & 7 == 7:
            hashed = mix(hashed ^ word)
    return mix(hashed ^ word)


def distinct_texts(bytes texts not None, const int64_t[::1] spans):
    cdef const char* data = texts
    cdef Py_ssize_t index, length
    for index in range(spans.shape[0]):
        if spans[index] < 0 or (spans[index] >> 32) + (spans[index] & 0xFFFFFFFFLL) > len(texts):
            raise IndexError("a span is outside the texts")
    result = np.empty(spans.shape[0], np.int64)
    cdef int64_t[::1] codes = result
    cdef list distinct = []
    cdef const char* text
    cdef int64_t other
    cdef uint64_t mask, at
    cdef int32_t* slots = new_slots(spans.shape[0], &mask)
    try:
        for index in range(spans.shape[0]):
            text, length = data + (spans[index] >> 32), spans[index] & 0xFFFFFFFFLL
            at = hash_of_text(text, length) & mask
            while slots[at]:
                other = spans[slots[at] - 1]
                if other & 0xFFFFFFFFLL == length and not memcmp(data + (other >> 32), text, length):
                    break
                at = (at + 1) & mask
            if not slots[at]:
                slots[at], codes[index] = index + 1, len(distinct)
                distinct.append(text[:length])
            codes[index] = codes[slots[at] - 1]
    finally:
        PyMem_Free(slots)
    return distinct, result


def first_rows(const int64_t[::1] ids):
    result = np.empty(ids.shape[0], np.int64)
    cdef int64_t[::1] first = result
    cdef uint64_t mask
    cdef Py_ssize_t index
    cdef int32_t* slots = new_slots(ids.shape[0], &mask)
    cdef int32_t* slot
    for index in range(ids.shape[0]):
        slot = slot_of(slots, mask, &ids[0], ids[index])
        if not slot[0]:
            slot[0] = index + 1
        first[index] = slot[0] - 1
    PyMem_Free(slots)
    return result


cdef inline uint8_t both_set(const uint8_t* bitmap, uint64_t mask, uint64_t words) noexcept:
    cdef uint64_t low = words & mask, high = (words >> 32) & mask
    return (bitmap[low >> 3] << (low & 7)) & (bitmap[high >> 3] << (high & 7)) & 0x80


def in_bitmaps(const int64_t[::1] ids, list bitmaps):
    result = np.zeros(ids.shape[0], np.bool_)
    cdef uint8_t[::1] found = result
    cdef const uint8_t[::1] bitmap
    cdef uint64_t[:, ::1] words = np.empty((ids.shape[0], 5), np.uint64)  # four outputs, and the id's index
    cdef uint64_t mask
    cdef Py_ssize_t index, step, count = 0
    for index in range(ids.shape[0]):
        words[count, 4] = index
        count += ids[index] != 0
    for index in range(count):
        for step in range(4):
            words[index, step] = mix(<uint64_t>ids[words[index, 4]] + (step + 1) * GOLDEN)
    for bitmap in bitmaps:
        mask = 8 * bitmap.shape[0] - 1
        for index in range(count if bitmap.shape[0] else 0):
            # Four bits before the first branch, which is then nearly always predicted.
            if both_set(&bitmap[0], mask, words[index, 0]) & both_set(&bitmap[0], mask, words[index, 1]):
                if both_set(&bitmap[0], mask, words[index, 2]) & both_set(&bitmap[0], mask, words[index, 3]):
                    found[words[index, 4]] = True
    return result

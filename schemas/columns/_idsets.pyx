"""Hash-table versions of the functions in idsets.py, and the Bloom filter's probe."""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.string cimport memcmp

import secrets

import numpy as np

include "_arrays.pxi"

__all__ = [
    "among", "distinct_texts", "first_holders", "first_rows", "in_bitmaps", "index_in", "nearest_roots", "repeats"
]

# Chosen at start, so that no list of ids can be made to collide.
cdef uint64_t SEED = secrets.randbits(64)
cdef uint64_t FACTOR = secrets.randbits(64) | 1
cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL


cdef extern from *:
    """
    static inline uint64_t folded_product(uint64_t one, uint64_t other) {
        unsigned __int128 product = (unsigned __int128)one * other;
        return ((uint64_t)(product >> 64) ^ (uint64_t)product) * 0x9E3779B97F4A7C15ULL >> 32;
    }
    """
    uint64_t folded_product(uint64_t one, uint64_t other)


cdef inline uint64_t mix(uint64_t z) noexcept:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef int32_t* new_slots(Py_ssize_t count, uint64_t* mask) except NULL:
    """A sparse table, since a probe that meets an empty slot at once is the cheap one."""
    cdef uint64_t size = 128
    while size < <uint64_t>count * (8 if count < 4096 else 2):
        size *= 2
    mask[0] = size - 1
    cdef int32_t* slots = <int32_t*>PyMem_Calloc(size, sizeof(int32_t))
    if slots == NULL:
        raise MemoryError
    return slots


cdef inline int32_t* slot_of(int32_t* slots, uint64_t mask, const int64_t* ids, int64_t wanted) noexcept:
    """A slot holds 0, or 1 + an index into `ids`."""
    cdef uint64_t at = folded_product(<uint64_t>wanted ^ SEED, FACTOR) & mask
    while slots[at] and ids[slots[at] - 1] != wanted:
        at = (at + 1) & mask
    return slots + at


def among(cnp.ndarray id_array, cnp.ndarray known):
    cdef const int64_t* ids = ids_in(id_array)
    cdef const int64_t* listed = ids_in(known)
    cdef Py_ssize_t index, count = length_of(id_array), known_count = length_of(known)
    if known_count > 4 * count + 256:
        return index_in(id_array, known) >= 0
    result = new_flags(count)
    if not (count and known_count):
        return result
    cdef uint8_t* found = flags_in(result)
    cdef uint64_t mask
    cdef int32_t* slots = new_slots(known_count, &mask)
    for index in range(known_count):
        if listed[index]:
            slot_of(slots, mask, listed, listed[index])[0] = index + 1
    for index in range(count):
        found[index] = slot_of(slots, mask, listed, ids[index])[0] != 0
    PyMem_Free(slots)
    return result


def index_in(cnp.ndarray id_array, cnp.ndarray known_array):
    cdef const int64_t* ids = ids_in(id_array)
    cdef const int64_t* known = ids_in(known_array)
    cdef Py_ssize_t index, count = length_of(id_array)
    result = new_ids(count)
    cdef int64_t* found = ids_in(result)
    cdef uint64_t mask
    # The table is of the ids, which are usually the fewer.
    cdef int32_t* slots = new_slots(count, &mask)
    cdef int32_t* slot
    # The first copy of an id takes the answer. Until then a later one holds -2 - the index of the first.
    for index in range(count):
        slot = slot_of(slots, mask, ids, ids[index])
        found[index] = -1 - slot[0]
        if not slot[0]:
            slot[0] = index + 1
    for index in range(length_of(known_array) - 1 if count else -1, -1, -1):
        slot = slot_of(slots, mask, ids, known[index])
        if slot[0] and known[index]:
            found[slot[0] - 1] = index
    for index in range(count):
        if found[index] < -1:
            found[index] = found[-2 - found[index]]
    PyMem_Free(slots)
    return result


def nearest_roots(cnp.ndarray id_array, cnp.ndarray root_array, cnp.ndarray source_array, cnp.ndarray target_array):
    cdef const int64_t* ids = ids_in(id_array)
    cdef const int64_t* roots = ids_in(root_array)
    cdef const int64_t* sources = ids_in(source_array)
    cdef const int64_t* targets = ids_in(target_array)
    cdef Py_ssize_t index, edge, count = 0, root_count = length_of(root_array), edges = length_of(source_array)
    if length_of(target_array) != edges:
        raise ValueError("each source needs one target")
    result, scratch = new_ids(length_of(id_array)), new_ids(2 * root_count + 3 * edges)
    cdef int64_t* found = ids_in(result)
    # The queue of the ids that are reached, each one's root, and for each edge 1 + the next with the same source.
    cdef int64_t* reached = ids_in(scratch)
    cdef int64_t* root_of = reached + root_count + edges
    cdef int64_t* next_edge = root_of + root_count + edges
    cdef uint64_t mask, edge_mask
    cdef int32_t* slot
    cdef int32_t* first_edges = NULL
    cdef int32_t* slots = new_slots(root_count + edges, &mask)
    try:
        first_edges = new_slots(edges, &edge_mask)
        for edge in range(edges - 1, -1, -1):
            slot = slot_of(first_edges, edge_mask, sources, sources[edge])
            next_edge[edge], slot[0] = slot[0], edge + 1
        for index in range(root_count):
            slot = slot_of(slots, mask, reached, roots[index])
            if roots[index] and not slot[0]:
                reached[count], root_of[count] = roots[index], index
                count += 1
                slot[0] = count
        index = 0
        while index < count:
            edge = slot_of(first_edges, edge_mask, sources, reached[index])[0]
            while edge:
                slot = slot_of(slots, mask, reached, targets[edge - 1])
                if targets[edge - 1] and not slot[0]:
                    reached[count], root_of[count] = targets[edge - 1], root_of[index]
                    count += 1
                    slot[0] = count
                edge = next_edge[edge - 1]
            index += 1
        for index in range(length_of(id_array)):
            slot = slot_of(slots, mask, reached, ids[index])
            found[index] = root_of[slot[0] - 1] if slot[0] else -1
    finally:
        PyMem_Free(slots)
        PyMem_Free(first_edges)
    return result


cdef inline uint64_t hash_of_text(const char* text, Py_ssize_t length) noexcept:
    cdef uint64_t word = 0, hashed = SEED + length
    cdef Py_ssize_t at
    for at in range(length):
        word = word << 8 | <uint8_t>text[at]
        if at & 7 == 7:
            hashed = mix(hashed ^ word)
    return mix(hashed ^ word)


def distinct_texts(bytes texts not None, cnp.ndarray span_array):
    cdef const char* data = texts
    cdef const int64_t* spans = ids_in(span_array)
    cdef Py_ssize_t index, length, count = length_of(span_array)
    for index in range(count):
        check_span(spans[index], len(texts))
    result = new_ids(count)
    cdef int64_t* codes = ids_in(result)
    cdef list distinct = []
    cdef const char* text
    cdef int64_t other
    cdef uint64_t mask, at
    cdef int32_t* slots = new_slots(count, &mask)
    try:
        for index in range(count):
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


def first_rows(cnp.ndarray id_array):
    cdef const int64_t* ids = ids_in(id_array)
    cdef Py_ssize_t index, count = length_of(id_array)
    result = new_ids(count)
    cdef int64_t* first = ids_in(result)
    cdef uint64_t mask
    cdef int32_t* slots = new_slots(count, &mask)
    cdef int32_t* slot
    for index in range(count):
        slot = slot_of(slots, mask, ids, ids[index])
        if not slot[0]:
            slot[0] = index + 1
        first[index] = slot[0] - 1
    PyMem_Free(slots)
    return result


def repeats(cnp.ndarray id_array):
    cdef const int64_t* ids = ids_in(id_array)
    cdef Py_ssize_t index, count = length_of(id_array)
    result = new_flags(count)
    cdef uint8_t* is_repeat = flags_in(result)
    cdef uint64_t mask
    cdef int32_t* slots = new_slots(count, &mask)
    cdef int32_t* slot
    for index in range(count):
        slot = slot_of(slots, mask, ids, ids[index])
        is_repeat[index], slot[0] = slot[0] != 0, index + 1
    PyMem_Free(slots)
    return result


def first_holders(cnp.ndarray row_array, cnp.ndarray id_array, Py_ssize_t count):
    cdef const int64_t* rows = ids_in(row_array)
    cdef Py_ssize_t index, row, at, size = length_of(row_array)
    if length_of(id_array) != size or count < 0:
        raise ValueError("each id needs one row")
    first_array, result, scratch = first_rows(id_array), new_ids(count), new_ids(2 * size + count + 1)
    cdef const int64_t* first = ids_in(first_array)
    cdef int64_t* found = ids_in(result)
    # Each is 1 + an index, or 0: the holder of each id, and each row's ids as a linked list.
    cdef int64_t* holder = <int64_t*>memset(ids_in(scratch), 0, 8 * length_of(scratch))
    cdef int64_t* next_id = holder + size
    cdef int64_t* last_id = next_id + size
    for index in range(size):
        if not 0 <= rows[index] < count:
            raise IndexError("a row is out of range")
        next_id[index], last_id[rows[index]] = last_id[rows[index]], index + 1
    for row in range(count):
        found[row], at = -1, last_id[row]
        while at:
            if holder[first[at - 1]] and (found[row] < 0 or holder[first[at - 1]] <= found[row]):
                found[row] = holder[first[at - 1]] - 1
            at = next_id[at - 1]
        at = last_id[row] if found[row] < 0 else 0
        while at:
            holder[first[at - 1]], at = row + 1, next_id[at - 1]
    return result


cdef inline uint8_t both_set(const uint8_t* bitmap, uint64_t mask, uint64_t words) noexcept:
    cdef uint64_t low = words & mask, high = (words >> 32) & mask
    return (bitmap[low >> 3] << (low & 7)) & (bitmap[high >> 3] << (high & 7)) & 0x80


def in_bitmaps(cnp.ndarray id_array, list bitmaps):
    cdef const int64_t* ids = ids_in(id_array)
    cdef Py_ssize_t index, count = 0, size = length_of(id_array)
    result, scratch = new_flags(size), new_ids(3 * size)
    cdef uint8_t* found = flags_in(result)
    # Of each id but 0: its index, and its first two outputs. Most ids need no more.
    cdef int64_t* indexes = ids_in(scratch)
    cdef uint64_t* words = <uint64_t*>indexes + size
    cdef const uint8_t* bitmap
    cdef uint64_t mask, seed
    for index in range(size):
        indexes[count] = index
        count += ids[index] != 0
    for index in range(count):
        seed = ids[indexes[index]]
        words[2 * index], words[2 * index + 1] = mix(seed + GOLDEN), mix(seed + 2 * GOLDEN)
    for view in bitmaps:
        held = np.frombuffer(view, np.uint8)
        bitmap, mask = <const uint8_t*>cnp.PyArray_DATA(held), 8 * length_of(held) - 1
        for index in range(count if length_of(held) else 0):
            # Four bits before the first branch, which is then nearly always predicted.
            if both_set(bitmap, mask, words[2 * index]) & both_set(bitmap, mask, words[2 * index + 1]):
                seed = ids[indexes[index]]
                if both_set(bitmap, mask, mix(seed + 3 * GOLDEN)) & both_set(bitmap, mask, mix(seed + 4 * GOLDEN)):
                    found[indexes[index]] = True
    return result

"""The functions of rows.py, compiled."""

from libc.stdlib cimport qsort

include "_arrays.pxi"

__all__ = ["all_true", "flatten", "gather", "have_bits", "longest", "pick", "split", "strike", "take"]

cdef enum:
    PRESENT = -3  # as in candidate_table.py

cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(unsigned long long)


cdef inline const int64_t* column_of(cnp.ndarray table, Py_ssize_t column) except NULL:
    cdef const int64_t* cells = ids_in(table, 2)
    cdef Py_ssize_t width = cnp.PyArray_DIM(table, 0)
    if not -width <= column < width:
        raise IndexError("a column is outside the table")
    return cells + (column + width * (column < 0)) * length_of(table)


cdef inline int check_row(int64_t row, Py_ssize_t size) except -1:
    if <uint64_t>row >= <uint64_t>size:
        raise IndexError("a row is outside the table")
    return 0


def take(cnp.ndarray table, Py_ssize_t column, cnp.ndarray rows):
    cdef const int64_t* cells = column_of(table, column)
    cdef const int64_t* wanted = ids_in(rows)
    cdef Py_ssize_t index, size = length_of(table), count = length_of(rows)
    result = new_ids(count)
    cdef int64_t* out = ids_in(result)
    for index in range(count):
        check_row(wanted[index], size)
        out[index] = cells[wanted[index]]
    return result


def have_bits(cnp.ndarray table, Py_ssize_t column, cnp.ndarray rows, int64_t bits):
    cdef const int64_t* cells = column_of(table, column)
    cdef const int64_t* wanted = ids_in(rows)
    cdef Py_ssize_t index, size = length_of(table), count = length_of(rows)
    result = new_flags(count)
    cdef uint8_t* out = flags_in(result)
    for index in range(count if bits else 0):
        check_row(wanted[index], size)
        out[index] = cells[wanted[index]] & bits != 0
    return result


cdef inline uint64_t eight_flags(const uint8_t* flags) noexcept:
    """The lowest bit of each byte says whether that byte is other than 0."""
    cdef uint64_t word
    memcpy(&word, flags, 8)
    return ((word & 0x7F7F7F7F7F7F7F7FULL) + 0x7F7F7F7F7F7F7F7FULL | word) >> 7 & 0x0101010101010101ULL


cdef Py_ssize_t list_set(const uint8_t* flags, const uint8_t* also, Py_ssize_t size, int64_t* out) noexcept:
    """Writes the indexes at which both masks are set, and gives their number."""
    cdef Py_ssize_t index, count = 0
    cdef uint64_t both
    for index in range(0, size - 7, 8):
        memcpy(&both, flags + index, 8)
        both = eight_flags(flags + index) & eight_flags(also + index) if both else 0
        while both:
            out[count] = index + (trailing_zeros(both) >> 3)
            count, both = count + 1, both & (both - 1)
    for index in range(size & ~7, size):
        out[count] = index
        count += flags[index] and also[index]
    return count


cdef cnp.ndarray indexes_of(which, Py_ssize_t size, Py_ssize_t* count):
    """The first `count` items are those under a mask of that size, or all for None."""
    cdef cnp.ndarray result = new_ids(size + 1)
    cdef int64_t* out = ids_in(result)
    cdef Py_ssize_t index
    if which is None:
        for index in range(size):
            out[index] = index
        count[0] = size
    elif length_of(<cnp.ndarray?>which) != size:
        raise ValueError("a mask has another length")
    else:
        count[0] = list_set(flags_in(which), flags_in(which), size, out)
    return result


cdef cnp.ndarray at_indexes(const int64_t* values, const int64_t* indexes, Py_ssize_t count):
    cdef cnp.ndarray result = new_ids(count)
    cdef int64_t* out = ids_in(result)
    cdef Py_ssize_t index
    for index in range(count):
        out[index] = values[indexes[index]]
    return result


def pick(cnp.ndarray ids, which):
    cdef Py_ssize_t count, size = length_of(ids)
    cdef const int64_t* wanted
    cdef Py_ssize_t index
    if isinstance(which, cnp.ndarray) and is_plain(which, 1, c"i", 8):
        wanted, count = ids_in(which), length_of(which)
        for index in range(count):
            if <uint64_t>wanted[index] >= <uint64_t>size:
                return ids[which]
        return at_indexes(ids_in(ids), wanted, count)
    if not (isinstance(which, cnp.ndarray) and is_plain(which, 1, c"b", 1) and length_of(which) == size):
        return cnp.PyArray_GETCONTIGUOUS(<cnp.ndarray?>ids[which])
    indexes = indexes_of(which, size, &count)
    return at_indexes(ids_in(ids), ids_in(indexes), count)


def all_true(Py_ssize_t count):
    result = new_flags(count)
    memset(flags_in(result), 1, count)
    return result


def strike(cnp.ndarray alive not None, cnp.ndarray which not None, cnp.ndarray values=None):
    cdef uint8_t* is_alive = flags_in(alive)
    cdef Py_ssize_t index, count = 0, size = length_of(which)
    cdef const int64_t* rows
    cdef bint is_mask = which.descr.kind == c"b"
    if (is_mask and length_of(alive) != size) or (values is not None and length_of(values) != size):
        raise ValueError("the arrays differ in length")
    if not cnp.PyArray_ISWRITEABLE(alive):
        raise ValueError("the first mask is read-only")
    which, scratch = cnp.PyArray_GETCONTIGUOUS(which), new_ids(size + 1)
    cdef int64_t* places = ids_in(scratch)
    if is_mask:
        count = list_set(flags_in(which), is_alive, size, places)
        for index in range(count):
            is_alive[places[index]] = False
    else:
        rows = ids_in(which)
        for index in range(size):
            check_row(rows[index], length_of(alive))
            places[count] = index
            count += is_alive[rows[index]] != 0
            is_alive[rows[index]] = False
    if not count:
        return None
    return (
        copy_of(places, count) if is_mask else at_indexes(rows, places, count),
        None if values is None else at_indexes(ids_in(values), places, count),
    )


cdef int by_key_and_place(const void* first, const void* second) noexcept nogil:
    cdef const int64_t* one = <const int64_t*>first
    cdef const int64_t* other = <const int64_t*>second
    cdef int at = one[0] == other[0]
    return (one[at] > other[at]) - (one[at] < other[at])


def split(cnp.ndarray key_array, cnp.ndarray first, cnp.ndarray second, which=None):
    cdef const int64_t* keys = ids_in(key_array)
    cdef const int64_t* firsts = ids_in(first)
    cdef const int64_t* seconds = ids_in(second)
    cdef Py_ssize_t index, count, start = 0
    if not length_of(key_array) == length_of(first) == length_of(second):
        raise ValueError("the arrays differ in length")
    chosen = indexes_of(which, length_of(key_array), &count)
    cdef int64_t* places = ids_in(chosen)
    cdef int64_t* pairs
    cdef bint is_sorted = True
    for index in range(1, count):
        is_sorted &= keys[places[index - 1]] <= keys[places[index]]
    if not is_sorted:
        scratch = new_ids(2 * count)
        pairs = ids_in(scratch)
        for index in range(count):
            pairs[2 * index], pairs[2 * index + 1] = keys[places[index]], places[index]
        qsort(pairs, count, 16, by_key_and_place)
        for index in range(count):
            places[index] = pairs[2 * index + 1]
    cdef list parts = []
    for index in range(1, count + 1):
        if index == count or keys[places[index]] != keys[places[start]]:
            own = at_indexes(firsts, places + start, index - start), at_indexes(seconds, places + start, index - start)
            parts.append((keys[places[start]], own[0], own[1]))
            start = index
    return parts


def longest(cnp.ndarray span_array):
    cdef const int64_t* spans = ids_in(span_array)
    cdef Py_ssize_t index, best = 0
    cdef unsigned int most = 0
    for index in range(length_of(span_array)):
        if <unsigned int>spans[index] > most:
            best, most = index, <unsigned int>spans[index]
    return best, most


def flatten(cnp.ndarray spans, cnp.ndarray items):
    cdef const int64_t* cells = ids_in(spans)
    cdef const int64_t* values = ids_in(items)
    cdef Py_ssize_t row, at, count = 0
    for row in range(length_of(spans)):
        check_span(cells[row], length_of(items))
        count += cells[row] & 0xFFFFFFFFLL
    result = new_ids(count), new_ids(count)
    cdef int64_t* rows = ids_in(result[0])
    cdef int64_t* found = ids_in(result[1])
    count = 0
    for row in range(length_of(spans)):
        for at in range(cells[row] >> 32, (cells[row] >> 32) + (cells[row] & 0xFFFFFFFFLL)):
            rows[count], found[count] = row, values[at]
            count += 1
    return result


def gather(cnp.ndarray table, cnp.ndarray items, cnp.ndarray rows, columns, which, bint with_places):
    cdef const int64_t* wanted = ids_in(rows)
    cdef const int64_t* values = ids_in(items)
    cdef const int64_t* cells
    cdef Py_ssize_t index, column, tag, at, row_count, room = 1, count = 0
    cdef int64_t cell, row
    cdef bint is_list
    ids_in(table, 2)
    columns, chosen = tuple(columns), indexes_of(which, length_of(rows), &row_count)
    cdef int64_t* indexes = ids_in(chosen)
    cdef Py_ssize_t size = length_of(table), item_count = length_of(items)
    cdef uint64_t bits = 0
    for column, is_list, tag in columns:
        bits |= <uint64_t>1 << (column & 63)
    # Most posts have none of most fields, and one look at a row passes over all of them.
    cells = column_of(table, PRESENT)
    for index in range(row_count):
        row = wanted[indexes[index]]
        check_row(row, size)
        if cells[row] & bits:
            indexes[count] = indexes[index]
            count += 1
    row_count, count = count, 0
    for column, is_list, tag in columns:
        cells = column_of(table, column)
        room += 0 if is_list else row_count
        for index in range(row_count if is_list else 0):
            if cells[wanted[indexes[index]]]:
                check_span(cells[wanted[indexes[index]]], item_count)
                room += cells[wanted[indexes[index]]] & 0xFFFFFFFFLL
    scratch = new_ids(3 * room)
    cdef int64_t* owners = ids_in(scratch)
    cdef int64_t* found = owners + room
    cdef int64_t* third = found + room
    for column, is_list, tag in columns:
        cells = column_of(table, column)
        for index in range(row_count):
            row = wanted[indexes[index]]
            cell = cells[row]
            if not cell:
                continue
            if not is_list:
                owners[count], found[count] = indexes[index], cell
                third[count] = 1 + column * size + row if with_places else tag
                count += 1
                continue
            for at in range(cell >> 32, (cell >> 32) + (cell & 0xFFFFFFFFLL)):
                owners[count], found[count], third[count] = indexes[index], values[at], -1 - at if with_places else tag
                count += values[at] != 0
    return copy_of(owners, count), copy_of(found, count), copy_of(third, count)

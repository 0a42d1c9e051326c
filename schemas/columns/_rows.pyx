"""The functions of rows.py, compiled."""

include "_arrays.pxi"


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
    for index in range(count):
        check_row(wanted[index], size)
        out[index] = cells[wanted[index]] & bits != 0
    return result


def pick(cnp.ndarray ids, which):
    cdef const int64_t* values = ids_in(ids)
    cdef Py_ssize_t index, count = 0, size = length_of(ids)
    if not (isinstance(which, cnp.ndarray) and is_plain(which, 1, c"b", 1) and length_of(which) == size):
        return ids[which]
    cdef const uint8_t* flags = flags_in(which)
    for index in range(size):
        count += flags[index] != 0
    result = new_ids(count)
    cdef int64_t* out = ids_in(result)
    cdef int64_t* end = out + count
    index = 0
    while out < end:
        out[0] = values[index]
        out += flags[index] != 0
        index += 1
    return result


def strike(cnp.ndarray keep, cnp.ndarray mask):
    cdef uint8_t* kept = flags_in(keep)
    mask = cnp.PyArray_GETCONTIGUOUS(mask)
    cdef const uint8_t* flags = flags_in(mask)
    cdef Py_ssize_t index, count = 0, size = length_of(keep)
    if length_of(mask) != size or not cnp.PyArray_ISWRITEABLE(keep):
        raise ValueError("the masks differ in length, or the first is read-only")
    for index in range(size):
        count += (flags[index] != 0) & (kept[index] != 0)
    if not count:
        return None
    result = new_ids(count)
    cdef int64_t* out = ids_in(result)
    cdef int64_t* at = out
    index = 0
    while at < out + count:
        at[0] = index
        at += (flags[index] != 0) & (kept[index] != 0)
        index += 1
    for index in range(count):
        kept[out[index]] = False
    return result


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


def gather(cnp.ndarray table, cnp.ndarray items, cnp.ndarray rows, columns):
    cdef const int64_t* wanted = ids_in(rows)
    cdef const int64_t* values = ids_in(items)
    cdef const int64_t* cells
    cdef Py_ssize_t index, column, at, size, item_count, count = 0, row_count = length_of(rows)
    cdef int64_t cell
    cdef bint is_list
    columns = tuple(columns)
    ids_in(table, 2)
    size, item_count = length_of(table), length_of(items)
    for index in range(row_count):
        check_row(wanted[index], size)
    for column, is_list in columns:
        cells = column_of(table, column)
        count += 0 if is_list else row_count
        for index in range(row_count if is_list else 0):
            check_span(cells[wanted[index]], item_count)
            count += cells[wanted[index]] & 0xFFFFFFFFLL
    result = new_ids(count), new_ids(count), new_ids(count)
    cdef int64_t* indexes = ids_in(result[0])
    cdef int64_t* ids = ids_in(result[1])
    cdef int64_t* places = ids_in(result[2])
    count = 0
    for column, is_list in columns:
        cells = column_of(table, column)
        for index in range(row_count):
            cell = cells[wanted[index]]
            if not is_list:
                indexes[count], ids[count], places[count] = index, cell, 1 + column * size + wanted[index]
                count += cell != 0
                continue
            for at in range(cell >> 32, (cell >> 32) + (cell & 0xFFFFFFFFLL)):
                indexes[count], ids[count], places[count] = index, values[at], -1 - at
                count += values[at] != 0
    return result[0][:count], result[1][:count], result[2][:count]

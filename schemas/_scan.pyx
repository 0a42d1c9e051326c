"""Reads and writes Avro by a plan made from one of our schemas. general.py is its twin on fastavro.

Every read checks the bytes that are left first, and no count is trusted before it is checked.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.unicode cimport Py_UNICODE_ISSPACE, PyUnicode_AsUTF8AndSize, PyUnicode_DecodeUTF8
from libc.stdint cimport INT32_MAX, INT32_MIN, INT64_MIN, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

import sys

import numpy as np

from feedsieve.schemas.columns import Columns
from feedsieve.schemas.errors import BadInputError

if sys.byteorder != "little":
    raise ImportError("the compiled scan needs a little-endian machine; set FEEDSIEVE_PURE_PYTHON=1")

cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(unsigned long long)

cdef enum Type:
    BOOLEAN, INT, LONG, DOUBLE, STRING, BYTES, ENUM, ARRAY, MAP, RECORD, NUMBERS, CANDIDATES

cdef enum:
    MAX_FIELDS = 62  # one bit each in an int64 column

cdef uint64_t HIGH_BITS = 0x8080808080808080ULL

cdef dict TYPES = {
    "boolean": BOOLEAN, "int": INT, "long": LONG, "double": DOUBLE, "string": STRING,
    "bytes": BYTES, "enum": ENUM, "array": ARRAY, "map": MAP, "record": RECORD,
}


cdef class Node:
    """One type of a schema."""

    cdef Type type
    cdef bint optional
    cdef str name
    cdef Node item
    cdef tuple fields, symbols

    def __init__(self, schema, str name, bint columnar):
        self.name = name
        self.optional = isinstance(schema, list)
        if self.optional:
            schema = schema[1]
        self.type = TYPES[schema if isinstance(schema, str) else schema["type"]]
        if self.type == ENUM:
            self.symbols = tuple(schema["symbols"])
        elif self.type == MAP:
            self.item = Node(schema["values"], name, columnar)
        elif self.type == RECORD:
            self.fields = tuple([Node(f["type"], sys.intern(f["name"]), columnar) for f in schema["fields"]])
            assert len(self.fields) <= MAX_FIELDS
        elif self.type == ARRAY:
            self.item = Node(schema["items"], name, False)
            if columnar and name == "candidates":
                self.type = CANDIDATES
            elif columnar and schema["items"] in ("long", "double"):
                self.type = NUMBERS


cdef struct Cursor:
    const uint8_t* start
    const uint8_t* at
    const uint8_t* end
    int64_t max_candidates
    int64_t max_items


cdef int refuse(Cursor* c, str problem) except -1:
    raise BadInputError(f"unreadable Avro at byte {c.at - c.start}: {problem}")


cdef inline int read_long(Cursor* c, int64_t* out) except -1:
    """Takes up to nine bytes with no loop, since the lengths of ids are hard for a CPU to predict."""
    cdef uint64_t word, stops, ninth
    if c.end - c.at < 9:
        return read_long_slowly(c, out)
    memcpy(&word, c.at, 8)
    stops = ~word & HIGH_BITS
    ninth = 0 if stops else c.at[8]
    if ninth >= 0x80:
        return read_long_slowly(c, out)
    c.at += trailing_zeros(stops) // 8 + 1 if stops else 9
    word &= (stops ^ (stops - 1)) & ~HIGH_BITS
    word = (word & 0x007F007F007F007FULL) | (word & 0x7F007F007F007F00ULL) >> 1
    word = (word & 0x00003FFF00003FFFULL) | (word & 0x3FFF00003FFF0000ULL) >> 2
    word = (word & 0x000000000FFFFFFFULL) | (word & 0x0FFFFFFF00000000ULL) >> 4 | ninth << 56
    out[0] = <int64_t>((word >> 1) ^ (0 - (word & 1)))
    return 0


cdef int read_long_slowly(Cursor* c, int64_t* out) except -1:
    cdef const uint8_t* at = c.at
    cdef uint64_t value = 0, byte
    cdef int shift = 0
    while True:
        if at == c.end:
            return refuse(c, "the message is cut off")
        byte = at[0]
        at += 1
        if shift == 63 and byte > 1:
            return refuse(c, "a number is outside 64 bits")
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
        shift += 7
    c.at = at
    out[0] = <int64_t>((value >> 1) ^ (0 - (value & 1)))
    return 0


cdef inline int read_choice(Cursor* c, uint8_t yes) except -1:
    """One byte that is 0 or `yes`: 1 for a boolean, 2 for the second branch of a union."""
    if c.at == c.end:
        return refuse(c, "the message is cut off")
    cdef uint8_t byte = c.at[0]
    if byte != 0 and byte != yes:
        return refuse(c, "a boolean or a union index is out of range")
    c.at += 1
    return byte != 0


cdef inline const uint8_t* take(Cursor* c, int64_t length) except NULL:
    if length < 0 or length > c.end - c.at:
        refuse(c, f"a value claims {length:,} bytes, but the message is cut off before that")
    c.at += length
    return c.at - length


cdef inline int64_t read_count(Cursor* c, Node node, int64_t so_far) except -1:
    """The number of items in the next block of an array or a map; 0 at its end."""
    cdef int64_t count, block_bytes
    cdef int64_t limit = c.max_candidates if node.type == CANDIDATES else c.max_items
    read_long(c, &count)
    if count == INT64_MIN:
        return refuse(c, "a count is out of range")
    if count < 0:
        count = -count
        read_long(c, &block_bytes)
    if count > limit - so_far:
        setting = "candidates" if node.type == CANDIDATES else "list_ids"
        total = <object>count + so_far
        raise BadInputError(f"{node.name}: {total:,} is over the limit of {limit:,} (limits.{setting})")
    if count > c.end - c.at:
        return refuse(c, f"{node.name} claims {count:,} items, but the message is cut off before that")
    return count


# A state machine with no branches. A state is a multiple of six, and a byte's row holds the next state there.
cdef uint64_t UTF8_ROWS[256]
cdef enum:
    WHOLE = 6  # between two characters; 0 is the state of invalid text


cdef fill_utf8_rows():
    one_more, two_more, three_more, after_e0, after_ed, after_f0, after_f4 = range(12, 54, 6)
    for state, first, last, then in [
        (WHOLE, 0x00, 0x7F, WHOLE), (WHOLE, 0xC2, 0xDF, one_more), (WHOLE, 0xE0, 0xE0, after_e0),
        (WHOLE, 0xE1, 0xEC, two_more), (WHOLE, 0xED, 0xED, after_ed), (WHOLE, 0xEE, 0xEF, two_more),
        (WHOLE, 0xF0, 0xF0, after_f0), (WHOLE, 0xF1, 0xF3, three_more), (WHOLE, 0xF4, 0xF4, after_f4),
        (one_more, 0x80, 0xBF, WHOLE), (two_more, 0x80, 0xBF, one_more), (three_more, 0x80, 0xBF, two_more),
        (after_e0, 0xA0, 0xBF, one_more), (after_ed, 0x80, 0x9F, one_more),
        (after_f0, 0x90, 0xBF, two_more), (after_f4, 0x80, 0x8F, two_more),
    ]:
        for byte in range(first, last + 1):
            UTF8_ROWS[byte] |= <uint64_t>then << <int>state


fill_utf8_rows()


cdef inline bint is_utf8(const uint8_t* at, const uint8_t* end) noexcept:
    cdef uint64_t word, state = WHOLE
    while end - at >= 8:
        memcpy(&word, at, 8)
        if word & HIGH_BITS:
            break
        at += 8
    while at < end:
        state = UTF8_ROWS[at[0]] >> (state & 63)
        at += 1
    return state & 63 == WHOLE


cdef inline bint is_blank(const uint8_t* at, const uint8_t* end) noexcept:
    """For valid UTF-8 only. No white space takes four bytes."""
    cdef Py_UCS4 character
    if at < end and 0x20 < at[0] < 0x80:
        return False
    while at < end:
        if at[0] < 0x80:
            character = at[0]
            at += 1
        elif at[0] < 0xE0:
            character = (at[0] & 0x1F) << 6 | at[1] & 0x3F
            at += 2
        elif at[0] < 0xF0:
            character = (at[0] & 0x0F) << 12 | (at[1] & 0x3F) << 6 | at[2] & 0x3F
            at += 3
        else:
            return False
        if not Py_UNICODE_ISSPACE(character):
            return False
    return True


cdef str read_string(Cursor* c, Node node):
    cdef int64_t length
    read_long(c, &length)
    cdef const uint8_t* text = take(c, length)
    if not is_utf8(text, text + length):
        refuse(c, f"{node.name} is not valid UTF-8")
    return PyUnicode_DecodeUTF8(<const char*>text, length, NULL)


cdef object read_value(Cursor* c, Node node):
    if node.optional and not read_choice(c, 2):
        return None
    return read_present(c, node)


cdef object read_present(Cursor* c, Node node):
    cdef int64_t number, count, total = 0
    cdef double real
    cdef Node field
    cdef dict record
    cdef list items
    if node.type == LONG or node.type == INT:
        read_long(c, &number)
        if node.type == INT and not INT32_MIN <= number <= INT32_MAX:
            refuse(c, f"{node.name} is outside 32 bits")
        return number
    if node.type == STRING:
        return read_string(c, node)
    if node.type == BOOLEAN:
        return <bint>read_choice(c, 1)
    if node.type == DOUBLE:
        memcpy(&real, take(c, 8), 8)
        return real
    if node.type == BYTES:
        read_long(c, &number)
        return PyBytes_FromStringAndSize(<const char*>take(c, number), number)
    if node.type == ENUM:
        read_long(c, &number)
        if not 0 <= number < len(node.symbols):
            refuse(c, f"{node.name} has no symbol {number}")
        return node.symbols[number]
    if node.type == RECORD:
        record = {}
        for field in node.fields:
            record[field.name] = read_value(c, field)
        return record
    items = []
    while True:
        count = read_count(c, node, total)
        if not count:
            break
        total += count
        if node.type == CANDIDATES:
            items.append(read_candidates(c, node.item, count))
        elif node.type == NUMBERS:
            items.append(read_numbers(c, node.item, count))
        else:
            for _ in range(count):
                items.append(
                    (read_string(c, node), read_value(c, node.item))
                    if node.type == MAP else read_value(c, node.item)
                )
    if node.type == ARRAY:
        return items
    if node.type == MAP:
        return dict(items)
    if not items:
        return read_numbers(c, node.item, 0) if node.type == NUMBERS else read_candidates(c, node.item, 0)
    return items[0] if len(items) == 1 else np.concatenate(items, axis=-1)


cdef object read_numbers(Cursor* c, Node item, int64_t count):
    cdef int64_t index
    cdef int64_t* out
    if item.type == DOUBLE:
        return np.frombuffer(PyBytes_FromStringAndSize(<const char*>take(c, 8 * count), 8 * count))
    packed = PyBytes_FromStringAndSize(NULL, 8 * count)
    out = <int64_t*>PyBytes_AS_STRING(packed)
    for index in range(count):
        read_long(c, out + index)
    return np.frombuffer(packed, np.int64)


cdef int64_t skip_longs(Cursor* c, Node node) except -1:
    cdef int64_t number, count, total = 0
    while True:
        count = read_count(c, node, total)
        if not count:
            return total
        total += count
        for _ in range(count):
            read_long(c, &number)


cdef object read_candidates(Cursor* c, Node record, int64_t count):
    """Fills the table that columns.py describes."""
    cdef int width = len(record.fields), column, nulls
    cdef Type types[MAX_FIELDS]
    cdef int64_t row, value, present, not_blank
    cdef const uint8_t* row_start
    cdef const uint8_t* text
    cdef uint64_t word
    for column in range(width):
        types[column] = (<Node>record.fields[column]).type
        assert (<Node>record.fields[column]).optional == (column > 0)
    result = np.zeros((width + 3, count), np.int64)
    cdef int64_t[:, ::1] table = result
    for row in range(count):
        row_start = c.at
        present = not_blank = 0
        column = -1
        while True:
            column += 1
            if column and c.end - c.at >= 8:
                # Most fields are null, which is one zero byte. Pass over a run of them at once.
                memcpy(&word, c.at, 8)
                nulls = min(trailing_zeros(word) // 8 if word else 8, width - column)
                c.at += nulls
                column += nulls
            if column == width:
                break
            if column and not read_choice(c, 2):
                continue
            present |= <int64_t>1 << column
            if types[column] == LONG:
                read_long(c, &value)
            elif types[column] == BOOLEAN:
                value = read_choice(c, 1)
            elif types[column] == DOUBLE:
                memcpy(&value, take(c, 8), 8)
            elif types[column] == STRING or types[column] == BYTES:
                read_long(c, &value)
                text = take(c, value)
                if types[column] == STRING:
                    if not is_utf8(text, c.at):
                        refuse(c, f"candidates[{row}].{(<Node>record.fields[column]).name} is not valid UTF-8")
                    not_blank |= <int64_t>(not is_blank(text, c.at)) << column
                value |= (text - c.start) << 32
            elif types[column] == ARRAY and (<Node>record.fields[column]).item.type == LONG:
                value = skip_longs(c, <Node>record.fields[column])
            else:
                nested = read_present(c, <Node>record.fields[column])
                value = len(nested) if types[column] == ARRAY else 0
            table[column, row] = value
        table[width, row] = present
        table[width + 1, row] = not_blank
        table[width + 2, row] = (row_start - c.start) << 32 | (c.at - row_start)
    return result


cdef class Output:
    cdef char* start
    cdef Py_ssize_t size, capacity

    def __dealloc__(self):
        PyMem_Free(self.start)


cdef inline char* room(Output out, Py_ssize_t length) except NULL:
    cdef char* grown
    if out.start == NULL or length > out.capacity - out.size:
        grown = <char*>PyMem_Realloc(out.start, 2 * out.size + length + 400)
        if grown == NULL:
            raise MemoryError
        out.start, out.capacity = grown, 2 * out.size + length + 400
    return out.start + out.size


cdef inline int write_raw(Output out, const void* source, Py_ssize_t length) except -1:
    memcpy(room(out, length), source, length)
    out.size += length
    return 0


cdef inline int write_long(Output out, int64_t number) except -1:
    cdef char* at = room(out, 10)
    cdef uint64_t rest = (<uint64_t>number << 1) ^ <uint64_t>(number >> 63)
    while rest >= 0x80:
        at[0] = <char>(rest | 0x80)
        at += 1
        rest >>= 7
    at[0] = <char>rest
    out.size = at + 1 - out.start
    return 0


cdef int write_string(Output out, text) except -1:
    cdef Py_ssize_t length
    cdef const char* encoded = PyUnicode_AsUTF8AndSize(text, &length)
    write_long(out, length)
    return write_raw(out, encoded, length)


cdef int write_value(Output out, Node node, value) except -1:
    cdef Node field
    cdef double real
    cdef char flag
    cdef const int64_t[::1] numbers
    cdef Py_ssize_t index
    if node.optional:
        write_long(out, value is not None)
        if value is None:
            return 0
    if node.type == LONG or node.type == INT:
        return write_long(out, value)
    if node.type == STRING:
        return write_string(out, value)
    if node.type == BOOLEAN:
        flag = 1 if value else 0
        return write_raw(out, &flag, 1)
    if node.type == DOUBLE:
        real = value
        return write_raw(out, &real, 8)
    if node.type == BYTES:
        write_long(out, len(value))
        return write_raw(out, PyBytes_AS_STRING(<bytes?>value), len(value))
    if node.type == ENUM:
        return write_long(out, node.symbols.index(value))
    if node.type == RECORD:
        for field in node.fields:
            write_value(out, field, value.get(field.name))
        return 0
    if len(value):
        write_long(out, len(value))
        if node.type == MAP:
            for key, item in value.items():
                write_string(out, key)
                write_value(out, node.item, item)
        elif node.type == NUMBERS and node.item.type == DOUBLE:
            numbers = np.ascontiguousarray(value, np.float64).view(np.int64)
            write_raw(out, &numbers[0], 8 * numbers.shape[0])
        elif node.type == NUMBERS:
            numbers = np.ascontiguousarray(value, np.int64)
            for index in range(numbers.shape[0]):
                write_long(out, numbers[index])
        else:
            for item in value:
                write_value(out, node.item, item)
    return write_long(out, 0)


cdef Cursor cursor(bytes data, Py_ssize_t start, Py_ssize_t end, int64_t max_candidates, int64_t max_items) except *:
    if not 0 <= start <= end <= len(data) <= INT32_MAX:
        raise BadInputError("unreadable Avro: the message is cut off")
    cdef const uint8_t* first = <const uint8_t*>PyBytes_AS_STRING(data)
    return Cursor(first, first + start, first + end, max_candidates, max_items)


cdef class Plan:
    """With `columnar`, lists of numbers are read as NumPy arrays and candidates as Columns."""

    cdef Node root

    def __init__(self, schema, bint columnar=False):
        self.root = Node(schema, "the record", columnar)

    def scan(self, bytes data not None, Py_ssize_t start, int64_t max_candidates, int64_t max_items):
        """The record that fills data[start:], and the offsets between which its fields lie."""
        cdef Cursor c = cursor(data, start, len(data), max_candidates, max_items)
        cdef Node field
        cdef dict record = {}
        cdef list bounds = [start]
        for field in self.root.fields:
            value = read_value(&c, field)
            record[field.name] = Columns(value, data) if field.type == CANDIDATES else value
            bounds.append(c.at - c.start)
        if c.at != c.end:
            refuse(&c, "bytes are left over after the record")
        return record, bounds

    def read(self, bytes data not None, Py_ssize_t start, Py_ssize_t end):
        """The value in data[start:end], which an earlier scan has checked."""
        cdef Cursor c = cursor(data, start, end, INT32_MAX, INT32_MAX)
        return read_value(&c, self.root)

    def write(self, value, bytes prefix not None = b""):
        cdef Output out = Output()
        write_raw(out, PyBytes_AS_STRING(prefix), len(prefix))
        write_value(out, self.root, value)
        return PyBytes_FromStringAndSize(out.start, out.size)


def splice(bytes head not None, bytes data not None, const int64_t[::1] spans):
    """`head`, then an Avro array of the items at these spans of `data`."""
    cdef Output out = Output()
    cdef Py_ssize_t index, length, total = 0
    write_raw(out, PyBytes_AS_STRING(head), len(head))
    if spans.shape[0]:
        write_long(out, spans.shape[0])
    for index in range(spans.shape[0]):
        if spans[index] < 0 or (spans[index] >> 32) + (spans[index] & 0xFFFFFFFFLL) > len(data):
            raise IndexError("a span is outside the message")
        total += spans[index] & 0xFFFFFFFFLL
    result = PyBytes_FromStringAndSize(NULL, out.size + total + 1)
    cdef char* at = PyBytes_AS_STRING(result)
    memcpy(at, out.start, out.size)
    at += out.size
    for index in range(spans.shape[0]):
        length = spans[index] & 0xFFFFFFFFLL
        memcpy(at, PyBytes_AS_STRING(data) + (spans[index] >> 32), length)
        at += length
    at[0] = 0
    return result

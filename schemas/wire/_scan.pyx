"""Reads and writes Avro by a plan made from one of our schemas. slow_scan.py is its twin on fastavro.

Every read checks the bytes that are left first, and no count is trusted before it is checked.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.list cimport PyList_GET_ITEM
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Realloc
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from cpython.unicode cimport Py_UNICODE_ISSPACE, PyUnicode_AsUTF8AndSize, PyUnicode_DecodeUTF8
from libc.stdint cimport INT32_MAX, INT32_MIN, INT64_MIN, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy, memmove, memset

import sys

import numpy as np

from feedsieve.schemas import catalog
from feedsieve.schemas.catalog import ECHOED_IDS, branches
from feedsieve.schemas.wire.candidate_table import CandidateTable
from feedsieve.schemas.model.errors import BadInputError, NeedsLaterVersionError
from feedsieve.schemas.model.ids import HashedIds, as_id
from feedsieve.schemas.wire.json_records import converter
from feedsieve.schemas.model.limits import check_size
from feedsieve.schemas.model.tag_patterns import TagList
from feedsieve.schemas.model.times import time_in_text

if sys.byteorder != "little":
    raise ImportError("the compiled scan needs a little-endian machine; set FEEDSIEVE_PURE_PYTHON=1")

cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(unsigned long long)
    void prefetch "__builtin_prefetch"(const void*)

cdef enum Type:
    BOOLEAN, INT, LONG, DOUBLE, STRING, BYTES, ENUM, ARRAY, MAP, RECORD, ID, ATTRIBUTE, NUMBERS, CANDIDATES

cdef enum:
    MAX_FIELDS = 62  # one bit each in an int64 column
    OWN_SPELLING = 62  # as in candidate_table.py

cdef int STRING_IDS_SINCE = catalog.STRING_IDS_SINCE
cdef uint64_t HIGH_BITS = 0x8080808080808080ULL

cdef dict TYPES = {
    "boolean": BOOLEAN, "int": INT, "long": LONG, "double": DOUBLE, "string": STRING,
    "bytes": BYTES, "enum": ENUM, "array": ARRAY, "map": MAP, "record": RECORD,
}


@cython.final
cdef class Node:
    """One type of a schema. ID is the union of long and string, and ATTRIBUTE the one of four types."""

    cdef Type type
    cdef bint optional, keeps_spelling, is_tag_list
    cdef int since, latest  # the version that added this field, and the highest that a value of it can need
    cdef str name
    cdef Node item
    cdef tuple fields, symbols
    cdef dict places
    cdef object schema, string_id, convert

    def __init__(self, schema, str name, bint columnar, string_id=None, dict marks={}):
        self.schema, self.name, self.string_id = schema, name, string_id
        self.keeps_spelling = marks.get("keeps_spelling")
        self.since = self.latest = marks.get("since", 1)
        self.optional = isinstance(schema, list) and "null" in schema
        schema, *others = branches(schema)
        if others:
            self.type = ID if schema == "long" else ATTRIBUTE
            self.latest = max(self.since, STRING_IDS_SINCE if self.type == ID else 1)
            return
        self.type = TYPES[schema if isinstance(schema, str) else schema["type"]]
        if self.type == ENUM:
            self.symbols = tuple(schema["symbols"])
        elif self.type == MAP:
            self.item = Node(schema["values"], name, columnar)
        elif self.type == RECORD:
            fields = schema["fields"]
            self.places = {sys.intern(field["name"]): place for place, field in enumerate(fields)}
            self.fields = tuple([Node(f["type"], sys.intern(f["name"]), columnar, string_id, f) for f in fields])
            assert len(self.fields) <= MAX_FIELDS
            self.latest = max([self.since] + [(<Node>field).latest for field in self.fields])
        elif self.type == ARRAY:
            self.item = Node(schema["items"], name, False, string_id)
            self.latest = max(self.since, self.item.latest)
            self.is_tag_list = name == "any_tags"
            if columnar and name == "candidates":
                self.type = CANDIDATES
            elif columnar and self.item.type in (LONG, DOUBLE, ID):
                self.type = NUMBERS


include "_cursor.pxi"
include "_utf8.pxi"
include "_write.pxi"
include "_ids.pxi"
include "_read.pxi"
include "_columns.pxi"
include "_documents.pxi"
include "_resolve.pxi"
include "_author_checks.pxi"
include "_decision_posts.pxi"
include "_row_map.pxi"
include "_fill.pxi"


cdef Cursor cursor(bytes data, Py_ssize_t start, Py_ssize_t end, int64_t max_candidates, int64_t max_items) except *:
    if not 0 <= start <= end <= len(data) <= INT32_MAX:
        raise BadInputError("unreadable Avro: the message is cut off")
    cdef const uint8_t* first = <const uint8_t*>PyBytes_AS_STRING(data)
    return Cursor(first, first + start, first + end, max_candidates, max_items, True)


cdef class Plan:
    """With `columnar`, lists of numbers are read as NumPy arrays and candidates as CandidateTable.

    `string_id` is the type in which a string id is given.
    """

    cdef Node root

    def __init__(self, schema, bint columnar=False, string_id=None):
        self.root = Node(schema, "the record", columnar, string_id)

    def scan(self, bytes data not None, Py_ssize_t start, int64_t max_candidates, int64_t max_items, bint thorough=True):
        """The record that fills data[start:], and the offsets between which its fields lie.

        Unless `thorough`, every string id in a column may be the same negative number, and candidates' texts unchecked.
        """
        cdef Cursor c = cursor(data, start, len(data), max_candidates, max_items)
        c.is_thorough = thorough
        cdef Node field
        cdef dict record = {}
        cdef list bounds = [start]
        for field in self.root.fields:
            record[field.name] = read_columns(&c, field, data) if field.type == CANDIDATES else read_value(&c, field)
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
        return written(out)

    def version_for(self, value, int at_least):
        """The lowest version that holds a value, where the schema has its versions marked."""
        return version_for(self.root, value, at_least)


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

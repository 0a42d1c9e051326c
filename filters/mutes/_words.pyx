# cython: wraparound=True
"""words.py, literals.py and automaton.py, compiled. Those files describe the work; tests hold the twins equal.

No Unicode rule is repeated here: the first time a character is met, characters.py is asked about it.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

from feedsieve.filters.mutes.characters import describe, kind_of
from feedsieve.filters.mutes.fold import fold

include "_buffer.pxi"
include "_fold.pxi"
include "_stream.pxi"
include "_literals.pxi"
include "_screen.pxi"
include "_automaton.pxi"


def word_streams(bytes texts not None, const int64_t[::1] spans, Screen screen = None, bint with_literals = False):
    cdef Buffer folded = Buffer(), stream = Buffer()
    cdef const uint8_t* first = <const uint8_t*>PyBytes_AS_STRING(texts)
    cdef Py_ssize_t index, start, length, count, size = 0
    cdef Char* chars
    cdef char* out
    stream.reserve(2**12)
    for index in range(spans.shape[0]):
        start, length = spans[index] >> 32, spans[index] & 0xFFFFFFFFLL
        if start < 0 or start + length > len(texts):
            raise IndexError("a span is outside the texts")
        # What needs folding takes two bytes or more.
        chars = <Char*>folded.reserve(sizeof(Char) * (length * MAX_FOLDED // 2 + 1))
        count = fold_quickly(first + start, first + start + length, chars)
        if count < 0:
            slowly = fold(texts[start : start + length].decode())
            chars = <Char*>folded.reserve(sizeof(Char) * (len(slowly) + 1))
            count = 0
            for character in slowly:
                chars[count] = char_of(character)
                count += 1
        # No character gives more than four bytes and three markers, or stands in more than four literals.
        out = stream.reserve(size + (7 + 4 * 5 * with_literals) * count + 2) + size
        chars[count] = 0
        if screen is None or screen.lets_through(chars, chars + count):
            out = put_text(out, chars, chars + count)
            if with_literals:
                out = put_literals(out, chars, chars + count)
        size = put(out, 0) - stream.start
    return PyBytes_FromStringAndSize(stream.start, size)

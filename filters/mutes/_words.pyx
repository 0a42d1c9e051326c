# cython: wraparound=True
"""words.py, literals.py and automaton.py, compiled. Those files describe the work; tests hold the twins equal.

No Unicode rule is repeated here: the first time a character is met, characters.py is asked about it.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

import numpy as np

from feedsieve.filters.mutes.characters import describe, kind_of
from feedsieve.filters.mutes.fold import fold

cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(unsigned long long)

include "_buffer.pxi"
include "_fold.pxi"
include "_stream.pxi"
include "_literals.pxi"
include "_screen.pxi"
include "_automaton.pxi"


@cython.final
cdef class Writer:
    cdef Buffer folded, chars, stream
    cdef Py_ssize_t size

    def __cinit__(self):
        self.folded, self.chars, self.stream = Buffer(), Buffer(), Buffer()

    cdef int add(self, const uint8_t* text, Py_ssize_t length, Screen screen, bint with_literals) except -1:
        # What needs folding takes two bytes or more.
        cdef uint8_t* folded = <uint8_t*>self.folded.reserve(length * MAX_FOLDED // 2 + SCREEN_PADDING)
        cdef Py_ssize_t count = fold_quickly(text, text + length, folded)
        cdef bytes slowly
        if count < 0:
            slowly = fold(text[:length].decode()).encode()
            count = len(slowly)
            folded = <uint8_t*>memcpy(self.folded.reserve(count + SCREEN_PADDING), <const char*>slowly, count)
        memset(folded + count, 0, SCREEN_PADDING)
        if screen is not None and not screen.lets_through(folded, folded + count):
            return 0
        cdef Char* chars = <Char*>self.chars.reserve(sizeof(Char) * (count + 1))
        count = read_chars(folded, folded + count, chars)
        # No character gives more than four bytes and three markers, or stands in more than four literals.
        cdef char* out = self.stream.reserve(self.size + (7 + 4 * 5 * with_literals) * count + 2) + self.size
        out = put_text(out, chars, chars + count)
        if with_literals:
            out = put_literals(out, chars, chars + count)
        self.size = out - self.stream.start
        return 0


def word_streams(bytes texts not None, const int64_t[::1] spans, Screen screen = None, bint with_literals = False):
    cdef Writer writer = Writer()
    cdef Py_ssize_t index, start, length
    for index in range(spans.shape[0]):
        start, length = spans[index] >> 32, spans[index] & 0xFFFFFFFFLL
        if start < 0 or start + length > len(texts):
            raise IndexError("a span is outside the texts")
        writer.add(<const uint8_t*>PyBytes_AS_STRING(texts) + start, length, screen, with_literals)
        writer.stream.reserve(writer.size + 1)[writer.size] = 0
        writer.size += 1
    return PyBytes_FromStringAndSize(writer.stream.start, writer.size)


def stream_of(str text not None):
    cdef Writer writer = Writer()
    cdef bytes encoded = text.encode()
    writer.add(encoded, len(encoded), None, False)
    return PyBytes_FromStringAndSize(writer.stream.start, writer.size)

# cython: wraparound=True
"""search.py, words.py, literals.py, views.py and automaton.py, compiled. They describe the work; tests hold the twins equal.

No Unicode rule is repeated here: the first time a character is met, characters.py is asked about it.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy, memset, strstr

import numpy as np

from feedsieve.filters.mutes.characters import case_of, describe, kind_of
from feedsieve.filters.mutes.fold import fold as fold_slowly
from feedsieve.filters.mutes.prefixes import PREFIX_LETTERS
from feedsieve.filters.mutes.spellings import other_spellings
from feedsieve.filters.mutes.views import MAX_JOINED_PARTS
from feedsieve.filters.mutes.words import ELIDED

cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(unsigned long long)

cdef extern from "_sixteen.h":
    uint32_t lower_sixteen(const uint8_t* at, uint8_t* out)
    uint64_t between_of_64(const uint8_t* at, uint8_t low, uint8_t high)
    uint64_t leads_of_64(const uint8_t* at)

include "_buffer.pxi"
include "_fold.pxi"
include "_spellings.pxi"
include "_humps.pxi"
include "_stream.pxi"
include "_literals.pxi"
include "_screen.pxi"
include "_automaton.pxi"
include "_views.pxi"
include "_search.pxi"


def word_streams(bytes texts not None, const int64_t[::1] spans, bint with_literals = False):
    cdef Writer writer = Writer()
    cdef Py_ssize_t index
    for index in range(spans.shape[0]):
        writer.folded.read(texts, spans[index])
        writer.add_folded(texts, spans[index], with_literals)
    return PyBytes_FromStringAndSize(writer.stream.start, writer.size)


def stream_of(str text not None):
    cdef Writer writer = Writer()
    cdef bytes encoded = text.encode()
    writer.folded.read(encoded, len(encoded))
    writer.add_folded(None, 0, False)
    return PyBytes_FromStringAndSize(writer.stream.start, writer.size - 1)


def fold(str text not None):
    cdef Folded folded = Folded()
    cdef bytes encoded = text.encode()
    folded.read(encoded, len(encoded))
    return folded.start[: folded.end - folded.start].decode()


@cython.final
cdef class Writer:
    cdef Folded folded, piece
    cdef Buffer chars, stream
    cdef Py_ssize_t size, words_end

    def __cinit__(self):
        self.folded, self.chars, self.stream = Folded(), Buffer(), Buffer()

    cdef int add_folded(self, bytes texts, int64_t span, bint with_literals) except -1:
        """Adds the stream of the text that was folded last, and a NUL. With no `texts`, its capitals start no parts."""
        cdef Py_ssize_t length = self.folded.end - self.folded.start
        cdef Char* chars = <Char*>self.chars.reserve(sizeof(Char) * (length + 1))
        cdef Py_ssize_t count = read_chars(self.folded.start, self.folded.end, chars)
        if texts is not None and memchr(self.folded.start, c"#", length):
            if self.piece is None:
                self.piece = Folded()
            mark_humps(texts, span, self.piece, chars, count)
        # No character gives more than four bytes and four markers, or stands in more than four literals.
        cdef char* out = self.stream.reserve(self.size + (8 + 4 * 6 * (with_literals != 0)) * count + 5) + self.size
        out = put_text(out, chars, chars + count)
        self.words_end = out - self.stream.start
        if with_literals:
            out = put_literals(put(out, c"\n"), chars, chars + count)
        out[0] = 0
        self.size = out + 1 - self.stream.start
        return 0

# cython: wraparound=True
"""word_streams() of words.py, compiled. That file describes the stream; a test holds the two equal.

No Unicode rule is repeated here: the first time a character is met, words.py is asked about it.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int16_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from feedsieve.filters.mutes.fold import fold
from feedsieve.filters.mutes.words import describe, kind_of

cdef enum Kind:
    GAP, IN_LINK, LETTER, DIGIT, UNSPACED, EMOJI, FLAG_HALF, TAG

# A Char is a folded code point, with its Kind in the top byte.
ctypedef uint32_t Char

cdef enum:
    UNASKED = 0
    NEEDS_CONTEXT = 255
    MAX_FOLDED = 18  # U+FDFA
    MAX_MARK_RUN = 8
    POOL_SIZE = 65536

cdef struct Folding:
    Char first  # the folded character or, for several, where they start in POOL
    int16_t combining
    uint8_t state  # UNASKED, NEEDS_CONTEXT, or 1 + the number of folded characters

# Only the pages that are touched take memory.
cdef Folding FOLDINGS[0x110000]
cdef Char POOL[POOL_SIZE]
cdef Py_ssize_t pool_used = 0
cdef Char ASCII[128]
cdef dict CHARS = {}


cdef Char char_of(str folded) except? 0:
    if folded not in CHARS:
        if len(CHARS) > 65536:
            CHARS.clear()
        CHARS[folded] = ord(folded) | int(kind_of(folded)) << 24
    return CHARS[folded]


for _code in range(128):
    ASCII[_code] = char_of(fold(chr(_code)))


cdef inline Kind kind(Char c) noexcept:
    return <Kind>(c >> 24)


cdef inline uint32_t code(Char c) noexcept:
    return c & 0xFFFFFF


cdef inline bint in_word(Char c) noexcept:
    return c >> 25 == 1  # LETTER or DIGIT


cdef int learn(uint32_t point) except -1:
    global pool_used
    folded, combining = describe(chr(point))
    cdef list chars = [char_of(character) for character in folded or ""]
    cdef Folding* entry = &FOLDINGS[point]
    if folded is None or len(chars) > MAX_FOLDED or pool_used + len(chars) > POOL_SIZE:
        entry.state = NEEDS_CONTEXT
        return 0
    entry.first = chars[0] if len(chars) == 1 else pool_used
    if len(chars) > 1:
        for c in chars:
            POOL[pool_used] = c
            pool_used += 1
    entry.combining = combining
    entry.state = 1 + len(chars)
    return 0


cdef Py_ssize_t fold_quickly(const uint8_t* at, const uint8_t* end, Char* out) except -2:
    """Folds character by character, or gives -1 for a text in which that would be wrong."""
    cdef Char* start = out
    cdef Char* after_mark = NULL
    cdef Folding* entry
    cdef uint32_t point
    cdef uint64_t eight
    cdef int length, index, marks = 0, combining = 0
    while at < end:
        while end - at >= 8:
            memcpy(&eight, at, 8)
            if eight & 0x8080808080808080ULL:
                break
            for index in range(8):
                out[index] = ASCII[at[index]]
            out += 8
            at += 8
        if at == end:
            break
        if at[0] < 0x80:
            out[0] = ASCII[at[0]]
            out += 1
            at += 1
            continue
        length = 2 if at[0] < 0xE0 else 3 if at[0] < 0xF0 else 4
        if length > end - at:
            return -1
        point = at[0] & (0x7F >> length)
        for index in range(1, length):
            point = point << 6 | at[index] & 0x3F
        at += length
        if point > 0x10FFFF:
            return -1
        entry = &FOLDINGS[point]
        if entry.state == UNASKED:
            learn(point)
        if entry.state == NEEDS_CONTEXT:
            return -1
        if entry.combining >= 0:
            marks = marks + 1 if out == after_mark else 1
            if marks > MAX_MARK_RUN or (marks > 1 and 0 < entry.combining < combining):
                return -1
            combining, after_mark = entry.combining, out + entry.state - 1
        if entry.state == 2:
            out[0] = entry.first
            out += 1
        else:
            for index in range(entry.state - 1):
                out[index] = POOL[entry.first + index]
            out += entry.state - 1
    return out - start


cdef inline char* put(char* out, Char c) noexcept:
    cdef uint32_t point = code(c)
    if point < 0x80:
        out[0] = point
        return out + 1
    if point < 0x800:
        out[0], out[1] = 0xC0 | point >> 6, 0x80 | point & 0x3F
        return out + 2
    if point < 0x10000:
        out[0], out[1], out[2] = 0xE0 | point >> 12, 0x80 | point >> 6 & 0x3F, 0x80 | point & 0x3F
        return out + 3
    out[0], out[1] = 0xF0 | point >> 18, 0x80 | point >> 12 & 0x3F
    out[2], out[3] = 0x80 | point >> 6 & 0x3F, 0x80 | point & 0x3F
    return out + 4


cdef inline char* put_all(char* out, const Char* at, const Char* end) noexcept:
    while at < end:
        out = put(out, at[0])
        at += 1
    return out


cdef inline char* put_sign(char* out, const Char* gap, const Char* token, bint after_word) noexcept:
    cdef const Char* before = token
    while before > gap and code(before[-1]) == c"_":
        before -= 1
    if before == gap:
        return out
    cdef uint32_t sign = code(before[-1])
    if sign == c"#" or sign == c"$" or (sign == c"@" and not (after_word and before - 1 == gap)):
        out = put(out, sign)
        if before != token:
            out = put(out, c"^")
    return out


cdef char* put_pieces(char* out, const Char* word, const Char* end) noexcept:
    """A word that holds an apostrophe."""
    cdef const Char* stem_end = end - 2 if code(end[-2]) == c"'" and code(end[-1]) == c"s" else end
    if stem_end - word >= 5 and code(word[1]) == c"'" and (code(word[0]) == c"l" or code(word[0]) == c"d"):
        out = put(put(put_all(out, word, word + 2), c">"), c"<")
        word += 2
    out = put_all(out, word, stem_end)
    if stem_end != end:
        out = put_all(put(put(out, c">"), c"<"), stem_end, end)
    return out


cdef char* put_words(char* out, const Char* at, const Char* end) noexcept:
    """end[0] must be a GAP, which stops every loop here."""
    cdef const Char* gap = at
    cdef const Char* token
    cdef char* word_out
    cdef Kind previous = GAP
    while at < end:
        if kind(at[0]) < LETTER or kind(at[0]) == TAG:
            at += 1
            continue
        token = at
        if previous == UNSPACED and kind(at[0]) == UNSPACED:
            out = put(out, c" ")
        if token > gap and kind(token[-1]) == IN_LINK:
            out = put_sign(out, gap, token, previous == LETTER)
        if in_word(at[0]):
            previous = LETTER
            word_out = out = put(out, c"<")
            while in_word(at[0]):
                out = put(out, at[0])
                at += 1
            if kind(at[0]) != IN_LINK:
                out = put(out, c">")
                gap = at
                continue
            gap = at
            while code(at[0]) == c"'" and kind(at[-1]) == LETTER and kind(at[1]) == LETTER:
                at += 1
                while in_word(at[0]):
                    at += 1
            if at != gap:
                out = put_pieces(word_out, token, at)
            out = put(out, c"=" if code(at[0]) == c"_" else c">")
            gap = at
            while code(at[0]) == c"+" or code(at[0]) == c"#":
                out = put(out, c"+" if code(at[0]) == c"+" else c"%")
                at += 1
        elif kind(at[0]) == UNSPACED:
            previous = UNSPACED
            while kind(at[0]) == UNSPACED:
                out = put(out, at[0])
                at += 1
            gap = at
        else:
            previous = EMOJI
            at += 1
            if kind(token[0]) == FLAG_HALF:
                at += kind(at[0]) == FLAG_HALF
            else:
                while kind(at[0]) == TAG:
                    at += 1
            out = put(put_all(put(out, c"<"), token, at), c">")
            gap = at
    return out


cdef char* put_host(char* out, const Char* at, const Char* end) noexcept:
    cdef const Char* host = at
    while at < end and code(at[0]) not in (c"/", c"?", c"#", c"\\"):
        at += 1
        if code(at[-1]) == c"@":
            host = at
    at = host
    while at < end and (in_word(at[0]) or code(at[0]) in (c".", c"_", c"-")):
        at += 1
    while at > host and code(at[-1]) == c".":
        at -= 1
    return put(put(put_all(put(put(out, c"|"), c"."), host, at), c"/"), c"|")


cdef inline Char* scheme_before(Char* start, Char* colon) noexcept:
    """Where the http:// or https:// round this colon starts, or NULL."""
    if code(colon[1]) != c"/" or code(colon[2]) != c"/":
        return NULL
    cdef Char* after = colon - 1 if colon > start and code(colon[-1]) == c"s" else colon
    if after - start < 4 or code(after[-4]) != c"h" or code(after[-1]) != c"p":
        return NULL
    return after - 4 if code(after[-3]) == c"t" and code(after[-2]) == c"t" else NULL


cdef char* put_text(char* out, Char* start, Char* end) noexcept:
    cdef Char colon = ASCII[c":"]
    cdef Char* at = start
    cdef Char* link
    end[0] = 0
    while at < end:
        link = scheme_before(start, at) if at[0] == colon else NULL
        at += 1
        if link != NULL:
            link[0] = 0
            out = put_words(out, start, link)
            link = at = at + 2
            while in_word(at[0]) or kind(at[0]) == IN_LINK:
                at += 1
            out = put_host(out, link, at)
            start = at
    return put(put_words(out, start, end), 0)


include "_screen.pxi"


cdef class Buffer:
    cdef char* start
    cdef Py_ssize_t capacity

    cdef char* reserve(self, Py_ssize_t size) except NULL:
        cdef char* grown
        if size > self.capacity:
            grown = <char*>PyMem_Realloc(self.start, size + size // 2)
            if grown == NULL:
                raise MemoryError
            self.start, self.capacity = grown, size + size // 2
        return self.start

    def __dealloc__(self):
        PyMem_Free(self.start)


def word_streams(bytes texts not None, const int64_t[::1] spans, Screen screen = None):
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
        if screen is not None and not screen.lets_through(chars, chars + count):
            count = 0
        # No character gives more than four bytes and its two markers.
        out = stream.reserve(size + 6 * count + 1)
        size = put_text(out + size, chars, chars + count) - out
    return PyBytes_FromStringAndSize(stream.start, size)

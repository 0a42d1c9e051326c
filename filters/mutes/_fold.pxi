# Part of _words.pyx: folds UTF-8, and reads the result as Chars, through tables that fill as characters are met.

cdef enum Kind:
    END, SPACE, GAP, IN_LINK, LETTER, DIGIT, UNSPACED, EMOJI, FLAG_HALF, TAG

# A Char is a folded code point, with its Kind in the top byte. A 0, of the kind END, follows each text.
ctypedef uint32_t Char

cdef enum:
    UNASKED = 0
    NEEDS_CONTEXT = 255
    MAX_FOLDED = 36  # bytes; U+FDFA gives 33
    MAX_MARK_RUN = 8
    POOL_SIZE = 65536
    PADDING = 80
    HUMP = 0x800000  # in a Char: a capital started a part of a word here

# The traits of a character, and of a text that holds it.
cdef enum:
    GREEK_OR_CYRILLIC = 1
    READS_TWO_WAYS = 2

cdef struct Folding:
    uint32_t utf8  # the folded bytes or, for more than four, where they start in POOL
    int16_t combining
    uint8_t state  # UNASKED, NEEDS_CONTEXT, or 1 + the number of folded bytes
    uint8_t traits

# Only the pages that are touched take memory.
cdef Folding FOLDINGS[0x110000]
cdef uint8_t KINDS[0x110000]
cdef uint8_t POOL[POOL_SIZE]
cdef Py_ssize_t pool_used = 0


cdef inline Char char_of(uint32_t point) except 0:
    if not KINDS[point]:
        KINDS[point] = kind_of(chr(point))
    return point | <Char>KINDS[point] << 24


cdef Char ASCII_CHARS[0x80]
ASCII_CHARS = [char_of(point) for point in range(0x80)]
cdef Char COLON = char_of(c":")


cdef inline Kind kind(Char c) noexcept:
    return <Kind>(c >> 24)


cdef inline uint32_t code(Char c) noexcept:
    return c & 0x1FFFFF


cdef inline bint in_word(Char c) noexcept:
    return c >> 25 == 2  # LETTER or DIGIT


cdef inline int read_point(const uint8_t* at, const uint8_t* end, uint32_t* point) noexcept:
    """Of a character that is not ASCII. Gives its length, or 0 if it is cut off or out of range."""
    cdef int length = 2 if at[0] < 0xE0 else 3 if at[0] < 0xF0 else 4
    if length > end - at:
        return 0
    point[0] = (at[0] & (0x7F >> length)) << 6 | at[1] & 0x3F
    if length > 2:
        point[0] = point[0] << 6 | at[2] & 0x3F
    if length > 3:
        point[0] = point[0] << 6 | at[3] & 0x3F
    return length if point[0] <= 0x10FFFF else 0


cdef int learn(uint32_t point) except -1:
    global pool_used
    folded, combining, traits = describe(chr(point))
    cdef bytes utf8 = (folded or "").encode()
    cdef Folding* entry = &FOLDINGS[point]
    if folded is None or len(utf8) > MAX_FOLDED or pool_used + len(utf8) > POOL_SIZE:
        entry.state = NEEDS_CONTEXT
        return 0
    if len(utf8) > 4:
        entry.utf8 = pool_used
        memcpy(POOL + pool_used, <const char*>utf8, len(utf8))
        pool_used += len(utf8)
    else:
        memcpy(&entry.utf8, <const char*>utf8, len(utf8))
    entry.combining, entry.traits = combining, traits
    entry.state = 1 + len(utf8)
    return 0


cdef Py_ssize_t fold_quickly(
    const uint8_t* at, const uint8_t* end, const uint8_t* readable, uint8_t* out, uint8_t* traits_out
) except -2:
    """Folds character by character, or gives -1 for a text in which that would be wrong.

    It may read on as far as `readable`, and write 16 bytes more.
    """
    cdef uint8_t* start = out
    cdef uint8_t* after_mark = NULL
    cdef Folding* entry
    cdef uint32_t point
    cdef uint32_t high
    cdef uint8_t traits = 0
    cdef int length, marks = 0, combining = 0
    while at < end:
        if at[0] < 0x80:
            while end - at >= 16:
                high = lower_sixteen(at, out)
                if high:
                    length = trailing_zeros(high)
                    break
                at, out = at + 16, out + 16
            else:
                if readable - at >= 16:
                    length = trailing_zeros(lower_sixteen(at, out) | 1 << (end - at))
                else:
                    length = at < end and at[0] < 0x80
                    out[0] = at[0] | (0x20 if c"A" <= at[0] <= c"Z" else 0)
            at, out = at + length, out + length
            continue
        # Most characters of most scripts take two or three bytes, are known, and are no marks.
        while end - at >= 3 and 0x80 <= at[0] < 0xF0:
            point, length = (at[0] & 0x1F) << 6 | at[1] & 0x3F, 2
            if at[0] >= 0xE0:
                point, length = (point & 0x3FF) << 6 | at[2] & 0x3F, 3
            entry = &FOLDINGS[point]
            if <uint8_t>(entry.state - 1) > 4 or entry.combining >= 0:
                break
            traits |= entry.traits
            memcpy(out, &entry.utf8, 4)
            at, out = at + length, out + entry.state - 1
        if at == end or at[0] < 0x80:
            continue
        length = read_point(at, end, &point)
        if not length:
            return -1
        at += length
        entry = &FOLDINGS[point]
        if entry.state == UNASKED:
            learn(point)
        if entry.state == NEEDS_CONTEXT:
            return -1
        length, traits = entry.state - 1, traits | entry.traits
        if entry.combining >= 0:
            marks = marks + 1 if out == after_mark else 1
            if marks > MAX_MARK_RUN or (marks > 1 and 0 < entry.combining < combining):
                return -1
            combining, after_mark = entry.combining, out + length
        if length > 4:
            memcpy(out, POOL + entry.utf8, length)
        else:
            memcpy(out, &entry.utf8, 4)
        out += length
    traits_out[0] = traits
    return out - start


@cython.final
cdef class Folded:
    """One folded text after another. Each is followed by PADDING zeros, which the screen may read."""

    cdef Buffer buffer
    cdef uint8_t* start
    cdef uint8_t* end
    cdef uint8_t traits

    def __cinit__(self):
        self.buffer = Buffer()

    cdef inline int read(self, bytes texts, int64_t span) except -1:
        cdef const uint8_t* first = <const uint8_t*>PyBytes_AS_STRING(texts)
        cdef const uint8_t* text = first + (span >> 32)
        cdef Py_ssize_t count, length = span & 0xFFFFFFFFLL
        if span < 0 or (span >> 32) + length > len(texts):
            raise IndexError("a span is outside the texts")
        # What needs folding takes two bytes or more.
        self.start = <uint8_t*>self.buffer.reserve(length * MAX_FOLDED // 2 + PADDING)
        count = fold_quickly(text, text + length, first + len(texts), self.start, &self.traits)
        if count < 0:
            self.traits = READS_TWO_WAYS  # for all that is known
            slowly = <bytes>fold_slowly(text[:length].decode()).encode()
            count = len(slowly)
            self.start = <uint8_t*>memcpy(self.buffer.reserve(count + PADDING), <const char*>slowly, count)
        self.end = <uint8_t*>memset(self.start + count, 0, PADDING)
        return 0


cdef Py_ssize_t read_chars(const uint8_t* at, const uint8_t* end, Char* out) except -1:
    """Of a folded text. Gives their number, and puts a 0 after them."""
    cdef Py_ssize_t count = 0
    cdef uint32_t point
    cdef int length
    while at < end:
        if at[0] < 0x80:
            out[count] = ASCII_CHARS[at[0]]
            at, count = at + 1, count + 1
            continue
        length = read_point(at, end, &point)
        if not length:
            raise ValueError("a folded text is not UTF-8")
        out[count] = char_of(point)
        at, count = at + length, count + 1
    out[count] = 0
    return count

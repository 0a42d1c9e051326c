# Part of _words.pyx: folds UTF-8 into Chars, through tables that fill as characters are met.

cdef enum Kind:
    END, SPACE, GAP, IN_LINK, LETTER, DIGIT, UNSPACED, EMOJI, FLAG_HALF, TAG

# A Char is a folded code point, with its Kind in the top byte. A 0, of the kind END, follows each text.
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
    return c >> 25 == 2  # LETTER or DIGIT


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

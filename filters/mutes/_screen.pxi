# Part of _words.pyx: tells, in one cheap pass, the many texts that no pattern can match.
#
# Each pattern leaves one key in a table of bits: the hash of its longest run of letters and digits or, if it has
# none, of one or two of its characters. A text that holds no key cannot match. One that does still gets the exact
# search.

cdef enum:
    SCREEN_BYTES = 32768
    SCREEN_SHIFT = 14  # leaves the 18 bits that name one of the table's


cdef inline uint32_t extend(uint32_t key, Char c) noexcept:
    return (key << 5 | key >> 27) ^ c * 0x9E3779B1U


cdef uint32_t key_of(str run):
    cdef uint32_t key = 0
    for character in run:
        key = extend(key, char_of(character))
    return key


cdef uint32_t HTTP = key_of("http"), HTTPS = key_of("https")


@cython.final
cdef class Screen:
    cdef uint8_t bits[SCREEN_BYTES]
    cdef uint32_t inside_words  # all ones if a key may be the mere start of a word
    cdef bint has_punctuation

    def __init__(self, patterns):
        memset(self.bits, 0, sizeof(self.bits))
        for pattern in patterns:
            self.add(pattern.decode())

    cdef int add(self, str pattern) except -1:
        cdef uint32_t key = 0, best = 0
        cdef Py_ssize_t length = 0, longest = 0
        cdef Py_UCS4 character
        cdef Char c, previous = 0
        if pattern[0] == " ":
            self.has_punctuation = True
            return self.set(extend(0, char_of(pattern[1])))
        for character in pattern:
            c = ASCII[<int>character] if character < 128 else char_of(character)
            if in_word(c):
                key, length = extend(key, c), length + 1
                continue
            # Too many links share the last label of a host.
            if length > longest and not (longest and character == '"'):
                best, longest = key, length
            elif not longest and kind(c) >= UNSPACED and (not best or kind(c) == kind(previous) == UNSPACED):
                best = extend(extend(0, previous) if kind(c) == kind(previous) == UNSPACED else 0, c)
            key, length, previous = 0, 0, c
        if length > longest:
            best, self.inside_words = key, 0xFFFFFFFFU
        return self.set(best)

    cdef int set(self, uint32_t key) noexcept:
        self.bits[key >> SCREEN_SHIFT >> 3] |= 1 << (key >> SCREEN_SHIFT & 7)
        return 0

    cdef inline bint has(self, uint32_t key) noexcept:
        return self.bits[key >> SCREEN_SHIFT >> 3] >> (key >> SCREEN_SHIFT & 7) & 1

    cdef bint starts_a_piece(self, Char* at, Char* end) noexcept:
        """Whether a key's character stands first, or after a space."""
        cdef bint found = False, after_space = True
        while at < end:
            found |= after_space & (kind(at[0]) < LETTER) & self.has(extend(0, at[0]))
            after_space = kind(at[0]) == SPACE
            at += 1
        return found

    cdef bint lets_through(self, Char* at, Char* end) noexcept:
        cdef uint32_t key = 0, inside, inside_words = self.inside_words
        cdef Char c, colon = ASCII[c":"]
        cdef Char* start = at
        cdef bint found = False
        if self.has_punctuation and self.starts_a_piece(at, end):
            return True
        while at <= end:
            c = at[0]
            if kind(c) >= UNSPACED:
                found |= self.has(extend(0, c)) | (at > start and self.has(extend(extend(0, at[-1]), c)))
            elif c == colon and key != HTTPS and key != HTTP and code(at[1]) == c"/":
                return True  # a link may start inside this word, and so end it early
            # With no branch at the end of a word, which a CPU could not predict.
            inside = -<uint32_t>in_word(c)
            found |= self.has(key) & (~inside | inside_words)
            key = extend(key, c) & inside
            at += 1
        return found

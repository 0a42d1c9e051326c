# Part of _words.pyx: tells, in one cheap pass over their folded bytes, the many texts that no pattern can match.
#
# Each pattern has a key: its longest piece with no mark in it, which a text that it matches must hold as it is. A
# table has the hash of each key's first four bytes, and is looked at only where a key can start. A text that holds
# a key still gets the exact search.

cdef enum:
    SLOT_BITS = 14
    SLOTS = 16384
    LISTS = 1024
    MAX_KEY = 32

# Where in a text a key can start.
cdef enum:
    AT_A_WORD = 1
    PAST_ASCII = 2
    ANYWHERE = 4

cdef struct Key:
    const uint8_t* start
    int32_t length
    int32_t next  # 1 + the index of another key of its list, or 0
    bint starts_a_word, ends_a_word
    int tag


cdef inline bint is_alphanumeric(uint8_t byte) noexcept:
    return c"a" <= byte <= c"z" or c"0" <= byte <= c"9"


cdef inline uint32_t slot_at(const uint8_t* at, uint32_t mask) noexcept:
    cdef uint32_t four
    memcpy(&four, at, 4)
    return <uint32_t>((four & mask) * 0x9E3779B1U) >> (32 - SLOT_BITS)


cdef inline uint32_t mask_of(int length) noexcept:
    return 0xFFFFFFFFU >> 8 * (4 - length)


cdef Key key_of(const uint8_t* pattern, Py_ssize_t length) noexcept:
    cdef Py_ssize_t at, start = 0, best = 0, longest = 0
    for at in range(length + 1):
        if at < length and (pattern[at] >= 0x80 or is_alphanumeric(pattern[at])):
            continue
        # Too many links share the last label of a host.
        if at - start > longest and not (longest and at < length and pattern[at] == c'"'):
            best, longest = start, at - start
        start = at + 1
    if not longest:
        # Bare punctuation, which stands between spaces.
        best = 1
        while best + longest < length and pattern[best + longest] != c" ":
            longest += 1
    cdef bint is_whole = 0 < longest <= MAX_KEY and best + longest < length
    return Key(
        pattern + best,
        min(longest, MAX_KEY),
        0,
        longest and best and is_alphanumeric(pattern[best]),
        is_whole and is_alphanumeric(pattern[best + longest - 1]),
        1,
    )


cdef inline bint stands_at(const Key* key, const uint8_t* start, const uint8_t* at, const uint8_t* end) noexcept:
    if key.length > end - at or memcmp(at, key.start, key.length):
        return False
    if key.starts_a_word and at > start and is_alphanumeric(at[-1]):
        return False
    at += key.length
    # A link may start inside a word, and so end it early.
    return not (key.ends_a_word and at < end and is_alphanumeric(at[0]) and memcmp(at, b"http", 4))


@cython.final
cdef class Screen:
    cdef uint8_t is_taken[SLOTS]
    cdef int32_t lists[LISTS]
    cdef int starts[5]  # by the length of what is hashed of a key
    cdef tuple patterns
    cdef Buffer key_buffer
    cdef Key* keys

    def __cinit__(self, patterns, tags=None):
        """A tag is some bits, which tags_in() gives for a text that the pattern may match."""
        cdef bytes pattern
        cdef uint8_t first[4]
        cdef int32_t index, length
        cdef uint32_t slot
        self.patterns, self.key_buffer = tuple(patterns), Buffer()
        self.keys = <Key*>self.key_buffer.reserve(sizeof(Key) * (len(self.patterns) + 1))
        for index, pattern in enumerate(self.patterns):
            self.keys[index] = key_of(pattern, len(pattern))
            self.keys[index].tag = 1 if tags is None else tags[index]
            length = min(self.keys[index].length, 4)
            if not length:
                raise ValueError("a pattern holds only marks")
            memset(first, 0, 4)
            memcpy(first, self.keys[index].start, length)
            slot = slot_at(first, mask_of(length))
            self.is_taken[slot] = True
            self.starts[length] |= AT_A_WORD if self.keys[index].starts_a_word else PAST_ASCII if first[0] >= 0xC0 else ANYWHERE
            self.keys[index].next = self.lists[slot % LISTS]
            self.lists[slot % LISTS] = index + 1

    def let_through(self, bytes texts not None, const int64_t[::1] spans):
        cdef Folded folded = Folded()
        cdef Py_ssize_t index
        cdef list passed = []
        for index in range(spans.shape[0]):
            folded.read(texts, spans[index])
            if self.tags_in(folded.start, folded.end):
                passed.append(index)
        return passed

    cdef inline int tags_in(self, const uint8_t* start, const uint8_t* end) noexcept:
        cdef int length, tags = 0
        if self.starts[4]:
            tags = self.finds(start, end, mask_of(4), self.starts[4])
        for length in range(1, 4):
            if self.starts[length]:
                tags |= self.finds(start, end, mask_of(length), self.starts[length])
        return tags

    cdef inline int finds(self, const uint8_t* start, const uint8_t* end, uint32_t mask, int starts) noexcept:
        cdef const uint8_t* at = start
        cdef const uint8_t* place
        cdef const uint8_t* is_taken = self.is_taken
        cdef Py_ssize_t tries_left = 64 + (end - start) // 2
        cdef uint64_t places, in_words, after_a_word = 0
        cdef int tags = 0
        while at < end:
            places = <uint64_t>-1 if starts & ANYWHERE else leads_of_64(at) if starts & PAST_ASCII else 0
            if starts & AT_A_WORD:
                in_words = alphanumeric_of_64(at)
                places |= in_words & ~(in_words << 1 | after_a_word)
                after_a_word = in_words >> 63
            while places:
                place, places = at + trailing_zeros(places), places & (places - 1)
                if is_taken[slot_at(place, mask)]:
                    tags |= self.tags_at(start, place, end, slot_at(place, mask), &tries_left)
            at += 64
        return tags

    cdef int tags_at(
        self, const uint8_t* start, const uint8_t* at, const uint8_t* end, uint32_t slot, Py_ssize_t* tries_left
    ) noexcept:
        cdef int32_t index = self.lists[slot % LISTS]
        cdef int tags = 0
        while index:
            # Where many keys start alike, the exact search is the one that stays linear.
            tries_left[0] -= 1
            if tries_left[0] <= 0:
                return -1
            if stands_at(&self.keys[index - 1], start, at, end):
                tags |= self.keys[index - 1].tag
            index = self.keys[index - 1].next
        return tags

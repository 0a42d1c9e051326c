# Part of _words.pyx: tells, in one cheap pass over their folded bytes, the many texts that no pattern can match.
#
# Each pattern has a key: its longest piece with no mark in it, which a text that it matches must hold as it is. A
# table has the hash of each key's first four bytes, and is looked at only where a key can start. A text that holds
# a key still gets the exact search. Folding forgets the capitals that start the parts of a hashtag, so in one a key
# may start and end anywhere.

cdef enum:
    SLOT_BITS = 14
    SLOTS = 16384
    LISTS = 1024
    MAX_KEY = 32

# Where in a text a key can start.
cdef enum:
    AT_LETTERS = 1
    AT_DIGITS = 2
    PAST_ASCII = 4
    ANYWHERE = 8

cdef struct Key:
    const uint8_t* start
    int32_t length
    int32_t next  # 1 + the index of another key of its list, or 0
    int not_after, not_before  # the run_of() that cannot stand next to it, or 0
    int tag


cdef inline int run_of(uint8_t byte) noexcept:
    return AT_LETTERS if c"a" <= byte <= c"z" else AT_DIGITS if c"0" <= byte <= c"9" else 0


cdef bytes PREFIX_BYTES = PREFIX_LETTERS.encode()


cdef inline bint is_prefix_letter(const uint8_t* at) noexcept:
    cdef char letter[3]
    letter[0], letter[1], letter[2] = at[0], at[1], 0
    return 0xC0 <= at[0] < 0xE0 and strstr(PyBytes_AS_STRING(PREFIX_BYTES), letter) != NULL


cdef inline uint32_t slot_at(const uint8_t* at, uint32_t mask) noexcept:
    cdef uint32_t four
    memcpy(&four, at, 4)
    return <uint32_t>((four & mask) * 0x9E3779B1U) >> (32 - SLOT_BITS)


cdef inline uint32_t mask_of(int length) noexcept:
    return 0xFFFFFFFFU >> 8 * (4 - length)


cdef Key key_of(const uint8_t* pattern, Py_ssize_t length) noexcept:
    cdef Py_ssize_t at, start = 0, best = 0, longest = 0
    for at in range(length + 1):
        if at < length and (pattern[at] >= 0x80 or run_of(pattern[at])):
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
    # A word's forms with "the" and "and" then share one key, and it does not start as most words do.
    while longest > 6 and is_prefix_letter(pattern + best) and pattern[best + 2] >= 0xC0:
        best, longest = best + 2, longest - 2
    cdef bint is_whole = 0 < longest <= MAX_KEY and best + longest < length
    return Key(
        pattern + best,
        min(longest, MAX_KEY),
        0,
        run_of(pattern[best]) if longest and best else 0,
        run_of(pattern[best + longest - 1]) if is_whole else 0,
        1,
    )


cdef inline bint are_equal(const Key* one, const Key* other) noexcept:
    if one.length != other.length or one.not_after != other.not_after or one.not_before != other.not_before:
        return False
    return not memcmp(one.start, other.start, one.length)


cdef inline bint is_apart(const Key* key, const uint8_t* start, const uint8_t* at, const uint8_t* end) noexcept:
    if key.not_after and at > start and run_of(at[-1]) == key.not_after:
        return False
    at += key.length
    # A link may start inside a word, and so end it early.
    return not (key.not_before and at < end and run_of(at[0]) == key.not_before and memcmp(at, b"http", 4))


@cython.final
cdef class Screen:
    cdef uint8_t is_taken[SLOTS]
    cdef int32_t lists[LISTS]
    cdef int starts[5]  # by the length of what is hashed of a key
    cdef tuple patterns
    cdef Py_ssize_t tries_left
    cdef Buffer key_buffer
    cdef Key* keys

    def __cinit__(self, patterns, tags=None):
        """A tag is some bits, which tags_in() gives for a text that the pattern may match."""
        cdef bytes pattern
        cdef uint8_t first[4]
        cdef int32_t index, length, head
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
            head = self.lists[slot % LISTS]
            if head and are_equal(&self.keys[head - 1], &self.keys[index]):
                self.keys[head - 1].tag |= self.keys[index].tag
                continue
            self.is_taken[slot] = True
            self.starts[length] |= self.keys[index].not_after or (PAST_ASCII if first[0] >= 0xC0 else ANYWHERE)
            self.keys[index].next = head
            self.lists[slot % LISTS] = index + 1

    def may_match(self, str folded not None):
        cdef bytes padded = folded.encode() + bytes(PADDING)
        cdef const uint8_t* start = padded
        return self.tags_in(start, start + len(padded) - PADDING) != 0

    cdef inline int tags_in(self, const uint8_t* start, const uint8_t* end) noexcept:
        cdef int length, tags = 0
        self.tries_left = 64 + (end - start)
        if self.starts[4]:
            tags = self.finds(start, end, mask_of(4), self.starts[4])
        for length in range(1, 4):
            if self.starts[length]:
                tags |= self.finds(start, end, mask_of(length), self.starts[length])
        cdef const uint8_t* sign = <const uint8_t*>memchr(start, c"#", end - start)
        return tags | self.finds_in_hashtags(sign, end) if sign else tags

    cdef inline int finds(self, const uint8_t* start, const uint8_t* end, uint32_t mask, int starts) noexcept:
        cdef const uint8_t* at = start
        cdef const uint8_t* place
        cdef const uint8_t* is_taken = self.is_taken
        cdef uint64_t places, run, after_a_letter = 0
        cdef int tags = 0
        while at < end:
            places = <uint64_t>-1 if starts & ANYWHERE else leads_of_64(at) if starts & PAST_ASCII else 0
            if starts & AT_LETTERS:
                run = between_of_64(at, c"a", c"z")
                places |= run & ~(run << 1 | after_a_letter)
                after_a_letter = run >> 63
            if starts & AT_DIGITS:
                places |= between_of_64(at, c"0", c"9")
            while places:
                place, places = at + trailing_zeros(places), places & (places - 1)
                if is_taken[slot_at(place, mask)]:
                    tags |= self.tags_at(start, place, end, slot_at(place, mask), False)
            at += 64
        return tags

    cdef int finds_in_hashtags(self, const uint8_t* sign, const uint8_t* end) noexcept:
        """Looks from this # on, and takes a hashtag to reach to the next space."""
        cdef const uint8_t* stop
        cdef const uint8_t* at
        cdef uint32_t mask
        cdef int length, tags = 0
        while sign:
            stop = sign + 1
            while stop[0] > c" ":
                stop += 1
            for length in range(1, 5):
                if self.starts[length]:
                    at, mask = sign + 1, mask_of(length)
                    while stop - at >= length:
                        if self.is_taken[slot_at(at, mask)]:
                            tags |= self.tags_at(sign, at, end, slot_at(at, mask), True)
                        at += 1
            sign = <const uint8_t*>memchr(stop, c"#", end - stop)
        return tags

    cdef int tags_at(
        self, const uint8_t* start, const uint8_t* at, const uint8_t* end, uint32_t slot, bint in_hashtag
    ) noexcept:
        cdef int32_t index = self.lists[slot % LISTS]
        cdef const Key* key
        cdef int tags = 0
        while index:
            # Where many keys start alike, the exact search is the one that stays linear.
            self.tries_left -= 1
            if self.tries_left <= 0:
                return -1
            key = &self.keys[index - 1]
            if key.length <= end - at and not memcmp(at, key.start, key.length):
                if in_hashtag or is_apart(key, start, at, end):
                    tags |= key.tag
            index = key.next
        return tags

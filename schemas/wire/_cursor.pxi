# Part of _scan.pyx: bounds-checked reads of numbers, lengths and counts.

cdef struct Cursor:
    const uint8_t* start
    const uint8_t* at
    const uint8_t* end
    int64_t max_candidates
    int64_t max_items
    bint is_thorough


cdef int refuse(Cursor* c, str problem) except -1:
    raise BadInputError(f"unreadable Avro at byte {c.at - c.start}: {problem}")


cdef inline const uint8_t* short_long(const uint8_t* at, int64_t* out) noexcept:
    """Needs nine bytes to look at. Gives the number's end, or NULL if it is longer.

    It has no loop, since the lengths of ids are hard for a CPU to predict.
    """
    cdef uint64_t word, stops, ninth
    memcpy(&word, at, 8)
    stops = ~word & HIGH_BITS
    ninth = 0 if stops else at[8]
    if ninth >= 0x80:
        return NULL
    word &= (stops ^ (stops - 1)) & ~HIGH_BITS
    word = (word & 0x007F007F007F007FULL) | (word & 0x7F007F007F007F00ULL) >> 1
    word = (word & 0x00003FFF00003FFFULL) | (word & 0x3FFF00003FFF0000ULL) >> 2
    word = (word & 0x000000000FFFFFFFULL) | (word & 0x0FFFFFFF00000000ULL) >> 4 | ninth << 56
    out[0] = <int64_t>((word >> 1) ^ (0 - (word & 1)))
    return at + (trailing_zeros(stops) // 8 + 1 if stops else 9)


cdef inline int read_long(Cursor* c, int64_t* out) except -1:
    cdef const uint8_t* after = short_long(c.at, out) if c.end - c.at >= 9 else NULL
    if after == NULL:
        return read_long_slowly(c, out)
    c.at = after
    return 0


cdef int read_long_slowly(Cursor* c, int64_t* out) except -1:
    cdef const uint8_t* at = c.at
    cdef uint64_t value = 0, byte
    cdef int shift = 0
    while True:
        if at == c.end:
            return refuse(c, "the message is cut off")
        byte = at[0]
        at += 1
        if shift == 63 and byte > 1:
            return refuse(c, "a number is outside 64 bits")
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
        shift += 7
    c.at = at
    out[0] = <int64_t>((value >> 1) ^ (0 - (value & 1)))
    return 0


cdef inline int read_choice(Cursor* c, uint8_t yes) except -1:
    """One byte that is 0 or `yes`: 1 for a boolean, 2 for the second branch of a union."""
    if c.at == c.end:
        return refuse(c, "the message is cut off")
    cdef uint8_t byte = c.at[0]
    if byte != 0 and byte != yes:
        return refuse(c, "a boolean or a union index is out of range")
    c.at += 1
    return byte != 0


cdef inline int read_branch(Cursor* c, int count) except -1:
    """The index into one of our unions, which takes one byte."""
    if c.at == c.end:
        return refuse(c, "the message is cut off")
    cdef uint8_t byte = c.at[0]
    if byte & 1 or byte >= 2 * count:
        return refuse(c, "a union index is out of range")
    c.at += 1
    return byte >> 1


cdef inline const uint8_t* take(Cursor* c, int64_t length) except NULL:
    if length < 0 or length > c.end - c.at:
        refuse(c, f"a value claims {length:,} bytes, but the message is cut off before that")
    c.at += length
    return c.at - length


cdef inline int64_t read_count(Cursor* c, Node node, int64_t so_far) except -1:
    """The number of items in the next block of an array or a map; 0 at its end."""
    cdef int64_t count, block_bytes
    cdef int64_t limit = c.max_candidates if node.type == CANDIDATES else c.max_items
    read_long(c, &count)
    if count == INT64_MIN:
        return refuse(c, "a count is out of range")
    if count < 0:
        count = -count
        read_long(c, &block_bytes)
    if count > limit - so_far:
        check_size(node.name, <object>count + so_far, limit, "candidates" if node.type == CANDIDATES else "list_ids")
    if count > c.end - c.at:
        return refuse(c, f"{node.name} claims {count:,} items, but the message is cut off before that")
    return count

# Part of _scan.pyx: checks on text.

# A state machine with no branches. A state is a multiple of six, and a byte's row holds the next state there.
cdef uint64_t UTF8_ROWS[256]
cdef enum:
    WHOLE = 6  # between two characters; 0 is the state of invalid text


cdef fill_utf8_rows():
    one_more, two_more, three_more, after_e0, after_ed, after_f0, after_f4 = range(12, 54, 6)
    for state, first, last, then in [
        (WHOLE, 0x00, 0x7F, WHOLE), (WHOLE, 0xC2, 0xDF, one_more), (WHOLE, 0xE0, 0xE0, after_e0),
        (WHOLE, 0xE1, 0xEC, two_more), (WHOLE, 0xED, 0xED, after_ed), (WHOLE, 0xEE, 0xEF, two_more),
        (WHOLE, 0xF0, 0xF0, after_f0), (WHOLE, 0xF1, 0xF3, three_more), (WHOLE, 0xF4, 0xF4, after_f4),
        (one_more, 0x80, 0xBF, WHOLE), (two_more, 0x80, 0xBF, one_more), (three_more, 0x80, 0xBF, two_more),
        (after_e0, 0xA0, 0xBF, one_more), (after_ed, 0x80, 0x9F, one_more),
        (after_f0, 0x90, 0xBF, two_more), (after_f4, 0x80, 0x8F, two_more),
    ]:
        for byte in range(first, last + 1):
            UTF8_ROWS[byte] |= <uint64_t>then << <int>state


fill_utf8_rows()


cdef inline bint is_utf8(const uint8_t* at, const uint8_t* end) noexcept:
    cdef uint64_t word, state = WHOLE
    cdef uint64_t words[4]
    cdef int index
    cdef bint is_long = end - at >= 8
    while end - at >= 8:
        if state & 63 == WHOLE:
            while end - at >= 32:
                memcpy(words, at, 32)
                if (words[0] | words[1] | words[2] | words[3]) & HIGH_BITS:
                    break
                at += 32
            while end - at >= 8:
                memcpy(&word, at, 8)
                if word & HIGH_BITS:
                    break
                at += 8
            else:
                break
        for index in range(8):
            state = UTF8_ROWS[at[index]] >> (state & 63)
        at += 8
    if is_long and state & 63 == WHOLE:
        memcpy(&word, end - 8, 8)
        if not word & HIGH_BITS:
            return True
    while at < end:
        state = UTF8_ROWS[at[0]] >> (state & 63)
        at += 1
    return state & 63 == WHOLE


cdef inline bint is_blank(const uint8_t* at, const uint8_t* end) noexcept:
    """For valid UTF-8 only. No white space takes four bytes."""
    cdef Py_UCS4 character
    if at < end and 0x20 < at[0] < 0x80:
        return False
    while at < end:
        if at[0] < 0x80:
            character = at[0]
            at += 1
        elif at[0] < 0xE0:
            character = (at[0] & 0x1F) << 6 | at[1] & 0x3F
            at += 2
        elif at[0] < 0xF0:
            character = (at[0] & 0x0F) << 12 | (at[1] & 0x3F) << 6 | at[2] & 0x3F
            at += 3
        else:
            return False
        if not Py_UNICODE_ISSPACE(character):
            return False
    return True

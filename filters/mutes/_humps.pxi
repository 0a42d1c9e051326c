# Part of _words.pyx: finds where capitals start the parts of a word, which folding forgets.

cdef enum Case:
    UNKNOWN_CASE, NO_CASE, LOWER, UPPER, UNSEEN

cdef uint8_t CASES[0x110000]


cdef int mark_humps(bytes texts, int64_t span, Folded piece, Char* chars, Py_ssize_t count) except -1:
    """Sets HUMP in the Chars of the text at the span. The text up to each hump is folded again, for its length."""
    cdef const uint8_t* first = <const uint8_t*>PyBytes_AS_STRING(texts)
    cdef const uint8_t* start = first + (span >> 32)
    cdef const uint8_t* end = start + (span & 0xFFFFFFFFLL)
    cdef const uint8_t* at = start
    cdef const uint8_t* previous = start
    cdef const uint8_t* hump
    cdef uint8_t byte, case, last = NO_CASE, last_but_one = NO_CASE
    cdef uint32_t point
    cdef Py_ssize_t index = 0
    cdef int length
    while at < end:
        if last == LOWER and c"a" <= at[0] <= c"z":
            at += 1
            continue
        point = at[0]
        length = 1 if point < 0x80 else read_point(at, end, &point)
        if not length:
            raise ValueError("a text is not UTF-8")
        if not CASES[point]:
            CASES[point] = case_of(chr(point))
        case = CASES[point]
        if case != UNSEEN:
            if (case == UPPER and last == LOWER) or (case == LOWER and last == UPPER and last_but_one == UPPER):
                hump = at if case == UPPER else previous
                piece.read(texts, <int64_t>(start - first) << 32 | (hump - start))
                for byte in piece.start[: piece.end - piece.start]:
                    index += (byte & 0xC0) != 0x80
                if index < count:
                    chars[index] |= HUMP
                start = hump
            last_but_one, last, previous = last, case, at
        at += length
    return 0

# Part of _words.pyx: writes folded Chars as the word stream.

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


cdef inline char* put_lead(char* out, const Char* gap, const Char* token, bint after_word) noexcept:
    cdef const Char* lead = token
    while lead > gap and code(lead[-1]) in (c"!", c".", c"/"):
        lead -= 1
    return out if lead == token or (after_word and lead == gap) else put_all(put(out, c"~"), lead, token)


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


cdef inline char* put_parts(char* out, const Char* at, const Char* end, char within) noexcept:
    """Writes a piece of a word, with a mark between its parts."""
    if within == c"@":
        return put_all(out, at, end)
    cdef Char hump = HUMP if within == c"#" else 0
    out = put(out, at[0])
    at += 1
    while at < end:
        if at[0] & hump or (kind(at[0]) != kind(at[-1]) and (kind(at[0]) == DIGIT or kind(at[-1]) == DIGIT)):
            out = put(out, c";" if hump else c":")
        out = put(out, at[0])
        at += 1
    return out


cdef bytes ELIDED_WORDS = "".join([f" {elided}'" for elided in ELIDED]).encode()


cdef inline const Char* next_apostrophe(const Char* at, const Char* end) noexcept:
    while at < end and code(at[0]) != c"'":
        at += 1
    return at


cdef bint is_elided(const Char* word, const Char* apostrophe, const Char* end) noexcept:
    cdef char wanted[16]
    cdef Py_ssize_t index, length = apostrophe - word
    if apostrophe == end or length > 12:
        return False
    if length == 1 and code(word[0]) in (c"l", c"d"):
        return True
    if code(apostrophe[1]) not in (c"a", c"e", c"i", c"o", c"u", c"h", c"y"):
        return False
    wanted[0], wanted[length + 2] = c" ", 0
    for index in range(length + 1):
        wanted[index + 1] = min(code(word[index]), 0x7F)
    return strstr(PyBytes_AS_STRING(ELIDED_WORDS), wanted) != NULL


cdef inline char* put_piece(char* out, const Char* at, const Char* end, char within) noexcept:
    """Writes a piece that another follows."""
    return put(put(put_parts(out, at, end, within), c">"), c"<")


cdef char* put_pieces(char* out, const Char* word, const Char* end, char within) noexcept:
    """Writes a word that holds an apostrophe."""
    cdef const Char* stem_end = end - 2 if code(end[-2]) == c"'" and code(end[-1]) == c"s" else end
    cdef const Char* cut = next_apostrophe(word, stem_end)
    if stem_end - cut > 3 and is_elided(word, cut, stem_end):
        out, word = put_piece(out, word, cut + 1, within), cut + 1
        cut = next_apostrophe(word, stem_end)
    if cut < stem_end and cut - word >= 3 and c"a" <= code(cut[1]) <= c"z":
        if not (code(cut[-1]) == c"n" and code(cut[1]) == c"t") and not is_elided(word, cut, stem_end):
            out, word = put_piece(out, word, cut, within), cut
    if stem_end != end:
        out, word = put_piece(out, word, stem_end, within), stem_end
    return put_parts(out, word, end, within)


cdef inline bint only_underscores(const Char* at, const Char* end) noexcept:
    while at < end and code(at[0]) == c"_":
        at += 1
    return at == end


cdef char* put_words(char* out, const Char* at, const Char* end) noexcept:
    """end[0] must be 0, which stops every loop here."""
    cdef const Char* gap = at
    cdef const Char* token
    cdef char* sign
    cdef char* word_out
    cdef Char same
    cdef char within = 0  # the sign of the hashtag or handle that a token is in
    cdef Kind previous = GAP
    while at < end:
        if kind(at[0]) < LETTER or kind(at[0]) == TAG:
            at += 1
            continue
        token = at
        if previous == UNSPACED and kind(at[0]) == UNSPACED:
            out = put(out, c" ")
        if within and not only_underscores(gap, token):
            within = 0
        if token > gap and kind(token[-1]) == IN_LINK:
            sign = put_lead(out, gap, token, previous == LETTER)
            out = put_sign(sign, gap, token, previous == LETTER)
            if out != sign:
                within = sign[0]
        if in_word(at[0]):
            previous = LETTER
            # Most words are one part, with a space after it.
            word_out = out = put(out, c"<")
            same = at[0] & 0xFF000000U
            while (at[0] ^ same) < 0x80:
                out[0] = <char>at[0]
                out, at = out + 1, at + 1
            while (at[0] ^ same) < HUMP:
                out = put(out, at[0])
                at += 1
            if kind(at[0]) <= GAP:
                out, gap = put(out, c">"), at
                continue
            while in_word(at[0]):
                at += 1
            gap = at
            while code(at[0]) == c"'" and kind(at[-1]) == LETTER and kind(at[1]) == LETTER:
                at += 1
                while in_word(at[0]):
                    at += 1
            out = put_parts(word_out, token, at, within) if at == gap else put_pieces(word_out, token, at, within)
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
            previous, within = EMOJI, 0
            at += 1
            if kind(token[0]) == FLAG_HALF:
                at += kind(at[0]) == FLAG_HALF
            else:
                while kind(at[0]) == TAG:
                    at += 1
            out = put(put_all(put(out, c"<"), token, at), c">")
            gap = at
    return out


cdef inline Char* scheme_before(Char* start, Char* colon) noexcept:
    """Where the http:// or https:// round this colon starts, or NULL."""
    if code(colon[1]) != c"/" or code(colon[2]) != c"/":
        return NULL
    cdef Char* after = colon - 1 if colon > start and code(colon[-1]) == c"s" else colon
    if after - start < 4 or code(after[-4]) != c"h" or code(after[-1]) != c"p":
        return NULL
    return after - 4 if code(after[-3]) == c"t" and code(after[-2]) == c"t" else NULL


cdef inline Char* next_link(Char* start, Char* end) noexcept:
    """Where the first link starts, or else the end."""
    cdef Char* at = start
    cdef Char* link
    while at < end:
        link = scheme_before(start, at) if at[0] == COLON else NULL
        if link != NULL:
            return link
        at += 1
    return end


cdef inline Char* end_of_address(Char* at) noexcept:
    while in_word(at[0]) or kind(at[0]) == IN_LINK:
        at += 1
    return at


cdef char* put_text(char* out, Char* start, Char* end) noexcept:
    cdef Char* link
    cdef Char first
    while True:
        link = next_link(start, end)
        first, link[0] = link[0], 0
        out = put_words(out, start, link)
        link[0] = first
        if link == end:
            return out
        out = put(out, c"|")
        start = end_of_address(link)

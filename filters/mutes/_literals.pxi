# Part of _words.pyx: writes folded Chars as typed, and their addresses, as literals.py does.

cdef char* put_as_typed(char* out, Char* at, Char* end) noexcept:
    cdef Char* link = next_link(at, end)
    out = put(out, c" ")
    while at < end:
        if at == link:
            out, at = put(out, 3), end_of_address(link)
            link = next_link(at, end)
        elif in_word(at[0]):
            out = put(out, 1)
            while at < link and in_word(at[0]):
                out = put(out, at[0])
                at += 1
            out = put(out, 2)
        else:
            if kind(at[0]) != SPACE or out[-1] != c" ":
                out = put(out, c" " if kind(at[0]) == SPACE else at[0])
            at += 1
    return out if out[-1] == c" " else put(out, c" ")


cdef inline bint in_label(Char c) noexcept:
    return in_word(c) or code(c) in (c"_", c"-")


cdef inline bint starts_segment(Char c) noexcept:
    return code(c) in (c"/", c"?", c"#", c"\\")


cdef char* put_host(char* out, const Char* at, const Char* end) noexcept:
    out = put(out, c">")
    while at < end:
        out = put(out, c">" if code(at[0]) == c"." else at[0])
        at += 1
    return put(out, c'"')


cdef char* put_path(char* out, const Char* at, const Char* end) noexcept:
    cdef const Char* segment
    cdef const Char* stop
    cdef bint in_query = False
    while at < end:
        in_query |= code(at[0]) == c"?"
        segment = at = at + 1
        while at < end and not starts_segment(at[0]) and not (in_query and code(at[0]) == c"&"):
            at += 1
        stop = at
        while stop > segment and code(stop[-1]) in (c".", c",", c";", c":", c"!", c"'", c")", c"]", c"}", c"*"):
            stop -= 1
        if stop > segment:
            out = put(put_all(out, segment - (code(segment[-1]) in (c"?", c"#")), stop), c"/")
    return out


cdef char* put_address(char* out, const Char* host, const Char* end) noexcept:
    cdef const Char* path = host
    while path < end and not starts_segment(path[0]):
        path += 1
        if code(path[-1]) == c"@":
            host = path
    cdef const Char* at = host
    while at < end and (in_label(at[0]) or code(at[0]) == c"."):
        at += 1
    while at > host and code(at[-1]) == c".":
        at -= 1
    return put_path(put_host(out, host, at), path, end)


cdef char* put_written_out(char* out, Char* at, Char* end) noexcept:
    """end[0] must be 0, which stops every loop here."""
    cdef Char* path_end = at
    cdef Char* host
    cdef Char* last
    cdef Char* path
    while at < end:
        if not in_word(at[0]):
            at += 1
            continue
        host = last = at
        while in_label(at[0]) or (code(at[0]) == c"." and in_word(at[1])):
            at += 1
            if code(at[-1]) == c".":
                last = at
        if last == host:
            continue
        while in_word(last[0]):
            last += 1
        if last != at:
            out = put_host(out, host, last)
        out = put_host(out, host, at)
        path = at
        if code(path[0]) == c":":
            path += 1
            while c"0" <= code(path[0]) <= c"9":
                path += 1
        if host >= path_end and starts_segment(path[0]):
            path_end = end_of_address(path)
            out = put_path(out, path, path_end)
    return out


cdef char* put_literals(char* out, Char* start, Char* end) noexcept:
    cdef Char* link
    out = put_as_typed(out, start, end)
    while True:
        link = next_link(start, end)
        link[0] = 0  # nothing reads the text after this
        out = put_written_out(out, start, link)
        if link == end:
            return out
        link += 8 if code(link[4]) == c"s" else 7
        start = end_of_address(link)
        out = put_address(out, link, start)

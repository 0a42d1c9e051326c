# Part of _words.pyx: the View of views.py.

cdef Py_ssize_t JOINED_PARTS = MAX_JOINED_PARTS
cdef bytes EVERY_BYTE = bytes(range(256))


cdef inline bint is_break(uint8_t byte) noexcept:
    return byte == c":" or byte == c";"


cdef uint8_t* put_joined_parts(uint8_t* out, const uint8_t* part, bint in_hashtag) noexcept:
    """Writes the runs that start with this part."""
    cdef const uint8_t* at
    cdef Py_ssize_t count, left
    for count in range(1, JOINED_PARTS + 1):
        out[0], out[1], out[1 + in_hashtag] = c"|", c"*", c"<"
        out, at, left = out + 2 + in_hashtag, part, count
        while at[0] != c">" and at[0] != c"=":
            if is_break(at[0]):
                left -= 1
                if not left:
                    break
            else:
                out[0] = at[0]
                out += 1
            at += 1
        out[0] = c">"
        out += 1
        if left:
            break
    return out


@cython.final
cdef class TextView:
    cdef bint has_literals, has_parts
    cdef uint8_t is_kept[256]
    cdef uint8_t seen_as[256]

    def __cinit__(self, view):
        self.has_literals, self.has_parts = view.has_literals, view.has_parts
        memset(self.is_kept, 1, 256)
        memcpy(self.seen_as, <const char*>EVERY_BYTE, 256)
        for mark in <bytes?>view.lost:
            self.is_kept[<uint8_t>mark] = 0
        self.seen_as[<uint8_t>c"="] = c"=" if self.is_kept[<uint8_t>c"#"] else c">"

    def of_text(self, bytes text not None):
        """Takes the text itself, where its twin takes the stream."""
        cdef Writer writer = Writer()
        cdef Buffer viewed = Buffer()
        writer.folded.read(text, len(text))
        writer.add_folded(text, len(text), self.has_literals)
        cdef Py_ssize_t length = self.write(writer, viewed)
        return viewed.start[:length]

    cdef Py_ssize_t write(self, Writer writer, Buffer viewed) except -1:
        """Fills `viewed` from the writer's only stream, and gives the length."""
        cdef const uint8_t* at = <const uint8_t*>writer.stream.start
        cdef Py_ssize_t length = writer.words_end
        if self.has_literals:
            at, length = at + length + 1, writer.size - length - 2
        cdef bint with_parts = self.has_parts and (memchr(at, c":", length) != NULL or memchr(at, c";", length) != NULL)
        # A byte stands in so many runs at most, and a part, which takes two bytes, starts runs with four marks each.
        cdef Py_ssize_t growth = 3 + JOINED_PARTS * (JOINED_PARTS + 1) // 2 + 2 * JOINED_PARTS if with_parts else 1
        cdef uint8_t* start = <uint8_t*>viewed.reserve(growth * length + 4)
        cdef uint8_t* out = start
        cdef uint8_t byte
        for byte in at[:length]:
            out[0] = self.seen_as[byte]
            out += self.is_kept[byte]
        return (self.put_parts(out, at, at + length) if with_parts else out) - start

    cdef uint8_t* put_parts(self, uint8_t* out, const uint8_t* at, const uint8_t* end) noexcept:
        cdef const uint8_t* word = NULL  # where the word starts, until its first break
        cdef uint8_t byte
        out[0] = c"|"
        out += 1
        for byte in at[: end - at]:
            if is_break(byte):
                out[0], out[1] = c">", c"<"
                out += 2
            else:
                out[0] = self.seen_as[byte]
                out += self.is_kept[byte]
        while at < end:
            if at[0] == c"<":
                word = at + 1
            elif is_break(at[0]):
                if word:
                    out, word = put_joined_parts(out, word, at[0] == c";"), NULL
                out = put_joined_parts(out, at + 1, at[0] == c";")
            at += 1
        return out

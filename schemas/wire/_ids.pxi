# Part of _scan.pyx: reads ids, and hashes those that are strings. ids.py has the rules.

cdef extern from "_blake2b.h":
    enum: LANES
    void blake_lanes(const uint8_t** texts, const int64_t* lengths, uint64_t* hashes)

cdef enum:
    MAX_ID_BYTES = 512

cdef enum IdKind:
    NO_ID, A_NUMBER, A_STRING
    A_SPELT_NUMBER  # a string such as "007", which its number does not print as


cdef inline int kind_of_text(const uint8_t* text, int64_t length, int64_t* number) except -1:
    """Gives an IdKind, and sets `number` if the text spells one."""
    cdef uint64_t value = 0
    cdef int64_t index
    cdef bint is_plain = 0 < length <= 19
    for index in range(length):
        if c"0" <= text[index] <= c"9":
            value = 10 * value + text[index] - c"0"
        elif c" " < text[index] < 0x80 and text[index] != c"-":
            return A_STRING
        else:
            is_plain = False
    if is_plain and not value >> 63:
        number[0] = value
        return A_SPELT_NUMBER if text[0] == c"0" and length > 1 else A_NUMBER
    given = PyUnicode_DecodeUTF8(<const char*>text, length, "replace")
    try:
        found = as_id(given)
    except BadInputError:
        return A_STRING
    if isinstance(found, str):
        return A_STRING
    number[0] = found
    return A_NUMBER if str(found) == given else A_SPELT_NUMBER


cdef inline int read_id(Cursor* c, Node node, int64_t* number, int64_t* span) except -1:
    """Gives an IdKind, and sets `number`, and for a string `span`."""
    cdef int kind = read_branch(c, 2 + node.optional) + 1 - node.optional
    if kind == NO_ID:
        return NO_ID
    read_long(c, number)
    if kind == A_NUMBER:
        return A_NUMBER
    cdef int64_t length = number[0]
    cdef const uint8_t* text = take(c, length)
    if not is_utf8(text, c.at):
        refuse(c, f"{node.name} is not valid UTF-8")
    kind, span[0] = kind_of_text(text, length, number), (text - c.start) << 32 | length
    if kind != A_STRING:
        return kind
    if not 0 < length <= MAX_ID_BYTES:
        raise BadInputError(f"{node.name}: a string id must have 1 to {MAX_ID_BYTES} bytes, not {length:,}")
    number[0] = INT64_MIN
    return A_STRING


cdef object read_id_as_given(Cursor* c, Node node):
    cdef int64_t number, span
    cdef int kind = read_id(c, node, &number, &span)
    if kind != A_STRING and not (kind == A_SPELT_NUMBER and node.keeps_spelling):
        return None if kind == NO_ID else <object>number
    text = PyUnicode_DecodeUTF8(<const char*>c.start + (span >> 32), span & 0xFFFFFFFFLL, NULL)
    return text if node.string_id is None else node.string_id(text)


cdef void hash_spans(const uint8_t* data, const int64_t* spans, int64_t* hashes, Py_ssize_t count) noexcept:
    cdef const uint8_t* texts[LANES]
    cdef int64_t lengths[LANES]
    cdef uint64_t digests[LANES]
    cdef Py_ssize_t lane, first = 0
    cdef int64_t span
    while first < count:
        for lane in range(LANES):
            span = spans[min(first + lane, count - 1)]
            texts[lane], lengths[lane] = data + (span >> 32), span & 0xFFFFFFFFLL
        blake_lanes(texts, lengths, digests)
        for lane in range(min(<Py_ssize_t>LANES, count - first)):
            hashes[first + lane] = <int64_t>digests[lane] | INT64_MIN
        first += LANES


@cython.final
cdef class Unhashed:
    """String ids that wait to be hashed together, each with the place that is to hold its hash."""

    cdef Output spans, places

    def __cinit__(self):
        self.spans, self.places = Output(), Output()

    cdef inline int add(self, int64_t span, int64_t place) except -1:
        write_word(self.spans, span)
        return write_word(self.places, place)

    cdef object hash_all(self, const uint8_t* data):
        """Gives a row each of their hashes, spans and places."""
        cdef Py_ssize_t count = self.spans.size // 8
        result = np.empty((3, count), np.int64)
        cdef int64_t[:, ::1] rows = result
        memcpy(&rows[1, 0], self.spans.start, 8 * count)
        memcpy(&rows[2, 0], self.places.start, 8 * count)
        hash_spans(data, &rows[1, 0], &rows[0, 0], count)
        return result


def string_array(bytes data not None, const int64_t[::1] spans):
    """An Avro array of the texts at these spans."""
    cdef Output out = Output()
    cdef Py_ssize_t index
    if spans.shape[0]:
        write_long(out, spans.shape[0])
    for index in range(spans.shape[0]):
        if spans[index] < 0 or (spans[index] >> 32) + (spans[index] & 0xFFFFFFFFLL) > len(data):
            raise IndexError("a span is outside the texts")
        write_long(out, spans[index] & 0xFFFFFFFFLL)
        write_raw(out, PyBytes_AS_STRING(data) + (spans[index] >> 32), spans[index] & 0xFFFFFFFFLL)
    write_long(out, 0)
    return written(out)

# Part of _scan.pyx: follows the moves that resolution.py made of a writer's schema. slow_resolver.py is its twin.

cdef enum Op:
    NOTHING, FIXED, NUMBER, NUMBER_AS_DOUBLE, FLOAT_AS_DOUBLE, SIZED, NUMBER_IN_TEXT, UUID
    CHOICE, LIST, ENTRIES, FIELDS, REFUSE, NEEDS_LATER
    NUMBER_AS_TEXT, TIME_IN_TEXT, CHOICE_BY_TEXT, PLAIN_NUMBER_IN_TEXT

cdef enum:
    MAX_DEPTH = 200
    MOVES_PER_BYTE = 8

cdef const char* HEX = b"0123456789abcdef"


@cython.final
cdef class Resolver:
    """One move, and through its parts those below it."""

    cdef Op op
    cdef bytes prefix, defaults
    cdef int64_t number
    cdef str text
    cdef list parts
    cdef tuple symbols
    cdef Py_ssize_t place
    cdef bint is_in_order  # a record whose fields come as ours do
    cdef int absent  # for a union, the byte that says "null" where that gives a zero byte; else -1

    def __init__(self, move, dict made=None):
        made = {} if made is None else made
        made[move] = self  # a schema may refer to itself
        self.op, self.prefix, self.number = <Op><int>move.op, move.prefix, move.number
        self.text, self.defaults, self.place, self.symbols = move.text, move.defaults, move.place, move.symbols
        assert len(self.defaults) <= MAX_FIELDS
        self.parts = [made.get(part) or Resolver(part, made) for part in move.parts]
        nulls = [2 * n for n, part in enumerate(move.parts[:64]) if part.op == NOTHING and part.prefix == b"\0"]
        self.absent = nulls[0] if self.op == CHOICE and nulls else -1
        places = [part.place for part in move.parts if 0 <= part.place < len(self.defaults)]
        self.is_in_order = places == sorted(set(places))

    def convert(self, bytes data not None, Py_ssize_t start, int64_t max_candidates):
        """The record at `start` in our schema, and where it ended."""
        cdef Cursor c = cursor(data, start, len(data), max_candidates, 0)
        cdef Output out = Output()
        cdef int64_t fuel = MOVES_PER_BYTE * (len(data) - start) + 4096
        follow(&c, out, self, 0, &fuel)
        return written(out), c.at - c.start


cdef inline int follow(Cursor* c, Output out, Resolver move, int depth, int64_t* fuel) except -1:
    """Takes a short way for a plain number, also in a union, since most values are ids."""
    cdef PyObject* part = <PyObject*>move
    cdef const uint8_t* at = c.at
    cdef const uint8_t* after
    cdef int64_t number
    if c.end - at >= 10 and fuel[0] > 1 and depth < MAX_DEPTH:
        if move.op == CHOICE and at[0] < 128 and not at[0] & 1 and at[0] >> 1 < len(move.parts):
            part, at = PyList_GET_ITEM(move.parts, at[0] >> 1), at + 1
        after = short_long(at, &number) if (<Resolver>part).op == NUMBER and (<Resolver>part).number == 1 else NULL
        if after != NULL:
            fuel[0] -= 1 + (at > c.at)
            if len((<Resolver>part).prefix):
                write_raw(out, PyBytes_AS_STRING((<Resolver>part).prefix), len((<Resolver>part).prefix))
            c.at = after
            if after - at > 1 and not at[after - at - 1]:  # it is longer than it need be
                return write_long(out, number)
            memcpy(room(out, 9), at, 9)
            out.size += after - at
            return 0
    return follow_any(c, out, move, depth, fuel)


cdef int follow_any(Cursor* c, Output out, Resolver move, int depth, int64_t* fuel) except -1:
    cdef int64_t number, length
    cdef const uint8_t* text
    cdef float single
    cdef double real
    fuel[0] -= 1
    if fuel[0] < 0 or depth > MAX_DEPTH:
        return refuse(c, "its values nest too deep, or too many of them take no bytes")
    if move.op == CHOICE:
        read_long(c, &number)
        if not 0 <= number < len(move.parts):
            return refuse(c, f"a union index or a symbol of {move.text} is out of range")
        return follow(c, out, <Resolver>move.parts[number], depth + 1, fuel)
    if len(move.prefix):
        write_raw(out, PyBytes_AS_STRING(move.prefix), len(move.prefix))
    if move.op == NUMBER:
        read_long(c, &number)
        write_long(out, number if move.number == 1 else number // move.number - (number % move.number < 0))
    elif move.op == SIZED or move.op == NUMBER_IN_TEXT or move.op == PLAIN_NUMBER_IN_TEXT:
        read_long(c, &length)
        text = take(c, length)
        if move.op == SIZED:
            write_long(out, length)
            write_raw(out, text, length)
        else:
            kind = kind_of_text(text, length, &number)
            if kind == A_STRING or (kind == A_SPELT_NUMBER and move.op == PLAIN_NUMBER_IN_TEXT):
                raise NeedsLaterVersionError
            write_long(out, number)
    elif move.op == FIXED:
        write_raw(out, take(c, move.number), move.number)
    elif move.op == FIELDS:
        follow_fields(c, out, move, depth, fuel)
    elif move.op == LIST or move.op == ENTRIES:
        follow_blocks(c, out, move, depth, fuel)
    elif move.op == NUMBER_AS_DOUBLE:
        read_long(c, &number)
        real = <double>number
        write_raw(out, &real, 8)
    elif move.op == FLOAT_AS_DOUBLE:
        memcpy(&single, take(c, 4), 4)
        real = single
        write_raw(out, &real, 8)
    elif move.op == UUID:
        write_uuid(out, take(c, 16))
    elif move.op == NUMBER_AS_TEXT:
        read_long(c, &number)
        write_string(out, str(number))
    elif move.op == TIME_IN_TEXT:
        write_long(out, time_in_text(read_sized(c).decode("utf-8", "replace"), move.text))
    elif move.op == CHOICE_BY_TEXT:
        symbol = read_sized(c)
        number = move.symbols.index(symbol) if symbol in move.symbols else len(move.symbols)
        follow(c, out, <Resolver>move.parts[number], depth + 1, fuel)
    elif move.op == NEEDS_LATER:
        raise NeedsLaterVersionError
    elif move.op == REFUSE:
        raise BadInputError(move.text)
    return 0


cdef bytes read_sized(Cursor* c):
    cdef int64_t length
    read_long(c, &length)
    return PyBytes_FromStringAndSize(<const char*>take(c, length), length)


cdef int write_uuid(Output out, const uint8_t* uuid) except -1:
    cdef int index
    write_long(out, 36)
    for index in range(16):
        if index in (4, 6, 8, 10):
            write_raw(out, b"-", 1)
        write_raw(out, HEX + (uuid[index] >> 4), 1)
        write_raw(out, HEX + (uuid[index] & 15), 1)
    return 0


cdef int follow_fields(Cursor* c, Output out, Resolver move, int depth, int64_t* fuel) except -1:
    """Writes the fields as they come, and then puts them in our order unless they are in it."""
    cdef Py_ssize_t starts[MAX_FIELDS]
    cdef Py_ssize_t lengths[MAX_FIELDS]
    cdef Py_ssize_t index, place, before, first = out.size, count = len(move.defaults)
    cdef const char* defaults = PyBytes_AS_STRING(move.defaults)
    cdef Py_ssize_t done = 0
    if not move.is_in_order:
        memset(lengths, 0, count * sizeof(Py_ssize_t))
    for index in range(len(move.parts)):
        before, place = out.size, (<Resolver>move.parts[index]).place
        # Most fields are null, and their default says the same.
        if c.at < c.end and c.at[0] == (<Resolver>move.parts[index]).absent and fuel[0] > 1 and depth < MAX_DEPTH - 1:
            if 0 <= place < count and not defaults[place]:
                c.at += 1
                fuel[0] -= 2
                continue
        if move.is_in_order and done < place < count:
            write_raw(out, defaults + done, place - done)
            before, done = out.size, place
        follow(c, out, <Resolver>move.parts[index], depth + 1, fuel)
        if 0 <= place < count:
            starts[place], lengths[place] = before, out.size - before
            done += out.size > before
        else:
            out.size = before
    if move.is_in_order:
        return write_raw(out, defaults + done, count - done)
    cdef char* ordered = room(out, out.size - first + count)
    cdef char* at = ordered
    for place in range(count):
        if lengths[place]:
            memcpy(at, out.start + starts[place], lengths[place])
            at += lengths[place]
        else:
            at[0] = defaults[place]
            at += 1
    memmove(out.start + first, ordered, at - ordered)
    out.size = first + (at - ordered)
    return 0


cdef int follow_blocks(Cursor* c, Output out, Resolver move, int depth, int64_t* fuel) except -1:
    cdef int64_t count, length, total = 0
    cdef Py_ssize_t entry, value
    while True:
        read_long(c, &count)
        if count == INT64_MIN:
            return refuse(c, "a count is out of range")
        if count < 0:
            count = -count
            read_long(c, &length)
        if not count:
            return write_long(out, 0)
        if move.text == "candidates" and count > c.max_candidates - total:
            check_size(move.text, <object>count + total, c.max_candidates, move.text)
        if move.op == LIST:
            write_long(out, count)
        for _ in range(count):
            entry = out.size
            if move.op == ENTRIES:
                # A block for each, since an entry whose value is null is left out.
                write_long(out, 1)
                read_long(c, &length)
                write_long(out, length)
                write_raw(out, take(c, length), length)
            value = out.size
            follow(c, out, <Resolver>move.parts[0], depth + 1, fuel)
            if out.size == value:
                out.size = entry
        total += count

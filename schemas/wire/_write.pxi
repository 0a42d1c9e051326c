# Part of _scan.pyx: writes values.

@cython.final
cdef class Output:
    cdef char* start
    cdef Py_ssize_t size, capacity

    def __dealloc__(self):
        PyMem_Free(self.start)


cdef inline char* room(Output out, Py_ssize_t length) except NULL:
    cdef char* grown
    if out.start == NULL or length > out.capacity - out.size:
        grown = <char*>PyMem_Realloc(out.start, 2 * (out.size + length) + 400)
        if grown == NULL:
            raise MemoryError
        out.start, out.capacity = grown, 2 * (out.size + length) + 400
    return out.start + out.size


cdef inline int write_raw(Output out, const void* source, Py_ssize_t length) except -1:
    memcpy(room(out, length), source, length)
    out.size += length
    return 0


cdef inline int write_word(Output out, int64_t word) except -1:
    return write_raw(out, &word, 8)


cdef inline bytes written(Output out):
    return PyBytes_FromStringAndSize(out.start, out.size)


cdef inline int write_long(Output out, int64_t number) except -1:
    cdef char* at = room(out, 10)
    cdef uint64_t rest = (<uint64_t>number << 1) ^ <uint64_t>(number >> 63)
    while rest >= 0x80:
        at[0] = <char>(rest | 0x80)
        at += 1
        rest >>= 7
    at[0] = <char>rest
    out.size = at + 1 - out.start
    return 0


cdef int write_string(Output out, text) except -1:
    cdef Py_ssize_t length
    cdef const char* encoded = PyUnicode_AsUTF8AndSize(text, &length)
    write_long(out, length)
    return write_raw(out, encoded, length)


cdef inline int attribute_branch(value) except -1:
    return 0 if isinstance(value, bool) else 3 if isinstance(value, str) else 2 if isinstance(value, float) else 1


cdef int write_value(Output out, Node node, value) except -1:
    cdef Node field
    cdef double real
    cdef char flag
    cdef const int64_t[::1] numbers
    cdef Py_ssize_t index
    if node.type == ID and value is not None:
        write_long(out, node.optional + isinstance(value, str))
        return write_string(out, value) if isinstance(value, str) else write_long(out, value)
    if node.type == ATTRIBUTE:
        index = attribute_branch(value)
        write_long(out, index)
        return write_value(out, ATTRIBUTE_NODES[index], value)
    if node.optional:
        write_long(out, value is not None)
        if value is None:
            return 0
    if node.type == LONG or node.type == INT:
        return write_long(out, value)
    if node.type == STRING:
        return write_string(out, value)
    if node.type == BOOLEAN:
        flag = 1 if value else 0
        return write_raw(out, &flag, 1)
    if node.type == DOUBLE:
        real = value
        return write_raw(out, &real, 8)
    if node.type == BYTES:
        write_long(out, len(value))
        return write_raw(out, PyBytes_AS_STRING(<bytes?>value), len(value))
    if node.type == ENUM:
        return write_long(out, node.symbols.index(value))
    if node.type == RECORD:
        for field in node.fields:
            write_value(out, field, (<dict>value).get(field.name) if type(value) is dict else value.get(field.name))
        return 0
    if (node.is_tag_list or node.type == NUMBERS and node.item.type == ID) and (
        encoded := getattr(value, "encoded", None)
    ):
        return write_raw(out, PyBytes_AS_STRING(<bytes?>encoded), len(encoded))
    if node.type == ARRAY and type(value) is bytes:  # it is encoded already
        return write_raw(out, PyBytes_AS_STRING(value), len(value))
    if len(value):
        write_long(out, len(value))
        if node.type == MAP:
            for key, item in value.items():
                write_string(out, key)
                write_value(out, node.item, item)
        elif node.type == NUMBERS and node.item.type == DOUBLE:
            numbers = np.ascontiguousarray(value, np.float64).view(np.int64)
            write_raw(out, &numbers[0], 8 * numbers.shape[0])
        elif node.type == NUMBERS and isinstance(value, np.ndarray):
            numbers = np.ascontiguousarray(value, np.int64)
            for index in range(numbers.shape[0]):
                if node.item.type == ID:
                    write_long(out, 0)
                write_long(out, numbers[index])
        else:
            for item in value:
                write_value(out, node.item, item)
    return write_long(out, 0)


cdef int version_for(Node node, value, int version) except -1:
    """Looks only at what could need more than `version`."""
    cdef Node field
    if value is None or node.latest <= version:
        return version
    version = max(version, node.since)
    if node.type == RECORD:
        for field in node.fields:
            if field.latest > version:
                version = version_for(field, value.get(field.name), version)
    elif node.type == ARRAY and not isinstance(value, np.ndarray):
        for item in value if node.item.latest > version else ():
            version = version_for(node.item, item, version)
    elif isinstance(value, str) if node.type == ID else getattr(value, "encoded", None):
        version = max(version, STRING_IDS_SINCE)
    return version

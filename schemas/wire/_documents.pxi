# Part of _scan.pyx: writes a record in its JSON shape as Avro, and measures JSON text.
#
# No rule of json_records.py is repeated here. A value that is not plainly of its type is handed to its converter there.

cdef class DocumentWriter:
    cdef Node root

    def __init__(self, marked_schema):
        self.root = Node(marked_schema, "", False)

    def write(self, document, int version):
        """Raises NeedsLaterVersionError, or a FieldError whose path is not whole."""
        cdef Output out = Output()
        put_value(out, self.root, document, version)
        return written(out)


cdef int put_value(Output out, Node node, value, int version) except -1:
    cdef Py_ssize_t start = out.size
    if put_plain(out, node, value, version):
        return 0
    out.size = start
    if node.convert is None:
        node.convert = converter(node.schema, node.name, node.keeps_spelling)
    if not put_plain(out, node, node.convert(value), version):
        raise AssertionError(f"the converter of {node.name} gave a value that is not plain")
    return 0


cdef inline bint as_long(value, int64_t* number) except -1:
    cdef int overflow = 0
    if type(value) is not int:
        return False
    number[0] = PyLong_AsLongLongAndOverflow(value, &overflow)
    return not overflow


cdef inline const uint8_t* as_utf8(value, Py_ssize_t* length) except? NULL:
    if not isinstance(value, str):
        return NULL
    try:
        return <const uint8_t*>PyUnicode_AsUTF8AndSize(value, length)
    except UnicodeEncodeError:
        return NULL


cdef inline bint put_text(Output out, value) except -1:
    cdef Py_ssize_t length
    cdef const uint8_t* text = as_utf8(value, &length)
    if text != NULL:
        write_long(out, length)
        write_raw(out, text, length)
    return text != NULL


cdef bint put_id(Output out, Node node, value, int version) except -1:
    cdef int64_t number
    cdef Py_ssize_t length
    cdef const uint8_t* text
    if not as_long(value, &number):
        text = as_utf8(value, &length)
        if text == NULL:
            return False
        kind = kind_of_text(text, length, &number)
        if kind == A_STRING or (kind == A_SPELT_NUMBER and node.keeps_spelling):
            if kind == A_STRING and not 0 < length <= MAX_ID_BYTES:
                return False
            if version < STRING_IDS_SINCE:
                raise NeedsLaterVersionError
            write_long(out, node.optional + 1)
            return put_text(out, value)
    if node.optional or version >= STRING_IDS_SINCE:
        write_long(out, node.optional)
    write_long(out, number)
    return True


cdef bint put_plain(Output out, Node node, value, int version) except -1:
    cdef int64_t number
    if value is None:
        write_long(out, 0)
        return node.optional
    if node.type == ID:
        return put_id(out, node, value, version)
    if node.optional:
        write_long(out, 1)
    if node.type == STRING:
        return put_text(out, value)
    if node.type == LONG or node.type == INT:
        if not as_long(value, &number) or (node.type == INT and not INT32_MIN <= number <= INT32_MAX):
            return False
        write_long(out, number)
        return True
    if node.type == RECORD:
        return type(value) is dict and put_record(out, node, <dict>value, version)
    if node.type == MAP:
        return type(value) is dict and put_map(out, node, <dict>value, version)
    if node.type == ARRAY:
        if type(value) is not list and type(value) is not tuple:
            return False
        items = tuple(value)  # a converter may run the caller's code, which could change a list
        if items:
            write_long(out, len(items))
        for item in items:
            put_value(out, node.item, item, version)
        write_long(out, 0)
        return True
    if node.type == ATTRIBUTE:
        number = attribute_branch(value)
        write_long(out, number)
        return put_plain(out, <Node>ATTRIBUTE_NODES[number], value, version)
    if node.type == BOOLEAN and type(value) is bool:
        write_long(out, -1 if value else 0)
    elif node.type == DOUBLE and type(value) is float:
        write_value(out, <Node>ATTRIBUTE_NODES[2], value)
    elif node.type == BYTES and isinstance(value, bytes):
        write_long(out, len(<bytes>value))
        write_raw(out, PyBytes_AS_STRING(value), len(<bytes>value))
    elif node.type == ENUM and type(value) is str and value in node.symbols:
        write_long(out, node.symbols.index(value))
    else:
        return False
    return True


cdef bint put_record(Output out, Node node, dict record, int version) except -1:
    cdef Py_ssize_t place
    cdef list values = [None] * len(node.fields)
    for name, value in record.items():
        found = node.places.get(name)
        if found is None:
            return False
        values[<Py_ssize_t>found] = value
    for place in range(len(values)):
        if (<Node>node.fields[place]).since > version:
            if values[place] is not None:
                raise NeedsLaterVersionError
        elif values[place] is not None:
            put_value(out, <Node>node.fields[place], values[place], version)
        elif (<Node>node.fields[place]).optional:
            write_long(out, 0)
        else:
            return False
    return True


cdef bint put_map(Output out, Node node, dict entries, int version) except -1:
    cdef list given = [entry for entry in entries.items() if entry[1] is not None]
    if given:
        write_long(out, len(given))
    for name, value in given:
        if not put_text(out, name):
            return False
        put_value(out, node.item, value, version)
    write_long(out, 0)
    return True


def outline(bytes data not None):
    """How deep JSON text nests, and how many members its objects have."""
    cdef const char* at = PyBytes_AS_STRING(data)
    cdef const char* end = at + len(data)
    cdef const char* quote
    cdef Py_ssize_t depth = 0, deepest = 0, members = 0, slashes
    while at < end:
        if at[0] == c'"':
            slashes = 1
            while slashes & 1:
                quote = <const char*>memchr(at + 1, c'"', end - at - 1)
                if quote == NULL:
                    return deepest, members
                slashes = 0
                while quote[-1 - slashes] == c"\\":
                    slashes += 1
                at = quote
        members += at[0] == c":"
        depth += (at[0] | 0x20 == c"{") - (at[0] | 0x20 == c"}")  # the bit makes a bracket a brace
        deepest = max(depth, deepest)
        at += 1
    return deepest, members


cpdef Py_ssize_t count_members(value) except -1:
    """Of parsed JSON, whose depth has been checked."""
    cdef Py_ssize_t count = 0
    if type(value) is dict:
        for item in (<dict>value).values():
            count += 1 + count_members(item)
    elif type(value) is list:
        for item in <list>value:
            count += count_members(item)
    return count

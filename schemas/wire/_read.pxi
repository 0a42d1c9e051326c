# Part of _scan.pyx: reads values as Python objects.

cdef tuple ATTRIBUTE_NODES = tuple([Node(kind, "attributes", False) for kind in ("boolean", "long", "double", "string")])


cdef str read_string(Cursor* c, Node node):
    cdef int64_t length
    read_long(c, &length)
    cdef const uint8_t* text = take(c, length)
    if not is_utf8(text, text + length):
        refuse(c, f"{node.name} is not valid UTF-8")
    return PyUnicode_DecodeUTF8(<const char*>text, length, NULL)


cdef object read_value(Cursor* c, Node node):
    if node.type == ID:
        return read_id_as_given(c, node)
    if node.optional and not read_choice(c, 2):
        return None
    return read_present(c, node)


cdef object read_present(Cursor* c, Node node):
    cdef int64_t number
    cdef double real
    cdef Node field
    cdef dict record
    if node.type == NUMBERS:
        return read_numbers(c, node)
    if node.type == ATTRIBUTE:
        return read_present(c, ATTRIBUTE_NODES[read_branch(c, 4)])
    if node.type == LONG or node.type == INT:
        read_long(c, &number)
        if node.type == INT and not INT32_MIN <= number <= INT32_MAX:
            refuse(c, f"{node.name} is outside 32 bits")
        return number
    if node.type == STRING:
        return read_string(c, node)
    if node.type == BOOLEAN:
        return <bint>read_choice(c, 1)
    if node.type == DOUBLE:
        memcpy(&real, take(c, 8), 8)
        return real
    if node.type == BYTES:
        read_long(c, &number)
        return PyBytes_FromStringAndSize(<const char*>take(c, number), number)
    if node.type == ENUM:
        read_long(c, &number)
        if not 0 <= number < len(node.symbols):
            refuse(c, f"{node.name} has no symbol {number}")
        return node.symbols[number]
    if node.type == RECORD:
        record = {}
        for field in node.fields:
            record[field.name] = read_value(c, field)
        return record
    return read_tag_list(c, node) if node.is_tag_list else read_collection(c, node)


cdef object read_collection(Cursor* c, Node node):
    cdef int64_t count, total = 0
    cdef list items = []
    while True:
        count = read_count(c, node, total)
        if not count:
            break
        total += count
        for _ in range(count):
            items.append(
                (read_string(c, node), read_value(c, node.item)) if node.type == MAP else read_value(c, node.item)
            )
    return dict(items) if node.type == MAP else items


cdef enum:
    LONG_TAG_LIST_BYTES = 2048
    MAX_KEPT_TAG_LIST_BYTES = 1 << 20
    TAG_LISTS_KEPT = 16

# The latest long ones. Many viewers have one list of servers, and every stage reads it again.
cdef list kept_tag_lists = []


cdef object read_tag_list(Cursor* c, Node node):
    cdef const uint8_t* start = c.at
    cdef bytes encoded
    cdef Py_ssize_t index
    # An array says where it ends, so bytes that begin as a known one does are that one.
    for index in range(len(kept_tag_lists)):
        encoded, tags = kept_tag_lists[index]
        if len(encoded) <= c.end - start and len(tags) <= c.max_items:
            if not memcmp(start, PyBytes_AS_STRING(encoded), len(encoded)):
                c.at += len(encoded)
                kept_tag_lists.insert(0, kept_tag_lists.pop(index))
                return tags
    tags = TagList(read_collection(c, node))
    if LONG_TAG_LIST_BYTES <= c.at - start <= MAX_KEPT_TAG_LIST_BYTES:
        tags.encoded = PyBytes_FromStringAndSize(<const char*>start, c.at - start)
        kept_tag_lists.insert(0, (tags.encoded, tags))
        del kept_tag_lists[TAG_LISTS_KEPT:]
    return tags


cdef object read_numbers(Cursor* c, Node node):
    cdef const uint8_t* start = c.at
    cdef Output out = Output()
    cdef int64_t count, number, span, total = 0
    cdef Unhashed unhashed = Unhashed()
    while True:
        count = read_count(c, node, total)
        if not count:
            break
        total += count
        if node.item.type == DOUBLE:
            write_raw(out, take(c, 8 * count), 8 * count)
            continue
        room(out, 8 * count)
        for _ in range(count):
            if node.item.type == LONG:
                read_long(c, &number)
            elif read_id(c, node.item, &number, &span) == A_STRING and c.is_thorough:
                unhashed.add(span, out.size // 8)
            write_word(out, number)
    if not unhashed.spans.size:
        return np.frombuffer(written(out), np.float64 if node.item.type == DOUBLE else np.int64)
    hashes, spans, places = unhashed.hash_all(c.start)
    numbers = np.frombuffer(written(out), np.int64).copy().view(HashedIds)
    numbers[places] = hashes
    numbers.encoded = PyBytes_FromStringAndSize(<const char*>start, c.at - start)
    return numbers

# Part of _scan.pyx: reads values as Python objects, and candidates as columns.

cdef str read_string(Cursor* c, Node node):
    cdef int64_t length
    read_long(c, &length)
    cdef const uint8_t* text = take(c, length)
    if not is_utf8(text, text + length):
        refuse(c, f"{node.name} is not valid UTF-8")
    return PyUnicode_DecodeUTF8(<const char*>text, length, NULL)


cdef object read_value(Cursor* c, Node node):
    if node.optional and not read_choice(c, 2):
        return None
    return read_present(c, node)


cdef object read_present(Cursor* c, Node node):
    cdef int64_t number, count, total = 0
    cdef double real
    cdef Node field
    cdef dict record
    cdef list items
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
    items = []
    while True:
        count = read_count(c, node, total)
        if not count:
            break
        total += count
        if node.type == CANDIDATES:
            items.append(read_candidates(c, node.item, count))
        elif node.type == NUMBERS:
            items.append(read_numbers(c, node.item, count))
        else:
            for _ in range(count):
                items.append(
                    (read_string(c, node), read_value(c, node.item))
                    if node.type == MAP else read_value(c, node.item)
                )
    if node.type == ARRAY:
        return items
    if node.type == MAP:
        return dict(items)
    if not items:
        return read_numbers(c, node.item, 0) if node.type == NUMBERS else read_candidates(c, node.item, 0)
    return items[0] if len(items) == 1 else np.concatenate(items, axis=-1)


cdef object read_numbers(Cursor* c, Node item, int64_t count):
    cdef int64_t index
    cdef int64_t* out
    if item.type == DOUBLE:
        return np.frombuffer(PyBytes_FromStringAndSize(<const char*>take(c, 8 * count), 8 * count))
    packed = PyBytes_FromStringAndSize(NULL, 8 * count)
    out = <int64_t*>PyBytes_AS_STRING(packed)
    for index in range(count):
        read_long(c, out + index)
    return np.frombuffer(packed, np.int64)


cdef int64_t skip_longs(Cursor* c, Node node) except -1:
    cdef int64_t number, count, total = 0
    while True:
        count = read_count(c, node, total)
        if not count:
            return total
        total += count
        for _ in range(count):
            read_long(c, &number)


cdef object read_candidates(Cursor* c, Node record, int64_t count):
    """Fills the table that columns.py describes."""
    cdef int width = len(record.fields), column, nulls
    cdef Type types[MAX_FIELDS]
    cdef int64_t row, value, present, not_blank
    cdef const uint8_t* row_start
    cdef const uint8_t* text
    cdef uint64_t word
    for column in range(width):
        types[column] = (<Node>record.fields[column]).type
        assert (<Node>record.fields[column]).optional == (column > 0)
    result = np.zeros((width + 3, count), np.int64)
    cdef int64_t[:, ::1] table = result
    for row in range(count):
        row_start = c.at
        present = not_blank = 0
        column = -1
        while True:
            column += 1
            if column and c.end - c.at >= 8:
                # Most fields are null, which is one zero byte. Pass over a run of them at once.
                memcpy(&word, c.at, 8)
                nulls = min(trailing_zeros(word) // 8 if word else 8, width - column)
                c.at += nulls
                column += nulls
            if column == width:
                break
            if column and not read_choice(c, 2):
                continue
            present |= <int64_t>1 << column
            if types[column] == LONG:
                read_long(c, &value)
            elif types[column] == BOOLEAN:
                value = read_choice(c, 1)
            elif types[column] == DOUBLE:
                memcpy(&value, take(c, 8), 8)
            elif types[column] == STRING or types[column] == BYTES:
                read_long(c, &value)
                text = take(c, value)
                if types[column] == STRING:
                    if not is_utf8(text, c.at):
                        refuse(c, f"candidates[{row}].{(<Node>record.fields[column]).name} is not valid UTF-8")
                    not_blank |= <int64_t>(not is_blank(text, c.at)) << column
                value |= (text - c.start) << 32
            elif types[column] == ARRAY and (<Node>record.fields[column]).item.type == LONG:
                value = skip_longs(c, <Node>record.fields[column])
            else:
                nested = read_present(c, <Node>record.fields[column])
                value = len(nested) if types[column] == ARRAY else 0
            table[column, row] = value
        table[width, row] = present
        table[width + 1, row] = not_blank
        table[width + 2, row] = (row_start - c.start) << 32 | (c.at - row_start)
    return result

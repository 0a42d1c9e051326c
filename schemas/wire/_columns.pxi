# Part of _scan.pyx: reads candidates into the table that candidate_table.py describes.

NO_STRING_IDS = np.empty((3, 0), np.int64)


@cython.final
cdef class Filling:
    """What is gathered beside the table."""

    cdef Output items
    cdef Unhashed unhashed  # a place in the table is 1 + (column << 32 | row) until the number of rows is known
    cdef int64_t used, row
    cdef bint has_own_spelling  # set by an id that the feed gives back as a string such as "007"
    cdef bint not_blank  # set by a text with more than white space

    def __cinit__(self):
        self.items, self.unhashed = Output(), Unhashed()


cdef object read_columns(Cursor* c, Node node, bytes data):
    cdef Filling filling = Filling()
    cdef list blocks = []
    cdef int64_t count
    while True:
        count = read_count(c, node, filling.row)
        if count or not blocks:
            block = np.zeros((len(node.item.fields) + 3, count), np.int64)
            blocks.append(block)
        if not count:
            break
        read_candidates(c, node.item, block, filling)
    table = block if len(blocks) == 1 else np.concatenate(blocks, axis=1)
    string_ids = put_hashes(c, table, filling) if filling.unhashed.spans.size else NO_STRING_IDS
    return CandidateTable(table, data, np.frombuffer(written(filling.items), np.int64), string_ids, filling.used)


cdef object put_hashes(Cursor* c, int64_t[:, ::1] table, Filling filling):
    string_ids = filling.unhashed.hash_all(c.start)
    cdef int64_t[:, ::1] rows = string_ids
    cdef int64_t index, place
    for index in range(rows.shape[1]):
        place = rows[2, index]
        if place < 0:
            (<int64_t*>filling.items.start)[-1 - place] = rows[0, index]
        else:
            place = ((place - 1) >> 32) * table.shape[1] + ((place - 1) & 0xFFFFFFFFLL)
            (&table[0, 0])[place] = rows[0, index]
            rows[2, index] = 1 + place
    return string_ids


cdef int read_candidates(Cursor* c, Node record, int64_t[:, ::1] table, Filling filling) except -1:
    """Keeps its place in `at`, which can stay in a register, and gives it to the cursor only for the rarer fields."""
    cdef int width = len(record.fields), column, nulls
    cdef Type types[MAX_FIELDS]
    cdef int64_t row, value, cell, present, not_blank
    cdef const uint8_t* at = c.at
    cdef const uint8_t* end = c.end
    cdef const uint8_t* row_start
    cdef const uint8_t* after
    cdef uint64_t word
    for column in range(width):
        types[column] = (<Node>record.fields[column]).type
        assert (<Node>record.fields[column]).optional == (column > 0)
    assert types[0] in (ID, LONG)
    for row in range(table.shape[1]):
        row_start = at
        present = not_blank = 0
        column = -1
        while True:
            column += 1
            # Most fields are null, which is one zero byte. Pass over a run of them at once.
            nulls = 8
            while nulls == 8 and column and end - at >= 8:
                memcpy(&word, at, 8)
                nulls = min(trailing_zeros(word) // 8 if word else 8, width - column)
                at += nulls
                column += nulls
            if column == width:
                break
            after = NULL
            if end - at >= 10 and (types[column] == LONG or types[column] == ID):
                if not column and types[0] == LONG:
                    after = short_long(at, &value)
                elif at[0] == (2 if column else 0):  # the union's branch for a number
                    after = short_long(at + 1, &value)
            if after == NULL:
                c.at, filling.not_blank, filling.has_own_spelling = at, False, False
                is_present = read_field(c, <Node>record.fields[column], column, filling, &cell)
                at, value = c.at, cell
                if not is_present:
                    continue
                not_blank |= <int64_t>filling.not_blank << column
                present |= <int64_t>filling.has_own_spelling << OWN_SPELLING
            else:
                at = after
            present |= <int64_t>1 << column
            table[column, row] = value
        table[width, row] = present
        table[width + 1, row] = not_blank
        table[width + 2, row] = (row_start - c.start) << 32 | (at - row_start)
        filling.used |= present
        filling.row += 1
    c.at = at
    return 0


cdef inline bint read_field(Cursor* c, Node node, int column, Filling filling, int64_t* value) except -1:
    """False for null."""
    cdef int64_t span
    value[0] = 0
    if node.type == ID:
        kind = read_id(c, node, value, &span)
        if kind == A_STRING and c.is_thorough:
            filling.unhashed.add(span, 1 + (<int64_t>column << 32 | filling.row))
        filling.has_own_spelling = kind == A_SPELT_NUMBER and node.name in ECHOED_IDS
        return kind != NO_ID
    if node.optional and not read_choice(c, 2):
        return False
    read_cell(c, node, filling, value)
    return True


cdef inline int read_cell(Cursor* c, Node node, Filling filling, int64_t* value) except -1:
    cdef const uint8_t* text
    if node.type == STRING or node.type == BYTES:
        read_long(c, value)
        text = take(c, value[0])
        if node.type == STRING and c.is_thorough:
            if not is_utf8(text, c.at):
                refuse(c, f"candidates[{filling.row}].{node.name} is not valid UTF-8")
            filling.not_blank |= not is_blank(text, c.at)
        value[0] |= (text - c.start) << 32
    elif node.type == LONG:
        read_long(c, value)
    elif node.type == BOOLEAN:
        value[0] = read_choice(c, 1)
    elif node.type == DOUBLE:
        memcpy(value, take(c, 8), 8)
    elif node.type == RECORD:
        read_present(c, node)
        value[0] = 0
    else:
        read_items(c, node, filling, value)
    return 0


cdef int read_items(Cursor* c, Node node, Filling filling, int64_t* value) except -1:
    cdef Output items = filling.items
    cdef int64_t count, item, span, branch, total = 0, first = items.size // 8
    while True:
        count = read_count(c, node, total)
        if not count:
            break
        total += count
        for _ in range(count):
            if node.type == MAP:
                read_cell(c, <Node>ATTRIBUTE_NODES[3], filling, &item)
                write_word(items, item)
                branch = read_branch(c, 4)
                write_word(items, branch)
                read_cell(c, <Node>ATTRIBUTE_NODES[branch], filling, &item)
                filling.not_blank = False
            elif node.item.type != ID:
                read_cell(c, node.item, filling, &item)
            elif read_id(c, node.item, &item, &span) == A_STRING and c.is_thorough:
                filling.unhashed.add(span, -1 - items.size // 8)
            write_word(items, item)
    value[0] = first << 32 | (items.size // 8 - first)
    return 0

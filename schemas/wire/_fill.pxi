# Part of _scan.pyx: makes whole candidates of bare ones and their stored rows. slow_fill.py is its twin.

from feedsieve.schemas.wire import fill_rules
from feedsieve.schemas.wire.candidate_table import COLUMN

cdef enum:
    # As in post_rows.py.
    STORED, DELETED, REFUSED, CAME_WHOLE, MISSING
    TAKES_FROM_THEM = 2
    STATE_AT = 1
    WIDTH_AT = 2
    NAMES_OTHERS_AT = 3
    REVISION_AT = 4
    EXPIRY_AT = 8
    HEAD_BYTES = 36

# A post as its fields' bytes, which lie elsewhere. A null field has the size 0.
cdef struct Pieces:
    const uint8_t* at[MAX_FIELDS]
    int32_t size[MAX_FIELDS]


cdef Node candidate_node(int version):
    schema = catalog.field_types(catalog.with_echoed_ids_marked("request", version))["candidates"]["items"]
    return Node(schema, "a stored post", False)


cdef uint64_t bits_of(names):
    return sum([1 << COLUMN[name] for name in names])


cdef dict GIVEN = {version: candidate_node(version) for version in catalog.VERSIONS}
cdef tuple POST_FIELDS = (<Node>GIVEN[catalog.LATEST]).fields
cdef int WIDTH = len(POST_FIELDS), MAX_LINKS = fill_rules.MAX_LINKS
cdef uint64_t NAMING = bits_of(fill_rules.NAMING), ADDED_UP = bits_of(fill_rules.ADDED_UP)
cdef int NAMING_WIDTH = 1 + max([COLUMN[name] for name in fill_rules.NAMING])
cdef uint64_t SHOWN_IN_A_REPOST = bits_of(fill_rules.SHOWN_IN_A_REPOST)
cdef int AUTHOR = COLUMN["author_id"], TEXT = COLUMN["text"], OTHER_TEXTS = COLUMN["other_texts"], TAGS = COLUMN["tags"]
cdef int ORIGINAL = COLUMN["retweeted_tweet_id"], QUOTED = COLUMN["quoted_tweet_id"], QUOTED_TEXT = COLUMN["quoted_text"]
cdef int PARENT = COLUMN["in_reply_to_tweet_id"], PARENT_USER = COLUMN["in_reply_to_user_id"]
cdef int SCORE = COLUMN["score"], ANCESTORS = COLUMN["ancestors"], ANCESTOR_USERS = COLUMN["ancestor_user_ids"]


cdef int pass_over(Cursor* c, Node node) except -1:
    cdef int64_t number
    if node.type == ID:
        kind = read_branch(c, 2 + node.optional) + 1 - node.optional
        if kind != NO_ID:
            read_long(c, &number)
        if kind == A_STRING:
            take(c, number)
    elif node.optional and not read_choice(c, 2):
        pass
    elif node.type == LONG or node.type == BOOLEAN:
        read_long(c, &number)
    elif node.type == STRING or node.type == BYTES:
        read_long(c, &number)
        take(c, number)
    elif node.type == DOUBLE:
        take(c, 8)
    elif node.type == ARRAY:
        while number := read_count(c, node, 0):
            for _ in range(number):
                pass_over(c, node.item)
    else:
        read_present(c, node)
    return 0


cdef uint64_t locate(Cursor* c, tuple fields, int width, Pieces* post) except? 0:
    """Finds the first `width` fields, and gives a bit for each that is not null."""
    cdef uint64_t present = 0, word
    cdef const uint8_t* after
    cdef int64_t number
    cdef int column = 0, nulls
    memset(post.size, 0, sizeof(int32_t) * WIDTH)
    while column < width and c.at < c.end:
        if column and not c.at[0]:
            word = 1 << 8
            if c.end - c.at >= 8:
                memcpy(&word, c.at, 8)
            elif c.end - c.start >= 8:
                memcpy(&word, c.end - 8, 8)
                word >>= 8 * (8 - (c.end - c.at))
            nulls = min(trailing_zeros(word) // 8 if word else 8, width - column, c.end - c.at)
            c.at, column = c.at + nulls, column + nulls
            continue
        post.at[column], after = c.at, NULL
        if c.end - c.at >= 10 and (<Node>fields[column]).type in (ID, LONG):
            if not column and (<Node>fields[0]).type == LONG:
                after = short_long(c.at, &number)
            elif c.at[0] == (2 if column else 0):  # the union's branch for a number
                after = short_long(c.at + 1, &number)
        if after == NULL:
            pass_over(c, <Node>fields[column])
        else:
            c.at = after
        post.size[column] = c.at - post.at[column]
        present |= <uint64_t>1 << column
        column += 1
    return present


cdef inline uint64_t locate_given(Cursor* c, tuple fields, Pieces* post) except? 0:
    """For a candidate that has been scanned, in which a field that is not null takes two bytes or more."""
    cdef const uint8_t* id_end = c.end - (len(fields) - 1)
    cdef const uint8_t* at = c.at + ((<Node>fields[0]).type == ID)
    while at < id_end and at[0] & 0x80:
        at += 1
    if at + 1 != id_end or ((<Node>fields[0]).type == ID and c.at[0]):
        return locate(c, fields, len(fields), post)
    post.at[0], post.size[0] = c.at, id_end - c.at  # a number, and nothing else
    return 1


cdef inline uint64_t locate_row(bytes row, Pieces* post, int width=MAX_FIELDS) except? 0:
    cdef Cursor c = cursor(row, HEAD_BYTES, len(row), INT32_MAX, INT32_MAX)
    return locate(&c, POST_FIELDS, min(width, WIDTH), post)


cdef inline bint is_empty(Pieces* post, int column) noexcept:
    """Null, or else 0, false, an empty text or an empty list, which all have the same two bytes."""
    return not post.size[column] or (post.size[column] == 2 and not post.at[column][1])


cdef inline void copy_piece(Pieces* post, int column, Pieces* source, int source_column) noexcept:
    post.at[column], post.size[column] = source.at[source_column], source.size[source_column]


cdef inline Cursor cursor_at(Pieces* post, int column) noexcept:
    return Cursor(post.at[column], post.at[column], post.at[column] + post.size[column], 0, INT32_MAX, True)


cdef object value_of(Pieces* post, int column, tuple fields):
    if not post.size[column]:
        return None
    cdef Cursor c = cursor_at(post, column)
    return read_value(&c, <Node>fields[column])


cdef int set_bytes(Pieces* post, int column, bytes piece, list held) except -1:
    """`held` keeps the bytes alive."""
    held.append(piece)
    post.at[column], post.size[column] = <const uint8_t*>PyBytes_AS_STRING(piece), len(piece)
    return 0


cdef int set_value(Pieces* post, int column, value, list held) except -1:
    cdef Output out = Output()
    write_value(out, <Node>POST_FIELDS[column], value)
    return set_bytes(post, column, written(out), held)


cdef int add_up(Pieces* post, int column, Pieces* more, list held) except -1:
    if not is_empty(more, column) and not is_empty(post, column):
        # An Avro array is blocks and then a 0, so two join without the first one's end and the second one's branch.
        both = post.at[column][: post.size[column] - 1] + more.at[column][1 : more.size[column]]
        return set_bytes(post, column, both, held)
    if not is_empty(more, column) or not post.size[column]:
        copy_piece(post, column, more, column)
    return 0


cdef int write_pieces(Output out, Pieces* post) except -1:
    cdef Py_ssize_t column, total = WIDTH
    for column in range(WIDTH):
        total += post.size[column]
    cdef char* at = room(out, total)
    for column in range(WIDTH):
        if post.size[column]:
            memcpy(at, post.at[column], post.size[column])
            at += post.size[column]
        else:
            at[0] = 0
            at += 1
    out.size = at - out.start
    return 0


cdef inline const uint8_t* head_of(bytes row) except NULL:
    if len(row) <= HEAD_BYTES:
        raise ValueError("a post's row is cut off")
    return <const uint8_t*>PyBytes_AS_STRING(row)


cdef inline void fetch_ahead(list rows, Py_ssize_t index) noexcept:
    """Cached rows lie all over memory, and other requests have run since this one last read them."""
    if index + 8 < len(rows):
        prefetch_row(PyList_GET_ITEM(rows, index + 8))


def drop_expired(list rows not None, int64_t now_ms):
    cdef int64_t expiry
    cdef Py_ssize_t index
    for index in range(len(rows)):
        fetch_ahead(rows, index)
        if rows[index] is not None and len(<bytes?>rows[index]):
            memcpy(&expiry, head_of(rows[index]) + EXPIRY_AT, 8)
            if expiry <= now_ms:
                rows[index] = b""


def overlaid(bytes message not None, int version, const int64_t[::1] spans, list rows not None):
    """Each candidate of a message, over its row, and with no score. One that came whole takes only a deletion."""
    if spans.shape[0] != len(rows):
        raise ValueError("each candidate needs one row")
    cdef tuple fields = (<Node>GIVEN[version]).fields
    cdef list posts = [], held = []
    cdef Output out = Output()
    cdef Pieces given, post
    cdef Cursor c
    cdef Py_ssize_t index
    cdef uint64_t present, naming
    cdef int column, state
    cdef bint has_long_ids = version < STRING_IDS_SINCE
    cdef Type kind
    cdef bytes row
    for index in range(len(rows)):
        c = cursor(message, spans[index] >> 32, (spans[index] >> 32) + (spans[index] & 0xFFFFFFFFLL), 0, INT32_MAX)
        present, row = locate_given(&c, fields, &given) & ~(<uint64_t>1 << SCORE), rows[index]
        state = head_of(row)[STATE_AT] if row else MISSING
        # Nearly all give no more than their id, and spell it as the row does.
        if present == 1 and row and (has_long_ids or starts_with(row, given.at[0], given.size[0])):
            posts.append(row)
            continue
        if present == 1 and not row:
            posts.append(missing_post(given.at[0], given.size[0], has_long_ids))
            continue
        if not present >> AUTHOR & 1:
            given.size[AUTHOR] = 0
        elif given.at[AUTHOR][0] != 2 and not value_of(&given, AUTHOR, fields):
            given.size[AUTHOR], present = 0, present ^ <uint64_t>1 << AUTHOR  # the string "0"
        if state == DELETED or (row and is_empty(&given, AUTHOR)):
            naming = (locate_row(row, &post) | present) & NAMING
        else:
            memset(post.size, 0, sizeof(post.size))
            naming = present & NAMING
        while present:
            column, present = trailing_zeros(present), present & (present - 1)
            kind = (<Node>POST_FIELDS[column]).type
            if has_long_ids and (not column or (kind == ARRAY and (<Node>POST_FIELDS[column]).item.type == ID)):
                set_value(&given, column, value_of(&given, column, fields), held)
            if ADDED_UP >> column & 1:
                add_up(&post, column, &given, held)
            elif not (column and is_empty(&given, column)) or kind in (BOOLEAN, LONG) or is_empty(&post, column):
                copy_piece(&post, column, &given, column)
        out.size = 0
        memcpy(room(out, HEAD_BYTES), head_of(row), HEAD_BYTES) if row else memset(room(out, HEAD_BYTES), 0, HEAD_BYTES)
        out.start[STATE_AT], out.size = state if is_empty(&given, AUTHOR) else CAME_WHOLE, HEAD_BYTES
        out.start[WIDTH_AT], out.start[NAMES_OTHERS_AT] = WIDTH, TAKES_FROM_THEM if naming else 0
        write_pieces(out, &post)
        posts.append(written(out))
    return posts


cdef bytes missing_post(const uint8_t* post_id, Py_ssize_t size, bint lacks_branch):
    cdef bytes post = PyBytes_FromStringAndSize(NULL, HEAD_BYTES + lacks_branch + size + WIDTH - 1)
    cdef char* start = <char*>memset(PyBytes_AS_STRING(post), 0, len(post))
    start[STATE_AT], start[WIDTH_AT] = MISSING, WIDTH
    memcpy(start + HEAD_BYTES + lacks_branch, post_id, size)
    return post


cdef inline bint starts_with(bytes row, const uint8_t* post_id, Py_ssize_t size) noexcept:
    return len(row) - HEAD_BYTES >= size and not memcmp(PyBytes_AS_STRING(row) + HEAD_BYTES, post_id, size)


def newly_named(list posts not None, RowMap known not None):
    """What these repost, quote or reply to, apart from the known posts. They are added to those, with no row."""
    cdef list named = []
    cdef Pieces post
    cdef Cursor c
    cdef uint64_t naming
    cdef int64_t count
    cdef int column
    cdef Node field
    for row in posts:
        naming = locate_row(row, &post, NAMING_WIDTH) & NAMING if head_of(<bytes?>row)[NAMES_OTHERS_AT] else 0
        while naming:
            column, naming = trailing_zeros(naming), naming & (naming - 1)
            c, field = cursor_at(&post, column), <Node>POST_FIELDS[column]
            if field.type == ID:
                add_if_new(&c, field, known, named)
                continue
            c.at += 1
            while count := read_count(&c, field, 0):
                for _ in range(count):
                    add_if_new(&c, field.item, known, named)
    return named


cdef inline int add_if_new(Cursor* c, Node node, RowMap known, list named) except -1:
    cdef int64_t number, span
    one = None
    if read_id(c, node, &number, &span) == A_STRING:
        one = PyUnicode_DecodeUTF8(<const char*>c.start + (span >> 32), span & 0xFFFFFFFFLL, NULL)
    elif not number:
        return 0
    cdef uint64_t mixed = mixed_number(number) if one is None else mixed_of(one)
    if 3 * (known.used + 1) > 2 * known.mask:
        known.make_room(1)
    cdef Slot* slot = known.slot_of(one, mixed)
    if not slot.row:
        known.fill(slot, one, mixed, b"")
        named.append(number if one is None else one)
    return 0


def joined(list posts not None, RowMap known not None, Py_ssize_t max_bytes):
    """An Avro array of the posts, each with what it takes from the known ones, and their states and revisions."""
    heads = np.empty((2, len(posts)), np.int64)
    cdef int64_t[:, ::1] columns = heads
    cdef Output out = Output()
    cdef list held = []
    cdef Pieces post
    cdef Py_ssize_t index, total = 16
    cdef uint32_t revision
    cdef const uint8_t* head
    cdef bint differs
    cdef bytes row
    for index in range(len(posts)):
        fetch_ahead(posts, index)
        total += len(<bytes?>posts[index])
    room(out, min(total, max_bytes) // 2)  # which makes twice that
    if posts:
        write_long(out, len(posts))
    for index in range(len(posts)):
        row = <bytes?>posts[index]
        head = head_of(row)
        memcpy(&revision, head + REVISION_AT, 4)
        columns[0, index], columns[1, index], differs = head[STATE_AT], revision, head[WIDTH_AT] != WIDTH
        if head[NAMES_OTHERS_AT] == TAKES_FROM_THEM and head[STATE_AT] == STORED:
            locate_row(row, &post)
            differs |= take_shown(&post, known, MAX_LINKS, held)
            differs |= take_ancestors(&post, known, held)
        elif differs:
            locate_row(row, &post)
        write_pieces(out, &post) if differs else write_raw(out, head + HEAD_BYTES, len(row) - HEAD_BYTES)
        if out.size > max_bytes:
            raise BadInputError(fill_rules.TOO_LARGE.format(max_bytes))
    write_long(out, 0)
    return written(out), heads


cdef bint locate_named(Pieces* post, int column, RowMap known, Pieces* named) except -1:
    """`known` keeps its bytes alive."""
    if is_empty(post, column):
        return False
    one = value_of(post, column, POST_FIELDS)
    cdef PyObject* row = known.slot_of(one, mixed_of(one)).row
    if row == NULL or not len(<bytes>row):
        return False
    locate_row(<bytes>row, named)
    return True


cdef bint take_shown(Pieces* post, RowMap known, int depth, list held) except -1:
    """Like take_ancestors(), it says whether it has changed the post."""
    cdef Pieces shown
    cdef int column
    if depth and is_empty(post, TEXT) and locate_named(post, ORIGINAL, known, &shown):
        take_shown(&shown, known, depth - 1, held)
        for column in range(WIDTH):
            if SHOWN_IN_A_REPOST >> column & 1 and is_empty(post, column):
                copy_piece(post, column, &shown, column)
        add_up(post, TAGS, &shown, held)
    elif is_empty(post, QUOTED_TEXT) and locate_named(post, QUOTED, known, &shown):
        copy_piece(post, QUOTED_TEXT, &shown, TEXT)
        add_up(post, OTHER_TEXTS, &shown, held)
        if not is_empty(&shown, TAGS) and (tags := fill_rules.tags_shown_in_a_quote(value_of(&shown, TAGS, POST_FIELDS))):
            set_value(&shown, TAGS, tags, held)
            add_up(post, TAGS, &shown, held)
    else:
        return False
    return True


cdef bint take_ancestors(Pieces* post, RowMap known, list held) except -1:
    if not is_empty(post, ANCESTORS) or is_empty(post, PARENT):
        return False
    cdef Pieces above = post[0]
    cdef list ids = [value_of(post, PARENT, POST_FIELDS)], users = []
    for _ in range(MAX_LINKS):
        if not (is_empty(&above, ANCESTORS) and locate_named(&above, PARENT, known, &above)):
            break
        ids += [value_of(&above, PARENT, POST_FIELDS), *(value_of(&above, ANCESTORS, POST_FIELDS) or ())]
        users += [value_of(&above, AUTHOR, POST_FIELDS), value_of(&above, PARENT_USER, POST_FIELDS)]
        users += value_of(&above, ANCESTOR_USERS, POST_FIELDS) or ()
    ids = list({one: None for one in ids if one})
    if len(ids) > 1:
        set_value(post, ANCESTORS, ids, held)
        if is_empty(post, ANCESTOR_USERS):
            set_value(post, ANCESTOR_USERS, list({one: None for one in users if one}), held)
    return len(ids) > 1

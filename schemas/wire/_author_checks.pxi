# Part of _scan.pyx: writes a trace's `authors` straight from columns, since there can be thousands of them.
# AuthorReport.records() in filters/facts/author_report.py is its twin.

cdef tuple ANSWERS = ("skip", "pass", "reject")


@cython.final
cdef class CheckColumns:
    """One check's answers, for some of the authors in their order."""

    cdef const int64_t[:, ::1] table  # the rows are authors, answers, values, known and fetched
    cdef object names
    cdef tuple starts
    cdef Py_ssize_t at

    def __cinit__(self, str check, table, names):
        self.table, self.names = table, names
        if self.table.shape[0] != 5:
            raise ValueError("a check has five rows")
        self.starts = tuple([in_avro(check) + in_avro(answer) for answer in ANSWERS])

    cdef inline bint is_at(self, int64_t author) noexcept:
        return self.at < self.table.shape[1] and self.table[0, self.at] == author

    cdef int write_next(self, Output out) except -1:
        cdef char digits[24]
        cdef int64_t answer = self.table[1, self.at], value = self.table[2, self.at]
        cdef uint64_t rest = 0 - <uint64_t>value if value < 0 else value
        cdef int first = 24
        if not 0 <= answer < 3 or (self.table[3, self.at] and self.names is not None and value < 0):
            raise IndexError("an answer or a name is out of range")
        start = <bytes>self.starts[answer]
        write_raw(out, PyBytes_AS_STRING(start), len(start))
        write_long(out, self.table[3, self.at] != 0)
        if self.table[3, self.at] and self.names is not None:
            write_string(out, self.names[value])
        elif self.table[3, self.at]:
            while rest or first == 24:
                first -= 1
                digits[first], rest = c"0" + rest % 10, rest // 10
            first -= value < 0
            if value < 0:
                digits[first] = c"-"
            write_long(out, 24 - first)
            write_raw(out, digits + first, 24 - first)
        digits[0] = self.table[4, self.at] != 0
        self.at += 1
        return write_raw(out, digits, 1)


cdef bytes in_avro(str text):
    cdef Output out = Output()
    write_string(out, text)
    return written(out)


cdef inline int write_id(Output out, one, bint is_union) except -1:
    if is_union:
        write_long(out, isinstance(one, str))
    return write_string(out, one) if isinstance(one, str) else write_long(out, one)


def author_checks(list author_ids not None, list tweet_ids not None, const int64_t[::1] bounds, checks, bint is_union):
    """Author N has the posts from bounds[N] to bounds[N + 1]. A check is its name, its table and its values' names."""
    cdef list columns = [CheckColumns(*one) for one in checks]
    cdef CheckColumns check
    cdef Output out = Output()
    cdef Py_ssize_t author, index, count
    if bounds.shape[0] != len(author_ids) + 1:
        raise ValueError("each author needs bounds")
    if author_ids:
        write_long(out, len(author_ids))
    for author in range(len(author_ids)):
        if not 0 <= bounds[author] < bounds[author + 1] <= len(tweet_ids):
            raise IndexError("an author's posts are outside the list")
        write_id(out, author_ids[author], is_union)
        write_long(out, bounds[author + 1] - bounds[author])
        for index in range(bounds[author], bounds[author + 1]):
            write_id(out, tweet_ids[index], is_union)
        count = 0
        for check in columns:
            count += check.is_at(author)
        write_long(out, 0)
        if count:
            write_long(out, count)
        for check in columns:
            if check.is_at(author):
                check.write_next(out)
        write_long(out, 0)
    write_long(out, 0)
    return written(out)

# Part of _scan.pyx: writes one block of a decision's `posts`. decision_posts.py has its twin.

cdef inline int write_hashed_id(Output out, int64_t number, int branch, dict string_ids) except -1:
    """`branch` is that of a long in the field's union, and a string's is the next."""
    if number < 0 and (text := string_ids.get(number)) is not None:
        write_long(out, branch + 1)
        return write_string(out, text)
    write_long(out, branch)
    return write_long(out, number)


def decision_block(bytes packed not None, bytes shared not None, dict string_ids not None):
    """`packed` has the posts and then their authors. `shared` is the Avro of each record's other fields."""
    cdef Output out = Output()
    cdef Py_ssize_t index, count = len(packed) // 16
    cdef const int64_t* ids = <const int64_t*>PyBytes_AS_STRING(packed)  # the body of a bytes object is aligned
    if not count:
        return b""
    room(out, count * (11 + len(shared) // 2))  # it takes twice as much
    write_long(out, count)
    for index in range(count):
        write_hashed_id(out, ids[index], 0, string_ids)
        if ids[count + index]:
            write_hashed_id(out, ids[count + index], 1, string_ids)
        else:
            write_long(out, 0)
        write_raw(out, PyBytes_AS_STRING(shared), len(shared))
    return written(out)

# Part of _scan.pyx: the twin of slow_row_map.py. It asks the CPU for slots and rows before it needs them.

import secrets

cdef enum:
    AHEAD = 16  # ids between asking for a slot and reading it

# Chosen at start, so that no list of ids can be made to collide.
cdef uint64_t SEED = secrets.randbits(64)
# The name of every slot whose id is a number.
cdef object NUMBER_NAME = object()

cdef struct Slot:
    uint64_t mixed  # of the number, one to one, or of the string's hash
    PyObject* name  # NULL for a slot that was never used
    PyObject* row  # NULL once it is dropped


cdef inline uint64_t mixed_number(int64_t number) noexcept:
    cdef uint64_t z = SEED + <uint64_t>number
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline uint64_t mixed_of(one) except? 0:
    return mixed_number(<int64_t>hash(one) if isinstance(one, str) else <int64_t>one)


cdef inline void prefetch_row(PyObject* row) noexcept:
    cdef int line
    for line in range(5):  # a usual post
        prefetch(<char*>row + 64 * line)


@cython.final
cdef class RowMap:
    cdef Slot* slots
    cdef uint64_t mask, used

    def __cinit__(self):
        self.make_room(0)

    def __dealloc__(self):
        cdef uint64_t at
        for at in range(self.mask + 1 if self.slots else 0):
            Py_XDECREF(self.slots[at].name)
            Py_XDECREF(self.slots[at].row)
        PyMem_Free(self.slots)

    cdef int make_room(self, uint64_t count) except -1:
        """At most two slots in three are used, so every probe ends."""
        cdef uint64_t at, place, size = max(self.mask + 1, 64)
        while 2 * size < 3 * (self.used + count):
            size *= 2
        if size == self.mask + 1:
            return 0
        cdef Slot* grown = <Slot*>PyMem_Calloc(size, sizeof(Slot))
        if grown == NULL:
            raise MemoryError
        for at in range(self.mask + 1 if self.slots else 0):
            if self.slots[at].name:
                place = self.slots[at].mixed & (size - 1)
                while grown[place].name:
                    place = (place + 1) & (size - 1)
                grown[place] = self.slots[at]
        PyMem_Free(self.slots)
        self.slots, self.mask = grown, size - 1
        return 0

    cdef inline Slot* slot_of(self, one, uint64_t mixed) except NULL:
        """Its own, or else an unused one. For a number, `one` may be anything but a string."""
        cdef uint64_t at = mixed & self.mask
        while self.slots[at].name:
            if self.slots[at].mixed == mixed:
                if <object>self.slots[at].name == one if isinstance(one, str) else self.slots[at].name == <PyObject*>NUMBER_NAME:
                    break
            at = (at + 1) & self.mask
        return self.slots + at

    cdef inline Slot* next_slot(self, list ids, Py_ssize_t index, uint64_t* coming) except NULL:
        """For each index in turn. `coming` holds what is worked out for the next few."""
        cdef Py_ssize_t ahead
        for ahead in range(index + AHEAD - 1 if index else 0, min(index + AHEAD, len(ids))):
            coming[ahead % AHEAD] = mixed_of(ids[ahead])
            prefetch(self.slots + (coming[ahead % AHEAD] & self.mask))
        return self.slot_of(ids[index], coming[index % AHEAD])

    def find(self, list ids not None):
        """The rows, and the indexes of those that it lacks, which are None."""
        cdef uint64_t coming[AHEAD]
        cdef Py_ssize_t index, count = len(ids)
        cdef PyObject** found = <PyObject**>PyMem_Realloc(NULL, count * sizeof(PyObject*) + 1)
        if found == NULL:
            raise MemoryError
        try:
            for index in range(count):
                found[index] = self.next_slot(ids, index, coming).row
                if found[index]:
                    prefetch_row(found[index])
            rows = [<object>found[index] if found[index] else None for index in range(count)]
            return rows, [index for index in range(count) if not found[index]]
        finally:
            PyMem_Free(found)

    def put(self, list ids not None, list rows not None):
        """A None changes nothing."""
        if len(ids) != len(rows):
            raise ValueError("each id needs one row")
        cdef uint64_t coming[AHEAD]
        cdef Py_ssize_t index
        cdef Slot* slot
        self.make_room(len(ids))
        for index in range(len(ids)):
            slot = self.next_slot(ids, index, coming)
            if rows[index] is not None:
                self.fill(slot, ids[index], coming[index % AHEAD], <bytes?>rows[index])

    cdef inline void fill(self, Slot* slot, one, uint64_t mixed, bytes row) noexcept:
        if not slot.name:
            name = one if isinstance(one, str) else NUMBER_NAME
            Py_INCREF(name)
            slot.mixed, slot.name = mixed, <PyObject*>name
            self.used += 1
        Py_INCREF(row)
        Py_XDECREF(slot.row)
        slot.row = <PyObject*>row

    def drop(self, list ids not None):
        cdef uint64_t coming[AHEAD]
        cdef Py_ssize_t index
        cdef Slot* slot
        for index in range(len(ids)):
            slot = self.next_slot(ids, index, coming)
            Py_XDECREF(slot.row)
            slot.row = NULL

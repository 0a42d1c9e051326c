# Part of _words.pyx: memory that grows, and is freed with its owner.

@cython.final
cdef class Buffer:
    cdef char* start
    cdef Py_ssize_t capacity

    cdef char* reserve(self, Py_ssize_t size) except NULL:
        cdef char* grown
        if size > self.capacity:
            grown = <char*>PyMem_Realloc(self.start, size + size // 2)
            if grown == NULL:
                raise MemoryError
            self.start, self.capacity = grown, size + size // 2
        return self.start

    def __dealloc__(self):
        PyMem_Free(self.start)

# Part of _idsets.pyx and _rows.pyx: NumPy arrays through its C API. A memoryview would cost more than most loops here.

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

cnp.import_array()


cdef inline bint is_plain(cnp.ndarray array, int dimensions, char kind, int item_bytes) noexcept:
    """Contiguous, and in this machine's byte order."""
    return (
        cnp.PyArray_NDIM(array) == dimensions
        and array.descr.kind == kind
        and cnp.PyArray_ITEMSIZE(array) == item_bytes
        and cnp.PyArray_IS_C_CONTIGUOUS(array)
        and cnp.PyArray_ISNOTSWAPPED(array)
    )


cdef inline int64_t* ids_in(cnp.ndarray array, int dimensions=1) except NULL:
    if array is None or not is_plain(array, dimensions, c"i", 8):
        raise TypeError("expected a contiguous array of int64")
    return <int64_t*>cnp.PyArray_DATA(array)


cdef inline uint8_t* flags_in(cnp.ndarray array) except NULL:
    if array is None or not is_plain(array, 1, c"b", 1):
        raise TypeError("expected a contiguous array of booleans")
    return <uint8_t*>cnp.PyArray_DATA(array)


cdef inline Py_ssize_t length_of(cnp.ndarray array) noexcept:
    """Along its last dimension."""
    return cnp.PyArray_DIM(array, cnp.PyArray_NDIM(array) - 1)


cdef inline cnp.ndarray new_ids(cnp.npy_intp count):
    return cnp.PyArray_EMPTY(1, &count, cnp.NPY_INT64, 0)


cdef inline cnp.ndarray new_flags(cnp.npy_intp count):
    return cnp.PyArray_ZEROS(1, &count, cnp.NPY_BOOL, 0)


cdef inline cnp.ndarray copy_of(const int64_t* values, Py_ssize_t count):
    cdef cnp.ndarray result = new_ids(count)
    memcpy(cnp.PyArray_DATA(result), values, 8 * count)
    return result


cdef inline int check_span(int64_t span, Py_ssize_t size) except -1:
    if span < 0 or (span >> 32) + (span & 0xFFFFFFFFLL) > size:
        raise IndexError("a span is outside what it points into")
    return 0

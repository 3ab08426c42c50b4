# Bounds checking is off, so every index that comes from an argument goes through one of these.

cdef inline Py_ssize_t clipped(double position, Py_ssize_t last) noexcept nogil:
    """Return an index from 0 to the last, even for NaN."""
    return <Py_ssize_t>min(position, <double>last) if position > 0 else 0


cdef inline bint within(const Py_ssize_t *indices, Py_ssize_t count, Py_ssize_t last) noexcept:
    """Return whether every index is from 0 to the last."""
    cdef Py_ssize_t k
    for k in range(count):
        if not 0 <= indices[k] <= last:
            return False
    return True


cdef inline int require(bint holds, str what) except -1:
    if not holds:
        raise ValueError(f"a kernel of wavpsd needs {what}")
    return 0

# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Find the boxes of 1, 2, 4... bins in which a periodogram is above a spectrum."""

import numpy as np

from libc.math cimport fabs

include "bounds.pxi"


cdef inline Py_ssize_t next_above(
    const double* row, Py_ssize_t pair, double limit, Py_ssize_t k, Py_ssize_t stop
) noexcept nogil:
    """Return the first place from `k` on at which ``row[k] + row[k + pair]`` is over a limit."""
    while k < stop and not row[k] + row[k + pair] > limit:
        k += 1
    return k


cdef inline double* halved(const double* row, Py_ssize_t size, double* out) noexcept nogil:
    """Store the means of some pairs. They are kept apart from the row so that this vectorises."""
    cdef Py_ssize_t k
    for k in range(size):
        out[k] = (row[2 * k] + row[2 * k + 1]) / 2
    return out


def find_boxes(double[::1] residual, const double[::1] limits, const Py_ssize_t[::1] firsts):
    """List the half-overlapping boxes whose mean is a local maximum and above a limit.

    Boxes of ``2**j`` bins have ``limits[j]``, and count from bin ``firsts[j]`` on. A row of the result
    is ``(mean - 1, centre, half width)``. `residual` is overwritten.
    """
    cdef Py_ssize_t level, k, size = residual.shape[0], count = 0, width, stride
    cdef double[::1] work = np.empty(size // 2 + 1)
    cdef double* blocks = &residual[0]
    cdef double* spare = &work[0]
    cdef double limit, centre
    cdef Py_ssize_t pair
    require(firsts.shape[0] == limits.shape[0] < 60, "a first bin for each limit")
    result = np.empty((size // 4, 3))
    cdef double[:, ::1] found = result
    with nogil:
        for level in range(limits.shape[0]):
            width, pair = 1 << level, level > 0
            stride, limit = width >> pair, 2 * limits[level]
            if level > 1:
                size //= 2
                blocks, spare = halved(blocks, size, spare), blocks
            k = -1
            while count < found.shape[0]:
                k = next_above(blocks, pair, limit, k + 1, size - pair)
                if k >= size - pair:
                    break
                centre = k * stride + (width - 1) / 2.0
                if centre < firsts[level] or (k > 0 and blocks[k - 1] > blocks[k + pair]):
                    continue
                if k + pair + 1 == size or blocks[k + pair + 1] <= blocks[k]:
                    found[count, 0], found[count, 1] = (blocks[k] + blocks[k + pair]) / 2 - 1, centre
                    found[count, 2] = width / 2.0
                    count += 1
    return result[:count]


def thin_boxes(double[:, ::1] found, Py_ssize_t most):
    """Move to the front the boxes that are not the skirt of an earlier one; return their number."""
    cdef Py_ssize_t row, other, count = 0
    cdef double gap
    require(found.shape[1] == 3, "three columns for each box")
    with nogil:
        for row in range(found.shape[0]):
            for other in range(count):
                gap = fabs(found[row, 1] - found[other, 1]) - found[row, 2]
                gap /= max(found[other, 2], 1.0)
                if gap <= 2 or found[row, 0] * gap * gap <= 3 * found[other, 0]:
                    break
            else:
                for other in range(3):
                    found[count, other] = found[row, other]
                count += 1
                if count == most:
                    break
    return count


def restore(double[::1] values, double[::1] residual, const double[::1] limits):
    """Scale up the values in each box of ``2**j`` bins whose mean residual is above ``limits[j]``.

    Of two boxes that overlap, the one with more power speaks for the bins they share. `residual`
    is overwritten.
    """
    cdef Py_ssize_t level, k, j, size = residual.shape[0], stride = 1
    cdef double[::1] work = np.empty(size // 2 + 1)
    cdef double* blocks = &residual[0]
    cdef double* spare = &work[0]
    cdef double before, after, gain, limit
    require(values.shape[0] == size and 0 < limits.shape[0] < 60, "a residual for each value")
    with nogil:
        for k in range(size):
            if blocks[k] > limits[0]:
                values[k] *= blocks[k]
                blocks[k] = 1
        for level in range(1, limits.shape[0]):
            limit = 2 * limits[level]
            k = next_above(blocks, 1, limit, 0, size - 1)
            while k < size - 1:
                before = 0
                while k < size:
                    after = blocks[k] + blocks[k + 1] if k + 1 < size else 0
                    gain, before = max(before, after), after
                    if not gain > limit:
                        break
                    blocks[k] /= gain / 2
                    for j in range(k * stride, (k + 1) * stride):
                        values[j] *= gain / 2
                    k += 1
                k = next_above(blocks, 1, limit, k + 1, size - 1)
            size, stride = size // 2, 2 * stride
            blocks, spare = halved(blocks, size, spare), blocks

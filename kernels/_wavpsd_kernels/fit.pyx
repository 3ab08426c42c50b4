# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The inner loops of the fit of the floor; see estimators.adaptive.floor."""

import numpy as np

from libc.math cimport INFINITY, ceil

include "bounds.pxi"

cdef enum:
    TAPS = 7  # on one side of a symmetric filter, its middle included

# Real features show at several levels. A threshold is half as high again where the next coarser
# level has less than this energy, and falls to half where that has far more.
cdef double PARENT = 3


def interpolate(const double[::1] knots, const double[::1] values, Py_ssize_t size):
    """Return ``numpy.interp(numpy.arange(size), knots, values)``, several times faster."""
    cdef Py_ssize_t knot, count = knots.shape[0], start, stop
    require(values.shape[0] == count > 0, "a value at each knot")
    result = np.empty(size)
    cdef double[::1] out = result
    cdef double slope, value
    cdef int k
    with nogil:
        start = clipped(ceil(knots[0]), size)
        out[:start] = values[0]
        for knot in range(count - 1):
            stop = max(clipped(ceil(knots[knot + 1]), size), start)
            slope = (values[knot + 1] - values[knot]) / (knots[knot + 1] - knots[knot])
            value = values[knot] + slope * (start - knots[knot])
            for k in range(<int>(stop - start)):
                out[start + k] = value + slope * k
            start = stop
        out[start:] = values[count - 1]
    return result


def cell_sums(
    const double[::1] ratio, const double[::1] profile, const Py_ssize_t[::1] edges, double outlier
):
    """Sum ``profile**-2``, alone and times ``ratio / profile``, over the bins of each cell.

    The bins within two of one where that residual is above `outlier` are left out.
    """
    cdef Py_ssize_t cell, k, size = ratio.shape[0], clear = 0
    cdef double share, total, weighted
    require(profile.shape[0] == size, "a profile for each bin")
    require(edges.shape[0] > 0 and within(&edges[0], edges.shape[0], size), "edges among the bins")
    result = np.empty((2, edges.shape[0] - 1))
    cdef double[:, ::1] sums = result
    with nogil:
        for k in range(min(2, size)):
            if ratio[k] > outlier * profile[k]:
                clear = k + 3
        for cell in range(sums.shape[1]):
            total = weighted = 0
            for k in range(edges[cell], edges[cell + 1]):
                if k + 2 < size and ratio[k + 2] > outlier * profile[k + 2]:
                    clear = k + 5
                if k >= clear:
                    share = 1 / profile[k]
                    total += share * share
                    weighted += share * share * share * ratio[k]
            sums[0, cell], sums[1, cell] = total, weighted
    return result


cdef inline void mirror(double* row, Py_ssize_t size, Py_ssize_t margin) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(margin):
        row[-1 - k], row[size + k] = row[k], row[size - 1 - k]


cdef inline void convolve(
    double* row, Py_ssize_t size, const double* taps, int parity, Py_ssize_t stride, double* out
) noexcept nogil:
    """Filter a row by the even or the odd ones of some symmetric taps that are a stride apart."""
    cdef Py_ssize_t k, near = (2 - parity) * stride, mid = near + 2 * stride, far = mid + 2 * stride
    cdef double own = 0 if parity else taps[0]
    cdef double first = taps[2 - parity], second = taps[4 - parity], third = taps[6 - parity]
    mirror(row, size, far)
    for k in range(size):
        out[k] = (
            own * row[k]
            + first * (row[k - near] + row[k + near])
            + second * (row[k - mid] + row[k + mid])
            + third * (row[k - far] + row[k + far])
        )


def denoise(
    double[::1] values, const double[::1] taps, const double[:, ::1] noise,
    const double[::1] thresholds,
):
    """Shrink, in place, the details of an undecimated wavelet transform with mirrored ends.

    `taps` is one side of the low-pass filter. The high-pass filter is the same with the odd taps
    negated, so the two share their sums. Return each detail's gain. Those and the details'
    variances, `noise`, have a row for each level, finest first.
    """
    cdef Py_ssize_t levels = thresholds.shape[0], size = values.shape[0], level, k, half
    require(taps.shape[0] == TAPS, "one side of a filter")
    require(noise.shape[0] == levels and noise.shape[1] == size, "noise for each level and value")
    require(levels < 60 and size >> levels >= 4, "four values at the coarsest level")
    result = np.empty((levels, size))
    cdef double[:, ::1] gains = result, work = np.empty((5, 3 * size))  # with room for mirroring
    cdef double* smooth = &work[0, size]
    cdef double* spare = &work[1, size]
    cdef double* even = &work[2, size]
    cdef double* odd = &work[3, size]
    cdef double* parent = &work[4, size]
    cdef double* detail
    cdef double total, limit, share, threshold
    with nogil:
        for k in range(size):
            smooth[k] = values[k]
        for level in range(levels):
            convolve(smooth, size, &taps[0], 0, 1 << level, even)
            convolve(smooth, size, &taps[0], 1, 1 << level, odd)
            detail = &gains[level, 0]  # until its gain takes its place
            for k in range(size):
                smooth[k], detail[k] = even[k] + odd[k], even[k] - odd[k]
        # Only what is taken away is transformed back, so short filters cost no accuracy.
        for k in range(size):
            smooth[k], parent[k] = 0, 2 * PARENT
        for level in range(levels - 1, -1, -1):
            detail, half, threshold = &gains[level, 0], 1 << level, thresholds[level]
            for k in range(size):
                spare[k] = detail[k] * detail[k] / (noise[level, k] * (2 * half + 1))
            running_sum(spare, size, half, even)
            for k in range(size):
                limit = threshold * (0.5 + PARENT / max(parent[k], PARENT))
                parent[k], odd[k] = even[k], limit / max(even[k], limit)
            for k in range(size):
                share, total = odd[k], smooth[k]
                smooth[k], spare[k] = total + share * detail[k], total - share * detail[k]
                detail[k] = 1 - share
            convolve(smooth, size, &taps[0], 0, half, even)
            convolve(spare, size, &taps[0], 1, half, odd)
            for k in range(size):
                smooth[k] = even[k] + odd[k]
        for k in range(size):
            values[k] -= smooth[k]
    return result


cdef inline void running_sum(
    double* row, Py_ssize_t size, Py_ssize_t half, double* out
) noexcept nogil:
    """Sum the values within some places of each."""
    cdef double total = 0
    cdef Py_ssize_t k
    mirror(row, size, half + 1)
    for k in range(-half - 1, half):
        total += row[k]
    for k in range(size):
        total += row[k + half] - row[k - half - 1]
        out[k] = total


def running_median(const double[::1] values, Py_ssize_t width):
    """Return the median of an odd number of values round each, mirrored about the first and last.

    The window is kept in order by minima and maxima alone. SciPy's heaps take several times as
    long, because the processor cannot foresee their branches.
    """
    cdef Py_ssize_t size = values.shape[0], half = width // 2, k, j
    require(width > 0 and width % 2 == 1 and half < size, "an odd width that the values can fill")
    result = np.empty(size)
    cdef double[::1] out = result
    cdef double[:, ::1] work = np.full((2, width + 1), np.inf)
    cdef double* window = &work[0, 0]
    cdef double* rest = &work[1, 1]
    cdef double leaving, entering, low, high
    with nogil:
        work[1, 0] = -INFINITY
        for k in range(1 - width, size):
            leaving = values[reflected(k - half - 1, size)] if k > 0 else INFINITY
            entering = values[reflected(k + half, size)]
            for j in range(width - 1):
                low, high = window[j], window[j + 1]
                rest[j] = low if low < leaving else high
            for j in range(width):
                window[j] = max(rest[j - 1], min(rest[j], entering))
            if k >= 0:
                out[k] = window[half]
    return result


cdef inline Py_ssize_t reflected(Py_ssize_t k, Py_ssize_t size) noexcept nogil:
    return -k if k < 0 else min(k, 2 * (size - 1) - k)

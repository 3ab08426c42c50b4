# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Passes over a periodogram that NumPy would need many temporary arrays for."""

from libc.math cimport ceil, fabs

include "bounds.pxi"

cdef enum:
    TAPS = 7  # on one side of a symmetric filter, its middle included


def interpolate(const double[::1] knots, const double[::1] values, double[::1] out):
    """Fill in a cubic through values at rising knots, at 0, 1, 2..., that never overshoots.

    The knots must be almost evenly spaced. Beyond the first and last the result is level.
    """
    cdef Py_ssize_t cell, count = knots.shape[0], size = out.shape[0], start, stop
    cdef double left = 0, right, rise, after, square, cube, t, origin, scale, value
    cdef double* part
    cdef int k
    require(values.shape[0] == count > 0, "a value at each knot")
    with nogil:
        start = clipped(ceil(knots[0]), size)
        out[:start] = values[0]
        for cell in range(count - 1):
            value = values[cell]
            rise = values[cell + 1] - value
            after = values[cell + 2] - values[cell + 1] if cell + 2 < count else 0
            right = min(fabs(rise + after) / 2, 3 * fabs(rise), 3 * fabs(after))
            right = 0 if rise * after <= 0 else right if rise > 0 else -right
            square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
            stop = max(clipped(ceil(knots[cell + 1]), size), start)
            scale, origin = 1 / (knots[cell + 1] - knots[cell]), start - knots[cell]
            part = &out[0] + start
            for k in range(<int>(stop - start)):
                t = (k + origin) * scale
                part[k] = value + t * (left + t * (square + t * cube))
            start, left = stop, right
        out[start:] = values[count - 1]


def cell_sums(
    const double[::1] residual, const double[::1] profile, const Py_ssize_t[::1] edges,
    double outlier, double[::1] weights, double[::1] sums,
):
    """Sum ``profile**-2``, alone and times the residual, over the bins of each cell.

    The bins within two of a residual above `outlier` are left out.
    """
    cdef Py_ssize_t cell, k, size = residual.shape[0], clear = 0
    cdef double weight, total, weighted
    require(profile.shape[0] == size, "a profile for each bin")
    require(
        edges.shape[0] - 1 == weights.shape[0] == sums.shape[0]
        and within(&edges[0], edges.shape[0], size),
        "edges among the bins, round each cell",
    )
    with nogil:
        for k in range(min(2, size)):
            if residual[k] > outlier:
                clear = k + 3
        for cell in range(weights.shape[0]):
            total = weighted = 0
            for k in range(edges[cell], edges[cell + 1]):
                if k + 2 < size and residual[k + 2] > outlier:
                    clear = k + 5
                if k >= clear:
                    weight = 1 / (profile[k] * profile[k])
                    total += weight
                    weighted += weight * residual[k]
            weights[cell], sums[cell] = total, weighted


cdef inline void mirror(double* row, Py_ssize_t size, Py_ssize_t margin) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(margin):
        row[-1 - k], row[size + k] = row[k], row[size - 1 - k]


cdef void convolve(
    double* row, Py_ssize_t size, const double* taps, Py_ssize_t stride, double* out
) noexcept nogil:
    """Add to `out` a row filtered by symmetric taps that are a stride apart."""
    cdef Py_ssize_t k, j
    cdef double total
    cdef double own[TAPS]
    for j in range(TAPS):
        own[j] = taps[j]
    mirror(row, size, (TAPS - 1) * stride)
    for k in range(size):
        total = own[0] * row[k]
        for j in range(1, TAPS):
            total += own[j] * (row[k - j * stride] + row[k + j * stride])
        out[k] += total


def denoise(
    double[::1] values, const double[:, ::1] taps, const double[:, ::1] noise,
    const double[::1] thresholds, double parent_threshold, double[:, ::1] gains,
    double[:, ::1] work,
):
    """Shrink, in place, the details of an undecimated wavelet transform with mirrored ends.

    `taps` holds one side of the low-pass and of the high-pass filter. `noise` and `gains` have a
    row for each level, finest first. `work` is zeros, of shape ``(2 * levels + 3, 3 * size)``, and
    ``size`` is at least ``2**(levels + 2)``.
    """
    cdef Py_ssize_t levels = thresholds.shape[0], size = values.shape[0], level, k, half
    cdef double* smooth = &work[0, size]
    cdef double* energy = &work[2 * levels + 1, size]
    cdef double* parent = &work[2 * levels + 2, size]
    cdef double* detail
    cdef double total, limit, mean
    require(taps.shape[0] == 2 and taps.shape[1] == TAPS, "two filters")
    require(
        noise.shape[0] >= levels == gains.shape[0] and noise.shape[1] == size == gains.shape[1],
        "noise and gains for each level and value",
    )
    require(work.shape[0] == 2 * levels + 3 and work.shape[1] == 3 * size, "room to work in")
    require(levels < 60 and size >> levels >= 4, "four values at the coarsest level")
    with nogil:
        for k in range(size):
            smooth[k] = values[k]
        for level in range(levels):
            convolve(smooth, size, &taps[1, 0], 1 << level, &work[levels + 1 + level, size])
            convolve(smooth, size, &taps[0, 0], 1 << level, &work[level + 1, size])
            smooth = &work[level + 1, size]
        # Only what is taken away is transformed back, so short filters cost no accuracy.
        for k in range(size):
            smooth[k], parent[k] = 0, 2 * parent_threshold
        for level in range(levels - 1, -1, -1):
            detail, half = &work[levels + 1 + level, size], 1 << level
            for k in range(size):
                energy[k] = detail[k] * detail[k] / (noise[level, k] * (2 * half + 1))
            mirror(energy, size, half)
            total = 0
            for k in range(-half, half):
                total += energy[k]
            for k in range(size):
                total += energy[k + half]
                limit = thresholds[level] * (0.5 + parent_threshold / max(parent[k], parent_threshold))
                parent[k], mean = total, max(total, limit)
                gains[level, k] = 1 - limit / mean
                detail[k] *= limit / mean
                work[level, size + k] = 0
                total -= energy[k - half]
            convolve(smooth, size, &taps[0, 0], half, &work[level, size])
            smooth = &work[level, size]
            convolve(detail, size, &taps[1, 0], half, smooth)
        for k in range(size):
            values[k] -= smooth[k]


def find_boxes(
    double[::1] residual, const double[::1] limits, const double[::1] firsts, double[:, ::1] found
):
    """List the half-overlapping boxes whose mean is a local maximum and above a limit.

    Boxes of ``2**j`` bins have ``limits[j]``, and count from bin ``firsts[j]`` on. A row of `found`
    is ``(mean - 1, centre, half width)``. Return how many were filled. `residual` is overwritten.
    """
    cdef Py_ssize_t level, k, size = residual.shape[0], count = 0, width, stride
    cdef double* blocks = &residual[0]
    cdef double limit, total, centre
    cdef Py_ssize_t pair
    require(firsts.shape[0] == limits.shape[0] < 60, "a first bin for each limit")
    require(found.shape[1] == 3, "three columns for each box")
    with nogil:
        for level in range(limits.shape[0]):
            width, pair = 1 << level, level > 0
            stride, limit = width >> pair, 2 * limits[level]
            if level > 1:
                size //= 2
                for k in range(size):
                    blocks[k] = (blocks[2 * k] + blocks[2 * k + 1]) / 2
            for k in range(size - pair):
                total = blocks[k] + blocks[k + pair]
                if total <= limit or count == found.shape[0]:
                    continue
                centre = k * stride + (width - 1) / 2.0
                if centre < firsts[level] or (k > 0 and blocks[k - 1] > blocks[k + pair]):
                    continue
                if k + pair + 1 == size or blocks[k + pair + 1] <= blocks[k]:
                    found[count, 0], found[count, 1] = total / 2 - 1, centre
                    found[count, 2] = width / 2.0
                    count += 1
    return count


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
    cdef double* blocks = &residual[0]
    cdef double before, after, gain, limit
    require(values.shape[0] == size and 0 < limits.shape[0] < 60, "a residual for each value")
    with nogil:
        for k in range(size):
            if blocks[k] > limits[0]:
                values[k] *= blocks[k]
                blocks[k] = 1
        for level in range(1, limits.shape[0]):
            before, limit = 0, 2 * limits[level]
            for k in range(size):
                after = blocks[k] + blocks[k + 1] if k + 1 < size else 0
                gain, before = max(before, after), after
                if gain > limit:
                    blocks[k] /= gain / 2
                    for j in range(k * stride, (k + 1) * stride):
                        values[j] *= gain / 2
            size, stride = size // 2, 2 * stride
            for k in range(size):
                blocks[k] = (blocks[2 * k] + blocks[2 * k + 1]) / 2

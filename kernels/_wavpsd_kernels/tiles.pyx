# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The inner loops of the search for transients; see wavpsd._glitches.qscan."""

import numpy as np

from libc.math cimport M_PI, ceil, cos, exp, fabs, floor, log, sin, sqrt

include "bounds.pxi"


def fold(
    const float[::1] transform, const float[::1] window, Py_ssize_t first, float[:, ::1] out
):
    """Window each channel's slice of an FFT, and add its two halves.

    Complex arrays are given as pairs of floats. A slice is two rows of `out` long and centred on
    its channel, and channels are half a row apart. Bins outside the FFT count as zero.
    """
    cdef Py_ssize_t width = out.shape[1], size = transform.shape[0], row, k, start
    cdef const float *source
    cdef const float *weight = &window[0]
    cdef float *target
    require(window.shape[0] == 2 * width, "a window of two rows")
    with nogil:
        for row in range(out.shape[0]):
            start, target = (first + row) * (width // 2) - width, &out[row, 0]
            source = &transform[0] + start
            if start >= 0 and start + 2 * width <= size:
                for k in range(width):
                    target[k] = source[k] * weight[k] + source[k + width] * weight[k + width]
                continue
            for k in range(width):
                target[k] = 0
            for k in range(max(-start, 0), min(size - start, width)):
                target[k] = source[k] * weight[k]
            for k in range(max(-start, width), min(size - start, 2 * width)):
                target[k - width] += source[k] * weight[k]


def square_and_pool(
    const float[:, ::1] signals, const float[::1] weights, float[:, ::1] power, float[:, ::1] pooled
):
    """Store the weighted power of complex rows, and add it to cells of two rows by two columns."""
    cdef Py_ssize_t row, k
    cdef const float *source
    cdef float *target
    cdef float *cells
    cdef float weight
    require(
        signals.shape[0] == weights.shape[0] == power.shape[0]
        and signals.shape[1] == 2 * power.shape[1] >= 4 * pooled.shape[1],
        "a weight for each row, and a power for each tile",
    )
    with nogil:
        for row in range(power.shape[0]):
            source, target, weight = &signals[row, 0], &power[row, 0], weights[row]
            for k in range(power.shape[1]):
                target[k] = weight * (
                    source[2 * k] * source[2 * k] + source[2 * k + 1] * source[2 * k + 1]
                )
            if row // 2 < pooled.shape[0]:
                cells = &pooled[row // 2, 0]
                for k in range(pooled.shape[1]):
                    cells[k] += target[2 * k] + target[2 * k + 1]


def moments(const double[::1] series, double centre, double frequency, double reach, int power):
    """Correlate a series with a complex wave under the envelope ``(1 - x**2)**power``.

    ``x`` is the lag over the reach. Return the sums weighted by 1, x and x**2, the envelope's
    energy, and the sum of the wave's square.
    """
    cdef Py_ssize_t start = clipped(ceil(centre - reach), series.shape[0]), index, k
    cdef Py_ssize_t stop = clipped(floor(centre + reach) + 1, series.shape[0])
    cdef double angle = -2 * M_PI * frequency, x, envelope, energy = 0
    cdef double real = cos(angle * (start - centre)), imag = sin(angle * (start - centre))
    cdef double turn_real = cos(angle), turn_imag = sin(angle), weight
    cdef double sums[8]
    with nogil:
        for k in range(8):
            sums[k] = 0
        for index in range(start, stop):
            x, envelope = (index - centre) / reach, 1
            for k in range(power):
                envelope *= 1 - x * x
            weight = series[index] * envelope
            for k in range(3):
                sums[2 * k] += weight * real
                sums[2 * k + 1] += weight * imag
                weight *= x
            envelope *= envelope
            energy += envelope
            sums[6] += envelope * (real * real - imag * imag)
            sums[7] += envelope * 2 * real * imag
            real, imag = real * turn_real - imag * turn_imag, real * turn_imag + imag * turn_real
    whole, first, second, square = [complex(sums[2 * k], sums[2 * k + 1]) for k in range(4)]
    return whole, first, second, energy, square


def choose(
    const double[:, ::1] candidates,
    const Py_ssize_t[::1] order,
    double margin,
    double reach,
    double likeness,
):
    """Return the energy of each candidate that those chosen before it do not explain, or 0.

    Rows, sorted by time, hold time, frequency, duration, bandwidth, excess energy, and the excess
    needed alone and beside a chosen candidate: within `reach` widths of it, and of a duration
    within a factor `likeness` of its own. A candidate with no energy left is never chosen.
    """
    cdef Py_ssize_t count = candidates.shape[0], index, i, j, step
    result = np.zeros(count)
    cdef double[::1] energy = result, explained = np.zeros(count)
    cdef unsigned char[::1] beside = np.zeros(count, dtype=np.uint8)
    cdef const double *own
    cdef const double *other
    cdef double longest = 0, furthest, span, along, across, distance, left
    cdef bint changed = True
    require(candidates.shape[1] >= 7, "seven columns for each candidate")
    require(order.shape[0] == count and within(&order[0], count, count - 1), "an order of the rows")
    with nogil:
        for i in range(count):
            longest = max(longest, candidates[i, 2])
        # A pass that changes anything gives one more row a positive energy, for good.
        while changed:
            changed = False
            for index in range(count):
                i = order[index]
                own = &candidates[i, 0]
                left = own[4] - explained[i]
                if energy[i] > 0 or not (
                    left > 0 and own[4] - margin * explained[i] > own[5 + beside[i]]
                ):
                    continue
                energy[i], changed = left, True
                furthest = max(reach * reach, 2 * log(10 * energy[i]))
                span = sqrt(furthest * (own[2] * own[2] + longest * longest))
                for step in range(-1, 2, 2):
                    j = i + step
                    while 0 <= j < count and fabs(candidates[j, 0] - own[0]) < span:
                        other = &candidates[j, 0]
                        along = own[2] * own[2] + other[2] * other[2]
                        across = own[3] * own[3] + other[3] * other[3]
                        distance = (
                            (other[0] - own[0]) * (other[0] - own[0]) * across
                            + (other[1] - own[1]) * (other[1] - own[1]) * along
                        )
                        if distance < furthest * along * across:
                            distance /= along * across
                            explained[j] += energy[i] * exp(-distance / 2) * min(
                                2 * other[2] * other[3] / sqrt(along * across), 1.0
                            )
                            if distance < reach * reach and (
                                own[2] < likeness * other[2] and other[2] < likeness * own[2]
                            ):
                                beside[j] = 1
                        j += step
    return result


cdef enum:
    RUN = 32


cdef inline int count_above(const float *values, Py_ssize_t size, float limit) noexcept nogil:
    cdef int count = 0
    cdef Py_ssize_t k
    for k in range(size):
        count += values[k] > limit
    return count


def above(const float[:, ::1] power, float limit):
    """Return a row ``(column, row, power)`` for each power over a limit, in order."""
    cdef Py_ssize_t columns = power.shape[1], size = power.shape[0] * columns, run, k, count = 0
    cdef const float *values = &power[0, 0]
    require(size < 2**31, "fewer tiles at a time")
    result = np.empty((count_above(values, size, limit), 3))
    cdef double[:, ::1] out = result
    with nogil:
        for run in range(size // RUN + 1):
            # Few are over the limit, and a whole run is quicker to rule out than its values.
            if run < size // RUN and not count_above(values + run * RUN, RUN, limit):
                continue
            for k in range(run * RUN, min((run + 1) * RUN, size)):
                if values[k] > limit and count < out.shape[0]:
                    out[count, 0], out[count, 1] = k % columns, k // columns
                    out[count, 2] = values[k]
                    count += 1
    return result

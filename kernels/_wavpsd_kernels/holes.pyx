# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The inner loops of cutting transients out of the WDM plane; see estimators.adaptive."""

import numpy as np

from libc.math cimport ceil, floor, sqrt

include "bounds.pxi"

cdef enum:
    GROUP = 4


def paint(unsigned char[:, ::1] holes, const double[:, ::1] ellipses):
    """Flag the pixels in ellipses, given as rows of centre and half-axes: column, row, same."""
    cdef Py_ssize_t index, row, column
    cdef const double *e
    cdef double reach
    require(ellipses.shape[1] == 4, "four columns for each ellipse")
    with nogil:
        for index in range(ellipses.shape[0]):
            e = &ellipses[index, 0]
            for row in range(
                clipped(ceil(e[1] - e[3]), holes.shape[0]),
                clipped(floor(e[1] + e[3]) + 1, holes.shape[0]),
            ):
                reach = (row - e[1]) / e[3]
                reach = e[2] * sqrt(max(1 - reach * reach, 0.0))
                for column in range(
                    clipped(ceil(e[0] - reach), holes.shape[1]),
                    clipped(floor(e[0] + reach) + 1, holes.shape[1]),
                ):
                    holes[row, column] = 1


def couple(
    const double[:, :, :, ::1] overlaps,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] times,
    const double[::1] amounts,
):
    """Multiply the amounts in some pixels by their matrix of overlaps.

    Row r's pixels are at ``times[starts[r]:starts[r + 1]]``, in order. The overlap of its pixel at
    time n with that of row r + i - 1 at time n - d is ``overlaps[r, i, n % 2, lags + d]``.
    """
    result = np.zeros(amounts.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t rows = overlaps.shape[0], lags = overlaps.shape[3] // 2
    cdef Py_ssize_t row, other, pixel, first, stop, j, time
    cdef const double *table
    cdef double total
    require(
        overlaps.shape[1] == 3 and overlaps.shape[2] == 2 and overlaps.shape[3] % 2 == 1,
        "overlaps with three rows, for two parities",
    )
    require(times.shape[0] == amounts.shape[0], "a time for each pixel")
    require(
        starts.shape[0] == rows + 1 and within(&starts[0], rows + 1, times.shape[0]),
        "each row's start among the pixels",
    )
    with nogil:
        for row in range(rows):
            for other in range(max(row - 1, 0), min(row + 2, rows)):
                first, stop = starts[other], starts[other + 1]
                for pixel in range(starts[row], starts[row + 1]):
                    time, total = times[pixel], 0
                    table = &overlaps[row, other - row + 1, time & 1, lags]
                    while first < stop and times[first] < time - lags:
                        first += 1
                    j = first
                    while j < stop and time - lags <= times[j] <= time + lags:
                        total += table[time - times[j]] * amounts[j]
                        j += 1
                    out[pixel] += total
    return result


def track_sums(
    const float[:, ::1] values, Py_ssize_t pooled, const Py_ssize_t[:, :, ::1] places,
    const float[:, ::1] weights, Py_ssize_t count,
):
    """For each track and each of `count` shifts, add up the weighted values along it.

    Columns are `pooled` at a time, and `count` empty ones go before them. At shift k, track t is in
    row r from after column ``places[0, t, r] + k`` up to ``places[1, t, r] + k``.
    """
    cdef Py_ssize_t rows = values.shape[0], tracks = weights.shape[0], group, track, row, j, k
    require(pooled > 0 and count > 0, "a positive pool and count")
    require(
        places.shape[0] == 2 and places.shape[1] == tracks
        and places.shape[2] == weights.shape[1] == rows
        and within(&places[0, 0, 0], 2 * tracks * rows, count),
        "two places and a weight for each track in each row",
    )
    result = np.zeros((tracks, count), dtype=np.float32)
    cdef float[:, ::1] out = result, sums = np.zeros((rows, 2 * count), dtype=np.float32)
    cdef const float *before[GROUP]
    cdef const float *after[GROUP]
    cdef float weight[GROUP]
    cdef float total
    with nogil:
        # Rows are taken in turn, so that no addition of the running sums waits for the one before.
        for k in range(count):
            for row in range(rows):
                sums[row, count + k] = sums[row, count + k - 1]
            for j in range(k * pooled, (k + 1) * pooled if k < values.shape[1] // pooled else 0):
                for row in range(rows):
                    sums[row, count + k] += values[row, j]
        # A few rows at a time stay in the processor's cache, and share each store.
        for group in range((rows + GROUP - 1) // GROUP):
            for track in range(tracks):
                for j in range(GROUP):
                    row = min(group * GROUP + j, rows - 1)
                    before[j] = &sums[row, places[0, track, row]]
                    after[j] = &sums[row, places[1, track, row]]
                    weight[j] = weights[track, row] if group * GROUP + j < rows else 0
                for k in range(count):
                    total = out[track, k]
                    for j in range(GROUP):
                        total += weight[j] * (after[j][k] - before[j][k])
                    out[track, k] = total
    return result

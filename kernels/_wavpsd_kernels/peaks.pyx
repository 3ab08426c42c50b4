# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The inner loops of the fit of spectral lines. `wavpsd.estimators.adaptive.lines` has the model.

A peak is a row ``(ln height, centre, ln width, ln tail)``, with lengths in bins.
"""

import numpy as np

from libc.math cimport exp, expm1, fabs, log, sqrt

include "bounds.pxi"
include "elementary.pxi"

cdef enum:
    HEIGHT, CENTRE, WIDTH, TAIL

cdef enum:
    MOST_CELLS = 256
    MOST_KNOTS = 600  # a multiple of 4; 2**27 bins need fewer
    MOST_STEPS = 12

cdef double NEGLIGIBLE = 5e-3  # of the floor
cdef double SETTLED = 0.05  # gain in log likelihood that a further step promises
cdef double CAP = 6  # on the residual, so that a peak does not stretch over its neighbour
cdef double CELL_GROWTH = 0.2
cdef double KNOT_GROWTH = 0.08

cdef struct Shape:
    double height, centre, sharpness, tail, per_tail

cdef struct Points:  # a peak at some distances from its centre
    int count
    float distance[MOST_KNOTS]
    float value[MOST_KNOTS]  # over the height
    float slopes[4][MOST_KNOTS]  # the derivatives of its log

cdef struct Cells:  # the data near one peak, in units of the spectrum without it
    int count
    double position[MOST_CELLS]
    double data[MOST_CELLS]
    double weight[MOST_CELLS]
    double per_others[MOST_CELLS]

cdef struct Trial:
    double peak[4]
    double cost
    double score[4]
    double information[4][4]


cdef inline Shape shape_of(const double* peak) noexcept nogil:
    cdef double tail = exp(peak[TAIL])
    return Shape(exp(peak[HEIGHT]), peak[CENTRE], exp(-peak[WIDTH]), tail, 1 / tail)


cdef void evaluate(Shape* shape, Points* points) noexcept nogil:
    """Fill in the values and slopes. Single precision is ample for a shape, and faster."""
    cdef float sharpness = shape.sharpness, tail = shape.tail, per_tail = shape.per_tail
    cdef float offset, spread, fall, slope
    cdef int k, count = (points.count + 3) // 4 * 4  # whole vectors
    for k in range(points.count, count):
        points.distance[k] = 0
    for k in range(count):
        offset = points.distance[k] * sharpness
        spread = <float>1 + offset * offset * per_tail
        fall, slope = tail * quick_log(spread), offset / spread
        points.value[k] = quick_decay(fall)
        points.slopes[HEIGHT][k], points.slopes[CENTRE][k] = 1, (slope + slope) * sharpness
        points.slopes[WIDTH][k] = (slope + slope) * offset
        points.slopes[TAIL][k] = slope * offset - fall


cdef inline double reach(Shape* shape, double level) noexcept nogil:
    cdef double fall = max(log(shape.height / level), 0.0)
    return sqrt(shape.tail * expm1(fall / shape.tail)) / shape.sharpness


cdef inline void add_between(
    double* target, const Py_ssize_t* knots, const double* values, int count
) noexcept nogil:
    """Add some values at rising knots, and straight lines between them."""
    cdef double step
    cdef int j, k, gap
    for j in range(count):
        target[knots[j]] += values[j]
        gap = knots[j] - knots[j - 1] if j else 0
        if gap > 1:
            step = (values[j] - values[j - 1]) / gap
            for k in range(1, gap):
                target[knots[j - 1] + k] += values[j - 1] + step * k


cdef void draw(
    const double* peak, double share, double* profile, Py_ssize_t size,
    const double* covariance, double* variance,
) noexcept nogil:
    """Add a share of a peak, exactly at knots that widen with distance and linearly between."""
    cdef Shape shape = shape_of(peak)
    cdef double width = 1 / shape.sharpness, far = reach(&shape, NEGLIGIBLE) + width, step, spread
    cdef Py_ssize_t knot = clipped(shape.centre - far, size - 1)
    cdef Py_ssize_t last = clipped(shape.centre + far + 1, size - 1)
    cdef Py_ssize_t knots[MOST_KNOTS]
    cdef double values[MOST_KNOTS]
    cdef Points points
    cdef int i, j, k
    for k in range(MOST_KNOTS):
        knots[k], points.distance[k], points.count = knot, knot - shape.centre, k + 1
        if knot >= last:
            break
        step = KNOT_GROWTH * max(fabs(knot - shape.centre), width)
        knot += clipped(step, last - knot) if step >= 2 else 1
    evaluate(&shape, &points)
    for k in range(points.count):
        values[k] = share * shape.height * points.value[k]
    add_between(profile, knots, values, points.count)
    if covariance:
        for k in range(points.count):
            spread = 0
            for i in range(4):
                for j in range(4):
                    spread += points.slopes[i][k] * covariance[4 * i + j] * points.slopes[j][k]
            values[k] *= shape.height * points.value[k] * spread
        add_between(variance, knots, values, points.count)


cdef void gather(
    Cells* cells, const double* peak, const double* ratio, const double* profile,
    Py_ssize_t size, double weight,
) noexcept nogil:
    """Average the data in cells that widen with the distance from a peak that is in the profile."""
    cdef Shape shape = shape_of(peak)
    cdef double core = max(1 / shape.sharpness, 1.0), total, width
    cdef double far = max(1.5 * reach(&shape, 0.02), 12 * sqrt(core))
    cdef double here[MOST_CELLS]
    cdef Py_ssize_t start = clipped(shape.centre - far, size), stop, middle, k
    cdef Py_ssize_t end = clipped(shape.centre + far + 1, size)
    cdef Points points
    cdef int count = 0
    while start < end and count < MOST_CELLS:
        width = 1 + CELL_GROWTH * max(fabs(start - shape.centre), core)
        stop = start + (clipped(width, end - start) if width >= 2 else 1)
        middle, total = (start + stop - 1) // 2, 0
        for k in range(start, stop):
            total += min(ratio[k] / max(profile[k], 1.0), CAP)
        cells.position[count], points.distance[count] = middle, middle - shape.centre
        cells.data[count], cells.weight[count] = total / (stop - start), weight * (stop - start)
        here[count] = max(profile[middle], 1.0)
        count, start = count + 1, stop
    cells.count = points.count = count
    evaluate(&shape, &points)
    for k in range(count):
        cells.per_others[k] = 1 / max(here[k] - shape.height * points.value[k], 1.0)
        cells.data[k] *= here[k] * cells.per_others[k]


cdef void assess(Trial* trial, Cells* cells, double* prior, double* precision) noexcept nogil:
    """Fill in a trial's cost, score and Fisher information, prior included."""
    cdef Shape shape = shape_of(trial.peak)
    cdef Points points
    cdef double costs[MOST_CELLS]
    cdef double scores[MOST_CELLS]
    cdef double weights[MOST_CELLS]
    cdef double own, share, residual, miss
    cdef Trial total
    cdef int k, i, j
    points.count = cells.count
    for k in range(cells.count):
        points.distance[k] = cells.position[k] - shape.centre
    evaluate(&shape, &points)
    for k in range(cells.count):
        own = shape.height * points.value[k] * cells.per_others[k]
        share = 1 / (1 + own)
        residual, share = cells.data[k] * share, own * share
        costs[k] = cells.weight[k] * (residual + quick_log(1 + own))
        scores[k] = cells.weight[k] * share * (residual - 1)
        weights[k] = cells.weight[k] * share * share

    total.cost = 0
    for i in range(4):
        total.peak[i], miss = trial.peak[i], trial.peak[i] - prior[i]
        total.cost += miss * miss * precision[i] / 2
        total.score[i] = -miss * precision[i]
        for j in range(4):
            total.information[i][j] = precision[i] if i == j else 0
    for k in range(cells.count):
        total.cost += costs[k]
        for i in range(4):
            total.score[i] += scores[k] * points.slopes[i][k]
            for j in range(i + 1):
                total.information[i][j] += weights[k] * points.slopes[i][k] * points.slopes[j][k]
    for i in range(4):
        for j in range(i):
            total.information[j][i] = total.information[i][j]
    trial[0] = total


cdef void invert(double* matrix) noexcept nogil:
    """Invert a positive definite 4 x 4 matrix in place, by Gauss-Jordan elimination."""
    cdef int pivot, i, j
    cdef double factor
    for pivot in range(4):
        factor, matrix[5 * pivot] = 1 / matrix[5 * pivot], 1
        for j in range(4):
            matrix[4 * pivot + j] *= factor
        for i in range(4):
            if i != pivot:
                factor, matrix[4 * i + pivot] = matrix[4 * i + pivot], 0
                for j in range(4):
                    matrix[4 * i + j] -= factor * matrix[4 * pivot + j]


cdef void climb(
    Trial* best, Cells* cells, double* prior, double* precision, double* unit,
    const double* lower, const double* upper,
) noexcept nogil:
    """Take damped steps of Fisher scoring, within bounds."""
    cdef Trial trial
    cdef double step[4]
    cdef double stride = 1, longest, promise
    cdef int i, j
    assess(best, cells, prior, precision)
    for _ in range(MOST_STEPS):
        trial = best[0]
        for i in range(4):
            if best.peak[i] <= lower[i] if best.score[i] < 0 else best.peak[i] >= upper[i]:
                trial.information[i][i] += 1e9
        invert(&trial.information[0][0])
        longest, promise = 1, 0
        for i in range(4):
            step[i] = 0
            for j in range(4):
                step[i] += trial.information[i][j] * best.score[j]
            longest = max(longest, fabs(step[i]) / unit[i])
            promise += step[i] * best.score[i] / 2
        if not promise * stride > SETTLED:
            break
        for i in range(4):
            trial.peak[i] = min(max(best.peak[i] + step[i] * stride / longest, lower[i]), upper[i])
        assess(&trial, cells, prior, precision)
        if trial.cost < best.cost:
            best[0], stride = trial, min(2 * stride, 1.0)
        else:
            stride /= 3


def add(
    const double[:, ::1] peaks, const double[::1] shares, double[::1] profile,
    const double[:, :, ::1] covariance=None, double[::1] variance=None,
):
    """Add a share of each peak to a profile and, if they are given, its variance to another."""
    cdef Py_ssize_t row
    cdef bint both = covariance is not None
    require(peaks.shape[1] == 4 and shares.shape[0] == peaks.shape[0], "a share for each peak")
    require(profile.shape[0] > 0, "a profile")
    require(
        not both or (
            covariance.shape[0] == peaks.shape[0] and covariance.shape[1] == covariance.shape[2] == 4
            and variance is not None and variance.shape[0] == profile.shape[0]
        ),
        "a covariance for each peak, and a variance for each bin",
    )
    with nogil:
        for row in range(peaks.shape[0]):
            draw(
                &peaks[row, 0], shares[row], &profile[0], profile.shape[0],
                &covariance[row, 0, 0] if both else NULL, &variance[0] if both else NULL,
            )


def refit(
    double[:, ::1] peaks, const double[::1] ratio, double[::1] profile, const double[:, ::1] limits,
    double usual_tail, double weight, double least_evidence,
):
    """Fit each peak in turn with the others held still, updating it and the profile in place.

    Return each one's covariance and evidence. One that falls short of the least evidence is taken
    out of the profile. The rows of `limits` are the lower bounds, the upper bounds and the priors'
    precisions. `weight` is the number of independent values in a bin.
    """
    cdef Py_ssize_t row, size = profile.shape[0]
    cdef Cells cells
    cdef Trial best
    cdef double prior[4]
    cdef double precision[4]
    cdef double unit[4]
    cdef double without
    cdef bint moved
    cdef int i, j
    require(ratio.shape[0] == size > 0, "a ratio for each bin")
    require(limits.shape[0] == 3 and peaks.shape[1] == limits.shape[1] == 4, "four parameters")
    cdef double[:, :, ::1] covariance = np.empty((peaks.shape[0], 4, 4))
    cdef double[::1] evidence = np.empty(peaks.shape[0])
    with nogil:
        for row in range(peaks.shape[0]):
            for i in range(4):
                unit[i] = max(exp(peaks[row, WIDTH]), 1.0) if i == CENTRE else 1
                best.peak[i] = prior[i] = peaks[row, i]
                precision[i] = limits[2, i] / (unit[i] * unit[i])
            prior[TAIL] = usual_tail
            gather(&cells, &peaks[row, 0], &ratio[0], &profile[0], size, weight)
            climb(&best, &cells, prior, precision, unit, &limits[0, 0], &limits[1, 0])
            without = 0
            for i in range(cells.count):
                without += cells.weight[i] * cells.data[i]
            evidence[row] = without - best.cost
            moved = best.peak[HEIGHT] != peaks[row, HEIGHT]
            if moved or not evidence[row] > least_evidence:
                draw(&peaks[row, 0], -1, &profile[0], size, NULL, NULL)
            if moved and evidence[row] > least_evidence:
                draw(best.peak, 1, &profile[0], size, NULL, NULL)
            invert(&best.information[0][0])
            for i in range(4):
                peaks[row, i] = best.peak[i]
                for j in range(4):
                    covariance[row, i, j] = best.information[i][j]
    return covariance.base, evidence.base

# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The inner loops of the fit of spectral lines. `wavpsd.estimators.adaptive.peaks` has the model.

A peak is a row ``(ln height, centre, ln width, ln tail)``, with lengths in bins.
"""

from libc.math cimport exp, expf, expm1, fabs, log, logf, sqrt

include "bounds.pxi"

cdef enum:
    HEIGHT, CENTRE, WIDTH, TAIL

cdef enum:
    MOST_CELLS = 256
    MOST_STEPS = 12

cdef double NEGLIGIBLE = 5e-3  # of the floor
cdef double SETTLED = 0.05  # gain in log likelihood that a further step promises
cdef double CAP = 6  # on the residual, so that a peak does not stretch over its neighbour
cdef double CELL_GROWTH = 0.2
cdef double KNOT_GROWTH = 0.08

cdef struct Shape:
    double height, centre, sharpness, tail, per_tail

cdef struct Cells:  # the data near one peak
    int count
    double position[MOST_CELLS]
    double data[MOST_CELLS]
    double weight[MOST_CELLS]
    double others[MOST_CELLS]

cdef struct Trial:
    double peak[4]
    double cost
    double score[4]
    double information[4][4]


cdef inline Shape shape_of(const double* peak) noexcept nogil:
    cdef double tail = exp(peak[TAIL])
    return Shape(exp(peak[HEIGHT]), peak[CENTRE], exp(-peak[WIDTH]), tail, 1 / tail)


cdef inline double value_at(Shape* shape, double position, double* slopes) noexcept nogil:
    """Return a peak's value, and store the derivatives of its log."""
    cdef double offset = (position - shape.centre) * shape.sharpness
    cdef double spread = 1 + offset * offset * shape.per_tail
    # Single precision is ample for the shape, and faster.
    cdef double fall = shape.tail * logf(<float>spread), slope = 2 * offset / spread
    slopes[HEIGHT], slopes[CENTRE] = 1, slope * shape.sharpness
    slopes[WIDTH], slopes[TAIL] = slope * offset, slope * offset / 2 - fall
    return shape.height * expf(<float>-fall)


cdef inline double reach(Shape* shape, double level) noexcept nogil:
    cdef double fall = max(log(shape.height / level), 0.0)
    return sqrt(shape.tail * expm1(fall / shape.tail)) / shape.sharpness


cdef void draw(
    const double* peak, double share, double* profile, Py_ssize_t size,
    const double* covariance, double* variance,
) noexcept nogil:
    """Add a share of a peak, exactly at knots that widen with distance and linearly between."""
    cdef Shape shape = shape_of(peak)
    cdef double far = reach(&shape, NEGLIGIBLE) + 1 / shape.sharpness
    cdef Py_ssize_t knot = clipped(shape.centre - far, size - 1), before = knot - 1, k
    cdef Py_ssize_t last = clipped(shape.centre + far + 1, size - 1)
    cdef double slopes[4]
    cdef double value, spread = 0, last_value = 0, last_spread = 0, step
    cdef int i, j
    while before < last:
        value = value_at(&shape, knot, slopes)
        if covariance:
            spread = 0
            for i in range(4):
                for j in range(4):
                    spread += slopes[i] * covariance[4 * i + j] * slopes[j]
            spread *= value * value * share
            step = (spread - last_spread) / (knot - before)
            for k in range(before + 1, knot + 1):
                variance[k] += spread - step * <int>(knot - k)
        value *= share
        step = (value - last_value) / (knot - before)
        for k in range(before + 1, knot + 1):
            profile[k] += value - step * <int>(knot - k)
        before, last_value, last_spread = knot, value, spread
        step = KNOT_GROWTH * max(fabs(knot - shape.centre), 1 / shape.sharpness)
        knot = min(knot + max(clipped(step, size), 1), last)


cdef void gather(
    Cells* cells, const double* peak, const double* ratio, const double* profile,
    Py_ssize_t size, double weight,
) noexcept nogil:
    """Average the data in cells that widen with the distance from a peak that is in the profile."""
    cdef Shape shape = shape_of(peak)
    cdef double core = max(1 / shape.sharpness, 1.0), total, here
    cdef double far = max(1.5 * reach(&shape, 0.02), 12 * sqrt(core))
    cdef double slopes[4]
    cdef Py_ssize_t start = clipped(shape.centre - far, size), stop, middle, k
    cdef Py_ssize_t end = clipped(shape.centre + far + 1, size)
    cells.count = 0
    while start < end and cells.count < MOST_CELLS:
        stop = clipped(start + 1 + CELL_GROWTH * max(fabs(start - shape.centre), core), end)
        stop = max(stop, start + 1)
        middle, total = (start + stop - 1) // 2, 0
        for k in range(start, stop):
            total += min(ratio[k] / max(profile[k], 1.0), CAP)
        here = max(profile[middle], 1.0)
        cells.position[cells.count] = middle
        cells.data[cells.count] = total / (stop - start) * here
        cells.weight[cells.count] = weight * (stop - start)
        cells.others[cells.count] = max(here - value_at(&shape, middle, slopes), 1.0)
        cells.count += 1
        start = stop


cdef void assess(Trial* trial, Cells* cells, double* prior, double* precision) noexcept nogil:
    """Fill in a trial's cost, score and Fisher information, prior included."""
    cdef Shape shape = shape_of(trial.peak)
    cdef double slopes[4]
    cdef double own, expected, residual, weight, miss
    cdef int cell, i, j
    trial.cost = 0
    for i in range(4):
        miss = trial.peak[i] - prior[i]
        trial.cost += miss * miss * precision[i] / 2
        trial.score[i] = -miss * precision[i]
        for j in range(4):
            trial.information[i][j] = precision[i] if i == j else 0
    for cell in range(cells.count):
        own = value_at(&shape, cells.position[cell], slopes)
        expected, weight = cells.others[cell] + own, cells.weight[cell]
        residual, own = cells.data[cell] / expected, own / expected
        trial.cost += weight * (residual + log(expected))
        for i in range(4):
            trial.score[i] += weight * own * (residual - 1) * slopes[i]
            for j in range(i + 1):
                trial.information[i][j] += weight * own * own * slopes[i] * slopes[j]
    for i in range(4):
        for j in range(i):
            trial.information[j][i] = trial.information[i][j]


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
    double[:, ::1] peaks, double[:, :, ::1] covariance, double[::1] evidence,
    const double[::1] ratio, double[::1] profile, const double[:, ::1] limits,
    double usual_tail, double weight, double least_evidence,
):
    """Fit each peak in turn with the others held still, keeping the profile up to date.

    A peak that falls short of the least evidence is taken out of the profile. The rows of `limits`
    are the lower bounds, the upper bounds and the priors' precisions. `weight` is the number of
    independent values in a bin.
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
    require(
        peaks.shape[0] == covariance.shape[0] == evidence.shape[0] and limits.shape[0] == 3
        and peaks.shape[1] == covariance.shape[1] == covariance.shape[2] == limits.shape[1] == 4,
        "four parameters for each peak, with their covariance and limits",
    )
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
                without += cells.weight[i] * (cells.data[i] / cells.others[i] + log(cells.others[i]))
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

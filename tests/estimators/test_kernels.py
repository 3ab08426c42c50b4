"""The compiled loops of ``wavelet-adaptive`` against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import fft, ndimage, optimize

import _wavpsd_kernels.boxes
import _wavpsd_kernels.fit
import _wavpsd_kernels.peaks
import _wavpsd_kernels.tiles
from wavpsd._transforms.periodogram_boxes import BinStatistics, restore_power
from wavpsd.estimators.adaptive import floor, lines

BINS = BinStatistics(1.0)


def shape(peak, position):
    log_height, centre, log_width, log_tail = peak
    offset = (position - centre) / np.exp(log_width)
    return np.exp(log_height) * (1 + offset**2 / np.exp(log_tail)) ** -np.exp(log_tail)


def drawn(peaks, profile, *variance):
    peaks = np.array(peaks, dtype=float)
    _wavpsd_kernels.peaks.add(peaks, np.ones(len(peaks)), profile, *variance)
    return profile


def test_interpolation_is_that_of_numpy():
    knots, values = np.random.default_rng(0).uniform(0, 200, (2, 40))
    knots.sort()
    result = _wavpsd_kernels.fit.interpolate(knots, values, 210)
    np.testing.assert_allclose(result, np.interp(np.arange(210), knots, values))


def test_cell_sums_leave_out_the_neighbours_of_outliers():
    residual, profile = np.random.default_rng(0).exponential(size=(2, 300)) + np.array([[0], [1]])
    residual[[0, 99, 299]] = 50
    edges = np.array([0, 4, 100, 300])
    weights, sums = _wavpsd_kernels.fit.cell_sums(residual * profile, profile, edges, 4.0)
    weight = ~ndimage.maximum_filter1d(residual > 4, 5) / profile**2
    np.testing.assert_allclose(weights, np.add.reduceat(weight, edges[:-1]))
    np.testing.assert_allclose(sums, np.add.reduceat(weight * residual, edges[:-1]))


def test_denoising_is_shrinkage_in_a_tight_frame():
    size, levels = 64, 4
    values = np.random.default_rng(1).normal(size=size) + 9 * (np.arange(size) > 40)
    noise = np.outer(0.5 ** np.arange(1, levels + 1), np.ones(size))
    result = values.copy()
    gains = _wavpsd_kernels.fit.denoise(result, floor._taps(), noise, np.full(levels, 3.0))

    smooth, bank, taps = np.ones(size), [], floor._taps() * np.array([[1], [-1]]) ** np.arange(7)
    for level in range(levels):
        phases = np.outer(np.arange(7), np.pi * 2**level * np.arange(size) / size)
        low, high = 2 * taps @ np.cos(phases) - taps[:, :1]
        bank.append(smooth * high)
        smooth = smooth * low
    np.testing.assert_allclose(np.sum(np.square([*bank, smooth]), axis=0), 1, atol=0.01)
    expected, parent = values.copy(), 6.0
    for level in reversed(range(levels)):
        detail = fft.idct(fft.dct(values) * bank[level])
        energy = ndimage.uniform_filter1d(detail**2 / noise[level], 2 ** (level + 1) + 1)
        limit = 3 * (0.5 + 3 / np.maximum(parent, 3))
        gain, parent = np.maximum(1 - limit / energy, 0), energy
        np.testing.assert_allclose(gains[level], gain, atol=1e-12)
        expected -= fft.idct(fft.dct((1 - gain) * detail) * bank[level])
    np.testing.assert_allclose(result, expected, atol=1e-12)


@pytest.mark.parametrize(("size", "width"), [(1, 1), (9, 17), (300, 3), (300, 85)])
def test_the_running_median_is_that_of_mirrored_windows(size, width):
    values = np.random.default_rng(size).normal(size=size).round(1)  # with ties
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, width // 2, "reflect"), width)
    medians = _wavpsd_kernels.fit.running_median(values, width)
    np.testing.assert_array_equal(medians, np.median(windows, axis=1))


@pytest.mark.parametrize("shape", [(3, 0), (1, 5), (4, 64), (7, 1001)])
def test_every_tile_over_a_limit_is_listed(shape):
    power = np.random.default_rng(4).exponential(size=shape).astype(np.float32)
    power[-1:, -1:] = 9
    rows, columns = np.nonzero(power > 4)
    expected = np.column_stack([columns, rows, power[rows, columns]])
    np.testing.assert_array_equal(_wavpsd_kernels.tiles.above(power, 4), expected)


def test_boxes_are_the_local_maxima_above_each_limit():
    residual = np.random.default_rng(2).exponential(size=1001)
    limits, firsts = np.array([5, 3.5, 2.2, 1.8]), np.array([0, 0, 0, 500])
    found = _wavpsd_kernels.boxes.find_boxes(residual.copy(), limits, firsts)
    expected = []
    for width, limit, first in zip((1, 2, 4, 8), limits, firsts, strict=True):
        step = max(width // 2, 1)
        means = np.convolve(residual, np.ones(width) / width, "valid")[::step]
        centres = np.arange(means.size) * step + (width - 1) / 2
        hit = (means > limit) & (means == ndimage.maximum_filter1d(means, 3)) & (centres >= first)
        expected += [(m - 1, c, width / 2) for m, c in zip(means[hit], centres[hit], strict=True)]
    assert {row[2] for row in expected} == {0.5, 1, 2, 4}
    np.testing.assert_allclose(found, expected)


def test_thinning_drops_skirts_but_not_neighbours():
    found = np.array([[1000, 50, 0.5], [500, 51, 0.5], [9, 60, 0.5], [90, 60, 0.5], [9, 90, 0.5]])
    assert found[: _wavpsd_kernels.boxes.thin_boxes(found, 9)][:, :2].tolist() == [
        [1000, 50],
        [90, 60],
        [9, 90],
    ]


def test_power_is_restored_at_the_width_that_has_it():
    power, values = np.ones(256), np.ones(256)
    power[10], power[64:96] = 40, 2.4
    restore_power(values, power, BINS, 32, 1e-6)
    np.testing.assert_allclose(values, power)


@pytest.mark.parametrize("peak", [(9, 300.3, -0.5, 0), (1, 2, 3, 2), (4, 999, 1, 0.7)])
def test_a_drawn_peak_has_its_shape_and_variance(peak):
    position, variance = np.arange(1000), np.zeros(1000)
    covariance = np.diag([0.1, 0.2, 0.3, 0.4]) + 0.05
    profile = drawn([peak], np.ones(1000), covariance[None], variance)
    np.testing.assert_allclose(profile, 1 + shape(peak, position), rtol=0.01)
    slopes = optimize.approx_fprime(peak, shape, 1e-7, position)
    expected = np.einsum("ni,ij,nj->n", slopes, covariance, slopes)
    np.testing.assert_allclose(variance / profile**2, expected / profile**2, rtol=0.1, atol=0.003)


@pytest.mark.parametrize("tail", [0, 1, np.log(10)])
def test_the_kernels_own_log_and_exp_have_single_precision(tail):
    # Within 24 bins of a narrow peak, every bin is a knot.
    for width in np.linspace(-0.9, 3, 40):
        peak = (90, 20.3, width, tail)
        profile = drawn([peak], np.zeros(41))
        expected = shape(peak, np.arange(41))
        # The error of an exponent grows with it.
        assert np.all(np.abs(profile / expected - 1) < 2e-6 + 4e-7 * (90 - np.log(expected)))


def test_the_fit_finds_a_peak_and_drops_a_false_one():
    true, position = np.array([4, 200.4, 1.5, 0.5]), np.arange(1000)
    peaks = np.array([[3, 202, 2, 0.7], [2, 700, 0, 0.7]])
    ratio, profile = 1 + shape(true, position), drawn(peaks, np.ones(1000))
    limits = np.array([[-5, 0, -1, 0], [100, 999, 5, 2.3], lines._PRECISION])
    for _ in range(2):
        _, evidence = _wavpsd_kernels.peaks.refit(peaks, ratio, profile, limits, 0.5, 64, 7)
        peaks = peaks[evidence > 7]
    np.testing.assert_allclose(peaks, [true], atol=0.03)
    np.testing.assert_allclose(profile, ratio, rtol=0.03)
    assert evidence[0] == pytest.approx(64 * np.sum(ratio - 1 - np.log(ratio)), rel=0.03)

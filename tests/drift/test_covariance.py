"""The inner product with glitches integrated out, beside dense linear algebra."""

import numpy as np
import pytest
from scipy import fft

from wavpsd._drift.covariance import InnerProduct
from wavpsd._drift.levels import Levels
from wavpsd._drift.pixels import PixelWeights

RATE, SECONDS = 256, 4
TIMES = np.arange(RATE * SECONDS) / RATE
FREQUENCIES = fft.rfftfreq(TIMES.size, 1 / RATE)
DENSITY = np.where((FREQUENCIES >= 20) & (FREQUENCIES <= 110), 1 + FREQUENCIES / 50, np.inf)
GAIN = np.sqrt(4 / (SECONDS * DENSITY))


def wavelet(time, frequency, snr, phase=0.0):
    lag = TIMES - time
    shape = fft.rfft(np.exp(-((lag / 0.05) ** 2)) * np.cos(2 * np.pi * frequency * lag + phase))
    return shape * snr / np.linalg.norm(shape * GAIN)


def noise(seed):
    draws = np.random.default_rng(seed).normal(size=(2, FREQUENCIES.size))
    return (draws[0] + 1j * draws[1]) / np.where(GAIN > 0, GAIN, 1)


def weights(changing):
    values = np.exp(np.random.default_rng(0).normal(size=(5, 4)) * 0.5 * changing)
    levels = Levels(np.arange(5.0), np.array([20.0, 50, 80, 110]), values)
    return PixelWeights(levels, 0, RATE, TIMES.size)


@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize("snr", [2, 30, 1e6])
def test_it_is_the_inverse_of_the_covariance(changing, snr):
    centres = [(2, 50), (2.03, 56), (1, 90)]
    shapes = [wavelet(*centre, snr, phase) for centre in centres for phase in (0, np.pi / 2)]
    data = noise(1)
    product = InnerProduct(weights(changing), data, DENSITY, SECONDS, lambda: shapes)
    assert product.rank == len(centres)

    def plain(a, b):
        return np.vdot(a * GAIN, weights(changing).apply(b * GAIN)).real

    def exact(a, b):
        gram = np.eye(len(shapes)) + [[plain(p, q) for p in shapes] for q in shapes]
        left, right = ([plain(shape, each) for shape in shapes] for each in (a, b))
        return plain(a, b) - left @ np.linalg.solve(gram, right)

    # The pixels that are dropped hold a variance of 0.01.
    for signal in (wavelet(2.02, 47, 10), wavelet(1, 90, 10, 1), wavelet(3, 60, 10)):
        assert product.norm(signal) == pytest.approx(exact(signal, signal), abs=0.1)
        assert product.with_data(signal).real == pytest.approx(exact(signal, data), abs=0.1)
        assert product.norm(1j * signal) == pytest.approx(product.norm(signal))
        assert np.vdot(signal, product.weighted(signal)) == pytest.approx(product.norm(signal))
    assert product.data_norm == pytest.approx(exact(data, data), abs=0.2)


def test_a_glitch_outside_the_band_changes_nothing():
    shapes = [np.where(GAIN > 0, 0, 1e6 + 0j)]
    product = InnerProduct(weights(False), noise(2), DENSITY, SECONDS, lambda: shapes)
    assert product.rank == 0
    assert product.data_norm == pytest.approx(np.sum(np.abs(noise(2) * GAIN) ** 2))

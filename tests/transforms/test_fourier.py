"""The four-step FFT against SciPy's."""

import numpy as np
import pytest
from scipy import fft, signal

from wavpsd._core.tapers import rise
from wavpsd._transforms.fourier import rfft, taper_correlation, taper_energy, tapered_transform


@pytest.mark.slow
@pytest.mark.parametrize("size", [1000, 2**20, 7560 * 280, 2 * 3**12, 4 * 3**12, 3**13])
def test_matches_scipy(size):
    series = np.random.default_rng(size).normal(size=size)
    assert np.abs(rfft(series) - fft.rfft(series)).max() < 1e-13 * np.sqrt(size)


def test_the_taper_is_tukeys():
    series, edge = np.random.default_rng(0).normal(size=10_000), rise(1000)
    window = signal.windows.tukey(2 * series.size + 1, 0.2)[1::2]
    expected = fft.rfft(series * window, 10_240)
    np.testing.assert_allclose(tapered_transform(series, edge, 10_240), expected, atol=1e-10)
    assert taper_energy(series.size, edge) == pytest.approx(np.sum(window**2))
    correlation = 10_240 * np.sum(window**4) / np.sum(window**2) ** 2
    assert taper_correlation(series.size, edge, 10_240) == pytest.approx(correlation)

"""A spectrum's autocovariance, and draws from its uncertainty."""

import numpy as np
import pytest
from scipy import linalg, signal

import conditioning
import real_data
import wavpsd
from wavpsd import testing


def test_the_autocovariance_is_that_of_a_known_process():
    frequencies = np.linspace(0, 50, 2**14 + 1)
    response = signal.freqz(1, [1, -0.9], frequencies, fs=100)[1]
    spectrum = wavpsd.Spectrum(frequencies, np.abs(response) ** 2 / 50)
    expected = 0.9 ** np.arange(40) / (1 - 0.9**2)
    np.testing.assert_allclose(spectrum.autocovariance(40), expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore:a filter or a cut-off")
@pytest.mark.parametrize("method", wavpsd.methods())
@pytest.mark.parametrize("kind", ["real", "high-passed", "simulated"])
def test_its_cholesky_factor_whitens_the_data(kind, method):
    if kind == "real":
        strain, rate = real_data.strain(real_data.H1_GW150914), 4096
    elif kind == "high-passed":
        strain, rate = conditioning.filtered(8, 20, "highpass"), 4096
    else:
        strain, rate = conditioning.cut_off(20), 2048
    covariance = wavpsd.estimate(strain, rate, method).autocovariance(1024)
    factor = linalg.cholesky(linalg.toeplitz(covariance), lower=True)
    segments = strain[: strain.size // 1024 * 1024].reshape(-1, 1024).T
    white = linalg.solve_triangular(factor, segments, lower=True)
    # The medians do not conserve the power of lines.
    tolerance = 0.04 if method.startswith("wavelet") else 0.1
    assert np.median(white.var(axis=0)) == pytest.approx(1, abs=tolerance)


def test_a_range_beyond_float64_is_still_positive_definite_and_is_warned_of():
    frequencies = np.arange(4097) / 8
    spectrum = wavpsd.Spectrum(frequencies, 1 + 1e24 * (frequencies < 5))
    with pytest.warns(RuntimeWarning, match="high-pass the strain"):
        covariance = spectrum.autocovariance(512)
    assert np.linalg.eigvalsh(linalg.toeplitz(covariance)).min() > 0


@pytest.fixture(scope="module")
def noise():
    return testing.noise(testing.bucket, 32, 0, 1024)


@pytest.mark.parametrize("at", [None, (10, 14)])
def test_draws_are_seeded_and_have_the_stated_spread(noise, at):
    spectrum = wavpsd.estimate(noise, 1024, at=at)
    draws = spectrum.draws(150, seed=1)
    np.testing.assert_array_equal(draws[1].values, spectrum.draws(2, seed=1)[1].values)
    assert not np.array_equal(draws[0].values, spectrum.draws(1, seed=2)[0].values)
    pulls = np.log([draw.values / spectrum.values for draw in draws]) / spectrum.log_error
    assert (pulls.mean(), pulls.std()) == (
        pytest.approx(0, abs=3 / 150**0.5),
        pytest.approx(1, abs=0.05),
    )


@pytest.mark.slow
def test_draws_scatter_over_a_band_as_estimates_do():
    def band_means(spectra):
        bands = ((30, 50), (50, 120), (120, 400))
        return [
            [np.log(s.values[(s.frequencies > a) & (s.frequencies < b)]).mean() for a, b in bands]
            for s in spectra
        ]

    curve = testing.remembering(testing.bucket)
    spectra = [wavpsd.estimate(testing.noise(curve, 16, seed, 1024), 1024) for seed in range(100)]
    draws = [band_means(spectrum.draws(40, seed)) for seed, spectrum in enumerate(spectra[:10])]
    # A standard deviation from 100 values is good to 7%. Independent bins would give a tenth.
    ratio = np.std(draws, axis=1).mean(axis=0) / np.std(band_means(spectra), axis=0)
    np.testing.assert_allclose(ratio, 1, atol=0.25)


def test_bad_requests_are_refused(noise):
    spectrum = wavpsd.estimate(noise, 1024)
    with pytest.raises(ValueError, match="until its grid is changed"):
        spectrum.on_grid(0.25).draws(1, 0)
    with pytest.raises(ValueError, match="at least 1"):
        spectrum.autocovariance(0)
    with pytest.raises(ValueError, match="whole number"):
        spectrum.autocovariance(0.5)

"""The evolutionary power spectrum: units, positions, gaps, conversion and plot."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import wavpsd
from wavpsd import testing

RATE = testing.RATE
TRANSFORMS = pytest.mark.parametrize("transform", ["wdm", "packets"])


def white(count=32 * RATE):
    return np.random.default_rng(0).normal(size=count)


@TRANSFORMS
@pytest.mark.parametrize(("count", "rate"), [(64, 1), (4011, 0.1), (40009, 333.3), (2**18, 16384)])
def test_white_noise_is_at_its_psd(transform, count, rate):
    result = wavpsd.evolutionary_spectrum(white(count) + 100, rate, transform=transform)
    assert result.values.shape == (result.times.size, result.frequencies.size)
    np.testing.assert_allclose(np.diff(result.times), result.delta_t)
    assert 0 < result.times[0] < result.times[-1] < count / rate
    error = np.sqrt(2 / result.values.size)
    assert result.values.mean() * rate / 2 == pytest.approx(1, abs=4 * error)


@TRANSFORMS
def test_the_edge_bands_have_the_same_level_as_the_rest(transform):
    result = wavpsd.evolutionary_spectrum(white(2**19), 2, transform=transform, band_width=1 / 8)
    np.testing.assert_allclose(result.values.mean(axis=0), 1, atol=0.03)


def test_raw_strain_follows_its_curve_from_the_first_bin_to_the_last():
    strain = testing.noise(testing.bucket, 64, seed=0)
    result = wavpsd.evolutionary_spectrum(strain, RATE, band_width=2)
    ratio = (result.values / testing.bucket(result.frequencies))[:, result.frequencies > 24]
    assert ratio.mean() == pytest.approx(1, abs=0.015)
    assert ratio[[0, -1]].max() < 12


@pytest.mark.parametrize(
    "options", [{}, {"transform": "packets"}, {"transform": "packets", "wavelet": "db10"}]
)
@pytest.mark.parametrize(("time", "frequency"), [(5.3, 100), (20.01, 700), (27.7, 1801)])
def test_a_burst_is_at_its_time_and_frequency_with_its_energy(options, time, frequency):
    burst = testing.burst(np.ones_like, 32, time, snr=1e5, frequency=frequency, width=0.1)
    result = wavpsd.evolutionary_spectrum(white() + burst, RATE, **options)
    values = result.values
    assert np.average(result.times, weights=values.sum(axis=1)) == pytest.approx(time, abs=0.07)
    assert result.frequencies[values.sum(axis=0).argmax()] == pytest.approx(frequency, abs=4)
    energy = values.sum() * result.delta_t * result.delta_f
    assert energy == pytest.approx(np.sum(burst**2) / RATE, rel=1e-3)


@TRANSFORMS
def test_gaps_are_nan_and_the_rest_keeps_its_level(transform):
    strain = white()
    strain[10 * RATE : 12 * RATE] = np.nan
    result = wavpsd.evolutionary_spectrum(
        strain, RATE, transform=transform, gaps="skip", exclude=[(20, 21)]
    )
    distance = np.minimum(np.abs(result.times - 11) - 1, np.abs(result.times - 20.5) - 0.5)
    assert np.isnan(result.values[distance <= 0]).all()
    assert np.isfinite(result.values[distance > 0.3]).all()
    assert np.nanmean(result.values) * RATE / 2 == pytest.approx(1, abs=0.02)


@TRANSFORMS
def test_it_converts_to_a_gwpy_spectrogram(transform):
    from gwpy.spectrogram import Spectrogram
    from gwpy.timeseries import TimeSeries

    series = TimeSeries(white(), sample_rate=RATE, t0=1e9, unit="m")
    result = wavpsd.evolutionary_spectrum(series, transform=transform)
    spectrogram = result.to_gwpy()
    assert isinstance(spectrogram, Spectrogram)
    assert spectrogram.unit == series.spectrogram(4, 1).unit
    assert 1e9 < spectrogram.span[0] < spectrogram.span[1] < 1e9 + 32
    np.testing.assert_array_equal(spectrogram.times.value + 1 / 32, result.times)
    np.testing.assert_array_equal(spectrogram.frequencies.value, result.frequencies)
    np.testing.assert_array_equal(spectrogram.value, result.values)


def test_the_plot_draws_the_values_against_time_from_an_epoch():
    result = wavpsd.evolutionary_spectrum(white(8 * RATE), RATE)
    ax = Figure().add_subplot()
    assert result.plot(ax, relative=False, epoch=4) is ax
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.values.T)
    assert ax.get_xlim() == pytest.approx((-4, 4), abs=0.3)
    relative = result.plot(Figure().add_subplot(), colorbar=False)
    assert np.ma.median(relative.collections[0].get_array()) == pytest.approx(1, abs=0.01)
    assert len(relative.figure.axes) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "fourier"}, "must be 'wdm' or 'packets'"),
        ({"band_width": 0}, "band_width must be above 0"),
        ({"band_width": 1}, r"needs at least 32768 samples \(8 s\)"),
        ({"wavelet": "sym8"}, "only with transform='packets'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        wavpsd.evolutionary_spectrum(white(RATE), RATE, **options)

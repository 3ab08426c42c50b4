"""The estimators by name in GWpy's TimeSeries."""

import functools
import warnings

import numpy as np
import pytest
from gwpy.signal import spectral
from gwpy.timeseries import TimeSeries
from scipy import signal

import real_data
import wavpsd
from wavpsd import testing
from wavpsd._hosts import gwpy_methods

RATE = 1024
WHITE_LEVEL = 2 / RATE
every_method = pytest.mark.parametrize("method", wavpsd.methods())


@pytest.fixture(autouse=True)
def _registered():
    gwpy_methods.register()


@functools.cache
def white(seconds=32):
    samples = np.random.default_rng(1).normal(size=seconds * RATE)
    return TimeSeries(samples, sample_rate=RATE, t0=1e9, unit="m", name="noise", channel="X1:TEST")


def level(psd):
    """The mean of a density of `white` over the truth. From 32 s its error is 0.8%."""
    return np.mean(psd.value[..., 4:-4]) / WHITE_LEVEL


@every_method
@pytest.mark.parametrize("window", ["hann", ("tukey", 0.2), np.blackman(4 * RATE)])
def test_psd_is_the_expected_periodogram_in_welchs_wrapping(method, window):
    psd = white().psd(4, window=window, method=method)
    welch = white().psd(4, window=window, method="median")
    weights = window if isinstance(window, np.ndarray) else signal.get_window(window, 4 * RATE)
    expected = wavpsd.estimate(white(), method=method).for_segment(weights)
    np.testing.assert_array_equal(psd.value, expected.values)
    np.testing.assert_array_equal(psd.frequencies, welch.frequencies)
    for attribute in ("__class__", "unit", "name", "epoch", "channel", "df"):
        assert getattr(psd, attribute) == getattr(welch, attribute)
    assert level(psd) == pytest.approx(1, abs=0.04)


@every_method
def test_asd_is_the_root_of_the_psd(method):
    asd = white().asd(2, method=method)
    np.testing.assert_allclose(asd.value**2, white().psd(2, method=method).value, rtol=1e-12)
    assert asd.unit == white().asd(2).unit


@every_method
def test_spectrogram_follows_a_step_in_level(method):
    series = white(64) * np.repeat([1.0, 3.0], 32 * RATE)
    result = series.spectrogram(32, fftlength=2, overlap=0, method=method)
    welch = series.spectrogram(32, fftlength=2, overlap=0)
    assert (result.unit, result.span, result.band) == (welch.unit, welch.span, welch.band)
    assert [level(row) for row in result] == pytest.approx([1, 9], rel=0.04)


@every_method
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_whiten_gives_unit_variance(method, dtype):
    samples = testing.noise(testing.bucket, 64, seed=2, rate=RATE)
    whitened = TimeSeries(samples.astype(dtype), sample_rate=RATE).whiten(4, method=method)
    band = whitened[2 * RATE : -2 * RATE].psd(1, method="welch").crop(20, 500)
    assert level(band) == pytest.approx(1, abs=0.04)


@every_method
def test_float32_strain_does_not_underflow(method):
    strain = TimeSeries((white().value * 1e-22).astype(np.float32), sample_rate=RATE)
    psd = strain.psd(4, method=method)
    np.testing.assert_array_equal(psd.value, strain.astype(float).psd(4, method=method).value)
    assert level(psd) * 1e44 == pytest.approx(1, abs=0.04)
    assert strain.asd(4, method=method).value.min() > 0
    assert strain.spectrogram(16, 4, method=method).value.min() > 0


@every_method
@pytest.mark.parametrize(
    ("size", "rate", "fftlength"), [(40009, 1000, 1.017), (40009, 0.1, None), (40009, 99.5, 2)]
)
def test_odd_lengths_and_rates_give_welchs_grid(method, size, rate, fftlength):
    series = TimeSeries(white(64).value[:size], sample_rate=rate)
    psd = series.psd(fftlength, method=method)
    np.testing.assert_array_equal(psd.frequencies, series.psd(fftlength).frequencies)
    assert psd.value.mean() * rate / 2 == pytest.approx(1, abs=0.04)


@every_method
def test_the_cliff_of_real_data_is_finite_and_positive(method):
    strain = TimeSeries.read(real_data.path(real_data.H1_GW150914), format="hdf5.gwosc")
    psd, welch = strain.psd(4, method=method), strain.psd(4, method="welch")
    assert np.all(np.isfinite(psd.value) & (psd.value > 0))
    ratio = (welch / psd).crop(1750, 2000).value
    assert ratio.mean() == pytest.approx(1, abs=0.1)


def test_options_work_as_keywords_and_in_the_name():
    plain = white().psd(4, method="wavelet-smoothing")
    options = {"wavelet": "bior3.3", "significance": 0.3, "levels": 3}
    expected = white().psd(4, method="wavelet-smoothing", **options)
    assert not np.array_equal(expected.value, plain.value)
    for text, keywords in [
        ("wavelet-smoothing:wavelet=bior3.3,significance=3e-1,levels=3", {}),
        ("Wavelet_Smoothing : wavelet = bior3.3, significance=0.3", {"levels": 3}),
    ]:
        np.testing.assert_array_equal(white().psd(4, method=text, **keywords).value, expected.value)
    np.testing.assert_array_equal(white().psd(4, method="wavelet-smoothing").value, plain.value)


def test_gaps_are_refused_skipped_or_excluded():
    series = white().copy()
    series.value[10 * RATE : 11 * RATE] = np.nan
    with pytest.raises(ValueError, match=r"NaN from 1000000010\.0 to 1000000011\.0"):
        series.psd(4, method="median-wdm")
    skipped = series.psd(4, method="median-wdm:gaps=skip")
    excluded = series.psd(4, method="median-wdm", exclude=[(1e9 + 10, 1e9 + 11)])
    np.testing.assert_array_equal(skipped.value, excluded.value)
    assert level(skipped) == pytest.approx(1, abs=0.04)


def test_at_and_exclude_work_as_keywords_and_in_the_name():
    series = white(64) * np.repeat([1.0, 2.0], 32 * RATE)
    times = {"at": (1e9 + 50, 1e9 + 54), "exclude": [(1e9 + 2, 1e9 + 3), (1e9 + 7.5, 1e9 + 9)]}
    text = "at=1000000050..1000000054,exclude=1000000002..1000000003+1000000007.5..1000000009"
    psd = series.psd(4, method=f"wavelet-adaptive:{text}")
    np.testing.assert_array_equal(
        psd.value, series.psd(4, method="wavelet-adaptive", **times).value
    )
    assert level(psd) == pytest.approx(4, rel=0.1)


def test_spectrum_scaling_and_name_match_welch():
    keywords = {"scaling": "spectrum", "name": "other", "window": "blackmanharris"}
    psd = white().psd(2, method="wavelet-smoothing", **keywords)
    welch = white().psd(2, method="welch", **keywords)
    assert (psd.unit, psd.name) == (welch.unit, "other")
    assert psd.value.mean() / welch.value.mean() == pytest.approx(1, abs=0.02)


def test_welch_keywords_that_change_nothing_are_accepted():
    keywords = {"detrend": "constant", "return_onesided": True, "axis": -1, "scaling": "density"}
    psd = white().psd(2, overlap=1.5, method="median-wdm", **keywords)
    np.testing.assert_array_equal(psd.value, white().psd(2, method="median-wdm", window=None).value)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"average": "mean"}, "cannot take average='mean'"),
        ({"detrend": "linear"}, "cannot take detrend='linear'"),
        ({"return_onesided": False}, "one-sided"),
        ({"scaling": "power"}, "'density' or 'spectrum'"),
        ({"wavelt": "db1"}, "did you mean 'wavelet'"),
        ({"fftlength": 64}, r"fftlength of 64 s needs at least 65536 samples.*\(32 s\)"),
        ({"fftlength": 1 / RATE}, "at least 2 samples"),
        ({"fftlength": 2, "window": np.ones(100)}, r"shape \(100,\), but fftlength is 2048"),
        ({"method": "wavelet-smoothing:levels"}, "cannot read 'levels'"),
        ({"method": "wavelet-smoothing:levels=3 wavelet=db1"}, "write NAME:KEY=VALUE"),
        ({"method": "wavelet-smoothing:levels=3,levels=4"}, "levels is given twice"),
        ({"method": "wavelet-smoothing:levels=3", "levels": 4}, "levels is given twice"),
        ({"method": "wavelet-adaptive:at=segment"}, "does not know when the segment is"),
        ({"method": "median:levels=3"}, "'median' takes no options"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        white().psd(**{"method": "wavelet-smoothing"} | keywords)


@pytest.mark.parametrize("text", ["wavelet-smothing", "wavelet-smothing:levels=3"])
def test_a_misspelt_name_lists_the_valid_ones(text):
    with pytest.raises(KeyError, match="did you mean 'wavelet-smoothing'") as raised:
        white().psd(4, method=text)
    assert all(name in str(raised.value) for name in [*wavpsd.methods(), "welch", "bartlett"])


def test_options_in_another_style_get_a_hint():
    with pytest.raises(KeyError, match="options follow the name as NAME:KEY=VALUE"):
        white().psd(4, method="wavelet-smoothing(levels=3)")


def test_registering_again_changes_nothing():
    lookup, table = spectral.get_method, dict(spectral._registry.METHODS)
    with warnings.catch_warnings(action="error"):
        gwpy_methods.register()
    assert (spectral.get_method, table) == (lookup, spectral._registry.METHODS)


def test_gwpys_own_methods_are_never_replaced(monkeypatch):
    monkeypatch.setattr(gwpy_methods, "methods", lambda: ["welch"])
    with pytest.warns(UserWarning, match="'welch' already"):
        gwpy_methods.register()
    assert spectral.get_method("welch") is spectral.welch


@every_method
@pytest.mark.parametrize(("fill", "column"), [(0, 0), (3.0, 0), (np.nan, np.nan), (np.inf, np.nan)])
def test_a_dead_stride_is_blank_and_the_others_are_as_they_were(method, fill, column):
    strain = white().copy()
    strain.value[8 * RATE : 16 * RATE] = fill
    with pytest.warns(UserWarning, match="strides have no PSD.* start at .*1000000008"):
        spectrogram = strain.spectrogram(8, fftlength=2, method=method)
    np.testing.assert_array_equal(spectrogram.value[1], column)
    whole = white().spectrogram(8, fftlength=2, method=method)
    np.testing.assert_array_equal(spectrogram.value[3], whole.value[3])
    assert (spectrogram.unit, spectrogram.span) == (whole.unit, whole.span)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("fill", "options"), [(0, {"nproc": 2}), (np.nan, {"gaps": "skip"})])
def test_the_range_goes_on_past_a_dead_stride(fill, options):
    from gwpy.astro import burst_range, range_timeseries

    strain = TimeSeries(testing.noise(testing.detector, 32, 0, RATE), sample_rate=RATE)
    strain.value[8 * RATE : 16 * RATE] = fill
    how = {"stride": 8, "fftlength": 2, "range_func": burst_range, "fmin": 30, "fmax": 400}
    with pytest.warns(UserWarning, match="1 of 4 strides"):
        spectrogram = strain.spectrogram(8, fftlength=2, method="wavelet-adaptive", **options)
    ranges = range_timeseries(spectrogram, **how).value
    np.testing.assert_allclose(ranges[[0, 2]], ranges[3], rtol=0.05)
    assert not 0 < ranges[1] < np.inf


def test_a_spectrogram_with_no_column_gives_the_cause():
    with pytest.raises(ValueError, match="all zeros"):
        (0 * white()).spectrogram(8, fftlength=2, method="median-wdm")
    with pytest.raises(ValueError, match="did you mean 'workers'"):
        white().spectrogram(8, fftlength=2, method="median-wdm", worker=2)

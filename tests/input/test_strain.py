"""The data people really have, for every installed estimator."""

import functools
import tracemalloc

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy import signal

import real_data
import wavpsd
from wavpsd import testing
from wavpsd._core.arrays import read_only
from wavpsd.testing import RATE

every_method = pytest.mark.parametrize("method", wavpsd.methods())


def white(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


@functools.cache
def bucket(seed):
    """64 s of noise that several tests share."""
    return read_only(testing.noise(testing.bucket, 64, seed))


@pytest.fixture(scope="module", autouse=True)
def _shared_noise_is_freed():
    yield
    for function in (bucket, gated, condition):
        function.cache_clear()


def level(spectrum, curve, low, high):
    """Mean of estimate / truth over a band."""
    band = (spectrum.frequencies >= low) & (spectrum.frequencies <= high)
    return np.mean(spectrum.values[band] / curve(spectrum.frequencies[band]))


@every_method
@pytest.mark.parametrize(
    "convert",
    [
        lambda x: (x * 1e-22).astype(np.float32),
        lambda x: (x * 1e-22 * 5.9e20).astype(np.float32),
        lambda x: np.round(x * 1000).astype(np.int16),
        lambda x: np.round(x * 1000 + 30000).astype(np.uint16),
        lambda x: x.astype(">f8")[::-1],
    ],
    ids=["float32", "dynamic range", "int16", "uint16", "big-endian view"],
)
def test_any_real_type_gives_the_float64_answer(method, convert):
    strain = convert(white(2**14))
    spectrum = wavpsd.estimate(strain, RATE, method)
    assert spectrum.values.dtype == np.float64
    assert np.array_equal(spectrum.values, wavpsd.estimate(strain.tolist(), RATE, method).values)
    # 8192 bins and a median's efficiency give a standard error under 2%.
    assert spectrum.values.mean() * RATE / 2 == pytest.approx(np.var(strain, dtype=float), rel=0.04)


def with_value(value, where):
    strain = white(4096)
    strain[where] = value
    return strain


@every_method
@pytest.mark.parametrize(
    ("strain", "cause"),
    [
        (with_value(np.nan, 2048), r"NaN from 2.0 to 2.000977 s"),
        (with_value(np.inf, slice(1024, 1536)), r"infinite from 1.0 to 1.5 s"),
        (np.ma.masked_invalid(with_value(np.nan, slice(0, 512))), r"NaN from 0.0 to 0.5 s"),
        (np.full(4096, np.nan), "NaN throughout"),
        (np.zeros(4096), "all zeros"),
        (np.full(4096, 3.0), "constant"),
        (white(4096) * 1j, "complex"),
        (np.array([]), "empty"),
        (white(4096).reshape(2, -1), "one-dimensional"),
        (["a"] * 4096, "real numbers"),
        (white(10), r"too short.*at least 64 samples"),
        (white(4096) * 1e200, "float64"),
    ],
)
def test_bad_strain_is_refused_with_its_cause(method, strain, cause):
    with pytest.raises(ValueError, match=cause):
        wavpsd.estimate(strain, 1024, method)


@pytest.mark.parametrize("rate", [None, 0, -1, np.nan, np.inf, "fast", True])
def test_bad_rate_is_refused(rate):
    with pytest.raises(ValueError, match="sample_rate"):
        wavpsd.estimate(white(4096), rate)


def test_series_bring_their_own_rate_and_times():
    from pycbc.types import TimeSeries as PyCBCSeries

    strain = white(8192)
    plain = wavpsd.estimate(strain, 512, exclude=[(2, 3)])
    for series in (
        TimeSeries(strain, sample_rate=512, t0=1e9),
        PyCBCSeries(strain, delta_t=1 / 512, epoch=1e9),
    ):
        spectrum = wavpsd.estimate(series, exclude=[(1e9 + 2, 1e9 + 3)])
        assert np.array_equal(spectrum.values, plain.values)
        assert spectrum.excluded == ((1e9 + 2, 1e9 + 3),)
        with pytest.raises(ValueError, match=r"1024 Hz.*512 Hz"):
            wavpsd.estimate(series, 1024)
    for transform in (series.to_frequencyseries(), TimeSeries(strain, sample_rate=512).psd()):
        with pytest.raises(ValueError, match="must be a time series"):
            wavpsd.estimate(transform)


def test_uneven_series_is_refused():
    with pytest.raises(ValueError, match="not evenly sampled"):
        wavpsd.estimate(TimeSeries(white(4096), times=np.arange(4096) ** 1.1))


def test_oversized_strain_is_refused_before_it_is_copied():
    tracemalloc.start()
    with pytest.raises(ValueError, match="size limit"):
        wavpsd.estimate(np.broadcast_to(np.float32(1), 2**27 + 1), 16384)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@every_method
def test_nan_gaps_are_refused_or_skipped(method):
    strain = bucket(1).copy()
    strain[: 3 * RATE] = strain[20 * RATE : 30 * RATE] = np.nan
    series = TimeSeries(strain, sample_rate=RATE, t0=1e9)
    with pytest.raises(ValueError, match=r"1000000020.0 to 1000000030.0 s.*'skip'"):
        wavpsd.estimate(series, method=method)
    spectrum = wavpsd.estimate(series, method=method, gaps="skip")
    assert spectrum.excluded == ((1e9, 1e9 + 3), (1e9 + 20, 1e9 + 30))
    assert level(spectrum, testing.bucket, 30, 1000) == pytest.approx(1, abs=0.025)


@functools.cache
def gated(seed, share, gates, taper):
    """Zero a share of some noise in evenly spaced gates, with a cosine taper on either side."""
    strain = bucket(seed)
    t = np.arange(strain.size) / RATE
    period = strain.size / RATE / gates
    beyond = np.abs(t % period - period / 2) - share * period / 2
    return strain * np.sin(np.pi / 2 * np.clip(beyond / max(taper, 1e-9), 0, 1)) ** 2


@every_method
@pytest.mark.parametrize("share", [0.01, 0.3])
@pytest.mark.parametrize(("gates", "taper"), [(1, 0), (1, 2), (10, 0), (10, 0.5)])
def test_gates_leave_the_level_alone(method, share, gates, taper):
    strain = gated(2, share, gates, taper)
    spectrum = wavpsd.estimate(strain, RATE, method)
    # At least 25 s over 970 Hz: a standard error of 0.9% for a median.
    assert level(spectrum, testing.bucket, 30, 1000) == pytest.approx(1, abs=0.03)
    # Leakage from the wall would show here many times over; the standard error is 5%.
    assert level(spectrum, testing.bucket, 22, 50) == pytest.approx(1, abs=0.17)
    left_out = sum(stop - start for start, stop in spectrum.excluded)
    assert share * 64 * 0.99 <= left_out <= share * 64 + gates * (3 * taper + 0.3)


@every_method
def test_gates_are_found_after_filtering(method):
    strain = gated(3, 0.3, 8, 0.25)
    strain = signal.sosfiltfilt(signal.butter(8, 12, "highpass", fs=RATE, output="sos"), strain)
    spectrum = wavpsd.estimate(strain.astype(np.float32), RATE, method)
    assert level(spectrum, testing.bucket, 30, 1000) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("pole", [0, 0.99])
def test_coarsely_rounded_data_are_not_taken_for_gated(pole):
    smooth = signal.lfilter([1], [1, -pole], white(2**16))
    strain = np.round(smooth / smooth.std()).astype(int)
    assert wavpsd.estimate(strain, RATE, "wavelet-smoothing").excluded == ()


@every_method
@pytest.mark.parametrize("count", [1017, 40009])
@pytest.mark.filterwarnings("error")
def test_awkward_lengths_and_offsets(method, count):
    draws = 2**17 // count + 1  # a standard error of 0.6% in all
    spectra = [wavpsd.estimate(white(count, seed) + 1e6, 2, method) for seed in range(draws)]
    assert np.mean([spectrum.values.mean() for spectrum in spectra]) == pytest.approx(1, abs=0.03)
    grid = spectra[0].frequencies
    assert np.array_equal(grid, np.linspace(0, 1, grid.size))


@every_method
@pytest.mark.parametrize("rate", [0.1, 1 / 3, 1000.5, 16384])
def test_any_rate(method, rate):
    spectrum = wavpsd.estimate(white(2**16), rate, method)
    assert spectrum.frequencies[-1] == rate / 2
    assert spectrum.values.mean() * rate / 2 == pytest.approx(1, abs=0.025)


@functools.cache
def condition(seed, kind):
    """Return noise and its rate after a usual conditioning step."""
    strain = bucket(seed)
    if kind == "high-passed":
        sections = signal.butter(8, 10, "highpass", fs=RATE, output="sos")
        return signal.sosfiltfilt(sections, strain)[RATE:-RATE], RATE
    if kind == "resampled":
        return signal.resample_poly(strain, 1, 4, window=("kaiser", 10))[256:-256], RATE / 4
    return strain, RATE


@every_method
@pytest.mark.parametrize("kind", ["raw", "high-passed", "resampled"])
def test_no_bias_beside_the_seismic_wall(method, kind):
    levels = []
    for seed in range(6):
        strain, rate = condition(seed, kind)
        levels.append(level(wavpsd.estimate(strain, rate, method), testing.bucket, 20, 40))
    # 384 s over 20 Hz: a standard error of 1.6% for a median.
    assert np.mean(levels) == pytest.approx(1, abs=0.048)


@every_method
def test_real_strain_is_followed_over_its_cliff(method):
    strain = real_data.strain(real_data.H1_GW150914)
    spectrum = wavpsd.estimate(strain, RATE, method)
    frequencies, welch = signal.welch(strain, RATE, nperseg=8 * RATE, noverlap=6 * RATE)
    band = (frequencies > 1600) & (frequencies < 1900)
    used = np.interp(frequencies[band], spectrum.frequencies, spectrum.values)
    assert np.mean(welch[band] / used) == pytest.approx(1, abs=0.04)


@every_method
@pytest.mark.parametrize(
    "strain",
    [
        np.sin(2 * np.pi * np.arange(8192) / 64),
        np.arange(8192.0),
        np.tile([1.0, -1.0], 4096),
        np.r_[np.ones(4096), 2 * np.ones(4096)],
        white(8192) + 1e12 * (np.arange(8192) == 4000),
        np.cumsum(np.cumsum(white(8192))),
    ],
    ids=["tone", "ramp", "nyquist", "step", "spike", "very red"],
)
def test_degenerate_strain_still_gives_a_positive_spectrum(method, strain):
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        spectrum = wavpsd.estimate(strain, RATE, method)
    for values in (spectrum.values, spectrum.for_segment(np.hanning(1024)).values):
        assert np.isfinite(values).all()
        assert values.min() > 0


@every_method
def test_input_is_untouched_and_bits_repeat(method):
    strain = testing.noise(testing.detector, 16, seed=4)
    strain += testing.burst(testing.detector, 16, time=7, snr=300)
    strain[RATE : 2 * RATE] = 0
    before = strain.copy()
    first = wavpsd.estimate(strain, RATE, method)
    assert np.array_equal(strain, before)
    assert np.array_equal(wavpsd.estimate(strain, RATE, method).values, first.values)
    threaded = wavpsd.estimate(strain, RATE, method, workers=2)
    np.testing.assert_allclose(threaded.values, first.values, rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "options", "needed"),
    [
        ("wavelet-smoothing", {"levels": 10}, r"8192 samples \(2 s\)"),
        ("median-wdm", {"band_width": 1}, r"24576 samples \(6 s\)"),
    ],
)
def test_too_short_for_the_options_says_how_much_is_needed(method, options, needed):
    with pytest.raises(ValueError, match=needed):
        wavpsd.estimate(white(4096), RATE, method, **options)


@every_method
def test_peak_memory_is_within_six_times_the_input(method):
    strain = testing.noise(testing.detector, 256, seed=5)
    strain[100 * RATE] += 1e-18  # a glitch across the whole band
    wavpsd.estimate(strain[: 2**14], RATE, method)
    tracemalloc.start()
    wavpsd.estimate(strain, RATE, method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * strain.nbytes

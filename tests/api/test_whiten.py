"""Whitening: its level, its ends and gaps, and the types it takes and returns."""

import numpy as np
import pytest
from scipy import signal

import conditioning
import injections
import real_data
import wavpsd
from wavpsd import testing

RATE = testing.RATE
NOISE = testing.noise(testing.detector, 32, 0)
TRUE = injections.true_spectrum()


def noise(seconds=32):
    return NOISE[: seconds * RATE].copy()


def assert_unit_normal(white):
    assert np.mean(white**2) == pytest.approx(1, abs=4 * np.sqrt(2 / white.size))
    assert np.abs(white).max() < 5.5


@pytest.mark.parametrize("count", [1017, 4011, 40009, 32 * RATE])
def test_the_true_spectrum_gives_unit_variance_up_to_the_ends(count):
    white = wavpsd.whiten(noise()[:count] + 1e-17, RATE, spectrum=TRUE)
    assert white.shape == (count,)
    for part in white, white[:200], white[-200:]:
        assert_unit_normal(part)


def test_the_result_is_flat():
    frequencies, power = signal.welch(wavpsd.whiten(noise(), RATE, spectrum=TRUE), RATE)
    # Each bin averages about 1000 segments.
    np.testing.assert_allclose(power[frequencies > 20][:-1] * RATE / 2, 1, atol=0.15)


@pytest.mark.parametrize("name", [real_data.L1_GW150914, "V-V1_GWOSC_4KHZ_R1-1187008867-32.hdf5"])
@pytest.mark.parametrize("method", [None, *wavpsd.methods()])
def test_real_data_whiten_with_every_method_and_do_not_ring(name, method):
    white = wavpsd.whiten(real_data.strain(name), RATE, spectrum=method)
    assert white.std() == pytest.approx(1, abs=0.05)
    assert np.abs(white).max() < 6


@pytest.mark.parametrize(("kind", "corner"), [("highpass", 30), ("lowpass", 500)])
def test_strain_with_a_very_deep_stop_band_does_not_ring(kind, corner):
    sections = signal.butter(16, corner, kind, fs=RATE, output="sos")
    strain = signal.sosfiltfilt(sections, noise())[4 * RATE : -4 * RATE]
    gain = np.abs(signal.sosfreqz(sections, TRUE.frequencies, fs=RATE)[1])
    spectrum = wavpsd.Spectrum(TRUE.frequencies, TRUE.values * (gain**4 + 1e-40))
    assert np.abs(wavpsd.whiten(strain, RATE, spectrum=spectrum)).max() < 6
    assert_unit_normal(wavpsd.whiten(strain, RATE, spectrum=spectrum, band=(40, 450))[::5])


def test_a_welch_spectrum_and_one_from_faster_data_serve():
    strain = testing.noise(testing.bucket, 128, seed=0)
    welch = wavpsd.Spectrum(*signal.welch(strain, RATE, nperseg=2 * RATE))
    assert_unit_normal(wavpsd.whiten(strain, RATE, spectrum=welch))
    slow = testing.noise(testing.bucket, 32, seed=1, rate=1000.5)
    faster = injections.true_spectrum(testing.bucket)
    assert_unit_normal(wavpsd.whiten(slow, 1000.5, spectrum=faster))


def test_a_band_keeps_unit_variance_and_nothing_outside_it():
    white = wavpsd.whiten(noise(), RATE, spectrum=TRUE, band=(30, 400))
    assert white.var() == pytest.approx(1, abs=4 / np.sqrt(32 * 330))
    frequencies, power = signal.welch(white, RATE, nperseg=RATE, detrend=False)
    assert power[(frequencies < 28) | (frequencies > 402)].max() < 1e-4 * power.max()


def test_a_burst_stays_at_its_time_with_its_snr_as_its_norm():
    burst = testing.burst(testing.detector, 32, time=10, snr=50)
    with_it, without = (wavpsd.whiten(x, RATE, spectrum=TRUE) for x in (noise() + burst, noise()))
    power = (with_it - without) ** 2
    assert np.sqrt(power.sum()) == pytest.approx(50, rel=1e-3)
    assert np.average(np.arange(power.size), weights=power) == pytest.approx(10 * RATE, abs=0.5)


def test_gaps_gates_and_excluded_times_are_zero_with_clean_edges():
    strain = noise()
    strain[5 * RATE : 6 * RATE] = np.nan
    strain[15 * RATE : 16 * RATE] = 0
    given = strain.copy()
    with pytest.raises(ValueError, match=r"NaN from 5\.0 to 6\.0 s"):
        wavpsd.whiten(strain, RATE, spectrum=TRUE)
    white = wavpsd.whiten(strain, RATE, spectrum=TRUE, gaps="skip", exclude=[(25, 26)])
    assert not white.reshape(32, RATE)[[5, 15, 25]].any()
    assert np.count_nonzero(white) > 28.5 * RATE
    assert_unit_normal(white[white != 0])
    np.testing.assert_array_equal(strain, given)


def test_a_gwpy_series_comes_back_dimensionless_with_its_times():
    from gwpy.timeseries import TimeSeries

    series = TimeSeries(noise(4), sample_rate=RATE, t0=1e9 + 0.25, unit="m", name="H1:X")
    white = wavpsd.whiten(series, spectrum=TRUE)
    assert (type(white), white.span, white.name, white.unit) == (
        TimeSeries,
        series.span,
        "H1:X",
        "",
    )
    np.testing.assert_array_equal(white.value, wavpsd.whiten(noise(4), RATE, spectrum=TRUE))


def test_a_pycbc_series_keeps_its_precision_and_epoch():
    from pycbc.types import TimeSeries

    series = TimeSeries(noise(4).astype(np.float32), delta_t=1 / RATE, epoch=1e9 + 0.25)
    white = wavpsd.whiten(series, spectrum=TRUE)
    assert (type(white), white.dtype, white.start_time) == (TimeSeries, np.float32, 1e9 + 0.25)
    assert_unit_normal(white.numpy())


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"spectrum": np.ones(5)}, TypeError, "must be a wavpsd.Spectrum, not ndarray"),
        ({"spectrum": "welsh"}, ValueError, "unknown method 'welsh'"),
        ({"spectrum": TRUE.on_grid(1, 1025)}, ValueError, "stops at 1024 Hz"),
        ({"band": (20, 3000)}, ValueError, "Nyquist frequency of 2048 Hz"),
        ({"band": 20}, ValueError, "pair of frequencies"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        wavpsd.whiten(noise(4), RATE, **arguments)


def assert_white(white, dense=1):
    """`dense` is the share of the band that is passed."""
    assert white.var() == pytest.approx(1, abs=0.01 + 4 * np.sqrt(2 / dense / white.size))
    assert np.abs(white).max() < 5.7


@pytest.mark.parametrize("crop", [0, 2])
def test_band_passed_strain_whitens_without_a_band(crop):
    strain = conditioning.filtered(4, [35, 350], "bandpass", crop=crop)
    assert_white(wavpsd.whiten(strain, RATE), dense=0.3)


@pytest.mark.parametrize("cutoff", [10, 20, 200])
def test_noise_with_a_cut_off_whitens_without_a_band(cutoff):
    assert_white(wavpsd.whiten(conditioning.cut_off(cutoff), 2048))


@pytest.mark.parametrize(("up", "down"), [(1, 4), (1, 2), (2, 1)])
@pytest.mark.parametrize("by_fft", [False, True])
def test_resampling_leaves_no_false_peak_at_the_ends(up, down, by_fft):
    strain = noise(16)
    if by_fft:
        strain = signal.resample(strain, strain.size * up // down)
    else:
        strain = signal.resample_poly(strain, up, down)
    white = wavpsd.whiten(strain, RATE * up / down, band=(25, 400))
    assert np.abs(white).max() < 5.7
    assert white.var() == pytest.approx(1, abs=0.06)


def test_a_glitch_near_an_end_is_not_taken_for_a_filters_transient():
    strain = noise() + testing.burst(testing.detector, 32, time=0.08, snr=200)
    white = wavpsd.whiten(strain, RATE, spectrum=TRUE)
    assert np.linalg.norm(white[:1024]) == pytest.approx(200, rel=0.05)


def test_twenty_decades_whiten_up_to_the_ends():
    def curve(f):
        return 1 + (30 / np.maximum(f, 3)) ** 20

    white = wavpsd.whiten(
        testing.noise(curve, 32, 0), RATE, spectrum=injections.true_spectrum(curve)
    )
    for part in white, white[:500], white[-500:]:
        assert_unit_normal(part)


def test_a_band_with_no_noise_in_it_is_refused():
    with pytest.raises(ValueError, match="no noise from 30 to 100 Hz: a filter has emptied 0 to"):
        wavpsd.whiten(conditioning.cut_off(200), 2048, band=(30, 100))


def test_a_spectrum_in_other_units_is_warned_of():
    asd = wavpsd.Spectrum(TRUE.frequencies, np.sqrt(TRUE.values))
    with pytest.warns(UserWarning, match="an ASD"):
        wavpsd.whiten(noise(4), RATE, spectrum=asd)


def test_an_estimate_that_a_glitch_has_ruined_is_refused():
    strain = np.random.default_rng(0).normal(size=2**15)
    strain[2**14] = 1e5
    with pytest.raises(ValueError, match="a glitch has ruined"):
        wavpsd.whiten(strain, 1024, spectrum="wavelet-smoothing")

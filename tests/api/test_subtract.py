"""Glitch subtraction. With ``pytest -s`` these print GW170817's figures."""

import functools
import warnings

import numpy as np
import pytest
from scipy import signal

import injections
import real_data
import wavpsd
from wavpsd import testing

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*compact-binary merger")]
RATE = testing.RATE
TRUE = injections.true_spectrum()
GLITCH_TIME = 14.38  # seconds into the L1 file of GW170817
MERGER_TIME = 15.43


def subtract(strain, **options):
    return wavpsd.subtract_transients(strain, RATE, **options)


def noise(seed=0):
    return testing.noise(testing.detector, 32, seed)


def peak(strain, spectrum, band=None):
    return np.abs(wavpsd.whiten(strain, RATE, spectrum=spectrum, band=band)).max()


@functools.cache
def gw170817():
    strain = real_data.strain(real_data.L1_GW170817)
    return strain, subtract(strain)


def test_the_gw170817_glitch_falls_to_the_noise():
    strain, result = gw170817()
    ((start, end),) = result.times
    white = wavpsd.whiten(result.cleaned, RATE, spectrum=result.spectrum, band=(20, 500))
    before, after = peak(strain, result.spectrum, (20, 500)), np.abs(white).max()
    inside = np.abs(white[round(start * RATE) : round(end * RATE)]).max()
    print(f"\nGW170817: {before:.0f} to {inside:.1f} sigma in {end - start:.2f} s; all {after:.1f}")
    assert inside < 4.6
    assert before > 200
    assert max(after, peak(result.cleaned, result.spectrum)) < 6


def test_only_the_reported_times_change():
    strain, result = gw170817()
    ((start, end),) = result.times
    assert GLITCH_TIME - 1.5 < start < GLITCH_TIME < end < GLITCH_TIME + 1.5
    # A wavelet that is all but idle may reach further than the glitch, but takes no SNR there.
    far = result.model * (np.abs(np.arange(strain.size) / RATE - GLITCH_TIME) > 1)
    assert np.linalg.norm(injections.weighted(far, result.spectrum)) < 1
    outside = np.r_[: round(start * RATE), round(end * RATE) : strain.size]
    np.testing.assert_array_equal(result.cleaned[outside], strain[outside])
    np.testing.assert_array_equal(result.cleaned, strain - result.model)


def test_the_chirp_shows_where_the_glitch_hid_it():
    strain, result = gw170817()

    def contrast(series):
        white = wavpsd.whiten(series, RATE, spectrum=result.spectrum)
        picture = wavpsd.evolutionary_spectrum(white, RATE, band_width=8)
        near = np.abs(picture.times - GLITCH_TIME) < 0.5
        # The leading-order track of a chirp mass of 1.198 solar masses.
        track = 134 * (1.21 / 1.198) ** (5 / 8) * (MERGER_TIME - picture.times[near]) ** (-3 / 8)
        offset = np.abs(picture.frequencies - track[:, None])
        values = picture.values[near]
        return values[offset <= 4].mean() / values[(offset > 16) & (offset < 80)].mean()

    assert contrast(strain) < 1.5
    assert contrast(result.cleaned) > 3


def test_the_papers_soft_threshold_leaves_more_the_higher_it_is():
    strain, result = gw170817()
    peaks = [
        peak(subtract(strain, shrinkage="soft", threshold=t).cleaned, result.spectrum, (20, 500))
        for t in (5, 12)
    ]
    print(f"\nSoft thresholds of 5 and 12 leave peaks of {np.round(peaks, 1)} sigma")
    assert 5 < peaks[0] < 15 < peaks[1] < 35


def test_the_soft_rule_in_white_noise_is_plain_soft_thresholding():
    import pywt

    strain = np.random.default_rng(0).normal(size=32 * RATE)
    strain += testing.burst(lambda f: np.full_like(f, 2 / RATE), 32, time=16, snr=300)
    flat = wavpsd.Spectrum([0, RATE / 2], [2 / RATE] * 2)
    bands = pywt.wavedec(strain, "sym8", "periodization", level=8)
    expected = pywt.waverec([pywt.threshold(b, 6, "soft") for b in bands], "sym8", "periodization")
    model = subtract(strain, spectrum=flat, shrinkage="soft", threshold=6).model
    np.testing.assert_allclose(model, expected, atol=0.02)


def test_an_inspiral_under_the_real_glitch_keeps_its_snr():
    (strain, result), kept = gw170817(), []
    for delay, sign in ((0, 1), (0.1, -1)):
        shape = injections.merger(1.4, GLITCH_TIME + delay, low=45)
        inspiral = sign * injections.at_snr(shape, result.spectrum, 20)
        added = subtract(strain + inspiral).cleaned - result.cleaned
        kept.append(injections.recovered_snr(added, inspiral, result.spectrum) / 20)
    print(f"\nInspirals keep {np.mean(kept):.1%}, from {min(kept):.1%} to {max(kept):.1%}")
    assert np.mean(kept) > 0.98
    assert 0.97 < min(kept) < max(kept) < 1.02  # the two models differ by noise as well


@pytest.mark.parametrize(
    ("snr", "frequency", "width"),
    [(50, 100, 0.02), (1000, 150, 0.02), (1000, 300, 0.002), (1000, 51, 0.05), (300, 22, 0.2)],
)
def test_a_simulated_glitch_goes_without_ringing_and_spares_an_inspiral(snr, frequency, width):
    inspiral = injections.at_snr(injections.merger(1.4, 21, low=38), TRUE, 20)
    clean = noise() + inspiral
    result = subtract(clean + testing.burst(testing.detector, 32, 20, snr, frequency, width))
    before, after = (injections.recovered_snr(x, inspiral, TRUE) for x in (clean, result.cleaned))
    error = result.cleaned - clean
    left = np.linalg.norm(injections.weighted(error, TRUE))
    print(f"\nGlitch of SNR {snr} leaves SNR {left:.0f}; the inspiral keeps {after / before:.1%}")
    assert after / before == pytest.approx(1, abs=0.05)
    assert left < 25
    assert peak(result.cleaned, TRUE) < 6
    assert np.abs(error[np.abs(np.arange(error.size) / RATE - 20) > 1]).max() < 1e-6 * clean.std()
    # Neither at the lines nor in the seismic wall does the error come near the noise.
    frequencies, power = signal.periodogram(error, RATE, "hann")
    loud = testing.detector(frequencies) > 100 * testing.bucket(np.maximum(frequencies, 25))
    assert (power / testing.detector(frequencies))[loud].mean() < 0.1


@pytest.mark.parametrize("name", real_data.QUIET)
def test_quiet_data_and_the_mergers_in_them_are_untouched(name):
    strain = real_data.strain(name)
    result = subtract(strain)
    assert result.times == ()
    np.testing.assert_array_equal(result.cleaned, strain)


@pytest.mark.parametrize("snr", [20, 100])
def test_a_loud_merger_is_left_in_by_default_and_removed_by_one_basis(snr):
    strain = real_data.strain(real_data.QUIET[3])
    spectrum = wavpsd.estimate(strain, RATE)
    merger = injections.at_snr(injections.merger(35, 8, low=15), spectrum, snr)
    with pytest.warns(UserWarning, match="was left in"):
        assert subtract(strain + merger, spectrum=spectrum).times == ()
    with pytest.warns(UserWarning, match="what was removed"):
        model = subtract(strain + merger, spectrum=spectrum, wavelet="sym8", threshold=6).model
    assert injections.recovered_snr(model, merger, spectrum) > snr / 2


@pytest.mark.parametrize(("index", "value"), [(20_000, 1e-15), (100_000, -1e-17)])
def test_a_bad_sample_is_replaced_and_nothing_else_changes(index, value):
    strain = real_data.strain(real_data.H1_GW150914)
    spoilt = strain.copy()
    spoilt[index] = value
    result = subtract(spoilt)
    assert np.flatnonzero(result.model).tolist() == [index, index + 1]
    # Each of the two fitted amplitudes takes one degree of freedom of the noise.
    assert (
        np.linalg.norm(wavpsd.whiten(result.cleaned - strain, RATE, spectrum=result.spectrum)) < 4
    )


def test_arches_go_and_are_reported():
    clean = noise()
    result = subtract(clean + testing.arches(testing.detector, 32, 2, 60))
    assert {round(t.time / 8) for t in result.transients} == {1, 3}
    assert np.hypot.reduce([t.snr for t in result.transients]) == pytest.approx(85, rel=0.1)
    assert np.linalg.norm(injections.weighted(result.cleaned - clean, TRUE)) < 20


@pytest.mark.parametrize("protection", [{"threshold": 100}, {"exclude": [(19, 20.5)]}])
def test_a_merger_can_be_protected_while_a_glitch_goes(protection):
    clean = noise() + injections.at_snr(injections.merger(35, 20, low=15), TRUE, 60)
    result = subtract(clean + testing.burst(testing.detector, 32, 10, 1000), **protection)
    ((start, end),) = result.times
    assert 9 < start < 10 < end < 11
    assert peak(result.cleaned[: 15 * RATE], TRUE) < 6


def test_glitches_at_the_ends_and_beside_a_gap_go():
    times = 0.05, 9.7, 20, 20.6, 31.9
    strain = noise() + sum(testing.burst(testing.detector, 32, time, 500) for time in times)
    strain[10 * RATE : 12 * RATE] = np.nan
    given = strain.copy()
    result = subtract(strain, gaps="skip")
    assert all(any(start <= time < end for start, end in result.times) for time in times)
    assert np.abs(wavpsd.whiten(result.cleaned, RATE, spectrum=TRUE, gaps="skip")).max() < 6
    np.testing.assert_array_equal(np.isnan(result.cleaned), np.isnan(given))
    np.testing.assert_array_equal(strain, given)


@pytest.mark.parametrize(("count", "rate"), [(4011, 0.1), (40009, 100.5), (2**18, 16384)])
@pytest.mark.filterwarnings("error:the strain does not look like")
def test_any_rate_length_and_offset(count, rate):
    strain = np.random.default_rng(0).normal(size=count) + 1e4
    strain[count // 3] += 200
    assert np.abs(wavpsd.subtract_transients(strain, rate).cleaned - 1e4).max() < 6


@pytest.mark.parametrize("name", real_data.QUIET)
def test_the_ringing_of_a_notch_at_the_ends_is_no_glitch(name):
    notched = signal.filtfilt(*signal.iirnotch(60, 30, RATE), real_data.strain(name))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* left in, since it is at an end")
        assert subtract(notched).times == ()


def test_host_series_come_back_in_their_type_and_units_with_gps_times():
    from gwpy.timeseries import TimeSeries

    strain, plain = gw170817()
    series = TimeSeries(strain, sample_rate=RATE, t0=1187008867, unit="m")
    result = wavpsd.subtract_transients(series)
    assert (result.cleaned.span, result.cleaned.unit, result.model.unit) == (series.span, "m", "m")
    np.testing.assert_array_equal(result.cleaned.value, plain.cleaned)
    np.testing.assert_allclose(np.subtract(result.times, 1187008867), plain.times, atol=1e-6)

    single = (series.to_pycbc() * 2.0**69).astype(np.float32)
    cleaned = wavpsd.subtract_transients(single).cleaned
    assert (type(cleaned), cleaned.dtype) == (type(single), np.float32)
    assert cleaned.start_time == 1187008867
    assert peak(cleaned.numpy() / 2.0**69, plain.spectrum, (20, 500)) < 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": -1}, "threshold must be at least 3"),
        ({"threshold": np.nan}, "threshold must be a finite number"),
        ({"shrinkage": "hard"}, "must be 'garrote' or 'soft'"),
        ({"wavelet": "bior3.3"}, "does not conserve power"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        subtract(noise(), **options)

"""The PSD at one time, against noise whose spectrum at every time is known."""

import functools

import numpy as np
import pytest
from scipy import signal

import real_data
import wavpsd
from wavpsd import testing
from wavpsd.testing import _changing

RATE, SECONDS = 1024, 128
CURVE = testing.remembering(testing.detector)
SIZE = RATE * SECONDS
BAND = (20, 500)

pytestmark = pytest.mark.filterwarnings("error")


@functools.cache
def stationary_noise():
    return testing.noise(CURVE, SECONDS, 0, RATE)


@functools.cache
def stationary():
    return wavpsd.estimate(stationary_noise(), RATE)


@functools.cache
def changing(name):
    return _changing.changing_noise(CURVE, _changing.LEVELS[name], SECONDS, 0, RATE)


@functools.cache
def spectra(name):
    """A model of changing noise, or of stationary noise, and its spectrum in every other 4 s."""
    model = wavpsd.NoiseModel(changing(name) if name else stationary_noise(), RATE)
    return model, {start: model.at(start, start + 4) for start in range(0, SECONDS, 8)}


def level(spectrum, low, high, reference=CURVE):
    inside = (spectrum.frequencies > low) & (spectrum.frequencies < high)
    return np.median(spectrum.values[inside] / reference(spectrum.frequencies[inside]))


def precision(wave, spectrum):
    f = np.fft.rfftfreq(wave.size, 1 / RATE)
    power = np.abs(np.fft.rfft(wave * signal.get_window(("tukey", 0.02), wave.size))) ** 2
    return np.sqrt(np.sum((power / np.interp(f, spectrum.frequencies, spectrum.values))[f > 20]))


def losses(name, level_of):
    (model, local), rows = spectra(name), []
    for start in local:
        true = testing.remembering(_changing.mean_curve(CURVE, level_of, (start, start + 4)))
        psds = model.stationary, local[start]
        rows.append([testing.filter_quality(p.frequencies, p.values, true, BAND) for p in psds])
    return np.transpose(rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", _changing.LEVELS)
def test_a_known_change_is_followed(name):
    loss, variance = losses(name, _changing.LEVELS[name])
    assert loss[1].mean() < loss[0].mean() / 3
    # Each span's variance scatters by 5% at most, and there are 16.
    assert variance[1].mean() == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_stationary_noise_gets_the_stationary_spectrum():
    loss, _ = losses("", lambda t, f: np.ones_like(t * f))
    assert loss[1].mean() - loss[0].mean() < 2e-4
    model, local = spectra("")
    every = [*local.values(), *(model.at(t, t + 4) for t in range(4, 124, 8))]
    same = [np.array_equal(each.values, stationary().values) for each in every]
    assert np.mean(same) > 0.7


@pytest.mark.slow
def test_the_band_holds_the_truth():
    covered = []
    for start, local in spectra("ramp")[1].items():
        true = _changing.mean_curve(CURVE, _changing.ramp, (start, start + 4))
        covered.append(testing.coverage(local, true, 0.9))
    assert 0.87 < np.mean(covered) < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("snr", [20, 60])
@pytest.mark.parametrize(
    ("masses", "seconds"),
    [((150, 150), 4), ((60, 60), 4), ((40, 6), 8), ((10, 10), 16), ((1.4, 1.4), 64)],
)
def test_a_signal_does_not_raise_it(masses, seconds, snr):
    wave = _changing.binary(CURVE, masses, 98, snr, SIZE, RATE)
    local = wavpsd.estimate(stationary_noise() + wave, RATE, at=(100 - seconds, 100))
    assert precision(wave, local) / precision(wave, stationary()) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("signal_snr", [0, 20, 60])
@pytest.mark.parametrize(("frequency", "width"), [(28, 0.3), (100, 0.02), (250, 0.01)])
def test_a_glitch_counts_in_full(frequency, width, signal_snr):
    strain = stationary_noise() + testing.burst(CURVE, SECONDS, 61, 50, frequency, width, RATE)
    strain += _changing.binary(CURVE, (60, 60), 62.5, 1, SIZE, RATE) * signal_snr
    local = wavpsd.estimate(strain, RATE, at=(60, 64))
    excess = (local.values / stationary().values - 1)[local.frequencies > 15]
    # A signal's tiles are left out, so the glitch is averaged over as little as 3.2 s of the 4.
    # Alone, its flanks may pass for a faint signal.
    assert 0.8 < 2 * 4 * excess.sum() * local.delta_f / 50**2 < 1.4
    assert level(local, 400, 500) == pytest.approx(1, abs=0.04)


def test_a_glitch_outside_the_span_does_not_count():
    strain = stationary_noise() + testing.burst(CURVE, SECONDS, 58, 100, rate=RATE)
    assert level(wavpsd.estimate(strain, RATE, at=(60, 64)), 90, 110) < 1.3


@pytest.mark.parametrize(("span", "true"), [((0, 4), 1), ((124, 128), 3), ((0, 128), 1.75)])
def test_the_span_may_reach_the_ends(span, true):
    local = wavpsd.estimate(changing("step"), RATE, at=span)
    # Three standard errors of the power in 60 Hz and 4 s.
    assert level(local, 50, 110) == pytest.approx(true, rel=0.2)
    assert level(local, 150, 500) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("how", ["exclude", "gap", "gate"])
def test_a_missing_span_takes_its_level_from_round_it(how):
    strain = changing("step").copy()
    strain[100 * RATE : 104 * RATE] = {"exclude": 1e-18, "gap": np.nan, "gate": 0}[how]
    options = {"exclude": {"exclude": [(100, 104)]}, "gap": {"gaps": "skip"}, "gate": {}}[how]
    local = wavpsd.estimate(strain, RATE, at=(100, 104), **options)
    assert level(local, 50, 110) == pytest.approx(3, rel=0.15)


def test_times_are_gps_for_a_series_and_may_be_text():
    from gwpy.timeseries import TimeSeries

    series = TimeSeries(changing("step"), sample_rate=RATE, t0=1e9)
    plain = wavpsd.estimate(changing("step"), RATE, at=(90, 94), exclude=[(1, 2), (5.5, 7)])
    text = "wavelet-adaptive:at=1000000090..1000000094,exclude=1000000005.5..1000000007"
    local = wavpsd.estimate(series, method=text, exclude="1000000001..1000000002")
    np.testing.assert_array_equal(local.values, plain.values)
    assert (local.at, local.method, stationary().at) == (
        (1e9 + 90, 1e9 + 94),
        "wavelet-adaptive",
        None,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": (126, 130)}, "126 to 130 s is not within the data, which run from 0 to 128 s"),
        ({"at": (-1, 3)}, "not within the data"),
        ({"at": (5, 4)}, "rising order"),
        ({"at": (np.nan, 4)}, "rising order"),
        ({"at": 5}, "two times"),
        ({"at": "segment"}, "START..END"),
        ({"at": (1, 5), "method": "wavelet-adaptive:at=1..5"}, "given twice"),
        ({"at": (1, 5), "method": "wavelet-smoothing"}, "needs the method wavelet-adaptive"),
        ({"at": (60, 64), "exclude": [(50, 74)]}, "unbroken data.*within 7 s"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        wavpsd.estimate(stationary_noise(), RATE, **options)


@pytest.mark.slow
def test_upsampled_raw_strain_has_the_level_of_the_original():
    strain = real_data.strain(real_data.L1_GW150914)
    plain, upsampled = (
        wavpsd.estimate(signal.resample_poly(strain, up, 1), 4096 * up, at=(4, 8)).on_grid(1)
        for up in (1, 2)
    )
    assert np.median(upsampled.values[20:1000] / plain.values[20:1000]) == pytest.approx(
        1, abs=0.02
    )


def test_a_strong_line_at_the_edge_of_upsampled_strain_is_harmless():
    tone = 1e-18 * np.sin(2 * np.pi * 506.3 * np.arange(32 * RATE) / RATE)
    strain = signal.resample(stationary_noise()[: tone.size] + tone, 2 * tone.size)
    model = wavpsd.NoiseModel(strain, 2 * RATE)
    np.testing.assert_allclose(model.at(8, 12).values, model.stationary.values, rtol=0.1)


@pytest.mark.filterwarnings("ignore:the strain does not look like")
def test_a_tall_line_is_harmless_until_it_is_refused():
    tone = np.sin(2 * np.pi * 97.3 * np.arange(32 * RATE) / RATE)
    model = wavpsd.NoiseModel(stationary_noise()[: tone.size] + 1e-17 * tone, RATE)
    np.testing.assert_allclose(model.at(0, 4).values, model.stationary.values, rtol=0.1)
    with pytest.raises(ValueError, match=r"peak, at 97\.\d+ Hz.*filter it out"):
        wavpsd.estimate(stationary_noise()[: tone.size] + 1e-15 * tone, RATE, at=(0, 4))


@pytest.mark.parametrize("rate", [2, 300, 1000.5, 16384])
def test_any_rate_will_do(rate):
    noise = np.random.default_rng(0).normal(size=2**17 + 3)
    noise[2**16 :] *= 1.5
    local = wavpsd.estimate(noise, rate, at=(0.7 * noise.size / rate, 0.9 * noise.size / rate))
    assert local.values.mean() * rate / 2 == pytest.approx(2.25, rel=0.04)


@pytest.mark.slow
def test_error_bars_are_honest_in_scattered_light():
    from gwpy.timeseries import TimeSeries

    strain = TimeSeries.read(real_data.path("corpus/GW191109_010717-L1.hdf5"))
    rate = round(strain.sample_rate.value)
    model, window = (
        wavpsd.NoiseModel(strain.value, rate),
        signal.get_window(("tukey", 0.2), 4 * rate),
    )
    powers = []
    for start in range(70, 92, 4):
        f, power = signal.periodogram(strain.value[start * rate :][: 4 * rate], rate, window)
        psds = model.stationary, model.at(start, start + 4)
        low = (f >= 20) & (f < 60)
        powers.append([np.mean((power / psd.for_segment(window).values)[low]) for psd in psds])
    plain, local = np.mean(powers, axis=0)
    assert plain > 5
    assert local == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_the_glitch_over_gw170817_counts_in_every_band():
    model = wavpsd.NoiseModel(real_data.strain(real_data.L1_GW170817), 4096)
    ratio = model.at(13, 17).values / model.stationary.values
    assert np.interp([25, 45, 90, 200], model.stationary.frequencies, ratio).min() > 20


@pytest.mark.slow
def test_a_signal_is_recognised_in_band_passed_data():
    sections = signal.butter(4, (35, 350), "bandpass", fs=4096, output="sos")
    strain = signal.sosfiltfilt(sections, real_data.strain(real_data.H1_GW150914))
    model = wavpsd.NoiseModel(strain[8192:-8192], 4096)
    np.testing.assert_allclose(model.at(11.4, 15.4).values, model.stationary.values, rtol=0.1)

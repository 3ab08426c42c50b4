"""The noise model's levels, and whitening and filtering by them."""

import functools
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import fft

import wavpsd
from wavpsd import testing
from wavpsd._drift.covariance import PixelWeights
from wavpsd.diagnostics._level import level_in
from wavpsd.testing import _changing

RATE, SECONDS = 1024, 128
CURVE = testing.remembering(testing.detector)
SIZE = RATE * SECONDS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]


@functools.cache
def fitted(name):
    level = _changing.LEVELS.get(name, lambda t, f: np.ones_like(t * f))
    strain = _changing.changing_noise(CURVE, level, SECONDS, 1, RATE)
    return strain, wavpsd.NoiseModel(strain, RATE)


@functools.cache
def template(mass):
    return _changing.binary(CURVE, (mass, mass), 15, 1, 16 * RATE, RATE)


def test_it_agrees_with_estimate_and_survives_pickling():
    strain, model = fitted("step")
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.stationary.values, wavpsd.estimate(strain, RATE).values)
    expected = wavpsd.estimate(strain, RATE, at=(90, 94))
    np.testing.assert_array_equal(copy.at(90, 94).values, expected.values)
    assert copy.span == (0, SECONDS)


@pytest.mark.parametrize("name", _changing.LEVELS)
def test_the_levels_follow_the_truth(name):
    _, model = fitted(name)
    low = (model.frequencies > 20) & (model.frequencies < 150)
    f = model.frequencies[low]
    shape = np.interp(f, model.stationary.frequencies, model.stationary.values) / CURVE(f)
    true = _changing.LEVELS[name](model.times[:, None], f) / shape

    def excess(ratio):
        return np.mean(ratio - np.log(ratio) - 1)

    assert excess(true / model.levels[:, low]) < excess(true) / 3


def test_the_levels_of_stationary_noise_are_one():
    levels = fitted("stationary")[1].levels
    assert np.mean(levels == 1) > 0.8
    assert np.log(levels).std() < 0.015


def test_nothing_below_the_low_frequency_is_taken_for_a_signal():
    strain = fitted("stationary")[0] + _changing.binary(CURVE, (60, 60), 80, 30, SIZE, RATE)
    models = [wavpsd.NoiseModel(strain, RATE, low_frequency=low) for low in (None, 250)]
    spared, counted = (model.at(78, 82).values / model.stationary.values for model in models)
    assert spared.max() < 1.2 < 1.5 < counted.max()
    spared, counted = (model.levels[78 * 8 : 82 * 8] for model in models)
    assert spared.max() < 1.2 < 1.5 < counted.max()


def test_transients_are_listed_and_drawn_but_a_signal_is_not_drawn():
    strain = fitted("stationary")[0] + testing.burst(CURVE, SECONDS, 40, 30, 100, 0.1, RATE)
    strain += _changing.binary(CURVE, (30, 30), 80, 30, SIZE, RATE)
    model = wavpsd.NoiseModel(strain, RATE)
    glitch = min(model.transients, key=lambda transient: abs(transient.time - 40))
    assert isinstance(glitch, wavpsd.Transient)
    assert (glitch.time, glitch.snr) == (pytest.approx(40, abs=0.1), pytest.approx(30, abs=4))
    assert glitch.low < 100 < glitch.high
    (mesh,) = model.plot(Figure().subplots()).collections
    drawn = mesh.get_array()
    assert drawn[np.abs(model.frequencies - 100).argmin(), 40 * 8] > 10
    assert drawn[:, 78 * 8 : 82 * 8].max() < 1.2


@pytest.mark.parametrize(("name", "band"), [("step", (40, 120)), ("ramp", (20, 60))])
def test_whitening_has_unit_variance_at_all_times(name, band):
    strain, model = fitted(name)
    plain, white = (
        wavpsd.whiten(strain, RATE, spectrum=spectrum, band=band).reshape(4, -1).var(axis=1)
        for spectrum in (model.stationary, model)
    )
    assert plain.max() / plain.min() > 2
    np.testing.assert_allclose(white, 1, atol=3 / np.sqrt(32 * 0.8 * (band[1] - band[0])))
    assert white.mean() == pytest.approx(1, abs=0.04)


def test_whitening_takes_any_part_of_the_data_and_nothing_else():
    from gwpy.timeseries import TimeSeries

    series = TimeSeries(fitted("step")[0], sample_rate=RATE, t0=1e9)
    model, part = wavpsd.NoiseModel(series), series.crop(1e9 + 90, 1e9 + 120)
    white = wavpsd.whiten(part, spectrum=model, band=(40, 120))
    assert white.value.var() == pytest.approx(1, abs=0.06)
    with pytest.raises(ValueError, match="not within the data"):
        wavpsd.whiten(part.value, RATE, spectrum=model)
    with pytest.raises(ValueError, match="at 1024 Hz, but this strain is at 512 Hz"):
        wavpsd.whiten(part[::2], spectrum=model)


@pytest.mark.parametrize("length", [8 * RATE, 8191])
def test_the_weighting_is_symmetric_and_is_what_the_pixels_hold(length):
    weights = PixelWeights(fitted("arches")[1]._levels, 70, RATE, length)
    first, second = fft.rfft(np.random.default_rng(0).normal(size=(2, length)))
    first[[0, -1]] = 0
    assert np.vdot(first, weights.apply(second)) == pytest.approx(
        np.vdot(weights.apply(first), second)
    )
    in_pixels = np.sum(weights.power(first) * weights.values)
    assert np.vdot(first, weights.apply(first)) == pytest.approx(in_pixels)


@pytest.mark.parametrize("name", ["stationary", *_changing.LEVELS])
@pytest.mark.parametrize("mass", [5, 30])
def test_the_snr_has_unit_variance_at_all_times(name, mass):
    power = np.abs(fitted(name)[1].snr(template(mass))) ** 2 / 2
    # The arches' flanks sweep faster than the tiles resolve.
    tolerance = 0.15 if name == "arches" else 0.08
    np.testing.assert_allclose(power[RATE:].reshape(4, -1).mean(axis=1), 1, atol=tolerance)
    assert power.mean() == pytest.approx(1, abs=0.04)
    assert power.max() < 5.5**2 / 2


def test_the_snr_is_pycbcs_on_stationary_noise_for_each_form_of_template():
    from gwpy.frequencyseries import FrequencySeries
    from pycbc import filter, types

    strain, model = fitted("stationary")
    wave = template(30)
    cyclic = np.roll(np.pad(wave, (0, SIZE - wave.size)), -np.abs(wave).argmax())
    shape = types.TimeSeries(cyclic, 1 / RATE).to_frequencyseries()
    psd = types.FrequencySeries(model.stationary.on_grid(shape.delta_f).values, shape.delta_f)
    taper = np.sin(np.pi / 2 * np.minimum(1, np.arange(SIZE) / (4 * RATE))) ** 2
    data = types.TimeSeries(strain * taper * taper[::-1], 1 / RATE)
    expected = filter.matched_filter(shape, data, psd, 20).numpy()[16 * RATE : -16 * RATE]
    for form in (wave, shape, FrequencySeries(shape.numpy(), df=shape.delta_f)):
        assert np.std(model.snr(form)[16 * RATE : -16 * RATE] - expected) < 0.03


def test_a_signal_is_recovered_at_its_snr_in_the_noise_of_its_time():
    strain, _ = fitted("step")
    wave, places = template(30), np.arange(20, 125, 8) * RATE
    cyclic = np.roll(np.pad(wave, (0, SIZE - wave.size)), -np.abs(wave).argmax())
    model = wavpsd.NoiseModel(strain + 30 * sum(np.roll(cyclic, at) for at in places), RATE)
    f, found = fft.rfftfreq(wave.size, 1 / RATE), model.snr(wave)[places].real
    power = np.abs(fft.rfft(wave)) ** 2 / CURVE(f)
    expected = 30 * np.sqrt(np.average(1 / _changing.step(places[:, None] / RATE, f), 1, power))
    assert np.mean(found / expected) == pytest.approx(1, abs=0.03)


def test_the_snr_is_zero_in_a_gap_and_quiet_beside_it():
    strain = fitted("stationary")[0].copy()
    strain[60 * RATE : 64 * RATE] = np.nan
    snr = np.abs(wavpsd.NoiseModel(strain, RATE, gaps="skip").snr(template(30)))
    assert not snr[61 * RATE : 63 * RATE].any()
    assert snr[10 * RATE : 59 * RATE].all()
    assert snr.max() < 5.5


@pytest.mark.parametrize(
    ("wave", "message"),
    [
        (np.zeros(99), "not all zeros"),
        (np.ones(99) * 1j, "must be real"),
        ([[1.0, 2.0]], "one-dim"),
    ],
)
def test_a_bad_template_is_refused(wave, message):
    with pytest.raises(ValueError, match=message):
        fitted("stationary")[1].snr(wave)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "median-wdm"}, "needs the method"), ({"at": (1, 5)}, "call its method at")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        wavpsd.NoiseModel(fitted("stationary")[0], RATE, **options)


def test_the_stationary_spectrum_is_trusted_only_where_it_is_right():
    _, model = fitted("arches")
    quiet, loud = (level_in(model, (t, t + 4), np.array([20, 60, 384])) for t in (20, 80))
    assert (quiet.trusted, loud.trusted) == (True, False)
    assert loud.worst_band == 0
    assert loud.chirp_variance > loud.snr_variance > 1.5

"""The cleaned strain and the PSD with which an ordinary likelihood allows for a glitch."""

import functools
import pickle
import warnings

import numpy as np
import pytest
from gwpy.table import EventTable
from gwpy.timeseries import TimeSeries
from scipy import fft, signal

import wavpsd
from wavpsd import testing
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Piece

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]

RATE, SECONDS, START, MERGER = 1024, 32, 16, 18.5
CURVE = testing.remembering(testing.bucket)
WINDOW = signal.windows.tukey(4 * RATE, 0.2)
INSIDE = slice(START * RATE, (START + 4) * RATE)
TRIGGER = {"mass1": 31, "mass2": 31, "time": MERGER}
ARCH = testing.burst(CURVE, SECONDS, MERGER - 0.35, 60, 27, 0.08, RATE)


@functools.cache
def merger(snr=20):
    transform = fft.rfft(Piece(*Binary(30, 30, MERGER).waveform(RATE, 0)).cut(0, SECONDS * RATE))
    transform *= np.clip((fft.rfftfreq(SECONDS * RATE, 1 / RATE) - 14) / 4, 0, 1)
    return testing.scaled_to_snr(fft.irfft(transform), CURVE, snr, RATE)


def strain(seed=0, snr=20):
    return testing.noise(CURVE, SECONDS, seed, RATE) + merger(snr)


def snr_of(samples):
    transform = fft.rfft(samples * WINDOW)[..., 80:] / RATE
    return np.linalg.norm(
        transform / np.sqrt(CURVE(20 + np.arange(transform.shape[-1]) / 4)), axis=-1
    )


@functools.cache
def beside_an_arch():
    warnings.filterwarnings("ignore", ".* may be a glitch, or the protected signal's precession")
    model = wavpsd.NoiseModel(strain() + ARCH, RATE, protect=TRIGGER)
    return model, wavpsd.clean_segment({"H1": model}, START, WINDOW)["H1"]


@pytest.mark.parametrize("protect", [TRIGGER, None])
def test_quiet_noise_is_returned_as_it_came(protect):
    given = TimeSeries(strain() + 1e-22, sample_rate=RATE, t0=0, name="H1:STRAIN")
    given[2 * RATE : 3 * RATE] = np.nan
    model = wavpsd.NoiseModel(given, protect=protect, gaps="skip")
    cleaned, spectrum = model.for_segment(START, WINDOW)
    assert (cleaned.name, cleaned.t0) == (given.name, given.t0)
    np.testing.assert_array_equal(cleaned.value, given.value)
    # A level that stays within 2% of 1 changes no error bar by over 1%.
    np.testing.assert_allclose(spectrum.values, model.stationary.for_segment(WINDOW).values, 0.02)
    (suited,) = spectrum.options["signal"]
    assert suited["time"] == pytest.approx(MERGER, abs=0.02)


def test_the_psd_is_raised_only_where_the_track_meets_the_glitch():
    model, found = beside_an_arch()
    assert snr_of((found.strain - strain())[INSIDE]) < 6
    ratio = found.spectrum.values / model.stationary.for_segment(WINDOW).values
    assert ratio[27 * 4] > 1.5
    np.testing.assert_allclose(ratio[200 * 4 :], 1, atol=0.05)
    warnings.filterwarnings("ignore", ".* may be a glitch")
    again = pickle.loads(pickle.dumps(model)).for_segment(START, WINDOW)
    np.testing.assert_array_equal(again[1].values, found.spectrum.values)


def test_the_glitches_make_a_table_and_their_draws_hold_the_truth():
    _, found = beside_an_arch()
    (row,) = (row for row in EventTable(found.glitches) if row["subtracted"])
    assert row["probability"] > 0.999 > 0.001 > row["prior_probability"]
    assert row["snr"] == pytest.approx(60, abs=4)
    draws = found.draws(200, seed=0)
    np.testing.assert_array_equal(draws[0], found.draws(200, seed=0)[0])
    # The truth should be one more draw: about as far from their mean as they are.
    centre = draws.mean(axis=0)
    assert snr_of(ARCH[INSIDE] - centre) < np.quantile(snr_of(draws - centre), 0.99) < 10


def test_a_faint_glitch_stays_in_the_strain_and_is_drawn_at_its_own_size():
    faint = testing.burst(CURVE, SECONDS, MERGER + 0.7, 9, 80, 0.05, RATE)
    steering = {"threshold": 15, "glitches": f"{MERGER + 0.6}..{MERGER + 0.8}:60..100"}
    model = wavpsd.NoiseModel(strain() + faint, RATE, protect=TRIGGER, **steering)
    found = wavpsd.clean_segment({"H1": model}, START, WINDOW)["H1"]
    np.testing.assert_array_equal(found.strain, strain() + faint)
    # Noise moves its few amplitudes by about 1 each, where a glitch counted twice is off by 9.
    assert snr_of(found.draws(100, seed=0).mean(axis=0) - faint[INSIDE]) < 5


def test_a_bad_sample_is_in_the_cleaning_and_in_every_draw():
    spike = np.zeros(SECONDS * RATE)
    spike[round((MERGER + 0.7) * RATE)] = 1e-17
    model = wavpsd.NoiseModel(strain() + spike, RATE, protect=TRIGGER)
    found = wavpsd.clean_segment({"H1": model}, START, WINDOW)["H1"]
    assert snr_of(spike[INSIDE]) > 1e4
    assert snr_of((found.strain - strain())[INSIDE]) < 4
    assert snr_of(found.draws(20, seed=0) - spike[INSIDE]).max() < 10


def test_what_is_in_two_detectors_is_not_subtracted():
    burst = testing.burst(CURVE, SECONDS, MERGER + 0.7, 25, 150, 0.05, RATE)
    strains = {name: strain(seed) + burst for seed, name in enumerate(("H1", "L1"))}
    models = {name: wavpsd.NoiseModel(each, RATE) for name, each in strains.items()}
    with pytest.warns(UserWarning, match=r"also in [HL]1.* left in"):
        found = wavpsd.clean_segment(models, START, WINDOW, chirp_mass=(15, 40), time=(18.4, 18.6))
    for name, each in found.items():
        np.testing.assert_array_equal(each.strain, strains[name])
        assert each.glitches["snr"].max() > 20


def test_a_glitch_with_no_clear_signal_is_warned_of():
    model = wavpsd.NoiseModel(strain(snr=0.01) + ARCH, RATE, protect=[])
    with pytest.warns(UserWarning, match="its track is not known well enough"):
        model.for_segment(START, WINDOW)


@pytest.mark.parametrize(
    ("options", "start", "message"),
    [
        ({}, 30, "is not within the data"),
        ({"exclude": [(17, 17.5)]}, START, "has no data from 17.000"),
        ({"threshold": 1}, START, "threshold must be at least 3"),
        ({"glitches": {"time": 18, "width": 1}}, START, "glitches: unknown key 'width'"),
        ({"glitches": {"time": 18}}, START, "needs a start and an end"),
        ({"glitches": "18..19:40..20"}, START, "the band must be two rising numbers"),
        ({"glitches": "18..19:5..10", "low_frequency": 20}, START, "above the low_frequency of 20"),
        ({"glitches": "118..119"}, START, "but the strain runs from"),
    ],
)
def test_bad_input_is_refused(options, start, message):
    with pytest.raises(ValueError, match=message):
        wavpsd.NoiseModel(strain(), RATE, **options).for_segment(start, WINDOW)


@pytest.mark.parametrize("protect", [TRIGGER, None])
@pytest.mark.parametrize("snr", [100, 1000])
def test_a_loud_signal_does_not_move_the_level(snr, protect):
    model = wavpsd.NoiseModel(strain(snr=snr), RATE, protect=protect)
    np.testing.assert_allclose(model.levels[:, model.frequencies >= 20], 1, atol=0.04)
    ratio = model.at(START, START + 4).values / model.stationary.values
    np.testing.assert_allclose(ratio[model.stationary.frequencies >= 20], 1, atol=0.04)


def test_what_is_louder_but_outside_the_range_of_times_is_not_taken_for_the_signal():
    early = np.roll(merger(50), -round(0.12 * RATE))
    model, times = wavpsd.NoiseModel(strain(snr=15) + early, RATE), (MERGER - 0.01, MERGER + 0.01)
    with pytest.warns(UserWarning, match=r"at 18\.3. s"):
        cleaned = wavpsd.clean_segment({"H1": model}, START, WINDOW, time=times)["H1"]
    (found,) = cleaned.spectrum.options["signal"]
    assert found["time"] == pytest.approx(MERGER, abs=0.04)


def test_a_blip_that_passes_for_part_of_the_signal_is_warned_of():
    blip = testing.burst(CURVE, SECONDS, MERGER - 0.04, 16, 45, 0.02, RATE)
    model = wavpsd.NoiseModel(strain(snr=26) + blip, RATE, protect=TRIGGER)
    with pytest.warns(UserWarning, match=r"H1: .* at 18\.4. s lies on the signal, and could not"):
        wavpsd.clean_segment({"H1": model}, START, WINDOW)

"""Strain is noise times a level, plus glitches, plus a signal, and each part keeps to itself."""

import h5py
import numpy as np
import pytest
from scipy import signal

import injections
import real_data
import wavpsd
from wavpsd import testing
from wavpsd._glitches import model as glitch_model
from wavpsd._glitches.halo import error_shapes
from wavpsd._glitches.wavelets import Wavelet
from wavpsd._input.binaries import Binary, component_masses
from wavpsd._input.protect import Grid, Piece, read_protect
from wavpsd._input.strain import check_strain
from wavpsd._joint.halos import track_level
from wavpsd._joint.separation import Observation, Separator
from wavpsd._signals.template import Template

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
RATE, SECONDS = 1024, 16
CURVE = testing.remembering(testing.detector)
TRUE = injections.true_spectrum(rate=RATE)
NOISE = testing.noise(CURVE, SECONDS, 0, RATE)
TRIGGER = {"mass1": 36, "mass2": 30, "time": 10}


def signal_of(binary, snr):
    samples = Piece(*binary.waveform(RATE, 0)).cut(0, NOISE.size)
    return samples * snr / np.linalg.norm(white(samples))


def blip(time, snr, frequency=120, width=0.01):
    return testing.burst(CURVE, SECONDS, time, snr, frequency, width, RATE)


def white(samples):
    return wavpsd.whiten(samples, RATE, spectrum=TRUE)


def subtract(strain, **options):
    return wavpsd.subtract_transients(strain, RATE, spectrum=TRUE, **options)


@pytest.mark.parametrize("seed", range(30))
def test_any_protected_signal_in_gaussian_noise_comes_back_unchanged(seed):
    draw = np.random.default_rng([seed, 18])
    chirp_mass, ratio, snr = np.exp(draw.uniform(*np.log([[2, 0.25, 5], [100, 1, 300]])))
    masses = component_masses(chirp_mass, ratio / (1 + ratio) ** 2)
    spins = draw.normal(size=(2, 3))
    spins *= draw.uniform(0, 0.9, (2, 1)) / np.linalg.norm(spins, axis=1, keepdims=True)
    inclination, phase, time = draw.uniform([0, 0, 11], [np.pi, 2 * np.pi, 13])
    binary = Binary(*masses, time, tuple(spins.ravel()), (0, 0), inclination, phase)
    wave = signal_of(Binary(**vars(binary) | {"approximant": "IMRPhenomXPHM"}), snr)
    error, lag = draw.uniform([0.95, -0.1], [1.05, 0.1])
    trigger = {"mass1": error * masses[0], "mass2": error * masses[1], "time": time + lag}
    names = [f"spin{body}{axis}" for body in "12" for axis in "xyz"]
    parameters = {"mass1": masses[0], "mass2": masses[1], "time": time, "inclination": inclination}
    protect = trigger, parameters | dict(zip(names, spins.ravel(), strict=True)), wave
    strain = testing.noise(CURVE, SECONDS, seed, RATE) + wave
    np.testing.assert_array_equal(subtract(strain, protect=protect[seed % 3]).cleaned, strain)


@pytest.mark.parametrize("time", [13.0, 17.5])
def test_a_loud_tidal_inspiral_is_kept_though_it_merges_after_the_data(time):
    binary = Binary(1.5, 1.2, time, tides=(400, 1200), approximant="IMRPhenomD_NRTidalv2")
    trigger = {"mass1": 1.36, "mass2": 1.36, "time": time + 0.01}
    assert subtract(NOISE + signal_of(binary, 150), protect=trigger).times == ()


def test_a_waveform_that_is_no_merger_is_protected_too():
    wave = blip(8, 60, 200, 0.1) + blip(8.3, 60, 90, 0.05)
    result = subtract(NOISE + wave + blip(8.15, 50, 300), protect=np.roll(wave, 30))
    assert np.linalg.norm(white(result.model - blip(8.15, 50, 300))) < 6


def test_a_loud_precessing_signal_is_kept_while_the_glitch_beside_it_goes():
    binary = Binary(70, 20, 10, (0.7, 0, 0.3, 0, 0, 0), inclination=1, approximant="IMRPhenomXPHM")
    wave, glitch = signal_of(binary, 200), blip(10.2, 60)
    result = subtract(NOISE + wave + glitch, protect={"mass1": 72, "mass2": 21, "time": 10})
    assert np.linalg.norm(white(result.model - glitch)) < 8


def test_a_posterior_is_protected_from_a_table():
    import pandas
    from gwpy.timeseries import TimeSeries

    draw = np.random.default_rng(0)
    sample = {"mass_1": 50, "mass_2": 15, "a_1": 0.7, "tilt_1": 1.4, "theta_jn": 1.2, "psi": 0.4}
    sample |= {"ra": 1.0, "dec": 0.3, "geocent_time": 1e9 + 10}
    table = pandas.DataFrame([sample] * 20)
    table["mass_1"] += 0.1 * draw.normal(size=20)
    table["log_likelihood"] = -np.abs(table["mass_1"] - 50)
    (known,) = read_protect(table, Grid(1e9, RATE, NOISE.size, "H1"))
    assert (known.is_measured, len(known.waveforms)) == (True, 6)
    wave = testing.scaled_to_snr(known.waveforms[0].cut(0, NOISE.size), CURVE, 100, RATE)
    glitch = blip(9.95, 25, 60)
    series = TimeSeries(NOISE + wave + glitch, t0=1e9, sample_rate=RATE, name="H1:STRAIN")
    model = wavpsd.subtract_transients(series, spectrum=TRUE, protect=table).model.value
    assert np.linalg.norm(white(model - glitch)) < 8


@pytest.mark.parametrize(("factor", "band"), [(3, None), (10, None), (4, (20, 60))])
def test_a_step_in_gaussian_noise_is_no_glitch_but_a_glitch_in_it_is(factor, band):
    extra = testing.noise(CURVE, SECONDS, 1, RATE) * np.sqrt(factor**2 - 1)
    if band:
        extra = signal.sosfiltfilt(signal.butter(4, band, "bandpass", fs=RATE, output="sos"), extra)
    strain = NOISE + extra * np.clip(2 * (np.arange(NOISE.size) / RATE - 10), 0, 1)
    assert subtract(strain).times == ()
    (glitch,) = subtract(strain + blip(13, 30 * factor, 200, 0.03)).transients
    assert glitch.time == pytest.approx(13, abs=0.02)


def test_the_lowest_frequency_follows_the_band():
    def underground(frequencies):
        return 1e-48 * (1 + (5 / np.maximum(frequencies, 0.5)) ** 8)

    strain = testing.noise(underground, 64, 0, 256)
    strain += testing.burst(underground, 64, 30, 60, 7, 0.6, 256)

    (glitch,) = wavpsd.subtract_transients(strain, 256).transients
    assert (glitch.time, glitch.frequency) == pytest.approx((30, 7), abs=0.3)
    assert wavpsd.subtract_transients(strain, 256, low_frequency=15).times == ()
    assert wavpsd.NoiseModel(strain, 256, low_frequency=15).transients == ()
    with pytest.raises(ValueError, match="low_frequency must be a number from 0 to under 64 Hz"):
        wavpsd.subtract_transients(strain, 256, low_frequency=100)


def test_what_the_budget_leaves_in_is_told_of(monkeypatch):
    monkeypatch.setattr(glitch_model, "_BATCHES", 1)
    monkeypatch.setattr(glitch_model, "_BATCHES_PER_SECOND", 0)
    with pytest.warns(UserWarning, match=r"SNR \d\d at 12\.0. s was left in, .* budget ran out"):
        result = subtract(NOISE + blip(5, 80, 250, 0.03) + blip(12, 50, 250, 0.03))
    assert [round(glitch.time) for glitch in result.transients] == [5]


def test_a_protected_model_guesses_nothing():
    named, other = signal_of(Binary(36, 30, 10), 40), signal_of(Binary(30, 30, 8.5), 40)
    strain, span = NOISE + named + other, (7.5, 11.5)
    model = wavpsd.NoiseModel(strain, RATE, protect=TRIGGER)
    assert [round(glitch.time, 1) for glitch in model.transients] == [8.5]
    local = wavpsd.estimate(strain, RATE, at=span, protect=TRIGGER)
    np.testing.assert_array_equal(local.values, model.at(*span).values)

    def counted(spectrum):
        """The squared SNR that a span's PSD takes for noise."""
        excess = (spectrum.values / model.stationary.values - 1)[spectrum.frequencies > 15]
        return 2 * 4 * excess.sum() * spectrum.delta_f

    assert counted(local) == pytest.approx(40**2, rel=0.25)
    everything = wavpsd.estimate(strain, RATE, at=span, protect=[])
    assert counted(everything) == pytest.approx(2 * 40**2, rel=0.25)
    with pytest.raises(ValueError, match="protect needs at="):
        wavpsd.estimate(strain, RATE, protect=TRIGGER)


def test_a_glitch_lies_within_its_own_uncertainty():
    lag = np.arange(NOISE.size) / RATE - 9.8
    shape = np.random.default_rng(0).normal(size=lag.size) * np.exp(-np.abs(lag) / 0.02)
    glitch = testing.scaled_to_snr(
        np.convolve(shape, blip(8, 1, 100, 0.004), "same"), CURVE, 60, RATE
    )
    strain = NOISE + signal_of(Binary(36, 30, 10), 20) + glitch
    model = wavpsd.NoiseModel(strain, RATE, protect=TRIGGER)
    segment = wavpsd.clean_segment({"H1": model}, 8, np.hanning(4 * RATE))["H1"]
    fitted = segment._model._findings.hypotheses
    near = slice(8 * RATE, 12 * RATE)
    error = white(fitted.mean() - glitch)[near]
    pieces = [error_shapes(wavelet) for each in fitted.candidates for wavelet in each.wavelets]
    columns = np.array(
        [Piece(first, row).cut(near.start, near.stop) for first, rows in pieces for row in rows]
    )
    shares = columns @ error
    left = error @ error - shares @ np.linalg.solve(
        columns @ columns.T + np.eye(len(columns)), shares
    )
    assert error @ error > 15
    assert left < error @ error / 2


def test_a_jump_of_a_line_does_not_hide_in_a_psd_from_short_data():
    (path,) = (path for path in real_data.corpus() if path.stem == "GW190519_153544-V1")
    with h5py.File(path) as file:
        (dataset,) = file.values()
        strain, rate = dataset[:], round(1 / dataset.attrs["dx"])
    part = slice(70 * rate, 86 * rate)  # The mains jump at 77.5 s.
    spectrum = wavpsd.estimate(strain, rate).for_segment(np.hanning(6 * rate))
    cleaned = strain.copy()
    with pytest.warns(UserWarning, match="too short to tell"):
        cleaned[part] = wavpsd.subtract_transients(strain[part], rate).cleaned
    before, after = (
        np.sum(
            wavpsd.whiten(x, rate, spectrum=spectrum, band=(146, 156))[77 * rate : 78 * rate] ** 2
        )
        for x in (strain, cleaned)
    )
    assert after < before / 3


def test_a_wavelet_brings_few_false_ones_with_it():
    counts = []
    for seed in range(8):
        strain = testing.noise(CURVE, SECONDS, seed, RATE) + blip(8, 12, 400, 0.5)
        separator = Separator(Observation(check_strain(strain, RATE), TRUE))
        separator.fit()
        counts.append(len(separator.fits[0].wavelets) - 1)
    assert 0 <= min(counts) <= np.mean(counts) < 1.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("masses", [(2000, 2000), (0.1, 0.1), (300, 1)])
def test_a_trigger_that_the_data_cannot_show_keeps_no_glitch(masses):
    trigger = dict(zip(("mass1", "mass2", "time"), (*masses, 10), strict=True))
    (glitch,) = subtract(NOISE + blip(9.9, 50), protect=trigger).transients
    assert glitch.snr == pytest.approx(50, abs=4)


def test_wavelets_raise_the_noise_only_where_they_lie_on_a_track():
    template, frequencies = Template(10.0, time=8.0), np.array([30.0, 60.0, 120.0])
    time = template.track(frequencies)[0][1] * 1024
    loud, cancelling = (Wavelet(time, 60 / 1024, 30.0, energy=energy) for energy in (200, -500))
    levels = track_level([loud, cancelling], 1024)(template, frequencies)
    assert levels == pytest.approx([1, 1 + 0.1 * 200, 1], rel=0.2)

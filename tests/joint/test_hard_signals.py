"""A protected signal survives lines like a filter's edge, higher modes and strong precession."""

import warnings

import numpy as np
import pytest
from scipy import fft

import injections
import wavpsd
from wavpsd import testing
from wavpsd._glitches.filters import Filters
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Piece
from wavpsd._signals.model import Signal

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]
RATE, SECONDS, TIME = 2048, 16, 12
FREQUENCIES = fft.rfftfreq(RATE * SECONDS, 1 / RATE)
CURVE = testing.remembering(testing.detector)
TRUE = injections.true_spectrum(rate=RATE)
NOISE = testing.noise(CURVE, SECONDS, 0, RATE)


def with_violin_modes(frequencies):
    return testing.detector(frequencies) * (1 + 1e5 * np.exp(-(((frequencies - 450) / 6) ** 2)))


def signal_of(binary, snr, curve=CURVE):
    samples = Piece(*binary.waveform(RATE, 0)).cut(0, NOISE.size)
    return testing.scaled_to_snr(samples, curve, snr, RATE)


def trigger_of(binary):
    """A search knows the chirp mass, but not the mass ratio."""
    mass = 1.03 * 2**0.2 * binary.chirp_mass
    return {"mass1": mass, "mass2": mass, "time": TIME + 0.005}


def share_taken(wave, result):
    white, taken = (wavpsd.whiten(each, RATE, spectrum=TRUE) for each in (wave, result.model))
    return abs(white @ taken) / (white @ white)


def passed_of_a_signal(values):
    filters = Filters(wavpsd.Spectrum(FREQUENCIES, values), RATE, NOISE)
    return filters.waveform_gain(NOISE.size) / (filters.gain(NOISE.size) + 1e-200)


def test_a_forest_of_lines_is_not_taken_for_a_filter():
    passed = passed_of_a_signal(with_violin_modes(FREQUENCIES))
    np.testing.assert_allclose(passed[(FREQUENCIES > 20) & (FREQUENCIES < 1000)], 1, rtol=0.01)


def test_a_filter_is_taken_to_lower_the_signal():
    power = 1 / (1 + (FREQUENCIES / 400) ** 24)
    passed = passed_of_a_signal(testing.detector(FREQUENCIES) * power)
    np.testing.assert_allclose(passed[(FREQUENCIES > 20) & (FREQUENCIES < 350)], 1, rtol=0.01)
    assert passed[FREQUENCIES > 550].max() < 0.1


@pytest.mark.parametrize("mass", [40, 5])
def test_a_merger_is_kept_on_both_sides_of_a_forest_of_lines(mass):
    binary = Binary(mass, mass, TIME)
    strain = testing.noise(with_violin_modes, SECONDS, 1, RATE)
    strain += signal_of(binary, 150, with_violin_modes)
    spectrum = wavpsd.Spectrum(FREQUENCIES, with_violin_modes(FREQUENCIES))
    result = wavpsd.subtract_transients(strain, RATE, spectrum=spectrum, protect=trigger_of(binary))
    assert result.times == ()


@pytest.mark.parametrize("phase", [0, 1, 2])
@pytest.mark.parametrize(
    ("masses", "spins", "inclination"),
    [
        ((290, 45), (0.4, 0.5, 0.2), 1.3),
        ((260, 45), (-0.3, 0.65, -0.1), 1.3),
        ((255, 64), (-0.75, 0.1, 0.55), 1.0),
        ((180, 40), (0.55, -0.3, 0.5), 0.7),
        ((250, 75), (-0.2, -0.35, 0.7), 1.1),
    ],
)
def test_a_heavy_binary_is_kept_though_its_higher_modes_are_loud(masses, spins, inclination, phase):
    shape = {"inclination": inclination, "phase": phase, "approximant": "IMRPhenomXPHM"}
    binary = Binary(*masses, TIME, (*spins, 0, 0, 0), **shape)
    wave = signal_of(binary, 150)
    strain = NOISE + wave
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* may be a glitch, .* It was left in")
        result = wavpsd.subtract_transients(strain, RATE, spectrum=TRUE, protect=trigger_of(binary))
    assert share_taken(wave, result) < 0.01


TILTED = [
    Binary(*masses, TIME, (*spins, 0, 0, 0), inclination=inclination, approximant="IMRPhenomXPHM")
    for masses, spins, inclination in [
        ((11.3, 2.3), (0.75, 0.1, 0.2), 1.15),
        ((13, 2), (0.2, -0.45, 0.35), 0.9),
        ((18.5, 1.9), (0, 0.5, -0.2), 0.8),
        ((30, 4.4), (0.2, -0.85, 0.35), 0.7),
        ((82, 9.5), (-0.35, 0.6, 0.25), 1.2),
    ]
]


@pytest.mark.parametrize("binary", TILTED)
def test_unequal_masses_are_kept_though_their_orbit_is_tilted(binary):
    wave = signal_of(binary, 200)
    strain = NOISE + wave
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", ".* the protected signal's precession")
        result = wavpsd.subtract_transients(strain, RATE, spectrum=TRUE, protect=trigger_of(binary))
    assert share_taken(wave, result) < (0.05 if caught else 0.01)


@pytest.mark.parametrize("delay", [0.05, 0.1])
def test_a_signal_too_wide_for_its_model_is_warned_of(delay):
    # Wavelets and a wide model fit a second image about equally well, so either may win.
    binary = Binary(35, 35, TIME)
    strain = NOISE + signal_of(binary, 60) + signal_of(Binary(35, 35, TIME + delay), 45)
    with pytest.warns(UserWarning, match="merger|protected signal") as caught:
        wavpsd.subtract_transients(strain, RATE, spectrum=TRUE, protect=trigger_of(binary))
    assert any("the protected signal's precession" in str(each.message) for each in caught)


def beside_a_merger(glitch):
    binary = Binary(35, 35, TIME)
    strain = NOISE + signal_of(binary, 20) + glitch
    return wavpsd.subtract_transients(strain, RATE, spectrum=TRUE, protect=trigger_of(binary))


@pytest.mark.parametrize(("lead", "frequency", "width"), [(0.03, 100, 0.01), (0, 120, 0.005)])
def test_a_loud_blip_on_a_merger_does_not_pass_for_its_higher_modes(lead, frequency, width):
    glitch = testing.burst(CURVE, SECONDS, TIME - lead, 400, frequency, width, RATE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = beside_a_merger(glitch)
    # The part of the signal that is under the blip, whose SNR is 20 in all, cannot be known.
    assert np.linalg.norm(wavpsd.whiten(result.model - glitch, RATE, spectrum=TRUE)) < 20


def test_the_joint_fit_is_stable_though_the_signals_share_is_overstated(monkeypatch):
    true = Signal.projector
    monkeypatch.setattr(Signal, "projector", lambda *own: lambda shapes: 1.5 * true(*own)(shapes))
    glitch = testing.burst(CURVE, SECONDS, TIME - 0.1, 300, 70, 0.02, RATE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = beside_a_merger(glitch)
    assert np.linalg.norm(wavpsd.whiten(result.model - glitch, RATE, spectrum=TRUE)) < 8

"""A rough waveform keeps its signal in the strain while the glitch beside it goes."""

import warnings

import numpy as np
import pytest

import injections
import real_data
import wavpsd
from wavpsd import testing
from wavpsd._glitches.model import GlitchModel

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]
RATE = testing.RATE
TRUE = injections.true_spectrum()
CURVE = testing.remembering(testing.detector)
GLITCHES = {
    "blip": lambda: testing.burst(CURVE, 32, 23.9, 800, 120, 0.006),
    "arch": lambda: testing.arches(CURVE, 32, 2, 80, top=38, duration=2),
}


def subtract(strain, **options):
    return wavpsd.subtract_transients(strain, RATE, spectrum=TRUE, **options)


def merger(mass, time):
    return injections.merger(mass, time, low=15 if mass > 5 else 43)


@pytest.mark.parametrize("glitch", GLITCHES)
@pytest.mark.parametrize(
    ("mass", "error", "lag"), [(35, 1.04, 0.08), (8, 0.96, -0.02), (1.4, 1.03, 0.01)]
)
def test_a_signal_is_kept_though_its_guess_is_off(glitch, mass, error, lag):
    # An arch that crosses the merger is a close contest, which may be warned of.
    if glitch == "arch":
        warnings.filterwarnings("ignore", ".* may be a glitch, or the protected signal's")
    wave = injections.at_snr(merger(mass, 24), TRUE, 30)
    clean = testing.noise(CURVE, 32, 0) + wave
    result = subtract(clean + GLITCHES[glitch](), protect=-1e9 * merger(mass * error, 24 + lag))
    difference = result.cleaned - clean
    assert abs(injections.recovered_snr(difference, wave, TRUE)) < 2
    assert np.linalg.norm(injections.weighted(difference, TRUE)) < 20


@pytest.mark.parametrize("options", [{}, {"shrinkage": "soft"}, {"wavelet": "db4"}])
def test_loud_protected_signals_come_back_bit_for_bit(options):
    waves = [injections.at_snr(merger(m, t), TRUE, 80) for m, t in ((30, 10), (60, 22))]
    strain = testing.noise(CURVE, 32, 1) + sum(waves)
    result = subtract(strain, protect=[merger(31, 10.01), merger(58, 21.99)], **options)
    assert result.times == result.transients == ()
    np.testing.assert_array_equal(result.cleaned, strain)


def test_a_short_merger_under_a_saturation_is_warned_of():
    # Its glitch is at 14.38 s, and its own merger at 15.44 s.
    strain = real_data.strain(real_data.L1_GW170817)
    warnings.filterwarnings("ignore", r"the transient at 15\.4. s fits")
    with pytest.warns(UserWarning, match=r"SNR \d{3} at 14\.38 s lies on a protected signal"):
        wavpsd.subtract_transients(strain, RATE, protect=merger(35, 14.45))
    assert wavpsd.subtract_transients(strain, RATE, protect=merger(1.4, 14.45)).transients


def test_a_guess_at_a_signal_that_is_not_there_does_not_keep_a_glitch():
    noise = testing.noise(CURVE, 32, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = subtract(noise + GLITCHES["blip"](), protect=merger(35, 24))
    assert np.linalg.norm(injections.weighted(result.cleaned - noise, TRUE)) < 12


def test_a_model_that_adds_power_is_left_out_and_told_of(monkeypatch):
    series = GlitchModel.series
    monkeypatch.setattr(GlitchModel, "series", lambda self, own: -series(self, own))
    strain = testing.noise(CURVE, 32, 3) + testing.burst(CURVE, 32, 20, 20)
    with pytest.warns(UserWarning, match=r"near 20\.0. s was left in, .* would add .* whitened"):
        result = subtract(strain)
    assert result.times == result.transients == ()
    np.testing.assert_array_equal(result.cleaned, strain)

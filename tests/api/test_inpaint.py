"""Inpainting, against its definition and against PyCBC's."""

import numpy as np
import pytest
from scipy import linalg, signal

import conditioning
import real_data
import wavpsd
from wavpsd import testing
from wavpsd._transforms.whitening import Whitener

pytestmark = pytest.mark.filterwarnings("error")
RATE = 1024
GRID = np.fft.rfftfreq(16 * RATE, 1 / RATE)
SMOOTH = wavpsd.Spectrum(GRID, 1e-46 * (1 + 1e4 / (1 + (GRID / 10) ** 4) + (GRID / 200) ** 2))


@pytest.fixture(scope="module")
def noise():
    white = np.random.default_rng(0).normal(size=16 * RATE)
    return np.fft.irfft(np.fft.rfft(white) * np.sqrt(SMOOTH.values * RATE / 2))


def test_it_is_the_mean_given_the_other_samples_even_at_the_ends():
    spectrum = wavpsd.Spectrum(GRID, np.abs(signal.freqz(1, [1, -0.9], GRID, fs=RATE)[1]) ** 2)
    strain = signal.lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=RATE))
    holes = np.isin(np.arange(RATE), np.r_[:10, 300:340, 342:350, 1000:1024])
    spans = np.array([(0, 10), (300, 340), (342, 350), (1000, 1024)]) / RATE
    covariance = linalg.toeplitz(0.9 ** np.arange(RATE)) + 1e6  # The offset is free.
    known = linalg.solve(covariance[~holes][:, ~holes], strain[~holes])
    filled = wavpsd.inpaint(strain, RATE, spans=spans, spectrum=spectrum)
    np.testing.assert_allclose(filled[holes], covariance[holes][:, ~holes] @ known, atol=1e-3)
    np.testing.assert_array_equal(filled[~holes], strain[~holes])


def test_it_agrees_with_pycbcs_painted_gate(noise):
    from pycbc import types

    series = types.TimeSeries(noise, delta_t=1 / RATE, epoch=1000)
    psd = types.FrequencySeries(SMOOTH.values, SMOOTH.delta_f)
    inverse = 1 / psd
    inverse[0] = 0  # We leave an offset free too, but fit it on a longer ring.
    theirs = series.gate(1008, window=0.125, method="paint", invpsd=inverse)
    first, stop = series.get_gate_indices(1008, 0.125)
    ours = wavpsd.inpaint(series, spans=[(1000 + first / RATE, 1000 + stop / RATE)], spectrum=psd)
    assert (type(ours), ours.start_time) == (types.TimeSeries, 1000)
    assert np.abs(ours.numpy() - noise).max() > 0.1 * noise.std()
    np.testing.assert_allclose(ours.numpy(), theirs.numpy(), atol=0.01 * noise.std())


STRAINS = {
    "raw": lambda: (real_data.strain(real_data.L1_GW150914), 4096),
    "band-passed": lambda: (conditioning.filtered(4, [35, 350], "bandpass"), testing.RATE),
    "cut off": lambda: (conditioning.cut_off(20), 2048),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", STRAINS)
def test_the_over_whitened_strain_is_zero_in_the_holes(kind):
    strain, rate = STRAINS[kind]()
    # Sharper lines would ring round an FFT of any length, and so make the test depend on it.
    spectrum, spans = wavpsd.estimate(strain, rate).on_grid(1 / 4), [(8, 8.25), (8.3, 9.5)]
    filled = wavpsd.inpaint(strain, rate, spans=spans, spectrum=spectrum)
    whitener = Whitener(spectrum, rate)
    ring = whitener.continued(filled)[0]
    over = np.fft.irfft(np.fft.rfft(ring) / whitener.amplitude(ring.size) ** 2)
    for start, end in spans:
        assert over[round(start * rate) : round(end * rate)].std() < 0.01 * over[: 8 * rate].std()
    assert np.ptp(filled) < 1.2 * np.ptp(strain)
    assert np.abs(wavpsd.whiten(filled, rate, spectrum=spectrum)).max() < 6


def test_it_is_linear_and_blind_to_what_the_spans_hold(noise):
    def paint(samples):
        return wavpsd.inpaint(samples, RATE, spans=[(7.9, 8)], spectrum=SMOOTH)

    waveform = 1e-21 * signal.gausspulse(np.arange(noise.size) / RATE - 8, 60, 0.2)
    spoiled = noise + waveform + 1e-18
    spoiled[8150:8152] = np.nan, 1
    expected = paint(noise) + paint(waveform) + 1e-18
    np.testing.assert_allclose(paint(spoiled), expected, atol=1e-3 * noise.std())
    assert not paint(0 * noise).any()


def test_it_takes_the_spectra_that_whiten_takes(noise, tmp_path):
    from gwpy.timeseries import TimeSeries

    strain = TimeSeries(noise, sample_rate=RATE, t0=1000, name="H1:X")
    np.savetxt(tmp_path / "asd.txt", np.c_[GRID, SMOOTH.values**0.5])
    expected = wavpsd.inpaint(noise, RATE, spans=[(8, 8.01)], spectrum=SMOOTH)
    for spectrum in (f"{tmp_path}/asd.txt:asd", None, "median-wdm", wavpsd.NoiseModel(strain)):
        filled = wavpsd.inpaint(strain, spans=iter([(1008, 1008.01)]), spectrum=spectrum)
        assert (filled.t0, filled.name) == (strain.t0, "H1:X")
        np.testing.assert_allclose(filled.value, expected, atol=0.1 * noise.std())


def test_gaps_are_filled_only_on_request(noise):
    strain = noise.copy()
    strain[100:110] = np.nan
    with pytest.raises(ValueError, match="is NaN from"):
        wavpsd.inpaint(strain, RATE, spans=[(8, 9)], spectrum=SMOOTH)
    assert np.isfinite(wavpsd.inpaint(strain, RATE, spans=[], spectrum=SMOOTH, gaps="skip")).all()


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ([(1008, 1009)], "holds no sample of the strain, which runs from 0 to 80"),
        ([(9, 8)], "each span must end after it starts"),
        ((8, 9), "spans must be a list"),
        ([(0, 80)], "no strain is left"),
        ([(1, 70)], "at most 65536"),
    ],
)
def test_bad_spans_are_refused(noise, spans, message):
    with pytest.raises(ValueError, match=message):
        wavpsd.inpaint(np.tile(noise, 5), RATE, spans=spans, spectrum=SMOOTH)

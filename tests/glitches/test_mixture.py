"""The likelihood with and without each candidate, beside dense linear algebra."""

import numpy as np
import pytest
from scipy import fft, signal

from wavpsd._drift.covariance import PixelWeights
from wavpsd._drift.levels import Levels
from wavpsd._glitches import halo
from wavpsd._glitches.candidates import Candidate
from wavpsd._glitches.hypotheses import Hypotheses
from wavpsd._glitches.mixture import GlitchMixture
from wavpsd._glitches.records import Transient
from wavpsd._glitches.wavelets import Wavelet
from wavpsd._input.protect import Piece
from wavpsd._input.segment import Segment

RATE, LOG_ODDS = 256, -3.0


def wavelet(time, frequency, snr):
    return Wavelet(
        time * RATE, frequency / RATE, 0.04 * RATE, amplitudes=snr * np.array([0.6, 0.8])
    )


class Case:
    """White noise of unit variance from 20 to 110 Hz, under a level, with some candidates."""

    def __init__(self, groups, seconds=4, changing=False, seed=1):
        self.size, self.groups = round(seconds * RATE), groups
        frequencies = fft.rfftfreq(self.size, 1 / RATE)
        band = (frequencies >= 20) & (frequencies <= 110)
        self.density = np.where(band, 2 / RATE, np.inf)
        self.gain = np.sqrt(4 / (seconds * self.density))
        values = np.exp(np.random.default_rng(0).normal(size=(5, 4)) * 0.5 * changing)
        levels = Levels(np.linspace(0, seconds, 5), np.array([20.0, 50, 80, 110]), values)
        self.weights = PixelWeights(levels, 0, RATE, self.size)
        candidates = tuple(
            Candidate(group, Transient(*[0] * 5, np.hypot(*group[0].amplitudes), 0), LOG_ODDS, True)
            for group in groups
        )
        self.hypotheses = Hypotheses(candidates, np.ones(1), np.zeros(self.size), levels, levels)
        self.segment = Segment(None, band, 0.0, RATE, signal.windows.tukey(self.size, 0))
        self.noise = self.transform(np.random.default_rng(seed).normal(size=self.size))
        self.mean = self.transform(self.hypotheses.mean())

    def transform(self, samples):
        return self.segment.transform(samples)

    def waveform(self, *place):
        each = wavelet(*place)
        return self.transform(Piece(each.start, each.amplitudes @ each.shapes).cut(0, self.size))

    def mixture(self, data):
        return GlitchMixture(self.segment._replace(data=data), 0, self.density, self.hypotheses)

    def plain(self, a, b):
        return np.vdot(a * self.gain, self.weights.apply(b * self.gain)).real

    def dense(self):
        """Return the inner product with every glitch present, and its covariance's determinant."""
        pieces = (halo.error_shapes(each) for group in self.groups for each in group)
        rows = [Piece(first, row).cut(0, self.size) for first, own in pieces for row in own]
        shapes = np.array([self.transform(row) for row in rows])
        weighted = np.array([self.weights.apply(each * self.gain) * self.gain for each in shapes])
        gram = np.eye(len(shapes)) + (shapes.conj() @ weighted.T).real

        def product(a, b):
            left, right = ((weighted.conj() @ each).real for each in (a, b))
            return self.plain(a, b) - left @ np.linalg.solve(gram, right)

        return product, np.linalg.slogdet(gram)[1]


@pytest.fixture
def _no_rise_in_level(monkeypatch):
    monkeypatch.setattr(halo, "_LEVEL_SHARE", 0)


# 20.3 s is no whole number of time bins, and longer than a wavelet is followed for.
@pytest.mark.usefixtures("_no_rise_in_level")
@pytest.mark.parametrize(("seconds", "changing"), [(4, False), (4, True), (20.3125, True)])
@pytest.mark.parametrize("snr", [5, 30, 1e4])
def test_each_case_is_the_gaussian_of_its_covariance(seconds, changing, snr):
    at = 0.6 * seconds
    groups = [(wavelet(at, 50, snr), wavelet(at + 0.03, 56, snr)), (wavelet(at - 1.5, 90, snr),)]
    case = Case(groups, seconds, changing)
    data, (dense, determinant), both = case.noise + case.mean, case.dense(), np.ones(2)
    mixture = case.mixture(data)
    for place in ((at + 0.02, 47, 10), (at - 1.5, 90, 10), (at + 1, 60, 10)):
        waveform = case.waveform(*place)
        found = mixture.overlaps(waveform)
        assert found.norm == pytest.approx(case.plain(waveform, waveform))
        assert found.with_data.real == pytest.approx(case.plain(waveform, data))
        # The pixels that are dropped hold a variance of 0.01, and the waveform has an SNR of 10.
        with_data, norm = found.given(both)
        assert norm == pytest.approx(dense(waveform, waveform), abs=1)
        assert with_data.real == pytest.approx(dense(waveform, case.noise), abs=1)
        assert mixture.overlaps(1j * waveform).given(both)[1] == pytest.approx(norm)
        assert np.vdot(waveform, mixture.weighted(waveform, both)) == pytest.approx(norm)
        assert np.vdot(waveform, mixture.weighted_data(both)) == pytest.approx(with_data, abs=1e-6)
    odds = 2 * LOG_ODDS + (case.plain(data, data) - dense(case.noise, case.noise) - determinant) / 2
    assert found.log_odds.sum() == pytest.approx(odds, abs=0.5)


def test_the_evidence_for_a_glitch_averages_one_in_noise():
    """A ratio of two normalised densities must, and a wrong determinant would spoil that."""
    cases = (Case([(wavelet(2, 60, 0.8),)], seed=seed) for seed in range(150))
    ratios = [np.exp(c.mixture(c.noise).overlaps(c.noise).log_odds[0] - LOG_ODDS) for c in cases]
    assert np.mean(ratios) == pytest.approx(1, abs=3.5 * np.std(ratios) / len(ratios) ** 0.5)


def test_a_waveform_that_explains_a_candidate_defeats_it_beside_a_real_glitch():
    case = Case([(wavelet(2, 60, 30),), (wavelet(2.6, 60, 300),)])
    explained, glitch = case.waveform(2, 60, 30), case.waveform(2.6, 60, 300)
    found = case.mixture(case.noise + case.mean).overlaps(explained)
    np.testing.assert_allclose(found.probabilities(), [0, 1], atol=1e-3)
    with_data, norm = found.given(found.probabilities())
    assert norm == pytest.approx(case.plain(explained, explained), rel=0.01)
    expected = case.plain(explained, case.noise + case.mean - glitch)
    assert with_data.real - norm == pytest.approx(expected - 900, abs=0.1 * 30)


def test_a_candidate_outside_the_band_changes_nothing():
    case = Case([(wavelet(2, 4, 0.1),)])
    mixture = case.mixture(case.noise)
    assert mixture.overlaps(case.noise).log_odds == pytest.approx([LOG_ODDS], abs=1e-3)
    assert mixture.noise_log_likelihood == pytest.approx(-case.plain(case.noise, case.noise) / 2)

"""The glitches, and the merger that is put on each."""

from typing import NamedTuple

import bilby
import numpy as np
from gwpy.timeseries import TimeSeries
from scipy import fft, signal

import bilby_wavpsd
from benchmarks.common import corpus_data
from benchmarks.rivals import problem
from benchmarks.rivals.problem import DURATION, MERGER, RATE, START

BLIP, SCATTERING, QUIET = "Blips", "Scattered light", "No glitch"
LAGS = (0, 0.15)  # seconds from the glitch's peak to the merger, so that the two overlap
FAINTEST_SNR = 15  # of a signal from the middle of the priors, at their greatest distance
_EACH_SIDE = 18  # the most seconds of strain on either side of the segment


class Case(NamedTuple):
    """A time in a stretch of the corpus, in seconds from its start."""

    kind: str
    stretch: str
    time: float

    @property
    def name(self) -> str:
        return f"{self.stretch}-{self.time:.0f}"


#: After a control, the loudest of each kind in turn, among those that
#: `posteriors.glitches.glitches_of` finds. The kinds are model-labelled, from Q-scans. Blips take
#: in tomtes and koi fish, but not the one glitch with an SNR of thousands.
CASES = (
    Case(QUIET, "GW170727-H1", 12.0),
    Case(BLIP, "GW190514_065416-H1", 30.312),
    Case(SCATTERING, "GW190514_065416-L1", 30.5),
    Case(BLIP, "GW170814-L1", 14.266),
    Case(SCATTERING, "GW191109_010717-L1", 78.25),
    Case(BLIP, "GW190519_153544-H1", 34.688),
    Case(SCATTERING, "GW190513_205428-L1", 13.25),
    Case(BLIP, "GW200306_093714-L1", 17.969),
    Case(SCATTERING, "GW191109_010717-H1", 51.25),
    Case(BLIP, "GW191103_012549-L1", 18.938),
    Case(SCATTERING, "GW191222_033537-L1", 18.5),
    Case(BLIP, "GW190512_180714-L1", 8.016),
    Case(SCATTERING, "GW191109_010717-L1", 89.5),
    Case(BLIP, "GW190910_112807-L1", 74.594),
    Case(SCATTERING, "GW190514_065416-L1", 45.25),
    Case(BLIP, "GWC170402-L1", 69.422),
    Case(SCATTERING, "GW190514_065416-L1", 34.562),
)


class Injection(NamedTuple):
    """Real strain with a merger in it. The PSD is for the methods that bring none of their own."""

    strain: TimeSeries
    psd: np.ndarray
    truth: dict[str, float]
    farthest: float
    glitch_time: float


def segment_of(strain: TimeSeries) -> np.ndarray:
    """Return the samples that are analysed."""
    return strain.crop(START, START + DURATION).value


def inject(case: Case, random: np.random.Generator) -> Injection:
    """Draw a merger from the priors, and add it to the strain round a glitch."""
    (stretch,) = (each for each in corpus_data.stretches() if each.name == case.stretch)
    # The filter is sharp, so that the glitch keeps its shape up to the new Nyquist frequency.
    low_pass = signal.firwin(stretch.rate + 1, RATE / 2, fs=stretch.rate)
    samples = signal.resample_poly(stretch.samples, 1, stretch.rate // RATE, window=low_pass)
    lag = random.uniform(*LAGS)
    first = round((case.time + lag - (MERGER - START)) * RATE)
    before = min(first // RATE, _EACH_SIDE)
    after = min((samples.size - first) // RATE, DURATION + _EACH_SIDE)
    samples = samples[first - before * RATE : first + after * RATE]
    noise = TimeSeries(samples, sample_rate=RATE, t0=START - before)

    detector = problem.detector(segment_of(noise))
    bilby_wavpsd.set_psd(detector, noise, exclude_analysis_segment=False)
    priors = problem.priors(1000.0)
    middle = {name: prior.rescale(0.5) for name, prior in priors.items()}
    middle["luminosity_distance"] = 1000.0
    waves = problem.generator().frequency_domain_strain(middle)
    power = detector.optimal_snr_squared(detector.get_detector_response(waves, middle)).real
    farthest = 1000 * np.sqrt(power) / FAINTEST_SNR
    truth = {
        name: float(prior.rescale(random.random()))
        for name, prior in problem.priors(farthest).items()
    }
    strain = TimeSeries(samples + _signal(truth, noise), sample_rate=RATE, t0=noise.t0)
    return Injection(strain, detector.power_spectral_density_array, truth, farthest, MERGER - lag)


def _signal(truth: dict[str, float], like: TimeSeries) -> np.ndarray:
    """Return the detector's response from 15 Hz, at the times of some strain."""
    seconds = like.size // RATE
    empty = bilby.gw.detector.get_empty_interferometer("H1")
    empty.minimum_frequency = 0
    empty.set_strain_data_from_zero_noise(RATE, seconds, like.t0.value)
    waves = problem.generator(seconds, 15.0).frequency_domain_strain(truth)
    response = empty.get_detector_response(waves, truth)
    return RATE * fft.irfft(response * corpus_data.fade_in(empty.frequency_array))

"""One merger in real strain of H1 and L1, beside a glitch and at the time that the manual uses."""

from pathlib import Path

import lal
import lalsimulation
import numpy as np
from gwpy.timeseries import TimeSeries
from scipy import fft

from benchmarks.common import corpus_data
from wavpsd.testing import open_data

MERGER = 1000000000
MASSES, SKY = (50, 40), (4.7, 0.7, 0.3)  # right ascension, declination and polarisation
_INCLINATION, _MEGAPARSECS = 0.5, 1000
#: Each stretch of the corpus, and the time of its glitch.
GLITCHES = {
    "SNR 16 in L1": ("GW191103_012549", 1256779546.438),
    "SNR 32 in L1": ("GW170814", 1186741855.770),
    "SNR 366 in H1, arches in L1": ("GW190514_065416", 1241852049.113),
}


def write_frames(folder: Path, glitch: str, delay: float) -> None:
    """Write H1.gwf and L1.gwf, with the glitch some seconds after the merger."""
    event, time = GLITCHES[glitch]
    for name in ("H1", "L1"):
        noise = TimeSeries.read(open_data.path(f"corpus/{event}-{name}.hdf5"))
        rate = round(noise.sample_rate.value)
        # Whole seconds on either side keep the segment's ends on samples.
        merger = round((time - delay - noise.t0.value) * rate)
        before, after = (min(count // rate, 24) for count in (merger, noise.size - merger))
        samples = noise.value[merger - before * rate : merger + after * rate]
        samples = samples + _signal(name, samples.size, rate, before)
        channel = f"{name}:STRAIN"
        strain = TimeSeries(samples, t0=MERGER - before, sample_rate=rate, name=channel)
        strain.write(folder / f"{name}.gwf", overwrite=True)


def _signal(name: str, size: int, rate: int, seconds: int) -> np.ndarray:
    """Return a detector's IMRPhenomXAS strain, which peaks at the geocentre after some seconds."""
    frequencies = fft.rfftfreq(size, 1 / rate)
    plus, cross = (
        series.data.data[: frequencies.size] * corpus_data.fade_in(frequencies)
        for series in lalsimulation.SimInspiralChooseFDWaveform(
            *(mass * lal.MSUN_SI for mass in MASSES),
            *(0, 0, 0, 0, 0, 0, _MEGAPARSECS * 1e6 * lal.PC_SI, _INCLINATION, 0, 0, 0, 0),
            *(frequencies[1], 15, rate / 2, 20, None, lalsimulation.IMRPhenomXAS),
        )
    )
    envelope = np.abs(fft.ifft(plus, 16 * size))
    peak = envelope.argmax() / (16 * rate)
    detector = lal.cached_detector_by_prefix[name]
    sidereal = lal.GreenwichMeanSiderealTime(MERGER)
    responses = lal.ComputeDetAMResponse(detector.response, *SKY, sidereal)
    shift = seconds - peak + lal.TimeDelayFromEarthCenter(detector.location, *SKY[:2], MERGER)
    seen = responses[0] * plus + responses[1] * cross
    return fft.irfft(seen * np.exp(-2j * np.pi * frequencies * shift), size) * rate


def remnant() -> tuple[float, float]:
    """Return the final mass and spin."""
    eta = np.prod(MASSES) / sum(MASSES) ** 2
    mass = sum(MASSES) * lalsimulation.SimIMRPhenomXFinalMass2017(eta, 0, 0)
    return mass, lalsimulation.SimIMRPhenomXFinalSpin2017(eta, 0, 0)

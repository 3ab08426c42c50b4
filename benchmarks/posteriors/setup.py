"""The CPU time to set the glitch likelihood up, as the segment and the glitches grow."""

import functools
import logging
import warnings

import bilby
import numpy as np
from gwpy.timeseries import TimeSeries

import bilby_wavpsd
import wavpsd
from benchmarks.common import timing
from benchmarks.common.runs import Run, Table
from wavpsd import testing
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Piece

RATE, MARGIN, SNR = 2048, 32, 25
#: The seconds of the segment, and the glitches in it. Each ratio is to the first.
CASES = (128, 0), (256, 0), (128, 25), (128, 50), (128, 100)
CURVE = testing.remembering(testing.detector)


def _strain(seconds: int, glitches: int, random: np.random.Generator) -> TimeSeries:
    """Return noise with two neutron stars that merge 2 s before the segment's end."""
    length = seconds + 2 * MARGIN
    samples = testing.noise(CURVE, length, random.integers(2**32), RATE)
    waveform = Piece(*Binary(1.4, 1.4, MARGIN + seconds - 2).waveform(RATE, 0)).cut(0, samples.size)
    samples += testing.scaled_to_snr(waveform, CURVE, SNR, RATE)
    for time in random.uniform(MARGIN, MARGIN + seconds, glitches):
        snr, frequency = 8 * random.uniform(0.01, 1) ** -0.7, 30 * 10 ** random.uniform()
        width = random.uniform(0.6, 4) / frequency
        samples += testing.burst(CURVE, length, time, snr, frequency, width, RATE)
    return TimeSeries(samples, sample_rate=RATE, t0=0)


def set_up(strain: TimeSeries) -> None:
    """Make the model and the likelihood, which knows the signal only by the priors."""
    end = strain.span[1] - MARGIN
    detector = bilby.gw.detector.get_empty_interferometer("H1")
    detector.strain_data.roll_off, detector.maximum_frequency = 0.4, 896
    detector.set_strain_data_from_gwpy_timeseries(strain.crop(MARGIN, end))
    priors = {
        "chirp_mass": bilby.prior.Uniform(1.18, 1.26),
        "geocent_time": bilby.prior.Uniform(end - 2.1, end - 1.9),
    }
    source = bilby.gw.WaveformGenerator(
        frequency_domain_source_model=bilby.gw.source.lal_binary_neutron_star
    )
    models = {"H1": wavpsd.NoiseModel(strain)}
    bilby_wavpsd.GlitchMarginalizedLikelihood([detector], source, models, priors=priors)


def report(run: Run) -> Table:
    logging.getLogger("bilby").setLevel(logging.ERROR)
    cases = CASES[:1] if run.small else CASES
    jobs = {case: functools.partial(set_up, _strain(*case, run.random(case))) for case in cases}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        best = timing.best_times(jobs, 1 if run.small else 2)
    first = best[cases[0]]
    return [
        ["Segment, glitches", *(f"{seconds} s, {count}" for seconds, count in cases)],
        ["Set-up", f"1 ({first:.1f} s)", *(f"{best[case] / first:.1f}" for case in cases[1:])],
    ]

"""The time that a review of 5000 samples of IMRPhenomXPHM takes, with its page."""

import logging
import time

import bilby
import numpy as np
import pandas as pd
from gwpy.timeseries import TimeSeries
from scipy import fft

import bilby_wavpsd
import wavpsd
from benchmarks.common.runs import Run, Table
from benchmarks.posteriors import glitches, pp_posterior
from benchmarks.posteriors.pp_posterior import DURATION, START
from wavpsd.testing import open_data

FULL_COUNT, SMALL_COUNT = 5000, 200
_CENTRE = {"chirp_mass": 30.0, "chi_eff": 0.1, "luminosity_distance": 600.0, "geocent_time": 0.0}


def report(run: Run) -> Table:
    """Review samples scattered round an injection. What they cost does not depend on their fit."""
    logging.getLogger("bilby").setLevel(logging.ERROR)
    truth, random = glitches.FAMILY.complete(_CENTRE), run.random("samples")
    detectors, strains = bilby.gw.detector.InterferometerList(["H1", "L1"]), {}
    for each in detectors:
        strain = TimeSeries.read(open_data.path(f"long/{each.name}-1126259332.4-128.hdf5"))
        rate = round(strain.sample_rate.value)
        strains[each.name] = strain = TimeSeries(strain.value, sample_rate=rate, t0=START - 62)
        source = pp_posterior.generator(DURATION, rate, approximant=glitches.FAMILY.approximant)
        each.set_strain_data_from_zero_noise(rate, DURATION, START)
        response = each.get_detector_response(source.frequency_domain_strain(truth), truth)
        strain.value[62 * rate : (62 + DURATION) * rate] += rate * fft.irfft(response)
        each.strain_data.roll_off = pp_posterior.ROLL_OFF
        each.set_strain_data_from_gwpy_timeseries(strain.crop(START, START + DURATION))
    bilby_wavpsd.set_psd(detectors, strains)
    count = SMALL_COUNT if run.small else FULL_COUNT
    scattered = {
        name: value
        + 1e-3
        * np.clip(abs(value), 0.1, 0.1 if "time" in name else np.inf)
        * random.normal(size=count)
        for name, value in truth.items()
    }
    record = bilby.gw.GravitationalWaveTransient(detectors, source).meta_data
    result = bilby.core.result.Result(
        posterior=pd.DataFrame(scattered), meta_data={"likelihood": record}
    )
    start = time.process_time()
    wavpsd.review(result, strains, interferometers=detectors).save(run.folder / "review.html")
    return [
        ["Samples", "Data", "Seconds on one core"],
        [str(count), f"H1 and L1, 4 s at {rate} Hz", f"{time.process_time() - start:.0f}"],
    ]

"""Put posteriors of three events through the command, and rerun without L1's low band."""

import json
import logging
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import bilby
import numpy as np
import pandas as pd
from gwpy.timeseries import TimeSeries

import bilby_wavpsd
from benchmarks.common.corpus_data import BAND
from benchmarks.common.runs import Arrays, Run, Table
from benchmarks.posteriors import pp_posterior
from benchmarks.posteriors.pp_posterior import DURATION, ROLL_OFF
from benchmarks.review.sampler import Sampler, intrinsic_priors
from wavpsd._review.assessment import LOW_BAND_EDGE
from wavpsd.testing import open_data

FULL_DRAWS, SMALL_DRAWS = 15_000, 6000


class Event(NamedTuple):
    """A merger's time, the range of its chirp mass, and the files of H1 and L1."""

    trigger: float
    chirp_masses: tuple[float, float]
    files: tuple[str, str]
    format: str = "hdf5"


EVENTS = {
    "GW150914": Event(
        1126259462.42, (24, 38), (open_data.H1_GW150914, open_data.L1_GW150914), "hdf5.gwosc"
    ),
    "GW191109": Event(
        1257296855.22,
        (30, 100),
        ("corpus/GW191109_010717-H1.hdf5", "corpus/GW191109_010717-L1.hdf5"),
    ),
    "GW200129": Event(
        1264316116.43,
        (26, 38),
        ("H-H1_GWOSC_4KHZ_R1-1264316101-32.hdf5", "L-L1_GWOSC_4KHZ_R1-1264316101-32.hdf5"),
        "hdf5.gwosc",
    ),
}


def detectors_of(event: Event) -> bilby.gw.detector.InterferometerList:
    """Return H1 and L1 with the segment, and the default PSD of the rest of their files."""
    detectors, strains = bilby.gw.detector.InterferometerList(["H1", "L1"]), {}
    for each, name in zip(detectors, event.files, strict=True):
        strains[each.name] = strain = TimeSeries.read(open_data.path(name), format=event.format)
        rate = round(strain.sample_rate.value)
        first = round((event.trigger + 2 - DURATION - strain.t0.value) * rate)
        each.strain_data.roll_off = ROLL_OFF
        each.set_strain_data_from_gwpy_timeseries(strain[first : first + DURATION * rate])
        each.minimum_frequency, each.maximum_frequency = BAND
    bilby_wavpsd.set_psd(detectors, strains)
    return detectors


def sampled(run: Run, name: str, lowest: float) -> pd.DataFrame:
    """Return an event's posterior, with L1 from some frequency."""

    def sample(event: Event) -> Arrays:
        detectors = detectors_of(event)
        detectors[1].minimum_frequency = lowest
        sampler = Sampler(detectors, _source(detectors), event.trigger, run.random(name, lowest))
        draws = SMALL_DRAWS if run.small else FULL_DRAWS
        return dict(sampler.posterior(intrinsic_priors(event.chirp_masses), draws).items())

    return pd.DataFrame(run.results(name, sample, {f"{lowest:g}": EVENTS[name]})[0])


def reviewed(name: str, posterior: pd.DataFrame, folder: Path) -> dict:
    """Save a result as a script would, and return the findings of the command."""
    detectors = detectors_of(event := EVENTS[name])
    record = bilby.gw.GravitationalWaveTransient(detectors, _source(detectors)).meta_data
    path, page = folder / f"{name}_result.json", folder / f"{name}.html"
    bilby.core.result.Result(
        name,
        priors=(priors := intrinsic_priors(event.chirp_masses)),
        search_parameter_keys=list(priors),
        posterior=posterior,
        meta_data={"likelihood": record},
    ).save_to_file(str(path), overwrite=True, outdir=str(folder))
    words = [path, *map(open_data.path, event.files), "--band", *BAND, "--roll-off", ROLL_OFF]
    for each in detectors:
        psd = folder / f"{name}-{each.name}-psd.txt"
        np.savetxt(psd, np.c_[each.frequency_array, each.power_spectral_density_array])
        words += ["--psd", f"{each.name}:{psd}"]
    command = [sys.executable, "-m", "wavpsd", "review", *words, "--output", page]
    subprocess.run(list(map(str, command)), check=True)
    return json.loads(page.with_suffix(".json").read_text())


def _source(detectors) -> bilby.gw.WaveformGenerator:
    return pp_posterior.generator(DURATION, detectors.sampling_frequency)


def _spins(table: pd.DataFrame) -> pd.Series:
    return (table.chi_1 + table.mass_ratio * table.chi_2) / (1 + table.mass_ratio)


def report(run: Run) -> Table:
    logging.getLogger("bilby").setLevel(logging.ERROR)
    rows = [
        ["Event", "Advice", "Spin", "Shift (chance)", "Share of the change", "Shift in a new run"]
    ]
    for name in EVENTS:
        whole, cut = (sampled(run, name, lowest) for lowest in (BAND[0], LOW_BAND_EDGE))
        print(f"{name} has {len(whole)} samples, and {len(cut)} without the band")
        findings = reviewed(name, whole, run.folder)
        without = findings["treatments"]["low-band-L1"]
        shift, before, after = without["shifts"]["chi_eff"], _spins(whole), _spins(cut)
        rows.append(
            [
                name,
                findings["recommendation"],
                f"{before.mean():+.2f} ± {before.std():.2f}",
                f"{shift['shift']:+.1f} ({shift['chance']:.1f})",
                f"{without['reach']:.0%}",
                f"{(after.mean() - before.mean()) / before.std():+.1f}",
            ]
        )
    return rows

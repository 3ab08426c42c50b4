"""Run the installed `pycbc_inspiral` and `wavpsd clean` on one frame file."""

import gc
import importlib
import multiprocessing
import os
import runpy
import sys
import sysconfig
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pycbc.frame
from pycbc.conversions import mass1_from_mchirp_q
from pycbc.types import TimeSeries

import wavpsd
from benchmarks.common.corpus_data import BAND, Stretch
from benchmarks.common.runs import Arrays

SEARCHES = ("welch", "wavelet", "cleaned")
TRUE, TRUE_PSD = "true", "true-psd.txt"  # one more search, and the file that it reads
CHIRP_MASSES = (18.0, 60.0)
MASS_RATIO = 1.25
# The frames are relabelled, since PyCBC wants whole GPS seconds.
_EPOCH, _CHANNEL = 1_000_000_000, "H1:STRAIN"
# PyCBC's psdvar has no value for these seconds at the start and end, so no arm searches them.
_START_PAD, _END_PAD = 16, 8
_PRELOADED = """
    pycbc.events pycbc.filter.qtransform pycbc.inject pycbc.opt pycbc.pool pycbc.psd pycbc.strain
    pycbc.vetoes.sgchisq pycbc.waveform.bank pycbc.io.hdf pycbc.filter.matchedfilter_cpu
    pycbc.events.threshold_cpu pycbc.vetoes.chisq_cpu pycbc.waveform.utils_cpu pycbc_wavpsd
    gwpy.timeseries gwpy.timeseries.io.gwf.lalframe wavpsd._cli._main
"""


@dataclass(frozen=True)
class Settings:
    """The seconds that differ between short stretches and production."""

    welch_segment: int
    filter_segment: int
    padding: int
    psdvar: bool = True

    def searched(self, seconds: int) -> tuple[int, int]:
        """Return the part of a stretch in which there are triggers."""
        return self.padding + _START_PAD, seconds - self.padding - _END_PAD


SHORT = Settings(welch_segment=4, filter_segment=32, padding=1)
PRODUCTION = Settings(welch_segment=16, filter_segment=512, padding=4)


def preload() -> None:
    """Import what the programs need, which is most of their time, once for all of them."""
    for name in _PRELOADED.split():
        importlib.import_module(name)
    wavpsd.subtract_transients(np.random.default_rng(0).normal(size=2**14), 1024)
    gc.freeze()  # or each child's first collection would copy the parent's memory


def write_bank(path: Path, count: int) -> None:
    """Write spinless templates, at about equal mismatches from each other."""
    chirp_masses = np.linspace(*np.power(CHIRP_MASSES, -4 / 3), count) ** (-3 / 4)
    heavier = mass1_from_mchirp_q(chirp_masses, MASS_RATIO)
    columns = {"mass1": heavier, "mass2": heavier / MASS_RATIO, "f_lower": np.full(count, BAND[0])}
    columns |= {"spin1z": np.zeros(count), "spin2z": np.zeros(count)}
    with h5py.File(path, "w") as bank:
        bank.attrs["parameters"] = list(columns)
        bank.update(columns)


def write_frame(folder: Path, stretch: Stretch) -> None:
    """Write the frame that `search` reads."""
    series = TimeSeries(stretch.samples, delta_t=1 / stretch.rate, epoch=_EPOCH)
    pycbc.frame.write_frame(str(folder / "strain.gwf"), _CHANNEL, series)


def inspiral_arguments(
    name: str, frame: str, seconds: int, rate: int, settings: Settings
) -> list[str]:
    """Return the command line of a search. Only the frame and the method depend on the arm."""
    pad, segment = settings.padding, settings.welch_segment
    low, high = BAND
    short = settings.filter_segment < 64
    psd = f"""
        --psd-estimation {"median" if name == "welch" else "wavelet-adaptive"}
        --psd-segment-length {segment} --psd-segment-stride {segment // 2}
    """
    psdvar = f"""
        --psdvar-segment 8 --psdvar-short-segment 0.25 --psdvar-long-segment {seconds - 2 * pad}
        --psdvar-psd-duration {segment if short else 8} --psdvar-psd-stride {2 if short else 4}
        --psdvar-low-freq {low} --psdvar-high-freq {high}
    """
    return f"""
        --frame-files {frame} --channel-name {_CHANNEL} --sample-rate {rate} --pad-data {pad}
        --gps-start-time {_EPOCH + pad} --gps-end-time {_EPOCH + seconds - pad}
        --trig-start-time {_EPOCH + settings.searched(seconds)[0]}
        --trig-end-time {_EPOCH + settings.searched(seconds)[1]}
        --strain-high-pass 15 --low-frequency-cutoff {low}
        --autogating-threshold 50 --autogating-cluster 0.5 --autogating-width 0.125
        --autogating-taper 0.25 --autogating-pad 2
        --segment-length {settings.filter_segment}
        --segment-start-pad {8 if short else _START_PAD} --segment-end-pad {segment // 2}
        {f"--psd-file {TRUE_PSD}" if name == TRUE else psd} {psdvar if settings.psdvar else ""}
        --psd-inverse-length {segment} --invpsd-trunc-method hann
        --bank-file bank.hdf --approximant IMRPhenomD --snr-threshold 4 --chisq-bins 8
        --cluster-window 1 --cluster-function symmetric --fft-backends numpy --output H1-{name}.hdf
    """.split()


def search(name: str, folder: Path, seconds: int, rate: int, settings: Settings) -> Arrays:
    """Return the triggers of one of SEARCHES, from a folder that holds the frame and bank.hdf."""
    frame = "strain.gwf"
    if name == "cleaned":
        arguments = ["clean", frame, "-o", "cleaned.gwf", "--no-model", "--no-picture"]
        _run_program("wavpsd", arguments, folder)
        frame = "cleaned.gwf"
    _run_program("pycbc_inspiral", inspiral_arguments(name, frame, seconds, rate, settings), folder)
    return read_triggers(folder / f"H1-{name}.hdf")


def read_triggers(path: Path) -> Arrays:
    """Return a trigger file's columns, with times from the start of the frame."""
    names = ("end_time", "snr", "chisq", "chisq_dof", "psd_var_val", "sigmasq", "template_hash")
    with h5py.File(path) as file:
        found = {
            name: file["H1"][name][()] if name in file["H1"] else np.empty(0) for name in names
        }
    found["time"] = found.pop("end_time") - _EPOCH
    found["chisq"] = found["chisq"] / (2 * found.pop("chisq_dof") - 2)
    return found


def in_child(work: Callable[[], object]) -> int | None:
    """Do some work in a forked process, which leaves no state behind. Return its exit status."""
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join()
    return child.exitcode


def _run_program(program: str, arguments: list[str], folder: Path) -> None:
    script, log = Path(sysconfig.get_path("scripts"), program), folder / "log.txt"

    def run() -> None:
        os.chdir(folder)
        with log.open("w") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
        sys.argv = [str(script), *arguments]
        runpy.run_path(str(script), run_name="__main__")

    if in_child(run):
        raise RuntimeError(f"{program} {' '.join(arguments)} failed:\n{log.read_text()}")

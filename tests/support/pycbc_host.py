"""Drive PyCBC's stock programs and option parsers."""

import argparse
import configparser
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pycbc.fft
import pycbc.psd
import pycbc.strain
from pycbc.types import TimeSeries

import fftw_libraries
import real_data
from wavpsd import testing

RATE = 2048
EPOCH = 1_000_000_000
GW150914 = 1126259462.43
SCALE = float(pycbc.DYN_RANGE_FAC)
# What every short run of pycbc_inference on GW150914 has in common.
_INFERENCE = f"""
[data]
instruments = H1 L1
trigger-time = {GW150914}
analysis-end-time = 2
channel-name = H1:GWOSC-4KHZ_R1_STRAIN L1:GWOSC-4KHZ_R1_STRAIN
sample-rate = 1024
strain-high-pass = 15
pad-data = 2
psd-start-time = -13
psd-end-time = 15

[model]
marginalize_phase = True
low-frequency-cutoff = 25

[sampler]
name = dynesty
nlive = 30
dlogz = 1
sample = unif

[variable_params]
mchirp =
tc =

[static_params]
approximant = IMRPhenomD
f_lower = 20
q = 1.15

[waveform_transforms-mass1+mass2]
name = mchirp_q_to_mass1_mass2

[prior-mchirp]
name = uniform
min-mchirp = 22
max-mchirp = 42
"""
# What the runs with our model add to that. The sky position is near GW150914's.
GLITCH_MODEL = """
[data]
analysis-start-time = -2
frame-files = H1:H1.gwf L1:L1.gwf
psd-estimation = wavelet-adaptive

[model]
name = glitch_marginalized

[static_params]
ra = 1.09
dec = -1.14
polarization = 0
"""


def run(program, arguments, folder, *, check=True, **environment):
    """Run a program that is installed beside this interpreter."""
    words = arguments.split() if isinstance(arguments, str) else arguments
    result = subprocess.run(
        [Path(sys.executable).with_name(program), *words],
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": "1"} | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert not check or result.returncode == 0, result.stderr
    return result


def python(code, folder, *flags, **environment):
    """Run code in a new interpreter."""
    return run(Path(sys.executable).name, [*flags, "-c", code], folder, **environment)


def parse(arguments, detectors=None):
    """Parse and verify PSD options as PyCBC's programs do."""
    parser = argparse.ArgumentParser(prog="pycbc")
    if detectors is None:
        pycbc.psd.insert_psd_option_group(parser)
        options = parser.parse_args(arguments.split())
        pycbc.psd.verify_psd_options(options, parser)
    else:
        pycbc.psd.insert_psd_option_group_multi_ifo(parser)
        options = parser.parse_args(arguments.split())
        pycbc.psd.verify_psd_options_multi_ifo(options, parser, detectors)
    return options


def from_cli(arguments, strain, seconds=16, cutoff=25, **keywords):
    """Return the PSD that a program with segments of this length gets."""
    length = round(seconds * strain.sample_rate) // 2 + 1
    return pycbc.psd.from_cli(
        parse(arguments), length, 1 / seconds, cutoff, strain=strain, **keywords
    )


def conditioned(arguments):
    """Return the strain that a search with these data options filters."""
    parser = argparse.ArgumentParser()
    pycbc.strain.insert_strain_option_group(parser)
    return pycbc.strain.from_cli(parser.parse_args(arguments.split()), SCALE)


def is_same_psd(written, expected, band=slice(None)):
    """Tell whether a program's PSD is the one expected, but for rounding in single precision.

    FFTW's plan depends on how an array is aligned, so two processes differ in the last bits, and
    both PyCBC and the estimators have steps in single precision. A transform's rounding is white,
    so it counts for more where the PSD is far below its mean. The factor allows for the number of
    operations, and for the largest of thousands of errors.
    """
    written, expected = np.asarray(written, float), np.asarray(expected, float)
    rounding = np.finfo(np.float32).eps * (expected + np.sqrt(expected * expected.mean()))
    return bool((np.abs(written - expected) <= 100 * rounding)[band].all())


def noise(seconds, seed=0, curve=testing.detector):
    """Return simulated strain as a PyCBC series."""
    return TimeSeries(testing.noise(curve, seconds, seed, RATE), delta_t=1 / RATE, epoch=EPOCH)


def link_frames(folder):
    """Link the GW150914 frames as H1.gwf and L1.gwf: PyCBC splits its arguments at spaces."""
    for detector in ("H1", "L1"):
        name = f"{detector[0]}-{detector}_GWOSC_4KHZ_R1-1126259447-32.gwf"
        (folder / f"{detector}.gwf").symlink_to(real_data.path(name))


def write_inference(folder, *settings):
    """Write run.ini for pycbc_inference, with these settings added to the common ones."""
    configuration = configparser.ConfigParser()
    for text in (_INFERENCE, *settings):
        configuration.read_string(text)
    with (folder / "run.ini").open("w") as file:
        configuration.write(file)


def write_rising_frames(folder):
    """Write H1-rising.gwf and L1-rising.gwf: like the GW150914 frames, but ever louder."""
    from gwpy.timeseries import TimeSeries as GwpySeries

    for seed, detector in enumerate(("H1", "L1")):
        samples = testing.drifting(testing.noise(testing.detector, 32, seed, 4096), 1.0)
        name = f"{detector}:GWOSC-4KHZ_R1_STRAIN"
        series = GwpySeries(samples, t0=1126259447, sample_rate=4096, name=name)
        series.write(str(folder / f"{detector}-rising.gwf"))


def fftw_environment(folder):
    """Point PyCBC at the FFTW inside LALSuite's wheel if the system has none."""
    return {} if "fftw" in pycbc.fft.get_backend_names() else fftw_libraries.present(folder)


def write_bank(folder):
    """Write bank.hdf, with one template that matches GW150914."""
    columns = {"mass1": 38.0, "mass2": 33.0, "spin1z": 0.0, "spin2z": 0.0, "f_lower": 25.0}
    with h5py.File(folder / "bank.hdf", "w") as bank:
        bank.attrs["parameters"] = list(columns)
        for name, value in columns.items():
            bank[name] = np.array([value])

"""Run the command line, and make strain files for it."""

import contextlib
import io
import json
import sys
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from wavpsd._cli import main

PROGRAM = Path(sys.executable).with_name("wavpsd")
GPS = 1126259446
RATE = 1024


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def run(*words):
    """Run a command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(word) for word in words])
        except SystemExit as leaving:
            status = leaving.code
    return Outcome(status, out.getvalue(), err.getvalue())


def succeed(*words):
    """Run a command line that must work."""
    outcome = run(*words)
    assert outcome.status == 0, outcome.err
    return outcome


def refusal(*words):
    """Run a command line that must fail with a single message, and return that."""
    status, out, err = run(*words)
    assert status != 0
    assert out == ""
    assert err.startswith("wavpsd: error: ")
    assert err.count("\n") == 1
    return err


def white(seconds=8, rate=RATE, seed=0):
    """White noise of a strain's size."""
    return 1e-21 * np.random.default_rng(seed).normal(size=round(seconds * rate))


def write_gwosc(path, samples, start=GPS, rate=RATE, detector="H1"):
    """Write the parts of GWOSC's HDF5 layout that hold the strain."""
    with h5py.File(path, "w") as file:
        file["meta/Detector"] = detector
        file["strain/Strain"] = samples
        file["strain/Strain"].attrs.update(
            Xstart=start, Xspacing=1 / rate, Xunits="second", Yunits=""
        )
    return path


def recorded(path):
    """Return the metadata in the header of a text output."""
    lines = [line[2:] for line in path.read_text().splitlines() if line.startswith("#")]
    pairs = (line.split(": ", 1) for line in lines[:-1])
    return {key: json.loads(value) for key, value in pairs}


def generated_h1(folder, trigger, settings):
    """Return the interferometer that bilby_pipe's generation job makes from H1.gwf."""
    from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
    from bilby_pipe.main import parse_args

    (folder / "run.ini").write_text(
        f"label=t\noutdir=out\naccounting=none\ndetectors=[H1]\ntrigger-time={trigger}\n"
        "duration=4\nchannel-dict={H1:GWOSC-4KHZ_R1_STRAIN}\ndata-dict={H1:H1.gwf}\nprior-file=4s\n"
        "plot-spectrogram=False\nplot-data=False\nignore-gwpy-data-quality-check=True\n"
        "distance-marginalization=False\ntime-marginalization=False\nphase-marginalization=False\n"
        + "\n".join(settings.split())
    )
    with contextlib.chdir(folder):
        job = DataGenerationInput(
            *parse_args(["run.ini", "--idx", "0"], create_generation_parser())
        )
    (interferometer,) = job.interferometers
    return interferometer

"""The submit file of bilby_pipe's generation job, whose frames come from a datafind server."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from bilby_pipe import main

from datafind_server import datafind  # noqa: F401  It is a fixture.

pytestmark = pytest.mark.slow

START = 1000000998
OURS = "bilby_wavpsd.GlitchMarginalizedLikelihood"
PSD = "psd-dict = {H1: psd.dat}\n"
INI = f"""
label = run
accounting = ligo.dev.o4.cbc.pe.bilby
detectors = [H1]
trigger-time = {START + 2}
duration = 4
psd-length = 8
channel-dict = {{H1: STRAIN}}
frame-type-dict = {{H1: H1_TEST}}
data-find-urltype = file
transfer-files = True
default-prior = PriorDict
prior-dict = {{chirp_mass = 30}}
distance-marginalization = False
"""


@pytest.fixture
def submit(tmp_path, monkeypatch, datafind):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    np.savetxt("psd.dat", [[0, 1e-46], [2048, 1e-46]])
    datafind.frames["H"] = [f"file://localhost/frames/H-H1_TEST-{START - 500}-1000.gwf"]

    def run(settings):
        """Return the span that was asked for, from the segment's start, and the files to bring."""
        Path("run.ini").write_text(f"{INI}data-find-url = {datafind.url}\n{settings}\n")
        monkeypatch.setattr(sys, "argv", ["bilby_pipe", "run.ini"])
        main.main()
        (path,) = Path("outdir/submit").glob("*_generation.submit")
        span = re.search(r"/([\d.]+),([\d.]+)/", datafind.asked[-1]).groups()
        files = re.search(r"transfer_input_files *= *(.*)", path.read_text())[1]
        assert "H-H1_TEST" in files
        return tuple(float(time) - START for time in span), files

    return run


@pytest.mark.parametrize(
    ("settings", "span"),
    [
        (PSD, (0, 4)),
        (f"{PSD}likelihood-type = {OURS}", (-32, 4)),
        (f"{PSD}reweighting-configuration = {{likelihood-type: {OURS}}}", (-32, 4)),
        (f"{PSD}psd-method = wavelet-adaptive:glitches=subtract\npsd-start-time = -16", (-16, 16)),
        ("psd-method = wavelet-adaptive:at=segment\npsd-start-time = 4", (0, 36)),
    ],
)
def test_the_job_is_brought_all_the_strain_that_it_reads(submit, settings, span):
    assert submit(settings)[0] == span


def test_the_job_is_brought_the_posterior_that_it_protects(submit, tmp_path):
    Path("earlier.h5").touch()
    _, files = submit(
        f"likelihood-type = {OURS}\nextra-likelihood-kwargs = {{protect: earlier.h5:C01}}"
    )
    assert str(tmp_path / "earlier.h5") in files.split(",")


def test_a_misspelt_key_is_refused_before_submission(submit):
    with pytest.raises(ValueError, match="did you mean 'glitches'"):
        submit(f"likelihood-type = {OURS}\nextra-likelihood-kwargs = {{glitch: H1:1..2}}")

"""An estimator from another installed package is offered everywhere."""

import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import pycbc_host as host

pytestmark = [pytest.mark.slow, pytest.mark.one_fft_library]

MODULE = """
from dataclasses import dataclass
import numpy, wavpsd

@dataclass(frozen=True)
class Options:
    level: float = 3.0

def run(samples, sample_rate, options):
    return wavpsd.Spectrum(numpy.linspace(0, sample_rate / 2, 65), numpy.full(65, options.level))

ESTIMATOR = wavpsd.Estimator(run, Options, "A constant")
"""
ENTRY_POINTS = """
[wavpsd.estimators]
flat = flat_psd:ESTIMATOR
median = flat_psd:ESTIMATOR
broken = flat_psd_missing:ESTIMATOR
"""
WHEEL = {
    "flat_psd.py": MODULE,
    "flat_psd-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: flat-psd\nVersion: 1\n",
    "flat_psd-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    "flat_psd-1.dist-info/entry_points.txt": ENTRY_POINTS,
    "flat_psd-1.dist-info/RECORD": "",
}
PROBE = """
import json, numpy, gwpy.timeseries, pycbc.types, wavpsd
noise = numpy.random.default_rng(0).normal(size=2**16)
routes = {
    "core": lambda name: wavpsd.estimate(noise, 2, name).values,
    "pycbc": lambda name: pycbc.types.TimeSeries(noise, 0.5).psd(64, avg_method=name).numpy(),
    "gwpy": lambda name: gwpy.timeseries.TimeSeries(noise, dt=0.5).psd(64, method=name).value,
}
found = {route: {} for route in routes}
for route, psd in routes.items():
    for name in ("broken", "flat", "median-wdm", "median"):
        try:
            found[route][name] = float(numpy.median(psd(name)))
        except ImportError as error:
            found[route][name] = str(error)
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    name = "flat_psd-1-py3-none-any.whl"
    with zipfile.ZipFile(folder / name, "w") as wheel:
        for path, text in WHEEL.items():
            wheel.writestr(path, text)
    host.run(Path(sys.executable).name, f"-m pip install --no-index --target site {name}", folder)
    return str(folder / "site")


def test_the_core_and_the_hosts_offer_it_and_a_broken_one_harms_no_other(installed, tmp_path):
    found = json.loads(host.python(PROBE, tmp_path, PYTHONPATH=installed).stdout)
    for route in ("core", "pycbc", "gwpy"):
        assert found[route]["flat"] == pytest.approx(3)
        assert found[route]["median-wdm"] == pytest.approx(1, abs=0.03)
        assert "cannot load method 'broken' from flat_psd_missing" in found[route]["broken"]
    # The package also claims the name of the hosts' own method, and must not get it.
    assert found["pycbc"]["median"] == pytest.approx(1, abs=0.03)
    assert found["gwpy"]["median"] == pytest.approx(1, abs=0.03)


def test_a_stock_program_runs_it_with_its_options(installed, tmp_path):
    arguments = f"""
        --fake-strain aLIGOZeroDetHighPower --fake-strain-seed 0 --fake-strain-flow 10
        --fake-strain-filter-duration 8 --fake-strain-sample-rate 1024 --sample-rate 1024
        --channel-name H1:FAKE --gps-start-time {host.EPOCH} --gps-end-time {host.EPOCH + 16}
        --strain-high-pass 15 --pad-data 2 --low-frequency-cutoff 25
        --segment-length 16 --segment-start-pad 4 --segment-end-pad 2
        --approximant IMRPhenomD --mass1 38 --mass2 33 --chisq-bins 2 --output-file snr.hdf
        --psd-estimation flat --wavpsd-options level:7 --psd-output psd.txt
    """
    host.run("pycbc_single_template", arguments, tmp_path, PYTHONPATH=installed)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "psd.txt")[:, 1] * host.SCALE**2, 7)

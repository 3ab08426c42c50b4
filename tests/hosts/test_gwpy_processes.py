"""GWpy and Bilby in fresh interpreters: workers, threads, imports and pickles."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

import bilby_wavpsd
import wavpsd

pytestmark = pytest.mark.slow

# The workers run with no import of wavpsd in the script.
WORKERS = """
import json, multiprocessing, sys
import numpy as np
from gwpy.timeseries import TimeSeries

SERIES = TimeSeries(np.random.default_rng(0).normal(size=2**15), sample_rate=512)

def psd(method):
    return SERIES.psd(2, method=method).value

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    names = sys.argv[2:]
    with multiprocessing.Pool(1) as pool:
        remote = pool.map(psd, names)
    same = [np.array_equal(psd(name), values) for name, values in zip(names, remote)]
    for name in names if sys.argv[1] == "fork" else names[-1:]:
        one, two = (SERIES.spectrogram(32, 2, method=name, nproc=n).value for n in (1, 2))
        same.append(np.array_equal(one, two))
    print(json.dumps([same, "pycbc" in sys.modules]))
"""

WITHOUT_HOOK = """
import json, os, pickle, sys
sys.modules.update(wavpsd=None, bilby_wavpsd=None)
with open("psd.pickle", "rb") as file:
    found = {"level": float(pickle.load(file).power_spectral_density_interpolated(100))}
del sys.modules["wavpsd"], sys.modules["bilby_wavpsd"]

import bilby_wavpsd, numpy as np, wavpsd
from gwpy.signal import spectral
from gwpy.timeseries import TimeSeries
before = "median_wdm" in spectral._registry.METHODS
bilby_wavpsd.register()
found["registered"] = [before, spectral.get_method("median-wdm").__name__]

def threads():
    return len(os.listdir("/proc/self/task")) if sys.platform == "linux" else None

series = TimeSeries(np.random.default_rng(0).normal(size=2**17), sample_rate=2048)
found["threads"] = [threads()]
for name in wavpsd.methods():
    series.psd(4, method=name)
    bilby_wavpsd.from_time_series(series, name)
    found["threads"].append(threads())
print(json.dumps(found | {"pycbc": "pycbc" in sys.modules}))
"""


def run(folder, script, *arguments, **environment):
    (folder / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py", *arguments],
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": "1"} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_workers_see_the_estimators_and_their_options(tmp_path, start_method):
    names = [*wavpsd.methods(), "wavelet-smoothing:wavelet=db2,levels=3"]
    same, imported_pycbc = run(tmp_path, WORKERS, start_method, *names)
    assert len(same) > len(names)
    assert all(same)
    assert not imported_pycbc


@pytest.fixture(scope="module")
def psd():
    noise = np.random.default_rng(0).normal(size=2**14)
    return bilby_wavpsd.from_time_series(noise, sampling_frequency=512)


@pytest.fixture(scope="module")
def without_hook(tmp_path_factory, psd):
    folder = tmp_path_factory.mktemp("without_hook")
    (folder / "psd.pickle").write_bytes(pickle.dumps(psd))
    return run(folder, WITHOUT_HOOK, WAVPSD_DISABLE="1")


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads through /proc")
def test_no_thread_is_started_and_pycbc_is_not_imported(without_hook):
    counts = without_hook["threads"]
    assert counts == [counts[0]] * (len(wavpsd.methods()) + 1)
    assert not without_hook["pycbc"]


def test_a_pickled_psd_loads_without_this_package(psd, without_hook):
    assert b"wavpsd" not in pickle.dumps(psd)
    assert without_hook["level"] == psd.psd_array[400]


def test_register_serves_where_the_hook_is_off(without_hook):
    assert without_hook["registered"] == [False, "median-wdm"]

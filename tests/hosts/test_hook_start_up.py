"""The start-up hook, seen from new interpreters."""

import json
import sys
import sysconfig
from pathlib import Path

import pytest

import pycbc_host as host

pytestmark = pytest.mark.slow

SITE = sysconfig.get_path("purelib")
HOSTS_OFFER = """
import argparse, pycbc.psd
from gwpy.signal.spectral import get_method
parser = argparse.ArgumentParser()
pycbc.psd.insert_psd_option_group(parser)
assert parser.parse_args(["--psd-estimation", "median-wdm"]).psd_estimation == "median-wdm"
assert callable(get_method("median-wdm"))
print("offered")
"""
WELCH_DIGEST = """
import argparse, hashlib, sys, numpy, pycbc.psd, pycbc.types, gwpy.timeseries
# One plan for FFTW, however an array happens to be aligned, as in conftest.py.
if fftw := sys.modules.get("pycbc.fft.fftw"):
    fftw.check_aligned = lambda array: False
noise = numpy.random.default_rng(0).normal(size=2**16)
parser = argparse.ArgumentParser()
pycbc.psd.insert_psd_option_group(parser)
digest = hashlib.sha256()
for method in ("mean", "median", "median-mean"):
    words = f"--psd-estimation {method} --psd-segment-length 4 --psd-segment-stride 2"
    options = parser.parse_args([*words.split(), "--psd-inverse-length", "2"])
    pycbc.psd.verify_psd_options(options, parser)
    digest.update(repr(sorted(vars(options))).encode())
    for dtype in (numpy.float32, numpy.float64):
        strain = pycbc.types.TimeSeries(noise.astype(dtype), delta_t=1 / 1024)
        psds = pycbc.psd.generate_overlapping_psds(options, strain, 8193, 1 / 16, 20)
        for psd in (strain.psd(4, avg_method=method), psds[0][2]):
            digest.update(psd.numpy().tobytes())
for method in ("welch", "median", "bartlett"):
    digest.update(gwpy.timeseries.TimeSeries(noise).psd(256, method=method).value.tobytes())
print(digest.hexdigest(), "wavpsd" in sys.modules)
"""


def write_changed_host(folder, source):
    """Shadow PyCBC with a release that wavpsd does not know."""
    (folder / "pycbc" / "psd").mkdir(parents=True)
    (folder / "pycbc" / "__init__.py").write_text("__version__ = '9.0'")
    (folder / "pycbc" / "psd" / "__init__.py").write_text(source)


def test_start_up_imports_only_the_hook(tmp_path):
    code = f"""
import os, sys
sys.path.append({str(Path(sys.modules["_wavpsd_hook"].__file__).parent)!r})
before = set(sys.modules)
for _ in range(2):
    exec(open({SITE + "/wavpsd_hook.pth"!r}).read())
print(set(sys.modules) - before, sum("wavpsd" in repr(finder) for finder in sys.meta_path))
"""
    assert host.python(code, tmp_path, "-S").stdout == "{'_wavpsd_hook'} 1\n"


def test_a_start_up_file_left_without_its_module_is_silent(tmp_path):
    code = f"exec(open({SITE + '/wavpsd_hook.pth'!r}).read()); print('running')"
    result = host.python(code, tmp_path, "-S", "-E")
    assert (result.stdout, result.stderr) == ("running\n", "")


@pytest.mark.parametrize(
    ("first", "absent"),
    [
        ("import gwpy.timeseries", ["pycbc", "bilby"]),
        ("import wavpsd, pycbc_wavpsd, wavpsd._hosts.gwpy_methods", ["pycbc", "gwpy", "bilby"]),
    ],
)
def test_any_import_order_works_and_loads_no_other_host(tmp_path, first, absent):
    code = f"{first}\nimport sys\nassert not set({absent}) & set(sys.modules)\n{HOSTS_OFFER}"
    result = host.python(code, tmp_path)
    assert result.stdout == "offered\n"
    assert "wavpsd" not in result.stderr


def test_welch_is_bit_identical_with_and_without_the_hook(tmp_path):
    first = """
import pycbc.strain, pycbc.psd, sys
assert not {"gwpy", "bilby"} & set(sys.modules)
"""
    enabled = host.python(first + WELCH_DIGEST + HOSTS_OFFER, tmp_path)
    digest, *rest = enabled.stdout.split()
    assert rest == ["True", "offered"]
    assert "wavpsd" not in enabled.stderr
    disabled = host.python(WELCH_DIGEST, tmp_path, WAVPSD_DISABLE="1")
    assert disabled.stdout.split() == [digest, "False"]


def test_explicit_registration_before_and_after_a_host_is_imported(tmp_path):
    code = f"""
import pickle, sys, pycbc.psd, wavpsd, pycbc_wavpsd
from pycbc.inference.models import data_utils
stock = pycbc.psd.welch
wavpsd.register()
wrapped, finders = pycbc.psd.welch, list(sys.meta_path)
wavpsd.register()
pycbc_wavpsd.register()
assert wrapped is pycbc.psd.welch is pycbc.psd.estimate.welch and wrapped.__wrapped__ is stock
assert pickle.loads(pickle.dumps(wrapped)) is wrapped and sys.meta_path == finders
assert "--wavpsd-options" in data_utils.create_data_parser().format_help()
import argparse, pycbc.population
pycbc.population.insert_live_pastro_option_group(live := argparse.ArgumentParser())
assert live.parse_args(["--psd-estimation", "median-wdm"]).psd_estimation == ["median-wdm"]
{HOSTS_OFFER}
"""
    assert host.python(code, tmp_path, WAVPSD_DISABLE="1").stdout == "offered\n"


@pytest.mark.parametrize("flags", [(), ("-W", "error::RuntimeWarning")])
def test_a_changed_host_imports_untouched_with_one_warning(tmp_path, flags):
    write_changed_host(tmp_path, "def welch(data): return 'stock'")
    code = """
import importlib, pycbc.psd, wavpsd
importlib.reload(pycbc.psd)
loaders = pycbc.psd.__loader__, pycbc.psd.__spec__.loader
print(pycbc.psd.welch(0), *(type(loader).__name__ for loader in loaders))
try:
    wavpsd.register()
except RuntimeError as error:
    print(error)
"""
    result = host.python(code, tmp_path, *flags)
    cause = "pycbc 9.0 is not supported: in pycbc.psd, welch does not use 'timeseries'"
    assert result.stdout.splitlines() == ["stock SourceFileLoader SourceFileLoader", cause]
    assert result.stderr.count("wavpsd could not add its estimators to pycbc.psd") == 1
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


def test_a_broken_dependency_does_not_break_the_host(tmp_path):
    write_changed_host(tmp_path, "ready = True")
    (tmp_path / "numpy.py").write_text("raise OSError('built for another processor')")
    result = host.python("import pycbc.psd; print(pycbc.psd.ready)", tmp_path)
    assert result.stdout == "True\n"
    assert "OSError: built for another processor" in result.stderr


def test_a_hosts_own_import_errors_pass_through(tmp_path):
    write_changed_host(tmp_path, "raise KeyError('from the host')")
    (tmp_path / "gwpy").mkdir()
    (tmp_path / "gwpy" / "signal").mkdir()
    (tmp_path / "gwpy" / "__init__.py").touch()
    code = """
for name in ("pycbc.psd", "gwpy.signal.spectral"):
    try:
        __import__(name)
    except Exception as error:
        print(type(error).__name__)
"""
    result = host.python(code, tmp_path)
    assert (result.stdout, result.stderr) == ("KeyError\nModuleNotFoundError\n", "")


def test_another_import_hook_that_delegates_still_works(tmp_path):
    code = """
import importlib.util, sys
class Other:
    busy, seen = False, False
    def find_spec(self, name, path=None, target=None):
        if name == "pycbc.psd" and not self.busy:
            self.busy = self.seen = True
            try:
                return importlib.util.find_spec(name)
            finally:
                self.busy = False
sys.meta_path.insert(1, other := Other())
import pycbc.psd
print(other.seen, hasattr(pycbc.psd.welch, "__wrapped__"))
"""
    assert host.python(code, tmp_path).stdout == "True True\n"


WORKERS = """
import json, multiprocessing, os, threading
import numpy, pycbc.psd, pycbc.types, wavpsd

def threads():
    tasks = "/proc/self/task"
    return len(os.listdir(tasks) if os.path.isdir(tasks) else threading.enumerate())

def levels():
    noise = numpy.random.default_rng(0).normal(size=2**17)
    strain, before = pycbc.types.TimeSeries(noise, delta_t=1 / 2048), threads()
    found = [float(strain.psd(4, avg_method=name).numpy().mean()) for name in wavpsd.methods()]
    return found, threads() - before

if __name__ == "__main__":
    results = [levels()]
    for way in ("fork", "spawn"):
        with multiprocessing.get_context(way).Pool(1) as pool:
            results.append(pool.apply(levels))
    print(json.dumps(results))
"""


@pytest.mark.one_fft_library
def test_forked_and_spawned_workers_see_the_estimators_and_start_no_threads(tmp_path):
    (tmp_path / "workers.py").write_text(WORKERS)
    output = host.run(Path(sys.executable).name, "workers.py", tmp_path).stdout
    parent, forked, spawned = json.loads(output)
    assert parent == forked == spawned
    levels, new_threads = parent
    assert levels == pytest.approx([1 / 1024] * len(levels), rel=0.02)
    assert new_threads == 0

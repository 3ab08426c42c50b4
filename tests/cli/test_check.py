"""``wavpsd check``, which asks each host in a fresh interpreter."""

import os
import re
import sys
from importlib import metadata

import pytest

from cli_tools import PROGRAM, run, succeed
from wavpsd._cli import check

pytestmark = pytest.mark.slow

OPTIONAL = {"pycbc_live": "mpi4py", "bilby_pipe": "bilby_pipe", "asimov": "asimov"}


def test_check_finds_every_host(monkeypatch):
    for package in OPTIONAL.values():
        installed(package)
    monkeypatch.setenv("PATH", f"{PROGRAM.parent}{os.pathsep}{os.environ['PATH']}")
    report = succeed("check").out
    hosts = re.findall(r"^ok +(\S+) \S+ +sees every estimator", report, re.MULTILINE)
    assert hosts == ["pycbc", "pycbc_live", "gwpy", "gwpy-plot", "bilby", "bilby_pipe", "asimov"]


def installed(package):
    try:
        metadata.version(package)
    except metadata.PackageNotFoundError:
        pytest.skip(f"{package} is not installed")


def failed_check(host):
    status, report, _ = run("check", "--host", host)
    assert status == 1
    assert f"FAIL  {host}" in report
    return " ".join(report.split())


@pytest.mark.parametrize("host", ["pycbc", "gwpy-plot"])
def test_check_with_the_hook_turned_off(monkeypatch, host):
    monkeypatch.setenv("WAVPSD_DISABLE", "1")
    assert "WAVPSD_DISABLE is set" in failed_check(host)


def test_check_where_start_up_files_are_not_read(tmp_path, monkeypatch):
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" -S "$@"\n')
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    assert "did not run the start-up hook" in failed_check("gwpy")


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        ("def get_method(name): raise KeyError(name)", "could not add its estimators"),
        ("import absent", "fails to start: ModuleNotFoundError"),
        ("import os; os._exit(3)", "fails to start: exit status 3"),
    ],
)
def test_check_with_a_host_that_has_changed_or_is_broken(tmp_path, monkeypatch, source, advice):
    (tmp_path / "gwpy/signal").mkdir(parents=True)
    (tmp_path / "gwpy/__init__.py").touch()
    (tmp_path / "gwpy/signal/spectral.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert advice in failed_check("gwpy")


def test_check_with_another_pythons_program_on_the_path(tmp_path, monkeypatch):
    (tmp_path / "pycbc_inspiral").touch(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(check, "_run_probe", lambda host: {"missing": []})
    assert "belongs to another Python" in failed_check("pycbc")


def test_an_absent_optional_host_is_a_fault_only_when_asked_for(monkeypatch):
    version = metadata.version

    def plain_install(package):
        if package in OPTIONAL.values():
            raise metadata.PackageNotFoundError(package)
        return version(package)

    monkeypatch.setattr(metadata, "version", plain_install)
    monkeypatch.setattr(check, "_HOSTS", {host: check._HOSTS[host] for host in OPTIONAL})
    report = succeed("check").out
    assert re.findall(r"^ok +(\S+) .*\(optional\)$", report, re.MULTILINE) == list(OPTIONAL)
    for host, package in OPTIONAL.items():
        assert f"-m pip install {package}" in failed_check(host)


@pytest.mark.parametrize(
    ("host", "change", "advice"),
    [
        (
            "asimov",
            "import asimov.analysis as a; del a.SimpleAnalysis._previous_assets",
            "has no _previous_assets, which wavpsd relies on. Upgrade wavpsd",
        ),
        (
            "pycbc_live",
            "import pycbc.strain as s; del s.StrainBuffer.recalculate_psd",
            "recalculate_psd",
        ),
    ],
)
def test_a_real_host_whose_internals_have_moved(tmp_path, monkeypatch, host, change, advice):
    installed(OPTIONAL[host])
    (tmp_path / "sitecustomize.py").write_text(change)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert advice in failed_check(host)

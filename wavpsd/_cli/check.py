"""``wavpsd check``: whether each host sees the estimators, and what to do if not."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import textwrap
from importlib import metadata
from typing import Any

import numpy as np

from wavpsd._api.estimate import estimate
from wavpsd._core.catalogue import methods
from wavpsd._version import __version__

from . import probe
from .terminal import Progress

SUMMARY = "Tell whether PyCBC, GWpy, Bilby, bilby_pipe and asimov see the estimators."

_REINSTALL = "Install wavpsd again with this Python's pip, without --target or --prefix."

#: Each host's package, its program, and any package that it needs and a plain install lacks.
_HOSTS = {
    "pycbc": ("pycbc", "pycbc_inspiral", ""),
    "pycbc_live": ("pycbc", "pycbc_live", "mpi4py"),
    "gwpy": ("gwpy", "", ""),
    "gwpy-plot": ("gwpy", "gwpy-plot", ""),
    "bilby": ("bilby", "", ""),
    "bilby_pipe": ("bilby_pipe", "bilby_pipe_generation", "bilby_pipe"),
    "asimov": ("asimov", "asimov", "asimov"),
}

#: A row of the report: its subject, its state, and advice if that is a fault.
Row = tuple[str, str, str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = (
        "Each host is asked in a fresh interpreter, and no network is needed. A missing\n"
        "optional host is a fault only if --host names it."
    )
    text = "check only this host; may be repeated"
    parser.add_argument("--host", action="append", choices=list(_HOSTS), help=text)


def run(arguments: argparse.Namespace) -> int:
    """Print a row for each estimator and each host. The status is 1 if any has a fault."""
    hosts = arguments.host or list(_HOSTS)
    with Progress(1 + len(hosts)) as progress:
        progress.begin("running the estimators")
        rows = [_try_estimator(name) for name in methods()]
        rows = rows or [("estimators", "none is registered", _REINSTALL)]
        for host in hosts:
            progress.begin(f"asking {host}")
            rows.append(_try_host(host, required=bool(arguments.host)))
    print(f"wavpsd {__version__} in {sys.executable}")
    for subject, state, advice in rows:
        print(f"{'FAIL' if advice else 'ok':6}{subject:20}{state}")
        if advice:
            print(textwrap.indent(textwrap.fill(advice, 90, break_long_words=False), " " * 6))
    return int(any(advice for _, _, advice in rows))


def _try_estimator(name: str) -> Row:
    try:
        estimate(np.random.default_rng(0).normal(size=2**17), 4096, name)
    except Exception as error:
        advice = "Install the package that provides it again, or remove that package."
        return name, f"{type(error).__name__}: {error}", advice
    return name, "runs", ""


def _try_host(host: str, *, required: bool) -> Row:
    package, program, optional = _HOSTS[host]
    for needed in filter(None, (package, optional)):
        try:
            metadata.version(needed)
        except metadata.PackageNotFoundError:
            state = "is not installed" if needed == package else f"needs {needed}"
            if needed == optional and not required:
                return host, f"{state} (optional)", ""
            return host, state, f"Run: {sys.executable} -m pip install {needed}"

    subject, answer = f"{host} {metadata.version(package)}", _run_probe(host)
    if "failure" in answer:
        advice = f"The fault is in {host} or its dependencies if it stays with WAVPSD_DISABLE=1."
        if host == "bilby_pipe":
            advice += (
                " bilby_pipe 1.10 reads no ini file unless you pip install 'ConfigArgParse<1.10'."
            )
        return subject, f"fails to start: {answer['failure']}", advice
    if answer["missing"]:
        return subject, f"does not see {', '.join(answer['missing'])}", _remedy(host, answer)
    if found := shutil.which(program):
        scripts = sysconfig.get_path("scripts")
        own = [str(file.locate()) for file in metadata.files(package) or [] if file.name == program]
        if os.path.realpath(found) not in map(os.path.realpath, [*own, f"{scripts}/{program}"]):
            advice = f"Install wavpsd there too, or put {scripts} first on PATH."
            state = f"sees the estimators here, but PATH leads to {found}"
            return subject, state, f"That program belongs to another Python. {advice}"
    return subject, "sees every estimator", ""


def _run_probe(host: str) -> Any:
    # -P keeps this folder's module names from hiding those of the standard library.
    command = [sys.executable, "-P", probe.__file__, host, *methods()]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    try:
        return json.loads(result.stdout.splitlines()[-1])
    except (IndexError, ValueError):
        last_words = result.stderr.strip().rpartition("\n")[2]
        return {"failure": f"exit status {result.returncode} {last_words}".strip()}


def _remedy(host: str, answer: Any) -> str:
    """Say why a host does not see the estimators, from its probe's answer."""
    said = " ".join(re.sub(r" Run 'wavpsd check'.*", "", text) for text in answer["said"])
    upgrade = f"{said} Upgrade wavpsd, or install a version of {host} that it supports.".strip()
    if host == "asimov":  # It finds its pipelines by entry points, and needs no hook.
        if said and "No module named" not in said:
            return upgrade
        return f"{said} Install wavpsd again with this Python's pip and its 'asimov' extra.".strip()
    if os.environ.get("WAVPSD_DISABLE", "") not in ("", "0"):
        return "WAVPSD_DISABLE is set, which turns the start-up hook off. Unset it."
    if not answer["hooked"]:
        return (
            f"Python did not run the start-up hook, wavpsd_hook.pth. {_REINSTALL} "
            "In your own scripts, calling wavpsd.register() does the same job."
        )
    return upgrade

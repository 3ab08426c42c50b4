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
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavpsd._api.estimate import estimate
from wavpsd._core.catalogue import methods
from wavpsd._version import __version__

from . import probe
from .terminal import Progress

SUMMARY = "Tell whether PyCBC, GWpy, Bilby, bilby_pipe and asimov see the estimators."

_REINSTALL = "Install wavpsd again with this Python's pip, without --target or --prefix."


class Host(NamedTuple):
    """The package that provides a host, its program, and any package that a plain install lacks."""

    package: str
    program: str = ""
    optional: str = ""


_HOSTS = {
    "pycbc": Host("pycbc", "pycbc_inspiral"),
    "pycbc_live": Host("pycbc", "pycbc_live", optional="mpi4py"),
    "gwpy": Host("gwpy"),
    "gwpy-plot": Host("gwpy", "gwpy-plot"),
    "bilby": Host("bilby"),
    "bilby_pipe": Host("bilby_pipe", "bilby_pipe_generation", optional="bilby_pipe"),
    "asimov": Host("asimov", "asimov", optional="asimov"),
}


class Finding(NamedTuple):
    """One row of the report. Advice is given only for a fault."""

    subject: str
    state: str
    advice: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.add_argument(
        "--host",
        action="append",
        choices=list(_HOSTS),
        help="check only this host; may be repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    """Print the findings. The status is 1 if any is a fault."""
    hosts = arguments.host or list(_HOSTS)
    with Progress(1 + len(hosts)) as progress:
        progress.begin("running the estimators")
        findings = [_try_estimator(name) for name in methods()]
        if not findings:
            findings.append(Finding("estimators", "none is registered", _REINSTALL))
        for host in hosts:
            progress.begin(f"asking {host}")
            findings.append(_ask(host, required=bool(arguments.host)))

    print(f"wavpsd {__version__} in {sys.executable}")
    for subject, state, advice in findings:
        print(f"{'FAIL' if advice else 'ok':6}{subject:20}{state}")
        if advice:
            print(textwrap.indent(textwrap.fill(advice, 90, break_long_words=False), " " * 6))
    return int(any(finding.advice for finding in findings))


def _try_estimator(name: str) -> Finding:
    try:
        estimate(np.random.default_rng(0).normal(size=2**17), 4096, name)
    except Exception as error:
        advice = "Install the package that provides it again, or remove that package."
        return Finding(name, f"{type(error).__name__}: {error}", advice)
    return Finding(name, "runs")


def _ask(host: str, *, required: bool) -> Finding:
    package, _, optional = _HOSTS[host]
    for needed in filter(None, (package, optional)):
        try:
            metadata.version(needed)
        except metadata.PackageNotFoundError:
            state = "is not installed" if needed == package else f"needs {needed}"
            if needed == optional and not required:
                return Finding(host, f"{state} (optional)")
            return Finding(host, state, f"Run: {sys.executable} -m pip install {needed}")

    subject = f"{host} {metadata.version(package)}"
    answer = _run_probe(host)
    if answer["failure"]:
        return Finding(subject, f"fails to start: {answer['failure']}", _repair(host))
    if missing := [name for name in methods() if name not in answer["offered"]]:
        return Finding(subject, f"does not see {', '.join(missing)}", _remedy(host, answer))
    if stranger := _foreign_executable(host):
        return Finding(
            subject,
            f"sees the estimators here, but PATH leads to {stranger}",
            "That program belongs to another Python. Install wavpsd there too, or put "
            f"{sysconfig.get_path('scripts')} first on PATH.",
        )
    return Finding(subject, "sees every estimator")


def _run_probe(host: str) -> Any:
    # -P keeps this folder's module names from hiding those of the standard library.
    command = [sys.executable, "-P", probe.__file__, host, *methods()]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    try:
        return json.loads(result.stdout.splitlines()[-1])
    except (IndexError, ValueError):
        last_words = result.stderr.strip().rpartition("\n")[2]
        return {"failure": f"exit status {result.returncode} {last_words}".strip()}


def _repair(host: str) -> str:
    advice = f"The fault is in {host} or its dependencies if it stays with WAVPSD_DISABLE=1."
    if host == "bilby_pipe":
        advice += " bilby_pipe 1.10 reads no ini file unless you pip install 'ConfigArgParse<1.10'."
    return advice


def _remedy(host: str, answer: Any) -> str:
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


def _foreign_executable(host: str) -> Path | None:
    """Return the host's program on PATH if it is not the one installed beside this Python."""
    package, program, _ = _HOSTS[host]
    found = shutil.which(program) if program else None
    if found is None:
        return None
    files = metadata.files(package) or []
    own = [Path(str(file.locate())) for file in files if file.name == program]
    own.append(Path(sysconfig.get_path("scripts"), program))
    return None if Path(found).resolve() in [path.resolve() for path in own] else Path(found)

"""Describe the job to asimov's schedulers, and make up for what the local one forgets."""

import contextlib
import math
import re
import shlex
import sys
import time
from collections.abc import Mapping
from typing import Any

import psutil
from asimov.scheduler import HTCondor, JobDescription, LocalProcessScheduler, Slurm

from . import condor
from .attempt import Attempt
from .terms import lookup

# A frame of 4096 s at 16384 Hz is 0.5 GB, and the segment may straddle two.
_MEMORY_MB = 4096
_DISK_MB = 1024
_LEAST_MB = 64
_FRAME_MB = 2048  # the disk for each frame that is brought to the job
# bilby_pipe's. Many shared file systems cannot lock an HDF5 file.
_ENVIRONMENT: dict[str, object] = {
    "HDF5_USE_FILE_LOCKING": "FALSE",
    "OMP_PROC_BIND": "false",
    **{f"{library}_NUM_THREADS": 1 for library in ("OMP", "MKL", "OPENBLAS", "NUMEXPR")},
}


def resources(meta: Mapping[str, Any], frames: int = 0) -> dict[str, Any]:
    """Return what the ledger requests, in a form that every scheduler reads."""
    return {
        "cpus": 1,
        "memory": _size(meta, "scheduler.request memory", _MEMORY_MB),
        "disk": _size(meta, "scheduler.request disk", _DISK_MB + frames * _FRAME_MB),
    }


def _size(meta: Mapping[str, Any], path: str, default: int) -> str:
    value = lookup(meta, path) or default
    match = re.fullmatch(r"(\d+\.?\d*) *(?:([MG])B?)?", str(value).strip().upper())
    if not match:
        raise ValueError(f"{path} must be a size such as '4 GB' or '4096 MB', not {value!r}")
    number = float(match[1])
    # asimov's bare numbers are MB, but bilby's, which may be set for the whole project, are GB.
    is_gigabytes = match[2] == "G" or (not match[2] and number < _LEAST_MB)
    return f"{math.ceil(number * (1024 if is_gigabytes else 1))}MB"


def describe(attempt: Attempt, analysis: Any, scheduler: Any, module: str, urls: list[str]) -> Any:
    """Write the script that runs a module, and describe it and the files to bring to it."""
    meta, is_condor = analysis.meta, isinstance(scheduler, HTCondor)
    variables = lookup(meta, "scheduler.environment variables")
    variables = _ENVIRONMENT | dict(variables if isinstance(variables, Mapping) else {})
    python = "python" if is_condor and condor.container(meta) else sys.executable
    command = ["exec", "env", *(f"{name}={value}" for name, value in variables.items())]
    command += [python, "-P", "-m", module, str(attempt.folder)]
    # The three schedulers quote arguments in three ways, so the job is a script that takes none.
    script = attempt.file("job.sh")
    script.write_text(f"#!/bin/sh\n{shlex.join(command)}\n")
    script.chmod(0o755)

    paths = [str(attempt.file(f"job.{end}")) for end in ("sh", "out", "err", "log")]
    requested = resources(meta, len(urls))
    name = f"{analysis.pipeline.name}/{analysis.event.name}/{analysis.name}"
    extras: dict[str, Any] = {"batch_name": name}
    if isinstance(scheduler, Slurm):
        paths = [shlex.quote(path) for path in paths]  # asimov pastes them into a script.
        extras["slurm_partition"] = lookup(meta, "scheduler.queue")
    elif is_condor:
        extras |= condor.commands(analysis, int(requested["memory"].removesuffix("MB")), urls)
    given = {key: value for key, value in extras.items() if value}
    return JobDescription(*paths, **requested, **given)


def is_local(scheduler: Any) -> bool:
    """Tell the scheduler that knows a job only within the command that submitted it."""
    return isinstance(scheduler, LocalProcessScheduler)


def local_process(attempt: Attempt, job_id: int | None) -> Any:
    """Return a local job's process, unless it has ended. Its number may have been reused."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(job_id) if job_id else None
        if process and {str(attempt.folder), str(attempt.file("job.sh"))} & set(_words(process)):
            return process
    return None


def _words(process: Any) -> list[str]:
    """Return a command line, which is empty for a moment whenever the script starts a program."""
    for _ in range(40):
        if words := process.cmdline():
            return list(words)
        time.sleep(0.05)
    return []

"""Describe the job to asimov's schedulers. On HTCondor it asks for what bilby_pipe's jobs do."""

import math
import re
import shlex
import sys
from collections.abc import Mapping
from typing import Any

from asimov import config
from asimov.scheduler import HTCondor, JobDescription, Slurm, htcondor

from .attempt import Attempt
from .ledger import lookup, needed_by, users_of

# A frame of 4096 s at 16384 Hz is 0.5 GB, and the segment may straddle two.
_MEMORY_MB, _DISK_MB, _DISK_PER_FRAME_MB = 4096, 1024, 2048
# bilby_pipe's. Many shared file systems cannot lock an HDF5 file.
_ENVIRONMENT: dict[str, object] = {
    "HDF5_USE_FILE_LOCKING": "FALSE",
    "OMP_PROC_BIND": "false",
    **{f"{library}_NUM_THREADS": 1 for library in ("OMP", "MKL", "OPENBLAS", "NUMEXPR")},
}


def resources(meta: Mapping[str, Any], frames: int = 0) -> dict[str, Any]:
    """Return what the ledger requests, in a form that every scheduler reads."""
    found: dict[str, Any] = {"cpus": 1}
    for key, usual in {
        "memory": _MEMORY_MB,
        "disk": _DISK_MB + frames * _DISK_PER_FRAME_MB,
    }.items():
        value = lookup(meta, path := f"scheduler.request {key}") or usual
        if not (match := re.fullmatch(r"(\d+\.?\d*) *(?:([MG])B?)?", str(value).strip().upper())):
            raise ValueError(f"{path} must be a size such as '4 GB' or '4096 MB', not {value!r}")
        # asimov's bare numbers are MB, but bilby's, which may be set for the whole project, are GB.
        is_gigabytes = match[2] == "G" or (not match[2] and float(match[1]) < 64)
        found[key] = f"{math.ceil(float(match[1]) * (1024 if is_gigabytes else 1))}MB"
    return found


def describe(attempt: Attempt, analysis: Any, urls: list[str]) -> Any:
    """Write the job's script, and describe it and the files to bring to it."""
    meta, pipeline, scheduler = analysis.meta, analysis.pipeline.name, analysis.pipeline.scheduler
    paths = [str(attempt.file(f"job.{end}")) for end in ("sh", "out", "err", "log")]
    options = resources(meta, len(urls))
    options["batch_name"] = f"{pipeline}/{analysis.event.name}/{analysis.name}"
    if isinstance(scheduler, Slurm):
        paths = [shlex.quote(path) for path in paths]  # asimov pastes them into a script.
        options["slurm_partition"] = lookup(meta, "scheduler.queue")
    elif isinstance(scheduler, HTCondor):
        options |= _for_htcondor(analysis, int(options["memory"].removesuffix("MB")), urls)

    variables = lookup(meta, "scheduler.environment variables")
    variables = _ENVIRONMENT | dict(variables if isinstance(variables, Mapping) else {})
    command = ["exec", "env", *(f"{name}={value}" for name, value in variables.items())]
    command.append("python" if "container_image" in options else sys.executable)
    command += ["-P", "-m", "wavpsd._cli.asimov_job", str(attempt.folder), pipeline]
    # The three schedulers quote arguments in three ways, so the job is a script that takes none.
    attempt.file("job.sh").write_text(f"#!/bin/sh\n{shlex.join(command)}\n")
    attempt.file("job.sh").chmod(0o755)
    return JobDescription(*paths, **{key: value for key, value in options.items() if value})


def _for_htcondor(analysis: Any, megabytes: int, urls: list[str]) -> dict[str, Any]:
    """Return the commands of the submit description that the IGWN's pools need."""
    meta, requirements = analysis.meta, []

    def borrowed(path: str) -> Any:
        # Projects set these for each pipeline, so one that has just left BayesWave has none for us.
        others = analysis, *users_of(analysis), *needed_by(analysis)
        return next(filter(None, (lookup(each.meta, path) for each in others)), None)

    found: dict[str, Any] = {
        "universe": "vanilla",
        # Pools that forbid "getenv = true" accept a list.
        "getenv": "PATH,PYTHONPATH,LD_LIBRARY_PATH,HOME,USER,BEARER_TOKEN_FILE",
        # The job writes into the run directory, so it must stay in the pool that shares that.
        "MY.flock_local": "True",
        "MY.DESIRED_Sites": '"nogrid"',
        "retry_request_memory_increase": "RequestMemory * 2",
        "retry_request_memory_max": f"{8 * megabytes}MB",
    }
    if group := borrowed("scheduler.accounting group"):
        user = lookup(meta, "scheduler.accounting group user", "scheduler.accounting user")
        found["accounting_group"] = group
        found["accounting_group_user"] = user or config.get("condor", "user", fallback=None)
    if queue := lookup(meta, "scheduler.queue"):
        found[f"MY.{queue}"] = "True"
        requirements.append(f"(TARGET.{queue} =?= True)")
    # The image of a bilby analysis may lack wavpsd, and is not borrowed.
    if (image := str(lookup(meta, "scheduler.container"))) not in ("None", ""):
        found |= {"universe": "container", "container_image": image, "getenv": None}
        found["transfer_container"] = str(image.startswith("osdf://"))
        requirements.append("(HAS_SINGULARITY =?= True)")
    is_local = borrowed("scheduler.scitoken issuer") == "local"
    is_local |= htcondor.param.get("LOCAL_CREDMON_ISSUER") is not None
    service, prefix = ("scitokens", "") if is_local else ("igwn", "igwn+")
    guarded = [url for url in urls if re.match("osdf://.*(igwn|frames)", url)]  # bilby_pipe's test
    return found | {
        "should_transfer_files": "YES" if urls or "container_image" in found else "NO",
        "transfer_input_files": ",".join(prefix * (url in guarded) + url for url in urls),
        "use_oauth_services": service if guarded else "",
        "requirements": " && ".join(requirements),
    }

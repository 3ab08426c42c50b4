"""What an HTCondor job needs on the IGWN's pools, as bilby_pipe asks it for its generation job."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from asimov import config
from asimov.auth import refresh_scitoken
from asimov.scheduler import htcondor

from . import strain
from .settings import Settings
from .terms import lookup, needed_by, users_of

# Pools that forbid "getenv = true" accept a list.
_INHERITED = "PATH,PYTHONPATH,LD_LIBRARY_PATH,HOME,USER,BEARER_TOKEN_FILE"
_MEMORY_GROWTH = 8
_PROPRIETARY = ("igwn", "frames")  # bilby_pipe's test of an OSDF path


def container(meta: Mapping[str, Any]) -> str | None:
    """Return the image to run in. That of a bilby analysis may lack wavpsd, and is not borrowed."""
    image = lookup(meta, "scheduler.container")
    return None if image in (None, "None") else str(image)


def with_frames(settings: Settings, meta: Mapping[str, Any]) -> Settings:
    """Ask datafind here, where the user's token is, so that HTCondor can bring the frames."""
    detectors = list(settings.detectors)
    server = settings.datafind_url or strain.DATAFIND_SERVER
    url_type = lookup(meta, "data.datafind url type") or "osdf"
    if any(map(strain.needs_datafind, detectors)):
        refresh_scitoken(lambda: None)()
    for index, detector in enumerate(detectors):
        if strain.needs_datafind(detector):
            urls = strain.datafind(detector, settings, server, url_type)
            detectors[index] = dataclasses.replace(detector, files=urls)
    return dataclasses.replace(settings, detectors=detectors)


def commands(analysis: Any, megabytes: int, urls: list[str]) -> dict[str, Any]:
    """Return the commands of the submit description that the other schedulers lack."""
    meta = analysis.meta

    def borrowed(*paths: str) -> Any:
        # Projects set these for each pipeline, so one that has just left BayesWave has none for us.
        others = analysis, *users_of(analysis), *needed_by(analysis)
        return next(filter(None, (lookup(each.meta, *paths) for each in others)), None)

    found: dict[str, Any] = {
        "universe": "vanilla",
        "getenv": _INHERITED,
        "should_transfer_files": "NO",
        # The job writes into the run directory, so it must stay in the pool that shares that.
        "MY.flock_local": "True",
        "MY.DESIRED_Sites": '"nogrid"',
        "retry_request_memory_increase": "RequestMemory * 2",
        "retry_request_memory_max": f"{_MEMORY_GROWTH * megabytes}MB",
    }
    requirements = []
    if group := borrowed("scheduler.accounting group"):
        user = lookup(meta, "scheduler.accounting group user", "scheduler.accounting user")
        found["accounting_group"] = group
        found["accounting_group_user"] = user or config.get("condor", "user", fallback=None)
    if queue := lookup(meta, "scheduler.queue"):
        found[f"MY.{queue}"] = "True"
        requirements.append(f"(TARGET.{queue} =?= True)")
    if image := container(meta):
        found |= {"universe": "container", "container_image": image, "getenv": None}
        found["transfer_container"] = str(image.startswith("osdf://"))
        requirements.append("(HAS_SINGULARITY =?= True)")
    if urls or image:
        found["should_transfer_files"] = "YES"
        found |= _transfers(urls, borrowed("scheduler.scitoken issuer"))
    return found | {"requirements": " && ".join(requirements)}


def _transfers(urls: list[str], issuer: str | None) -> dict[str, str]:
    is_local = issuer == "local" or htcondor.param.get("LOCAL_CREDMON_ISSUER") is not None
    service, prefix = ("scitokens", "") if is_local else ("igwn", "igwn+")
    guarded = [u for u in urls if u.startswith("osdf://") and any(w in u for w in _PROPRIETARY)]
    return {
        "transfer_input_files": ",".join(prefix * (url in guarded) + url for url in urls),
        "use_oauth_services": service if guarded else "",
    }

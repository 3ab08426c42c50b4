"""Our HTCondor description beside that of bilby_pipe's generation job, from one ledger."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from wavpsd._hosts.asimov import strain
from wavpsd._hosts.asimov.attempt import Attempt
from wavpsd._hosts.frames import local_path

pytestmark = pytest.mark.slow

SHARED = """universe accounting_group accounting_group_user use_oauth_services should_transfer_files
    MY.flock_local MY.DESIRED_Sites MY.quick container_image transfer_container
    retry_request_memory_increase"""


@pytest.fixture
def folder_name():
    return "project"


def url(detector):
    return f"osdf:///igwn/ligo/{detector[0]}-{detector}_TEST-1126256640-4096.gwf"


def bilbys_description(project, monkeypatch):
    from asimov.scheduler import htcondor
    from bilby_pipe import main

    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr(sys, "argv", ["bilby_pipe", "pe.ini"])
    project.build("pe")
    main.main()
    (path,) = Path(project.analysis("pe").rundir).glob("submit/*generation.submit")
    return htcondor.Submit(path.read_text())


@pytest.mark.parametrize(
    "extra",
    [{}, {"scitoken issuer": "local", "queue": "quick", "container": "osdf:///public/image.sif"}],
)
def test_the_job_asks_for_what_bilby_pipes_does(project, datafind, monkeypatch, extra):
    pytest.importorskip("bilby_pipe.asimov.asimov")
    from asimov import config

    config.set("scheduler", "type", "htcondor")
    del project.event["data"]["data files"]
    project.event["data"]["datafind url"], asked = datafind.url, datafind.asked
    datafind.frames |= {name[0]: [url(name)] for name in ("H1", "L1")}
    project.event["scheduler"] = {"accounting group": "ligo.dev.o4.cbc.pe.bilby", **extra}
    stage = project.apply({}, project.bilby | {"name": "pe", "needs": []})
    sent = []
    stage.pipeline.scheduler._schedd = SimpleNamespace(
        submit=lambda description: sent.append(description) or SimpleNamespace(cluster=lambda: 41)
    )
    stage.pipeline.submit_dag()
    (ours,), theirs = sent, bilbys_description(project, monkeypatch)

    assert {key: ours.get(key) for key in SHARED.split()} == {
        key: theirs.get(key) for key in SHARED.split()
    }
    assert ours["use_oauth_services"] == ("scitokens" if extra else "igwn")
    frames = [each for each in theirs["transfer_input_files"].split(",") if each.endswith(".gwf")]
    assert ours["transfer_input_files"].split(",") == frames
    assert {path.rpartition("/")[2] for path in asked} == {"osdf.json"}
    for clause in "HAS_SINGULARITY", "TARGET.quick":
        assert (clause in ours.get("requirements", "")) == (
            clause in theirs.get("requirements", "")
        )

    # The job looks for each frame where HTCondor puts it.
    settings = Attempt.latest(stage.rundir).settings
    Path(Path(url("L1")).name).touch()
    (found,) = strain._files(settings.detectors[1], settings)
    assert local_path(found) == Path(Path(url("L1")).name)

"""A real asimov project, held in this process."""

import io
import os
from importlib.util import find_spec

import pytest

import real_data
from datafind_server import datafind  # noqa: F401  It is a fixture.
from wavpsd._cli import asimov_job
from wavpsd._hosts.asimov.attempt import Attempt


@pytest.fixture
def untested(monkeypatch):
    """Skip the comparison, which takes most of a job's time."""
    monkeypatch.setattr(asimov_job, "_compare", lambda *arguments: "")


@pytest.fixture
def folder_name():
    """Modules that run bilby_pipe replace this, since it cannot read a path with a space."""
    return "a project"


@pytest.fixture
def home(tmp_path, monkeypatch, folder_name):
    """Keep the user's settings, and so their servers, from asimov, git and HTCondor."""
    if find_spec("asimov") is None:
        pytest.skip("asimov is not installed")
    for name in list(os.environ):
        if name.startswith(("ASIMOV", "_CONDOR", "GWDATAFIND", "LIGO_DATAFIND", "GIT_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("CONDOR_CONFIG", "ONLY_ENV")
    (tmp_path / ".gitconfig").write_text("[user]\nname = test\nemail = test@localhost\n")
    folder = tmp_path / folder_name
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


class Project:
    """The example blueprint's event, to which a test adds analyses."""

    def __init__(self, folder):
        import yaml
        from asimov import config
        from asimov.cli.project import make_project
        from asimov.ledger import YAMLLedger

        make_project("test", str(folder), engine="yamlfile")
        config.set("scheduler", "type", "local")
        config.set("condor", "user", "albert.einstein")
        self.folder, self.ledger = folder, YAMLLedger(".asimov/ledger.yml")
        with (real_data.ROOT / "examples" / "asimov.yaml").open() as file:
            self.event, _, self.bilby, *_ = yaml.safe_load_all(file)

    def apply(self, *analyses):
        """Apply the event and some analyses, and return the first of those."""
        import yaml
        from asimov.cli.application import apply_page

        usual = {"kind": "analysis", "event": "GW150914", "name": "psd", "pipeline": "wavpsd"}
        documents = [self.event, *(usual | analysis for analysis in analyses or [{}])]
        (self.folder / "test.yaml").write_text(yaml.safe_dump_all(documents))
        apply_page("test.yaml", ledger=self.ledger)
        return self.analysis(documents[1]["name"])

    def analysis(self, name):
        (event,) = self.ledger.get_event("GW150914")
        return next(analysis for analysis in event.analyses if analysis.name == name)

    def run(self, name="psd"):
        """Run a stage's job in this process."""
        stage = self.analysis(name)
        attempt = Attempt.create(stage.rundir, stage.pipeline.configuration)
        assert not asimov_job.run(attempt).failure
        return attempt

    def build(self, name):
        """Write an analysis's ini, as ``asimov manage build`` does."""
        self.analysis(name).make_config(f"{name}.ini")
        return (self.folder / f"{name}.ini").read_text()

    def generate(self, name):
        """Run bilby_pipe's generation job on an analysis's ini, up to the likelihood."""
        from bilby_pipe import data_generation
        from bilby_pipe.main import parse_args

        self.build(name)
        words = f"{name}.ini --idx 0 --outdir out --plot-data False --plot-spectrogram False"
        parser = data_generation.create_generation_parser()
        return data_generation.DataGenerationInput(*parse_args(words.split(), parser))


@pytest.fixture
def project(home):
    from asimov import config

    saved = io.StringIO()
    config.write(saved)
    yield Project(home)
    config.clear()
    config.read_string(saved.getvalue())

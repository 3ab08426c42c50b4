"""From a blueprint, through asimov's own ledger, to the job's settings."""

import subprocess
import sys

import pytest

import real_data
from wavpsd._hosts.asimov import VOCABULARY
from wavpsd._hosts.asimov.attempt import Attempt, DetectorSettings
from wavpsd._hosts.asimov.ledger import settings_of

pytestmark = pytest.mark.slow

TRIGGER = 1126259462.4
BILBY = {"name": "pe", "pipeline": "bilby", "needs": ["psd"]}


def test_the_example(project):
    settings = settings_of(project.apply())
    assert (settings.method, settings.at_segment) == ("wavelet-adaptive", True)
    assert settings.segment == (TRIGGER - 2, TRIGGER + 2)
    assert settings.stretch == (TRIGGER - 64, TRIGGER + 64)
    assert (settings.roll_off, settings.sample_rate, settings.notes) == (0.4, 2048, [])
    frame = str(project.folder / "L-L1_GWOSC_4KHZ_R1-1126259447-32.gwf")
    assert settings.detectors[1] == DetectorSettings(
        "L1", "L1:GWOSC-4KHZ_R1_STRAIN", [frame], None, "L1_GWOSC_4KHZ_R1", 20, 896, None
    )
    assert Attempt.create("saved", settings.to_ini()).settings == settings


def test_the_example_and_our_own_terms_are_in_asimovs_vocabulary(home):
    import yaml
    from asimov.vocabulary import Vocabulary

    vocabulary = Vocabulary.core()
    vocabulary.merge(VOCABULARY, owner="wavpsd")
    event, psd, *_ = yaml.safe_load_all((real_data.ROOT / "examples" / "asimov.yaml").read_text())
    psd["wavpsd"] = {"method": "median-wdm", "at segment": False, "stretch length": 64}
    psd["wavpsd"]["protect"] = {"mass1": 36, "mass2": 29}
    assert vocabulary.check(event) == vocabulary.check(psd) == []
    assert vocabulary.check(psd | {"wavpsd": {"colour": "red"}})


def test_a_ledger_written_for_bayeswave(project):
    project.event["data"] = {"segment length": 64, "cache files": {"H1": "H1.cache"}}
    project.event["interferometers"] = ["H1"]
    project.event["likelihood"] = {"sample rate": 1024, "psd length": 64, "window length": 64}
    project.event["quality"] = {
        "minimum frequency": {"H1": 23},
        "supress": {"H1": {"lower": 46, "upper": 51}},
    }
    settings = settings_of(project.apply({"likelihood": {"iterations": 100000}}))
    assert settings.segment == pytest.approx((TRIGGER - 62, TRIGGER + 2), rel=0, abs=1e-6)
    assert (settings.roll_off, settings.stretch_length) == (0.4, 256)
    cache = str(project.folder / "H1.cache")
    assert settings.detectors == [DetectorSettings("H1", None, [], cache, None, 23, 448, [46, 51])]


def test_a_window_that_only_bilby_names_is_used(project):
    del project.event["likelihood"]["roll off time"]
    del project.event["likelihood"]["post trigger time"]
    project.event["quality"] = {"state vector": {}}  # With this, asimov assumes the usual start.
    window = {"likelihood": {"roll off time": 1, "post trigger time": 1.5}}
    settings = settings_of(project.apply({}, BILBY | window))
    assert (settings.roll_off, settings.segment[1], settings.notes) == (1, TRIGGER + 1.5, [])


def test_an_analysis_with_another_window_is_named(project, capsys):
    analysis = project.apply({}, BILBY | {"likelihood": {"roll off time": 1}})
    analysis.pipeline.build_dag()
    assert "segment of pe: its roll off time is 1, not 0.4." in capsys.readouterr().out


@pytest.mark.parametrize(("users", "start"), [([], TRIGGER - 3), ([BILBY], TRIGGER - 2)])
def test_a_segment_start_is_used_unless_the_psds_are_for_bilby(project, users, start):
    del project.event["likelihood"]["post trigger time"]
    project.event["likelihood"]["segment start"] = TRIGGER - 3
    assert settings_of(project.apply({}, *users)).segment_start == start


def test_an_analysis_of_other_strain_is_named(project):
    settings = settings_of(project.apply({}, BILBY | {"data": {"channels": {"L1": "L1:CLEAN"}}}))
    assert "its data.channels.L1 is L1:CLEAN, not L1:GWOSC-4KHZ_R1_STRAIN" in settings.notes[0]


def test_the_signal_is_what_the_ledger_knows_of_it(project):
    priors = {"priors": {"chirp mass": {"minimum": 21, "maximum": 42}}}
    trigger = {"chirp mass": 30, "mass ratio": 0.8}
    others = {"name": "alone"}, {"name": "told", "wavpsd": {"protect": trigger}}
    assert settings_of(project.apply({}, BILBY | priors, *others)).signal["chirp_masses"] == [
        21,
        42,
    ]
    # From 20 Hz, a chirp mass of 1.22 takes 157 s to merge, so one of 11 takes 4 s.
    signal = settings_of(project.analysis("alone")).signal
    assert signal["chirp_masses"] == pytest.approx([11, 200], abs=0.1)
    signal = settings_of(project.analysis("told")).signal
    assert signal["trigger"] == {"geocent_time": TRIGGER, "chirp_mass": 30, "mass_ratio": 0.8}


def test_frames_come_from_an_analysis_that_is_needed(project, monkeypatch):
    del project.event["data"]["data files"]
    analysis = project.apply({"needs": ["data"]}, {"name": "data", "pipeline": "bilby"})
    (upstream,) = (other for other in analysis.event.analyses if other.name == "data")
    assets = {"frames": {"H1": ["/a.gwf", "/b.gwf"]}, "caches": {"L1": "/L1.cache"}}
    monkeypatch.setattr(upstream.pipeline, "collect_assets", lambda: assets)
    h1, l1 = settings_of(analysis).detectors
    assert (h1.files, l1.cache) == (["/a.gwf", "/b.gwf"], "/L1.cache")


def test_a_bad_ledger_is_refused_by_the_key_at_fault(project):
    from asimov.pipeline import PipelineException

    analysis = project.apply()
    good = analysis.meta
    for change, message in [
        ({"wavpsd": {"method": "welch"}}, "unknown method 'welch'"),
        ({"wavpsd": {"method": "median-wdm:width=1"}}, "option 'width'"),
        ({"wavpsd": {"method": "wavelet-adaptive:at=1..2"}}, "cannot take at="),
        ({"wavpsd": {"method": "median-wdm"}}, "set wavpsd.at segment to false"),
        ({"wavpsd": {"metod": "median-wdm"}}, "did you mean 'method'"),
        ({"wavpsd": "median-wdm"}, "must be a section"),
        ({"wavpsd": {"at segment": "no"}}, "true or false"),
        ({"wavpsd": {"stretch length": 2}}, "less than the 4 s segment"),
        ({"event time": None}, "gives no event time"),
        ({"event time": "GW150914"}, "event time must be a number"),
        ({"interferometers": "H1"}, "must be a list"),
        ({"interferometers": ["V1"]}, "where the strain of V1 is"),
        ({"data": {}}, "gives no data.segment length"),
        ({"data": {"segment length": 0.5}}, "over half of the 0.5 s segment"),
        ({"data": {"segment length": 4.0001}}, "whole number"),
        ({"likelihood": {}}, "gives no likelihood.sample rate"),
        ({"likelihood": {"components": {"glitch": "chirplets"}}}, "'none' or 'wavelets'"),
        ({"likelihood": {"components": {"signal": "wavelets"}}}, "'none' or 'cbc'"),
        ({"likelihood": {"components": {"signal": "cbc"}}}, "glitch to 'wavelets'"),
        ({"wavpsd": {"protect": "GW150914"}}, "protect must be a section"),
        ({"wavpsd": {"protect": {"mass1": 36}}}, "protect: the parameters need"),
        ({"priors": {"chirp mass": {"minimum": 0}}}, "must be above 0"),
        ({"supress": {"H1": {"lower": 51, "upper": 46}}}, "above its upper"),
        ({"scheduler": {"request memory": "lots"}}, "request memory must be a size"),
    ]:
        analysis.meta = good | change
        with pytest.raises(PipelineException, match=message):
            analysis.pipeline.build_dag()


def test_neither_the_package_nor_the_job_imports_asimov():
    code = "import sys, wavpsd._cli.asimov_job; sys.exit('asimov' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

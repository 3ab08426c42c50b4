"""The forms of a result and its strain, and the pairs that do not belong together."""

import copy
import json

import bilby
import numpy as np
import pytest
from scipy import signal

import bilby_runs
import wavpsd
from cli_tools import refusal, succeed
from wavpsd._hosts.bilby_review import analysis, run

pytestmark = pytest.mark.slow


def changed(result, drop=(), rows=300, **record):
    result = copy.deepcopy(result)
    result.posterior = result.posterior.drop(columns=list(drop))[:rows]
    result.meta_data["likelihood"] |= record
    return result


def shifts_of(findings, key):
    return [each["shift"] for each in findings["treatments"][key]["shifts"].values()]


@pytest.fixture
def files(quiet, tmp_path):
    quiet.result.save_to_file(str(tmp_path / "run_result.json"), outdir=str(tmp_path))
    for name, series in quiet.strain.items():
        series.write(tmp_path / f"{name}-strain.hdf5")
    return [tmp_path / name for name in ("run_result.json", "H1-strain.hdf5", "L1-strain.hdf5")]


def test_files_and_workers_give_the_findings_of_the_objects(quiet, files, tmp_path):
    psds = []
    for each in quiet.interferometers:
        path = tmp_path / f"{each.name}.txt"
        np.savetxt(path, np.c_[each.frequency_array, each.power_spectral_density_array])
        psds += ["--psd", f"{each.name}:{path}"]
    outcome = succeed("review", *files, *psds, "--workers", 2, "-o", tmp_path / "review.html")
    assert "Nothing to do." in outcome.out
    assert "H1 from 20 to 256 Hz" in outcome.err
    findings = json.loads((tmp_path / "review.json").read_text())
    assert findings["flagged"] is False
    for key in quiet.review.findings["treatments"]:
        expected = shifts_of(quiet.review.findings, key)
        assert shifts_of(findings, key) == pytest.approx(expected, abs=0.01)


def test_a_result_with_no_psd_is_reweighted_from_its_own_likelihoods(quiet):
    # The strain is at twice the rate, and its samples miss the start of the segment.
    strain = {
        name: type(each)(
            signal.resample(each.value, 8 * each.size)[1::4],
            t0=each.t0.value + each.dt.value / 8,
            dt=each.dt.value / 2,
        )
        for name, each in quiet.strain.items()
    }
    findings = wavpsd.review(quiet.result, strain).findings
    assert not findings["flagged"]
    assert "PSD is not known for H1, L1" in findings["notes"][-1]
    expected = shifts_of(quiet.review.findings, "psd-at-segment")
    assert shifts_of(findings, "psd-at-segment") == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda s: {"H1": s["H1"]}, "result is of H1, L1, but the strain is of H1$"),
        (lambda s: s | {"V1": s["H1"]}, "but the strain is of H1, L1, V1"),
        (lambda s: s | {"H1": s["H1"][:5000]}, "H1: the result is of 1200000000 to .* strain runs"),
        (lambda s: s | {"H1": s["H1"][::2]}, "H1: the run was at 512 Hz"),
        (lambda s: s | {"H1": s["H1"].value}, "H1: the strain needs times"),
        (lambda s: s | {"H1": s["L1"]}, "H1: this strain is not what the run analysed"),
        (lambda s: None, "H1: the result does not name its strain files"),
    ],
)
def test_other_strain_is_refused(quiet, change, complaint):
    with pytest.raises(ValueError, match=complaint):
        wavpsd.review(quiet.result, change(quiet.strain), interferometers=quiet.interferometers)


def test_strain_without_the_signal_is_refused(quiet):
    strain = {name: np.roll(each, 4000) for name, each in quiet.strain.items()}
    with pytest.raises(ValueError, match=r"H1: the result's signal should have an SNR of 1\d"):
        wavpsd.review(changed(quiet.result), strain)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"rows": 50}, "needs 200 samples or more, not 50"),
        ({"drop": ["psi"]}, "no samples of psi"),
        ({"drop": ["ra"]}, "no samples of ra"),
        ({"start_time": None}, "does not record its likelihood's start_time"),
        ({"start_time": bilby_runs.START + 8}, "but H1's data are of 1200000000.000"),
        ({"time_marginalization": True}, "marginalised geocent_time, and the result has no samp"),
        ({"calibration_marginalization": True}, "marginalised the calibration"),
        ({"frequency_domain_source_model": "mine.model"}, "mine.model, which cannot be imported"),
        ({"waveform_arguments": {"waveform_approximant": "TaylorF2"}}, "waveform model"),
    ],
)
def test_a_result_that_lacks_something_is_refused(quiet, changes, complaint):
    result = changed(quiet.result, **changes)
    with pytest.raises(ValueError, match=complaint):
        wavpsd.review(result, quiet.strain, interferometers=quiet.interferometers)


def test_calibration_parameters_are_applied_to_the_signals(quiet):
    result = changed(quiet.result, drop=["log_likelihood"])
    for node, frequency in enumerate(np.geomspace(20, 256, 4)):
        for name, value in {"frequency": frequency, "amplitude": 0.1, "phase": 0.0}.items():
            result.posterior[f"recalib_H1_{name}_{node}"] = value

    def first_signals(result):
        result.posterior["log_likelihood"] = 0.0
        made = analysis.analysis_of(run.read_run(result), quiet.strain, analysis.Choices())
        return next(iter(made.waveforms()))

    calibrated, plain = first_signals(result), first_signals(changed(quiet.result))
    np.testing.assert_allclose(calibrated["H1"], 1.1 * plain["H1"])
    np.testing.assert_allclose(calibrated["L1"], plain["L1"])


def test_a_fast_likelihoods_source_model_is_replaced_by_the_full_one(quiet):
    arguments = quiet.result.meta_data["likelihood"]["waveform_arguments"]
    result = changed(
        quiet.result,
        frequency_domain_source_model=bilby.gw.source.binary_black_hole_frequency_sequence,
        waveform_arguments=arguments | {"frequencies": np.array([20.0, 30.0])},
    )
    assert not wavpsd.review(result, quiet.strain, interferometers=quiet.interferometers).flagged


def test_the_command_refuses_before_it_writes(files, tmp_path):
    page = tmp_path / "review.html"
    assert "is one of the input files" in refusal(
        "review", *files, "-o", tmp_path / "run_result.html"
    )
    assert "must end in .html" in refusal("review", *files, "-o", tmp_path / "review.json")
    assert "cannot be read as a Bilby result" in refusal("review", files[1], "-o", page)
    assert "the strain is of H1" in refusal("review", *files[:2], "-o", page)
    (tmp_path / "outdir" / "result").mkdir(parents=True)
    (tmp_path / "outdir" / "result" / "running_result.hdf5").touch()
    assert "has the run finished?" in refusal("review", tmp_path / "outdir", "-o", page)
    assert not list(tmp_path.glob("review*"))

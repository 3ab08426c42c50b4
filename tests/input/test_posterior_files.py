"""Posterior samples from the files of PESummary and Bilby."""

import json
import pickle

import h5py
import numpy as np
import pytest

from posterior_files import samples, write_pesummary
from wavpsd._input.posteriors import holds_posterior, read_posterior

TIME = 1126259462.4
CATALOGUE = {
    "C01:IMRPhenomXPHM": samples(TIME),
    "C01:Mixed": samples(TIME, 200, seed=1),
    "C01:SEOBNRv4PHM": samples(TIME, 100, seed=2),
}


def test_a_catalogue_gives_the_analysis_whose_waveform_can_be_made(tmp_path):
    path = write_pesummary(tmp_path / "GW:1.h5", CATALOGUE)
    columns, settings = read_posterior(path)
    np.testing.assert_equal(columns, CATALOGUE["C01:IMRPhenomXPHM"])
    assert settings == {
        "approximant": "IMRPhenomXPHM",
        "reference_frequency": 50,
        "detectors": ("H1", "L1"),
        "label": "C01:IMRPhenomXPHM",
    }
    assert holds_posterior(path)
    np.testing.assert_equal(read_posterior(f"{path}:C01:Mixed").samples, CATALOGUE["C01:Mixed"])


def test_the_preferred_analysis_is_taken_unless_it_has_no_time(tmp_path):
    path = write_pesummary(tmp_path / "a.h5", CATALOGUE, "C01:SEOBNRv4PHM")
    assert read_posterior(path).settings["label"] == "C01:SEOBNRv4PHM"
    timeless = {"C01:SEOBNRv4PHM": samples(np.nan)}
    write_pesummary(path, CATALOGUE | timeless, "C01:SEOBNRv4PHM")
    assert read_posterior(path).settings["label"] == "C01:IMRPhenomXPHM"


def test_the_early_layout_in_json(tmp_path):
    columns = samples(TIME)
    columns["log_likelihood"][0] = np.nan
    table = {
        "parameter_names": list(columns),
        "samples": np.transpose([*columns.values()]).tolist(),
    }
    content = {"posterior_samples": {"run": table}, "approximant": {"run": "IMRPhenomPv2"}}
    (tmp_path / "old.json").write_text(json.dumps(content))
    read, settings = read_posterior(tmp_path / "old.json")
    np.testing.assert_array_equal(read["mass_1"], columns["mass_1"][1:])
    assert settings == {"approximant": "IMRPhenomPv2", "label": "run"}


def test_settings_come_from_the_runs_ini_if_the_file_has_no_record_of_its_own(tmp_path):
    path = write_pesummary(tmp_path / "a.h5", {"C01:Mixed": samples(TIME)})
    with h5py.File(path, "r+") as file:
        file["C01:Mixed/config_file/engine/fref"] = [b"30"]
        file["C01:Mixed/config_file/analysis/ifos"] = [b"['H1', 'V1']"]
    settings = read_posterior(path).settings
    assert (settings["reference_frequency"], settings["detectors"]) == (30, ("H1", "V1"))


@pytest.mark.slow
def test_a_bilby_result_in_memory_and_in_each_format(tmp_path):
    import bilby
    import pandas

    columns = samples(TIME)
    likelihood = {
        "waveform_arguments": {"waveform_approximant": "IMRPhenomD", "reference_frequency": 30},
        "interferometers": {"L1": {"optimal_SNR": 1.0}},
        "time_marginalization": True,
    }
    table = pandas.DataFrame(columns | {"L1_matched_filter_snr": 1j, "note": "text"})
    result = bilby.core.result.Result(
        "run", tmp_path, posterior=table, priors={}, search_parameter_keys=[]
    )
    result.meta_data = {"likelihood": likelihood}
    for extension, packed in (("json", False), ("json", True), ("hdf5", False)):
        result.save_to_file(extension=extension, gzip=packed)
    for source in (result, *(tmp_path / f"run_result.{e}" for e in ("json", "json.gz", "hdf5"))):
        read, settings = read_posterior(source)
        np.testing.assert_equal(read, columns)
        assert settings == {
            "approximant": "IMRPhenomD",
            "reference_frequency": 30,
            "detectors": ("L1",),
        }
    result.posterior["geocent_time"] = TIME - 2
    result.save_to_file(extension="hdf5", overwrite=True)
    assert "geocent_time" not in read_posterior(tmp_path / "run_result.hdf5").samples


def test_refusals_name_the_file_and_the_cause(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole = write_pesummary(tmp_path / "a.h5", CATALOGUE).read_bytes()
    (tmp_path / "cut.h5").write_bytes(whole[: len(whole) // 2])
    write_pesummary("two.h5", {"a:IMRPhenomD": samples(TIME), "b:IMRPhenomD": samples(TIME + 99)})
    (tmp_path / "run.pkl").write_bytes(pickle.dumps({}))
    with h5py.File("strain.h5", "w") as file:
        file["strain"] = np.ones(9)
    assert not holds_posterior(tmp_path / "strain.h5")
    for source, cause in {
        "a.h5:C02": r"a\.h5: there is no analysis 'C02'; .* C01:IMRPhenomXPHM, C01:Mixed",
        "b.h5": r"b\.h5: there is no such file",
        "cut.h5": "cannot be read .*truncated",
        "two.h5": "different events",
        "run.pkl": "neither HDF5 nor whole JSON",
        "strain.h5": "holds no posterior samples",
    }.items():
        with pytest.raises(ValueError, match=cause):
            read_posterior(source)

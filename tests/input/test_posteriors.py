"""``protect`` takes posteriors as released: with no likelihoods, no times, or derived columns."""

import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

from cli_tools import GPS, RATE, refusal, succeed, write_gwosc
from posterior_files import samples, write_pesummary
from wavpsd import testing
from wavpsd._input.binaries import read_binary
from wavpsd._input.protect import Grid, read_protect

GRID, TIME = Grid(GPS, RATE, 16 * RATE, "H1"), GPS + 10.0
CHIRP_MASS = (36 * 28) ** 0.6 / 64**0.2


def write_gwtc1(path):
    """Write GWTC-1's layout, in which the samples of the prior are the most numerous."""
    with h5py.File(path, "w") as file:
        for label, count, mass in (("IMRPhenomPv2_posterior", 50, 36), ("prior", 99, 80)):
            drawn = samples(0, count, mass)
            columns = {f"m{n}_detector_frame_Msun": drawn[f"mass_{n}"] for n in "12"}
            columns |= {"spin1": 0.5, "spin2": 0.5, "costilt1": 0.4, "costilt2": 0.4}
            columns |= {"costheta_jn": -0.9, "right_ascension": 1.4, "declination": -1.2}
            file[label] = pd.DataFrame(columns).to_records(index=False)
    return path


@pytest.mark.parametrize("missing", [None, np.nan, 0.0])
def test_without_likelihoods_a_central_sample_leads(missing, tmp_path):
    table = pd.DataFrame(samples(TIME, 500)).sort_values("mass_1").assign(log_likelihood=missing)
    path = write_pesummary(tmp_path / "a.h5", {"a:IMRPhenomD": dict(table.astype(float))})
    for posterior in (table, table.drop(columns="log_likelihood"), path):
        (signal,) = read_protect(posterior, GRID)
        assert len(signal.waveforms) == 6
        # The posterior's own deviation is 0.6.
        assert signal.trigger.chirp_mass == pytest.approx(CHIRP_MASS, abs=0.3)


def test_gwtc1_takes_a_time_beside_it(tmp_path):
    path = write_gwtc1(tmp_path / "GW_GWTC-1.hdf5")
    with h5py.File(path) as file:
        rows = file["IMRPhenomPv2_posterior"][()]
    for posterior in (path, f"{path}:IMRPhenomPv2_posterior", rows, pd.DataFrame(rows)):
        (signal,) = read_protect({"posterior": posterior, "time": TIME}, GRID)
        assert signal.trigger.chirp_mass == pytest.approx(CHIRP_MASS, abs=0.6)
        assert (signal.trigger.spin, signal.trigger.time) == (pytest.approx(0.2), TIME)
        assert not signal.is_measured


def test_the_program_takes_that_time_after_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_gwtc1("a,b=1.hdf5")
    write_gwosc("H1.hdf5", testing.noise(testing.detector, 16, 0, RATE))
    words = "clean", "H1.hdf5", "-o", "out.h5", "--no-picture", "--protect"
    assert "FILE,time=GPS" in refusal(*words, "a,b=1.hdf5")
    assert "the merger is at 3.000" in refusal(*words, "a,b=1.hdf5,time=3")
    assert succeed(*words, f"a,b=1.hdf5:IMRPhenomPv2_posterior,time={TIME}").err == ""


def test_what_is_no_posterior_is_refused(tmp_path):
    path = write_gwtc1(tmp_path / "a.hdf5")
    triggers = pd.DataFrame({"mass1": 30.0, "mass2": 30.0, "time": [TIME, TIME + 2]})
    for protect, cause in [
        (path, "no time of merger"),
        ({"posterior": f"{path}:prior", "time": TIME}, "no analysis 'prior'"),
        ({"posterior": path, "tine": TIME}, "not tine"),
        ({"posterior": 3, "time": TIME}, "must be a path, a result or a table"),
        (triggers, "times span 2 s"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_protect(protect, GRID)


@pytest.mark.slow
@pytest.mark.parametrize("dropped", [[], ["lambda_1", "lambda_2"]])
def test_a_neutron_star_and_black_hole_with_bilbys_derived_columns(dropped):
    from bilby.gw.conversion import generate_all_bns_parameters

    rng = np.random.default_rng(0)
    columns = {"mass_1": rng.normal(8, 0.1, 20), "lambda_2": rng.uniform(0, 1000, 20)}
    columns |= {"mass_2": 1.9, "chi_1": -0.2, "chi_2": 0.0, "lambda_1": 0.0, "phase": 1.0}
    columns |= {"theta_jn": 0.4, "luminosity_distance": 200.0, "geocent_time": TIME}
    table = generate_all_bns_parameters(pd.DataFrame(columns | {"reference_frequency": 20.0}))
    table["lambda_1"] = rng.normal(0, 1e-13, 20)  # the rounding that it can leave
    table["log_likelihood"] = -np.arange(20)
    posterior = {"posterior": table.drop(columns=dropped), "approximant": "IMRPhenomNSBH"}
    (signal,) = read_protect(posterior, GRID)
    assert signal.trigger.tides == pytest.approx(table["lambda_tilde"][0])


@pytest.mark.parametrize("approximant", ["IMRPhenomXO4a", "IMRPhenomXPNR"])
def test_a_reference_frequency_under_the_band_is_kept(approximant):
    sample = {"mass1": 150, "mass2": 100, "spin1x": 0.7, "inclination": 1.1, "time": TIME}
    binary = read_binary(sample | {"approximant": approximant, "f_ref": 10})
    late, early = (binary.transform(1 / 4, low, 512) for low in (12, 10))
    assert late[48:].any()
    assert not late[:48].any()
    np.testing.assert_array_equal(late[48:], early[48:])


@pytest.mark.slow
def test_bilby_is_loaded_only_to_convert_and_ignores_the_callers_flags():
    script = """
import sys
from wavpsd._input.binaries import read_binary
read_binary({"mass1": 30, "mass2": 20, "spin1z": 0.5, "time": 1})
assert "bilby" not in sys.modules
assert abs(read_binary({"mtotal": 50, "q": 1.5, "time": 1}).mass1 - 30) < 1e-9
assert sys.argv[1:] == ["-config"]
"""
    subprocess.run([sys.executable, "-c", script, "-config"], check=True, timeout=300)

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
from wavpsd._hosts.bilby_review.rebuilding import Choices, rebuild
from wavpsd._hosts.bilby_review.result import BilbyRun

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
        made = rebuild(BilbyRun(result), quiet.strain, Choices())
        return next(iter(made.waveforms))

    calibrated, plain = first_signals(result), first_signals(changed(quiet.result))
    np.testing.assert_allclose(calibrated["H1"], 1.1 * plain["H1"])
    np.testing.assert_allclose(calibrated["L1"], plain["L1"])


def test_a_sky_and_a_time_in_the_detectors_frame_are_converted(quiet):
    sky = {"zenith": 1.1, "azimuth": 2.0, "L1_time": bilby_runs.TRUTH["geocent_time"]}
    frame = {"reference_frame": "H1L1", "time_reference": "L1"}
    local, plain = (
        changed(quiet.result, ["ra", "dec", "geocent_time"], **frame),
        changed(quiet.result),
    )
    with pytest.raises(ValueError, match="no samples of zenith, azimuth, L1_time"):
        first_signal(local, quiet)
    local.posterior = local.posterior.assign(**sky)
    ra, dec = bilby.gw.utils.zenith_azimuth_to_ra_dec(*sky.values(), quiet.interferometers)
    delay = quiet.interferometers[1].time_delay_from_geocenter(ra, dec, sky["L1_time"])
    plain.posterior = plain.posterior.assign(ra=ra, dec=dec, geocent_time=sky["L1_time"] - delay)
    np.testing.assert_allclose(first_signal(local, quiet)["H1"], first_signal(plain, quiet)["H1"])


def first_signal(result, quiet, interferometers=None):
    reviewed = BilbyRun(result, interferometers or quiet.interferometers)
    return next(iter(rebuild(reviewed, quiet.strain, Choices()).waveforms))


@pytest.mark.parametrize(
    ("model", "nodes"),
    [
        (bilby.gw.source.binary_black_hole_frequency_sequence, "frequencies"),
        (bilby.gw.source.binary_black_hole_roq, "frequency_nodes_linear"),
        (bilby.gw.source.lal_binary_black_hole_relative_binning, "frequency_bin_edges"),
    ],
)
def test_a_fast_likelihoods_signal_covers_a_band_that_starts_low(quiet, model, nodes):
    interferometers = copy.deepcopy(quiet.interferometers)
    interferometers[0].minimum_frequency = 13
    arguments = {"waveform_approximant": "IMRPhenomXO4a", "reference_frequency": 13.0}
    plain = changed(quiet.result, waveform_arguments=arguments | {"minimum_frequency": 13.0})
    fast = changed(
        quiet.result,
        frequency_domain_source_model=model,
        waveform_arguments=arguments | {nodes: np.array([13.0, 30.0])},
    )
    found, expected = (first_signal(each, quiet, interferometers) for each in (fast, plain))
    for name in expected:
        # LAL's two routines cut the ringdown off at different frequencies.
        np.testing.assert_allclose(found[name][:, : 4 * 70], expected[name][:, : 4 * 70], rtol=1e-2)


def test_a_black_hole_keeps_no_tides_among_bilbys_derived_columns(quiet):
    result = changed(
        quiet.result,
        frequency_domain_source_model=bilby.gw.source.lal_binary_neutron_star,
        parameter_conversion=bilby.gw.conversion.convert_to_lal_binary_neutron_star_parameters,
        waveform_arguments={"waveform_approximant": "IMRPhenomNSBH", "minimum_frequency": 20.0},
    )
    table = result.posterior.drop(columns=["chirp_mass", "mass_ratio"])
    result.posterior = table.assign(mass_1=8.0, mass_2=1.9, lambda_1=0.0, lambda_2=table.index)
    expected = first_signal(result, quiet)
    result.posterior = bilby.gw.conversion.generate_tidal_parameters(result.posterior)
    np.testing.assert_array_equal(first_signal(result, quiet)["H1"], expected["H1"])


def test_with_no_neighbouring_segments_it_cannot_tell(quiet, tmp_path):
    start = bilby_runs.START
    strain = {name: each.crop(start - 3, start + 7) for name, each in quiet.strain.items()}
    review = wavpsd.review(changed(quiet.result), strain, interferometers=quiet.interferometers)
    assert (review.conclusion, review.flagged) == ("could-not-tell", True)
    assert "The residuals in H1 and L1 could not be tested" in review.untested[0]


def with_psds(quiet, factor):
    interferometers = copy.deepcopy(quiet.interferometers)
    for each in interferometers:
        each.power_spectral_density = type(each.power_spectral_density)(
            frequency_array=each.frequency_array,
            psd_array=factor(each.frequency_array) * each.power_spectral_density_array,
        )
    return interferometers


def test_a_likelihood_that_is_not_the_runs_gets_no_all_clear(quiet):
    def review(result, factor):
        return wavpsd.review(
            result, quiet.strain, interferometers=with_psds(quiet, lambda f: factor)
        )

    assert "likelihood was not reproduced" in review(changed(quiet.result), 1.3).untested[0]
    unchecked = changed(quiet.result, drop=["log_likelihood"])
    assert "could not be checked" in review(unchecked, 1).untested[0]
    with pytest.raises(ValueError, match="mean log likelihood is"):
        review(changed(quiet.result), 10)
    with pytest.raises(ValueError, match=r"H1: the run's PSD .* is an ASD"):
        review(changed(quiet.result), 1e23)


def test_the_one_reader_reads_an_asd(quiet, files, tmp_path):
    frequencies = quiet.interferometers[0].frequency_array
    for name in "asd.txt", "psd.txt":
        np.savetxt(tmp_path / name, np.c_[frequencies, bilby_runs.density(frequencies) ** 0.5])
    choices = Choices(psds={"H1": str(tmp_path / "asd.txt")})
    made = rebuild(BilbyRun(quiet.result), quiet.strain, choices)
    np.testing.assert_allclose(made.detectors["H1"].psd, bilby_runs.density(frequencies))
    assert "ASD" in refusal("review", *files, "--psd", f"H1:{tmp_path / 'psd.txt'}")


@pytest.mark.parametrize("factor", [1e46, np.inf])
def test_no_treatment_puts_back_a_band_that_the_run_suppressed(quiet, factor):
    interferometers = with_psds(quiet, lambda f: np.where((f > 39) & (f < 81), factor, 1))
    times = quiet.strain["L1"].times.value - bilby_runs.TRUTH["geocent_time"]
    hum = 3e-22 * np.exp(-((times / 0.2) ** 2)) * np.cos(2 * np.pi * 60 * times)
    strain = quiet.strain | {"L1": quiet.strain["L1"] + hum}
    interferometers[1].set_strain_data_from_gwpy_timeseries(
        strain["L1"].crop(bilby_runs.START, bilby_runs.START + 4)
    )
    result = bilby_runs.result(interferometers, 300)
    findings = wavpsd.review(result, strain, interferometers=interferometers).findings
    assert findings["detectors"]["L1"]["suppressed"] == [[39.25, 80.75]]
    assert "null" not in json.dumps(
        [findings["residual_tests"], findings["treatments"]["glitches"]]
    )
    assert findings["treatments"]["psd-at-segment"]["effective_samples"] > 250
    assert "puts back L1 from 39.25" in findings["treatments"]["glitches"]["ini_lines"][-1]


@pytest.mark.parametrize("are_kept", [True, False])
def test_a_scripts_injection_is_put_into_strain_that_lacks_it(quiet, are_kept):
    strain = bilby_runs.strain(1, has_signal=False)
    interferometers = bilby_runs.interferometers(strain)
    interferometers.inject_signal(
        parameters=dict(bilby_runs.TRUTH), waveform_generator=bilby_runs.generator()
    )
    result = changed(quiet.result, interferometers=interferometers.meta_data)
    for given in strain, quiet.strain:
        review = wavpsd.review(result, given, interferometers=interferometers if are_kept else None)
        assert review.conclusion == "clear"
        assert review.findings["detectors"]["H1"]["snr"] == pytest.approx(
            quiet.review.findings["detectors"]["H1"]["snr"], rel=0.1
        )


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

"""What the review makes of a second image, of a glitch that the taper hides, and of steering."""

import bilby
import numpy as np
import pytest

import bilby_runs
import bilby_wavpsd
import wavpsd
from wavpsd._review import pictures

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:[HL]1. ")]


def lensed(delay):
    def model(
        frequencies, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl,
        theta_jn, phase, **options
    ):  # fmt: skip
        waves = bilby.gw.source.lal_binary_black_hole(
            frequencies, mass_1, mass_2, luminosity_distance, a_1, tilt_1, phi_12, a_2, tilt_2,
            phi_jl, theta_jn, phase, **options
        )  # fmt: skip
        factor = 1 - 0.9j * np.exp(-2j * np.pi * delay * frequencies)
        return {mode: wave * factor for mode, wave in waves.items()}

    return bilby_runs.generator(model)


def review_of(strain, generator):
    interferometers = bilby_runs.interferometers(strain)
    result = bilby_runs.result(bilby.gw.GravitationalWaveTransient(interferometers, generator), 300)
    return wavpsd.review(result, strain, interferometers=interferometers)


@pytest.mark.parametrize("delay", [0.15, 1.0])
def test_a_lensed_signal_with_its_true_waveform_is_clear(delay):
    review = review_of(bilby_runs.strain(1, source=lensed(delay)), lensed(delay))
    assert (review.conclusion, review.ini_lines) == ("clear", [])
    assert not any(each["glitches"] for each in review.findings["detectors"].values())
    for key in "glitches", "psd-at-segment":
        shift = review.findings["treatments"][key]["shifts"]["luminosity_distance"]
        assert shift["width"] == pytest.approx(1, abs=0.1)


def test_a_second_image_that_the_waveform_lacks_is_told_as_a_possible_signal():
    with pytest.warns(UserWarning, match="also in"):
        review = review_of(bilby_runs.strain(1, source=lensed(1.0)), bilby_runs.generator())
    assert "It may be a signal" in review.verdict
    assert (review.flagged, review.ini_lines) == (True, [])
    assert any("also in" in each for each in review.findings["warnings"])


def test_a_new_fit_has_the_threshold_and_the_known_glitches_of_the_run(tmp_path):
    # The run was told to ignore a glitch of SNR 12, and of a faint one that no search would find.
    strain, time = bilby_runs.strain(1, 12, bilby_runs.START + 1), bilby_runs.START + 3.2
    interferometers = bilby_runs.interferometers(strain)
    likelihood = bilby_wavpsd.GlitchMarginalizedLikelihood(
        interferometers,
        bilby_runs.generator(),
        {name: wavpsd.NoiseModel(each, protect=bilby_runs.TRUTH) for name, each in strain.items()},
        threshold=30,
        glitches=[f"H1:{time - 0.1}..{time + 0.1}:30..80", f"H1:{time - 16}..{time - 15.8}"],
    )
    path = tmp_path / "run_result.hdf5"
    bilby_runs.result(likelihood, 300).save_to_file(str(path), outdir=str(tmp_path))
    # The second known glitch is outside the strain that the review is given.
    strain = {name: each.crop(bilby_runs.START - 10) for name, each in strain.items()}
    found = wavpsd.review(path, strain, interferometers=interferometers).findings["detectors"]
    of_run = likelihood.meta_data["wavpsd"]["H1"]["candidates"]
    assert [each["time"] for each in found["H1"]["candidates"]] == pytest.approx(
        of_run["time"], abs=0.02
    )
    assert time == pytest.approx(np.median(of_run["time"]), abs=0.1)
    assert found["L1"]["candidates"] == []


def test_a_glitch_in_the_taper_is_drawn_in_its_box_with_its_band():
    strain = bilby_runs.strain(1, 25, bilby_runs.START + 0.04)
    _, (_, detector), best, evidence, *_ = review_of(strain, bilby_runs.generator())._assessment
    drawn = pictures.DetectorPictures(detector, best, evidence.candidates["L1"])
    (scan, _), (_, around) = drawn.q_scans(), drawn.time_series()
    mesh = scan.axes[0].collections[0]
    times = mesh.get_coordinates()[0, 1:, 0]
    assert mesh.get_array()[:, times < 0.1].max() > 100
    assert scan.axes[0].patches[0].get_x() < 0.04
    assert scan.axes[0].texts[0].get_text() == "100%"
    data, band = around.axes[0].lines[0].get_ydata(), around.axes[0].collections[0]
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(data.max(), rel=0.3)

"""What the review makes of a second image, and of a glitch that the taper hides."""

import bilby
import numpy as np
import pytest

import bilby_runs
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


def test_a_glitch_in_the_taper_is_drawn_in_its_box_with_its_band():
    strain = bilby_runs.strain(1, 25, bilby_runs.START + 0.04)
    _, (_, detector), best, evidence, *_ = review_of(strain, bilby_runs.generator())._assessment
    scan, _, _, around = pictures.of_detector(detector, best, evidence.candidates["L1"])
    mesh = scan.axes[0].collections[0]
    times = mesh.get_coordinates()[0, 1:, 0]
    assert mesh.get_array()[:, times < 0.1].max() > 100
    assert scan.axes[0].patches[0].get_x() < 0.04
    assert scan.axes[0].texts[0].get_text() == "100%"
    data, band = around.axes[0].lines[0].get_ydata(), around.axes[0].collections[0]
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(data.max(), rel=0.3)

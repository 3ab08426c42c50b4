"""bilby_pipe's generation job on the glitch in GW170817's L1, under each way of gating it."""

import logging

import numpy as np
import pytest
from bilby_pipe import data_generation
from bilby_pipe.main import parse_args
from gwpy.timeseries import TimeSeries

import real_data

pytestmark = pytest.mark.slow

AT_SEGMENT = "psd-method=wavelet-adaptive:at=segment"
GATE = "auto-gating-configuration={tzero: 0.2, tpad: 0.25, threshold: 50}"
USUAL = """
label=t
outdir=out
detectors=[L1]
channel-dict={L1:STRAIN}
data-dict={L1:L1.gwf}
ignore-gwpy-data-quality-check=True
plot-data=False
plot-spectrogram=False
trigger-time=1187008882.5
duration=8
psd-length=1
sampling-frequency=2048
minimum-frequency=23
maximum-frequency=800
prior-file=8s
"""


@pytest.fixture
def generate(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("bilby_pipe"), "propagate", True)
    strain = real_data.strain(real_data.L1_GW170817)
    TimeSeries(strain, t0=1187008867, sample_rate=4096, name="L1:STRAIN").write("L1.gwf")

    def interferometer(*lines):
        (tmp_path / "run.ini").write_text(USUAL + "\n".join(lines))
        arguments = parse_args(
            ["run.ini", "--idx", "0"], data_generation.create_generation_parser()
        )
        return data_generation.DataGenerationInput(*arguments).interferometers[0]

    return interferometer


def power(detector, low, high):
    band = (detector.frequency_array > low) & (detector.frequency_array < high)
    whitened = detector.whitened_frequency_domain_strain[band]
    return np.mean(np.abs(whitened) ** 2) / 2 / detector.strain_data.window_factor


@pytest.mark.parametrize(
    "lines",
    [
        [AT_SEGMENT],
        [AT_SEGMENT, "psd-auto-gating-configuration={tzero: 1, tpad: 0.5}"],
        ["psd-method=wavelet-smoothing", "psd-start-time=0"],
    ],
)
def test_a_glitch_that_is_gated_out_of_the_segment_does_not_count(generate, caplog, lines):
    detector = generate(f"segment-{GATE}", *lines)
    # The gate takes 0.71 s of the 6.75 s that the window leaves. The errors are 0.04 and 0.014.
    assert power(detector, 23, 100) == pytest.approx(0.895, abs=0.12)
    assert power(detector, 100, 800) == pytest.approx(0.895, abs=0.04)
    assert "leaves a transient" not in caplog.text


def test_a_glitch_that_is_gated_only_in_the_psds_data_still_counts(generate):
    gated, plain = generate(AT_SEGMENT, f"psd-{GATE}"), generate(AT_SEGMENT)
    np.testing.assert_array_equal(
        gated.power_spectral_density_array, plain.power_spectral_density_array
    )


def test_a_gate_too_narrow_for_its_glitch_is_reported(generate, caplog):
    generate(AT_SEGMENT, "segment-auto-gating-configuration={tzero: 0.02, tpad: 0.1}")
    assert "The gate in L1 leaves a transient of" in caplog.text
    assert "deviations at 1187008881." in caplog.text

"""Two events with real glitches, from a blueprint to the likelihood that bilby_pipe builds."""

from pathlib import Path

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

import real_data

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("untested")]

LIKELIHOOD = "bilby_wavpsd.GlitchMarginalizedLikelihood"


@pytest.fixture
def folder_name():
    return "project"


def apply(project, strains, time, seconds, rate, chirp_masses):
    """Apply a stage with a glitch model, and a bilby analysis for each way of using it."""
    pytest.importorskip("bilby_pipe.asimov.asimov")
    for name, strain in strains.items():
        strain.name = strain.channel = f"{name}:STRAIN"
        strain.write(f"{name}.gwf")
    project.event["event time"] = time
    project.event["data"] |= {
        "segment length": seconds,
        "channels": {name: f"{name}:STRAIN" for name in strains},
        "data files": {name: f"{name}.gwf" for name in strains},
    }
    project.event["likelihood"]["sample rate"] = rate
    bilby = project.bilby | {"needs": ["psd"]}
    bilby["priors"]["chirp mass"] = dict(zip(("minimum", "maximum"), chirp_masses, strict=True))
    project.apply(
        {"likelihood": {"components": {"glitch": "wavelets"}}},
        bilby | {"name": "cleaned"},
        bilby | {"name": "ours", "likelihood": bilby["likelihood"] | {"type": LIKELIHOOD}},
    )
    return project.run()


def network_snr(likelihood, parameters, times):
    """Return the SNR of the data by the best of some templates, each at its own time and phase."""
    best = 0
    for each in parameters:
        sample = dict.fromkeys(["a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl"], 0.0)
        sample |= {"theta_jn": 0.0, "phase": 0.0, "luminosity_distance": 1000.0} | each
        plus = likelihood.waveform_generator.frequency_domain_strain(sample)["plus"]
        total = 0
        for ifo in likelihood.interferometers:
            weighted = ifo.frequency_mask * plus / ifo.power_spectral_density_array
            series = np.fft.ifft(ifo.frequency_domain_strain * weighted.conj(), 2 * plus.size - 2)
            near = np.abs(ifo.time_array - times) < 0.1
            norm = np.vdot(plus, weighted).real * ifo.duration / 4
            total += np.abs(series[near] * series.size).max() ** 2 / norm
        best = max(best, total)
    return best**0.5


def power(ifo, low, high):
    band = (ifo.frequency_array > low) & (ifo.frequency_array < high)
    whitened = ifo.whitened_frequency_domain_strain[band]
    return np.mean(np.abs(whitened) ** 2) / 2 / ifo.strain_data.window_factor


def check_ours(project, cleaned):
    """Our likelihood gets the raw strain, and finds it as ordinary as the cleaned strain is.

    The cleaned strain's raised PSDs are replaced by our likelihood's stationary ones.
    """
    job = project.generate("ours")
    likelihood = job.likelihood
    assert type(likelihood).__name__ == "GlitchMarginalizedLikelihood"
    assert job.channel_dict["L1"] == "STRAIN"
    assert np.isfinite(likelihood.log_likelihood_ratio(job.priors.sample()))
    for first, second in zip(cleaned.interferometers, likelihood.interferometers, strict=True):
        first.power_spectral_density = second.power_spectral_density
    # Ours also follows the level, and pays for its glitches.
    noise = likelihood.noise_log_likelihood()
    assert noise == pytest.approx(cleaned.noise_log_likelihood(), rel=0.04)
    return likelihood


def test_gw170817(project):
    time, glitch = 1187008882.43, 1187008881.38
    names = {name: f"{name[0]}-{name}_GWOSC_4KHZ_R1-1187008867-32.hdf5" for name in ("H1", "L1")}
    strains = {
        name: TimeSeries.read(real_data.path(file), format="hdf5.gwosc")
        for name, file in names.items()
    }
    attempt = apply(project, strains, time, 8, 1024, (1.19, 1.21))
    assert attempt.outcome.flagged == ["L1"]
    assert " at 1187008881.3" in attempt.outcome.verdicts["L1"]
    assets = project.analysis("psd").pipeline.collect_assets()
    times, model = np.loadtxt(assets["reconstructions"]["glitch"]["L1"], unpack=True)
    assert times[np.abs(model).argmax()] == pytest.approx(glitch, abs=0.05)
    assert not np.loadtxt(assets["reconstructions"]["glitch"]["H1"])[:, 1].any()

    job = project.generate("cleaned")
    assert Path(job.data_dict["L1"][0]) == Path(assets["data files"]["L1"])
    l1 = job.likelihood.interferometers[1]
    np.testing.assert_allclose(
        l1.power_spectral_density_array, np.loadtxt(assets["psds"]["L1"])[:, 1], rtol=1e-9
    )
    # The PSD is raised near 135 Hz, where the signal's track meets the glitch.
    raised = power(l1, 110, 160)
    assert power(check_ours(project, job.likelihood).interferometers[1], 20, 200) > 100
    assert power(l1, 110, 160) > 1.1 * raised
    # The signal adds 0.1, and the error is 0.03.
    assert power(l1, 20, 200) == pytest.approx(1.1, abs=0.12)


def test_gw191109(project):
    time = 1257296855.2
    strains = {
        name: TimeSeries.read(real_data.path(f"corpus/GW191109_010717-{name}.hdf5"))
        for name in ("H1", "L1")
    }
    strains = {name: strain[32 * 1024 : 64 * 1024] for name, strain in strains.items()}
    assert "H1" in apply(project, strains, time, 4, 1024, (40, 90)).outcome.flagged
    cleaned = project.generate("cleaned").likelihood
    raw = check_ours(project, cleaned)
    templates = [{"chirp_mass": mass, "mass_ratio": 0.8} for mass in range(50, 80, 5)]
    snr = network_snr(cleaned, templates, time)
    assert snr == pytest.approx(network_snr(raw, templates, time), rel=0.05)
    assert snr > 14

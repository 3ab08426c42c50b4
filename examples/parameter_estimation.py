"""Estimate the parameters of GW150914 with Bilby, with Welch's PSD and with wavelet PSDs.

With --data, the PSDs come from the 13 s before the analysis segment that GWOSC's 32 s files hold.
Without it, the strain is fetched from GWOSC and they come from the 128 s of arXiv:2508.11938.
To take minutes, the run fixes the spins, the sky position and the orientation.
Bilby 2.8 needs dynesty<3.2.
"""

import argparse
import json
import tempfile
from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import PowerLaw, Uniform
from gwpy.timeseries import TimeSeries
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

import bilby_wavpsd

TRIGGER = 1126259462.4
START, DURATION, RATE, ROLL_OFF = TRIGGER - 2, 4, 2048, 0.4
HELD_OUT_STARTS = TRIGGER + np.array([3, 7, 11])
METHODS = [
    "welch",
    "median",
    "wavelet-smoothing:preset=paper,wavelet=bior3.3",
    "wavelet-smoothing",
    "wavelet-adaptive",
]
# The paper's mean of Blackman-windowed segments, and bilby_pipe's default.
WELCH_WINDOWS = {"welch": "blackman", "median": ("tukey", 2 * ROLL_OFF / DURATION)}
LABELS = {
    "chirp_mass": r"Detector-frame chirp mass ($M_\odot$)",
    "mass_ratio": "Mass ratio",
    "luminosity_distance": "Luminosity distance (Mpc)",
}


def load_strain(detector, folder):
    """Return the strain around the event, and the part of it that the PSD comes from."""
    if folder is None:
        seconds = 128
        strain = TimeSeries.fetch_open_data(detector, int(START) - seconds - 1, int(START) + 19)
    else:
        seconds = 13
        path = folder / f"{detector[0]}-{detector}_GWOSC_4KHZ_R1-1126259447-32.hdf5"
        if not path.is_file():
            raise SystemExit(f"{path} is missing; without --data the strain is fetched from GWOSC")
        strain = TimeSeries.read(path, format="hdf5.gwosc")
    strain = strain.resample(RATE)
    return strain, strain.crop(START - seconds, START)


def make_interferometer(detector, strain, start):
    interferometer = bilby.gw.detector.get_empty_interferometer(detector)
    interferometer.strain_data.roll_off = ROLL_OFF
    interferometer.set_strain_data_from_gwpy_timeseries(strain.crop(start, start + DURATION))
    interferometer.minimum_frequency, interferometer.maximum_frequency = 20, 512
    return interferometer


def set_psd(interferometer, noise, method):
    if method in WELCH_WINDOWS:
        psd = noise.psd(DURATION, DURATION / 2, window=WELCH_WINDOWS[method], method=method)
        interferometer.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=psd.frequencies.value, psd_array=psd.value
        )
    else:
        bilby_wavpsd.set_psd(interferometer, noise, method)


def held_out_power(interferometer, strain):
    """Whiten noise from after the event. The right PSD gives 1, and one too low gives more."""
    powers = []
    for start in HELD_OUT_STARTS:
        other = make_interferometer(interferometer.name, strain, start)
        other.power_spectral_density = interferometer.power_spectral_density
        whitened = other.whitened_frequency_domain_strain[other.frequency_mask]
        powers.append(np.mean(np.abs(whitened) ** 2) / 2 / other.strain_data.window_factor)
    return np.mean(powers)


def sample(interferometers, live_points, scratch):
    """Return Bilby's result, and the network SNR at the greatest likelihood."""
    priors = bilby.core.prior.PriorDict(
        {
            "chirp_mass": Uniform(26, 35),
            "mass_ratio": Uniform(0.4, 1),
            "luminosity_distance": PowerLaw(2, 200, 800),
            "geocent_time": Uniform(TRIGGER + 0.01, TRIGGER + 0.03),
            "phase": Uniform(0, 2 * np.pi),
            # The best sky position for this orientation, with the PSDs released with GWTC-1.
            **{"ra": 1.09, "dec": -1.14, "theta_jn": 2.8, "psi": 0.0, "chi_1": 0.0, "chi_2": 0.0},
        }
    )
    waveforms = bilby.gw.WaveformGenerator(
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomD", "maximum_frequency": 512},
    )
    likelihood = bilby.gw.GravitationalWaveTransient(
        interferometers, waveforms, priors=priors, phase_marginalization=True
    )
    bilby.core.utils.random.seed(150914)
    result = bilby.run_sampler(
        likelihood,
        priors,
        sampler="dynesty",
        nlive=live_points,
        sample="unif",
        bound="multi",
        bootstrap=0,
        rstate=np.random.default_rng(150914),
        outdir=scratch,
        save=False,
        resume=False,
        check_point=False,
        check_point_plot=False,
        print_progress=False,
    )
    best = dict(result.posterior.loc[result.posterior["log_likelihood"].idxmax()])
    waveform = waveforms.frequency_domain_strain(best)
    overlap = power = 0
    for interferometer in interferometers:
        signal = interferometer.get_detector_response(waveform, best)
        overlap += interferometer.inner_product(signal)
        power += interferometer.optimal_snr_squared(signal).real
    return result, abs(overlap) / np.sqrt(power)


def plot(posteriors, path):
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for axes, (name, label) in zip(figure.subplots(1, 3), LABELS.items(), strict=True):
        pooled = np.concatenate([posterior[name] for posterior in posteriors.values()])
        grid = np.linspace(pooled.min(), pooled.max(), 200)
        for method, posterior in posteriors.items():
            estimate = gaussian_kde(posterior[name])
            # The prior stops at equal masses, so the density is reflected there.
            density = estimate(grid) + (estimate(2 - grid) if name == "mass_ratio" else 0)
            axes.plot(grid, density, "--" if method in WELCH_WINDOWS else "-", label=method)
        axes.set(xlabel=label, ylim=(0, None), yticks=[])
    figure.axes[0].set_ylabel("Posterior density")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, handlelength=2
    )
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder with the H1 and L1 32 s HDF5 files")
    parser.add_argument("--methods", nargs="+", default=METHODS, help="the PSDs to compare")
    parser.add_argument("--live-points", type=int, default=250)
    parser.add_argument("--outdir", type=Path, default=Path("parameter-estimation"))
    arguments = parser.parse_args()
    bilby.core.utils.logger.setLevel("WARNING")

    data = {detector: load_strain(detector, arguments.data) for detector in ("H1", "L1")}
    arguments.outdir.mkdir(parents=True, exist_ok=True)
    posteriors, figures = {}, {}
    for method in arguments.methods:
        interferometers, powers = [], []
        for detector, (strain, noise) in data.items():
            interferometers.append(make_interferometer(detector, strain, START))
            set_psd(interferometers[-1], noise, method)
            powers.append(held_out_power(interferometers[-1], strain))
        with tempfile.TemporaryDirectory() as scratch:
            result, snr = sample(interferometers, arguments.live_points, scratch)
        posteriors[method] = result.posterior
        figures[method] = {
            "network_snr": snr,
            "log_bayes_factor": result.log_bayes_factor,
            "log_bayes_factor_error": result.log_evidence_err,
            "held_out_power": np.mean(powers),
        } | {name: list(result.posterior[name].quantile([0.05, 0.5, 0.95])) for name in LABELS}
        print(method)
        for name, value in figures[method].items():
            print(f"  {name}: {np.round(value, 2)}", flush=True)
    (arguments.outdir / "results.json").write_text(json.dumps(figures, indent=2))
    plot(posteriors, arguments.outdir / "posteriors.png")


if __name__ == "__main__":
    main()

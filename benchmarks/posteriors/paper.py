"""The last table of arXiv:2508.11938: GW150914 in Bilby, with PSDs from the 128 s before it.

The paper's data are those of Bilby's own example, so that example's band and taper are assumed.
"""

import functools
import logging
import tempfile
from typing import NamedTuple

import bilby
import numpy as np
from bilby.core.prior import PowerLaw, Sine, Uniform
from gwpy.timeseries import TimeSeries
from scipy import fft, optimize, signal

import wavpsd
from benchmarks.common import corpus_data
from benchmarks.common.runs import Arrays, Run, Table
from wavpsd.testing import open_data

TRIGGER, DURATION, RATE, BAND = 1126259462.4, 4, 4096, (20, 512)
START = TRIGGER - 2
HELD_OUT_STARTS = TRIGGER + np.array([2, 6, 10])
DETECTORS = {"H1": open_data.H1_GW150914, "L1": open_data.L1_GW150914}
FREQUENCIES = fft.rfftfreq(DURATION * RATE, 1 / RATE)
IN_BAND = (BAND[0] <= FREQUENCIES) & (BAND[1] >= FREQUENCIES)


class Arm(NamedTuple):
    """A PSD, and how the likelihood uses it. Before 2.6, Bilby scaled it by the taper's power."""

    psd: str
    scaled: bool = False
    roll_off: float = 0.2
    significance: float | None = None

    @property
    def window(self) -> np.ndarray:
        return signal.windows.tukey(DURATION * RATE, 2 * self.roll_off / DURATION)


SAMPLED = {
    "Welch, as published": Arm("welch", scaled=True),
    "Smoothing, as published": Arm("sampled", scaled=True),
    "`wavelet-adaptive`": Arm("adaptive"),
}
CHANGES = {
    "None": {},
    "PSD not scaled": {"scaled": False},
    "Roll-off of 0.4 s": {"roll_off": 0.4},
    "s = 0.02": {"significance": 0.02},
    "s = 0.5": {"significance": 0.5},
    "PSD spread by the taper, and not scaled": {"psd": "spread", "scaled": False},
}


@functools.cache
def strain(detector: str, start: float, seconds: int) -> TimeSeries:
    """Read strain that GWpy saved among the test data, or else fetch it from GWOSC."""
    try:
        return TimeSeries.read(open_data.path(f"long/{detector}-{start:.1f}-{seconds}.hdf5"))
    except FileNotFoundError:
        return TimeSeries.fetch_open_data(detector, start, start + seconds, cache=True)


@functools.cache
def psd(detector: str, arm: Arm) -> np.ndarray:
    """Return the PSD that the likelihood divides by."""
    noise = strain(detector, START - 128, 128)
    if arm.psd == "welch":
        values = signal.welch(noise.value, RATE, "blackman", DURATION * RATE)[1]
    elif arm.psd == "adaptive":
        values = wavpsd.estimate(noise).for_segment(arm.window).values
    else:
        options = {} if arm.significance is None else {"significance": arm.significance}
        spectrum = wavpsd.estimate(
            noise, method="wavelet-smoothing", preset="paper", wavelet="bior3.3", **options
        )
        values = np.interp(FREQUENCIES, spectrum.frequencies, spectrum.values)
        values = spectrum.for_segment(arm.window).values if arm.psd == "spread" else values
    return values * (np.mean(arm.window**2) if arm.scaled else 1)


def snr_series(samples: np.ndarray, masses: np.ndarray, detector: str, arm: Arm) -> np.ndarray:
    """Return the squared SNR of a template without spin, whose mean in noise should be 2."""
    template = corpus_data.binary(*masses, FREQUENCIES) * IN_BAND
    weighted = template.conj() / psd(detector, arm)
    data = fft.rfft(samples * arm.window) / RATE
    matched = fft.ifft(weighted * data, 2 * samples.size, norm="forward")
    return 4 / DURATION * np.abs(matched) ** 2 / (weighted @ template).real


def peak_snr(arm: Arm) -> float:
    """Return the network SNR of the best template without spin."""

    def loss(masses: np.ndarray) -> float:
        segments = {name: strain(name, START, DURATION).value for name in DETECTORS}
        return -sum(snr_series(x, masses, name, arm).max() for name, x in segments.items())

    best = optimize.minimize(loss, [38, 33], method="Nelder-Mead", options={"maxfev": 60})
    return float(np.sqrt(-best.fun))


def held_out_variance(detector: str, arm: Arm) -> float:
    """Return the variance of the SNR in the 12 s after the segment, clear of the tapers."""
    after = TimeSeries.read(open_data.path(DETECTORS[detector]), format="hdf5.gwosc")
    segments = [after.crop(start).value[: DURATION * RATE] for start in HELD_OUT_STARTS]
    series = np.array([snr_series(x, np.array([38, 33]), detector, arm) for x in segments])
    return float(series[:, 2 * RATE : 7 * RATE].mean() / 2)


def interferometer(detector: str, arm: Arm) -> bilby.gw.detector.Interferometer:
    """Return the segment without the frequencies above the band, which would only take time."""
    size, segment = DURATION * BAND[1] + 1, strain(detector, START, DURATION)
    data = fft.rfft(segment.value * arm.window)[:size] / RATE
    made = bilby.gw.detector.get_empty_interferometer(detector)
    made.set_strain_data_from_frequency_domain_strain(data, 2 * BAND[1], DURATION, segment.t0.value)
    made.minimum_frequency, made.maximum_frequency = BAND
    made.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
        frequency_array=FREQUENCIES, psd_array=psd(detector, arm)
    )
    return made


def sample(arm: Arm, live_points: int, seed: int) -> Arrays:
    """Run dynesty over the masses, aligned spins, distance, sky position and orientation."""
    priors = bilby.core.prior.PriorDict(
        {
            "chirp_mass": Uniform(25, 35),
            "mass_ratio": Uniform(0.4, 1),
            **{name: Uniform(-0.6, 0.6) for name in ("chi_1", "chi_2")},
            "luminosity_distance": PowerLaw(2, 50, 2000),
            "theta_jn": Sine(),
            "zenith": Sine(),
            "azimuth": Uniform(0, 2 * np.pi, boundary="periodic"),
            "psi": Uniform(0, np.pi, boundary="periodic"),
            "phase": Uniform(0, 2 * np.pi),
            "H1_time": Uniform(TRIGGER - 0.1, TRIGGER + 0.1),
        }
    )
    waveforms = bilby.gw.WaveformGenerator(
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomD"},
    )
    detectors = [interferometer(name, arm) for name in DETECTORS]
    frame = {"reference_frame": "H1L1", "time_reference": "H1"}
    likelihood = bilby.gw.GravitationalWaveTransient(
        detectors, waveforms, priors=priors, phase_marginalization=True, **frame
    )
    bilby.core.utils.random.seed(seed)
    with tempfile.TemporaryDirectory() as scratch:
        quiet = dict.fromkeys(("save", "check_point", "check_point_plot", "print_progress"), False)
        result = bilby.run_sampler(
            *(likelihood, priors),
            **{"nlive": live_points, "sample": "acceptance-walk", "naccept": 6, "dlogz": 0.5},
            **{"outdir": scratch, "seed": seed, **quiet},
        )
    best = dict(result.posterior.loc[result.posterior["log_likelihood"].idxmax()])
    best |= likelihood.get_sky_frame_parameters(best)
    waves = waveforms.frequency_domain_strain(best)
    matched, norm = likelihood._calculate_inner_products(waves, parameters=best)
    return {
        "snr": abs(matched) / np.sqrt(norm),
        "evidence": np.array([result.log_bayes_factor, result.log_evidence_err]),
        "chirp_mass": result.posterior["chirp_mass"].quantile([0.05, 0.5, 0.95]).to_numpy(),
    }


def posteriors(run: Run) -> Table:
    """Return each PSD's SNR and Bayes factor, and how the SNR scatters in other noise."""
    logging.getLogger("bilby").setLevel(logging.ERROR)
    work = functools.partial(sample, live_points=25 if run.small else 100, seed=run.seed + 1)
    found = run.results("paper", work, {arm.psd: arm for arm in SAMPLED.values()})
    rows = [["PSD", "SNR", "ln Bayes factor", "Chirp mass", "SNR variance in H1, L1 (ideal 1)"]]
    for (label, arm), result in zip(SAMPLED.items(), found, strict=True):
        rows.append(
            [
                label,
                f"{result['snr']:.2f}",
                "{:.1f} ± {:.1f}".format(*result["evidence"]),
                "{1:.1f} ({0:.1f} to {2:.1f})".format(*result["chirp_mass"]),
                ", ".join(f"{held_out_variance(name, arm):.2f}" for name in DETECTORS),
            ]
        )
    return rows


def changes() -> Table:
    """Return the SNR of the published procedures, with each unstated choice changed in turn."""
    welch, smoothing, _ = SAMPLED.values()
    rows = [["Change", "SNR with Welch", "SNR with smoothing", "Its variance in H1, L1"]]
    for label, change in CHANGES.items():
        arm = smoothing._replace(**change)
        own = change.keys() & {"psd", "significance"}
        other = "The same" if own else f"{peak_snr(welch._replace(**change)):.2f}"
        variances = ", ".join(f"{held_out_variance(name, arm):.2f}" for name in DETECTORS)
        rows.append([label, other, f"{peak_snr(arm):.2f}", variances])
    return rows

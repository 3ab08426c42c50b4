"""The PSD at one time and the noise model on simulated noise, and a picture of GW191109."""

import bilby
import numpy as np
from matplotlib.figure import Figure
from scipy import signal

import bilby_wavpsd
import wavpsd
from benchmarks.common import corpus_data, timing
from benchmarks.common.runs import Run
from benchmarks.drift.real import Table
from wavpsd import testing
from wavpsd.testing import _changing

RATE, SECONDS, SPAN = 1024, 128, 4
SEEDS = range(1000, 1006)


def tracking() -> Table:
    """Score every 4 s span of simulated noise against its true spectrum."""
    curve = testing.remembering(testing.detector)
    levels = {"stationary": lambda t, f: np.ones_like(t * f)} | _changing.LEVELS
    rows = [
        [
            "Noise",
            "SNR lost, stationary PSD",
            "With `at`",
            "Error in the SNR's variance, stationary PSD",
            "With `at`",
        ]
    ]
    for name, level in levels.items():
        scores = []
        for seed in SEEDS:
            strain = _changing.changing_noise(curve, level, SECONDS, seed, RATE)
            model = wavpsd.NoiseModel(strain, RATE)
            for start in range(0, SECONDS, SPAN):
                true = testing.remembering(
                    _changing.mean_curve(curve, level, (start, start + SPAN))
                )
                scores.append(
                    [
                        testing.filter_quality(psd.frequencies, psd.values, true, (20, 500))
                        for psd in (model.stationary, model.at(start, start + SPAN))
                    ]
                )
        loss, variance = np.transpose(scores)
        errors = np.sqrt(np.mean(np.log(variance) ** 2, axis=1))
        rows.append([name, *(f"{x:.2%}" for x in loss.mean(axis=1)), *(f"{x:.1%}" for x in errors)])
    return rows


def _best_times(*jobs: timing.Job, repeats: int) -> np.ndarray:
    return np.array(list(timing.best_times(dict(enumerate(jobs)), repeats).values()))


def cost() -> Table:
    """Time an estimate with `at`, and a model with its levels, over a plain estimate."""

    def ratios(cases: list[tuple[np.ndarray, float]], span: float) -> list[str]:
        total = sum(
            _best_times(
                lambda x=x, rate=rate: wavpsd.estimate(x, rate),
                lambda x=x, rate=rate: wavpsd.estimate(x, rate, at=(10, 10 + span)),
                lambda x=x, rate=rate: wavpsd.NoiseModel(x, rate).levels,
                repeats=3 if len(cases) > 1 else 9,
            )
            for x, rate in cases
        )
        return [f"{total[1] / total[0]:.2f}", f"{total[2] / total[0]:.1f}"]

    rows = [["Data", "Span", "`estimate(at=)`", "`NoiseModel` with its `levels`"]]
    real = [(stretch.samples, stretch.rate) for stretch in corpus_data.stretches()]
    rows.append(["The real stretches", "4 s", *ratios(real, 4)])
    for seconds, span in ((32, 4), (128, 4), (128, 64)):
        strain = testing.noise(testing.detector, seconds, SEEDS[0])
        rows.append([f"{seconds} s at 4096 Hz", f"{span} s", *ratios([(strain, 4096)], span)])
    return rows


def likelihood() -> Table:
    """Time a call of each likelihood, with two detectors, on stationary noise."""
    bilby.core.utils.logger.setLevel("ERROR")
    rate, rows = 2048, [["Segment", "Time over Bilby's", "Log likelihood ratio", "Bilby's"]]
    for duration, mass in ((4, 30.0), (16, 10.0), (64, 3.0)):
        parameters = {
            **dict.fromkeys(("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl", "psi"), 0.0),
            **{"mass_1": mass, "mass_2": mass, "luminosity_distance": 60 * mass, "phase": 1.0},
            **{"theta_jn": 0.4, "ra": 1.4, "dec": -1.2, "geocent_time": 32.0 + duration - 2},
        }
        generator = bilby.gw.WaveformGenerator(
            duration,
            rate,
            frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
            waveform_arguments={"waveform_approximant": "IMRPhenomXPHM", "minimum_frequency": 20},
        )
        detectors, models = bilby.gw.detector.InterferometerList(["H1", "L1"]), {}
        for seed, detector in zip(SEEDS, detectors, strict=False):
            strain = testing.noise(testing.detector, SECONDS, seed, rate)
            models[detector.name] = wavpsd.NoiseModel(strain, rate)
            segment = strain[32 * rate : (32 + duration) * rate]
            detector.strain_data.set_from_time_domain_strain(segment, rate, duration, 32)
            bilby_wavpsd.set_psd(detector, strain, exclude_analysis_segment=False)
            detector.inject_signal(parameters, waveform_generator=generator, raise_error=False)
        pair = (
            bilby_wavpsd.WDMLikelihood(detectors, generator, models),
            bilby.gw.GravitationalWaveTransient(detectors, generator),
        )
        # Bilby keeps the last waveform, so each call has another mass.
        masses = iter(mass + 1e-3 * np.arange(1, 100))
        ours, theirs = _best_times(
            *(
                lambda each=each, at=parameters, masses=masses: each.log_likelihood_ratio(
                    at | {"mass_1": next(masses)}
                )
                for each in pair
            ),
            repeats=20,
        )
        ratios = (f"{each.log_likelihood_ratio(parameters):.1f}" for each in pair)
        rows.append([f"{duration} s", f"{ours / theirs:.2f}", *ratios])
    return rows


def picture(run: Run) -> None:
    """Draw the model of the noise round GW191109, and its spectrum at two times."""
    figure = Figure(figsize=(11, 5.6), layout="constrained")
    panels = figure.subplots(2, 2, width_ratios=(5, 3), sharex="col")
    stretches = [stretch for stretch in corpus_data.stretches() if "GW191109" in stretch.name]
    for (left, right), stretch in zip(panels, stretches, strict=True):
        model, event = wavpsd.NoiseModel(stretch.samples, stretch.rate), stretch.event
        model.plot(left, epoch=event)
        left.set(ylim=(15, 300), xlabel="", title=f"{stretch.name[-2:]} (data: GWOSC)")
        window = signal.get_window(("tukey", 0.2), SPAN * stretch.rate)
        curves = {"Stationary": (model.stationary, "0.2")}
        for middle, colour in ((0, "#e8a33d"), (22, "#0b4f9e")):
            start, end = middle - SPAN / 2, middle + SPAN / 2
            curves[f"At {start:g} to {end:g} s"] = model.at(event + start, event + end), colour
            left.plot([start, end], [270, 270], color=colour, lw=5, solid_capstyle="butt")
        for label, (spectrum, colour) in curves.items():
            seen = spectrum.for_segment(window)
            right.loglog(seen.frequencies[1:], seen.values[1:] ** 0.5, c=colour, lw=1, label=label)
        right.set(xlim=(15, 300), ylim=(2e-24, 2e-21), ylabel=r"ASD ($1/\sqrt{\mathrm{Hz}}$)")
    left.set_xlabel("Time from GW191109 (s)")
    right.set_xlabel("Frequency (Hz)")
    right.legend()
    run.write_picture("gw191109-noise.png", figure, dpi=90)

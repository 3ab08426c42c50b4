"""Posteriors of a merger beside real scattered light, on a grid with flat priors."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import fft, signal, special

import wavpsd
from benchmarks.common.runs import Run
from benchmarks.glitches.cases import HIGH, LOW, Stretch, corpus, rough_trigger, subtracted
from wavpsd import testing
from wavpsd._signals.binaries import Binary, component_masses

SNR, SECONDS = 20, 4
STRETCHES = ("GW191109_010717-L1", "GW191109_010717-H1", "GW190514_065416-L1", "GW190513_205428-L1")
ARCHES_EACH, LAGS = 3, (0.1, 0.8)  # seconds from an arch's peak to the merger
TRUTH = Binary(35, 35, 0)
COLOURS = {"No treatment": "#D55E00", "Local PSD": "#009E73", "Protected subtraction": "#0072B2"}


class Case(NamedTuple):
    """One injection, with the strain and the PSD that each treatment analyses."""

    stretch: Stretch
    time: float
    inputs: dict[str, tuple[np.ndarray, wavpsd.Spectrum]]


class Grid:
    """Equal-mass waveforms over ranges of chirp mass and spin, and last the true one."""

    def __init__(
        self, masses: tuple[float, float], spins: tuple[float, float], step: float
    ) -> None:
        self._times = SECONDS / 2 + np.arange(-0.025, 0.025, step)
        self.masses, self.spins = np.linspace(*masses, 71), np.linspace(*spins, 91)
        binaries = [
            Binary(*component_masses(mass, 0.25), 0, (0, 0, spin) * 2)
            for mass, spin in itertools.product(self.masses, self.spins)
        ]
        transforms = [
            b.transform(1 / SECONDS, LOW, int(HIGH * SECONDS)) for b in [*binaries, TRUTH]
        ]
        self._templates = (1e21 * np.array(transforms)).astype(np.complex64)
        self._powers = np.abs(self._templates) ** 2

    def posterior(self, case: Case, name: str) -> tuple[np.ndarray, float]:
        """Return a posterior, and the log of its peak over its value at the truth."""
        log = self._log_likelihood(case, *case.inputs[name])
        density = np.exp(log[:-1] - log[:-1].max()).reshape(self.masses.size, self.spins.size)
        return density / density.sum(), log[:-1].max() - log[-1]

    def width(self, posterior: np.ndarray) -> float:
        """Return the length of the 90% interval in chirp mass."""
        marginal = posterior.sum(axis=1)
        return np.ptp(np.interp([0.05, 0.95], np.cumsum(marginal) - marginal / 2, self.masses))

    def _log_likelihood(self, case: Case, strain: np.ndarray, psd: wavpsd.Spectrum) -> np.ndarray:
        """Sum the likelihood over the time of merger, at the best amplitude and phase."""
        rate, size = case.stretch.rate, self._templates.shape[1]
        segment = strain[round((case.time - SECONDS / 2) * rate) :][: SECONDS * rate]
        window = signal.windows.tukey(segment.size, 0.2)
        weight = 4 / SECONDS / psd.for_segment(window).values[:size]
        data = fft.rfft(segment * window)[:size] / rate * weight / np.sqrt(weight.max())
        norms = self._powers @ (weight / weight.max()).astype(np.float32)
        shifted = data[:, None] * np.exp(
            2j * np.pi * np.outer(np.arange(size) / SECONDS, self._times)
        )
        power = np.abs(self._templates @ shifted.conj().astype(np.complex64)) ** 2 / norms[:, None]
        return special.logsumexp(power.astype(float) / 2, axis=1)


def table(run: Run) -> list[list[str]]:
    """Put mergers at the loudest arches, and draw the one whose untreated error is the median."""
    cases = [
        _case(*whole.around(arch.time + lag, 48))
        for whole in corpus(STRETCHES)
        for arch in [glitch for glitch in whole.glitches if glitch.frequency < 50][:ARCHES_EACH]
        for lag in LAGS
    ]
    grid = Grid((22, 40), (-0.8, 0.7), 1 / 2048)
    rows = [["Treatment", "Truth in the 90% region", "In the 99.9% region", "Width in chirp mass"]]
    for name in cases[0].inputs:
        results = [grid.posterior(case, name) for case in cases]
        levels = np.array([p[p > p.max() * np.exp(-deficit)].sum() for p, deficit in results])
        inside = [f"{np.sum(levels < level)} of {levels.size}" for level in (0.9, 0.999)]
        rows.append([name, *inside, f"{np.median([grid.width(p) for p, _ in results]):.1f}"])
        if name == "No treatment":
            typical = cases[np.argsort([deficit for _, deficit in results])[len(cases) // 2]]
    run.write_picture("glitch-posterior.png", _draw(typical, _zoomed(grid, typical)), dpi=90)
    return rows


def _case(stretch: Stretch, time: float) -> Case:
    binary, rate = Binary(TRUTH.mass1, TRUTH.mass2, time), stretch.rate
    waveform = stretch.waveform(binary, SNR)
    strain = stretch.samples + waveform
    cleaned = subtracted(strain, rate, protect=rough_trigger(binary))[0].cleaned
    model = wavpsd.NoiseModel(strain, rate)
    stationary, local = model.stationary, model.at(time - SECONDS / 2, time + SECONDS / 2)
    curve = functools.partial(np.interp, xp=stationary.frequencies, fp=stationary.values)
    gaussian = testing.noise(curve, stretch.seconds, round(1000 * time), rate)
    inputs = {
        "No treatment": (strain, stationary),
        "Local PSD": (strain, local),
        "Protected subtraction": (cleaned, stationary),
        "Protected subtraction, with that local PSD": (cleaned, local),
        "Gaussian noise, for comparison": (gaussian + waveform, stationary),
    }
    return Case(stretch, time, inputs)


def _zoomed(grid: Grid, case: Case) -> Grid:
    seen = sum(grid.posterior(case, name)[0] for name in COLOURS) > 3e-4
    masses = [*grid.masses[seen.any(axis=1)], TRUTH.chirp_mass]
    spins = [*grid.spins[seen.any(axis=0)], 0]
    return Grid(
        (min(masses) - 0.5, max(masses) + 0.5), (min(spins) - 0.05, max(spins) + 0.05), 1 / 8192
    )


def _draw(case: Case, grid: Grid) -> Figure:
    stretch, time = case.stretch, case.time
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    panels = figure.subplot_mosaic([["Before", "posterior"], ["After", "posterior"]])
    rate = stretch.rate
    for name, treatment in (("Before", "No treatment"), ("After", "Protected subtraction")):
        samples, _ = case.inputs[treatment]
        white = wavpsd.whiten(samples, rate, spectrum=stretch.spectrum, band=(12, HIGH))
        part = white[round((time - 2) * rate) : round((time + 2) * rate)]
        f, t, power = signal.spectrogram(part, rate, "hann", rate // 6, rate // 6 - 8, 1024, False)
        power /= np.median(power[(f > 100) & (f < 300)]) / np.log(2)
        panels[name].pcolormesh(t - 2, f[1:], power[1:], vmin=0, vmax=25, rasterized=True)
        panels[name].set(yscale="log", ylim=(15, 300), ylabel="Hz", title=name)
        panels[name].set_yticks([20, 50, 100, 200], ["20", "50", "100", "200"])
        panels[name].minorticks_off()
    panels["After"].set_xlabel("Seconds from the merger")
    axes = panels["posterior"]
    for name in COLOURS:
        posterior, _ = grid.posterior(case, name)
        ranked = np.sort(posterior.ravel())
        levels = np.interp([0.1, 0.5], np.cumsum(ranked), ranked)
        axes.contour(grid.masses, grid.spins, posterior.T, levels, colors=COLOURS[name])
        axes.plot([], [], color=COLOURS[name], label=name)
    axes.plot(TRUTH.chirp_mass, 0, "k+", markersize=12, label="Injected")
    axes.set(xlabel="Chirp mass (solar masses)", ylabel="Aligned spin")
    axes.set_title("50% and 90% credible regions")
    axes.legend(loc="upper left")
    return figure

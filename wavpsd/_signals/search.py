"""The one search for a compact binary: a bank of templates, and then least squares.

The bank covers only a template's last second, so a few hundred span every mass. The best is refined
on twice as much of the inspiral at each step, in bins of frequency that are heterodyned by it.

References
----------
Allen et al., Phys. Rev. D 85, 122006 (2012); Zackay, Dai and Venumadhav, arXiv:1806.08792.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from wavpsd._core.arrays import Complexes, Floats, Span, squared_magnitude
from wavpsd._input.binaries import frequency_before, seconds_before
from wavpsd._input.triggers import LEAST_ETA, MOST_SPIN
from wavpsd._transforms.matched_filter import correlate

from .chunk import Chunk, DetectorSetup, binned
from .prior import CHIRP_MASSES, Prior, log_ratio, student, tides_width
from .template import Template

#: The seconds of an inspiral that are followed, at most.
LONGEST = 256.0
#: The seconds on each side of a signal in which its whitened waveform rings.
MARGIN = 3
#: Slower data hold too little of any merger.
LEAST_RATE = 128

_BANK_SECONDS, _BANK_TOP = 4, 396.0  # the length of the bank's FFT, and its highest frequency in Hz
_PASS = 2.5  # seconds of merger times that one pass of the bank covers
_CYCLES, _WIDEST_STEP = 1.6, 0.12  # steps in log chirp mass of 1.6 / (f * t) lose 10% at most
# The bank's (eta, spin, least chirp mass). In lighter binaries the chirp mass absorbs both.
_SHAPES = ((0.25, 0.0, 0.0), (0.16, -0.4, 5.0), (0.15, 0.6, 5.0))
_BIN = 0.03  # the width of a heterodyned bin, in log frequency
_MOST_CALLS = 36  # templates that one least-squares fit may evaluate
_MOST_LOG_RATIO = 2 * math.acosh(math.sqrt(0.25 / LEAST_ETA))

#: Gives the noise's power over the PSD's, at some frequencies of a template's time-frequency track.
TrackLevel = Callable[[Template, Floats], Floats]


class Match(NamedTuple):
    """A template, its matched-filter SNR, and its ranking statistic, SNR^2 + 2 ln(prior)."""

    template: Template
    snr: float
    ranking: float


def chunk_for(detector: DetectorSetup, template: Template, lead: float = LONGEST) -> Chunk:
    """Return the chunk that holds a signal's last `lead` seconds in the data, with margins."""
    end = min(template.time, detector.duration)
    # The Newtonian duration is only rough, so it is lengthened.
    lasts = 1.3 * seconds_before(template.chirp_mass, detector.low) + 2 - (template.time - end)
    start = end - max(min(lasts, lead, end), 1)
    return Chunk.spanning(detector, start - MARGIN, end + MARGIN)


class Bank:
    """The whitened templates that a prior allows, for the last second that the data hold."""

    def __init__(self, detector: DetectorSetup, prior: Prior) -> None:
        self.detector = detector
        missing = max(prior.times[0] - detector.duration, 0.0)
        chunk = self._chunk(prior.times)
        self._count = int(np.searchsorted(chunk.frequencies, _BANK_TOP))
        grid = chunk.bins.start, self._count, chunk.step
        own = [(prior.centre.eta, prior.centre.spin, 0.0)] if prior.time_width < math.inf else []
        shapes = (*own, *(_SHAPES if prior.measurement is None else ()))
        self.templates, rows, power = _bank(grid, prior.chirp_masses, shapes, missing)
        self._masses = np.array([template.chirp_mass for template in self.templates])
        self._rows, self._gain = rows, chunk.gain[: self._count]
        self._norms = np.maximum(power @ (self._gain**2).astype(np.float32), np.float32(1e-30))
        centre = prior.centre._replace(time=0)
        self._penalties = _penalties(self.templates, centre, prior.mass_width)

    def best(self, white: Floats, prior: Prior, heaviest: float = math.inf) -> Match:
        """Return the best template in a whitened stretch, in a prior's times and up to a mass."""
        start, end = prior.times
        passes = max(math.ceil((end - start) / _PASS - 1e-6), 1)
        spans = itertools.pairwise(np.linspace(start, end, passes + 1).tolist())
        matches = (self._best(white, replace(prior, times=times), heaviest) for times in spans)
        return max(matches, key=lambda match: match.ranking)

    def _best(self, white: Floats, prior: Prior, heaviest: float) -> Match:
        chunk = self._chunk(prior.times)
        data = chunk.transform(white)[: self._count] * self._gain
        scale = max(float(np.abs(data).max(initial=0)), 1e-30)
        length = fft.next_fast_len(max(self._count, 1))
        step = 1 / (length * chunk.step)
        start = prior.times[0] - chunk.origin
        data *= np.exp(2j * np.pi * start * chunk.frequencies[: self._count]) / scale
        times = prior.times[0] + step * np.arange(int((prior.times[1] - prior.times[0]) / step) + 1)
        power = np.abs(correlate(data.astype(np.complex64), self._rows, length)[:, : times.size])
        late = student((times - prior.centre.time) / prior.time_width) / scale**2
        rankings = power**2 - np.outer(self._norms, late) if late.any() else power
        columns = np.argmax(rankings, axis=1)
        power = (power[np.arange(columns.size), columns].astype(float) * scale) ** 2 / self._norms
        rankings = power - late[columns] * scale**2 - self._penalties
        row = int(np.argmax(np.where(self._masses <= heaviest, rankings, -np.inf)))
        template = self.templates[row]._replace(time=float(times[columns[row]]))
        return Match(template, math.sqrt(power[row]), float(rankings[row]))

    def _chunk(self, times: Span) -> Chunk:
        size = 2 * round(_BANK_SECONDS * self.detector.sample_rate / 2)
        before = (_BANK_SECONDS + 1 - times[1] + times[0]) / 2
        start = min(times[0], self.detector.duration) - before
        return Chunk(self.detector, round(start * self.detector.sample_rate), size)


def refined(
    detector: DetectorSetup,
    white: Floats,
    start: Template,
    prior: Prior,
    leads: Span = (1.0, LONGEST),
    level: TrackLevel | None = None,
) -> Match:
    """Fit a template's parameters on ``leads[0]`` seconds of inspiral, doubled up to ``leads[1]``.

    A ``level`` lowers the weight of the frequencies at which the noise on the track is louder.
    """
    chunk = chunk_for(detector, start, leads[1])
    data = chunk.transform(white) * chunk.gain
    missing = max(start.time - detector.duration, 0.0)
    longest = max(min(start.time - missing, leads[1]), 1.0)
    match = Match(start, 0.0, -math.inf)
    for doubling in range(int(math.log2(LONGEST)) + 1):
        seconds = min(leads[0] * 2**doubling, longest)
        band = _band(match.template.chirp_mass, missing, seconds)
        # The foot of the band has next to no SNR, and needs no step of its own.
        is_whole = band[0] < 1.5 * detector.low
        band = _band(match.template.chirp_mass, missing, longest) if is_whole else band
        inside = slice(*np.searchsorted(chunk.frequencies, band))
        if inside.stop > inside.start:
            match = _least_squares(chunk, inside, data[inside], match.template, prior, level)
        if is_whole or seconds == longest:
            break
    return match


def overlap(detector: DetectorSetup, a: Template, b: Template) -> float:
    """Return two templates' overlap in their last second, maximised over phase."""
    chunk = chunk_for(detector, a, 1)
    low = frequency_before(a.chirp_mass, 1 + max(a.time - detector.duration, 0))
    gain = chunk.gain * (chunk.frequencies > low)
    x, y = (each.transform(chunk.frequencies, a.time) * gain for each in (a, b))
    return float(abs(np.vdot(x, y)) / (np.linalg.norm(x) * np.linalg.norm(y) + 1e-200))


def _least_squares(
    chunk: Chunk,
    band: slice,
    data: Complexes,
    start: Template,
    prior: Prior,
    level: TrackLevel | None,
) -> Match:
    """Fit a template to over-whitened data, by Levenberg and Marquardt's method."""
    fine, gain = chunk.frequencies[band], chunk.gain[band]
    phase = start.polar(fine)[1] - 2 * np.pi * (start.time - chunk.origin) * fine
    marks = fine[0] * np.exp(np.arange(0, math.log(fine[-1] / fine[0]) + _BIN, _BIN))
    edges = np.unique(np.append(np.searchsorted(fine, marks), fine.size))
    weights = binned(gain**2, edges) + 1e-200
    coarse = np.maximum(binned(gain**2 * fine, edges) / weights, fine[edges[:-1]])
    weights = np.sqrt(weights)
    seen = binned(data * np.exp(-1j * phase), edges) / weights
    reference = start.polar(coarse)[1]
    if level is not None:
        noise = np.sqrt(level(start, coarse))
        seen, weights = seen / noise, weights / noise

    def moved(point: Floats) -> Template:
        # The point starts at 1, since MINPACK's steps are relative, and has like scales.
        mass, ratio, spin, tides, time = (point - 1).tolist()
        ratio = min(abs(max(log_ratio(start.eta), 0.1) + ratio), _MOST_LOG_RATIO)
        return Template(
            start.chirp_mass * math.exp(min(max(0.1 * mass, -1), 1)),
            0.25 / math.cosh(ratio / 2) ** 2,
            min(max(start.spin + 0.3 * spin, -MOST_SPIN), MOST_SPIN),
            abs(start.tides + tides_width(start) * tides),
            start.time + min(max(0.01 * time, -0.1), 0.1),
        )

    def fitted(template: Template) -> Complexes:
        amplitude, phase = template.polar(coarse)
        phase -= reference + 2 * np.pi * (template.time - start.time) * coarse
        shape = amplitude * weights * np.exp(1j * phase)
        return shape * (np.vdot(shape, seen) / (np.vdot(shape, shape).real + 1e-200))

    def misfits(point: Floats) -> Floats:
        template = moved(point)
        return np.append((seen - fitted(template)).view(float), prior.misfits(template))

    point, *_ = optimize.leastsq(
        misfits, np.ones(5), full_output=True, ftol=3e-4, maxfev=_MOST_CALLS, epsfcn=1e-12, factor=1
    )
    template = moved(point)
    power = float(squared_magnitude(fitted(template)).sum())
    return Match(template, math.sqrt(power), power - prior.penalty(template))


@functools.lru_cache(maxsize=4)
def _bank(
    grid: tuple[int, int, float],
    chirp_masses: tuple[float, float],
    shapes: tuple[tuple[float, float, float], ...],
    missing: float,
) -> tuple[tuple[Template, ...], Complexes, Floats]:
    """Return templates, their transforms on a grid of frequencies, and their power."""
    frequencies = (grid[0] + np.arange(grid[1])) * grid[2]
    logs = [math.log(chirp_masses[0])]
    while logs[-1] < math.log(chirp_masses[1]):
        low = frequency_before(math.exp(logs[-1]), missing + 1)
        # With no merger in the data, the time of it cannot make up for the chirp mass.
        logs.append(logs[-1] + min(_CYCLES / low / (2.5 if missing else 1), _WIDEST_STEP))
    masses = np.exp(logs).tolist()
    templates = [Template(m, eta, spin) for eta, spin, least in shapes for m in masses if m > least]
    rows = np.zeros((len(templates), frequencies.size), np.complex64)
    for row, template in zip(rows, templates, strict=True):
        inside = slice(*np.searchsorted(frequencies, _band(template.chirp_mass, missing, 1)))
        if inside.stop > inside.start:
            row[inside] = template.transform(frequencies[inside], 0)
    return tuple(templates), rows, squared_magnitude(rows)


@functools.lru_cache(maxsize=4)
def _penalties(templates: tuple[Template, ...], centre: Template, mass_width: float) -> Floats:
    prior = Prior(centre, mass_width, math.inf, CHIRP_MASSES, (0, 0))
    return np.array([prior.penalty(template) for template in templates])


def _band(chirp_mass: float, missing: float, seconds: float) -> Span:
    """Return the band that a chirp sweeps in `seconds`, ending `missing` seconds before merger."""
    high = frequency_before(chirp_mass, missing) if missing else math.inf
    return frequency_before(chirp_mass, missing + seconds), high

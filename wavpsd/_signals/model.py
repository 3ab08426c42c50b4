"""The signal as a Gaussian process round a fitted template, which can be integrated out.

The whitened signal is a sum of carriers, each times a slowly varying complex function of frequency.
The carriers are the template's harmonics and any waveforms that the user gave. The functions make
up for what the template lacks: precession, the harmonics' true sizes, the ringdown, and the errors
of its parameters. Their variances are fitted by the evidence, so the model is narrow where the
template fits and wide where it does not.

References
----------
MacKay, Neural Computation 4, 415 (1992); Fairhurst et al., Phys. Rev. D 102, 024055 (2020).
"""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, linalg

from wavpsd._core.arrays import Complexes, Floats, Integers, Span, squared_magnitude
from wavpsd._input.binaries import SOLAR_SECONDS, frequency_before
from wavpsd._transforms.matched_filter import correlate

from .chunk import Chunk, binned
from .search import MARGIN
from .template import HARMONICS, Template

# The functions vary over a knot, whose width is this much in log frequency, or one radian of the
# precession. That has 0.25 / (pi * chirp mass * frequency) radians to go in the most unequal
# binaries that matter, and every binary is allowed as many, since no search knows the mass ratio.
_KNOT, _PRECESSION = 0.15, 0.25
_KNOTS_PER_SNR, _MOST_KNOTS = 2, (48, 240)  # which bound the time of a fit
_BINS_PER_KNOT, _BUMP = 8, 0.6  # the second is the width of a Gaussian basis function, in knots
_PARAMETER_ERRORS = 0.05  # radians of phase along each direction in which the parameters move it
_FAINTEST = 10.0  # the SNR that a signal is always allowed
_NEGLIGIBLE = 0.01  # a mode with under this share of the noise's variance is dropped
# The functions' many amplitudes only stand in for a binary, so their Occam penalty is lowered to
# that of the parameters which one detector measures: two masses, four spin components, and the
# time, amplitude, phase, inclination and polarisation. Heavy binaries need it lowered to a third;
# any lower, and a loud burst of noise would pass for one.
_PARAMETERS, _LEAST_OCCAM = 11, 1 / 3
_FITS = 4  # iterations of MacKay's rule
_USUAL_WIDTH = 0.025  # the mean of the widths' prior, which is exponential


class Signal:
    """The model of one signal in a stretch, and its fit to what the glitches leave.

    Parameters
    ----------
    chunk : Chunk
        The samples that it covers.
    template : Template or None
    waveforms : sequence of numpy.ndarray
        Further carriers, unwhitened, on the chunk's bins.
    white : numpy.ndarray
        The whitened stretch, to which the variances are fitted.
    widths : (float, float)
        The least and greatest size of the functions' variations, over the signal's amplitude.

    Attributes
    ----------
    mean : numpy.ndarray
        The posterior mean, whitened, on the samples ``within`` of the stretch.
    transform : numpy.ndarray
        The same, on the chunk's bins.
    snr, total_snr : float
        The matched-filter SNR in ``white`` of the main carrier, and of all the harmonics. The prior
        is scaled by the second, since a heavy binary's higher harmonics can be the loudest.
    is_at_widest : bool
        Whether ``white`` departs from the main carrier by as much as the widths allow.
    """

    def __init__(
        self,
        chunk: Chunk,
        template: Template | None,
        waveforms: Sequence[Complexes],
        white: Floats,
        widths: Span,
    ) -> None:
        self.chunk, self.template = chunk, template
        self.within: slice = chunk.within
        harmonics = [] if template is None else _harmonics(chunk, template)
        carriers = chunk.truncated(chunk.gain * np.array([*waveforms, *harmonics], complex))
        # The loudest of the waveforms and the first harmonic becomes the main carrier.
        choices = len(waveforms) + bool(harmonics)
        norms = np.linalg.norm(carriers, axis=1) + 1e-200
        # The harmonics keep their sizes beside the template, unless that is out of the band.
        norms[choices:] = norms[choices - 1 :].max()
        self._carriers = carriers / norms[:, None]
        products = self._carriers.conj() * chunk.transform(white)
        snrs = np.abs(products[:choices].sum(axis=1))
        self.snr, self._main = float(snrs.max()), int(snrs.argmax())
        shares = np.maximum(np.linalg.norm(self._carriers[choices - 1 :], axis=1), 1e-3)
        whole = np.linalg.norm(products[choices - 1 :].sum(axis=1) / shares)
        self.total_snr = max(self.snr, float(whole))
        # The louder a long signal is, the more of its precession shows.
        most = float(np.clip(_KNOTS_PER_SNR * self.total_snr, *_MOST_KNOTS))
        self._edges_hz, count = _bins(chunk.frequencies, template, most)
        self._edges = self._edges_in(chunk)
        self._fit_prior(binned(products, self._edges), choices, count, widths)
        self.mean: Floats = np.zeros(chunk.seen.stop - chunk.seen.start)
        self.transform = np.zeros(chunk.frequencies.size, complex)

    def _fit_prior(self, products: Complexes, choices: int, knots: int, widths: Span) -> None:
        """Set the functions' basis and variances, from each carrier's binned product with the data.

        The eigenvectors of that prior, each shrunk by its Wiener factor, are kept as ``_modes``.
        """
        carriers = self._carriers
        overlaps = np.array([binned(each.conj() * carriers, self._edges) for each in carriers])
        variance = max(self.total_snr, _FAINTEST) ** 2 / 2
        power = np.einsum("iib->ib", overlaps).real
        bins, main = power.shape[1], self._main
        fixed = [(index, np.ones((1, bins))) for index in range(choices)]
        fixed.append((main, _PARAMETER_ERRORS * _tangents(self._edges_hz, power[main])))
        varied, bumps = [], _bumps(bins, knots)
        for index in dict.fromkeys([main, 0, *range(choices - 1, len(carriers))]):
            shown = bumps**2 @ power[index] * variance * widths[1] ** 2 > _NEGLIGIBLE
            varied.append((index, bumps[shown]))
        self._blocks = fixed + varied
        groups = np.repeat(
            [0] * len(fixed) + [1] + [2] * (len(varied) - 1),
            [len(rows) for _, rows in self._blocks],
        )
        gram = np.block(
            [[(a * overlaps[i, j]) @ b.T for j, b in self._blocks] for i, a in self._blocks]
        )
        seen = self._on_basis(products)
        sizes = _fitted_widths(variance * gram, math.sqrt(variance) * seen, groups, widths)
        scales = sizes[groups] * math.sqrt(variance)
        variances, modes = linalg.eigh(gram * np.outer(scales, scales), driver="evd")
        kept = variances > _NEGLIGIBLE
        self._modes = scales[:, None] * modes[:, kept] / np.sqrt(1 + variances[kept])
        normal = np.random.default_rng(0).normal(size=2 * scales.size).view(complex)
        self._error = self._modes @ (normal @ modes[:, kept].conj())
        # Both measures are of the departures from the main carrier, over that carrier's amplitude.
        main_power = max(self.snr, _FAINTEST) ** 2
        varying = sizes[1] ** 2 * (2 * variance / main_power)
        excess = (squared_magnitude(seen @ self._modes.conj()).sum() / main_power - 1) / 2
        self.is_at_widest = bool(max(varying, excess) >= widths[1] ** 2)
        occam = 2 * float(np.log1p(variances[kept]).sum())
        occam = min(max(_PARAMETERS * math.log(2 * variance), _LEAST_OCCAM * occam), occam)
        self._occam = occam + 2 * float(sizes[1:].sum()) / _USUAL_WIDTH

    def power(self) -> Floats:
        """Return the main carrier's squared time series, of unit sum, on the samples `within`."""
        return self.chunk.series(self._carriers[self._main])[self.chunk.seen] ** 2

    def peak(self) -> int:
        """Return the sample of the stretch at which it is loudest."""
        return self.within.start + int(self.power().argmax())

    def refit(self, residual: Floats) -> None:
        """Add the last fit back to a residual, fit again, and subtract the new fit, in place."""
        residual[self.within] += self.mean
        products = binned(self._carriers.conj() * self.chunk.transform(residual), self._edges)
        amplitudes = self._modes @ (self._on_basis(products) @ self._modes.conj())
        self.transform = self._synthesised(amplitudes)
        self.mean = self.chunk.series(self.transform)[self.chunk.seen]
        residual[self.within] -= self.mean

    def drawn(self) -> Complexes:
        """Return a fixed draw from the posterior of `transform`.

        The mean has fitted some of the noise. Subtracting a draw leaves the noise's full power.
        """
        return self.transform + self._synthesised(self._error)

    def fitted_to(self, white: Floats) -> tuple["Signal", Floats]:
        """Fit a copy of an unfitted signal to a whitened stretch; return it and the residual."""
        fitted, residual = copy.copy(self), white.copy()
        fitted.refit(residual)
        return fitted, residual

    def cost(self, residual: Floats) -> float:
        """Return what the signal adds to -2 ln(evidence), beyond the power of the residual."""
        return self._occam + float(np.einsum("i,i", residual[self.within], self.mean))

    def projector(self, first: int, size: int) -> Callable[[Complexes], Floats]:
        """Return a function that projects real FFTs of whitened shapes on the signal's basis.

        The shapes have ``size`` samples from ``first`` on. With the signal integrated out, the
        inner product of two shapes falls by that of their projections.
        """
        window = Chunk(self.chunk.detector, first, size)
        start = max(window.within.start, self.within.start)
        stop = max(min(window.within.stop, self.within.stop), start)
        if not hasattr(self, "_series"):
            self._series = self.chunk.series(self._carriers).astype(np.float32)
        series, own = np.zeros((len(self._carriers), size)), self.chunk.first
        series[:, start - first : stop - first] = self._series[:, start - own : stop - own]
        carriers = window.from_series(series).conj() * math.sqrt(2 / size)
        edges = self._edges_in(window)

        def project(transforms: Complexes) -> Floats:
            sums = np.array([binned(c * transforms[:, window.bins], edges) for c in carriers])
            return (self._on_basis(sums) @ self._modes.conj()).view(float)

        return project

    def _synthesised(self, amplitudes: Complexes) -> Complexes:
        """Return the sum of the basis functions, given their amplitudes."""
        functions = np.zeros((len(self._carriers), self._edges.size - 1), complex)
        sizes = np.cumsum([len(rows) for _, rows in self._blocks])
        for (index, rows), own in zip(self._blocks, np.split(amplitudes, sizes), strict=False):
            functions[index] += own @ rows
        functions = np.repeat(functions, np.diff(self._edges), axis=1)
        return np.einsum("cf,cf->f", functions, self._carriers)

    def _edges_in(self, chunk: Chunk) -> Integers:
        inner = np.searchsorted(chunk.frequencies, self._edges_hz[1:-1])
        return np.concatenate([[0], inner, [chunk.frequencies.size]])

    def _on_basis(self, sums: Complexes) -> Complexes:
        """Turn each carrier's binned products with some data into those of the basis functions."""
        return np.concatenate([sums[index] @ rows.T for index, rows in self._blocks], axis=-1)


def aligned(chunk: Chunk, waveform: Complexes, target: Complexes, most: float) -> Complexes:
    """Move a waveform in time, by some seconds at most, to where it best fits a whitened target."""
    length = fft.next_fast_len(4 * waveform.size)
    power = np.abs(correlate(target, waveform * chunk.gain, length))
    lags = fft.fftfreq(length, chunk.step)
    lag = lags[np.argmax(power * (np.abs(lags) <= most))]
    return waveform * np.exp(-2j * np.pi * lag * chunk.frequencies)


def _harmonics(chunk: Chunk, template: Template) -> list[Complexes]:
    """Return the main harmonic and then the others, each faded outside the chunk's times."""
    frequencies, end = chunk.frequencies, chunk.origin + chunk.size / chunk.detector.sample_rate
    low = frequency_before(template.chirp_mass, template.time - chunk.origin - MARGIN / 2)
    high = frequency_before(template.chirp_mass, max(template.time - end + MARGIN / 2, 1e-9))
    harmonics = []
    for harmonic in (2, *HARMONICS):
        main = frequencies * (2 / harmonic)
        fade = np.clip(np.minimum(main / low - 1, 1 - main / high) * 500, 0, 1)
        fade *= np.clip(10 * (frequencies / frequencies[0] - 1), 0, 1)
        harmonics.append(fade * template.transform(frequencies, chunk.origin, harmonic))
    return harmonics


def _bins(frequencies: Floats, template: Template | None, most: float) -> tuple[Floats, int]:
    """Return the edges of the bins in Hz, and the number of knots that they make up."""
    grid = np.geomspace(frequencies[0], frequencies[-1] * 1.001, 512)
    knots = np.log(grid / grid[0]) / _KNOT
    if template is not None:
        turns = _PRECESSION / (np.pi * template.chirp_mass * SOLAR_SECONDS * grid)
        knots += (turns[0] - turns) * min(0.75 * most / turns[0], 1)
    count = math.ceil(min(knots[-1], most))
    return np.interp(np.linspace(0, knots[-1], count * _BINS_PER_KNOT + 1), knots, grid), count


def _bumps(bins: int, count: int) -> Floats:
    """Return Gaussians, one at each end of each knot, whose squares add up to 1."""
    centres = (np.arange(bins) + 0.5) * (count / bins)
    bumps = np.exp(-0.5 * ((centres - np.arange(count + 1)[:, None]) / _BUMP) ** 2)
    return bumps / np.linalg.norm(bumps, axis=0)


def _tangents(edges: Floats, power: Floats) -> Floats:
    """Return the phase's derivatives by time, chirp mass and spin, made orthonormal."""
    centres = np.sqrt(edges[1:] * edges[:-1]) / edges[power.argmax()]
    shapes = centres[:, None] ** np.array([0, 1, -5 / 3, -2 / 3])
    gram = shapes.T @ (shapes * power[:, None])
    factor = linalg.cholesky(gram + 1e-9 * np.diag(np.diag(gram)) + 1e-30 * np.eye(4), lower=True)
    return linalg.solve_triangular(factor, shapes.T, lower=True)[1:]


def _fitted_widths(gram: Complexes, seen: Complexes, groups: Integers, widths: Span) -> Floats:
    """Fit the width of the main carrier's function, and of the others', by MacKay's rule."""
    sizes = np.array([1.0, widths[1], widths[1]])
    for _ in range(_FITS):
        scales = sizes[groups]
        covariance = np.linalg.inv(gram * np.outer(scales, scales) + np.eye(scales.size))
        power = np.bincount(groups, squared_magnitude(covariance @ (scales * seen)) / 2, 3)
        determined = np.bincount(groups, 1 - np.diag(covariance).real, 3)
        determined += sizes / (2 * _USUAL_WIDTH)
        sizes[1:] = np.clip(sizes * np.sqrt(power / determined), *widths)[1:]
    return sizes

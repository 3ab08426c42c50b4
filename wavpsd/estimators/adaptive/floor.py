"""Fit the smooth floor of a periodogram by Whittle's likelihood, with wavelet shrinkage.

The floor has one value in each of some cells of equal width in ln(frequency + constant), where a
detector's power laws are nearly straight. Each step of Fisher scoring denoises the working response
``ln floor + (periodogram / floor - 1)``, which has neither the bias nor the extra variance of the
log periodogram. The wavelet transform is undecimated, and its ends are mirrored, as a spectrum is
about 0 Hz and the Nyquist frequency.
"""

import functools

import numpy as np
import pywt
from scipy import fft, optimize, special

import _wavpsd_kernels.fit
from wavpsd._core.arrays import Floats
from wavpsd._transforms.periodogram_boxes import BinStatistics

_MOST_CELLS = 1024
_NARROWEST_CELL = 4  # Fourier bins
_TAPS = 7  # as in the kernel
_MOST_LEVELS = 7
# A detail survives where its neighbourhood has this many times the energy of noise. Finer levels
# have more neighbourhoods to be unlucky in.
_THRESHOLD, _THRESHOLD_PER_LEVEL = 3.0, 0.5
_START_CELLS = 25  # in the running median that the fit starts from
_SCORING_STEPS = 2
_OUTLIER_CHANCE = 1e-5


class Cells:
    """A division of a periodogram's bins into cells that widen with frequency.

    Attributes
    ----------
    edges, widths, centres : numpy.ndarray
        In bins.
    sigma : numpy.ndarray
        The relative standard error of each cell's mean.
    noise : numpy.ndarray
        The variance that this gives each level's details, finest first, and last the smooth part.
    """

    def __init__(self, size: int, bins: BinStatistics) -> None:
        narrowest = max(2.0, _NARROWEST_CELL / bins.averaged)
        span = size / narrowest
        count = min(_MOST_CELLS, 2 ** int(np.log2(span / 2)))
        growth = optimize.brentq(lambda g: np.expm1(g * count) / g - span, 1e-9, 50 / count)
        marks = np.expm1(growth * np.arange(2 * count + 1) / 2) / growth * narrowest
        self.edges = np.round(marks[::2]).astype(np.intp)
        self.widths = np.diff(self.edges)
        self.centres = marks[1::2] - 0.5
        self.sigma = bins.shape(self.widths) ** -0.5
        levels = min(_MOST_LEVELS, count.bit_length() - 3)
        self.noise = fft.idct(fft.dct(self.sigma**2) * _squared_filters(count, levels))

    def means(self, values: Floats) -> Floats:
        """Average a value for each bin over the cells."""
        return np.add.reduceat(values, self.edges[:-1]) / self.widths

    def on_bins(self, values: Floats) -> Floats:
        """Interpolate a value for each cell linearly onto the bins."""
        return _wavpsd_kernels.fit.interpolate(self.centres, values, self.edges[-1])


cells_for = functools.lru_cache(maxsize=16)(Cells)


class Floor:
    """The fit of the floor to one periodogram. `log` is its logarithm in each cell."""

    def __init__(self, log_power: Floats, bins: BinStatistics) -> None:
        self.cells = cells_for(log_power.size, bins)
        self._outlier = bins.limit(1, _OUTLIER_CHANCE)
        # The mean of the logs, and then a median, keep the lines out of the starting point.
        logs = self.cells.means(log_power) + np.log(bins.shape(1)) - special.digamma(bins.shape(1))
        width = min(_START_CELLS, logs.size // 4 | 1)
        self._denoise(_wavpsd_kernels.fit.running_median(logs, width))

    def values(self) -> Floats:
        """Return the floor in each bin."""
        logs = self.cells.on_bins(self.log)
        return np.exp(logs, out=logs)

    def log_variance(self) -> Floats:
        """Return the mean squared error of the floor's log in each cell."""
        details = np.einsum("ij,ij->j", self._gains, self.cells.noise[:-1])
        # Transforming back filters the noise a second time, and shrinking a detail adds a bias.
        return 0.9 * self.cells.noise[-1] + 1.05 * details

    def update(self, ratio: Floats, profile: Floats) -> None:
        """Refit, given periodogram / floor and the lines' profile, which is spectrum / floor."""
        cells = self.cells
        # A line that is not in the profile yet must not drag the floor up.
        total, sums = _wavpsd_kernels.fit.cell_sums(ratio, profile, cells.edges, self._outlier)
        target = self.log + np.log((sums + 1e-12) / (total + 1e-12))
        weight, margin = total / cells.widths, 3 * cells.sigma + 1
        for _ in range(_SCORING_STEPS):
            miss = target - self.log
            # Far from the answer the score is a poor guide, and the miss itself a good one.
            self._denoise(self.log + weight * np.minimum(np.expm1(miss), miss + margin))

    def _denoise(self, logs: Floats) -> None:
        """Shrink each wavelet detail by the energy around it, and take the result as the floor."""
        noise = self.cells.noise[:-1]
        thresholds = _THRESHOLD + _THRESHOLD_PER_LEVEL * np.arange(len(noise))[::-1]
        self._gains = _wavpsd_kernels.fit.denoise(logs, _taps(), noise, thresholds)
        self.log = logs


@functools.cache
def _taps() -> Floats:
    """Return one side of the low-pass filter of the wavelet sym4, with its phase dropped.

    That keeps the frame tight and lines the levels up, which `pywt.swt` does not.
    """
    low = fft.irfft(np.abs(fft.rfft(pywt.Wavelet("sym4").dec_lo, 64)))[:_TAPS] / np.sqrt(2)
    # The last two taps make up for those cut off, so that cubics still leave no details.
    signs, squares = (-1.0) ** np.arange(_TAPS), np.arange(_TAPS) ** 2
    moments = np.array([signs * np.append(0.5, np.ones(_TAPS - 1)), signs * squares])
    low[-2:] -= np.linalg.solve(moments[:, -2:], moments @ low)
    return low / (2 * low.sum() - low[0])


@functools.lru_cache(maxsize=8)
def _squared_filters(count: int, levels: int) -> Floats:
    """Return the cosine transform of each level's squared filter: finest first, the smooth last."""
    smooth, bank = np.ones(count + 1), []
    taps = np.array([_taps(), (-1.0) ** np.arange(_TAPS) * _taps()])
    for level in range(levels):
        phases = np.outer(np.arange(_TAPS), np.linspace(0, np.pi * 2**level, count + 1))
        low, high = 2 * taps @ np.cos(phases) - taps[:, :1]
        bank.append(smooth * high)
        smooth = smooth * low
    return fft.rfft(fft.irfft([*bank, smooth]) ** 2).real[:, :count]

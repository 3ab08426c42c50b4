"""Find the lines on the floor of a periodogram, and fit them by Whittle's likelihood.

A line is a peak ``height * (1 + x**2 / tail)**-tail`` in units of the floor, where ``x`` is the
distance from its centre in widths. A tail of 1 is a Lorentzian, and a large one a Gaussian. An
array of peaks has a row ``(ln height, centre, ln width, ln tail)`` for each, with lengths in bins.
"""

import numpy as np
from scipy import special

import _wavpsd_kernels.boxes
import _wavpsd_kernels.peaks
from wavpsd._core.arrays import Floats
from wavpsd._transforms.periodogram_boxes import BinStatistics, box_widths

from .floor import Cells

# Weak Gaussian priors, about the starting point and the usual tail, keep faint peaks well posed.
_PRECISION = (1 / 9, 1 / 9, 1 / 4, 2.5)
_FALSE_LINES = 2.0  # per as many boxes as bins
_DOUBTFUL_CHANCE = 1e-3
_WIDEST = 8  # cells of the floor; anything wider is the floor's to follow
_MOST_NEW, _MOST_TAIL = 400, 10
# Boxes rank by excess * width**this. A half would suit additive noise, but a broad line's own
# scatter would then split it into spikes.
_WIDTH_PREFERENCE = 0.65
# Evidence is what a line adds to the log likelihood.
_DOUBTFUL_EVIDENCE, _KEPT_EVIDENCE, _REPORTED_EVIDENCE = 2.0, 7.0, 16.0
_FAINT_EVIDENCE = (12.0, 60.0)  # real, but only just seen
_HIDDEN_PER_FAINT = 4.0
_NEAR = 1 / 16  # of the spectrum


class Lines:
    """The fit of the lines to one periodogram.

    Attributes
    ----------
    profile : numpy.ndarray
        The spectrum in units of the floor: 1 plus the sum of the lines.
    peaks, covariance, evidence : numpy.ndarray
        Each line's parameters, their covariance, and the log likelihood that it adds.
    """

    def __init__(self, cells: Cells, bins: BinStatistics) -> None:
        self.profile, self._bins = np.ones(cells.edges[-1]), bins
        self.peaks: Floats = np.empty((0, 4))
        self.covariance: Floats = np.empty((0, 4, 4))
        self.evidence: Floats = np.empty(0)
        self._residual = np.empty(self.profile.size)
        self._widest = _WIDEST * int(cells.widths[-1])
        # Each width of box counts from the bin at which the floor's cells are too wide for it.
        widths = np.maximum.accumulate(cells.widths)
        self._firsts = cells.edges[widths.searchsorted(box_widths(self._widest) / _WIDEST)]

    def update(self, ratio: Floats) -> float:
        """Refit to periodogram / floor. Return the excess of the strongest line that was added."""
        excess = self._extend(ratio, _FALSE_LINES / ratio.size, _KEPT_EVIDENCE)
        # Taking a very strong peak out of the profile leaves rounding errors behind.
        if max(excess, self.profile.max()) > 1e10:
            self.profile[:] = 1
            _wavpsd_kernels.peaks.add(self.peaks, np.ones(len(self.peaks)), self.profile)
        return excess

    def conclude(self, ratio: Floats) -> Floats:
        """Weight each line in the profile by its probability. Return the profile's variance.

        Missing a line costs far more SNR than inventing one, so even doubtful ones have a share.
        """
        self._extend(ratio, _DOUBTFUL_CHANCE, _DOUBTFUL_EVIDENCE)
        # Long data, whose bins are averaged, leave few lines unseen that would matter.
        prior = _HIDDEN_PER_FAINT / self._bins.averaged**2 * self.faint_density(self.peaks[:, 1])
        probabilities = special.expit(self.evidence + np.log(prior))
        self.covariance[:, 0, 0] += 1 - probabilities
        self.profile[:], variance = 1, np.zeros(ratio.size)
        _wavpsd_kernels.peaks.add(
            self.peaks, probabilities, self.profile, self.covariance, variance
        )
        return variance

    def faint_density(self, positions: Floats) -> Floats:
        """Return how many barely seen lines there are per bin, which tells of those unseen."""
        centres = np.sort(self.peaks[np.searchsorted(_FAINT_EVIDENCE, self.evidence) == 1, 1])
        size = self.profile.size
        low, high = np.clip([positions - _NEAR * size, positions + _NEAR * size], 0, size)
        near = centres.searchsorted(high) - centres.searchsorted(low)
        return ((centres.size + 0.1) / size + near / (high - low)) / 2

    def report(self) -> Floats:
        """Return ``(centre, full width at half maximum, height)`` for each line beyond doubt."""
        log_height, centre, log_width, log_tail = self.peaks[self.evidence > _REPORTED_EVIDENCE].T
        tail = np.exp(log_tail)
        width = 2 * np.exp(log_width) * np.sqrt(tail * np.expm1(np.log(2) / tail))
        return np.column_stack([centre, np.maximum(width, 1), 1 + np.exp(log_height)])

    def _extend(self, ratio: Floats, chance: float, least_evidence: float) -> float:
        """Start a peak in each box of bins that is high beyond a false-alarm `chance`; refit all.

        Those under `least_evidence` are dropped. Return the greatest excess in a box.
        """
        limits = self._bins.box_limits(self._widest, chance)
        residual = np.divide(ratio, self.profile, out=self._residual)
        boxes = _wavpsd_kernels.boxes.find_boxes(residual, limits, self._firsts)
        boxes = boxes.take(np.argsort(-boxes[:, 0] * boxes[:, 2] ** _WIDTH_PREFERENCE), axis=0)
        excess, centre, half_width = boxes[: _wavpsd_kernels.boxes.thin_boxes(boxes, _MOST_NEW)].T
        # The prior's tail is 2 until lines outvote it, each by the data's share of its precision.
        votes = np.maximum(1 - _PRECISION[3] * self.covariance[:, 3, 3], 0)
        tail = (np.log(2) + votes @ self.peaks[:, 3]) / (1 + votes.sum())
        log_height = np.log(excess * self.profile[centre.astype(np.intp)])
        # A tall, broad peak, as in a stop band, starts with a tail that ends near it. With the
        # usual one its skirt would lie over the whole spectrum, which one refit cannot undo.
        width = half_width.clip(0.7)
        steep = log_height / (2 * np.log(np.maximum(_NEAR * ratio.size / width, 2)))
        tails = np.log(np.clip(steep, np.exp(tail), _MOST_TAIL))
        new = np.column_stack([log_height, centre, np.log(width), tails])
        _wavpsd_kernels.peaks.add(new, np.ones(len(new)), self.profile)

        lower = (-5, 0, np.log(0.4), 0)
        upper = (100, ratio.size - 1, np.log(ratio.size / 8), np.log(_MOST_TAIL))
        peaks, bounds = np.concatenate([new, self.peaks]), np.array([lower, upper, _PRECISION])
        weight = self._bins.averaged / self._bins.correlation
        covariance, evidence = _wavpsd_kernels.peaks.refit(
            peaks, ratio, self.profile, bounds, tail, weight, least_evidence
        )
        kept = evidence > least_evidence
        self.peaks, self.covariance, self.evidence = peaks[kept], covariance[kept], evidence[kept]
        return float(excess.max(initial=0))

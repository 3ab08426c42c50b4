"""The bands in which a spectrum is tested: octaves, within the frequencies that hold noise."""

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Flags, Floats, merge_spans
from wavpsd._core.bands import checked_band, usual_band
from wavpsd._core.spectrum import Spectrum

_CLIFF = 0.05  # of its frequency, beside a stop band
_NARROWEST_LAST = 1.4  # a last band with a lower ratio of frequencies joins the one before


class Occupancy(NamedTuple):
    """The frequencies that a strain occupies, given by those that it does not."""

    sample_rate: float
    stop_bands: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, estimate: Spectrum) -> "Occupancy":
        """Read the stop bands of an estimate from the strain."""
        return cls(estimate.sample_rate, estimate.stop_bands)

    @property
    def _avoided(self) -> tuple[tuple[float, float], ...]:
        """The stop bands with their cliffs, where the noise is lost in any estimate's leakage."""
        return merge_spans(
            [
                (low - min(_CLIFF * low, high - low), high + min(_CLIFF * high, high - low))
                for low, high in self.stop_bands
            ]
        )

    def holds_noise(self, frequencies: Floats) -> Flags:
        """Flag the frequencies that can be tested."""
        flags = np.ones(frequencies.shape, dtype=bool)
        for low, high in self._avoided:
            flags &= (frequencies < low) | (frequencies > high)
        return flags

    def default_band(self, lowest: float = 0) -> tuple[float, float]:
        """Return the usual band less its empty ends, or all that is occupied if little is left."""
        low, high = usual_band(self.sample_rate)
        band = self._trimmed(max(low, lowest), high)
        if self.stop_bands and band[1] < _NARROWEST_LAST * band[0]:
            band = self._trimmed(max(lowest, low / 16), self.sample_rate / 2)
        return band

    def octaves(self, band: tuple[float, float], narrowest: float) -> Floats:
        """Split a band into octaves, or wider parts that each hold a least width of noise."""
        low, high = band
        edges, edge = [low], 2 * low
        while _NARROWEST_LAST * edge < high:
            if min(self.width(edges[-1], edge), self.width(edge, high)) >= narrowest:
                edges.append(edge)
            edge *= 2
        return np.array([*edges, high])

    def checked_edges(self, edges: Sequence[float]) -> Floats:
        """Refuse a band that holds no noise, and warn of one that lacks much."""
        if np.ndim(edges) != 1 or len(edges) < 2:
            raise ValueError(f"bands must list the edges, such as [20, 100, 1000], not {edges!r}")
        for pair in itertools.pairwise(edges):
            low, high = checked_band(pair, self.sample_rate)
            share = self.width(low, high) / (high - low)
            if share > 0.9:  # notches take less
                continue
            emptied = " and ".join(
                f"{start:.4g} to {end:.4g} Hz"
                for start, end in self.stop_bands
                if start * (1 - _CLIFF) < high and end * (1 + _CLIFF) > low
            )
            cause = f"a filter or a cut-off has emptied {emptied}"
            if share < 1e-9:
                raise ValueError(
                    f"the strain holds no noise to test from {low:g} to {high:g} Hz: {cause}; "
                    "choose a band that the strain occupies, or leave the default"
                )
            warnings.warn(
                f"only {share:.0%} of the band {low:g} to {high:g} Hz is tested: {cause}",
                stacklevel=3,
            )
        return np.array(edges, dtype=float)

    def width(self, low: float, high: float) -> float:
        """Return how many Hz of a band hold noise."""
        lost = sum(max(min(high, end) - max(low, start), 0) for start, end in self._avoided)
        return high - low - lost

    def _trimmed(self, low: float, high: float) -> tuple[float, float]:
        for start, end in self._avoided:
            if start <= low < end:
                low = math.ceil(end / _third_digit(end)) * _third_digit(end)
            if 0 < start < high <= end:
                high = math.floor(start / _third_digit(start)) * _third_digit(start)
        return low, high


def _third_digit(value: float) -> float:
    return float(10.0 ** (math.floor(math.log10(value)) - 2))

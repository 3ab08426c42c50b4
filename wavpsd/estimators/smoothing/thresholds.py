"""Thresholds that differ on the two sides, as the noise of a log periodogram does."""

import numpy as np

from wavpsd._core.arrays import Floats


def quantiles(values: Floats, tail: float) -> tuple[float, float]:
    """Return ``numpy.quantile(values, [tail, 1 - tail])``.

    ``python -m benchmarks psd`` shows that this is several times faster.
    """
    position = tail * (values.size - 1)
    rank, share = int(position), position % 1
    # A sample's extremes bound those of the whole, so only the values beyond them need sorting.
    sample = np.sort(values[:: max(1, int(np.sqrt(values.size / (rank + 2))))])
    lowest = np.sort(values[values <= sample[rank + 1]])
    highest = np.sort(values[values >= sample[-rank - 2]])
    lower = (1 - share) * lowest[rank] + share * lowest[rank + 1]
    upper = (1 - share) * highest[-rank - 1] + share * highest[-rank - 2]
    return float(lower), float(upper)


def thresholded(detail: Floats, lower: float, upper: float, kind: str) -> Floats:
    # pywt.threshold is symmetric, and the Gumbel noise is not.
    beyond = detail - np.clip(detail, lower, upper)
    return beyond if kind == "soft" else np.where(beyond != 0, detail, 0)

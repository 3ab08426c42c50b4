"""Review a Bilby result."""

from collections.abc import Mapping
from typing import Any

from wavpsd._core.options import convert
from wavpsd._review.assessment import LOW_BAND_EDGE, MOST_SAMPLES, assess

from .findings import Review

__all__ = ["Review", "review"]


def review(
    result: Any,
    strain: Mapping[str, Any] | None = None,
    *,
    interferometers: Any = None,
    low_band: float = LOW_BAND_EDGE,
    samples: int = MOST_SAMPLES,
    workers: int = 1,
) -> Review:
    """Tell whether a posterior rests on bad noise, with no new sampling.

    Parameters
    ----------
    result : bilby.core.result.Result or path
        A result, its file, or bilby_pipe's output folder. The folder's pickle of the data is
        loaded, which can run code, so review only folders that you trust.
    strain : mapping of str to TimeSeries, optional
        Each detector's strain, uncleaned, with 32 s or more round the segment. By default it is
        read from where bilby_pipe read it.
    interferometers : InterferometerList, optional
        Those of a script's run. A result does not record their PSDs, bands or tapers, so without
        them or bilby_pipe's folder these are assumed, and the findings say so.
    low_band : float
        Each detector's data under this frequency, in Hz, are left out in turn.
    samples : int
        The most samples to use.
    workers : int
        The number of processes that make waveforms.

    Returns
    -------
    Review

    Raises
    ------
    ValueError
        If the result and the strain do not belong together, or the result lacks what is needed.
    """
    # These import Bilby, which naming this function must not do.
    from .rebuilding import Choices, rebuild
    from .result import BilbyRun

    if not (strain is None or isinstance(strain, Mapping)):
        raise ValueError("the strain must be a dictionary with a time series for each detector")
    choices = Choices(convert("samples", samples, int), convert("workers", workers, int))
    if not (low_band := convert("low_band", low_band, float)) > 0:
        raise ValueError(f"low_band must be positive, not {low_band:g}")
    return Review(assess(rebuild(BilbyRun(result, interferometers), strain, choices), low_band))

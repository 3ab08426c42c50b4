"""Replace spans of a strain by what the rest of it predicts."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wavpsd._core.arrays import Integers, Span, runs
from wavpsd._input.series import detector_of, series_like, values_of
from wavpsd._input.strain import Strain, check_strain
from wavpsd._transforms.holes import LONGEST_HOLE, fill_holes
from wavpsd._transforms.whitening import Whitener

from .whiten import is_method, read_given, spectrum_for


def inpaint(
    strain: Any,
    sample_rate: float | None = None,
    *,
    spans: Iterable[Span],
    spectrum: Any = None,
    gaps: str = "refuse",
) -> Any:
    """Fill spans of a strain so that the over-whitened strain is zero in them.

    The over-whitened strain is the strain divided by the PSD. So what a template does in the spans
    adds nothing to its overlap with the result, and the lines do not ring as they do at a gate.
    A signal in the spans is lost with the glitch. With a given spectrum the operation is linear:
    inpaint the template too, to find its norm in a gated likelihood.

    Parameters
    ----------
    strain, sample_rate
        As for `estimate`. The strain need not be tapered or high-passed.
    spans : list of (float, float)
        The times to fill, as for `exclude` in `estimate`. They are solved for together, and each
        may have up to 65536 samples. What the strain holds there, even NaN, has no effect.
    spectrum : optional
        As for `whiten`. By default it is estimated from the strain outside the spans. Of a
        `NoiseModel`, the stationary spectrum is used. Frequencies that a PSD lacks have next to no
        weight, so the filling may be large at them.
    gaps : {"refuse", "skip"}
        With "skip", NaN samples outside the spans are filled too.

    Returns
    -------
    numpy.ndarray, or a GWpy or PyCBC TimeSeries
        Of the strain's type, length and times, and unchanged outside the spans.

    References
    ----------
    B. Zackay et al., Phys. Rev. D 104, 063034 (2021), arXiv:1908.05644.

    Examples
    --------
    >>> import numpy, wavpsd
    >>> strain = numpy.random.default_rng(0).normal(size=2**14)
    >>> strain[8192] = 1e6
    >>> filled = wavpsd.inpaint(strain, sample_rate=1024, spans=[(7.9, 8.1)])
    >>> print(abs(filled).max() < 5)
    True
    """
    spans = list(spans) if isinstance(spans, Iterator) else spans
    check = functools.partial(check_strain, strain, sample_rate, gaps=gaps, exclude=spans)
    try:
        checked = check(is_noise=False)
    except ValueError as error:
        text = str(error).replace("of exclude ", "").replace("exclude must", "spans must")
        raise ValueError(text) from None
    holes = np.ones(checked.samples.size, dtype=bool)
    for start, stop in checked.good:
        holes[start:stop] = False
    _check_holes(checked, spans, runs(holes))

    if is_method(spectrum):
        spectrum = spectrum_for(check(), spectrum)
    else:
        _, spectrum = read_given(check, spectrum, detector_of(strain))
    values = values_of(strain)
    if holes.any():
        values[holes] = fill_holes(values, holes, Whitener(spectrum, checked.sample_rate))
    return series_like(strain, values)


def _check_holes(strain: Strain, spans: Iterable[Span], holes: Integers) -> None:
    """Refuse a span that would change nothing, and a hole that is too long to solve for."""
    size, rate = strain.samples.size, strain.sample_rate
    for start, end in spans:
        times = np.array([float(start), float(end)]) - strain.start_time
        if not np.ptp(np.clip(np.round(times * rate), 0, size)):
            raise ValueError(
                f"the span from {start} to {end} holds no sample of the strain, which runs from "
                f"{strain.time(0):.14g} to {strain.time(size):.14g}"
            )
    for first, stop in holes:
        if stop - first > LONGEST_HOLE:
            raise ValueError(
                f"the hole from {strain.time(first):.14g} to {strain.time(stop):.14g} has "
                f"{stop - first} samples, and at most {LONGEST_HOLE} can be filled; resample the "
                "strain, or cut it there"
            )

"""From any input to a spectrum: read the options, check the strain and estimate."""

from collections.abc import Iterable
from typing import Any

from wavpsd._core.arrays import Span
from wavpsd._core.catalogue import DEFAULT_METHOD, Selection, select
from wavpsd._core.options import Spans, convert, merge_options, parse_method
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain, check_strain

from .stationary import run_selection


def estimate(
    strain: Any,
    sample_rate: float | None = None,
    method: str = DEFAULT_METHOD,
    *,
    exclude: Iterable[Span] | str = (),
    at: Span | str | None = None,
    protect: Any = None,
    **options: Any,
) -> Spectrum:
    """Estimate the one-sided power spectral density of detector noise.

    Parameters
    ----------
    strain : array_like, or a GWpy or PyCBC TimeSeries
        Real, evenly sampled data. It is never modified. Gated stretches are found and left out.
    sample_rate : float, optional
        In Hz. A time series brings its own.
    method : str
        One of `methods`. It may carry options, as ``NAME:KEY=VALUE,KEY=VALUE``.
    exclude : list of (float, float)
        Times to leave out: GPS for a time series, seconds from the first sample for an array.
        As text, ``START..END+START..END``.
    at : (float, float), optional
        Return the PSD of the noise in this span, in the times of `exclude`; as text,
        ``START..END``. Its shape comes from all the data, and its level in each band from the
        span and the seconds round it. One compact-binary signal in the span is left out, and all
        else counts, transients too. Where the span is excluded or missing, the level comes from
        round it. Only ``wavelet-adaptive`` can do this. See `NoiseModel`.
    protect : optional
        The signals to leave out of the span, as for `subtract_transients`. Nothing is then
        guessed: all else counts as noise. It needs ``at``.
    **options
        The method's options. Every method also takes ``gaps="skip"``, to estimate from the data
        between NaN gaps, and ``workers``, the number of threads for FFTs (1 by default).

    Returns
    -------
    Spectrum
        From 0 Hz to the Nyquist frequency.

    Raises
    ------
    ValueError
        If the method, an option or the strain is not valid. The message names the cause.

    Examples
    --------
    >>> import numpy, wavpsd
    >>> noise = numpy.random.default_rng(0).normal(size=2**17)
    >>> spectrum = wavpsd.estimate(noise, sample_rate=2)
    >>> print(f"{spectrum.values.mean():.1f}")
    1.0
    """
    if at is not None:
        options["at"] = at
    checked, name, selection = read_request(strain, sample_rate, method, exclude, options)
    span = selection.common.at
    if span is None:
        if protect is not None:
            raise ValueError(
                "protect needs at=(start, end); the stationary PSD leaves out any loud signal"
            )
        return run_selection(checked, name, selection)
    # On demand, to keep `import wavpsd` light.
    from wavpsd._drift.levels import checked_span, spectrum_at
    from wavpsd._input.protect import grid_of, read_protect
    from wavpsd._joint.account import Observation
    from wavpsd._joint.sparing import without_signals

    span = checked_span(checked, span)
    signals = None if protect is None else read_protect(protect, grid_of(checked, strain))
    stationary = run_selection(checked, name, selection)
    noise, fitted = without_signals(Observation(checked, stationary), signals, span)
    return spectrum_at(noise, stationary, span, fitted)


def read_request(
    strain: Any,
    sample_rate: float | None,
    method: str,
    exclude: Iterable[Span] | str,
    options: dict[str, Any],
) -> tuple[Strain, str, Selection]:
    """Return the checked strain, the method's bare name, and the method with its options."""
    name, in_name = parse_method(method) if isinstance(method, str) else (method, {})
    selection = select(name, merge_options(in_name, options))
    if isinstance(exclude, str):
        exclude = convert("exclude", exclude, Spans | None) or ()
    if selection.common.exclude:
        exclude = [*exclude, *selection.common.exclude]
    checked = check_strain(strain, sample_rate, gaps=selection.common.gaps, exclude=exclude)
    return checked, name, selection

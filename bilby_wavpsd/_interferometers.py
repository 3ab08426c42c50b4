"""Set the PSDs of Bilby's interferometers in one call."""

from collections.abc import Iterable, Mapping
from typing import Any

from bilby.gw.detector import Interferometer

from wavpsd._core.arrays import Span
from wavpsd._core.catalogue import DEFAULT_METHOD

from ._constructors import from_time_series


def set_psd(
    interferometers: Interferometer | Iterable[Interferometer],
    strain: Any,
    method: str = DEFAULT_METHOD,
    *,
    exclude_analysis_segment: bool = True,
    exclude: Iterable[Span] = (),
    at: str | Span | None = None,
    **options: Any,
) -> None:
    """Estimate and set the PSD of each interferometer, for its own duration and taper.

    If any estimate fails, no interferometer is changed. How each PSD was made is put in the
    interferometer's ``meta_data["wavpsd"]``, which Bilby copies to its result.

    Parameters
    ----------
    interferometers : Interferometer or InterferometerList
        With their strain data and ``strain_data.roll_off`` already set.
    strain : TimeSeries, or mapping of str to TimeSeries
        Noise at the interferometers' sampling frequency. Several interferometers need a mapping,
        whose keys are detectors (``"H1"``) or channels (``"H1:GDS-CALIB_STRAIN"``).
    method : str
        One of `wavpsd.methods`. It may carry options, as ``NAME:KEY=VALUE,KEY=VALUE``.
    exclude_analysis_segment : bool
        Whether to leave each interferometer's own stretch of time out of its strain.
    exclude : list of (float, float)
        Other GPS times to leave out, in every detector.
    at : "segment" or (float, float), optional
        Set the PSD of the noise at that time, as `wavpsd.estimate` gives it. ``"segment"`` is each
        interferometer's own stretch, which its strain must hold and which is then not left out.
    **options
        The method's options.

    Raises
    ------
    ValueError
        If the strain, the method or an option is not valid. The message names the detector.
    """
    targets = list(interferometers) if isinstance(interferometers, Iterable) else [interferometers]
    if not targets:
        raise ValueError("there are no interferometers to set a PSD for")
    for target in targets:
        if not isinstance(target, Interferometer):
            raise TypeError(f"expected a Bilby Interferometer, not {type(target).__name__}")
    if not isinstance(strain, Mapping):
        if len(targets) > 1:
            names = ", ".join(target.name for target in targets)
            raise ValueError(f"the strain must be a dictionary with one series for each of {names}")
        strain = {targets[0].name: strain}
    all_series = [_series_of(target.name, strain) for target in targets]
    options |= {"at": at, "exclude": exclude if isinstance(exclude, str) else list(exclude)}
    options["exclude_analysis_segment"] = exclude_analysis_segment
    psds = []
    for target, series in zip(targets, all_series, strict=True):
        try:
            psds.append(from_time_series(series, method, interferometer=target, **options))
        except ValueError as error:
            error.args = (f"{target.name}: {error}",)
            raise
    for target, psd in zip(targets, psds, strict=True):
        target.power_spectral_density = psd
        target.meta_data["wavpsd"] = psd.provenance


def _series_of(detector: str, strain: Mapping[Any, Any]) -> Any:
    keys = [key for key in strain if str(key).partition(":")[0] == detector]
    if len(keys) != 1:
        raise ValueError(
            f"the strain needs one series for {detector} and has {len(keys)}; "
            f"its keys are {', '.join(map(str, strain)) or 'none'}"
        )
    return strain[keys[0]]

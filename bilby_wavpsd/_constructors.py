"""Build Bilby's ``PowerSpectralDensity`` from a time series, a frame file or a channel."""

import functools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from bilby.gw.detector import Interferometer, PowerSpectralDensity
from bilby.gw.utils import read_frame_file
from gwpy.timeseries import TimeSeries

from wavpsd._core.arrays import Span
from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._core.options import convert

from ._request import Request


def from_time_series(
    strain: Any,
    method: str = DEFAULT_METHOD,
    *,
    fft_length: float | None = None,
    sampling_frequency: float | None = None,
    roll_off: float | None = None,
    analysis_segment_start_time: float | None = None,
    interferometer: Interferometer | None = None,
    exclude_analysis_segment: bool = True,
    exclude: Iterable[Span] = (),
    at: str | Span | None = None,
    **options: Any,
) -> PowerSpectralDensity:
    """Estimate the PSD that a Bilby likelihood needs for one tapered segment.

    Parameters
    ----------
    strain : GWpy or PyCBC TimeSeries, or array_like
        Noise, filtered and resampled in the same way as the analysis segment.
    method : str
        One of `wavpsd.methods`. It may carry options, as ``NAME:KEY=VALUE,KEY=VALUE``.
    fft_length : float, optional
        Duration of the analysis segment, in seconds. By default the interferometer's, or 4.
    sampling_frequency : float, optional
        In Hz. A time series or an interferometer brings its own.
    roll_off : float, optional
        Rise time of the segment's Tukey window, in seconds. By default the interferometer's,
        or 0.2.
    analysis_segment_start_time : float, optional
        Start of the analysis segment. By default the interferometer's.
    interferometer : bilby.gw.detector.Interferometer, optional
        Supplies the four values above. It needs its strain data, and is not modified.
    exclude_analysis_segment : bool
        Whether to leave the analysis segment out of the strain, when its start is known.
    exclude : list of (float, float)
        Other times to leave out: GPS for a time series, seconds from the first sample for an array.
    at : "segment" or (float, float), optional
        Return the PSD of the noise at that time, as `wavpsd.estimate` does. ``"segment"`` is the
        analysis segment, which the strain must hold and which is then not left out.
    **options
        The method's options.

    Returns
    -------
    bilby.gw.detector.PowerSpectralDensity
        The expected periodogram of the tapered segment, on Bilby's grid from 0 Hz to the Nyquist
        frequency. It holds no reference to this package.

    Raises
    ------
    ValueError
        If the strain, the method or an option is not valid, or contradicts the interferometer.
    """
    segment = fft_length, roll_off, sampling_frequency, analysis_segment_start_time
    request = Request(
        segment, interferometer, method, options, at, exclude, exclude_analysis_segment
    )
    return request.estimate(strain)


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
    options |= {"at": at, "exclude": exclude if isinstance(exclude, str) else list(exclude)}
    options["exclude_analysis_segment"] = exclude_analysis_segment
    psds = []
    for target in targets:
        keys = [key for key in strain if str(key).partition(":")[0] == target.name]
        if len(keys) != 1:
            raise ValueError(
                f"the strain needs one series for {target.name} and has {len(keys)}; "
                f"its keys are {', '.join(map(str, strain)) or 'none'}"
            )
        try:
            psds.append(from_time_series(strain[keys[0]], method, interferometer=target, **options))
        except ValueError as error:
            error.args = (f"{target.name}: {error}",)
            raise
    for target, psd in zip(targets, psds, strict=True):
        target.power_spectral_density = psd
        target.meta_data["wavpsd"] = psd.provenance


def from_frame_file(
    frame_file: str | os.PathLike[str] | list[str],
    psd_start_time: float,
    psd_duration: float,
    fft_length: float | None = None,
    sampling_frequency: float | None = None,
    roll_off: float | None = None,
    overlap: float = 0,
    channel: str | None = None,
    name: str | None = None,
    outdir: str | os.PathLike[str] | None = None,
    analysis_segment_start_time: float | None = None,
    *,
    method: str = DEFAULT_METHOD,
    interferometer: Interferometer | None = None,
    exclude_analysis_segment: bool = True,
    exclude: Iterable[Span] = (),
    at: str | Span | None = None,
    **options: Any,
) -> PowerSpectralDensity:
    """Estimate a PSD from a frame file, with the arguments of Bilby's constructor of this name.

    Parameters
    ----------
    frame_file : path, or list of paths
        The GWF file or files.
    psd_start_time, psd_duration : float
        GPS start and length in seconds of the data to read.
    sampling_frequency : float, optional
        GWpy resamples the data to this rate, as in Bilby. By default the interferometer's, or 4096.
    overlap : float
        Accepted for compatibility. It has no effect, as no segments are averaged.
    channel : str, optional
        By default, the first of Bilby's usual strain channels that the file holds.
    name, outdir : str, optional
        With ``outdir``, the PSD is also written to ``outdir/NAME_PSD_START_DURATION.txt``.

    Returns
    -------
    bilby.gw.detector.PowerSpectralDensity

    See Also
    --------
    from_time_series : Describes the other parameters and the result.
    """
    segment = fft_length, roll_off, sampling_frequency, analysis_segment_start_time
    request = Request(
        segment, interferometer, method, options, at, exclude, exclude_analysis_segment
    )
    read = functools.partial(_read_frames, frame_file, channel)
    return _read_and_estimate(read, request, psd_start_time, psd_duration, name, outdir)


def from_channel_name(
    channel: str,
    psd_start_time: float,
    psd_duration: float,
    fft_length: float | None = None,
    sampling_frequency: float | None = None,
    roll_off: float | None = None,
    overlap: float = 0,
    name: str | None = None,
    outdir: str | os.PathLike[str] | None = None,
    analysis_segment_start_time: float | None = None,
    *,
    method: str = DEFAULT_METHOD,
    interferometer: Interferometer | None = None,
    exclude_analysis_segment: bool = True,
    exclude: Iterable[Span] = (),
    at: str | Span | None = None,
    **options: Any,
) -> PowerSpectralDensity:
    """Estimate a PSD from a channel, with the arguments of Bilby's constructor of this name.

    Parameters
    ----------
    channel : str
        ``IFO:NAME``, to be found by ``gwpy.timeseries.TimeSeries.get``.

    Returns
    -------
    bilby.gw.detector.PowerSpectralDensity

    See Also
    --------
    from_frame_file, from_time_series : Describe the other parameters and the result.
    """
    if str(channel).count(":") != 1:
        raise ValueError(f"a channel's name has the form IFO:NAME, unlike {channel!r}")
    segment = fft_length, roll_off, sampling_frequency, analysis_segment_start_time
    request = Request(
        segment, interferometer, method, options, at, exclude, exclude_analysis_segment
    )
    read = functools.partial(TimeSeries.get, channel)
    return _read_and_estimate(read, request, psd_start_time, psd_duration, name, outdir)


def _read_and_estimate(
    read: Callable[[float, float], TimeSeries],
    request: Request,
    psd_start_time: float,
    psd_duration: float,
    name: str | None,
    outdir: str | os.PathLike[str] | None,
) -> PowerSpectralDensity:
    """Estimate from ``read(start, end)`` at the analysis's rate, which is 4096 Hz by default."""
    start = convert("psd_start_time", float(psd_start_time), float)
    if (duration := convert("psd_duration", psd_duration, float)) <= 0:
        raise ValueError(f"psd_duration must be positive, not {duration:g}")
    request.times_within(start, start + duration, "set psd_start_time and psd_duration to hold it")
    strain = read(start, start + duration)
    rate, own = request.rate or 4096.0, strain.sample_rate.value
    if not math.isclose(rate, own):
        if rate > own:
            raise ValueError(
                f"{strain.name} is sampled at {own:g} Hz, so it has no spectrum for a "
                f"sampling_frequency of {rate:g} Hz"
            )
        strain = strain.resample(rate)
    psd = request.estimate(strain)
    if outdir:
        Path(outdir).mkdir(parents=True, exist_ok=True)
        path = Path(outdir, f"{name}_PSD_{strain.t0.value}_{strain.duration.value}.txt")
        np.savetxt(path, np.column_stack([psd.frequency_array, psd.psd_array]))
    return psd


def _read_frames(frame_file: Any, channel: str | None, start: float, end: float) -> TimeSeries:
    """Read one channel, and refuse files that hold only part of the span."""
    is_one = isinstance(frame_file, str | os.PathLike)
    source = os.fspath(frame_file) if is_one else [os.fspath(path) for path in frame_file]
    wanted = f"GPS {start:.15g} to {end:.15g} from {source}"
    if channel is None:
        strain = read_frame_file(source, start, end)
        if strain is None:
            raise ValueError(
                f"cannot read any of Bilby's usual strain channels for {wanted}; "
                "check the times, or name the channel"
            )
    else:
        # Bilby's reader would go on to other channels, even another detector's, if this one failed.
        try:
            strain = TimeSeries.read(source, channel, start=start, end=end)
        except (RuntimeError, ValueError) as error:
            raise ValueError(f"cannot read {channel} for {wanted}: {error}") from error
    first, last = map(float, strain.span)
    if max(first - start, end - last) > 1.5 * strain.dt.value:
        raise ValueError(f"cannot read {wanted}: only {first:.15g} to {last:.15g} is there")
    return strain

"""Build a ``PowerSpectralDensity`` from a time series, a frame file or a channel."""

import functools
import os
from collections.abc import Iterable
from typing import Any

from bilby.gw.detector import Interferometer, PowerSpectralDensity
from gwpy.timeseries import TimeSeries

from wavpsd._core.arrays import Span
from wavpsd._core.catalogue import DEFAULT_METHOD

from ._frames import read_and_estimate, read_frames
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
    read = functools.partial(read_frames, frame_file, channel)
    return read_and_estimate(read, request, psd_start_time, psd_duration, name, outdir)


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
    return read_and_estimate(read, request, psd_start_time, psd_duration, name, outdir)

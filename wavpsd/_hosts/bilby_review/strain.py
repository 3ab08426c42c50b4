"""The strain round a run's segment, on the run's own samples."""

import dataclasses
import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import ndimage, signal

from wavpsd._core.arrays import Span
from wavpsd._files.fetching import fetch
from wavpsd._files.joining import Named, cropped, join
from wavpsd._files.lists import named_files
from wavpsd._files.reading import read_file
from wavpsd._files.recording import NoSuchChannelError, Recording, format_span
from wavpsd._input.series import is_gwpy, is_pycbc, values_of

from . import frames
from .run import Run

_LEAST_MARGIN, _MARGIN_SEGMENTS = 48.0, 3  # on each side of the segment
# A signal is not filtered, so the low-pass must be flat to within 2% of the Nyquist frequency.
_HALF_FILTER, _KAISER = 256, 12.0  # in samples at the new rate; 120 dB down in the stop band
_HALF_DELAY = 32
_ALIGNED = 0.02  # of a sample; a GPS time is held no better


def wanted_span(run: Run, detector: str) -> Span:
    """Return the times that are used, where the strain has them, before any time slide."""
    start, end = (time + run.slide(detector) for time in run.span)
    margin = max(_LEAST_MARGIN, _MARGIN_SEGMENTS * (end - start))
    return start - margin, end + margin


def recording_of(series: Any) -> Recording:
    """Unwrap a host's time series."""
    if isinstance(series, Recording):
        return series
    if is_gwpy(series):
        return Recording.from_gwpy(series)
    if is_pycbc(series):
        return Recording(values_of(series), 1 / float(series.delta_t), float(series.start_time))
    raise ValueError(
        f"the strain needs times, as in a GWpy or PyCBC TimeSeries, not {type(series).__name__}"
    )


def run_strain(run: Run, detector: str) -> Recording:
    """Read the strain from where bilby_pipe did."""
    if run.settings.get("gaussian_noise") or run.settings.get("zero_noise"):
        raise ValueError("the run simulated its noise, so there is no strain to review")
    span = wanted_span(run, detector)
    if _is_open_data(run, detector):
        rate = 4096 if run.record["sampling_frequency"] <= 2048 else 16384
        return fetch(detector, *span, rate, allow_gaps=True)
    parts = []
    for address in frames.addresses(run, detector, span):
        with frames.local_copy(address) as file:
            for path in named_files([file], span, [detector]):
                try:
                    whole = read_file(path, run.channel(detector), lazy=True, span=span)
                except NoSuchChannelError:
                    if address.endswith(".gwf") or path.suffix == ".gwf":
                        raise
                    whole = read_file(path, lazy=True, span=span)  # as bilby_pipe reads these
                parts.append((str(path), cropped(whole, *span).loaded()))
    return joined(parts, run)


def remote_frames(run: Run) -> list[str]:
    """Return the URLs of the frames that a scheduler must bring to a review."""
    return [
        address
        for name in run.detectors
        if not (_is_open_data(run, name) or hasattr(run.interferometers.get(name), "noise_model"))
        for address in frames.addresses(run, name, wanted_span(run, name), are_local=False)
        if frames.is_remote(address)
    ]


def _is_open_data(run: Run, detector: str) -> bool:
    return bool(run.setting("channel_dict", detector) == "GWOSC")


def slid(recording: Recording, run: Run, detector: str) -> Recording:
    """Return the strain that is used, at the times that the run gave it."""
    if recording.start is None:
        return recording
    slide, span = run.slide(detector), wanted_span(run, detector)
    if recording.span[0] < span[1] and recording.span[1] > span[0]:  # or else it is refused whole
        recording = cropped(recording, *span)
    return dataclasses.replace(recording, start=recording.span[0] - slide, extent=None)


def joined(parts: list[Named], run: Run) -> Recording:
    """Join what some files hold round the segment."""
    if any(part.samples.size for _, part in parts):
        return join(parts, allow_gaps=True)
    return join(parts, *run.span)  # which says when the files do run


def on_samples(recording: Recording, run: Run, start: float) -> Recording:
    """Return the strain at the run's rate, with a sample at the start of a detector's segment."""
    rate, end = float(run.record["sampling_frequency"]), start + run.span[1] - run.span[0]
    first, last = recording.span
    slack = 1 / recording.sample_rate
    if recording.start is None or first > start + slack or last < end - slack:
        raise ValueError(
            f"the result is of {format_span(start, end)}, "
            f"but the strain runs from {format_span(first, last)}"
        )
    ratio = Fraction(rate / recording.sample_rate).limit_denominator(2**14)
    if ratio > 1:
        raise ValueError(
            f"the run was at {rate:g} Hz, but the strain is at only {recording.sample_rate:g} Hz"
        )
    recording = recording.loaded()
    samples = np.asarray(recording.samples, float)
    position = (start - recording.span[0]) * recording.sample_rate
    index, edge = round(position), 0
    if not np.isfinite(samples[index : index + round((end - start) / slack)]).all():
        raise ValueError(f"the strain has a gap within the segment, {format_span(start, end)}")
    if abs(position - index) > _ALIGNED:
        taps = np.arange(-_HALF_DELAY, _HALF_DELAY + 1) - (position - index)
        delay = np.sinc(taps) * np.cos(np.pi * taps / (2 * _HALF_DELAY + 2)) ** 4
        samples, edge = ndimage.correlate1d(samples, delay / delay.sum()), _HALF_DELAY
    up, down = ratio.numerator, ratio.denominator
    samples, index = samples[index % down :], index // down * up
    if down > 1:
        low_pass = signal.firwin(2 * _HALF_FILTER * down + 1, 1 / down, window=("kaiser", _KAISER))
        samples = signal.resample_poly(samples, up, down, window=low_pass, padtype="edge")
        edge += _HALF_FILTER
    # The filters spoil the ends, which are dropped unless the segment is there.
    before = max(index - edge, 0)
    stop = max(samples.size - edge, index + math.ceil((end - start) * rate))
    return Recording(samples[index - before : stop], rate, start - before / rate)

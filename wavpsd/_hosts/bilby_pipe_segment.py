"""The PSD that suits the segment of a bilby_pipe job: ``at=segment``, and the segment's gates.

bilby_pipe tells GWpy neither when the segment is nor how it was gated. So here the PSD's data are
read through to the segment's end, and the gates are made a part of the window.
"""

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.signal import get_window

from wavpsd._api.estimate import estimate
from wavpsd._core.arrays import Floats, Span, runs
from wavpsd._transforms.whitening import whiten_windowed

from .options import excluding, is_segment, span_within

_REMAINS = 5.5  # standard deviations; Gaussian noise has that in 1e4 samples once in 2600 times
LOGGER = logging.getLogger("bilby_pipe")


def gating(job: Any, of: str = "segment") -> dict[str, Any] | None:
    """Return the settings of the gates in the "segment" or "psd" data. Release 1.8 has none."""
    return getattr(job, f"{of}_auto_gating_configuration", None)


def read(job: Any, detector: str, start: float, end: float) -> Any:
    """Read strain as the job does, but without gates, in seconds from the segment's start."""
    first = job.start_time + start
    return job._get_data(detector, job.get_channel_type(detector), first, first + (end - start))


def psd_span(job: Any, asker: str = "") -> Span:
    """Return the times of the PSD's data, in seconds from the segment's start.

    If a setting, the `asker`, needs the segment too, the span includes it, and there may be no gap.
    """
    start, end = job.psd_start_time, job.psd_start_time + job.psd_duration
    if asker and (end < -1e-6 or start > job.duration + 1e-6):
        raise ValueError(
            f"{asker} needs PSD data that reach the analysis segment, but psd-start-time and "
            f"psd-length put them {start:g} to {end:g} s from its start; remove psd-start-time, "
            f"or set it between {-job.psd_duration:g} and {job.duration:g}"
        )
    return (min(start, 0), max(end, job.duration)) if asker else (start, end)


def segment_psd(job: Any, detector: str, method: str, options: Mapping[str, Any]) -> Floats:
    """Estimate one detector's PSD, for the segment as it is tapered and gated."""
    strain, options = _psd_data(job, detector, options)
    size = round(job.duration * job.sampling_frequency)
    window = get_window(("tukey", 2 * job.tukey_roll_off / job.duration), size)
    LOGGER.info("Replacing %s's PSD by %s's, from %.3f to %.3f", detector, method, *strain.span)
    if (settings := gating(job)) is None:
        return estimate(strain, method=method, **options).for_segment(window).values

    # The job finds its gates in the segment alone, and a longer stretch would give others.
    segment = read(job, detector, 0, job.duration)
    weights = _gate_weights(segment, settings)
    # A gate's tapers spread the lines and the seismic wall, as the segment's own tapers do.
    if not (window := window * weights).any():
        raise ValueError("segment-auto-gating-configuration has gated the whole segment")
    first, last = strain.span
    gates = [
        (start, end) for start, end in _gates(segment, weights) if first < end and start < last
    ]
    psd = estimate(strain, method=method, **excluding(options, gates)).for_segment(window).values
    _warn_of_remains(job, detector, window * segment.value, weights != 1, psd)
    return psd


def _psd_data(job: Any, detector: str, options: Mapping[str, Any]) -> tuple[Any, Mapping[str, Any]]:
    """Return the strain to estimate from, and the options with GPS times for ``at=segment``."""
    settings = gating(job, "psd")
    if not is_segment(options.get("at")):
        strain = read(job, detector, *psd_span(job))
        return strain if settings is None else strain.gate(**settings), options
    start, end = psd_span(job, "at=segment")
    strain, rate = read(job, detector, start, end), job.sampling_frequency
    if settings is not None:
        weights = _gate_weights(strain, settings)
        # These gates do not touch the data that are analysed, so what they hide there counts.
        weights[round(-start * rate) : round((job.duration - start) * rate)] = 1
        options = excluding(options, _gates(strain, weights))
    segment, (first, last) = (job.start_time, job.start_time + job.duration), strain.span
    if (at := span_within(segment, (float(first), float(last)), 1 / rate)) is None:
        raise ValueError(
            f"at=segment needs data from {segment[0]:.15g} to {segment[1]:.15g}, "
            f"but those read for the PSD run from {first:.15g} to {last:.15g}"
        )
    return strain, {**options, "at": at}


def _gate_weights(strain: Any, settings: dict[str, Any]) -> Floats:
    gated, raw = strain.gate(**settings).value, strain.value
    return np.divide(gated, raw, out=np.ones(raw.size), where=raw != 0)


def _gates(strain: Any, weights: Floats) -> list[Span]:
    start, step = strain.t0.value, strain.dt.value
    return [(start + first * step, start + stop * step) for first, stop in runs(weights != 1)]


def _warn_of_remains(job: Any, detector: str, windowed: Floats, gated: Any, psd: Floats) -> None:
    """Say if a gate is too narrow for its glitch, since the PSD leaves out what lies under it."""
    rate = job.sampling_frequency
    low, high = job.minimum_frequency_dict[detector], job.maximum_frequency_dict[detector]
    white = whiten_windowed(windowed, psd, rate, (low, high))
    sigmas = np.abs(white) * gated / math.sqrt(2 * (high - low) / rate)
    if sigmas.max() > _REMAINS:
        LOGGER.warning(
            "The gate in %s leaves a transient of %.0f standard deviations at %.2f, which the PSD "
            "does not count; raise tzero or tpad in segment-auto-gating-configuration",
            *(detector, sigmas.max(), job.start_time + sigmas.argmax() / rate),
        )

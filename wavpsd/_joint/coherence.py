"""Matched-filter the other detectors for a waveform, within the light travel time to them."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats, noise_level, squared_magnitude
from wavpsd._glitches.model import Glitch
from wavpsd._input.protect import Piece
from wavpsd._signals.chunk import Chunk
from wavpsd._signals.search import chunk_for
from wavpsd._signals.template import Template
from wavpsd._transforms.matched_filter import correlate

from .findings import Note
from .separation import Separator

_FALSE_ALARM = 1e-3  # the chance that a glitch seems to be in another detector's Gaussian noise
_EARTH, _TIMING_ERROR = 0.043, 0.005  # seconds: for light to cross the Earth, and a fit's error
_AROUND = (0.0, 2.0), (0.1, 0.5)  # ranges of lags, in seconds, that give the local noise level

#: Gives a waveform's transform at some frequencies, for data that start at a time of the strain.
_Waveform = Callable[[Floats, float], Complexes]


def coherence_note(name: str, separators: Mapping[str, Separator], glitch: Glitch) -> Note | None:
    """Return a warning if a glitch of the named detector is also in others."""
    if len(separators) < 2:
        return None
    transient, waveform = glitch.transient, partial(_glitch_transform, glitch)
    if not (witnesses := witnesses_of(name, separators, waveform, transient.time)):
        return None
    text = (
        f"the transient of SNR {transient.snr:.0f} at {transient.time:.2f} s is also "
        f"in {' and '.join(witnesses)}, so it may be a signal"
    )
    return Note(transient.time, text, ", and was left in", witnesses)


def _glitch_transform(glitch: Glitch, frequencies: Floats, origin: float) -> Complexes:
    """Return a glitch's Fourier transform, for data that start at the time `origin`."""
    model = glitch.model
    rate, series, start = model.filters.sample_rate, model.series(glitch.wavelets), model.time()
    first, size = round((origin - start) * rate), round(rate / (frequencies[1] - frequencies[0]))
    cut = Piece(0, series).cut(first, first + size)
    transform, own = fft.rfft(cut / np.abs(series).max()), fft.rfftfreq(size, 1 / rate)
    return np.interp(frequencies, own, transform, right=0)


def witnesses_of(
    name: str,
    separators: Mapping[str, Separator],
    waveform: _Waveform,
    time: float,
    template: Template | None = None,
) -> tuple[str, ...]:
    """Return the other detectors whose strain, less its known signals, holds a waveform."""
    seen = []
    for other, separator in separators.items():
        for fit in separator.fits:
            origin, detector = fit.time(), fit.detector
            if other == name or not 0 <= time - origin <= detector.duration:
                continue
            reach = 4 * detector.time_scale
            chunk = Chunk.spanning(detector, time - origin - reach, time - origin + reach)
            if template is not None:
                chunk = chunk_for(detector, template._replace(time=time - origin))
            shape = waveform(chunk.frequencies, origin + chunk.origin) * chunk.gain
            data = chunk.transform(fit.white - fit.sum_of_parts())
            if _p_value(chunk, data, shape, _travel_time(name, other)) < _FALSE_ALARM:
                seen.append(other)
    return tuple(seen)


def _p_value(chunk: Chunk, data: Complexes, shape: Complexes, delay: float) -> float:
    """Return the chance that noise matches a shape so well within a delay, by Rice's formula."""
    power = squared_magnitude(shape)
    if not power.any():
        return 1.0
    length = fft.next_fast_len(2 * shape.size)
    snrs = squared_magnitude(correlate(data, shape, length)) / power.sum()
    lags = np.abs(fft.fftfreq(length, chunk.step))
    # The noise may be louder than usual for some seconds, or during a scattering arch.
    seconds = lags / chunk.detector.time_scale
    around = (snrs[(start < seconds) & (seconds < end)] for start, end in _AROUND)
    level = max(*(float(noise_level(each)) / 2 for each in around), 1)
    best = float(snrs[lags <= delay].max()) / level
    spread = math.sqrt(np.cov(chunk.frequencies, aweights=power, bias=True))
    return (1 + 2 * delay * spread * math.sqrt(2 * math.pi * best)) * math.exp(-best / 2)


def _travel_time(one: str, other: str) -> float:
    import lal

    sites = [lal.cached_detector_by_prefix.get(name) for name in (one, other)]
    if None in sites:
        return _EARTH + _TIMING_ERROR
    return float(np.linalg.norm(sites[0].location - sites[1].location)) / lal.C_SI + _TIMING_ERROR

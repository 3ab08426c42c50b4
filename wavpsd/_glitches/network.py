"""Decide what to subtract from one or more detectors. A glitch does not repeat in a second one.

Each transient's own waveform, and its likeliest merger, are sought in the other detectors within
the time that light takes to reach them. Whatever is found there is left in.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats, squared_magnitude
from wavpsd._signals.excerpt import Excerpt
from wavpsd._signals.search import span_of
from wavpsd._signals.template import Template
from wavpsd._signals.waveforms import Protected

from .candidates import find_candidates
from .halo import add_halos
from .mergers import LEAST_LOSS, Merger, Note
from .separation import Separation, Separator
from .wavelets import Wavelet, as_tiles

_FALSE_ALARM = 1e-3  # the chance that a glitch seems to be in another detector's Gaussian noise
_EARTH, _TIMING_ERROR = 0.043, 0.005  # seconds
_AROUND = (0.0, 2.0), (0.1, 0.5)  # seconds from a match
_MOST_ROUNDS = 2  # of sparing mergers, since one may hide another
_SAME = 0.1  # seconds within which two mergers are one

#: Gives a waveform's transform at some frequencies, for data that start at a time of the strain.
_Waveform = Callable[[Floats, float], Complexes]


def separate(
    separators: Mapping[str, Separator], signals: Mapping[str, Sequence[Protected]]
) -> dict[str, Separation]:
    """Return each detector's glitches, sparing the signals named and any that show themselves."""
    for name, separator in separators.items():
        separator.protect(signals[name])
        separator.fit()
    named = {name: [len(fit.signals) for fit in own.fits] for name, own in separators.items()}
    spared: dict[str, list[Merger]] = {name: [] for name in separators}
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        known = [merger.time for own in spared.values() for merger in own]
        mergers = {name: _mergers(name, separators, known) for name in separators}
        sure = [
            (name, *pair) for name, own in mergers.items() for pair in own if pair[0].convincing
        ]
        if not (sure and rounds_left):
            break
        templates: list[Template] = []
        for name, merger, template in sorted(sure, key=lambda item: -item[1].snr):
            spared[name].append(merger)
            if all(abs(template.time - other.time) > _SAME for other in templates):
                templates.append(template)
        for separator in separators.values():
            separator.protect([Protected((), template) for template in templates])
            separator.fit()
    results = {}
    for name, separator in separators.items():
        glitches, notes = _incoherent(name, separators)
        for fit, own in zip(separator.fits, glitches, strict=True):
            add_halos(fit, own)
        found = separator.separation(glitches)
        found = separator.guarded(
            found._replace(notes=[*notes, *separator.notes(found, named[name])])
        )
        removed = [
            dataclasses.replace(merger, convincing=False)
            for merger, _ in mergers[name]
            if merger.loss > LEAST_LOSS
            and any(start < t.time < end for t in merger.transients for start, end in found.times)
        ]
        told = spared[name] + removed
        results[name] = found._replace(mergers=sorted(told, key=lambda merger: merger.time))
    return results


def _mergers(
    name: str, separators: Mapping[str, Separator], known: Sequence[float]
) -> list[tuple[Merger, Template]]:
    """Return the possible mergers among one detector's glitches, but for those at known times."""
    separator, mergers = separators[name], []
    glitches, found = separator.glitches(), None
    for index, fit in enumerate(separator.fits):
        for candidate in find_candidates(fit, glitches[index]):
            template = separator.template(index, candidate)
            if any(abs(template.time - time) < _SAME for time in known):
                continue
            witnesses = _witnesses(name, separators, template.transform, template.time, template)
            if witnesses or candidate.is_possible:
                found = found or separator.separation(glitches)
                merger = dataclasses.replace(
                    separator.merger(index, candidate, found),
                    convincing=bool(witnesses) or candidate.is_convincing,
                    witnesses=witnesses,
                )
                mergers.append((merger, template))
    return mergers


def _incoherent(
    name: str, separators: Mapping[str, Separator]
) -> tuple[list[list[list[Wavelet]]], list[Note]]:
    """Return one detector's glitches that no other has seen, and a note on each of the rest."""
    separator, notes = separators[name], []
    glitches = separator.glitches()
    for index, own in enumerate(glitches if len(separators) > 1 else ()):
        for glitch in list(own):
            transient = separator.described(index, as_tiles(glitch))
            waveform = partial(_transform, separator, index, glitch)
            if witnesses := _witnesses(name, separators, waveform, transient.time):
                own.remove(glitch)
                text = (
                    f"the transient of SNR {transient.snr:.0f} at {transient.time:.2f} s is also "
                    f"in {' and '.join(witnesses)}, so it may be a signal, and was left in"
                )
                notes.append(Note(transient.time, text))
    return glitches, notes


def _transform(
    separator: Separator, index: int, glitch: list[Wavelet], frequencies: Floats, origin: float
) -> Complexes:
    rate, series = separator.strain.sample_rate, separator.fits[index].series(glitch)
    start = separator.origin(index)
    first, size = round((origin - start) * rate), round(rate / (frequencies[1] - frequencies[0]))
    cut = np.pad(series[max(first, 0) : first + size], (max(-first, 0), 0))
    transform, own = fft.rfft(cut / np.abs(series).max(), size), fft.rfftfreq(size, 1 / rate)
    return np.interp(frequencies, own, transform, right=0)


def _witnesses(
    name: str,
    separators: Mapping[str, Separator],
    waveform: _Waveform,
    time: float,
    template: Template | None = None,
) -> tuple[str, ...]:
    """Return the other detectors whose strain, less its known signals, holds a waveform."""
    seen = []
    for other, separator in separators.items():
        for index, fit in enumerate(separator.fits):
            origin, detector = separator.origin(index), fit.detector
            if other == name or not 0 <= time - origin <= detector.duration:
                continue
            reach = 4 * detector.second
            excerpt = Excerpt.spanning(detector, time - origin - reach, time - origin + reach)
            if template is not None:
                excerpt = span_of(detector, template._replace(time=time - origin))
            shape = waveform(excerpt.frequencies, origin + excerpt.origin) * excerpt.gain
            data = excerpt.transform(fit.white - fit.signal())
            if _chance(excerpt, data, shape, _travel_time(name, other)) < _FALSE_ALARM:
                seen.append(other)
    return tuple(seen)


def _chance(excerpt: Excerpt, data: Complexes, shape: Complexes, delay: float) -> float:
    """Return the chance that noise matches a shape so well within a delay, by Rice's formula."""
    power = squared_magnitude(shape)
    if not power.any():
        return 1.0
    length = fft.next_fast_len(2 * shape.size)
    snrs = squared_magnitude(fft.ifft(data * shape.conj(), length, norm="forward")) / power.sum()
    lags = np.abs(fft.fftfreq(length, excerpt.step))
    # The noise may be louder than usual for some seconds, or for as long as an arch lasts.
    seconds = lags / excerpt.detector.second
    around = (snrs[(start < seconds) & (seconds < end)] for start, end in _AROUND)
    level = max(*(float(np.median(each)) / math.log(4) for each in around), 1)
    best = float(snrs[lags <= delay].max()) / level
    spread = math.sqrt(np.cov(excerpt.frequencies, aweights=power, bias=True))
    return (1 + 2 * delay * spread * math.sqrt(2 * math.pi * best)) * math.exp(-best / 2)


def _travel_time(one: str, other: str) -> float:
    import lal

    sites = [lal.cached_detector_by_prefix.get(name) for name in (one, other)]
    if None in sites:
        return _EARTH + _TIMING_ERROR
    return float(np.linalg.norm(sites[0].location - sites[1].location)) / lal.C_SI + _TIMING_ERROR

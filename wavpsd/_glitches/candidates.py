"""List what may be a glitch, each with its prior odds. Nothing is decided here.

A candidate is a group of wavelets: one that matching pursuit has fitted, a fainter peak of the
Q-scan in what that leaves, or the best wavelets where the analyst has reported a glitch.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from wavpsd._core.arrays import Flags, Floats, Integers
from wavpsd._input.reports import Report
from wavpsd._input.strain import Strain
from wavpsd._transforms.fourier import fast_even_length

from .grouping import as_transient, groups
from .model import Glitch, GlitchModel, Range
from .qscan import WIDTH, peaks, resolutions
from .rates import GlitchRates, normalised_tiles
from .records import Tiles, Transient
from .selection import ON_GRID, REACH
from .wavelets import Wavelet, as_tiles, best_near, from_tile, moved

# The SNRs of the faintest tile that may be a candidate, and that is counted towards the rates.
# Fainter ones are so common in noise that they would only cost time.
_FAINTEST, _COUNTED = 3.0, 4.5
_LEAST_PROBABILITY = 0.02  # of a faint wavelet, for it to be worth the likelihood's time
_MOST_FAINT, _MOST_REFINED = 2, 4  # faint candidates a second, and the tiles tried for each
_MOST_REPORTED, _REPORTED_DEPTH = 5, 2  # wavelets for a reported glitch, and their range of energy


@dataclass(frozen=True, eq=False)
class Candidate:
    """Something that may be a glitch.

    Attributes
    ----------
    wavelets : tuple of Wavelet
        Their times count the strain's samples.
    log_odds : float
        The log of its prior odds.
    is_clear : bool
        Whether it is so surely a glitch that it can be subtracted.
    added : tuple of Wavelet
        Those of its wavelets that were found in the fit's residual, and so are still in that.
    """

    wavelets: tuple[Wavelet, ...]
    transient: Transient
    log_odds: float
    is_clear: bool
    added: tuple[Wavelet, ...] = ()


def propose(
    models: Sequence[GlitchModel],
    clear: Sequence[Glitch],
    samples: Range,
    reports: Sequence[Report] = (),
    *,
    faint: bool = True,
) -> tuple[Candidate, ...]:
    """Return the candidates that reach into a range of a strain's samples, in order of time.

    Parameters
    ----------
    models : sequence of GlitchModel
        Fitted to each good stretch of the strain.
    clear : sequence of Glitch
        Those that can be subtracted.
    faint : bool
        Whether to look under the threshold of the models.
    """
    rates = _rates(models)
    model = next(each for each in models if samples[1] <= each.stretch.stop)
    strain, first = model.strain, model.stretch.start
    sure = [w for each in clear if each.model.stretch == model.stretch for w in each.wavelets]
    own = list(dict.fromkeys([*model.wavelets, *sure]))
    wavelets = moved(own, first)
    is_clear = {shifted for shifted, each in zip(wavelets, own, strict=True) if each in sure}
    boxes = [_in_samples(report, strain) for report in reports]
    reported = [each for box in boxes for each in moved(_best_in(box, model), first)]
    added = reported + (_faint_wavelets(rates, samples, model) if faint else [])

    candidates = []
    for members in _gathered(wavelets, added):
        free = [each for each in members if not each.is_fixed]
        if not any(each.stop > samples[0] and each.start < samples[1] for each in free):
            continue
        loudest = max(free, key=lambda each: each.snr)
        log_odds = float(rates.log_odds(normalised_tiles([loudest]))[0])
        is_reported = any(_inside(as_tiles(free), box).any() for box in boxes)
        is_reported |= not set(reported).isdisjoint(members)
        transient = as_transient(as_tiles(members), strain, (0, strain.samples.size))
        log_odds = 0.0 if is_reported else min(log_odds, 0.0)
        is_sure, new = bool(is_clear & {*members}), tuple(each for each in members if each in added)
        candidates.append(Candidate(tuple(members), transient, log_odds, is_sure, new))
    return tuple(sorted(candidates, key=lambda each: each.transient.time))


def _rates(models: Sequence[GlitchModel]) -> GlitchRates:
    """Measure the rates from every stretch's fitted glitches, and the faint peaks that are left."""
    glitches, faint = [], []
    for model in models:
        fitted = moved(model.wavelets, model.stretch.start)
        glitches += [[fitted[i] for i in group] for group in groups(as_tiles(fitted), REACH)]
        faint += moved(_refined(model.q_scan(_COUNTED), model), model.stretch.start)
    size = sum(model.samples.size for model in models)
    return GlitchRates(glitches, faint, size, models[0].filters.second)


def _gathered(fitted: list[Wavelet], added: list[Wavelet]) -> list[list[Wavelet]]:
    """Return the fitted glitches, each with the added wavelets that touch it, and then the rest.

    Added ones may be noise, so they never join two glitches into one.
    """
    found = [[fitted[index] for index in group] for group in groups(as_tiles(fitted), REACH)]
    homes, both = {each: glitch for glitch in found for each in glitch}, fitted + added
    for group in groups(as_tiles(both)):
        touched = [both[index] for index in group if index < len(fitted)]
        own = [both[index] for index in group if index >= len(fitted)]
        if touched:
            homes[max(touched, key=lambda each: each.snr)] += own
        else:
            found.append(own)
    return found


def _refined(tiles: Tiles, model: GlitchModel, white: Floats | None = None) -> Iterator[Wavelet]:
    """Fit a wavelet at each tile, loudest first, to a model's residual or another series."""
    white, second = np.array(model.residual if white is None else white), model.filters.second
    for index in np.argsort(-tiles.energy):
        time, frequency, duration, *_ = (values[index] for values in tiles)
        wavelet = best_near(from_tile(time, frequency, duration, second), white, 0, WIDTH * second)
        wavelet.energy = wavelet.snr**2 / 2
        where, shapes = wavelet.within(0, white.size)
        white[where] -= wavelet.amplitudes @ shapes
        yield wavelet


def _faint_wavelets(rates: GlitchRates, samples: Range, model: GlitchModel) -> list[Wavelet]:
    """Return the faint wavelets in a range of samples that have some chance of being glitches."""
    least, first = special.logit(_LEAST_PROBABILITY), model.stretch.start
    most = math.ceil(_MOST_FAINT * (samples[1] - samples[0]) / model.filters.second)

    def likeliest(tiles: Tiles, count: int) -> Integers:
        odds = rates.posterior_log_odds(tiles._replace(time=tiles.time + first))
        return np.argsort(-odds)[: min(np.count_nonzero(odds > least), count)]

    # Each step is slower than the last, and sees fewer. The first allows for the coarse grid.
    margin = model.filters.second // 2  # for the scan's own edges
    tiles = model.q_scan(_FAINTEST, (samples[0] - first - margin, samples[1] - first + margin))
    tiles = tiles.where((samples[0] <= tiles.time + first) & (tiles.time + first < samples[1]))
    optimistic = tiles._replace(energy=(tiles.energy + 1) / ON_GRID**2)
    found = list(_refined(tiles.where(likeliest(optimistic, _MOST_REFINED * most)), model))
    found = [found[index] for index in likeliest(normalised_tiles(found), 2 * most)]
    for each in found:
        each.level = model.level_at(as_tiles([each]))
    return moved([found[index] for index in likeliest(normalised_tiles(found), most)], first)


def _in_samples(report: Report, strain: Strain) -> Report:
    """Convert a reported glitch's times to samples, and its band to cycles per sample."""
    rate, origin = strain.sample_rate, strain.start_time
    times = (report.start - origin) * rate, (report.end - origin) * rate
    return Report(*times, report.low / rate, report.high / rate)


def _inside(tiles: Tiles, box: Report) -> Flags:
    in_time = (box.start <= tiles.time) & (tiles.time <= box.end)
    return in_time & (box.low <= tiles.frequency) & (tiles.frequency <= box.high)


def _best_in(box: Report, model: GlitchModel) -> list[Wavelet]:
    """Return the best wavelets in a reported glitch's times and band, however faint they are."""
    second, size, first = model.filters.second, model.samples.size, model.stretch.start
    span = max(box.start - first, 0), min(box.end - first, size)
    if span[0] >= span[1]:
        return []
    length = second * fast_even_length(size // second + 4)
    transform = model.filters.high_passed_fft(model.residual, length)
    frequencies = fft.rfftfreq(length)
    transform[(frequencies < box.low) | (frequencies > box.high)] = 0
    tiles = peaks(transform, resolutions(second), span, 1e-3, _REPORTED_DEPTH)
    if not tiles.time.size:
        rate = model.filters.sample_rate
        raise ValueError(
            f"glitches: none can be sought from {box.low * rate:g} to {box.high * rate:g} Hz; the "
            f"band must hold noise, above the low_frequency of {model.filters.low_frequency:g} Hz"
        )
    tiles = tiles.where(np.argsort(-tiles.energy)[:_MOST_REPORTED])
    white = fft.irfft(transform.astype(complex), norm="ortho")[:size]
    return list(_refined(tiles, model, white))

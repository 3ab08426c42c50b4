"""Turn any PSD that a user has into a Spectrum that covers a strain's whole band.

Where the curve says nothing (outside its range, or where it is zero, infinite or a placeholder)
the Spectrum has a stop band, which no filter passes.
"""

import dataclasses
import math
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import signal

from wavpsd._core.arrays import Flags, Floats, merge_spans, noise_level, runs
from wavpsd._core.bands import usual_band
from wavpsd._core.occupancy import occupied, raise_stop_bands
from wavpsd._core.spectrum import Spectrum

from .curves import Curve, read_curve
from .strain import Strain

_UNKNOWN = 1e8  # times the nearest known value, where a curve says nothing
_INFLATED = 100  # a factor far above a rough PSD's error, and under the depth of any stop band
_ALIKE = 1.5  # decades within which the ratio of two noise spectra lies over half of the band
#: Decades of power within which a curve counts as the strain's. Design curves are this far off.
_NEAR = 2.5


def as_spectrum(given: Any, strain: Strain, detector: str = "") -> Spectrum:
    """Convert a Spectrum, a host's PSD, a file's name, or a mapping of these by detector."""
    if isinstance(given, Mapping):
        if detector not in given:
            held = f"the spectra are for {', '.join(map(str, given)) or 'nothing'}"
            cause = f"none is for {detector}" if detector else "the strain names no detector"
            raise ValueError(f"{held}: {cause}{'' if detector else '; give one'}")
        given = given[detector]
    nyquist = strain.sample_rate / 2
    if not isinstance(given, Spectrum):
        curve = read_curve(given, detector)
    elif given.frequencies[-1] + given.delta_f < nyquist:
        raise ValueError(
            f"the spectrum stops at {given.frequencies[-1]:g} Hz, short of the strain's Nyquist "
            f"frequency of {nyquist:g} Hz; resample the strain"
        )
    elif _without_false_stop_bands(given, strain) is given:
        return given
    else:
        curve = Curve(given.frequencies, given.values, "psd")
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else "the spectrum"
    try:
        curve = _checked(curve)
        grid, values, known = _on_even_grid(curve, nyquist)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    values = values**2 if _is_asd(curve, strain, name) else values
    spectrum = Spectrum(grid, values, sample_rate=strain.sample_rate, stop_bands=curve.stop_bands)
    return _with_stop_bands(spectrum, known, strain)


def decades_over(strain: Strain, spectrum: Spectrum) -> float:
    """Return log10 of a strain's PSD over a spectrum; infinity unless it is noise of that shape."""
    frequencies, values = spectrum.frequencies, spectrum.values.copy()
    for low, high in spectrum.stop_bands:
        values[(frequencies >= low) & (frequencies <= high)] = np.nan
    return _decades_over(strain, frequencies, values)


def warn_if_unlike(strain: Strain, spectrum: Spectrum) -> None:
    """Warn of a spectrum whose level is far from that of the noise in a strain."""
    if _NEAR < abs(decades := decades_over(strain, spectrum)) < math.inf:
        warnings.warn(
            f"the strain's PSD is about 1e{decades:.0f} times the spectrum given, which is in "
            "other units (such as scaled by DYN_RANGE_FAC) or belongs to other data",
            stacklevel=4,
        )


def _checked(curve: Curve) -> Curve:
    """Return the curve in float64, with NaN wherever it says nothing."""
    if np.iscomplexobj(curve.values) and np.imag(curve.values).any():
        raise ValueError("its values are complex, so it is a Fourier transform and no PSD")
    frequencies = np.array(np.real(curve.frequencies), dtype=float)
    values = np.array(np.real(curve.values), dtype=float)
    if frequencies.ndim != 1 or frequencies.shape != values.shape:
        raise ValueError(f"it has {frequencies.size} frequencies for {values.size} values")
    if (values < 0).any():
        first = np.argmax(values < 0)
        raise ValueError(
            f"it is {values[first]:g} at {frequencies[first]:g} Hz, and no PSD or ASD is negative"
        )
    steps = np.diff(frequencies)
    is_ordered = (steps >= 0).all() or (steps <= 0).all()
    if not (is_ordered and (np.isfinite(frequencies) & (frequencies >= 0)).all()):
        raise ValueError("its frequencies must be in order, and neither negative nor missing")
    frequencies, kept = np.unique(frequencies, return_index=True)
    values = np.where(np.isfinite(values) & (values > 0), values, np.nan)[kept]
    if np.count_nonzero(values > 0) < 2:
        raise ValueError("it has fewer than two positive, finite values")
    top = np.nanmax(values)  # may be a placeholder: BayesWave writes 1 outside its band
    if top / 1e12 > np.max(values, where=values < top, initial=0) > 0:
        values[values == top] = np.nan
    return curve._replace(frequencies=frequencies, values=values)


def _on_even_grid(curve: Curve, nyquist: float) -> tuple[Floats, Floats, Flags]:
    """Return a grid from 0 Hz to Nyquist, the values on it, and where the curve gives them.

    The step is the curve's own if it has one, and otherwise one that resolves its lines.
    """
    step = float(np.ptp(curve.frequencies)) / (curve.frequencies.size - 1)
    bins = curve.frequencies / step
    if np.abs(bins - np.round(bins)).max() >= 0.01 or not 2**6 <= nyquist / step <= 2**24:
        steps = np.clip(nyquist / np.diff(curve.frequencies).min(), 2**12, 2**18)  # of the grid
        step = nyquist / 2 ** math.ceil(math.log2(steps))
    grid = np.arange(math.ceil(nyquist / step - 1e-6) + 1) * step
    good, slack = curve.values > 0, 0.01 * step
    # Design curves are sampled sparsely, and are close to power laws between their points.
    axis, points = (np.log(f + slack) for f in (grid, curve.frequencies))
    values = np.exp(np.interp(axis, points[good], np.log(curve.values[good])))
    known = np.zeros(grid.size, dtype=bool)
    for first, stop in runs(good):
        low, high = curve.frequencies[[first, stop - 1]]
        known[slice(*np.searchsorted(grid, [low - slack, high + slack]))] = True
    if np.count_nonzero(known) < 2:
        low, high = curve.frequencies[good][[0, -1]]
        raise ValueError(f"it runs from {low:g} to {high:g} Hz, and the strain to {nyquist:g} Hz")
    # The hosts zero the bins at 0 Hz and at Nyquist, which leaves out no band.
    known[0], known[-1] = known[0] | known[1], known[-1] | known[-2]
    # A curve may end on a line. Carried on from there, it would look like the top of a filter. So
    # it is carried on at the median of its last half octave.
    first, last = np.flatnonzero(known)[[0, -1]]
    values[:first] = np.median(values[first : min(math.ceil(first * 2**0.5), last) + 1])
    values[last + 1 :] = np.median(values[max(int(last / 2**0.5), first) : last + 1])
    return grid, values, known


def _with_stop_bands(given: Spectrum, known: Flags, strain: Strain) -> Spectrum:
    """Make stop bands of a filter's own, and of the bins that are unknown or cannot be trusted."""
    grid, values = given.frequencies, given.values
    lowered = _without_false_stop_bands(given, strain)
    known = known & (lowered.values == values)
    known[: _end_of_missing_wall(grid, np.where(known, values, np.nan), strain)] = False
    spectrum = raise_stop_bands(lowered)
    usual = np.median(spectrum.values[known])
    # Raw strain has a seismic wall and loud lines where a published PSD says nothing. Unless the
    # filter allows for those, they leak into its band at the strain's ends.
    values = np.where(known, spectrum.values, _UNKNOWN * np.maximum(spectrum.values, usual))
    values = np.minimum(values, 1e16 * usual)  # More would swamp the rest in rounding.
    missing = [(float(grid[start]), float(grid[stop - 1])) for start, stop in runs(~known)]
    inside = [band for band in spectrum.stop_bands if band[0] < grid[-1]]
    return dataclasses.replace(spectrum, values=values, stop_bands=merge_spans(inside + missing))


def _without_false_stop_bands(spectrum: Spectrum, strain: Strain) -> Spectrum:
    """Check the stop bands that a spectrum seems to have against the strain.

    Beside a band that an analyst has inflated, ordinary noise looks like a filter's stop band. So
    the spectrum is held down to `_INFLATED` times the strain's own. If that removes most of some
    stop band, the lowered spectrum is returned, and otherwise the one given.
    """
    frequencies, values = spectrum.frequencies, spectrum.values
    if spectrum.stop_bands or (passed := occupied(values, frequencies[-1])).all():
        return spectrum
    lowered = np.fmin(values, _INFLATED * _strain_psd(strain, frequencies, values))
    still_empty = ~occupied(lowered, frequencies[-1])
    if all(still_empty[start:stop].mean() > 0.5 for start, stop in runs(~passed)):
        return spectrum
    return dataclasses.replace(spectrum, values=lowered)


def _end_of_missing_wall(grid: Floats, values: Floats, strain: Strain) -> int:
    """Return the bins from 0 Hz in which the strain has a seismic wall that a PSD lacks, and warn.

    A PSD of high-passed data, as ``pycbc_inference`` keeps, says nothing of raw strain there.
    """
    own = _strain_psd(strain, grid, values)
    for start, stop in runs(own > 3 * values)[::-1]:  # A rough PSD is seldom so far off.
        # Every detector's wall starts below 10 Hz. Leakage into a band that both lack is no louder
        # than what lies above that band.
        if grid[start] < 10 and own[start:stop].max() > _INFLATED * np.nanmax(values[start:]):
            warnings.warn(
                f"below {grid[stop - 1]:.3g} Hz the strain is far louder than the spectrum "
                "given, which may be that of high-passed data. Those frequencies are left out",
                stacklevel=5,
            )
            return int(stop)
    return 0


def _strain_psd(strain: Strain, frequencies: Floats, values: Floats) -> Floats:
    """Return a rough PSD of the strain on the scale of some values; NaN if it is unlike them."""
    if not math.isfinite(decades := _decades_over(strain, frequencies, values)):
        return np.full(values.size, np.nan)
    return np.interp(frequencies, *_rough_psd(strain), right=np.nan) / 10**decades


def _is_asd(curve: Curve, strain: Strain, name: str) -> bool:
    """Go by what the curve says it is. If it does not say, it is a PSD or a warning is given."""
    frequencies, values = curve.frequencies, curve.values
    as_psd, as_asd = (abs(_decades_over(strain, frequencies, values, power)) for power in (1, 2))
    fitting = None if min(as_psd, as_asd) > _NEAR else "asd" if as_asd < as_psd else "psd"
    advice = "square an ASD, give a GWpy series its unit, or end a file's name with :psd or :asd"
    if curve.quantity is not None:
        if fitting not in (None, curve.quantity) and max(as_psd, as_asd) > 2 * _NEAR:
            raise ValueError(
                f"{name} is given as {'an ASD' if curve.quantity == 'asd' else 'a PSD'}, but it "
                f"matches the strain's {str(fitting).upper()}; {advice}"
            )
        return curve.quantity == "asd"
    is_sized = 1e-27 < np.nanmin(values) < 1e-16  # as in any detector's ASD, and in no PSD
    if is_asd := fitting == "asd" or (fitting is None and is_sized):
        warnings.warn(
            f"{name} does not say whether it is a PSD or an ASD, and is taken for an ASD by its "
            f"size. To say which, {advice}",
            stacklevel=4,
        )
    return bool(is_asd)


def _rough_psd(strain: Strain) -> tuple[Floats, Floats]:
    """Return frequencies, and the median of nine periodograms of the longest good stretch."""
    start, stop = strain.good[np.argmax(np.diff(strain.good))]
    length = int(np.clip((stop - start) // 8, min(64, stop - start), 2**14))
    starts = np.linspace(start, stop - length, 9).astype(int)
    segments = strain.samples[starts[:, None] + np.arange(length)]
    # This window keeps the seismic wall out of the band even in short segments.
    grid, powers = signal.periodogram(segments, strain.sample_rate, ("kaiser", 12))
    return grid, np.maximum(noise_level(powers.T), np.finfo(float).tiny)


def _decades_over(strain: Strain, frequencies: Floats, values: Floats, power: int = 1) -> float:
    """Compare a rough PSD of the strain with a power of some values, which may hold NaN."""
    if strain.unlike_noise or not strain.is_noise:
        return math.inf
    grid, measured = _rough_psd(strain)
    given = np.interp(grid, frequencies, values, left=np.nan, right=np.nan)
    low, high = usual_band(strain.sample_rate)
    usual = np.flatnonzero((given > 0) & (grid >= low) & (grid <= high))
    if not usual.size:
        return math.inf
    spaced = np.geomspace(usual[0], usual[0] + usual.size - 1, 128).round().astype(int)
    bins = usual[spaced - usual[0]]  # so that each octave counts alike
    ratios = np.sort(np.log10(measured[bins]) - power * np.log10(given[bins]))
    # Filters may have emptied half of the band, so the half that agrees best is judged.
    half = ratios.size // 2
    first = int(np.argmin(spreads := ratios[half:] - ratios[:-half]))
    return float(ratios[first + half // 2]) if spreads[first] < _ALIKE else math.inf

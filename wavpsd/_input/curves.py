"""Read the noise curves that the hosts hold in memory, and what they say of being a PSD."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats, Span

from .series import is_gwpy

Quantity = Literal["psd", "asd"]

_WORDS: dict[Quantity, str] = {
    "psd": r"(?<![a-z])psds?(?![a-z])|power.?spectr|1 ?/ ?hz|hz\^?[({]?-1(?![\d/.])",
    "asd": r"(?<![a-z])asds?(?![a-z])|amplitude.?spectr|(sqrt|rt|√)\W*hz|hz\^?[({]?-?(1/2|0?\.5)",
}


class Curve(NamedTuple):
    """A spectrum on any grid, as its owner holds it. The quantity is None if nothing states it."""

    frequencies: Floats
    values: Floats
    quantity: Quantity | None
    stop_bands: tuple[Span, ...] = ()


def quantity_in(*labels: object) -> Quantity | None:
    """Return what the first label that names just one of the two quantities says."""
    for label in labels:
        named = [key for key, words in _WORDS.items() if re.search(words, str(label), re.I)]
        if len(named) == 1:
            return named[0]
    return None


def quantity_of_unit(unit: object) -> Quantity | None:
    """Tell the quantity from an Astropy unit's power of time, whose half shows an ASD."""
    from astropy.units import Unit

    # GWpy's own units, such as strain, may not be known yet. They hold no time.
    known = re.sub(r"\b(strain|counts?)\b", "m", str(unit or ""))
    try:
        parts = Unit(known).decompose()
    except ValueError:
        return None
    power = dict(zip(map(str, parts.bases), parts.powers, strict=True)).get("s", 0)
    return "asd" if power % 1 else "psd" if power % 2 else None


def stepped(values: Any, first: float, step: float, quantity: Quantity | None) -> Curve:
    """Return a curve on an even grid."""
    return Curve(first + step * np.arange(len(values)), np.asarray(values), quantity)


def curve_of(item: Any) -> Curve:
    """Read a frequency series of GWpy, PyCBC or LAL, or a Bilby PowerSpectralDensity."""
    if hasattr(type(item), "psd_array"):
        if item.frequency_array is None:
            raise ValueError("this Bilby PowerSpectralDensity is empty")
        return Curve(item.frequency_array, item.psd_array, "psd")
    if is_gwpy(item) and hasattr(type(item), "df") and item.ndim == 1:
        frequencies = item.frequencies.to_value("Hz")
        return Curve(frequencies, item.value, quantity_of_unit(item.unit))
    if hasattr(item, "sample_frequencies") and not hasattr(item, "sample_times"):
        return stepped(item.numpy(), 0, float(item.delta_f), None)
    if hasattr(item, "deltaF"):
        return stepped(item.data.data, item.f0, item.deltaF, quantity_in(item.name))
    raise TypeError(
        f"spectrum must be a wavpsd.Spectrum, not {type(item).__name__}, unless it is a "
        "FrequencySeries of GWpy or PyCBC, a Bilby PowerSpectralDensity or a file's name"
    )


def of_detector(spectra: Mapping[str, Any], detector: str) -> Any:
    """Take a strain's own from spectra that are filed by detector."""
    if detector in spectra:
        return spectra[detector]
    cause = f"none is for {detector}" if detector else "the strain names no detector; give one"
    raise ValueError(f"the spectra are for {', '.join(map(str, spectra)) or 'nothing'}: {cause}")

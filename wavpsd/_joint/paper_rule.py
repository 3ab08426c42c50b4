"""Subtract glitches by thresholding discrete wavelet coefficients, sparing protected signals."""

from collections.abc import Sequence

import numpy as np
import pywt

from wavpsd._core.spectrum import Spectrum
from wavpsd._glitches.finder import find_transients
from wavpsd._glitches.thresholding import Thresholder
from wavpsd._input.protect import Protected
from wavpsd._transforms.whitening import Whitener

from .findings import LEAST_LOSS
from .merger_odds import find_mergers
from .separation import Separation, Separator


def thresholded(
    separator: Separator,
    spectrum: Spectrum,
    signals: Sequence[Protected],
    wavelet: pywt.Wavelet,
    threshold: float,
    rule: str,
) -> Separation:
    """Model a strain's glitches by thresholding. Unprotected mergers are only warned of."""
    strain = separator.strain
    whitener = Whitener(spectrum, strain.sample_rate)
    thresholder = Thresholder(whitener, strain.samples.size, wavelet, threshold, rule)
    separator.protect(signals)
    model = np.zeros(strain.samples.size)
    for fit in separator.fits:
        model[fit.stretch] = thresholder.model(fit.samples, fit.sum_of_parts())
    spans = separator.times(model)
    if not spans:
        return Separation(model, (), ())
    seen = find_transients(strain, spectrum, separator.filters.low_frequency)
    taken = (t for t in seen if any(t.start < end and start < t.end for start, end in spans))
    found = separator.without_harmful(Separation(model, spans, tuple(taken)))
    separator.fit()
    fits = (each for fit in separator.fits for each in find_mergers(fit, fit.glitches()))
    mergers = [found.merger(each) for each in fits if each.is_possible]
    return found._replace(mergers=[merger for merger in mergers if merger.loss > LEAST_LOSS])

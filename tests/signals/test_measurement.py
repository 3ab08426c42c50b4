"""One detector's measurement of a signal guides the fit in another."""

import numpy as np
import pytest
from scipy import fft

from wavpsd._signals.chunk import DetectorSetup
from wavpsd._signals.prior import Measurement, Prior
from wavpsd._signals.search import chunk_for, overlap, refined
from wavpsd._signals.template import Template

RATE, SECONDS = 1024, 16
TRUE = Template(12.0, 0.24, 0.1, time=10.0)


def detector(lowest):
    return DetectorSetup(
        RATE, RATE * SECONDS, 1.0, 15.0, lambda size: 1.0 * (fft.rfftfreq(size, 1 / RATE) > lowest)
    )


def measurement(snr):
    chunk = chunk_for(detector(35), TRUE)
    return Measurement.of(TRUE, snr, chunk.frequencies, chunk.gain)


def loss(measured, template):
    return np.sum(measured.misfits(template) ** 2)


@pytest.mark.parametrize("change", [{"chirp_mass": 12.1}, {"spin": 0.13}, {"eta": 0.23}])
def test_the_misfit_is_the_squared_snr_that_a_matched_filter_loses(change):
    other, frequencies = TRUE._replace(**change), np.arange(35, 512, 1 / 16)
    a, b = (each.transform(frequencies, 0) for each in (TRUE, other))
    match = np.abs(fft.fft(a * b.conj(), 2**18)).max() / np.linalg.norm(a) / np.linalg.norm(b)
    assert loss(measurement(13), other) == pytest.approx(12**2 * (1 - match**2), rel=0.15)


def test_the_misfit_ignores_a_delay_and_never_exceeds_the_trusted_snr():
    assert loss(measurement(13), TRUE._replace(time=10.01)) < 1e-9
    assert loss(measurement(13), TRUE._replace(chirp_mass=8)) == pytest.approx(12**2)
    assert loss(measurement(4), TRUE._replace(chirp_mass=8)) == 0


def test_it_tells_the_phase_in_a_band_that_the_other_detector_cannot_see():
    deaf, rng, overlaps = detector(100), np.random.default_rng(0), []
    chunk = chunk_for(deaf, TRUE)
    shape = TRUE.transform(chunk.frequencies, chunk.origin) * chunk.gain
    for _ in range(10):
        white = rng.normal(size=deaf.size)
        white[chunk.within] += chunk.series(10 * shape / np.linalg.norm(shape))[chunk.seen]
        priors = Prior.around(TRUE), Prior.measured(measurement(12))
        fits = (refined(deaf, white, TRUE, prior).template for prior in priors)
        overlaps.append([overlap(detector(35), TRUE, fit) for fit in fits])
    alone, guided = np.median(overlaps, axis=0)
    assert alone < 0.8
    assert guided > 0.95

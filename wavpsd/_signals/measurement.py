"""A prior for other detectors: a signal's phase in one of them, up to a delay and a constant."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavpsd._core.arrays import Floats

from .template import Template

#: The seconds within which two mergers are one.
SAME_TIME = 0.1

# Noise alone gives a template the first SNR. Past the second, the template's own errors matter more
# than the noise does, and those differ between detectors.
_NOISE_SNR, _MOST_SNR = 5.0, 15.0
_POINTS = 32


@dataclass(frozen=True, eq=False)
class Measurement:
    """A fitted template, the SNR that it counts for, and quantiles of its power in Hz."""

    template: Template
    snr: float
    frequencies: Floats

    @classmethod
    def of(cls, template: Template, snr: float, frequencies: Floats, gain: Floats) -> "Measurement":
        """Return the measurement by a template of some SNR, given the whitening filter."""
        power = np.cumsum((template.polar(frequencies)[0] * gain) ** 2)
        quantiles = np.searchsorted(power, power[-1] * (np.arange(_POINTS) + 0.5) / _POINTS)
        trusted = math.sqrt(np.clip(snr**2 - _NOISE_SNR**2, 0, _MOST_SNR**2))
        return cls(template, trusted, frequencies[quantiles])

    def misfits(self, template: Template) -> Floats:
        """Return values whose squares add up to the squared SNR that another template loses."""
        dephasing = template.polar(self.frequencies)[1] - self._phase
        dephasing -= self._delays @ (dephasing @ self._delays)
        variance = dephasing @ dephasing / _POINTS + 1e-12
        return dephasing * self.snr * math.sqrt(-math.expm1(-variance) / (variance * _POINTS))

    def is_of(self, template: Template) -> bool:
        """Tell whether a template merges at the same time as the measured one."""
        return abs(template.time - self.template.time) < SAME_TIME

    @cached_property
    def _phase(self) -> Floats:
        return self.template.polar(self.frequencies)[1]

    @cached_property
    def _delays(self) -> Floats:
        return np.linalg.qr(np.vander(self.frequencies, 2))[0]

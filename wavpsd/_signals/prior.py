"""The prior on a template: from another detector's fit, a trigger, or only a range of times."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavpsd._core.arrays import Floats, Span

from .template import Template

CHIRP_MASSES = 0.8, 250.0
#: The seconds from the Earth's centre to a detector, with the error of a fit.
TRAVEL = 0.03
#: Mergers within this many seconds of each other are taken for the same.
SAME_TIME = 0.1

_USUAL_SNR = 10.0  # above this the prior falls as SNR^-3
_WALL = 0.005  # seconds, the usual error in the time of a merger
_FREEDOM = 8  # the degrees of freedom of the priors, which are Student's t
_SPIN_WIDTH, _LOG_RATIO_WIDTH = 0.3, 1.0
_TIDES_WIDTH, _TIDES_MASS = 1000.0, 2.7  # the deformability goes as the mass to the power of -6
# Noise alone gives a template the first SNR. Past the second, the template's own errors matter more
# than the noise does, and those differ between detectors.
_NOISE_SNR, _MOST_SNR = 5.0, 15.0
_POINTS = 32  # frequencies at which phases are compared


@dataclass(frozen=True, eq=False)
class Measurement:
    """One detector's fit of a signal, as a prior on its phase in others, up to a delay and offset.

    ``snr`` sets the prior's weight, and ``frequencies`` are quantiles of the whitened power, in Hz.
    """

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
        """Return residuals whose squares add up to the SNR^2 lost by another template's phase."""
        dephasing = template.polar(self.frequencies)[1] - self._phase
        dephasing -= self._delays @ (dephasing @ self._delays)
        variance = dephasing @ dephasing / _POINTS + 1e-12
        return dephasing * self.snr * math.sqrt(-math.expm1(-variance) / (variance * _POINTS))

    def coincides(self, template: Template) -> bool:
        """Tell whether a template merges at the same time as the measured one."""
        return abs(template.time - self.template.time) < SAME_TIME

    @cached_property
    def _phase(self) -> Floats:
        return self.template.polar(self.frequencies)[1]

    @cached_property
    def _delays(self) -> Floats:
        return np.linalg.qr(np.vander(self.frequencies, 2))[0]


@dataclass(frozen=True)
class Prior:
    """The prior on a template's parameters, and the ranges that the search covers.

    Attributes
    ----------
    centre : Template
    mass_width, time_width : float
        The prior's widths round ``centre``, in log chirp mass and in seconds.
    chirp_masses, times : (float, float)
        The ranges that the bank covers.
    measurement : Measurement, optional
        What another detector has seen of it.
    limits : (float, float)
        The times outside which the prior falls steeply.
    """

    centre: Template
    mass_width: float
    time_width: float
    chirp_masses: tuple[float, float]
    times: Span
    measurement: Measurement | None = None
    limits: Span = (-math.inf, math.inf)

    @classmethod
    def around(cls, trigger: Template) -> "Prior":
        """Return the prior of a trigger, whose masses may be 5% off and whose time 0.1 s."""
        masses = trigger.chirp_mass / 1.25, trigger.chirp_mass * 1.25
        return cls(trigger, 0.05, 0.015, masses, (trigger.time - 0.15, trigger.time + 0.15))

    @classmethod
    def measured(cls, measurement: Measurement) -> "Prior":
        """Return the prior of a signal that another detector has measured."""
        centre = measurement.template
        masses = centre.chirp_mass, centre.chirp_mass
        return replace(cls.around(centre), chirp_masses=masses, measurement=measurement)

    @classmethod
    def blind(cls, times: Span, chirp_masses: tuple[float, float] = CHIRP_MASSES) -> "Prior":
        """Return the prior of any merger in a range of times."""
        return cls(Template(25.0, time=times[0]), 1.0, math.inf, chirp_masses, times)

    def limited(self, start: float, end: float) -> "Prior":
        """Return the prior of a signal that merges between two times at the Earth's centre."""
        limits = start - TRAVEL, end + TRAVEL
        return replace(self, times=tuple(np.clip(self.times, *limits).tolist()), limits=limits)

    def misfits(self, template: Template) -> Floats:
        """Return least-squares residuals, whose squares add up to -2 ln(prior) plus a constant."""
        centre = self.centre
        distances = np.array(
            [
                math.log(template.chirp_mass / centre.chirp_mass) / self.mass_width,
                (log_ratio(template.eta) - log_ratio(centre.eta)) / _LOG_RATIO_WIDTH,
                (template.spin - centre.spin) / _SPIN_WIDTH,
                (template.tides - centre.tides) / tides_width(template),
                (template.time - centre.time) / self.time_width,
            ]
        )
        outside = max(self.limits[0] - template.time, template.time - self.limits[1], 0)
        misfits = np.append(np.sign(distances) * np.sqrt(student(distances)), outside / _WALL)
        if self.measurement is None:
            return misfits
        return np.append(misfits, self.measurement.misfits(template))

    def penalty(self, template: Template | None, snr: float = 0.0) -> float:
        """Return -2 ln(prior), but for a constant. Sources fill space, so loud ones are rare."""
        shape = 0.0 if template is None else float(np.sum(self.misfits(template) ** 2))
        return shape + 6 * math.log(max(snr / _USUAL_SNR, 1))


def student(distances: Floats) -> Floats:
    """Return -2 ln(prior) at some distances, in widths, from its centre."""
    return _FREEDOM * np.log1p(distances**2 / _FREEDOM)


def log_ratio(eta: float) -> float:
    """Return the log of the heavier mass over the lighter."""
    return 2 * math.acosh(max(math.sqrt(0.25 / eta), 1))


def tides_width(template: Template) -> float:
    """Return the tidal deformability that bodies of such masses may have."""
    return _TIDES_WIDTH * min(_TIDES_MASS / template.total_mass, 1.5) ** 6

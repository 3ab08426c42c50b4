"""The template of a compact binary: IMRPhenomD, a tidal phase, and higher harmonics.

The waveform's shape depends on frequency only through its product with the chirp mass, so one table
serves every mass. Harmonic m passes m/2 times the frequency that the main one does at the same
time.

References
----------
Khan et al., Phys. Rev. D 93, 044007 (2016); London et al., Phys. Rev. Lett. 120, 161102 (2018).
"""

import functools
import math

import numpy as np

from wavpsd._core.arrays import Complexes, Floats
from wavpsd._input.binaries import SOLAR_SECONDS, component_masses, seconds_before
from wavpsd._input.triggers import Trigger

#: The greatest amplitude of each higher harmonic over the main one's, at the merger.
HARMONICS = {1: 0.6, 3: 1.0, 4: 0.6, 5: 0.2}

_STEP = 0.01  # of the table, in the log of the frequency
_CYCLES = 0.4  # the least spread in time of a point on the track, in cycles
_LAST = 0.2  # total mass times frequency, at which IMRPhenomD ends
_MERGER_SPEED, _CONTACT_SPEED = 0.5, 0.4  # of the orbit, over that of light


class Template(Trigger):
    """The waveform of a trigger."""

    __slots__ = ()

    def speed(self, frequencies: Floats) -> Floats:
        """Return the speed of the orbit, over that of light, at the main harmonic's frequencies."""
        return np.cbrt(np.pi * self.total_mass * SOLAR_SECONDS * frequencies)

    def polar(self, frequencies: Floats) -> tuple[Floats, Floats]:
        """Return the amplitude and phase at rising, positive frequencies, merging at time 0."""
        logs = np.log(self.chirp_mass * frequencies)
        grid, amplitude, phase = _table(self.eta, self.spin, math.floor(logs[0]))
        phase = np.interp(logs, grid, phase) + _newtonian_phase(self.chirp_mass, frequencies)
        if self.tides:  # the leading (5PN) term
            speed = np.minimum(self.speed(frequencies), _CONTACT_SPEED)
            phase += 117 / (256 * self.eta) * self.tides * speed**5
        return np.interp(logs, grid, amplitude, right=0), phase

    def track(self, frequencies: Floats) -> tuple[Floats, Floats]:
        """Return the time at which it passes each frequency, and that time's spread, in seconds."""
        phases = [self.polar(frequencies * factor)[1] for factor in (1 - _STEP, 1, 1 + _STEP)]
        step = _STEP * frequencies
        times = self.time - (phases[2] - phases[0]) / (4 * np.pi * step)
        slowness = np.abs(phases[0] - 2 * phases[1] + phases[2]) / (2 * np.pi * step**2)
        return times, np.hypot(np.sqrt(slowness / (4 * np.pi)), _CYCLES / frequencies)

    def transform(self, frequencies: Floats, origin: float, harmonic: int = 2) -> Complexes:
        """Return one harmonic's Fourier transform, on a fixed scale, for data from a time on."""
        highest = _LAST / (self.total_mass * SOLAR_SECONDS)
        count = max(int(np.searchsorted(frequencies, highest * harmonic / 2)), 1)
        frequencies, beyond = frequencies[:count], frequencies.size - count
        main = frequencies * (2 / harmonic)
        amplitude, phase = self.polar(main)
        if harmonic != 2:
            speed = np.minimum(self.speed(main) / _MERGER_SPEED, 1)
            amplitude *= HARMONICS[harmonic] * speed ** abs(harmonic - 2) * (2 / harmonic)
        phase = phase * (harmonic / 2) - 2 * np.pi * (self.time - origin) * frequencies
        return np.pad(amplitude * np.exp(1j * phase), (0, beyond))


def _newtonian_phase(chirp_mass: float, frequencies: Floats) -> Floats:
    return -1.2 * np.pi * frequencies * seconds_before(chirp_mass, frequencies)


@functools.lru_cache(maxsize=64)
def _table(eta: float, spin: float, lowest: int) -> tuple[Floats, Floats, Floats]:
    """Return logs of chirp mass times frequency, the amplitude, and the phase beyond Newton's."""
    import lal
    import lalsimulation

    highest = math.log(_LAST * eta**0.6 / SOLAR_SECONDS)
    logs = np.arange(min(lowest, math.floor(highest) - 1), highest, _STEP)
    frequencies = lal.CreateREAL8Sequence(logs.size)
    frequencies.data = np.exp(logs)
    mass1, mass2 = (mass * lal.MSUN_SI for mass in component_masses(1.0, eta))
    plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
        *(0.0, mass1, mass2, 0.0, 0.0, spin, 0.0, 0.0, spin, 1000.0, lal.PC_SI, 0.0),
        *(None, lalsimulation.IMRPhenomD, frequencies),
    )
    rest = (plus.data.data * np.exp(-1j * _newtonian_phase(1.0, frequencies.data)))[::-1]
    # The phase's steps are under a turn only at the top, but they change slowly.
    steps = np.unwrap(np.angle(rest[1:] * rest[:-1].conj()))
    phase = np.angle(rest[0]) + np.append(0, np.cumsum(steps))
    return logs, np.abs(plus.data.data) * 1e13, phase[::-1]

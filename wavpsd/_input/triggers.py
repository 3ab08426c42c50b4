"""The few parameters by which a search names a compact binary."""

from typing import NamedTuple

import numpy as np

from .binaries import Binary, component_masses, tidal_weights

LEAST_ETA, MOST_SPIN = 0.02, 0.98


class Trigger(NamedTuple):
    """A binary with equal spins along its orbit's axis, which merges at a time in seconds.

    ``tides`` is the mass-weighted tidal deformability, Bilby's ``lambda_tilde``.
    """

    chirp_mass: float
    eta: float = 0.25
    spin: float = 0.0
    tides: float = 0.0
    time: float = 0.0

    @classmethod
    def like(cls, binary: Binary) -> "Trigger":
        """Return the trigger nearest to any binary."""
        masses = np.array([binary.mass1, binary.mass2])
        eta = max(masses.prod() / masses.sum() ** 2, LEAST_ETA)
        spin = np.clip(np.average(binary.spins[2::3], weights=masses), -MOST_SPIN, MOST_SPIN)
        tides = tidal_weights(binary.mass1, binary.mass2) @ binary.tides
        return cls(binary.chirp_mass, float(eta), float(spin), float(tides), binary.time)

    @property
    def total_mass(self) -> float:
        """In solar masses."""
        return float(self.chirp_mass * self.eta**-0.6)

    def parameters(self) -> dict[str, float]:
        """Return its parameters in PyCBC's names, with as many digits as its waveform needs."""
        numbers = *component_masses(self.chirp_mass, self.eta), self.spin, self.spin
        names, digits = ("mass1", "mass2", "spin1z", "spin2z"), 4 if self.chirp_mass < 5 else 2
        rounded = {name: round(float(n), digits) for name, n in zip(names, numbers, strict=True)}
        return rounded | {"time": round(float(self.time), 4)}

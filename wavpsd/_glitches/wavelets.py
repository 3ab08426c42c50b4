"""The wave packets that a glitch is made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

import _wavpsd_kernels.tiles
from wavpsd._core.arrays import Floats

from .records import Tiles

# The envelope is (1 - t**2)**power. A high power is close to a Gaussian, which suits a loud glitch,
# and a low one ends sooner, so that a long atom changes less of the strain.
_BRIEF_POWER, _LONG_POWER = 6, 2
_LONG = 0.04  # seconds
_SHORTEST = 0.3  # samples
_MOST_STEPS, _SETTLED = 8, 1.001


@dataclass(eq=False)
class Atom:
    """A wave packet, with the units of `Tiles`.

    Attributes
    ----------
    power : int
        The shape of its envelope.
    snr : float
        Its SNR in what was left when it was found.
    amplitudes : numpy.ndarray
        Of its cosine and its sine.
    ridge : float
        The inverse of their prior variance.
    energy : float
        Its share of the whitened model's.
    """

    time: float
    frequency: float
    duration: float
    power: int = _BRIEF_POWER
    snr: float = 0.0
    amplitudes: Floats = field(default_factory=lambda: np.zeros(2))
    ridge: float = 0.0
    energy: float = 0.0

    @property
    def reach(self) -> float:
        """The samples from its centre to its ends."""
        return self.duration * math.sqrt(4 * self.power + 3)

    @cached_property
    def start(self) -> int:
        """Its first sample."""
        return math.ceil(self.time - self.reach)

    @cached_property
    def stop(self) -> int:
        """The sample after its last."""
        return math.floor(self.time + self.reach) + 1

    @cached_property
    def shapes(self) -> Floats:
        """Its cosine and its sine, whose mean energy is 1."""
        lag = np.arange(self.start, self.stop) - self.time
        envelope = (1 - (lag / self.reach) ** 2) ** self.power
        phase = 2 * np.pi * self.frequency * lag
        envelope *= math.sqrt(2 / np.einsum("i,i", envelope, envelope))
        return np.array([np.cos(phase), np.sin(phase)]) * envelope

    def within(self, first: int, size: int) -> tuple[slice, Floats]:
        """Return where it lies in a series that starts at a given sample, and its shapes there."""
        start = max(self.start, first)
        stop = max(min(self.stop, first + size), start)
        own = slice(start - self.start, stop - self.start)
        return slice(start - first, stop - first), self.shapes[:, own]


def from_tile(time: float, frequency: float, duration: float, second: int) -> Atom:
    """Return an atom like a tile, given the samples in a second."""
    return Atom(
        time, frequency, duration, _BRIEF_POWER if duration < _LONG * second else _LONG_POWER
    )


def summed(atoms: Sequence[Atom], first: int, size: int) -> Floats:
    """Return the sum of some atoms over a range of samples."""
    series = np.zeros(size)
    for atom in atoms:
        where, shapes = atom.within(first, size)
        series[where] += atom.amplitudes @ shapes
    return series


def as_tiles(atoms: Sequence[Atom]) -> Tiles:
    """Return the patches of power that some atoms are."""
    rows = [
        (a.time, a.frequency, a.duration, 1 / (4 * np.pi * a.duration), a.energy) for a in atoms
    ]
    return Tiles(*np.reshape(rows, (-1, 5)).T)


def best_near(atom: Atom, white: Floats, first: int, longest: float) -> Atom:
    """Climb from an atom to the one that best fits a whitened series, with that fit's amplitudes.

    The series' first two moments under the atom give Newton's step in time, frequency and duration.
    """
    best = atom
    for _ in range(_MOST_STEPS):
        whole, mean, square, energy, lopsided = _wavpsd_kernels.tiles.moments(
            white, atom.time - first, atom.frequency, atom.reach, atom.power
        )
        if not whole:
            break
        # Near 0 Hz and Nyquist the cosine and the sine have different energies.
        lopsided *= 0.999 / energy
        fitted = (whole - lopsided * whole.conjugate()) / (1 - abs(lopsided) ** 2)
        atom.amplitudes = np.array([fitted.real, -fitted.imag]) * math.sqrt(2 / energy)
        atom.snr = math.sqrt(max(2 * (fitted * whole.conjugate()).real / energy, 0))
        if atom is not best and atom.snr < _SETTLED * best.snr:
            return max(best, atom, key=lambda tried: tried.snr)
        best, scale = atom, atom.reach / atom.duration
        mean, square = scale * mean / whole, scale**2 * square / whole
        steps = 2 * mean.real, mean.imag, (square - mean**2).real - 1
        shift, turn, widen = (min(max(step, -1), 1) for step in steps)
        atom = Atom(
            atom.time + shift * atom.duration,
            min(max(atom.frequency + turn / (2 * np.pi * atom.duration), 0), 0.5),
            min(max(atom.duration * math.exp(0.7 * widen), _SHORTEST), longest),
            atom.power,
        )
    return best

"""The stretch of strain that a host's likelihood analyses."""

from typing import NamedTuple

from scipy import fft

from wavpsd._core.arrays import Complexes, Flags, Floats, Span


class Segment(NamedTuple):
    """A host's data: their transform under a window, in strain / Hz, and the bins that count.

    `injected` says that the host has added a signal, which the model's strain may lack.
    """

    data: Complexes
    in_band: Flags
    start: float
    sample_rate: float
    window: Floats
    injected: bool = False

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.window.size / self.sample_rate

    @property
    def span(self) -> Span:
        """Its start and its end."""
        return self.start, self.start + self.duration

    def transform(self, samples: Floats) -> Complexes:
        """Treat other samples as the host treated the data."""
        return fft.rfft(samples * self.window) / self.sample_rate

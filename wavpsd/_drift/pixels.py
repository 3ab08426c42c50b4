"""Weight a whitened series in each WDM pixel by a power of the noise level there.

There are two WDM bases, in quadrature, and the weighting is the mean of that in each. So it is
symmetric and positive, it is the identity where the level is 1, and the weighted power of a signal
does not depend on its phase.
"""

import numpy as np

from wavpsd._core.arrays import Complexes, Floats, Integers
from wavpsd._transforms.wdm import analyse, band_power, synthesise

from .band_power import bin_length, channel_window
from .levels import Levels


class PixelWeights:
    """The weights of one stretch of time, which act on its real FFT and so are periodic.

    Attributes
    ----------
    values : numpy.ndarray
        The level to the power `exponent`, laid out ``[channel, time]``.
    """

    def __init__(
        self, levels: Levels, start: float, sample_rate: float, length: int, exponent: float = -1
    ) -> None:
        half = max(round(length / (2 * bin_length(sample_rate))), 1)
        duration = length / sample_rate
        channels = 2 * -(-(length // 2) // (2 * half))
        self._size, self._window = channels * half + 1, channel_window(2 * half)
        times = start + np.arange(2 * half) * (duration / (2 * half))
        self.values = levels.on_grid(times, np.arange(channels + 1) * (half / duration)) ** exponent
        # The channels at 0 Hz and at Nyquist have no quadrature.
        self.values[[0, -1]] = 1

    def of_channels(self, channels: Integers) -> Floats:
        """Return the weights of some channels, of which any past the last have its weights."""
        return self.values[np.minimum(channels, len(self.values) - 1)]

    def power(self, transform: Complexes) -> Floats:
        """Share out ``sum(abs(transform)**2)`` among the pixels."""
        power = band_power(self._padded(transform), self._window) / 2
        power[[0, -1]] /= 2  # these hold their own mirror images
        return power

    def apply(self, transform: Complexes) -> Complexes:
        """Return the FFT of the weighted series."""
        padded, change = self._padded(transform), self.values - 1
        plain, turned = (
            synthesise(analyse(phase * padded, self._window) * change, self._window) / phase
            for phase in (1, 1j)
        )
        return transform + (plain + turned)[: transform.size] / 2

    def _padded(self, transform: Complexes) -> Complexes:
        return np.pad(transform, (0, self._size - transform.size))

"""The Wilson-Daubechies-Meyer transform as batched FFTs, in time and memory linear in the data.

A series of ``nt * nf`` samples has ``nt`` time bins in each of ``nf + 1`` channels. Channel ``m``
is centred on ``m * rate / (2 * nf)``, and time bin ``n`` on sample ``n * nf``. The functions take
the series' real FFT, and arrays are laid out ``[channel, time]``. The transform is periodic.

Each channel's slice of the FFT, under the window, is transformed back to a complex band signal.
The WDM coefficients are its real and imaginary parts in a chequerboard; the parts left over are
the coefficients of the transform in quadrature. At 0 Hz and at Nyquist the band signal is real.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from wdm_transform import get_backend
from wdm_transform.windows import phi_unit

from wavpsd._core.arrays import Complexes, Floats, Integers, squared_magnitude

_BLOCK = 2**16  # coefficients transformed at a time, to stay in the processor's cache


def meyer_window(nt: int, flat: float = 1 / 3) -> Floats:
    """Return wdm-transform's window across one channel, in order of frequency."""
    return phi_unit(get_backend("numpy"), np.arange(nt) * (2 / nt) - 1, flat, 1.0)


def band_signals(
    transform: Complexes, window: Floats, channels: Integers | None = None
) -> Iterator[tuple[slice, Complexes]]:
    """Yield the band signals of some channels, or of all, in blocks of rows.

    They are right up to a sign on the odd time bins. Their mean square is half that of the FFT.
    """
    if channels is None:
        channels = np.arange((transform.size - 1) // (window.size // 2) + 1)
    window, rows = window.astype(transform.dtype), max(1, _BLOCK // window.size)
    for first in range(0, channels.size, rows):
        slices = channel_slices(transform, channels[first : first + rows], window.size)
        slices *= window
        yield slice(first, first + rows), fft.ifft(slices, norm="ortho", overwrite_x=True)


def band_power(transform: Complexes, window: Floats) -> Floats:
    """Return the power in both quadratures, scaled to have the mean of ``abs(transform)**2``."""
    blocks = band_signals(transform, np.sqrt(2) * window)
    return np.concatenate([squared_magnitude(signals) for _, signals in blocks])


def analyse(transform: Complexes, window: Floats, channels: Integers | None = None) -> Floats:
    """Return orthogonal WDM coefficients, whose variance is the mean of ``abs(transform)**2``.

    ``nf`` must be even. The two edge channels have coefficients in their even time bins only.
    """
    nf = (transform.size - 1) // (window.size // 2)
    channels = np.arange(nf + 1) if channels is None else channels
    coefficients = np.empty((channels.size, window.size), transform.real.dtype)
    for rows, signals in band_signals(transform, 2 * window, channels):
        block, odd = coefficients[rows], channels[rows] % 2 == 1
        block[:] = signals.real
        block[odd, ::2], block[~odd, 1::2] = signals.imag[odd, ::2], signals.imag[~odd, 1::2]
    coefficients[channels % nf == 0] *= np.sqrt(0.5)
    return coefficients


def channel_slices(transform: Complexes | Floats, channels: Integers, nt: int) -> np.ndarray:
    """Return the FFT across some channels, in rising order, mirrored at 0 Hz and at Nyquist."""
    half = nt // 2
    halves = transform[:-1].reshape(-1, half)
    slices = halves.take(np.add.outer(channels, [-1, 0]), 0, mode="clip").reshape(-1, nt)
    if channels[0] == 0:
        slices[0, :half] = transform[half:0:-1].conj()
    if channels[-1] == len(halves):
        slices[-1, half:] = transform[: -half - 1 : -1].conj()
    return slices


def subtract_slices(transform: Complexes, channels: Integers, slices: Complexes) -> None:
    """Subtract from an FFT, in place, slices laid out as `channel_slices` returns them."""
    half = slices.shape[1] // 2
    halves = transform[:-1].reshape(-1, half)
    first, stop = int(channels[0] == 0), channels.size - int(channels[-1] == len(halves))
    halves[channels[first:] - 1] -= slices[first:, :half]
    halves[channels[:stop]] -= slices[:stop, half:]
    if stop < channels.size:
        transform[-1] -= slices[-1, half]


def pixel_positions(channels: Integers, rows: Integers, times: Integers, nt: int) -> Integers:
    """Return where pixels lie in some channels' band signals, flattened to pairs of floats."""
    return 2 * (rows * nt + times) + (channels[rows] + times) % 2

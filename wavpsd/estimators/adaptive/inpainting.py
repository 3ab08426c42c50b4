"""Replace the contents of holes in the WDM plane by what the data around them predict.

Zeroing a hole would cut the lines and smear their power over the floor. Instead the amount to
subtract is solved for, by conjugate gradients, so that the notched data vanish in the hole. That is
the least-squares fit of an arbitrary glitch, and it carries the lines through.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

import _wavpsd_kernels.holes
from wavpsd._core.arrays import Complexes, Flags, Floats, Integers
from wavpsd._transforms.wdm import channel_slices, pixel_positions, subtract_slices

from .pilot import Pilot

_TOLERANCE = 0.3  # of the noise's standard deviation
_MOST_STEPS = 30
_BATCH_PIXELS = 2**15
_RINGING = 12  # inverse widths of the pilot's channels, for which a notch rings
_LEAST_WEIGHT = 1e-3  # bounds what is subtracted at a line, where the data do not object


def inpaint(
    transform: Complexes, white: Complexes, pilot: Pilot, holes: Flags, window: Floats
) -> None:
    """Inpaint the holes in a transform, in place, given it as the pilot whitens it."""
    count, nt = holes.shape
    holes[[0, -1], 1::2] = False
    channels = np.flatnonzero(holes.any(axis=1))
    if not channels.size:
        return
    rows, times = np.divmod(np.flatnonzero(holes[channels]), nt)
    positions = pixel_positions(channels, rows, times, nt)
    starts = np.searchsorted(rows, np.arange(channels.size + 1))

    def batches() -> Iterator[tuple[Integers, slice, Integers]]:
        size = max(_BATCH_PIXELS // nt, 2)
        for first in range(0, channels.size, size):
            pixels = slice(starts[first], starts[min(first + size, channels.size)])
            yield channels[first : first + size], pixels, positions[pixels] - 2 * first * nt

    amounts = np.empty(rows.size)
    for some, pixels, where in batches():
        slices = channel_slices(white, some, nt)
        slices *= (2 * window).astype(white.dtype)
        signals = fft.ifft(slices, norm="ortho", overwrite_x=True)
        amounts[pixels] = signals.view(white.real.dtype).take(where)

    # Pixels are orthogonal, but not through a notch.
    lines = np.flatnonzero(pilot.log_height) * (count - 1) / (pilot.log_height.size - 1)
    notched = np.zeros(count, dtype=bool)
    notched[np.floor(lines).astype(int)] = notched[np.ceil(lines).astype(int)] = True
    notched[[0, -1]] = False
    coupled = notched[channels]
    if coupled.any():
        overlaps = _overlaps(pilot, channels[coupled], window)
        bounds, chosen = np.append(0, np.cumsum(np.diff(starts)[coupled])), coupled[rows]
        amounts[chosen] = _solve(overlaps, bounds, times[chosen], amounts[chosen])

    colour = pilot.gain(pilot.log_floor / 2)
    for some, pixels, where in batches():
        signals = np.zeros((some.size, nt), dtype=complex)
        signals.view(float).put(where, amounts[pixels])
        slices = fft.fft(signals, norm="ortho", overwrite_x=True)
        slices *= channel_slices(colour, some, nt) * window
        subtract_slices(transform, some, slices)


def _overlaps(pilot: Pilot, channels: Integers, window: Floats) -> Floats:
    """Tabulate the overlap, through the notch, of a pixel with those in and beside its channel."""
    nt, half = window.size, window.size // 2
    longest = _RINGING * nt // pilot.bins_per_channel
    reach = min(longest, nt - 1)
    lags = np.arange(-reach, reach + 1)
    weights = np.zeros((2, nt))
    weights[0], weights[1, half:] = window**2, window[half:] * window[:half]
    # The overlaps of the band signals with those of the channels below, the same and above.
    bands = np.zeros((channels.size, 3, lags.size), dtype=complex)
    size, notch = max(_BATCH_PIXELS // nt, 2), pilot.gain(-pilot.log_height)
    for first in range(0, channels.size, size):
        some = slice(first, first + size)
        spectra = fft.rfft(channel_slices(notch, channels[some], nt)[:, None] * weights)
        bands[some, 1:] = spectra.take(np.minimum(abs(lags), nt - abs(lags)), axis=2)
    bands.imag *= np.where(lags % nt <= half, -1, 1)
    bands[:-1, 2][channels[1:] > channels[:-1] + 1] = 0
    bands[1:, 0] = bands[:-1, 2]
    bands[:, 2, 1 - reach % 2 :: 2] *= -1
    # A pixel is the real or the imaginary part of its band signal, as on a chequerboard.
    alike = (lags + np.arange(3)[:, None]) % 2 == 1
    even = np.where(alike, bands.real, bands.imag * (2 * (channels % 2) - 1)[:, None, None])
    # Bohman's window drops the furthest overlaps and, unlike a cut, leaves them positive definite.
    angle = np.pi * np.abs(lags) / longest
    even *= ((np.pi - angle) * np.cos(angle) + np.sin(angle)) * (2 / nt / np.pi)
    even[:, 1, reach] += _LEAST_WEIGHT
    odd = even * (np.where(alike, 1, -1) * np.array([[-1], [1], [-1]]))
    return np.stack([even, odd], axis=2)


def _solve(overlaps: Floats, starts: Integers, times: Integers, residual: Floats) -> Floats:
    """Return the glitch's amount in each pixel, by conjugate gradients. Overwrites `residual`."""
    # SciPy's solver stops on the 2-norm and calls a threaded BLAS; neither suits.
    glitch, direction = np.zeros_like(residual), residual.copy()
    norm = np.einsum("i,i", residual, residual)
    for _ in range(_MOST_STEPS):
        image = _wavpsd_kernels.holes.couple(overlaps, starts, times, direction)
        curvature = np.einsum("i,i", direction, image)
        if curvature <= 0:
            break
        glitch += norm / curvature * direction
        residual -= norm / curvature * image
        if np.abs(residual).max() < _TOLERANCE:
            break
        norm, previous = np.einsum("i,i", residual, residual), norm
        direction = residual + norm / previous * direction
    return glitch

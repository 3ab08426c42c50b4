"""The one matched filter.

References
----------
Allen et al., Phys. Rev. D 85, 122006 (2012).
"""

from scipy import fft

from wavpsd._core.arrays import Complexes


def correlate(data: Complexes, templates: Complexes, length: int) -> Complexes:
    """Return the inner product of whitened data with templates, at `length` equally spaced delays.

    Both are given on the same run of Fourier bins, along their last axis. The delays divide the
    data's duration, and wrap round. Over a template's norm, the result is its complex SNR.
    """
    return fft.ifft(data * templates.conj(), length, norm="forward", overwrite_x=True)

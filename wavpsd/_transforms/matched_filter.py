"""The one matched filter.

References
----------
Allen et al., Phys. Rev. D 85, 122006 (2012).
"""

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes


def correlate(data: Complexes, templates: Complexes, length: int) -> Complexes:
    """Return the inner product of whitened data with templates, at `length` equally spaced delays.

    Both are given on the same run of Fourier bins, along their last axis. The delays divide the
    data's duration, and wrap round. Over a template's norm, the result is its complex SNR.
    """
    # A bank is large, so its conjugate, the product and its padding share one array.
    *rows, count = np.broadcast_shapes(data.shape, templates.shape)
    padded = np.empty((*rows, max(length, count)), np.result_type(data, templates, np.complex64))
    padded[..., count:] = 0
    np.conjugate(templates, out=padded[..., :count])
    padded[..., :count] *= data
    return fft.ifft(padded, length, norm="forward", overwrite_x=True)

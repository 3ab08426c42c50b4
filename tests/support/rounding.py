"""A plugin, ``pytest -p rounding``, that changes each sample of noise by a part in 1e12.

Another processor rounds differently. A test that fails with this plugin hangs on that.
"""

import numpy as np

import real_noise
from wavpsd import testing
from wavpsd.testing import open_data

noise, strain, stretches = testing.noise, open_data.strain, real_noise.stretches


def perturbed(samples):
    return samples * (1 + 1e-12 * np.random.default_rng(0).normal(size=samples.shape))


testing.noise = lambda *args, **kwargs: perturbed(noise(*args, **kwargs))
open_data.strain = lambda name: perturbed(strain(name))
real_noise.stretches = lambda share: ((a, perturbed(x), b) for a, x, b in stretches(share))

"""Wavelet estimators of the power spectral density of gravitational-wave detector noise."""

from ._estimate import estimate
from ._registry import Estimator, methods
from ._spectrum import Line, Spectrum
from ._version import __version__

__all__ = [
    "Estimator",
    "Line",
    "Spectrum",
    "__version__",
    "estimate",
    "methods",
]

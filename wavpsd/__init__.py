"""Wavelet estimators of the power spectral density of gravitational-wave detector noise."""

import importlib
from typing import TYPE_CHECKING

from ._estimate import estimate
from ._register import register
from ._registry import Estimator, methods
from ._spectrum import Line, Spectrum
from ._version import __version__

__all__ = [
    "Estimator",
    "EvolutionarySpectrum",
    "Line",
    "Spectrum",
    "Subtraction",
    "__version__",
    "diagnostics",
    "estimate",
    "evolutionary_spectrum",
    "methods",
    "register",
    "subtract_transients",
    "whiten",
]

# Every process that loads a host imports this package, so what only some use is loaded on demand.
_ON_DEMAND = {
    "EvolutionarySpectrum": "._evolution",
    "evolutionary_spectrum": "._evolution",
    "Subtraction": "._subtract",
    "subtract_transients": "._subtract",
    "whiten": "._whiten",
}

if TYPE_CHECKING:
    from . import diagnostics
    from ._evolution import EvolutionarySpectrum, evolutionary_spectrum
    from ._subtract import Subtraction, subtract_transients
    from ._whiten import whiten
else:

    def __getattr__(name: str) -> object:
        if name == "diagnostics":
            return importlib.import_module(".diagnostics", __name__)
        if name in _ON_DEMAND:
            return getattr(importlib.import_module(_ON_DEMAND[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

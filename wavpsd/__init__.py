"""Wavelet estimators of the power spectral density of gravitational-wave detector noise."""

import importlib
from typing import TYPE_CHECKING

from wavpsd import _moved
from wavpsd._api.estimate import estimate
from wavpsd._core.catalogue import Estimator, methods
from wavpsd._core.spectrum import Line, Spectrum
from wavpsd._hosts.connection import register
from wavpsd._version import __version__

__all__ = [
    "CleanedSegment",
    "Estimator",
    "EvolutionarySpectrum",
    "Line",
    "NoiseModel",
    "Review",
    "Spectrum",
    "Subtraction",
    "Transient",
    "__version__",
    "clean_segment",
    "diagnostics",
    "estimate",
    "evolutionary_spectrum",
    "inpaint",
    "methods",
    "register",
    "review",
    "subtract_transients",
    "whiten",
]

_moved.keep_old_names()

# Every process that loads a host imports this package, so what only some use is loaded on demand.
_ON_DEMAND = {
    "CleanedSegment": "._api.export",
    "clean_segment": "._api.export",
    "EvolutionarySpectrum": "._api.evolution",
    "evolutionary_spectrum": "._api.evolution",
    "inpaint": "._api.inpaint",
    "NoiseModel": "._api.model",
    "Review": "._hosts.bilby_review",
    "review": "._hosts.bilby_review",
    "Subtraction": "._api.subtract",
    "subtract_transients": "._api.subtract",
    "Transient": "._glitches.records",
    "whiten": "._api.whiten",
}

if TYPE_CHECKING:
    from wavpsd._api.evolution import EvolutionarySpectrum, evolutionary_spectrum
    from wavpsd._api.export import CleanedSegment, clean_segment
    from wavpsd._api.inpaint import inpaint
    from wavpsd._api.model import NoiseModel
    from wavpsd._api.subtract import Subtraction, subtract_transients
    from wavpsd._api.whiten import whiten
    from wavpsd._glitches.records import Transient
    from wavpsd._hosts.bilby_review import Review, review

    from . import diagnostics
else:

    def __getattr__(name: str) -> object:
        if name == "diagnostics":
            return importlib.import_module(".diagnostics", __name__)
        if name in _ON_DEMAND:
            return getattr(importlib.import_module(_ON_DEMAND[name], __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

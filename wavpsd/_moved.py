"""Keep the names under which earlier releases pickled their objects."""

import importlib
import sys
from types import ModuleType

# A module that is gone, the one that took its place, and the names that a pickle may hold.
_MOVED = {
    "_estimate": ("_api.estimate", "estimate"),
    "_evolution": ("_api.evolution", "EvolutionarySpectrum evolutionary_spectrum"),
    "_glitches.uncertainty": ("_moved", "Glitches"),
    "_gwpy": ("_hosts.gwpy_methods", "_Method register"),
    "_noise": ("_api", ""),
    "_noise.estimate": ("_api.estimate", "estimate"),
    "_noise.evolution": ("_api.evolution", "EvolutionarySpectrum evolutionary_spectrum"),
    "_noise.levels": ("_drift.levels", "Levels"),
    "_noise.model": ("_api.model", "NoiseModel"),
    "_noise.pixels": ("_drift.covariance", "InnerProduct"),
    "_noise.subtract": ("_api.subtract", "Subtraction subtract_transients"),
    "_noise.whiten": ("_api.whiten", "whiten"),
    "_register": ("_hosts.connection", "register"),
    "_registry": ("_core.catalogue", "Estimator _NoOptions methods"),
    "_signals.waveforms": ("_input.protect", "Piece Protected"),
    "_spectrum": ("_core.spectrum", "Line Spectrum"),
    "_subtract": ("_api.subtract", "Subtraction subtract_transients"),
    "_transients": ("_glitches", ""),
    "_transients.records": ("_glitches.records", "Transient"),
    "_whiten": ("_api.whiten", "whiten"),
}


class Glitches:
    """Takes the fit that release 0.3 pickled with a noise model, which is then fitted again."""


class _Signpost(ModuleType):
    """Look a name up in its new home, which is imported only then."""

    def __getattr__(self, name: str) -> object:
        home, names = _MOVED[self.__name__.removeprefix("wavpsd.")]
        if name not in names.split():
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"wavpsd.{home}"), name)


def keep_old_names() -> None:
    """Let the modules that are gone be imported."""
    for old in _MOVED:
        sys.modules[f"wavpsd.{old}"] = _Signpost(f"wavpsd.{old}")

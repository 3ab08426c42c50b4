"""Offer wavpsd's estimators to PyCBC, GWpy and bilby_pipe at the moment that each is imported.

``wavpsd_hook.pth`` runs this in every Python process of the environment, so it imports only what
the interpreter has loaded already. That is also why it is not part of the ``wavpsd`` package.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

# A host's module, and the adapter whose register() connects to it. An adapter imports its host
# only inside functions, or it would be half loaded here when a program imports it first.
ADAPTERS = {
    "pycbc.psd": "pycbc_wavpsd",
    "pycbc.population.live_pastro_utils": "pycbc_wavpsd._live",
    "pycbc.inference.models.data_utils": "pycbc_wavpsd._glitches",
    "gwpy.signal.spectral": "wavpsd._hosts.gwpy_methods",
    "gwpy.cli": "wavpsd._hosts.gwpy_plot",
    "bilby_pipe.data_generation": "bilby_wavpsd._generation",
    "bilby_pipe.data_analysis": "bilby_wavpsd._analysis",
    "bilby_pipe.job_creation.nodes.generation_node": "bilby_wavpsd._submission",
}

_warned: "set[str]" = set()


def start() -> None:
    """Watch for the hosts, unless WAVPSD_DISABLE is set."""
    if os.environ.get("WAVPSD_DISABLE", "") in ("", "0"):
        watch(_connect_or_warn)


def watch(connect_now: "Callable[[str], None]") -> None:
    """Connect each host that is imported from now on, and pass on those that already are."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    for host in ADAPTERS:
        if sys.modules.get(host) is not None:
            connect_now(host)


def connect(host: str) -> None:
    """Register the estimators with one host."""
    __import__(ADAPTERS[host], fromlist=["register"]).register()


def _connect_or_warn(host: str) -> None:
    try:
        connect(host)
    except Exception as error:
        if host in _warned:
            return
        _warned.add(host)
        message = (
            f"wavpsd could not add its estimators to {host} ({type(error).__name__}: {error}). "
            "The host's own methods are unaffected. Run 'wavpsd check' for advice, "
            "or set WAVPSD_DISABLE=1 to silence this."
        )
        import warnings

        try:
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        except RuntimeWarning:
            # Under -W error the warning itself would break the host's import.
            print(message, file=sys.stderr)


class _Loader:
    """Stand in for a host's loader until the host has run."""

    def __init__(self, spec: "ModuleSpec") -> None:
        self._spec = spec
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: "ModuleType") -> None:
        self._spec.loader = module.__loader__ = self._loader
        self._loader.exec_module(module)
        if sys.modules.get(self._spec.name) is module:
            _connect_or_warn(self._spec.name)


class _Finder:
    """Let the other finders locate a host, and wrap the loader that they choose."""

    def __init__(self) -> None:
        # Python holds its import lock around find_spec, so threads cannot interleave here.
        self._searching: set[str] = set()

    def find_spec(
        self, name: str, path: "Sequence[str] | None" = None, target: "ModuleType | None" = None
    ) -> "ModuleSpec | None":
        # Other packages' finders may delegate as this one does, and so call it again.
        if name not in ADAPTERS or name in self._searching:
            return None
        self._searching.add(name)
        try:
            finders = [finder for finder in sys.meta_path if hasattr(finder, "find_spec")]
            specs = (finder.find_spec(name, path, target) for finder in finders)
            spec = next(filter(None, specs), None)
        finally:
            self._searching.discard(name)
        if spec is not None and hasattr(spec.loader, "exec_module"):
            spec.loader = _Loader(spec)  # type: ignore[assignment]
        return spec


_FINDER = _Finder()

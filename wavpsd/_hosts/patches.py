"""The one way in which wavpsd replaces an attribute of a host: in memory, and under a guard.

A patch lists the names that it expects in the host's code. If a release has lost one, the error
names the host, its version and the attribute. The start-up hook turns that into a warning, so the
host's own methods go on working.
"""

import functools
import importlib
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

#: The base of a class that `extend` puts in front of a host's, so that it may call ``super()``.
Mixin: Any = object
_MARK = "_offers_wavpsd"


class Patch(NamedTuple):
    """One replaced attribute of a host.

    Attributes
    ----------
    module, name : str
        Where the attribute is. A method's name is ``Class.method``, or ``TABLE.key.method``.
    replacement : callable
        For a function or a method, ``replacement(original, ...)``. For a class, a `Mixin`.
    uses : str
        The parameters, attributes, globals and strings that the function's code must have.
    methods : mapping of str to str
        The same for each other method of the class on which the replacement relies.
    """

    module: str
    name: str
    replacement: Any
    uses: str = ""
    methods: Mapping[str, str] = {}

    def check(self) -> None:
        """Raise RuntimeError if the host lacks something that this patch relies on."""
        owner = self.name.partition(".")[0]
        others = {f"{owner}.{method}": uses for method, uses in self.methods.items()}
        for name, uses in ({self.name: self.uses} | others).items():
            found = _find(self.module, name)
            code = getattr(inspect.unwrap(getattr(found, "fget", found)), "__code__", None)
            words = (*code.co_varnames, *code.co_names, *code.co_consts) if code else ()
            for word in uses.split():
                if word not in words:
                    raise changed(self.module, f"{name} does not use {word!r}")


def changed(module: str, detail: str) -> RuntimeError:
    """Build the error for a host whose module has changed. The detail starts with the attribute."""
    host = module.partition(".")[0]
    version = getattr(sys.modules[host], "__version__", "of unknown version")
    return RuntimeError(f"{host} {version} is not supported: in {module}, {detail}")


def wrap(*patches: Patch) -> None:
    """Replace functions and methods, or none if one has changed. A second call does nothing."""
    for patch in patches:
        patch.check()
    for patch in patches:
        stock = _find(patch.module, patch.name)
        if not hasattr(function := getattr(stock, "__func__", stock), _MARK):
            new = _calling(patch.replacement, function)
            _rebind(patch, stock, classmethod(new) if isinstance(stock, classmethod) else new)


def extend(patch: Patch) -> None:
    """Replace a class by a subclass. A second call does nothing.

    The subclass is put in place even if the check then fails. It must leave other runs as they
    are, and call ``self.wavpsd_patch.check()`` to stop a run that needs wavpsd.
    """
    stock = _find(patch.module, patch.name)
    if not issubclass(stock, patch.replacement):
        namespace = {"__module__": stock.__module__, "wavpsd_patch": patch}
        _rebind(patch, stock, type(patch.name, (patch.replacement, stock), namespace))
    patch.check()
    setattr(_find(patch.module, patch.name), _MARK, True)


def _find(module: str, name: str) -> Any:
    """Return an attribute as it is stored. A method is the host's, and not a mixin's."""
    found = importlib.import_module(module)
    for part in name.split("."):
        if isinstance(found, dict):
            found = found.get(part)
        else:
            owner = found.__bases__[-1] if "wavpsd_patch" in vars(found) else found
            found = inspect.getattr_static(owner, part, None)
        if found is None:
            raise changed(module, f"{name} is missing")
    return found


def _calling(replacement: Callable[..., Any], original: Callable[..., Any]) -> Callable[..., Any]:
    # Unlike a partial, this binds as a method, and pickles under the host's own name.
    @functools.wraps(original)
    def function(*args: Any, **kwargs: Any) -> Any:
        return replacement(original, *args, **kwargs)

    setattr(function, _MARK, True)
    return function


def _rebind(patch: Patch, stock: Any, new: Any) -> None:
    """Set a method in its class, or a global in each of the host's modules that has imported it."""
    owner, _, name = patch.name.rpartition(".")
    if owner:
        setattr(_find(patch.module, owner), name, new)
        return
    prefix = patch.module.partition(".")[0] + "."
    for key, module in list(sys.modules.items()):
        if key.startswith(prefix) and getattr(module, "__dict__", {}).get(name) is stock:
            setattr(module, name, new)

"""Change a real host for the length of a test, as a later release of it might."""

import importlib
import re
import sys

import pytest

from wavpsd._hosts import patches


def change(monkeypatch, patch, name, value):
    """Put something else in the place of one of the host's own attributes."""
    path, _, attribute = name.rpartition(".")
    owner = patches._find(patch.module, path) if path else importlib.import_module(patch.module)
    owner = owner.__bases__[-1] if "wavpsd_patch" in vars(owner) else owner
    monkeypatch.setattr(owner, attribute, value)


def assert_guarded(patch):
    """Remove and then empty each attribute that a patch relies on, and expect it to be named."""
    patch.check()
    host, owner = sys.modules[patch.module.partition(".")[0]], patch.name.partition(".")[0]
    start = f"{host.__name__} {host.__version__} is not supported: in {patch.module}"
    install = patches.extend if isinstance(patch.replacement, type) else patches.wrap
    methods = {f"{owner}.{method}": uses for method, uses in patch.methods.items()}
    for name, uses in ({patch.name: patch.uses} | methods).items():
        faults = {"is missing": None} | ({"does not use": lambda: None} if uses else {})
        for fault, value in faults.items():
            with pytest.MonkeyPatch.context() as monkeypatch:
                change(monkeypatch, patch, name, value)
                with pytest.raises(RuntimeError, match=re.escape(f"{start}, {name} {fault}")):
                    install(patch)

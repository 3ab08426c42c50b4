"""Every patch of a host is guarded: a release that has lost what it relies on is named."""

import argparse
import importlib
import re
import sys

import pytest

import _wavpsd_hook
from changed_hosts import assert_guarded, change
from wavpsd._hosts import patches

pytestmark = pytest.mark.slow  # for the imports

for host in _wavpsd_hook.ADAPTERS:
    importlib.import_module(host)

# Found by their type, so that none can be forgotten. asimov's has a test in its own folder.
PATCHES = {
    patch.name: patch
    for name, module in list(sys.modules.items())
    if re.match(r"(pycbc_|bilby_)?wavpsd\b(?!._hosts.asimov)", name)
    for value in vars(module).values()
    for patch in (value if type(value) is tuple else [value])
    if isinstance(patch, patches.Patch)
}
JOBS = [name for name, patch in PATCHES.items() if isinstance(patch.replacement, type)]


def test_every_patch_is_found():
    assert len(PATCHES) == 19


@pytest.mark.parametrize("patch", PATCHES.values(), ids=PATCHES)
def test_a_changed_host_is_named_with_its_version_and_the_attribute(patch):
    assert_guarded(patch)


@pytest.mark.parametrize("name", JOBS)
def test_a_changed_bilby_pipe_stops_only_a_run_that_asks_for_wavpsd(monkeypatch, name):
    patch, started = PATCHES[name], []
    change(monkeypatch, patch, f"{name}.__init__", lambda job, args: started.append(args))

    def start(**settings):
        arguments = argparse.Namespace(**settings)
        job = getattr(sys.modules[patch.module], name)
        job(argparse.Namespace(**settings, known_args=arguments))

    start()
    start(psd_method="median", likelihood_type="bilby.gw.NoSuchLikelihood")
    ours = "bilby_wavpsd.GlitchMarginalizedLikelihood"
    for settings in (
        {"psd_method": "wavelet-adaptive:glitches=subtract"},
        {"likelihood_type": ours},
        {"reweighting_configuration": f"{{likelihood-type: {ours}}}"},
    ):
        with pytest.raises(RuntimeError, match=rf"bilby_pipe \d.* {name}.__init__ does not use"):
            start(**settings)
    assert len(started) == 2


def test_one_changed_function_leaves_the_others_of_its_group_alone(monkeypatch):
    import pycbc.psd

    stock = pycbc.psd.welch.__wrapped__
    monkeypatch.setattr(pycbc.psd, "welch", stock)
    monkeypatch.delattr(pycbc.psd, "from_cli")
    with pytest.raises(RuntimeError, match="from_cli is missing"):
        patches.wrap(PATCHES["welch"], PATCHES["from_cli"])
    assert pycbc.psd.welch is stock

"""Ask one host which estimators it offers: ``python probe.py HOST NAME...`` prints JSON.

This is a script for a fresh interpreter. It must not import wavpsd, so that it sees what a stock
executable would. Each host's function, which has its name, tells whether it offers one estimator.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path


def _accepts(add_flags: Callable[..., object], flag: str, name: str) -> bool:
    """Tell whether a flag of a host's group accepts a name, and warn of any refusal."""
    add_flags(parser := argparse.ArgumentParser())
    with contextlib.redirect_stderr(io.StringIO()) as complaint, contextlib.suppress(SystemExit):
        parser.parse_args([flag, name])
        return True
    cause = complaint.getvalue().rpartition("error: ")[2].strip().rstrip(".")
    if "invalid choice" not in cause:  # which says only that the name is missing
        warnings.warn(f"It refuses wavpsd's {flag}: {cause}.", stacklevel=1)
    return False


def _pycbc(name: str) -> bool:
    return _accepts(import_module("pycbc.psd").insert_psd_option_group, "--psd-estimation", name)


def _pycbc_live(name: str) -> bool:
    # pycbc_live builds its own parser, and wavpsd's flags arrive with this group of PyCBC's.
    options = import_module("pycbc.population.live_pastro_utils")
    return _accepts(options.insert_live_pastro_option_group, "--psd-estimation", name)


def _gwpy(name: str) -> bool:
    get_method = import_module("gwpy.signal.spectral").get_method
    with contextlib.suppress(KeyError):
        return get_method(name).__module__.startswith("wavpsd")
    return False


def _gwpy_plot(name: str) -> bool:
    add_flags = import_module("gwpy.cli").PRODUCTS["spectrum"].arg_fft
    return _gwpy(name) and _accepts(add_flags, "--average-method", name)


def _bilby(name: str) -> bool:
    return all(map(import_module, ("bilby.gw.detector", "bilby_wavpsd")))


def _bilby_pipe(name: str) -> bool:
    generation = import_module("bilby_pipe.data_generation")
    Path("probe.ini").write_text("psd-method = median\n")
    generation.create_generation_parser().parse_known_args(["probe.ini"])
    # Without the attribute, the methods work but at=segment does not.
    return hasattr(generation.DataGenerationInput, "_offers_wavpsd") and _gwpy(name)


def _asimov(name: str) -> bool:
    pipeline = import_module("asimov.pipelines").known_pipelines.get("wavpsd")
    if cause := pipeline and pipeline.incompatibility():
        warnings.warn(cause, stacklevel=1)
    return bool(pipeline) and not cause


def _main(host: str, *names: str) -> None:
    offers = globals()["_" + host.replace("-", "_")]
    answer: dict[str, object] = {"hooked": "_wavpsd_hook" in sys.modules}
    # Importing asimov opens the ledger of any project in the working directory.
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        try:
            answer["missing"] = [name for name in names if not offers(name)]
        except (Exception, SystemExit) as error:
            answer["failure"] = f"{type(error).__name__}: {error}"
    messages = dict.fromkeys(str(warning.message) for warning in caught)
    answer["said"] = [message for message in messages if "wavpsd" in message]
    print("\n" + json.dumps(answer))


if __name__ == "__main__":
    _main(*sys.argv[1:])

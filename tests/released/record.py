"""Record the installed release, so that the tests beside this file hold later ones to it.

    python tests/released/record.py

This writes a folder named by the version, with the interface, pickles, and one file of each format.
"""

import contextlib
import dataclasses
import importlib
import importlib.metadata
import inspect
import io
import json
import pickle
import re
import shutil
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

import wavpsd
from wavpsd._cli import main

PACKAGES = ("wavpsd", "wavpsd.diagnostics", "wavpsd.testing", "pycbc_wavpsd", "bilby_wavpsd")
RATE = 256
GLITCH_TIME = 9.5
TRIGGER = {"mass1": 60, "mass2": 60, "time": 11}
OUTPUTS = {
    "estimate": ["psd.txt", "psd.xml.gz", "psd.hdf5", "psd.hdf"],
    "clean": ["clean.gwf", "clean.hdf5", "clean.hdf"],
}


def strain():
    """Return 16 s of white noise with a line and a glitch."""
    times = np.arange(16 * RATE) / RATE
    lag = times - GLITCH_TIME
    glitch = 12 * np.exp(-((lag / 0.02) ** 2)) * np.cos(2 * np.pi * 70 * lag)
    # RandomState's stream is the same in every version of NumPy.
    return (
        np.random.RandomState(3).normal(size=times.size) + np.sin(2 * np.pi * 50 * times) + glitch
    )


def run(*words):
    """Run the command line, and return what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    assert not status, f"wavpsd {words} failed"
    return printed.getvalue()


def verbs():
    return re.findall(r"(?m)^ {4}([a-z]+)\b", run("--help"))


def is_ours(item):
    return "wavpsd" in (getattr(item, "__module__", None) or "")


def public_objects():
    """Yield each public name with its object. What a class inherits from a host is the host's."""
    for package in PACKAGES:
        with contextlib.suppress(ModuleNotFoundError):  # 0.1.0 has no wavpsd.testing
            module = importlib.import_module(package)
            for name in module.__all__:
                item = getattr(module, name)
                yield f"{package}.{name}", item
                for base in filter(is_ours, item.__mro__ if inspect.isclass(item) else ()):
                    for member in [*vars(base), *inspect.get_annotations(base)]:
                        if not member.startswith("_"):
                            yield f"{package}.{name}.{member}", getattr(item, member, None)


def arguments(item):
    """Return a callable's parameters as words, in which `a` is required and `b=` is not."""
    if not (callable(item) and is_ours(item)):
        return ""
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(item).parameters.values()
    ]
    return re.sub(r"Ellipsis|[(),]", "", str(inspect.Signature(bare)))


def options():
    """Return the words that configurations rely on: flags, methods' options and entry points."""
    words = {f"wavpsd {verb}": re.findall(r"--\w[\w-]*", usage(verb)) for verb in verbs()}
    for point in importlib.metadata.distribution("wavpsd").entry_points:
        words.setdefault(point.group, []).append(point.name)
    for method in wavpsd.methods():
        words[method] = wavpsd.estimate(strain(), RATE, method).options
    return {name: " ".join(sorted(set(found))) for name, found in words.items()}


def usage(verb):
    """Return the flags at the heads of the lines of a verb's help, and not those in its prose."""
    return " ".join(re.findall(r"(?m)^  (-.*?)(?:  |$)", run(verb, "--help")))


def write_files(folder):
    """Write one file of each format, and return the keys that other programs can read in them."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        np.save("strain.npy", strain())
        for verb in set(OUTPUTS) & set(verbs()):
            flags = ["--no-picture"] if verb == "clean" else ["--delta-f", 1]
            for name in OUTPUTS[verb]:
                source = ["strain.npy", "--sample-rate", RATE, "--detector", "H1"]
                run(verb, *source, *flags, "--output", name)
                shutil.copy(name, folder)
    keys = {"psd.txt": re.findall(r"(?m)^# (\w+):", (folder / "psd.txt").read_text())}
    for path in folder.glob("*.hdf*"):
        with h5py.File(path) as file:
            keys[path.name] = [*file, *file.attrs]
    return {name: " ".join(sorted(found)) for name, found in keys.items()}


def objects():
    """Return what users pickle, each with the arrays and numbers that it gave when it was made."""
    samples = strain()
    made = {
        "spectrum": wavpsd.estimate(samples, RATE),
        "subtraction": wavpsd.subtract_transients(samples, RATE),
        "evolution": wavpsd.evolutionary_spectrum(samples, RATE),
        "held_out": wavpsd.diagnostics.cross_validate(samples, RATE),
    }
    kept = {}
    for name, item in made.items():
        fields = [field.name for field in dataclasses.fields(item) if field.name[0] != "_"]
        values = {field: getattr(item, field) for field in fields}
        kept[name] = item, {k: v for k, v in values.items() if isinstance(v, np.ndarray | float)}
    if hasattr(wavpsd, "NoiseModel"):
        model = wavpsd.NoiseModel(samples, RATE)
        kept["model"] = model, {"levels": model.levels}
    if hasattr(wavpsd, "clean_segment"):
        steered = wavpsd.NoiseModel(samples, RATE, protect=TRIGGER, glitches="8.2..8.6:30..60")
        segment = wavpsd.clean_segment({"H1": steered}, 8, np.hanning(4 * RATE))["H1"]
        kept["segment"] = segment, {"strain": segment.strain, "glitches": segment.glitches}
    return kept


def record(folder):
    folder.mkdir()
    interface = {
        "names": {name: arguments(item) for name, item in public_objects()},
        "options": options(),
        "files": write_files(folder),
    }
    (folder / "interface.json").write_text(json.dumps(interface, indent=1, sort_keys=True) + "\n")
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects()))


if __name__ == "__main__":
    destination = Path(__file__).resolve().with_name(wavpsd.__version__)
    if destination.exists():
        sys.exit(f"{destination} exists, and a release's record never changes: raise the version")
    record(destination)
    print(f"Recorded {destination}")

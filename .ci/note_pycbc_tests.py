"""Note each test that uses PyCBC's FFTs, in its own process or in one that it starts.

`.ci/run` has every interpreter of its environment import this, and runs the tests that were noted
again with the other FFT library. They are found by what they do, so that none can be forgotten.
"""

import os
import sys


def note():
    """Append the running test to the file PYCBC_TESTS. A child process inherits both variables."""
    test, _, stage = os.environ.get("PYTEST_CURRENT_TEST", "").rpartition(" ")
    if test and "PYCBC_TESTS" in os.environ:
        with open(os.environ["PYCBC_TESTS"], "a") as file:
            # What a fixture makes may be kept for the module's other tests.
            print(test.partition("::")[0] if stage == "(setup)" else test, file=file)


class Backends(dict):
    """The table in which PyCBC looks up its library for every transform."""

    def __getitem__(self, name):
        note()
        return super().__getitem__(name)


class Watcher:
    """An import finder that finds nothing."""

    @staticmethod
    def find_spec(name, path=None, target=None):
        if name == "pycbc.fft.func_api":  # PyCBC has filled the table just before.
            backend = sys.modules["pycbc.fft.backend_cpu"]
            backend._adict = Backends(backend._adict)


sys.meta_path.insert(0, Watcher)

"""A write that fails at any byte is one message, and leaves the earlier file."""

import gc
import multiprocessing
import resource
import sys
from pathlib import Path

import pytest

from cli_tools import RATE, refusal, succeed, write_gwosc
from wavpsd import testing

OUTPUTS = ["estimate a.hdf5", "estimate a.hdf", "estimate a.txt", "estimate a.xml.gz"]
OUTPUTS += ["clean a.hdf5", "clean a.hdf", "clean a.gwf"]


def fail_at_each(limits, words, output):
    sys.dont_write_bytecode = True  # Python would keep the bytecode that the limit cuts short.
    for limit in limits:
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        assert f"{output}: cannot be written (" in refusal(*words)
        gc.collect(0)  # HDF5 crashes as it closes what it could not write.


@pytest.mark.slow
@pytest.mark.parametrize("case", OUTPUTS)
def test_a_full_disk(tmp_path, monkeypatch, case):
    monkeypatch.chdir(tmp_path)
    write_gwosc("in.hdf5", testing.noise(testing.detector, 8, 0, RATE))
    command, name = case.split()
    words = [command, "in.hdf5", "-o", name, *["--no-picture"] * (command == "clean")]
    succeed(*words)
    earlier = Path(name).read_bytes()
    limits = 0, 1500, 10_000, len(earlier) // 2, len(earlier) - 2000, len(earlier) - 20
    child = multiprocessing.get_context("fork").Process(
        target=fail_at_each, args=(limits, words, name)
    )
    child.start()
    child.join()
    assert child.exitcode == 0
    assert {path.name for path in tmp_path.iterdir()} == {"in.hdf5", name}
    assert Path(name).read_bytes() == earlier

"""The frames of ``wavpsd clean``, read by the hosts' own programs with only the file changed."""

import pickle
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

import pycbc_host
import real_data
from cli_tools import GPS, PROGRAM, succeed, write_gwosc
from wavpsd import testing

pytestmark = pytest.mark.slow

CHANNEL, START, GLITCH = "H1:GWOSC-4KHZ_R1_STRAIN", 1126259447, 1126259462.9


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """GW150914 with a loud glitch just after it, cleaned into a file of two frames."""
    folder = tmp_path_factory.mktemp("frames")
    strain = real_data.strain(real_data.H1_GW150914)
    strain = strain + testing.burst(testing.detector, 32, GLITCH - START, 300, 100, 0.01)
    source = write_gwosc(folder / real_data.H1_GW150914, strain, START, 4096)
    trigger = f"mass1=38,mass2=33,time={pycbc_host.GW150914}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("wavpsd._api.blockwise._CORE", 16)
        patch.setattr("wavpsd._api.blockwise._MARGIN", 6)
        succeed("clean", source, "--protect", trigger, "-o", folder / "H1.gwf", "--no-picture")
    return folder


def test_pycbc_inspiral_finds_the_event_and_not_the_glitch(folder):
    pycbc_host.write_bank(folder)
    pycbc_host.run(
        "pycbc_inspiral",
        f"""--frame-files H1.gwf --channel-name {CHANNEL} --pad-data 2
        --gps-start-time 1126259449 --gps-end-time 1126259477 --sample-rate 2048
        --strain-high-pass 15 --low-frequency-cutoff 25 --segment-length 16 --segment-start-pad 4
        --segment-end-pad 2 --psd-estimation median --psd-segment-length 4 --psd-segment-stride 2
        --psd-inverse-length 2 --bank-file bank.hdf --approximant IMRPhenomD --snr-threshold 7
        --chisq-bins 8 --cluster-window 0.2 --cluster-function symmetric --output H1-out.hdf""",
        folder,
    )
    with h5py.File(folder / "H1-out.hdf") as triggers:
        assert triggers["H1/end_time"][:] == pytest.approx([pycbc_host.GW150914], abs=0.02)
        assert 17 < triggers["H1/snr"][0] < 22


def test_bilby_pipe_generation_analyses_the_cleaned_strain(folder):
    (folder / "run.ini").write_text(
        "label=t\noutdir=out\naccounting=none\ndetectors=[H1]\ntrigger-time=1126259462.4\n"
        "duration=4\npsd-length=3\nsampling-frequency=4096\n"
        "channel-dict={H1:GWOSC-4KHZ_R1_STRAIN}\ndata-dict={H1:H1.gwf}\nprior-file=4s\n"
        "plot-spectrogram=False\nplot-data=False\nignore-gwpy-data-quality-check=True\n"
        "distance-marginalization=False\ntime-marginalization=False\nphase-marginalization=False\n"
    )
    pycbc_host.run("bilby_pipe_generation", "run.ini --idx 0 --trigger-time 1126259462.4", folder)
    (dump,) = folder.glob("out/data/*.pickle")
    (interferometer,) = pickle.loads(dump.read_bytes()).interferometers
    first = round((interferometer.strain_data.start_time - START) * 4096)
    used, segment = interferometer.strain_data.time_domain_strain, slice(first, first + 4 * 4096)
    written = TimeSeries.read(folder / "H1.gwf", CHANNEL).value
    model = TimeSeries.read(folder / "H1.gwf", "H1:WAVPSD-GLITCH_MODEL").value
    assert model[segment].any()
    np.testing.assert_allclose(used, written[segment], atol=1e-3 * np.abs(model).max())


def test_a_terminated_run_leaves_no_file(tmp_path):
    strain = testing.noise(testing.detector, 2048, 0, 1024)
    source = write_gwosc(tmp_path / "long.hdf5", strain, GPS, 1024)
    with subprocess.Popen([PROGRAM, "clean", source, "-o", tmp_path / "out.gwf"]) as child:
        while not any(draft.stat().st_size > 1e5 for draft in tmp_path.glob(".*/*.gwf")):
            assert child.poll() is None
            time.sleep(0.02)
        child.terminate()
    assert child.returncode == 128 + signal.SIGTERM
    assert list(tmp_path.iterdir()) == [source]

"""The frames of ``wavpsd clean``, read by the hosts' own programs with only the file changed."""

import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

import pycbc_host
import real_data
from cli_tools import GPS, PROGRAM, generated_h1, succeed, write_gwosc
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
    interferometer = generated_h1(folder, 1126259462.4, "psd-length=3 sampling-frequency=4096")
    first = round((interferometer.strain_data.start_time - START) * 4096)
    used, segment = interferometer.strain_data.time_domain_strain, slice(first, first + 4 * 4096)
    written = TimeSeries.read(folder / "H1.gwf", CHANNEL).value
    model = TimeSeries.read(folder / "H1.gwf", "H1:WAVPSD-GLITCH_MODEL").value
    assert model[segment].any()
    np.testing.assert_allclose(used, written[segment], atol=1e-3 * np.abs(model).max())


@pytest.mark.parametrize("layout", ["hdf5", "hdf5.gwosc"])
def test_bilby_pipe_reads_cleaned_hdf5_as_it_read_the_input(tmp_path, monkeypatch, layout):
    from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
    from bilby_pipe.main import parse_args

    monkeypatch.chdir(tmp_path)
    glitch = testing.burst(testing.detector, 24, 19, 300, 100, 0.01, 1024)
    strain = testing.noise(testing.detector, 24, 0, 1024) + glitch
    if layout == "hdf5":
        TimeSeries(strain, t0=GPS, sample_rate=1024, name="H1:STRAIN").write("raw.hdf5")
    else:
        write_gwosc("raw.hdf5", strain)
    succeed("clean", "raw.hdf5", "-o", "clean.hdf5", "--no-picture")

    def analysed(name):
        (tmp_path / "run.ini").write_text(
            f"label=t\noutdir=out\ndetectors=[H1]\ntrigger-time={GPS + 20}\nduration=4\n"
            "psd-length=3\nsampling-frequency=1024\nmaximum-frequency=400\nprior-file=4s\n"
            f"channel-dict={{H1:STRAIN}}\ndata-dict={{H1:{name}}}\nplot-data=False\n"
            "ignore-gwpy-data-quality-check=True\n" + f"data-format={layout}\n" * (layout != "hdf5")
        )
        job = DataGenerationInput(
            *parse_args(["run.ini", "--idx", "0"], create_generation_parser())
        )
        return job.interferometers[0].strain_data.time_domain_strain

    model = TimeSeries.read("clean.hdf5", "H1:WAVPSD-GLITCH_MODEL").value[18 * 1024 : 22 * 1024]
    assert np.abs(model).max() == pytest.approx(np.abs(glitch).max(), rel=0.1)
    removed = analysed("raw.hdf5") - analysed("clean.hdf5")
    np.testing.assert_allclose(removed, model, atol=1e-6 * np.abs(model).max())


def test_gwpy_chooses_no_dataset_in_other_files(tmp_path):
    for name in ("H1:A", "H1:WAVPSD-GLITCH_MODEL"):
        TimeSeries([1.0, 2.0], name=name).write(tmp_path / "two.hdf5", append=True)
    with pytest.raises(ValueError, match="specify the HDF5 path"):
        TimeSeries.read(tmp_path / "two.hdf5")


def test_a_terminated_run_leaves_no_file(tmp_path):
    strain = testing.noise(testing.detector, 1024, 0, 1024)
    source = write_gwosc(tmp_path / "long.hdf5", strain, GPS, 1024)
    with subprocess.Popen([PROGRAM, "clean", source, "-o", tmp_path / "out.gwf"]) as child:
        while not any(draft.stat().st_size > 1e5 for draft in tmp_path.glob(".*/*.gwf")):
            assert child.poll() is None
            time.sleep(0.02)
        child.terminate()
    assert child.returncode == 128 + signal.SIGTERM
    assert list(tmp_path.iterdir()) == [source]

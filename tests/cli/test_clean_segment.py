"""``wavpsd clean --segment``: its files, and its printed settings in the hosts' own programs."""

import contextlib
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gwpy.table import EventTable
from gwpy.timeseries import TimeSeries
from scipy import signal

import real_data
import wavpsd
from cli_tools import GPS, PROGRAM, RATE, recorded, refusal, succeed, write_gwosc
from wavpsd import testing
from wavpsd._cli.clean import picture
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Piece

START, MERGER, GLITCH = 1126259460.4, 1126259462.42, 1126259462.27
TRIGGER = {"mass1": 38, "mass2": 33, "time": MERGER}
FILES = {"H1": real_data.H1_GW150914, "L1": real_data.L1_GW150914}
WINDOW = signal.get_window(("tukey", 0.25), 4 * 4096)
PYCBC_PRIOR = """name = gaussian_noise
[variable_params]
tc =
[prior-tc]
name = uniform
min-tc = 1126259462.3
max-tc = 1126259462.5
[static_params]
approximant = IMRPhenomD
f_lower = 18
mass1 = 38
mass2 = 33
distance = 500
ra = 1.95
dec = -1.27
inclination = 2.9
polarization = 0
coa_phase = 0
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("segment")


@pytest.fixture(scope="module")
def event(folder):
    """The printed text and the figures, for GW150914 with a glitch on its track in H1."""
    for name, file in FILES.items():
        glitch = testing.burst(testing.detector, 32, GLITCH - 1126259447, 100, 80, 0.005)
        strain = real_data.strain(file) + glitch * (name == "H1")
        write_gwosc(folder / file, strain, 1126259447, 4096, name)
    figures, draw = [], picture.draw
    with pytest.MonkeyPatch.context() as patch, contextlib.chdir(folder):
        patch.setattr(picture, "draw", lambda *a: figures.append(draw(*a)) or figures[-1])
        trigger = ",".join(f"{key}={value}" for key, value in TRIGGER.items())
        flags = f"--segment {START} {START + 4} --roll-off 0.5 --protect {trigger} -o clean.gwf"
        return succeed("clean", *FILES.values(), *flags.split()).out, figures


def exported(folder, name):
    strain = TimeSeries.read(folder / f"{name}-clean.gwf", f"{name}:GWOSC-4KHZ_R1_STRAIN")
    return strain, np.loadtxt(folder / f"{name}-clean-psd.txt")[:, 1]


def lines_for(host, event):
    return event[0].partition(f"# For {host}\n")[2].partition("\n\n")[0].strip() + "\n"


@pytest.mark.slow
def test_the_files_hold_what_the_function_gives(folder, event):
    models = {
        name: wavpsd.NoiseModel(
            TimeSeries.read(folder / file, format="hdf5.gwosc"), protect=TRIGGER
        )
        for name, file in FILES.items()
    }
    for name, expected in wavpsd.clean_segment(models, START, WINDOW).items():
        strain, psd = exported(folder, name)
        np.testing.assert_allclose(strain.value, expected.strain.value, rtol=0, atol=1e-26)
        np.testing.assert_allclose(psd, expected.spectrum.values, rtol=1e-4)
        table = EventTable.read(folder / f"{name}-clean-glitches.csv")
        assert table.colnames == EventTable(expected.glitches).colnames
        times = list(table.filter("subtracted == 1")["time"])
        assert times == pytest.approx([GLITCH] * (name == "H1"), abs=0.02)
        record = recorded(folder / f"{name}-clean-psd.txt")
        assert record["segment"] == {"duration": 4, "roll_off": 0.5}
        assert record["signal"][0]["time"] == pytest.approx(MERGER, abs=0.03)
        assert b"wavpsd:signal" in (folder / f"{name}-clean.gwf").read_bytes()


@pytest.mark.slow
def test_the_picture_has_a_band_round_the_glitch(event):
    (ax,) = (ax for ax in event[1][0].axes if "subtracted" in ax.get_title("left"))
    strain, median = (line.get_ydata() for line in ax.lines)
    edges = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert np.std(strain - median) < 0.3 * np.std(strain)
    assert median.max() < edges.max() < 1.3 * median.max()


@pytest.mark.slow
def test_bilby_pipe_analyses_the_files_with_the_printed_lines(folder, event):
    (folder / "run.ini").write_text(
        "label=t\noutdir=out\naccounting=none\nprior-file=4s\nplot-spectrogram=False\n"
        "plot-data=False\nignore-gwpy-data-quality-check=True\ndistance-marginalization=False\n"
        + lines_for("bilby_pipe", event)
    )
    words = [PROGRAM.with_name("bilby_pipe_generation"), "run.ini", "--idx", "0"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    (dump,) = folder.glob("out/data/*.pickle")
    for each, name in zip(pickle.loads(dump.read_bytes()).interferometers, FILES, strict=True):
        strain, psd = exported(folder, name)
        band = each.frequency_mask
        segment = strain.crop(START, START + 4).value
        np.testing.assert_array_equal(each.strain_data.time_domain_strain, segment)
        np.testing.assert_allclose(each.strain_data.time_domain_window(), WINDOW, atol=1e-3)
        np.testing.assert_allclose(each.power_spectral_density_array[band], psd[band], rtol=1e-6)
        assert (each.minimum_frequency, each.maximum_frequency) == (20, 1536)


@pytest.mark.slow
def test_pycbc_finds_the_likelihood_of_the_tapered_segment_with_the_printed_lines(folder, event):
    from pycbc.inference import models
    from pycbc.workflow import WorkflowConfigParser

    (folder / "pycbc.ini").write_text(lines_for("pycbc_inference", event) + PYCBC_PRIOR)
    model = models.read_from_config(WorkflowConfigParser([str(folder / "pycbc.ini")]))
    model.update(tc=MERGER - 0.007)
    # PyCBC whitens these in place.
    waveforms = {name: each.copy() for name, each in model.get_waveforms().items()}
    assert np.isfinite(model.loglr)
    frequencies = np.fft.rfftfreq(WINDOW.size, 1 / 4096)
    for name, waveform in waveforms.items():
        strain, psd = exported(folder, name)
        segment = strain.crop(START, START + 4)
        data, weights = np.fft.rfft(segment.value * WINDOW) / 4096, (frequencies >= 20) / psd
        waveform.resize(len(model.data[name]))
        first = round((segment.t0.value - float(model.data[name].start_time)) * 4096)
        samples = waveform.to_timeseries().numpy()[first : first + WINDOW.size]
        template = np.fft.rfft(samples) / 4096
        norm, overlap = (np.vdot(template, weights * x) for x in (template, data))
        theirs = model.det_optimal_snrsq(name)
        assert theirs == pytest.approx(norm.real, rel=0.02)
        # PyCBC has no taper and a longer segment, so it weighs the noise a little differently.
        with_data = model.det_cplx_loglr(name) + theirs / 2
        assert abs(with_data) / theirs**0.5 == pytest.approx(abs(overlap / norm**0.5), abs=0.2)


@pytest.fixture
def quiet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_gwosc("in.hdf5", testing.noise(testing.detector, 24, 1, RATE))


@pytest.mark.slow
def test_a_range_of_chirp_mass_in_quiet_noise_changes_nothing(quiet, monkeypatch):
    monkeypatch.setattr("wavpsd._cli.clean.plan._AROUND_SEGMENT", 12)
    flags = f"--segment {GPS + 19} {GPS + 23} --chirp-mass 20 40 --trigger-time {GPS + 21}"
    outcome = succeed("clean", quiet, *flags.split(), "-o", "out.gwf", "--no-picture")
    assert f"trigger-time = {GPS + 21}\n" in outcome.out
    assert "pycbc_inference would need unbroken strain" in outcome.err
    strain = TimeSeries.read(quiet, format="hdf5.gwosc", start=GPS + 7)
    np.testing.assert_array_equal(TimeSeries.read("out.gwf", "H1:STRAIN").value, strain.value)
    plain = wavpsd.estimate(strain).for_segment(signal.get_window(("tukey", 0.2), 4 * RATE))
    np.testing.assert_allclose(np.loadtxt("out-psd.txt")[:, 1], plain.values, rtol=0.02)


@pytest.mark.slow
def test_a_waveform_like_the_whole_strain_is_cut_with_it(quiet, monkeypatch):
    monkeypatch.setattr("wavpsd._cli.clean.plan._AROUND_SEGMENT", 12)
    noise = TimeSeries.read(quiet, format="hdf5.gwosc").value
    merger = Piece(*Binary(33, 28, 19).waveform(RATE, 0)).cut(0, noise.size)
    merger = testing.scaled_to_snr(merger, testing.detector, 25, RATE)
    write_gwosc(quiet, noise + merger)
    np.save("h.npy", merger)
    flags = f"--segment {GPS + 17} {GPS + 21} --protect h.npy -o out.hdf5 --no-picture"
    assert "Removed no transients" in succeed("clean", quiet, *flags.split()).out
    (fitted,) = recorded(Path("out-psd.txt"))["signal"]
    assert fitted["snr"] == pytest.approx(25, abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("snr", [0, 50])
def test_the_table_without_a_segment(quiet, snr):
    strain = TimeSeries.read(quiet, format="hdf5.gwosc")
    strain += snr * testing.burst(testing.detector, 24, 9.0, 1, 120, 0.02, RATE)
    write_gwosc(quiet, strain.value)
    succeed("clean", quiet, "-o", "out.h5", "--table", "glitches.csv", "--no-picture")
    table = EventTable.read("glitches.csv")
    transients = wavpsd.subtract_transients(strain).transients
    assert table.colnames == list(wavpsd.Transient._fields)
    assert len(table) == len(transients) == bool(snr)
    assert list(table["snr"]) == pytest.approx([each.snr for each in transients])


SEGMENT = f"--segment {GPS + 8} {GPS + 12}"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--chirp-mass 20 40", "--chirp-mass needs --segment"),
        ("--table glitches.txt", "must end in .csv"),
        ("--roll-off 0", "--roll-off needs --segment"),
        (SEGMENT, "give --protect or --chirp-mass"),
        (f"{SEGMENT} --chirp-mass 40 20", "--chirp-mass must rise"),
        ("--segment 8 12 --chirp-mass 20 40", "is not within H1's strain"),
        (f"{SEGMENT} --chirp-mass 20 40 --roll-off 3", "half of the 4 s segment"),
        (f"{SEGMENT} --chirp-mass 20 40 --trigger-time 10", "--trigger-time is outside"),
        (f"{SEGMENT} --chirp-mass 20 40 --spectrum psd.txt", "drop --spectrum"),
        (f"{SEGMENT} --chirp-mass 20 40 --method median-wdm", "wavelet-adaptive"),
        (f"{SEGMENT} --chirp-mass 20 40 --exclude {GPS + 9} {GPS + 10}", "no data from"),
        (f"{SEGMENT} --protect mass1=30,mass2=30,time={GPS + 15}", "outside --segment"),
    ],
)
def test_refusals_write_nothing(quiet, tmp_path, flags, cause):
    assert cause in refusal("clean", quiet, *flags.split(), "-o", "out.gwf")
    assert [path.name for path in tmp_path.iterdir()] == [quiet]

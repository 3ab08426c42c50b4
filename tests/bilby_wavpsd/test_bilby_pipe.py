"""The stock bilby_pipe executables on GW150914, from the example configuration."""

import os
import pickle
import re
import shlex
import subprocess
import sys
from pathlib import Path

import bilby
import lal
import numpy as np
import pytest
from bilby_pipe import data_generation, main
from gwpy.timeseries import TimeSeries
from scipy import fft, signal

import pycbc_host
import real_data
import wavpsd
from wavpsd import testing

pytestmark = pytest.mark.slow

BIN = Path(sys.executable).parent
TRIGGER = 1126259462.4
AT_SEGMENT = "wavelet-adaptive:at=segment"
SPARED = ("plot_data", "distance_marginalization", "time_marginalization")
FRAMES = {name: f"{name[0]}-{name}_GWOSC_4KHZ_R1-1126259447-32.gwf" for name in ("H1", "L1")}


def prepare(folder, psd_method, **settings):
    example = (real_data.ROOT / "examples" / "bilby_pipe.ini").read_text()
    text, count = re.subn(r"(?m)^psd-method = .*", f"psd-method = {psd_method}", example)
    assert count == 1
    # Plots and look-up tables take most of a job's time.
    for key, value in (dict.fromkeys(SPARED, "False") | settings).items():
        name = key.replace("_", "-")
        text = re.sub(f"(?m)^{name} = .*", "", text) + (f"{name} = {value}\n" if value else "")
    (folder / "run.ini").write_text(text)
    for name in FRAMES.values():
        (folder / name).symlink_to(real_data.path(name))


def run(folder, command):
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.fixture
def generate(tmp_path, monkeypatch):
    """Do the generation job's work in this process, which saves starting a program."""
    monkeypatch.chdir(tmp_path)

    def interferometers(psd_method, **settings):
        prepare(tmp_path, psd_method, **settings)
        words = ["run.ini", "--idx", "0", "--trigger-time", str(TRIGGER)]
        arguments = main.parse_args(words, data_generation.create_generation_parser())
        return data_generation.DataGenerationInput(*arguments).interferometers

    return interferometers


def generated_interferometers(folder, index=0):
    (dump,) = (folder / "outdir" / "data").glob(f"*_data{index}_*data_dump.pickle")
    return pickle.loads(dump.read_bytes()).interferometers


def psd_strain(detector, span):
    """A span of the frames, resampled as bilby_pipe does."""
    strain = TimeSeries.read(real_data.path(FRAMES[detector]), f"{detector}:GWOSC-4KHZ_R1_STRAIN")
    series = strain.crop(*span).to_lal()
    lal.ResampleREAL8TimeSeries(series, 1 / 2048)
    return TimeSeries.from_lal(series)


def assert_made_by(interferometers, method, span=(TRIGGER - 14, TRIGGER - 2), **options):
    assert [ifo.name for ifo in interferometers] == list(FRAMES)
    for ifo in interferometers:
        window = signal.get_window(("tukey", ifo.strain_data.alpha), 4 * 2048)
        strain = psd_strain(ifo.name, span)
        if "at" in options:
            options["at"] = (options["at"][0], min(options["at"][1], float(strain.span[1])))
        expected = wavpsd.estimate(strain, method=method, **options)
        np.testing.assert_allclose(
            ifo.power_spectral_density_array, expected.for_segment(window).values, rtol=1e-6
        )


def assert_gw150914_is_found(interferometers):
    waveforms = bilby.gw.WaveformGenerator(
        duration=4,
        sampling_frequency=2048,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomD"},
    )
    source = {"mass_1": 38, "mass_2": 33, "luminosity_distance": 400}
    source |= dict.fromkeys(["chi_1", "chi_2", "theta_jn", "phase"], 0)
    template = waveforms.frequency_domain_strain(source)["plus"]
    for ifo, (least, most) in zip(interferometers, [(18, 22), (12, 16)], strict=True):
        # With a 4 s segment, the inner product's factor 4 / duration is 1.
        product = template.conj() * ifo.frequency_domain_strain / ifo.power_spectral_density_array
        snr = np.abs(fft.ifft(product, 4 * 2048, norm="forward"))
        snr /= np.sqrt(ifo.optimal_snr_squared(template).real)
        assert least < snr.max() < most
        assert ifo.time_array[snr.argmax()] == pytest.approx(1126259462.43, abs=0.015)


@pytest.mark.parametrize("method", wavpsd.methods())
def test_generation_makes_the_named_psd_and_finds_gw150914(generate, method):
    interferometers = generate(method)
    assert_made_by(interferometers, method)
    assert_gw150914_is_found(interferometers)


def test_a_misspelt_method_stops_the_job_with_the_valid_names(generate):
    with pytest.raises(KeyError, match="did you mean 'median-wdm'"):
        generate("median-wmd")


def test_at_segment_with_data_on_both_sides(generate):
    interferometers = generate(AT_SEGMENT, psd_start_time=-12, psd_length=7)
    span, segment = (TRIGGER - 14, TRIGGER + 14), (TRIGGER - 2, TRIGGER + 2)
    assert_made_by(interferometers, "wavelet-adaptive", span, at=segment)


def test_at_segment_alone_gives_the_level_of_the_segment(generate, tmp_path):
    pycbc_host.write_rising_frames(tmp_path)
    for ifo in generate(AT_SEGMENT, data_dict="{H1:H1-rising.gwf, L1:L1-rising.gwf}"):
        band = (ifo.frequency_array > 500) & (ifo.frequency_array < 800)
        ratio = ifo.power_spectral_density_array[band] / testing.detector(ifo.frequency_array[band])
        # The segment's level is 0.98, and that of the data before it 0.73.
        assert ratio.mean() == pytest.approx(0.98, abs=0.08)


def test_at_segment_leaves_the_jobs_own_plots_working(generate, tmp_path):
    generate(AT_SEGMENT, detectors="[H1]", plot_spectrogram=True, sampling_frequency=4096)
    assert len(list(tmp_path.rglob("H1_*_D*_data.png"))) == 2


def test_an_injections_snr_is_that_with_the_psd_at_the_segment(generate):
    source = dict.fromkeys(["chi_1", "chi_2", "theta_jn", "phase", "psi", "ra", "dec"], 0)
    source |= {"mass_1": 30, "mass_2": 30, "luminosity_distance": 500, "geocent_time": TRIGGER}
    (ifo,) = generate(AT_SEGMENT, detectors="[H1]", injection=True, injection_dict=source)
    segment = psd_strain("H1", (TRIGGER - 2, TRIGGER + 2)).value
    window = ifo.strain_data.time_domain_window()
    added = ifo.frequency_domain_strain - fft.rfft(window * segment) / 2048
    assert ifo.meta_data["optimal_SNR"] ** 2 == pytest.approx(ifo.optimal_snr_squared(added).real)
    assert ifo.meta_data["optimal_SNR"] > 5


def test_psd_data_apart_from_the_segment_are_refused_with_the_remedy(generate):
    with pytest.raises(ValueError, match="remove psd-start-time, or set it between -8 and 4"):
        generate(AT_SEGMENT, psd_start_time=-12, psd_length=2)


def test_options_follow_the_name(generate):
    interferometers = generate("wavelet-smoothing:wavelet=bior3.3, significance=5e-2,window=hann")
    options = {"wavelet": "bior3.3", "significance": 0.05, "window": "hann"}
    assert_made_by(interferometers, "wavelet-smoothing", **options)


def test_the_jobs_of_a_list_of_triggers_each_get_the_psd_at_their_own_segment(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(BIN), prepend=os.pathsep)
    psd_method = f"{AT_SEGMENT}, exclude=1126259458..1126259458.5+1126259459..1126259459.5"
    excluded = [(1126259458, 1126259458.5), (1126259459, 1126259459.5)]
    starts = [TRIGGER - 2, TRIGGER + 7]
    (tmp_path / "starts.txt").write_text("".join(f"{start}\n" for start in starts))
    prepare(tmp_path, psd_method, trigger_time=None, gps_file="starts.txt")
    monkeypatch.setattr(sys, "argv", ["bilby_pipe", "run.ini"])
    main.main()
    submit = tmp_path / "outdir" / "submit"
    (job,) = submit.glob("*_data0_*_generation.submit")
    executable = re.search(r"(?m)^executable = (.*)", job.read_text())[1]
    dag = (submit / "dag_GW150914.submit").read_text()
    arguments = re.search(r'VARS \S+_data0_\S+_generation_arg_0 ARGS="(.*)"', dag)[1]
    complete_ini = shlex.split(arguments)[0]
    assert f"\npsd-method={psd_method}\n" in (tmp_path / complete_ini).read_text()
    assert re.search(f"transfer_input_files.*{complete_ini}", job.read_text())
    assert "OMP_NUM_THREADS=1" in job.read_text()

    # The bash script holds the very command that HTCondor would run.
    script = submit / "bash_GW150914.sh"
    assert f"    {executable} {arguments}\n" in script.read_text()
    (tmp_path / "run.ini").unlink()
    (second,) = submit.glob("*_data1_*_generation.submit")
    run(tmp_path, ["bash", script, second.stem])
    monkeypatch.setattr(sys, "argv", [executable, *shlex.split(arguments)])
    data_generation.main()
    for index, start in enumerate(starts):
        interferometers = generated_interferometers(tmp_path, index)
        times = {"at": (start, start + 4), "exclude": excluded}
        assert_made_by(interferometers, "wavelet-adaptive", (start - 12, start + 4), **times)
    assert_gw150914_is_found(generated_interferometers(tmp_path))

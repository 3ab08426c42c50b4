"""Every ``spectrum`` argument takes a PSD in whatever form its owner has it."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries

import real_data
import wavpsd
from cli_tools import succeed
from wavpsd import diagnostics, testing
from wavpsd._glitches.filters import Filters
from wavpsd._input.spectra import as_spectrum
from wavpsd._input.strain import check_strain

RATE, SECONDS, STEP = 1024, 16, 1 / 8
NOISE = testing.noise(testing.detector, SECONDS, 0, RATE)
SERIES = TimeSeries(NOISE, sample_rate=RATE, name="L1:STRAIN")
CHECKED = check_strain(SERIES)
GRID = np.arange(4097) * STEP
PSD = testing.detector(GRID)
BAND = (GRID >= 20) & (GRID <= 400)
F, CUT = GRID[BAND], PSD[BAND]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pycbc_series(outside=0.0, power=1.0):
    from pycbc.types import FrequencySeries

    return FrequencySeries(np.where(BAND, PSD**power, outside), delta_f=STEP)


def bilby_psd(**arrays):
    from bilby.gw.detector import PowerSpectralDensity

    return PowerSpectralDensity(**arrays)


def text(name, *columns, **options):
    np.savetxt(name, np.transpose(columns), **options)
    return name


def saved(name, write):
    write(name)
    return name


def write_xml(name):
    from igwn_ligolw import utils
    from pycbc.io.ligolw import make_psd_xmldoc

    series = {"H1": (4 * pycbc_series()).lal(), "L1": pycbc_series().lal()}
    for each in series.values():
        each.name = "psd"
    utils.write_filename(make_psd_xmldoc(series), name, compress="auto", trap_signals=None)


def write_catalogue(name, second=1):
    with h5py.File(name, "w") as file:
        for label, factor in (("C01:IMRPhenomXPHM", 1), ("C01:SEOBNRv4PHM", second)):
            file[f"{label}/psds/H1"] = np.c_[F, 4 * CUT]
            file[f"{label}/psds/L1"] = np.c_[F, factor * CUT]
            file[f"{label}/priors/calibration/L1"] = np.ones((5, 7))


def write_datasets(name):
    with h5py.File(name, "w") as file:
        file.update(frequency=F, asd=CUT**0.5)


FORMS = {
    "GWpy with no unit": lambda: FrequencySeries(CUT, frequencies=F),
    "GWpy PSD": lambda: FrequencySeries(CUT, f0=20, df=STEP, unit="strain^2/Hz"),
    "GWpy ASD": lambda: FrequencySeries(CUT, f0=20, df=STEP, unit="1/Hz") ** 0.5,
    "GWpy in kHz": lambda: FrequencySeries(CUT, f0=0.02, df=STEP / 1000, xunit="kHz"),
    "PyCBC, zero outside": pycbc_series,
    "PyCBC, infinite outside": lambda: pycbc_series(np.inf),
    "LAL": lambda: pycbc_series().lal(),
    "Bilby PSD": lambda: bilby_psd(frequency_array=F, psd_array=CUT),
    "Bilby ASD file": lambda: bilby_psd(asd_file=str(Path(text("a.txt", F, CUT**0.5)).resolve())),
    "mapping": lambda: {"H1": 4 * pycbc_series(), "L1": pycbc_series()},
    "bare text": lambda: Path(text("curve.dat", F, CUT)),
    "falling text": lambda: text("curve.txt.gz", F[::-1], CUT[::-1]),
    "BayesWave's ones": lambda: text("curve.dat", GRID, np.where(BAND, PSD, 1)),
    "ASD by its name": lambda: text("L1_ASD.txt", F, CUT**0.5),
    "ASD by its heading": lambda: text("psd.csv", F, CUT**0.5, delimiter=",", header="f,asd"),
    "ASD by its unit": lambda: text("a.txt", F, CUT**0.5, header="Hz strain/sqrt(Hz)"),
    "ASD by the user's word": lambda: text("psd.txt", F, CUT**0.5) + ":asd",
    "GWTC-1": lambda: text(
        "a.dat", F, 4 * CUT, CUT, delimiter="\t",
        header="Freq (Hz)\tLIGO_Hanford_PSD (1/Hz)\tLIGO_Livingston_PSD (1/Hz)\t",
    ),
    "a column's number": lambda: text("a.dat", F, 4 * CUT, CUT) + ":3",
    "PyCBC's .npy": lambda: saved("a.npy", pycbc_series().save),
    "PyCBC's .hdf": lambda: saved("a.hdf", pycbc_series().save),
    "GWpy's .h5": lambda: saved("a.h5", write_gwpy),
    "datasets": lambda: saved("a.h5", write_datasets),
    "XML": lambda: saved("a.xml.gz", write_xml),
    "PESummary": lambda: saved("a.h5", write_catalogue),
    "a label": lambda: saved("a.h5", lambda name: write_catalogue(name, 2)) + ":C01:IMRPhenomXPHM",
}  # fmt: skip


def write_gwpy(name):
    FORMS["GWpy ASD"]().write(name, path="curve")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_psd_and_stops_what_it_lacks(form):
    spectrum = as_spectrum(FORMS[form](), CHECKED, "L1")
    np.testing.assert_allclose(spectrum.frequencies, GRID, rtol=1e-9)
    np.testing.assert_allclose(spectrum.values[BAND], CUT, rtol=1e-6)
    np.testing.assert_allclose(spectrum.stop_bands, [(0, 20 - STEP), (400 + STEP, 512)])


def test_every_function_takes_a_psd_that_lacks_part_of_the_band():
    given = FORMS["GWTC-1"]()
    white = wavpsd.whiten(SERIES, spectrum=given).value
    assert white.var() == pytest.approx(1, abs=4 / np.sqrt(SECONDS * 360))
    assert np.abs(white).max() < 5.5
    assert diagnostics.held_out(SERIES, spectrum=given).power == pytest.approx(1, abs=0.06)
    assert diagnostics.residuals(SERIES, spectrum=given).mean == pytest.approx(0, abs=0.1)

    glitch = testing.burst(testing.detector, SECONDS, 9.0, 50, 120, 0.02, RATE)
    error = wavpsd.subtract_transients(NOISE + glitch, RATE, spectrum=f"{given}:L1").model - glitch
    assert np.linalg.norm(wavpsd.whiten(error, RATE, spectrum=wavpsd.Spectrum(GRID, PSD))) < 7


@pytest.mark.parametrize("is_noise", [True, False])
@pytest.mark.parametrize(("end", "height"), [(-1, 1e4), (-1, 1e8), (0, 1e8)])
def test_a_psd_that_ends_on_a_line_is_not_taken_for_a_filters(end, height, is_noise):
    kept = slice(F.size // 8, F.size // 2)
    frequencies, values = F[kept], CUT[kept].copy()
    burst = testing.burst(testing.detector, SECONDS, 9.0, 50, 120, 0.02, RATE)
    samples = burst + NOISE * is_noise
    expected = wavpsd.whiten(samples, RATE, spectrum=text("psd.txt", frequencies, values))
    values[end] *= height
    white = wavpsd.whiten(samples, RATE, spectrum=text("psd.txt", frequencies, values))
    assert np.linalg.norm(white - expected) < 0.02 * np.linalg.norm(expected)


@pytest.mark.parametrize("form", [wavpsd.Spectrum, lambda *table: text("psd.txt", *table)])
@pytest.mark.parametrize("inflated", [(250, 512), (200, 400), (0, 70)])
def test_noise_beside_an_inflated_band_is_no_stop_band(inflated, form):
    values = PSD * np.where((inflated[0] <= GRID) & (inflated[1] >= GRID), 1e10, 1)
    white = wavpsd.whiten(NOISE, RATE, spectrum=form(GRID, values), band=(90, 190))
    assert white.var() == pytest.approx(1, abs=4 / np.sqrt(SECONDS * 100))


@pytest.mark.parametrize("left_out", [(46, 62), (100, 250), (80, 512)])
def test_a_band_that_is_left_out_does_not_cost_a_protected_signal_the_rest(left_out):
    values = np.where((left_out[0] <= GRID) & (left_out[1] >= GRID), 1, PSD)
    spectrum = as_spectrum(text("psd.txt", GRID, values), CHECKED)
    filters = Filters(spectrum, RATE, NOISE)
    passed = (
        (filters.gain(8192) > 0)
        & (GRID > 25)
        & (np.abs(GRID - np.array(left_out)[:, None]).min(0) > 4)
    )
    np.testing.assert_allclose(filters.waveform_gain(8192)[passed], filters.gain(8192)[passed], 0.1)


@pytest.mark.slow
def test_the_psd_of_pycbc_inference_is_picked_by_detector():
    from pycbc.filter import highpass
    from pycbc.inference.io import PosteriorFile

    raw = TimeSeries(real_data.strain(real_data.H1_GW150914), sample_rate=4096, name="H1:STRAIN")
    filtered = highpass(raw.to_pycbc(), 15).crop(2, 2)
    with PosteriorFile("run.hdf", "w") as file:
        file.write_stilde(dict.fromkeys(("H1", "L1"), filtered.to_frequencyseries()))
        file.write_psd({"H1": filtered.psd(4), "L1": 4 * filtered.psd(4)})
    for name, variance in (("H1", 1), ("L1", 0.25)):
        white = wavpsd.whiten(filtered, spectrum=f"run.hdf:{name}", band=(30, 400)).numpy()
        assert white.var() == pytest.approx(variance, rel=0.2)  # Welch's own error raises it.
    with pytest.warns(UserWarning, match=r"below 1\d.* Hz the strain is far louder"):
        assert wavpsd.whiten(raw, spectrum="run.hdf").value.var() == pytest.approx(1, rel=0.2)


def test_a_sparse_design_curve_is_followed_between_its_points():
    points = np.geomspace(9, 8000, 300)
    spectrum = as_spectrum(text("design_psd.txt", points, testing.bucket(points)), CHECKED)
    true = testing.bucket(F)
    np.testing.assert_allclose(np.interp(F, spectrum.frequencies, spectrum.values), true, rtol=0.01)
    assert spectrum.stop_bands == ((0, pytest.approx(9, abs=0.2)),)


@pytest.mark.parametrize(
    "output", ["a.txt", "a.txt --asd", "a.h5", "a.h5 --asd", "a.hdf", "a.hdf --asd", "a.xml.gz"]
)
def test_our_own_files_come_back_with_their_stop_bands(output):
    filtered = SERIES.lowpass(200).crop(1, 15)
    filtered.write("strain.h5")
    succeed("estimate", "strain.h5", "-o", *output.split())
    expected = wavpsd.estimate(filtered).on_grid(1 / 16)
    spectrum = as_spectrum(output.split()[0], check_strain(filtered), "L1")
    np.testing.assert_allclose(spectrum.values, expected.values, rtol=1e-8)
    assert spectrum.stop_bands == expected.stop_bands != ()


@pytest.mark.parametrize("is_noise", [True, False])
def test_an_asd_that_does_not_say_so_is_never_taken_in_silence(is_noise):
    samples = (
        NOISE if is_noise else testing.burst(testing.detector, SECONDS, 9, 50, 120, 0.02, RATE)
    )
    expected = wavpsd.whiten(samples, RATE, spectrum=pycbc_series())
    for given in (pycbc_series(power=0.5), text("curve.txt", F, CUT**0.5)):
        with pytest.warns(UserWarning, match="is taken for an ASD"):
            white = wavpsd.whiten(samples, RATE, spectrum=given)
        np.testing.assert_allclose(white, expected, atol=1e-3)


def test_a_psd_in_other_units_is_warned_of():
    with pytest.warns(UserWarning, match="1e-42 times the spectrum given.*DYN_RANGE_FAC"):
        diagnostics.residuals(SERIES, spectrum=pycbc_series() * 1e42)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: text("psd.txt", F, CUT**0.5), "given as a PSD, but it matches the strain's ASD"),
        (lambda: text("asd.txt", F, CUT), "given as an ASD, but it matches the strain's PSD"),
        (lambda: text("a.txt", F, CUT, 2 * CUT), "several spectra; .* FILE:NAME, from 2, 3"),
        (lambda: text("a.txt", F, CUT, header="f H1"), "none of its spectra is for L1"),
        (lambda: text("a.txt", F, CUT) + ":V1", "there is no spectrum 'V1'"),
        (lambda: saved("a.h5", lambda name: write_catalogue(name, 2)), "several spectra"),
        (lambda: {"H1": pycbc_series()}, "spectra are for H1: none is for L1"),
        (lambda: text("a.txt", CUT), "a column of frequencies and a column of values"),
        (lambda: text("a.txt", F, np.log(CUT)), "no PSD or ASD is negative"),
        (lambda: text("a.txt", F, CUT, header="time strain"), "holds strain"),
        (lambda: text("a.txt", CUT, F), "frequencies must be in order"),
        (lambda: text("a.txt", [20, 30, np.inf], CUT[:3]), "neither negative nor missing"),
        (lambda: text("a.txt", F + 600, CUT), "runs from 620 to 1000 Hz"),
        (lambda: text("a.txt", F, 0 * CUT), "fewer than two positive"),
        (lambda: saved("a.h5", SERIES.write), "holds no spectrum"),
        (lambda: saved("a.xml", lambda name: Path(name).write_text("<LIGO_LW>")), "cannot be read"),
        (lambda: saved("a.gz", lambda n: Path(n).write_bytes(gzip.compress(b"1 2")[:12])), "a.gz"),
        (SERIES.fft, "complex"),
        (lambda: "missing/psd.txt", "no such file"),
    ],
)  # fmt: skip
def test_what_leaves_a_doubt_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        wavpsd.whiten(SERIES, spectrum=make())


@pytest.mark.slow
def test_the_hosts_own_estimates_whiten_raw_strain_up_to_its_ends():
    from pycbc.psd import interpolate, inverse_spectrum_truncation

    strain = TimeSeries(real_data.strain(real_data.H1_GW150914), sample_rate=4096)
    welch = interpolate(strain.to_pycbc().psd(4), 1 / 32)
    truncated = inverse_spectrum_truncation(
        welch, 4 * 4096, low_frequency_cutoff=20, trunc_method="hann"
    )
    for given in (strain.asd(4), strain.psd(4).crop(20, 400), truncated):
        white = wavpsd.whiten(strain, spectrum=given).value
        assert white.std() == pytest.approx(1, abs=0.15)  # A median of 15 segments is this rough.
        assert np.abs(np.roll(white, 4096)[: 2 * 4096]).max() < 5.5

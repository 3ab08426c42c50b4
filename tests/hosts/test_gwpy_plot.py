"""gwpy-plot with an estimator's name as its --average-method, on a local frame file."""

import numpy as np
import pytest
from gwpy import cli
from gwpy.cli import gwpy_plot
from gwpy.timeseries import TimeSeries
from matplotlib import image

import pycbc_host as host
import real_data
import wavpsd

START, CHANNEL = 1126259447, "H1:GWOSC-4KHZ_R1_STRAIN"
FRAME = "H-H1_GWOSC_4KHZ_R1-1126259447-32.gwf"
SPAN = f"--start {START} --duration 32"


def words(plot, arguments):
    data = ["--chan", CHANNEL, "--framecache", str(real_data.path(FRAME))]
    return [plot, *data, *arguments.split()]


def product(plot, arguments):
    made = cli.PRODUCTS[plot](gwpy_plot.parse_command_line(words(plot, arguments)))
    made.get_data()
    return made


def strain():
    return TimeSeries.read(real_data.path(FRAME), CHANNEL)


@pytest.mark.slow
def test_the_stock_program_draws_a_spectrum(tmp_path):
    arguments = f"{SPAN} --secpfft 4 --average-method wavelet-adaptive --out asd.png"
    host.run("gwpy-plot", words("spectrum", arguments), tmp_path)
    assert image.imread(tmp_path / "asd.png").std() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("method", [*wavpsd.methods(), "wavelet-smoothing:wavelet=db2", "median"])
def test_the_spectrum_is_that_of_the_method(method):
    spectrum = product("spectrum", f"{SPAN} --secpfft 4 --average-method {method}")
    spectrum.make_plot().close()
    np.testing.assert_array_equal(spectrum.spectra[0].value, strain().asd(4, method=method).value)


@pytest.mark.slow
def test_a_short_spectrogram_uses_the_estimator_where_gwpy_would_average_nothing():
    method = "wavelet-smoothing"
    drawn = product("spectrogram", f"{SPAN} --secpfft 4 --average-method {method}")
    expected = strain().spectrogram(8, 4, 2, method=method) ** 0.5
    np.testing.assert_array_equal(drawn.get_spectrogram().value, expected.value)
    assert product("spectrogram", f"{SPAN} --secpfft 4").get_stride() is None


@pytest.mark.slow
def test_the_q_transform_whitens_with_the_estimator():
    arguments = "--gps 1126259462.4 --search 24 --plot 0.5 --frange 30 300 --qrange 4 8"
    drawn = product("qtransform", f"{arguments} --secpfft 4 --average-method wavelet-adaptive")
    energy = drawn.get_spectrogram()
    expected = drawn.timeseries[0].asd(4, method="wavelet-adaptive")
    np.testing.assert_array_equal(drawn.qxfrm_args["whiten"].value, expected.value)
    loudest = energy.times.value[energy.value.max(axis=1).argmax()]
    assert loudest == pytest.approx(host.GW150914, abs=0.03)


@pytest.mark.parametrize(
    ("plot", "method", "message"),
    [
        ("spectrum", "median-wmd", "median-wdm"),
        ("spectrum", "median-wdm:bandwidth=2", "did you mean 'band_width'"),
        ("coherence", "median-wdm", "invalid choice"),
    ],
)
def test_a_name_that_would_not_be_used_is_refused(plot, method, message, capsys):
    with pytest.raises(SystemExit):
        gwpy_plot.parse_command_line([plot, "--chan", CHANNEL, "--average-method", method])
    assert message in capsys.readouterr().err.split("error:")[1]

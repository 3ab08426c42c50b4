"""PyCBC Live's parser and strain buffer, in this process."""

import argparse

import numpy as np
import pycbc.psd
import pytest
from astropy.utils import data as astropy_data
from astropy.utils import iers
from pycbc.population import live_pastro_utils
from pycbc.strain import StrainBuffer

import live_host as live
import pycbc_host as host
import real_data
import wavpsd
from pycbc_wavpsd._live_buffer import EstimatingBuffer
from wavpsd import testing

RATE = live.RATE
BAND = slice(4 * 500, 4 * 800)


@pytest.fixture(autouse=True)
def _offline():
    """A buffer that misses a frame asks Astropy for the time."""
    with (
        iers.conf.set_temp("auto_download", False),
        astropy_data.conf.set_temp("allow_internet", False),
    ):
        yield


def parse(arguments):
    parser = argparse.ArgumentParser(prog="pycbc_live")
    parser.set_defaults(channel_name={"H1": "STRAIN", "L1": "STRAIN"})
    live_pastro_utils.insert_live_pastro_option_group(parser)
    return parser.parse_args(arguments.split())


def buffer_of(folder, method, options=(), **settings):
    defaults = {"psd_samples": 15, "autogating_taper": 0.25}
    frames = [str(folder / "H-*.gwf")]
    buffer = EstimatingBuffer(frames, "H1:STRAIN", live.EPOCH, 48, RATE, **defaults | settings)
    buffer.choose(method, dict(options))
    return buffer


def advance(buffer, strides):
    """Tell for each stride whether Live would analyse it."""
    return [buffer.advance(8, timeout=0) and buffer.recalculate_psd() for _ in range(strides)]


def level(buffer):
    true = testing.detector(buffer.psd.sample_frequencies.numpy()[BAND])
    return np.mean(buffer.psd.numpy()[BAND].astype(float) / host.SCALE**2 / true)


def noise(seconds):
    return testing.noise(testing.detector, seconds, 0, RATE)


@pytest.mark.slow
@pytest.mark.parametrize("method", wavpsd.methods())
def test_gates_and_a_lost_frame_leave_the_level_true(tmp_path, method):
    strain = noise(56)
    for time in (20, 29, 44, 51):
        strain += testing.burst(testing.detector, 56, time, 3000, rate=RATE)
    for start in (0, 8, 16, 24, 40, 48):
        live.write_frame(tmp_path, "H1", strain[start * RATE :][: 8 * RATE], live.EPOCH + start)
    gating = {"threshold": 50, "cluster": 0.5, "pad": 0.5, "width": 0.5, "duration": 8}
    gating |= {"psd_segment_length": 2, "psd_stride": 1}
    settings = {f"autogating_{name}": value for name, value in gating.items()}
    settings |= {"psd_samples": 21, "increment_update_cache": str(tmp_path)}
    ours, welch = (buffer_of(tmp_path, name, **settings) for name in (method, "mean"))
    assert advance(ours, 7) == advance(welch, 7) == [False] * 6 + [True]
    # 30 s of a 300 Hz band give a mean to 1%, and a median to 1.6%.
    assert level(ours) == pytest.approx(1, abs=0.04)
    assert level(welch) < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("method", wavpsd.methods())
def test_the_first_psd_of_real_strain_ignores_the_filters_ringing(tmp_path, method):
    strain = real_data.strain(real_data.H1_GW150914)
    live.write_frame(tmp_path, "H1", strain, rate=4096)
    buffer = buffer_of(tmp_path, method, psd_samples=16, psd_inverse_length=2)
    assert advance(buffer, 4)[-1]
    clean = buffer.strain[18 * RATE : 46 * RATE]
    ratio = buffer.psd.numpy() / clean.psd(4, avg_method=method).numpy()
    for low, high in ((20, 30), (30, 60), (60, 800)):
        assert np.median(ratio[4 * low : 4 * high]) == pytest.approx(
            1, abs=0.05 if low > 50 else 0.15
        )


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [1, 3.5])
def test_the_filter_keeps_to_the_inverse_length(tmp_path, seconds):
    live.write_frame(tmp_path, "H1", noise(40))
    buffer = buffer_of(tmp_path, "wavelet-adaptive", psd_inverse_length=seconds)
    assert advance(buffer, 5)[-1]
    assert (buffer.psd.delta_f, len(buffer.psd), buffer.psd.dtype) == (
        0.25,
        2 * RATE + 1,
        "float32",
    )
    used = buffer.overwhitened_data(1 / 16).psd
    response = np.abs(np.fft.irfft(1 / used.numpy().astype(float)))
    assert response[round(seconds * RATE) + 1 : 8 * RATE].max() < 1e-5 * response[0]
    frequencies, values = used.sample_frequencies.numpy(), used.numpy().astype(float)
    loss, variance = testing.filter_quality(frequencies, values / host.SCALE**2, testing.detector)
    assert loss < 0.02
    assert variance == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the strain does not look like stationary noise")
def test_lives_thresholds_still_keep_and_abort(tmp_path):
    live.write_frame(tmp_path, "H1", noise(72) * np.repeat([1] * 6 + [10] * 3, 8 * RATE))
    thresholds = {"psd_recalculate_difference": 0.05, "psd_abort_difference": 0.15}
    buffer = buffer_of(tmp_path, "median-wdm", **thresholds)
    advance(buffer, 5)
    first = buffer.psd
    assert advance(buffer, 1) == [True]
    assert buffer.psd is first
    assert not all(advance(buffer, 3))


@pytest.mark.slow
@pytest.mark.parametrize(("value", "cause"), [(0, "all zeros"), (np.nan, "NaN")])
def test_unusable_data_take_the_detector_out_until_they_pass(tmp_path, caplog, value, cause):
    strain = noise(104)
    strain[: 48 * RATE] = value
    live.write_frame(tmp_path, "H1", strain)
    buffer = buffer_of(tmp_path, "median-wdm")
    assert not any(advance(buffer, 6))
    assert "H1 is not searched, and any follow-up has Welch's PSD" in caplog.text
    assert cause in caplog.text
    assert advance(buffer, 7)[-1]
    assert level(buffer) == pytest.approx(1, abs=0.045)


@pytest.mark.slow
def test_a_fault_in_the_estimator_leaves_welchs_psd_only_until_it_passes(tmp_path, monkeypatch):
    live.write_frame(tmp_path, "H1", noise(48))
    ours = buffer_of(tmp_path, "median-wdm", psd_recalculate_difference=0.5)
    welch = buffer_of(tmp_path, "median")
    with monkeypatch.context() as patch:
        patch.setattr(wavpsd, "estimate", lambda *arguments, **options: 1 / 0)
        assert not any(advance(ours, 5))
    assert advance(welch, 5)[-1]
    assert ours.psd == welch.psd
    assert advance(ours, 1) == advance(welch, 1) == [True]
    scatter = [np.std(np.diff(np.log(each.psd.numpy()[BAND]))) for each in (ours, welch)]
    assert scatter[0] < 0.7 * scatter[1]


@pytest.mark.slow
def test_a_psd_that_single_precision_cannot_hold_is_not_given_to_live(tmp_path, caplog):
    live.write_frame(tmp_path, "H1", 1e-19 * noise(40))
    buffer = buffer_of(tmp_path, "median-wdm")
    assert not any(advance(buffer, 5))
    assert "single precision" in caplog.text
    assert buffer.overwhitened_data(1 / 16).dtype == "complex64"


@pytest.mark.slow
def test_options_reach_the_estimator_and_welchs_averages_can_be_chosen(tmp_path):
    live.write_frame(tmp_path, "H1", noise(40))
    span = (live.EPOCH + 20, live.EPOCH + 24)
    options = {"band_width": "8", "exclude": "{}..{}".format(*span)}
    ours, mean = buffer_of(tmp_path, "median-wdm", options), buffer_of(tmp_path, "mean")
    assert advance(ours, 5)[-1]
    assert advance(mean, 5)[-1]
    stretch = mean.strain[16 * RATE :]
    assert mean.psd == pycbc.psd.welch(stretch, 4 * RATE, 2 * RATE, avg_method="mean")
    settled = stretch[: len(stretch) - ours.corruption]
    expected = wavpsd.estimate(settled, method="median-wdm", band_width=8, exclude=[span])
    np.testing.assert_allclose(ours.psd, expected.for_segment(np.hanning(4 * RATE)).values, 1e-6)


def test_settings_that_can_never_work_stop_live_at_the_start(tmp_path):
    live.write_frame(tmp_path, "H1", noise(1))
    with pytest.raises(ValueError, match=r"(?s)too short.*--psd-samples"):
        buffer_of(tmp_path, "median-wdm", {"band_width": 0.01})


def test_a_buffer_that_goes_round_the_estimator_is_an_error(tmp_path, monkeypatch):
    live.write_frame(tmp_path, "H1", noise(1))
    monkeypatch.setattr(StrainBuffer, "recalculate_psd", lambda self: True)
    with pytest.raises(RuntimeError, match="did not ask median-wdm for the PSD"):
        buffer_of(tmp_path, "median-wdm").recalculate_psd()


@pytest.mark.parametrize("name", ["recalculate_psd", "advance", "from_cli"])
def test_moved_internals_stop_only_a_run_that_asks_for_an_estimator(monkeypatch, capsys, name):
    monkeypatch.setattr(StrainBuffer, name, lambda self: True)
    assert set(vars(parse(""))) == {"channel_name", "p_astro_spec"}
    with pytest.raises(SystemExit):
        parse("--psd-estimation median-wdm")
    assert f"is not supported: in pycbc.strain, StrainBuffer.{name}" in capsys.readouterr().err


def test_a_live_with_its_own_flag_is_left_alone():
    parser = argparse.ArgumentParser()
    parser.add_argument("--psd-estimation")
    with pytest.warns(RuntimeWarning, match="of its own"):
        live_pastro_utils.insert_live_pastro_option_group(parser)
    assert "wavpsd" not in parser.format_help()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--psd-estimation median-wmd", "did you mean 'median-wdm'"),
        ("--psd-estimation V1:median-wdm", "V1, which has no --channel-name"),
        ("--psd-estimation median-wdm --wavpsd-options bandwidth:2", "did you mean 'band_width'"),
        ("--psd-estimation wavelet-adaptive --wavpsd-options at:segment", "takes no option at"),
        ("--psd-estimation H1:median-wdm --wavpsd-options L1:band-width:2", "no effect"),
        ("--wavpsd-options band-width:2", "no effect"),
    ],
)
def test_mistakes_stop_live_before_it_reads_data(arguments, message, capsys):
    with pytest.raises(SystemExit):
        parse(arguments)
    assert message in capsys.readouterr().err.split("error:")[1]

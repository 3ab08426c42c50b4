"""bilby_wavpsd's constructors and set_psd, judged through Bilby's interferometers."""

import functools
import inspect

import numpy as np
import pytest
from bilby.gw.detector import InterferometerList, PowerSpectralDensity, get_empty_interferometer
from gwpy.timeseries import TimeSeries, TimeSeriesDict

import bilby_wavpsd
import real_data
import wavpsd
from wavpsd import testing

RATE, T0 = 2048, 1e9
METHOD = "wavelet-smoothing"
FRAME = "H-H1_GWOSC_4KHZ_R1-1126259447-32.gwf"
CHANNEL = "H1:GWOSC-4KHZ_R1_STRAIN"
FRAME_START = 1126259447
AT_SEGMENT = {"method": "wavelet-adaptive", "at": "segment"}
every_method = pytest.mark.parametrize("method", wavpsd.methods())


@functools.cache
def noise(seed=0, seconds=32):
    samples = testing.noise(testing.detector, seconds, seed, RATE)
    return TimeSeries(samples, sample_rate=RATE, t0=T0)


@functools.cache
def real(name, rate=4096):
    strain = TimeSeries.read(real_data.path(name), format="hdf5.gwosc")
    return strain if rate == 4096 else strain.resample(rate)


def interferometer(segment, roll_off=0.2, name="H1"):
    result = get_empty_interferometer(name)
    result.strain_data.roll_off = roll_off
    result.set_strain_data_from_gwpy_timeseries(segment)
    return result


def whitened_power(ifo, low=20, high=1000):
    """Bilby leaves the window's loss of power in the data, so it is divided out here."""
    band = (ifo.frequency_array >= low) & (ifo.frequency_array < high)
    power = np.abs(ifo.whitened_frequency_domain_strain[band]) ** 2 / 2
    return power.mean() / ifo.strain_data.window_factor


@every_method
@pytest.mark.parametrize(("duration", "roll_off"), [(4, 0.2), (8, 1), (3, 0)])
def test_set_psd_uses_the_window_that_bilby_applies(method, duration, roll_off):
    ifo = interferometer(noise(1).crop(T0, T0 + duration), roll_off)
    bilby_wavpsd.set_psd(ifo, noise(), method, exclude_analysis_segment=False)
    window = ifo.strain_data.time_domain_window()
    expected = wavpsd.estimate(noise(), method=method).for_segment(window)
    assert type(ifo.power_spectral_density) is PowerSpectralDensity
    np.testing.assert_allclose(ifo.power_spectral_density_array, expected.values, rtol=1e-9)


@pytest.mark.parametrize(("rate", "count"), [(1000, 2200), (99.5, 398), (1000, 1017)])
def test_the_psd_is_finite_up_to_the_nyquist_frequency(rate, count):
    series = TimeSeries(np.random.default_rng(0).normal(size=40009), sample_rate=rate)
    ifo = interferometer(series[:count])
    bilby_wavpsd.set_psd(ifo, series, METHOD)
    assert np.isfinite(ifo.frequency_domain_strain / ifo.power_spectral_density_array).all()
    assert ifo.power_spectral_density_array.mean() * rate / 2 == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@every_method
def test_roll_offs_give_the_same_and_true_floor(method):
    floors = []
    for roll_off in (0.2, 1):
        psd = bilby_wavpsd.from_time_series(noise(2, 128), method, roll_off=roll_off)
        band = (psd.frequency_array > 550) & (psd.frequency_array < 800)
        floors.append(np.mean(psd.psd_array[band] / testing.detector(psd.frequency_array[band])))
    # The windows' powers differ by 27%. The level's own error is under 1%.
    assert floors[0] == pytest.approx(floors[1], rel=0.005)
    assert floors[0] == pytest.approx(1, abs=0.03)


def held_out_power(name, method, roll_off, rate):
    strain = real(name, rate)
    powers = []
    for start in strain.t0.value + np.array([1, 27]):
        ifo = interferometer(strain.crop(start, start + 4), roll_off)
        bilby_wavpsd.set_psd(ifo, strain, method)
        powers.append(whitened_power(ifo))
    return np.mean(powers)


@pytest.mark.slow
@pytest.mark.parametrize(("roll_off", "rate"), [(0.2, 4096), (1, 4096), (0.4, 2048)])
@every_method
def test_held_out_real_data_whiten_to_unit_power(method, roll_off, rate):
    powers = [held_out_power(name, method, roll_off, rate) for name in real_data.QUIET]
    # An estimate's own scatter raises the mean of power / estimate: median Welch's by 17%.
    expected = 1.03 if method == "median-wpt" else 1
    # Each file's 8000 bins give its power to 1.2%.
    assert powers == pytest.approx([expected] * len(powers), abs=0.05)
    assert np.mean(powers) == pytest.approx(expected, abs=0.025)


def test_the_analysis_segment_is_left_out_unless_asked():
    loud = noise().copy()
    loud.value[:] += testing.burst(testing.detector, 32, 14, snr=300, rate=RATE)
    ifo = interferometer(loud.crop(T0 + 12, T0 + 16))
    expected = bilby_wavpsd.from_time_series(noise(), METHOD, exclude=[(T0 + 12, T0 + 16)])
    bilby_wavpsd.set_psd(ifo, loud, METHOD)
    assert ifo.power_spectral_density == expected
    by_time = bilby_wavpsd.from_time_series(loud, METHOD, analysis_segment_start_time=T0 + 12)
    assert by_time == expected
    bilby_wavpsd.set_psd(ifo, loud, METHOD, exclude_analysis_segment=False)
    assert ifo.power_spectral_density_array[400] > 10 * expected.psd_array[400]


@pytest.mark.slow
def test_at_segment_whitens_a_segment_where_the_noise_is_louder():
    louder = noise(3, 64) * np.interp(
        noise(3, 64).times.value - T0, [36, 40, 50, 54], [1, 1.5, 1.5, 1]
    )
    ifo = interferometer(louder.crop(T0 + 43, T0 + 47))
    bilby_wavpsd.set_psd(ifo, louder)
    assert whitened_power(ifo) > 1.6
    bilby_wavpsd.set_psd(ifo, louder, at="segment")
    assert whitened_power(ifo) == pytest.approx(1, abs=0.1)

    spectrum = wavpsd.estimate(louder, at=(T0 + 43, T0 + 47))
    expected = spectrum.for_segment(ifo.strain_data.time_domain_window()).values
    for psd in [
        ifo.power_spectral_density,
        bilby_wavpsd.from_time_series(louder, "wavelet-adaptive:at=segment", interferometer=ifo),
        bilby_wavpsd.from_time_series(louder, interferometer=ifo, at=(T0 + 43, T0 + 47)),
        bilby_wavpsd.from_time_series(
            louder.value, sampling_frequency=RATE, analysis_segment_start_time=43, at="segment"
        ),
    ]:
        np.testing.assert_allclose(psd.psd_array, expected, rtol=1e-6)


@pytest.mark.slow
def test_a_frame_file_gives_the_psd_at_the_segment_or_says_what_to_set():
    strain = real(real_data.H1_GW150914)
    ifo = interferometer(strain.crop(FRAME_START + 13.4, FRAME_START + 17.4))
    keywords = {"channel": CHANNEL, "interferometer": ifo, "at": "segment"}
    psd = bilby_wavpsd.from_frame_file(real_data.path(FRAME), FRAME_START, 32, **keywords)
    assert psd == bilby_wavpsd.from_time_series(strain, interferometer=ifo, at="segment")
    with pytest.raises(ValueError, match="set psd_start_time and psd_duration to hold it"):
        bilby_wavpsd.from_frame_file(real_data.path(FRAME), FRAME_START, 12, **keywords)


def test_times_left_out_in_the_name_and_by_keyword_add_up():
    first, second = (T0 + 3, T0 + 4), (T0 + 20, T0 + 21)
    method = "{}:exclude={}..{}".format(METHOD, *first)
    psd = bilby_wavpsd.from_time_series(noise(), method, exclude=[second])
    assert psd == bilby_wavpsd.from_time_series(noise(), METHOD, exclude=[first, second])


@pytest.mark.parametrize("keys", [("L1", "H1"), ("L1:STRAIN", "H1:STRAIN")])
def test_each_interferometer_of_a_list_gets_its_own_psd(keys):
    series = {"H1": noise(0), "L1": noise(1) * 2}
    roll_offs = {"H1": 0.2, "L1": 1}
    ifos = InterferometerList(
        [interferometer(series[name].crop(T0, T0 + 4), roll_offs[name], name) for name in series]
    )
    strain = TimeSeriesDict({key: series[key[:2]] for key in keys})
    bilby_wavpsd.set_psd(ifos, strain, f"{METHOD}:levels=7", exclude=iter([(T0 + 9, T0 + 10)]))
    for ifo in ifos:
        assert ifo.power_spectral_density == bilby_wavpsd.from_time_series(
            series[ifo.name],
            METHOD,
            roll_off=roll_offs[ifo.name],
            exclude=[(T0, T0 + 4), (T0 + 9, T0 + 10)],
            levels=7,
        )


def test_a_failure_names_the_detector_and_changes_nothing():
    segment = noise().crop(T0, T0 + 4)
    ifos = InterferometerList([interferometer(segment, name=name) for name in ("H1", "L1")])
    before = [ifo.power_spectral_density for ifo in ifos]
    for strain, message in [
        ({"H1": noise(), "L1": noise() * 0}, "L1: the strain is all zeros"),
        ({"H1": noise(), "L1": segment}, "(?s)L1: no strain is left.*exclude_analysis_segment"),
        ({"H1": noise(), "V1": noise()}, "one series for L1 and has 0; its keys are H1, V1"),
        (noise(), "one series for each of H1, L1"),
    ]:
        with pytest.raises(ValueError, match=message):
            bilby_wavpsd.set_psd(ifos, strain, METHOD)
    assert all(ifo.power_spectral_density is psd for ifo, psd in zip(ifos, before, strict=True))


def test_arrays_and_pycbc_series_give_the_same_psd():
    expected = bilby_wavpsd.from_time_series(noise(), METHOD)
    assert bilby_wavpsd.from_time_series(noise().value, METHOD, sampling_frequency=RATE) == expected
    assert bilby_wavpsd.from_time_series(noise().to_pycbc(), METHOD) == expected


def test_the_segment_may_be_longer_than_the_noise():
    ifo = interferometer(noise(2, 128), roll_off=1)
    bilby_wavpsd.set_psd(ifo, noise(), METHOD, exclude_analysis_segment=False)
    assert whitened_power(ifo, 550, 800) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fft_length": 8}, "fft_length is 8 s, but interferometer H1 has 4 s"),
        ({"roll_off": 1}, r"roll_off is 1 s, but interferometer H1 has 0\.2 s"),
        ({"strain": noise()[::2]}, "strain is at 1024 Hz, but the analysis is at 2048 Hz"),
        ({"strain": noise().value}, "no GPS times"),
        ({"strain": noise().value, "interferometer": None}, "sampling_frequency is required"),
        ({"interferometer": get_empty_interferometer("H1")}, "set its strain data before"),
        ({"interferometer": None, "roll_off": 3}, "between 0 and half the segment's 4 s"),
        ({"interferometer": None, "fft_length": 1.0001}, "whole number"),
        ({**AT_SEGMENT, "interferometer": None}, "needs an interferometer or analysis_segment"),
        ({**AT_SEGMENT, "strain": noise()[4 * RATE :]}, "pass strain that holds it"),
        ({**AT_SEGMENT, "strain": noise().value}, "no GPS times"),
        ({**AT_SEGMENT, "method": "wavelet-adaptive:at=segment"}, "at is given twice"),
        ({"method": "welch"}, "choose from .*median-wdm"),
        ({"wavelt": "db1"}, "did you mean 'wavelet'"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    ifo = interferometer(noise().crop(T0, T0 + 4))
    arguments = {"strain": noise(), "method": METHOD, "interferometer": ifo} | keywords
    with pytest.raises(ValueError, match=message):
        bilby_wavpsd.from_time_series(**arguments)


@pytest.mark.parametrize("name", ["from_frame_file", "from_channel_name"])
def test_constructors_take_bilbys_arguments_in_order(name):
    theirs = list(inspect.signature(getattr(PowerSpectralDensity, name)).parameters)
    assert list(inspect.signature(getattr(bilby_wavpsd, name)).parameters)[: len(theirs)] == theirs


@pytest.mark.parametrize("channel", [None, CHANNEL])
def test_a_frame_file_gives_bilbys_grid_and_file(tmp_path, channel):
    arguments = (str(real_data.path(FRAME)), FRAME_START, 12)
    keywords = {"sampling_frequency": 2048, "channel": channel, "name": "H1"}
    theirs = PowerSpectralDensity.from_frame_file(*arguments, outdir=tmp_path, **keywords)
    ours = bilby_wavpsd.from_frame_file(*arguments, outdir=tmp_path / "new", **keywords)
    strain = real(real_data.H1_GW150914).crop(FRAME_START, FRAME_START + 12).resample(2048)
    assert ours == bilby_wavpsd.from_time_series(strain)
    np.testing.assert_array_equal(ours.frequency_array, theirs.frequency_array)
    (their_file,) = tmp_path.glob("*.txt")
    written = PowerSpectralDensity(psd_file=str(tmp_path / "new" / their_file.name))
    np.testing.assert_array_equal(written.psd_array, ours.psd_array)


@pytest.mark.slow
def test_a_16_khz_frame_file_is_resampled_to_the_interferometers_rate():
    path = real_data.path("H-H1_GWOSC_16KHZ_R2-1242442952-32.gwf")
    channel, start = "H1:GWOSC-16KHZ_R2_STRAIN", 1242442952
    ifo = interferometer(TimeSeries.read(path, channel).resample(2048).crop(start + 2, start + 10))
    ifo.power_spectral_density = bilby_wavpsd.from_frame_file(
        path, start, 32, channel=channel, method=METHOD, interferometer=ifo
    )
    assert whitened_power(ifo) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"channel": "L1:GWOSC-4KHZ_R1_STRAIN"}, "cannot read L1:GWOSC-4KHZ_R1_STRAIN"),
        ({"psd_duration": 64}, "cannot read .*GPS 1126259447 to 1126259511"),
        ({"psd_start_time": 1e9, "channel": None}, "check the times, or name the channel"),
        ({"psd_duration": 0}, "psd_duration must be positive"),
        ({"sampling_frequency": 8192}, "sampled at 4096 Hz"),
    ],
)
def test_bad_frame_requests_are_named(keywords, message):
    arguments = {"psd_start_time": FRAME_START, "psd_duration": 12, "channel": CHANNEL} | keywords
    with pytest.raises(ValueError, match=message):
        bilby_wavpsd.from_frame_file(real_data.path(FRAME), **arguments)


def test_a_channel_gives_the_psd_of_its_frames(monkeypatch):
    path, requests = real_data.path(FRAME), []

    def get(channel, start, end):
        """Stand in for the data servers, which cannot be part of a test."""
        requests.append((channel, start, end))
        return TimeSeries.read(path, channel, start=start, end=end)

    monkeypatch.setattr(TimeSeries, "get", get)
    with pytest.raises(ValueError, match="did you mean 'median-wdm'"):
        bilby_wavpsd.from_channel_name(CHANNEL, FRAME_START, 32, method="median-wmd")
    with pytest.raises(ValueError, match="IFO:NAME"):
        bilby_wavpsd.from_channel_name("STRAIN", FRAME_START, 32)
    keywords = {"method": "median-wdm", "fft_length": 8, "sampling_frequency": 1024}
    psd = bilby_wavpsd.from_channel_name(CHANNEL, FRAME_START, 32, **keywords)
    assert requests == [(CHANNEL, FRAME_START, FRAME_START + 32)]
    assert psd == bilby_wavpsd.from_frame_file(path, FRAME_START, 32, **keywords)

"""Every form of ``protect`` becomes the waveform that its host would make."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import fft

from wavpsd._input.protect import grid_of, read_protect
from wavpsd._input.strain import check_strain

RATE, SECONDS, GPS = 1024, 16, 1126259450
FREQUENCIES = fft.rfftfreq(RATE * SECONDS, 1 / RATE)
NOISE = np.random.default_rng(0).normal(size=RATE * SECONDS)
TRIGGER = {"mass1": 36, "mass2": 12, "spin1z": 0.4, "spin2z": -0.2, "time": 10.3}
SAMPLE = {
    **{"chirp_mass": 20.0, "mass_ratio": 0.3, "a_1": 0.8, "a_2": 0.3, "tilt_1": 1.2, "tilt_2": 2.0},
    **{"phi_12": 1.0, "phi_jl": 0.5, "theta_jn": 1.1, "phase": 0.7, "luminosity_distance": 100.0},
    **{"ra": 1.4, "dec": -1.2, "psi": 0.9, "geocent_time": GPS + 10.3},
}


def waveforms(protect, strain=NOISE):
    rate = RATE if strain is NOISE else None
    grid = grid_of(check_strain(strain, rate), strain)
    return [signal.waveforms[0].cut(0, grid.size) for signal in read_protect(protect, grid)]


def gwpy_series(values, start=GPS, rate=RATE, name="L1:STRAIN"):
    from gwpy.timeseries import TimeSeries

    return TimeSeries(values, t0=start, sample_rate=rate, name=name)


def overlap(samples, transform):
    """The complex overlap over 25-400 Hz, with no freedom in time."""
    weight = ((FREQUENCIES > 25) & (FREQUENCIES < 400)) * FREQUENCIES
    first, second = 1e21 * fft.rfft(samples) * weight, 1e21 * transform * weight
    return np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second)


def result_of(*samples, **likelihood):
    import bilby
    import pandas

    posterior = pandas.DataFrame(samples)
    return bilby.core.result.Result(posterior=posterior, meta_data={"likelihood": likelihood})


def test_arrays_and_lists_pass_through():
    assert waveforms(None) == waveforms([]) == []
    for protect in (NOISE, list(NOISE), [NOISE], (NOISE.astype(np.longdouble),)):
        np.testing.assert_array_equal(waveforms(protect), [NOISE])
    first, second = waveforms([NOISE, TRIGGER])
    np.testing.assert_array_equal(first, NOISE)
    assert np.abs(second).argmax() / RATE == pytest.approx(10.3, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [RATE, 4 * RATE, RATE // 2])
@pytest.mark.parametrize("start", [-1.0, 7.25, 13.5])
def test_a_series_is_placed_by_its_times(rate, start):
    from pycbc.types import TimeSeries

    def burst(times):
        return np.exp(-(((times - start - 2) / 0.2) ** 2)) * np.sin(2 * np.pi * 50 * times)

    values = burst(start + np.arange(4 * rate) / rate)
    for series in (
        gwpy_series(values, GPS + start, rate),
        TimeSeries(values, delta_t=1 / rate, epoch=GPS + start),
    ):
        (placed,) = waveforms(series, gwpy_series(NOISE))
        np.testing.assert_allclose(placed, burst(np.arange(NOISE.size) / RATE), atol=5e-3)
        np.testing.assert_array_equal(np.asarray(series), values)


@pytest.mark.slow
def test_a_trigger_is_pycbcs_template():
    from pycbc.waveform import get_fd_waveform

    plus, _ = get_fd_waveform(
        approximant="IMRPhenomD", delta_f=1 / SECONDS, f_lower=20, f_final=RATE / 2, **TRIGGER
    )
    expected = plus.numpy() * np.exp(-2j * np.pi * FREQUENCIES * TRIGGER["time"])
    assert abs(overlap(*waveforms(TRIGGER), expected)) > 0.9999


@pytest.mark.parametrize(
    "synonym",
    [
        {"mass_1": 36, "mass_2": 12, "chi_1": 0.4, "chi_2": -0.2, "geocent_time": 10.3},
        {"mtotal": 48, "q": 3, "spin1z": 0.4, "spin2z": -0.2, "tc": 10.3, "snr": 9},
        {"mchirp": 17.5802, "eta": 0.1875, "spin_1z": 0.4, "spin_2z": -0.2, "H1_time": 10.3},
        {"mass1": 12, "mass2": 36, "spin1z": -0.2, "spin2z": 0.4, "time": np.array([10.3])},
        {"mass_1": 36, "mass_ratio": 1 / 3, "time": 10.3}
        | {"a_1": 0.4, "a_2": 0.2, "cos_tilt_1": 1, "tilt_2": np.pi},
        {"mass2": 12, "mchirp": 17.5802, "eta": 0, "chi_1": 0.4, "chi_2": -0.2, "time": 10.3},
        {"mchirp": 17.5802, "mtotal": 50, "q": 3, "spin1z": 0.4, "spin2z": -0.2, "time": 10.3},
        TRIGGER | {"approximant": b"SEOBNRv4_ROM"},
        SimpleNamespace(**TRIGGER | {"time": None, "end_time": 10, "end_time_ns": 300_000_000}),
        np.array([tuple(TRIGGER.values())], dtype=[(name, float) for name in TRIGGER]),
    ],
)
def test_other_names_give_the_same_signal(synonym):
    assert abs(overlap(*waveforms(synonym), fft.rfft(waveforms(TRIGGER)[0]))) > 0.9999


@pytest.mark.parametrize("time", [12.0, 18.0])
def test_a_long_inspiral_does_not_wrap_round(time):
    (waveform,) = waveforms({"mass1": 1.4, "mass2": 1.4, "lambda1": 300, "time": time})
    # Over the first second it is one tone, at the frequency that the leading order gives.
    power = np.abs(fft.rfft(1e21 * waveform[:RATE] * np.hanning(RATE))) ** 2
    frequency = round(134 * (time - 0.5) ** -0.375)
    assert power[frequency - 3 : frequency + 4].sum() > 0.999 * power.sum()
    assert np.abs(waveform[int((time + 0.3) * RATE) :]).max(initial=0) < 1e-3 * waveform.max()


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["H1", "V1"])
def test_a_bilby_result_gives_its_best_sample_as_bilby_projects_it(detector):
    import bilby

    settings = {"waveform_approximant": "IMRPhenomPv2", "reference_frequency": 50.0}
    generator = bilby.gw.WaveformGenerator(
        duration=SECONDS,
        sampling_frequency=RATE,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments=settings,
    )
    site = bilby.gw.detector.get_empty_interferometer(detector)
    site.set_strain_data_from_zero_noise(RATE, SECONDS, GPS)
    expected = site.get_detector_response(generator.frequency_domain_strain(SAMPLE), SAMPLE)
    worse = SAMPLE | {"chirp_mass": 30.0, "log_likelihood": 1}
    result = result_of(worse, SAMPLE | {"log_likelihood": 2}, worse, waveform_arguments=settings)
    (waveform,) = waveforms(result, gwpy_series(NOISE, name=f"{detector}:STRAIN"))
    assert overlap(waveform, expected).real > 0.999

    at_livingston = SAMPLE["geocent_time"] + bilby.gw.detector.get_empty_interferometer(
        "L1"
    ).time_delay_from_geocenter(SAMPLE["ra"], SAMPLE["dec"], GPS + 10)
    sample = SAMPLE | settings | {"geocent_time": None, "L1_time": at_livingston}
    (waveform,) = waveforms(sample | {"detector": detector}, gwpy_series(NOISE, name=None))
    assert overlap(waveform, expected).real > 0.999


@pytest.mark.parametrize(
    ("protect", "cause"),
    [
        ("GW150914", "protect: .*GW150914"),
        (10.3, "not float"),
        (NOISE[:100], "16384 samples, not 100"),
        ((10.0, 11.0), "16384 samples, not 2"),
        (NOISE * 1j, "must be real"),
        (NOISE * np.nan, "NaN"),
        (NOISE * 0, "all zeros"),
        ([TRIGGER, {"mass1": 30, "time": 3}], r"protect\[1\]: .*masses.*they have mass1, time"),
        ({"mass2": 30, "time": 3}, "need the detector-frame masses"),
        ({"mchirp": 30, "eta": 0.3, "time": 3}, "solar masses"),
        ({"mass1": 30, "mass2": 30}, "merger's time"),
        (TRIGGER | {"time": GPS}, "seconds from its first sample"),
        (TRIGGER | {"time": -1}, "the merger is at -1.000"),
        (TRIGGER | {"mass2": 2e30}, "solar masses"),
        (TRIGGER | {"mass2": [10, 12]}, "mass2 must be one number"),
        (TRIGGER | {"spin1z": 1.2}, "at most 1"),
        (TRIGGER | {"spin1z": np.nan}, "finite"),
    ],
)
def test_bad_input_is_explained(protect, cause):
    with pytest.raises(ValueError, match=cause):
        waveforms(protect)


@pytest.mark.slow
def test_the_hosts_unsuitable_objects_are_explained():
    from pycbc.waveform import get_td_waveform

    plus, _ = get_td_waveform(approximant="IMRPhenomD", delta_t=1 / RATE, f_lower=20, **TRIGGER)
    timeless = result_of(*[SAMPLE | {"log_likelihood": 1}] * 2, time_marginalization=True)
    for protect, cause in [
        (plus, "peaks at -?0.0.*but the strain runs from 0.000 to 16.000"),
        (plus.to_frequencyseries(), "time series, not a FrequencySeries"),
        (gwpy_series(NOISE).fft(), "time series, not a FrequencySeries"),
        (gwpy_series(NOISE), "seconds from its first sample"),
        (timeless, "marginalised over time"),
    ]:
        with pytest.raises(ValueError, match=cause):
            waveforms(protect)

"""An unprotected merger is left in or warned of, and a glitch is not taken for one."""

import ast
import warnings

import h5py
import numpy as np
import pytest
from scipy import fft, signal

import injections
import real_data
import wavpsd
from benchmarks.glitches import cases
from wavpsd import testing
from wavpsd._input.binaries import Binary, read_binary
from wavpsd._input.protect import Piece
from wavpsd._joint import findings

RATE, SECONDS, TIME = 1024, 32, 26.3
TIMES = np.arange(RATE * SECONDS) / RATE
NOISE = testing.noise(testing.detector, SECONDS, 4, RATE)
SPECTRUM = injections.true_spectrum(rate=RATE)


def signal_of(binary, snr):
    samples = Piece(*binary.waveform(RATE, 0)).cut(0, TIMES.size) * np.clip(TIMES, 0, 1)
    return testing.scaled_to_snr(samples, testing.detector, snr, RATE)


def blip(time, snr, frequency=90.0, width=0.01):
    return testing.burst(testing.detector, SECONDS, time, snr, frequency, width, RATE)


def subtracted(strain, rate=RATE, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = wavpsd.subtract_transients(strain, rate, **options)
    return result, [w.message.candidate for w in caught if w.category is findings.MergerWarning]


def candidates_in(added):
    return subtracted(NOISE + added, spectrum=SPECTRUM)[1]


def match(first, second):
    weight = 1 / testing.detector(fft.rfftfreq(TIMES.size, 1 / RATE))
    first, second = (fft.rfft(series) * np.sqrt(weight) for series in (first, second))
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("binary", "snr"),
    [
        (Binary(36, 29, TIME), 15),
        (Binary(110, 90, TIME), 25),
        (Binary(40, 35, TIME), 300),
        (Binary(30, 6, TIME, (0, 0, 0.7, 0, 0, 0)), 25),
        (Binary(14, 8, TIME, (0, 0, -0.5, 0, 0, 0.2)), 25),
        (Binary(40, 20, TIME, (0.6, 0, 0.2, 0, 0.4, 0), approximant="IMRPhenomXPHM"), 25),
        (Binary(1.5, 1.3, TIME), 70),
    ],
)
def test_the_parameters_of_a_merger_give_its_waveform(binary, snr):
    signal = signal_of(binary, snr)
    result, (candidate,) = subtracted(NOISE + signal, spectrum=SPECTRUM)
    assert candidate.convincing
    assert result.times == ()
    assert candidate.time == pytest.approx(TIME, abs=0.03)
    assert candidate.snr == pytest.approx(snr, abs=3 + 0.05 * snr)
    assert match(signal, signal_of(read_binary(candidate.parameters), 1)) > 0.93


@pytest.mark.slow
@pytest.mark.parametrize("offset", [-0.3, -0.1, 0.15])
@pytest.mark.parametrize("snr", [15, 300])
def test_a_glitch_does_not_hide_the_merger_beside_it(offset, snr):
    signal, glitch = signal_of(Binary(35, 35, TIME), 20), blip(TIME + offset, snr, 150)
    assert [s.time for s in candidates_in(signal + glitch)] == [pytest.approx(TIME, abs=0.02)]


@pytest.mark.slow
def test_a_merger_above_real_scattered_light_is_left_in():
    real_data.corpus()
    (whole,), kept = cases.corpus(("GW191222_033537-L1",)), []
    for offset in (-0.3, -0.1, 0.1, 0.3):
        stretch, time = whole.around(whole.glitches[0].time + offset, 32)
        signal = stretch.waveform(Binary(35, 35, time), 20)
        model = subtracted(stretch.samples + signal, stretch.rate)[0].model
        left = stretch.weighted(stretch.samples + signal - model)
        kept.append(np.vdot(stretch.weighted(signal), left).real / 20)
    assert kept == pytest.approx([20] * 4, abs=3)


@pytest.mark.slow
def test_blips_are_not_taken_for_mergers():
    blips = sum(
        blip(3 + 2 * index, snr, frequency, cycles / frequency)
        for index, (snr, frequency, cycles) in enumerate(
            (snr, frequency, cycles)
            for snr in (20, 200)
            for frequency in (40, 90, 250)
            for cycles in (0.5, 2)
        )
    )
    # The first is a faint half cycle at 40 Hz, as the heaviest mergers are, and may be warned of.
    assert [each for each in candidates_in(blips) if each.convincing or each.time > 4] == []


@pytest.mark.slow
@pytest.mark.parametrize(("top", "duration"), [(45, 3), (60, 2)])
@pytest.mark.parametrize("snr", [20, 100])
def test_the_rising_side_of_an_arch_is_not_left_in(top, duration, snr):
    candidates = candidates_in(
        testing.arches(testing.detector, SECONDS, 4, snr, top, duration, RATE)
    )
    assert not any(candidate.convincing for candidate in candidates)


@pytest.mark.slow
def test_the_warning_holds_what_protects_the_signal():
    strain = real_data.strain(real_data.H1_GW150914)
    with pytest.warns(UserWarning, match=r"15\.4\d s fits a compact-binary merger") as caught:
        wavpsd.subtract_transients(strain, 4096)
    (warning,) = caught
    assert warning.filename == __file__
    parameters = ast.literal_eval(str(warning.message).partition("protect=")[2])
    assert read_binary(parameters).chirp_mass == pytest.approx(31, abs=3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert wavpsd.subtract_transients(strain, 4096, protect=parameters).times == ()


@pytest.mark.slow
def test_gw150914_is_left_in_band_passed_strain():
    sections = signal.butter(4, [35, 350], "bandpass", fs=4096, output="sos")
    strain = signal.sosfiltfilt(sections, real_data.strain(real_data.H1_GW150914))[8192:-8192]
    result, (candidate,) = subtracted(strain, 4096)
    assert result.times == ()
    assert candidate.convincing


@pytest.mark.slow
def test_gw170817_is_told_from_the_glitch_on_top_of_it():
    samples = real_data.strain(real_data.L1_GW170817)
    # The loudest fragment of its inspiral passes this threshold, 2.4 s before the merger.
    result, (candidate,) = subtracted(samples, 4096, threshold=6.8)
    assert [t.time for t in result.transients] == [pytest.approx(14.38, abs=0.05)]
    assert candidate.convincing
    assert read_binary(candidate.parameters).chirp_mass == pytest.approx(1.1977, abs=0.003)
    assert candidate.time == pytest.approx(15.44, abs=0.02)


@pytest.mark.slow
def test_every_real_event_is_untouched_or_warned_of():
    from gwpy.timeseries import TimeSeries

    warned = 0
    for path in real_data.corpus():
        with h5py.File(path) as file:
            event = file.attrs["event_time"]
        strain = TimeSeries.read(path)
        strain = strain.crop(max(event - 12, strain.span[0]), min(event + 4, strain.span[1]))
        result, candidates = subtracted(strain, None)
        is_warned = any(abs(candidate.time - event) < 0.2 for candidate in candidates)
        at_merger = [
            t for t in result.transients if abs(t.time - event) < 0.15 and t.frequency > 40
        ]
        assert is_warned or not at_merger, path.name
        warned += is_warned
    assert warned >= 7

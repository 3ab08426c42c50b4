"""Noise with a known spectrum, and the measures by which an estimate of it is judged."""

import numpy as np
from scipy import fft, signal

RATE = 4096
BAND = (20.0, 1000.0)


def bucket(f):
    """A smooth floor of the size and shape of a ground-based detector's, with a seismic wall."""
    f = np.maximum(f, 8.0)
    return 2e-47 * ((16 / f) ** 18 * 30 + (45 / f) ** 4.5 + 1 + (f / 400) ** 2)


def with_lines(floor, lines):
    """Add (centre, half width, height) resonances, whose skirts fall as the cube of the offset."""

    def curve(f):
        return floor(f) * (1 + sum(h / (1 + ((f - c) / w) ** 2) ** 1.5 for c, w, h in lines))

    return curve


LINES = [(35.1, 0.008, 400), (50, 0.02, 600), (150, 0.03, 40), (212, 0.4, 4), (304.6, 0.01, 900)]
LINES += [(443.2, 0.006, 2e4), (446.9, 0.006, 3e3), (451.3, 0.006, 1e4), (889.4, 0.01, 5e3)]
detector = with_lines(bucket, LINES)


def noise(curve, seconds, seed, rate=RATE):
    """Gaussian noise of one-sided density `curve`, whose ends do not join up."""
    count = round(seconds * rate)
    period = fft.next_fast_len(2 * count, real=True)
    white = np.random.default_rng(seed).normal(size=period)
    gain = np.sqrt(curve(fft.rfftfreq(period, 1 / rate)) * rate / 2)
    return fft.irfft(fft.rfft(white) * gain, period)[:count]


def scaled_to_snr(waveform, curve, snr, rate=RATE):
    """Scale a time-domain waveform to an optimal matched-filter SNR."""
    density = curve(fft.rfftfreq(waveform.size, 1 / rate))
    norm = 4 / (rate * waveform.size) * np.sum(np.abs(fft.rfft(waveform)) ** 2 / density)
    return waveform * snr / np.sqrt(norm)


def burst(curve, seconds, time, snr, frequency=100.0, width=0.02, rate=RATE):
    """A sine-Gaussian glitch of a given SNR."""
    lag = np.arange(round(seconds * rate)) / rate - time
    shape = np.exp(-((lag / width) ** 2)) * np.sin(2 * np.pi * frequency * lag)
    return scaled_to_snr(shape, curve, snr, rate)


def median_welch(strain, rate=RATE):
    """The estimate that searches use today, as (frequencies, values)."""
    return signal.welch(strain, rate, nperseg=round(4 * rate), average="median")


def filter_quality(frequencies, values, curve, band=BAND):
    """Return the share of an inspiral's SNR that a PSD loses, and the SNR's variance."""
    f = np.arange(*band, 1 / 256)
    true, used = curve(f), np.interp(f, frequencies, values)
    signal_power = f ** (-7 / 3)
    claimed = np.sum(signal_power / used)
    actual = np.sum(signal_power * true / used**2)
    return 1 - claimed / np.sqrt(actual * np.sum(signal_power / true)), actual / claimed


def coverage(spectrum, curve, confidence):
    """Return the share of the band, in log frequency, where a spectrum's band holds the truth."""
    lower, upper = spectrum.interval(confidence)
    f, true = spectrum.frequencies, curve(spectrum.frequencies)
    band = (f > BAND[0]) & (f < BAND[1])
    return np.average(((lower < true) & (true < upper))[band], weights=1 / f[band])


def held_out(estimate, strain, rate=RATE, seconds=4, roll_off=0.4):
    """Train on all but one end of a strain and whiten that end; return (excess, power).

    `estimate(strain, window)` returns the expected periodogram under the window.
    """
    count = seconds * rate
    window = signal.get_window(("tukey", 2 * roll_off / seconds), count)
    scores = []
    for train, test in ((strain[count:], strain[:count]), (strain[:-count], strain[-count:])):
        f, power = signal.periodogram(test, rate, window)
        ratio = (power / estimate(train, window))[(f > 20) & (f < 1024)]
        scores.append((np.mean(ratio - np.log(ratio)) - 1 - np.euler_gamma, ratio.mean()))
    return np.mean(scores, axis=0)


def _resonances(floor, lines):
    """Add thermally driven modes, which are Lorentzian, as (centre, half width, height)."""
    return lambda f: floor(f) * (1 + sum(h / (1 + ((f - c) / w) ** 2) for c, w, h in lines))


def _forest():
    """A higher floor with three broad bumps and sixty Lorentzian lines of every size."""
    draw = np.random.default_rng(11).uniform

    def floor(f):
        f = np.maximum(f, 7.0)
        smooth = 1e-46 * ((21 / f) ** 12 * 300 + (70 / f) ** 2.6 + 1 + (f / 300) ** 2)
        bumps = [(47, 3.0, 3.0), (155, 9.0, 1.5), (420, 25.0, 1.0)]
        return smooth * (1 + sum(h * np.exp(-(((f - c) / w) ** 2)) for c, w, h in bumps))

    lines = [(draw(25, 1000), 10 ** draw(-2.3, -0.7), 10 ** draw(0.3, 2.3)) for _ in range(60)]
    return _resonances(floor, lines)


def _underground():
    """A floor that is best near 40 Hz, with mains harmonics of Gaussian shape."""

    def curve(f):
        f = np.maximum(f, 2.0)
        floor = 3e-49 * ((6 / f) ** 10 * 100 + (25 / f) ** 1.5 + 0.4 + (f / 500) ** 2)
        offset = (f + 25) % 50 - 25
        return floor * (1 + (f > 25) * 2000 * (50 / f) ** 2 * np.exp(-((offset / 0.04) ** 2)))

    return curve


CURVES = {"lines": detector, "forest": _forest(), "underground": _underground(), "smooth": bucket}


def remembering(curve):
    """Wrap a curve so that it is evaluated once for each grid."""
    known = {}

    def lookup(f):
        key = (f.size, f.flat[0], f.flat[-1])
        if key not in known:
            known[key] = curve(f)
        return known[key]

    return lookup

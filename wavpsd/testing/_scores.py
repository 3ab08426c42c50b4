"""The measures by which an estimate of a known spectrum is judged."""

from collections.abc import Callable

import numpy as np
from scipy import fft, signal

from wavpsd._core.arrays import Floats
from wavpsd._core.spectrum import Spectrum
from wavpsd.diagnostics._held_out import excess

from ._curves import RATE, Curve

BAND = (20.0, 1000.0)


def median_welch(strain: Floats, rate: float = RATE) -> tuple[Floats, Floats]:
    """The estimate that searches use today, as (frequencies, values)."""
    return signal.welch(strain, rate, nperseg=round(4 * rate), average="median")


def filter_quality(
    frequencies: Floats, values: Floats, curve: Curve, band: tuple[float, float] = BAND
) -> tuple[float, float]:
    """Return the share of an inspiral's SNR that a PSD loses, and the SNR's variance."""
    f = np.arange(*band, 1 / 256)
    true, used = curve(f), np.interp(f, frequencies, values)
    signal_power = f ** (-7 / 3)
    claimed = np.sum(signal_power / used)
    actual = np.sum(signal_power * true / used**2)
    return 1 - claimed / np.sqrt(actual * np.sum(signal_power / true)), actual / claimed


def coverage(spectrum: Spectrum, curve: Curve, confidence: float) -> float:
    """Return the share of the band, in log frequency, where a spectrum's band holds the truth."""
    lower, upper = spectrum.interval(confidence)
    f, true = spectrum.frequencies, curve(spectrum.frequencies)
    band = (f > BAND[0]) & (f < BAND[1])
    return float(np.average(((lower < true) & (true < upper))[band], weights=1 / f[band]))


def held_out(
    estimate: Callable[[Floats, Floats], Floats],
    strain: Floats,
    rate: int = RATE,
    seconds: int = 4,
    roll_off: float = 0.4,
) -> Floats:
    """Train on all but one end of a strain and whiten that end; return (excess, power).

    `estimate(strain, window)` returns the expected periodogram under the window.
    """
    count = seconds * rate
    window = signal.get_window(("tukey", 2 * roll_off / seconds), count)
    scores = []
    for train, test in ((strain[count:], strain[:count]), (strain[:-count], strain[-count:])):
        f, power = signal.periodogram(test, rate, window)
        ratio = (power / estimate(train, window))[(f > 20) & (f < 1024)]
        scores.append((excess(ratio), ratio.mean()))
    return np.mean(scores, axis=0)


def snr_change(
    wave: Floats, with_wave: tuple[Floats, Floats], without: tuple[Floats, Floats]
) -> float:
    """Return the relative change in a signal's SNR when it is inside the data of the PSD."""
    f = fft.rfftfreq(wave.size, 1 / RATE)
    band = (f > BAND[0]) & (f < BAND[1])
    power = np.abs(fft.rfft(wave))[band] ** 2
    norms = [np.sum(power / np.interp(f[band], *psd)) for psd in (with_wave, without)]
    return np.sqrt(norms[0] / norms[1]) - 1

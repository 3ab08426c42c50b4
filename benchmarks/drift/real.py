"""The PSD at one time and the model's matched filter, on real noise with signals added."""

import numpy as np
import pycbc.filter
import pycbc.psd
from pycbc.types import TimeSeries
from scipy import fft, ndimage, signal

import wavpsd
from benchmarks.common.corpus_data import BAND, Stretch, stretches
from wavpsd.testing import _changing

Table = list[list[str]]

LOW, HIGH = BAND


def _binary(stretch: Stretch, spectrum: wavpsd.Spectrum, mass: float, time: float) -> np.ndarray:
    """Return an equal-mass signal, whose SNR within the band is 1."""

    def curve(f: np.ndarray) -> np.ndarray:
        density = np.interp(f, spectrum.frequencies, spectrum.values)
        return np.where((f >= LOW) & (f < HIGH), density, np.inf)

    return _changing.binary(curve, (mass, mass), time, 1, stretch.samples.size, stretch.rate)


def _chirp_weights(wave: np.ndarray, window: np.ndarray, rate: int) -> np.ndarray:
    """Return how a signal's transform changes with its chirp mass, up to a phase."""
    f = fft.rfftfreq(window.size, 1 / rate)
    return np.abs(fft.rfft(wave * window)) * ((f >= LOW) & (f < HIGH)) / np.maximum(f, 1) ** (5 / 3)


def precision_kept() -> Table:
    """Compare the precision that `at` claims for a signal with that of noise alone's PSD."""
    snrs = (20, 60)
    rows = [["Signal", "Span", "No signal", *(f"SNR {snr}" for snr in snrs)]]
    for mass, seconds in ((60, 4), (10, 16), (1.4, 64)):
        kept = []
        for stretch in stretches(90):
            x, rate, end = stretch.samples, stretch.rate, 86
            stationary = wavpsd.estimate(x, rate)
            wave = _binary(stretch, stationary, mass, end - 2)
            window = signal.get_window(("tukey", 0.8 / seconds), seconds * rate)
            weights = _chirp_weights(wave[(end - seconds) * rate : end * rate], window, rate)
            # A span holds one signal, so the real one is left out.
            real = [(stretch.event - 1, stretch.event + 0.25)]
            spectra = [stationary] + [
                wavpsd.estimate(x + snr * wave, rate, at=(end - seconds, end), exclude=real)
                for snr in (0, *snrs)
            ]
            information = [np.sum(weights**2 / s.for_segment(window).values) for s in spectra]
            kept.append(np.sqrt(np.divide(information[1:], information[0])))
        typical = zip(np.median(kept, axis=0), np.mean(kept, axis=0), strict=True)
        cells = (f"{median:.3f} ({mean:.3f})" for median, mean in typical)
        rows.append([f"{mass:g}+{mass:g}", f"{seconds} s", *cells])
    return rows


def _snr_series(samples: np.ndarray, rate: int, template: np.ndarray) -> dict[str, np.ndarray]:
    """Filter with a template whose largest sample is its first."""
    strain, seconds = TimeSeries(samples, 1 / rate, epoch=0), samples.size // rate
    psd = pycbc.psd.interpolate(pycbc.psd.welch(strain, 4 * rate, 2 * rate), strain.delta_f)
    psd = pycbc.psd.inverse_spectrum_truncation(psd, 4 * rate, low_frequency_cutoff=LOW - 2)
    tapered = TimeSeries(
        samples * signal.get_window(("tukey", 4 / seconds), samples.size), 1 / rate
    )
    shape = TimeSeries(template, 1 / rate).to_frequencyseries()
    plain = np.abs(pycbc.filter.matched_filter(shape, tapered, psd, LOW, HIGH).numpy())
    with np.errstate(divide="ignore"):  # PyCBC raises 0 Hz to a negative power
        drift = pycbc.psd.calc_filt_psd_variation(
            strain, 8, 0.25, seconds, 8, 4, "median", LOW, HIGH
        )
    drift = pycbc.psd.find_trigger_value(drift, np.arange(samples.size), 0, rate)
    return {
        "PyCBC, median Welch": plain,
        "The same with `psdvar`": plain / np.sqrt(drift),
        "`NoiseModel.snr`": np.abs(wavpsd.NoiseModel(samples, rate).snr(shape, (LOW, HIGH))),
    }


def matched_filter() -> Table:
    """Score the tails of the SNR in noise, and what is recovered of signals of SNR 8 and 20."""
    header = ["Template", "Filter", "Variance", "Over 4", "Over 5", "Triggers over 6"]
    rows = [[*header, "SNR 8 is found at", "SNR 20 is found at"]]
    for mass in (60, 30, 10):
        noise: dict[str, list[np.ndarray]] = {}
        triggers: dict[str, int] = {}
        found: dict[tuple[str, int], list[float]] = {}
        for stretch in stretches(90):
            rate = stretch.rate
            x = stretch.samples[: stretch.seconds * rate]
            wave = _binary(stretch, wavpsd.estimate(x, rate), mass, 64)[: x.size]
            template = np.roll(wave, -np.abs(wave).argmax())
            # These are the times for which PyCBC gives its correction.
            t = np.arange(x.size) / rate
            scored = (t > 16) & (t < t[-1] - 9) & (np.abs(t - stretch.event) > 2)
            for name, snr in _snr_series(x, rate, template).items():
                noise.setdefault(name, []).append(snr[scored])
                peaks = scored & (snr > 6) & (snr == ndimage.maximum_filter1d(snr, rate))
                triggers[name] = triggers.get(name, 0) + peaks.sum()
            places = [at for at in range(20 * rate + 77, x.size, 21 * rate + 131) if scored[at]]
            for loudness in (8, 20):
                injected = x + loudness * sum(np.roll(template, at) for at in places)
                for name, snr in _snr_series(injected, rate, template).items():
                    found.setdefault((name, loudness), []).extend(snr[places])
        for name, parts in noise.items():
            snr = np.concatenate(parts)
            variance = np.median(snr**2) / np.log(4)
            tails = [f"{np.mean(snr > 4):.3%}", f"{np.mean(snr > 5):.4%}", str(triggers[name])]
            recovered = (f"{np.mean(found[name, loudness]):.2f}" for loudness in (8, 20))
            rows.append([f"{mass}+{mass}", name, f"{variance:.3f}", *tails, *recovered])
    return rows

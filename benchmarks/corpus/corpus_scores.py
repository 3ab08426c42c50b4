"""The scores of one stretch of real noise. The manual defines each."""

import time
import warnings

import numpy as np
from scipy import fft, ndimage, signal

import wavpsd
from benchmarks.common import corpus_data
from benchmarks.common.corpus_data import (
    BAND,
    Stretch,
    binary,
    optimal_snr,
    soft_band,
    tapered_transform,
)
from benchmarks.common.runs import Arrays

FILTERS = {
    "Median Welch, 4 s": (4, "median"),
    "Median Welch, 2 s": (2, "median"),
    "Median Welch, 1 s": (1, "median"),
    "Mean Welch, 4 s": (4, "mean"),
    "Mean Welch, 2 s": (2, "mean"),
    "`wavelet-adaptive`": None,
}
SEGMENT_PSDS = (
    "Median Welch, off-source",
    "`wavelet-adaptive`, whole stretch",
    "`wavelet-adaptive`, the segment alone",
    "`wavelet-adaptive` at the segment",
)
WEIGHTINGS = {"Phase": 0, "Spin": -5 / 3}  # powers of frequency
SIGMAS = np.arange(0, 8.1, 0.25)
TREATMENTS = ("Untreated", "Subtracted", "Subtracted, with `protect`")
LOUD = 10
_SIGNAL_SNR, _SEGMENT = 20, 4


def _filter_psd(samples: np.ndarray, rate: int, grid: np.ndarray) -> np.ndarray:
    """Return our estimate, with lines widened as the PyCBC adapter does for a filter of 4 s."""
    window = np.concatenate([np.hanning(6 * rate), np.zeros(18 * rate)])
    widened = wavpsd.estimate(samples, rate).for_segment(window)
    return np.interp(grid, widened.frequencies, widened.values)


def held_out_filter(stretch: Stretch) -> Arrays:
    """Return a template's norm and its SNR's variance, as [half, filter], for the other's PSD."""
    rate, grid, times = stretch.rate, stretch.frequencies, stretch.times
    template = np.abs(binary(35, 35, grid)) * soft_band(grid)
    correlation = tapered_transform(stretch.samples, rate) * template

    def filtered(psd: np.ndarray) -> tuple[float, np.ndarray]:
        norm = optimal_snr(template, psd, grid[1], 1)
        return norm, np.abs(4 * rate * fft.ifft(correlation / psd, times.size) / norm) ** 2 / 2

    _, power = filtered(_filter_psd(stretch.samples, rate, grid))
    left_out = ndimage.maximum_filter1d(power > 16, rate) | stretch.near_event(times, 3, 1)
    left_out |= np.minimum(times, times[-1] - times) <= 4
    from_middle = times - times[times.size // 2]
    scores = np.empty((2, len(FILTERS), 2))
    for half, (training, side) in enumerate(
        zip(np.split(stretch.samples, 2), (1, -1), strict=True)
    ):
        for index, welch in enumerate(FILTERS.values()):
            estimate = corpus_data.welch if welch else _filter_psd
            norm, power = filtered(estimate(training, rate, grid, *(welch or ())))
            scores[half, index] = norm, power[(side * from_middle > 2) & ~left_out].mean()
    return {"norm": scores[..., 0], "variance": scores[..., 1]}


def parameter_errors(stretch: Stretch) -> Arrays:
    """Return how a linear parameter's errors compare with claimed, as [segment, PSD, weighting]."""
    rate, size = stretch.rate, _SEGMENT * stretch.rate
    grid, window = fft.rfftfreq(size, 1 / rate), signal.windows.tukey(size, 0.2)
    inside, merger = (grid >= BAND[0]) & (grid < BAND[1]), binary(60, 60, grid, _SEGMENT / 2)
    whole = wavpsd.estimate(stretch.samples, rate).for_segment(window).values
    added = rate * fft.irfft(merger) * _SIGNAL_SNR / optimal_snr(merger, whole, grid[1], inside)
    exponents = np.array(list(WEIGHTINGS.values()))[:, None]
    derivatives = np.abs(merger) * inside * np.maximum(grid, 1) ** exponents

    scores = []
    for start in stretch.segment_starts(_SEGMENT):
        part, samples = slice(start * rate, start * rate + size), stretch.samples.copy()
        samples[part] += added
        alone = wavpsd.estimate(samples[part], rate)
        local = wavpsd.estimate(samples, rate, at=(start, start + _SEGMENT))
        psds = [corpus_data.off_source_welch(samples, rate, start, window), whole]
        psds += [spectrum.for_segment(window).values for spectrum in (alone, local)]
        weighted = derivatives / np.array(psds)[:, None]
        precision = np.sqrt(4 * grid[1] * np.sum(weighted * derivatives, axis=-1))
        noise = fft.rfft(stretch.samples[part] * window)
        errors = 4 * fft.ifft(weighted * noise, size)[..., rate:-rate] / precision[..., None]
        sigmas = np.abs(np.concatenate([errors.real, errors.imag], axis=-1))
        past = np.mean(sigmas[..., None] > SIGMAS, axis=-2)
        scores.append((np.mean(sigmas**2, axis=-1), past, precision / precision[1]))
    columns = map(np.array, zip(*scores, strict=True))
    return dict(zip(("variance", "past", "precision"), columns, strict=True))


def loudest_tile(stretch: Stretch, samples: np.ndarray, psd: np.ndarray) -> tuple[float, float]:
    """Return the SNR and time of the brightest Fourier tile that is not the real signal's."""
    rate = stretch.rate
    gain = soft_band(stretch.frequencies) * np.sqrt(2 * rate / psd)
    white = fft.irfft(tapered_transform(samples, rate) * gain, samples.size)
    candidates = []
    for size in (rate // 16, rate // 4, rate):
        _, times, density = signal.spectrogram(
            white, rate, "hann", size, 3 * size // 4, None, False
        )
        counts = np.minimum(times, stretch.seconds - times) > 2.5
        counts &= ~stretch.near_event(times, 2, 1)
        snrs = np.sqrt(rate * np.nan_to_num(density.max(axis=0), nan=np.inf))
        candidates += zip(snrs[counts], times[counts], strict=True)
    return max(candidates)


def glitch_removal(stretch: Stretch) -> Arrays:
    """Return the loudest tile before and after, and signals' errors as [signal, treatment]."""
    rate, grid = stretch.rate, stretch.frequencies
    psd, band = _filter_psd(stretch.samples, rate, grid), soft_band(grid)
    before, when = loudest_tile(stretch, stretch.samples, psd)
    if before < LOUD:
        return {"loudest": np.empty((0, 2)), "errors": np.empty((0, len(TREATMENTS)))}

    def cleaned(samples: np.ndarray, **options: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of the mergers put there on purpose
            return wavpsd.subtract_transients(samples, rate, **options).cleaned

    def unit_signal(mass: float, merger: float) -> np.ndarray:
        waveform = binary(mass, mass, grid, merger)
        return waveform / optimal_snr(waveform, psd, grid[1], band)

    errors = []
    for merger in when + np.array([-0.3, -0.1, 0.1, 0.3]):
        true, guess = unit_signal(35, merger), 15j * unit_signal(36, merger)
        samples = stretch.samples + _SIGNAL_SNR * rate * fft.irfft(true)
        treated = samples, cleaned(samples), cleaned(samples, protect=rate * fft.irfft(guess))
        matched = 4 * grid[1] * band * true / psd
        errors.append([np.vdot(matched, tapered_transform(one, rate)) for one in treated])
    after, _ = loudest_tile(stretch, cleaned(stretch.samples), psd)
    return {
        "loudest": np.array([[before, after]]),
        "errors": np.nan_to_num(np.abs(np.array(errors) - _SIGNAL_SNR), nan=np.inf),
    }


def timings(stretch: Stretch, repeats: int) -> np.ndarray:
    """Return the best time of PyCBC's median Welch, and then of each method."""
    import pycbc.psd
    from pycbc.types import TimeSeries

    samples, rate = stretch.samples, stretch.rate
    series = TimeSeries(samples, delta_t=1 / rate)
    jobs = [lambda: pycbc.psd.welch(series, 4 * rate, 2 * rate)]
    jobs += [lambda name=name: wavpsd.estimate(samples, rate, name) for name in wavpsd.methods()]
    seconds = np.empty((len(jobs), repeats))
    for job, repeat in np.ndindex(seconds.shape):
        began = time.perf_counter()
        jobs[job]()
        seconds[job, repeat] = time.perf_counter() - began
    return seconds.min(axis=1)

"""Subtraction beside PyCBC's gates, for signals next to real glitches."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pycbc.types import FrequencySeries, TimeSeries

from benchmarks.glitches.cases import LOW, Stretch, corpus, rough_trigger, subtracted
from wavpsd._input.binaries import Binary

SNR = 20
OFFSETS = (-0.3, -0.1, 0.1, 0.3)
HALF_WIDTHS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2)


def table() -> list[list[str]]:
    """Score each treatment on a 35 + 35 merger at four times round each stretch's worst glitch."""
    scores = defaultdict(list)
    for whole in (stretch for stretch in corpus() if stretch.glitches):
        stretch, time = whole.around(whole.glitches[0].time, 48)
        widths = {method: _width_needed(stretch, time, method) for method in ("taper", "paint")}
        for offset in OFFSETS:
            for name, score in _scores(stretch, Binary(35, 35, time + offset), time, widths):
                scores[name].append(score)
    rows = [["Treatment", "SNR kept", "Amplitude error", "Past 3 sigma", "Chirp-mass error"]]
    for name, values in scores.items():
        kept, amplitude, mass = np.array(values).T
        rows.append(
            [
                name,
                f"{np.median(kept):.0%}",
                f"{np.median(amplitude):.1f}",
                f"{np.sum(amplitude > 3)} of {amplitude.size}",
                f"{np.median(mass):.1f}",
            ]
        )
    return rows


def _scores(
    stretch: Stretch, binary: Binary, time: float, widths: dict[str, float]
) -> Iterator[tuple[str, tuple[float, float, float]]]:
    waveform = stretch.waveform(binary, SNR)
    strain, template = stretch.samples + waveform, stretch.weighted(waveform) / SNR
    slope = _mass_direction(stretch, binary, template)

    def score(samples: np.ndarray) -> tuple[float, float, float]:
        """The SNR kept, and the errors in complex amplitude and in chirp mass, in sigma."""
        data = stretch.weighted(samples)
        found = np.vdot(template, data)
        return found.real / SNR, abs(found - SNR), abs(np.vdot(slope, data).real)

    yield "None", score(strain)
    for method, label in (("taper", "Tapered gate"), ("paint", "Inpainting")):
        yield label, score(_gated(stretch, strain, time, widths[method], method))
        tried = [score(_gated(stretch, strain, time, width, method)) for width in HALF_WIDTHS]
        yield f"{label}, of the best width", min(tried, key=lambda score: score[1])
    yield "wavpsd, unprotected", score(subtracted(strain, stretch.rate)[0].cleaned)
    protected, _ = subtracted(strain, stretch.rate, protect=rough_trigger(binary))
    yield "wavpsd, protected", score(protected.cleaned)


def _mass_direction(stretch: Stretch, binary: Binary, template: np.ndarray) -> np.ndarray:
    """Return the unit change with mass that amplitude, phase and time cannot mimic."""
    heavier = replace(binary, mass1=1.001 * binary.mass1, mass2=1.001 * binary.mass2)
    change = stretch.weighted(stretch.waveform(heavier, 1)) - template
    others = np.array([template, 1j * template, 1j * stretch.frequencies * template]).view(float)
    change -= (np.linalg.lstsq(others.T, change.view(float))[0] @ others).view(complex)
    return change / np.linalg.norm(change)


def _width_needed(stretch: Stretch, time: float, method: str) -> float:
    """Return the least half-width that leaves a 35 + 35 template under SNR 5 near the glitch."""
    template = stretch.weighted(stretch.waveform(Binary(35, 35, time), 1))
    lags = np.arange(-stretch.rate // 2, stretch.rate // 2)
    peaks = []
    for width in HALF_WIDTHS:
        data = stretch.weighted(_gated(stretch, stretch.samples, time, width, method))
        series = np.fft.ifft(data * template.conj(), stretch.samples.size, norm="forward")
        peaks.append(max(np.abs(series[lags]).max(), 5))
    return HALF_WIDTHS[int(np.argmin(peaks))]


def _gated(stretch: Stretch, samples: np.ndarray, time: float, width: float, method: str):
    series = TimeSeries(samples, delta_t=1 / stretch.rate, epoch=0)
    # PyCBC's painting is unstable if the inverse PSD is zero anywhere, so it is held level there.
    cut = np.searchsorted(stretch.frequencies, LOW - 5)
    psd = np.concatenate([np.full(cut, stretch.psd[cut]), stretch.psd[cut:]])
    inverse = FrequencySeries(1 / psd, delta_f=stretch.frequencies[1])
    options = {"invpsd": inverse} if method == "paint" else {"taper_width": 0.25}
    return series.gate(time, window=width, method=method, copy=True, **options).numpy()

"""How little SNR could be lost on the forest of faint lines, with knowledge that no one has."""

import numpy as np
from scipy import signal

import wavpsd
from benchmarks.psd.accuracy import FIRST_SEED, Table
from benchmarks.psd.contenders import RATE
from wavpsd import testing
from wavpsd.testing._curves import FOREST_LINES, forest_floor, lorentzian

SECONDS, DRAWS = 32, 48
# A line is seen if noise alone would make one as likely in so many of the band's bins.
FALSE_LINES, BINS = (1, 30), 30_000
_FINER = 8  # points of the true spectrum in each Fourier bin


def _seen(ratio: np.ndarray, lines: np.ndarray, least_evidence: float) -> np.ndarray:
    """Flag the lines that the data call for, at whatever height suits them best."""
    seen, whole = np.ones(len(lines), dtype=bool), 1 + lines.sum(axis=0)
    # Weakest first, and one at a time: two lines that coincide would else excuse each other.
    for index in np.argsort(lines.sum(axis=1)):
        near = lines[index] > 0.01
        line = lines[index, near]
        without = whole[near] - line
        trials = without + np.geomspace(0.03, 10, 12)[:, None] * line
        gain = ratio[near] * (1 / without - 1 / trials) + np.log(without / trials)
        if gain.sum(axis=1).max() < least_evidence:
            seen[index] = False
            whole -= lines[index]
    return seen


def forest() -> Table:
    """Per cent of SNR lost on 32 s, and median Welch's loss as a multiple of it."""
    curve = testing.remembering(testing.CURVES["forest"])
    fine = np.arange(0, testing.BAND[1] + 10, 1 / (SECONDS * _FINER))
    floor, shapes = forest_floor(fine), np.array([lorentzian(fine, *one) for one in FOREST_LINES])
    window = signal.get_window(("tukey", 0.1), SECONDS * RATE)
    # What the lines look like in a periodogram: spread by the window's own spectrum.
    kernel = np.abs(np.fft.rfft(window, _FINER * window.size)[: 40 * _FINER]) ** 2
    kernel = np.append(kernel[:0:-1], kernel)
    spread = signal.fftconvolve(shapes, kernel[None] / kernel.sum(), "same", axes=1)[:, ::_FINER]
    band = fine[::_FINER] > testing.BAND[0]

    losses, unseen = [], []
    for seed in range(FIRST_SEED, FIRST_SEED + DRAWS):
        strain = testing.noise(curve, SECONDS, seed)
        ratio = signal.periodogram(strain, RATE, window)[1][: band.size] / floor[::_FINER]
        seen = [_seen(ratio[band], spread[:, band], np.log(BINS / n)) for n in FALSE_LINES]
        unseen.append(np.sum(~np.array(seen), axis=1))
        ours = wavpsd.estimate(strain, RATE)
        estimates = [testing.median_welch(strain), (ours.frequencies, ours.values)]
        estimates += [(fine, floor * (1 + flags @ shapes)) for flags in seen]
        losses.append([100 * testing.filter_quality(*psd, curve)[0] for psd in estimates])
    names = ["Welch median", "wavelet-adaptive"] + [
        f"Oracle that sees down to the strongest {false} in noise (misses {missed:.0f} of 60)"
        for false, missed in zip(FALSE_LINES, np.mean(unseen, axis=0), strict=True)
    ]
    means, errors = np.mean(losses, axis=0), np.std(losses, axis=0) / np.sqrt(DRAWS - 1)
    return [["Estimator", "SNR lost (%)", "Welch's loss over this"]] + [
        [name, f"{mean:.2f} ± {error:.2f}", f"{means[0] / mean:.1f}"]
        for name, mean, error in zip(names, means, errors, strict=True)
    ]

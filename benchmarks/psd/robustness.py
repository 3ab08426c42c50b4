"""Accuracy when the noise is not stationary, or holds a signal."""

import numpy as np

from benchmarks.psd import contenders
from benchmarks.psd.accuracy import FIRST_SEED, Table, best_quality
from wavpsd import testing

CURVE = testing.remembering(testing.detector)
NAMES = (*contenders.WAVELETS, "Welch median", "Welch mean")
SEEDS = range(FIRST_SEED, FIRST_SEED + 6)


def _psd(name: str, strain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spectrum = contenders.ALL[name](strain)
    return spectrum.frequencies, spectrum.values


def disturbed_noise() -> Table:
    """Per cent of SNR lost, and the SNR's variance, on 128 s."""
    tone, with_tone = testing.wandering_line(CURVE, 128)
    modulated = [testing.modulated_line(CURVE, 128, seed) for seed in SEEDS]
    ends = sum(testing.burst(CURVE, 128, time, snr=1000) for time in (0.4, 127.1))
    additions = {
        "None": 0,
        "8 arches of 3 s, SNR 15 each": testing.arches(CURVE, 128, 8, snr=15),
        "8 arches of 3 s, SNR 300 each": testing.arches(CURVE, 128, 8, snr=300, top=70),
        "SNR 1000 in the first and last second": ends,
        "One glitch of SNR 100 000": testing.burst(CURVE, 128, 50, 1e5, 60, 0.005),
        "A line wandering over 1 Hz": tone,
    }
    noises = [testing.noise(CURVE, 128, seed) for seed in SEEDS]
    cases = {case: [noise + added for noise in noises] for case, added in additions.items()}
    cases["Level drifting by 20%"] = [testing.drifting(noise, 0.2) for noise in noises]
    cases["An amplitude-modulated line"] = [
        noise + line for noise, (line, _) in zip(noises, modulated, strict=True)
    ]
    truths = {
        "A line wandering over 1 Hz": with_tone,
        "An amplitude-modulated line": modulated[0][1],
    }
    everyone = contenders.with_best_welch(128)
    names = [*NAMES[:-1], "Welch median, best length", NAMES[-1]]
    table = [["Disturbance", *names]]
    for case, strains in cases.items():
        truth = testing.remembering(truths.get(case, CURVE))
        scores = [best_quality(everyone[name], strains, truth) for name in names]
        table.append([case, *(f"{100 * loss:.2f} ({variance:.3f})" for loss, variance in scores)])
    return table


def signals() -> Table:
    """Per cent change in the SNR of a signal of SNR 30 when it lies inside the PSD's data."""
    table = [["Masses (solar)", "Data", *NAMES]]
    for seconds in (32, 128):
        noises = [testing.noise(CURVE, seconds, seed) for seed in SEEDS]
        for mass in (30, 8, 1.4):
            wave = testing.merger(CURVE, seconds, mass, snr=30)
            changes = [
                [testing.snr_change(wave, _psd(name, x + wave), _psd(name, x)) for x in noises]
                for name in NAMES
            ]
            cells = (f"{100 * np.mean(change):+.2f}" for change in changes)
            table.append([f"{mass} + {mass}", f"{seconds} s", *cells])
    return table

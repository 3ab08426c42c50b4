"""How often an unprotected merger is harmed in silence, and how often a glitch is taken for one."""

import dataclasses
import warnings
from collections import Counter

import numpy as np

import wavpsd
from benchmarks.glitches.cases import Stretch, corpus, subtracted
from wavpsd import testing
from wavpsd._input.binaries import Binary

EACH, EACH_IN_TWO = 24, 45
HARM = 0.05  # of the SNR
# The range of chirp mass, the least mass ratio, the greatest spin, the range of SNR.
KINDS = {
    "Chirp mass 1.2 to 5, SNR 30 to 100": ((1.2, 5), 0.5, 0.3, (30, 100)),
    "Chirp mass 5 to 15, SNR 12 to 60": ((5, 15), 0.5, 0.6, (12, 60)),
    "Chirp mass 15 to 50, SNR 10 to 60": ((15, 50), 0.5, 0.6, (10, 60)),
    "Chirp mass 50 to 120, SNR 10 to 60": ((50, 120), 0.5, 0.6, (10, 60)),
    "Mass ratio down to 0.1, spins to 0.95": ((5, 50), 0.1, 0.95, (12, 60)),
    "Within 0.3 s of a real glitch, SNR 20": ((8, 60), 0.5, 0.6, (20, 20)),
}
OUTCOMES = ("Untouched", "Left in, with a warning", "Harmed, with a warning", "Harmed in silence")


def injections() -> list[list[str]]:
    """Put precessing binaries with higher modes in real noise, and subtract with no protection."""
    rng = np.random.default_rng(0)
    quiet = [s for s in corpus() if not s.glitches and s.event > 44]
    spoilt = [s for s in corpus() if s.glitches]
    rows = [["Injections", *OUTCOMES]]
    for kind, ranges in KINDS.items():
        counts: Counter[str] = Counter()
        for index in range(EACH):
            stretch, time = _placed(rng, spoilt if "glitch" in kind else quiet, index)
            counts[_outcome(stretch, *drawn(rng, time, *ranges))] += 1
        rows.append([kind, *(str(counts[outcome]) for outcome in OUTCOMES)])
    return rows


def two_detectors() -> list[list[str]]:
    """Put each binary in two unrelated stretches, the second at SNR 8 to 12, unprotected.

    The control adds the signal only after subtraction, which then cannot have touched it.
    """
    rng = np.random.default_rng(1)
    quiet = [s for s in corpus() if not s.glitches and s.event > 44]
    spoilt = [s for s in corpus() if s.glitches]
    rows = [["Injections in two detectors", "Number", "Harmed in either", "In the control"]]
    for kind, ranges in list(KINDS.items())[1:]:
        harmed = np.zeros(2, int)
        for index in range(EACH_IN_TWO):
            first, time = _placed(rng, spoilt if "glitch" in kind else quiet, index)
            second, _ = quiet[(index + 7) % len(quiet)].around(24, 32)
            binary, snr = drawn(rng, time, *ranges)
            turn, delay = rng.uniform(0, 2 * np.pi), rng.uniform(-0.01, 0.01)
            other = dataclasses.replace(
                binary, time=time + delay, antenna=(np.cos(turn), np.sin(turn))
            )
            cases = {"H1": (first, binary, snr), "L1": (second, other, rng.uniform(8, 12))}
            harmed += [_is_either_harmed(cases, is_added) for is_added in (True, False)]
        rows.append([kind, str(EACH_IN_TWO), *map(str, harmed)])
    return rows


def _is_either_harmed(cases: dict[str, tuple[Stretch, Binary, float]], is_added: bool) -> bool:
    from gwpy.timeseries import TimeSeries

    waveforms = {name: stretch.waveform(*signal) for name, (stretch, *signal) in cases.items()}
    strains = {
        name: TimeSeries(stretch.samples + is_added * waveforms[name], sample_rate=stretch.rate)
        for name, (stretch, *_) in cases.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = wavpsd.subtract_transients(strains)
    return any(
        _is_harmed(stretch, waveforms[name], results[name].model.value)
        for name, (stretch, *_) in cases.items()
    )


def false_alarms() -> list[list[str]]:
    """Count the warnings that real events, real glitches and simulated blips draw."""
    events, real, simulated = Counter(), Counter(), Counter()
    for stretch in corpus():
        result, candidates = subtracted(stretch.samples, stretch.rate)
        near = [s for s in candidates if abs(s.time - stretch.event) < 0.2]
        _tally(events, 1, near)
        others = sum(abs(t.time - stretch.event) > 0.2 for t in result.transients)
        _tally(real, others, [s for s in candidates if s not in near])
    for seed in range(10):
        noise = testing.noise(testing.detector, 64, seed, 1024)
        strain = noise + testing.glitches(testing.detector, 64, 10, seed, 1024)
        _tally(simulated, 10, subtracted(strain, 1024)[1])
    rows = [["", "Number", "Left in, with a warning", "Removed, with a warning"]]
    for name, counts in (
        ("Real events, in one detector", events),
        ("Real glitches", real),
        ("Simulated sine-Gaussians of SNR 20 to 1000", simulated),
    ):
        rows.append([name, *(str(counts[key]) for key in ("all", "left", "removed"))])
    return rows


def _placed(rng, stretches: list[Stretch], index: int) -> tuple[Stretch, float]:
    """Return 32 s and a time in them: near the loudest glitch, if there is one."""
    whole = stretches[index % len(stretches)]
    if whole.glitches:
        return whole.around(whole.glitches[0].time + rng.uniform(-0.3, 0.3), 32)
    return whole.around(rng.uniform(24, 30), 32)


def _tally(counts: Counter, number: int, candidates: list) -> None:
    counts.update(all=number)
    counts.update("left" if candidate.convincing else "removed" for candidate in candidates)


def drawn(
    rng, time, chirp_masses, least_ratio, most_spin, snrs, most_ratio=1
) -> tuple[Binary, float]:
    chirp_mass, ratio, snr = (
        np.exp(rng.uniform(*np.log(span)))
        for span in (chirp_masses, (least_ratio, most_ratio), snrs)
    )
    mass = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
    spins = rng.normal(size=(2, 3))
    spins *= rng.uniform(0, most_spin, (2, 1)) / np.linalg.norm(spins, axis=1, keepdims=True)
    angles = {"inclination": np.arccos(rng.uniform(0.2, 1)), "phase": rng.uniform(0, 2 * np.pi)}
    shape = {"spins": tuple(spins.ravel()), "approximant": "IMRPhenomXPHM"}
    return Binary(mass, mass * ratio, time, **angles, **shape), snr


def _outcome(stretch: Stretch, binary: Binary, snr: float) -> str:
    waveform = stretch.waveform(binary, snr)
    result, candidates = subtracted(stretch.samples + waveform, stretch.rate)
    harmed = _is_harmed(stretch, waveform, result.model)
    if any(abs(candidate.time - binary.time) < 0.15 for candidate in candidates):
        return OUTCOMES[2 if harmed else 1]
    return OUTCOMES[3 if harmed else 0]


def _is_harmed(stretch: Stretch, waveform: np.ndarray, model: np.ndarray) -> bool:
    template = stretch.weighted(waveform)
    template /= np.vdot(template, template).real
    # A glitch's own overlap with the signal is rightly removed, and so may the noise's be.
    taken = np.vdot(template, stretch.weighted(model)).real
    found = np.vdot(template, stretch.weighted(stretch.samples + waveform - model)).real
    return bool(taken > HARM and found < 1 - HARM)

"""What subtraction does to a protected signal that has no glitch near it."""

import time
import warnings

import numpy as np

import wavpsd
from benchmarks.glitches.cases import corpus
from benchmarks.glitches.mergers import HARM, drawn

EACH = 40
# The range of chirp mass, the least mass ratio, the greatest spin, the range of SNR, and the
# greatest mass ratio if it is not 1.
KINDS = {
    "Chirp mass 10 to 80, mass ratio from 0.25, SNR 15 to 100": ((10, 80), 0.25, 0.9, (15, 100)),
    "The same at SNR 100 to 400": ((10, 80), 0.25, 0.9, (100, 400)),
    "Chirp mass 3 to 40, mass ratio from 0.1, SNR 30 to 400": ((3, 40), 0.1, 0.95, (30, 400)),
    "Chirp mass 50 to 120, mass ratio from 0.15, SNR 40 to 200": ((50, 120), 0.15, 0.95, (40, 200)),
    "Chirp mass 4 to 100, mass ratio 0.1 to 0.2, SNR 50 to 400": (
        (4, 100),
        0.1,
        0.95,
        (50, 400),
        0.2,
    ),
}


def table() -> list[list[str]]:
    """Protect precessing mergers with higher modes by equal masses, in quiet real noise."""
    rng = np.random.default_rng(2)
    quiet = [s for s in corpus() if not s.glitches and s.event > 44]
    columns = "Number", "Changed by 5%", "Of those, in silence", "Greatest change", "Slowest"
    rows = [["Protected injections", *columns]]
    for kind, ranges in KINDS.items():
        results = []
        for index in range(EACH):
            stretch, when = quiet[index % len(quiet)].around(rng.uniform(24, 30), 32)
            binary, snr = drawn(rng, when, *ranges)
            waveform, started = stretch.waveform(binary, snr), time.process_time()
            mass = 1.03 * 2**0.2 * binary.chirp_mass
            trigger = {"mass1": mass, "mass2": mass, "time": when + 0.005}
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                strain = stretch.samples + waveform
                model = wavpsd.subtract_transients(strain, stretch.rate, protect=trigger).model
            seconds = time.process_time() - started
            overlap = np.vdot(stretch.weighted(waveform), stretch.weighted(model))
            is_told = any(abs(getattr(each.message, "time", np.inf) - when) < 2 for each in caught)
            results.append((abs(overlap) / snr**2, is_told, seconds))
        changes, told, seconds = np.array(results).T
        counts = EACH, np.sum(changes > HARM), np.sum((changes > HARM) & (told == 0))
        slowest = f"{seconds.max() / np.median(seconds):.0f} times the median"
        rows.append([kind, *map(str, counts), f"{changes.max():.1%}", slowest])
    return rows

"""Known spectra, as functions of frequency in Hz, and stationary Gaussian noise that has them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, special

from wavpsd._core.arrays import Floats

RATE = 4096
Curve = Callable[[Floats], Floats]
Resonance = tuple[float, float, float]


def bucket(f: Floats) -> Floats:
    """A smooth floor of the size and shape of a ground-based detector's, with a seismic wall."""
    f = np.maximum(f, 8.0)
    return 2e-47 * ((16 / f) ** 18 * 30 + (45 / f) ** 4.5 + 1 + (f / 400) ** 2)


def with_lines(floor: Curve, lines: Sequence[Resonance]) -> Curve:
    """Add (centre, half width, height) resonances, whose skirts fall as the cube of the offset."""

    def curve(f: Floats) -> Floats:
        return floor(f) * (1 + sum(h / (1 + ((f - c) / w) ** 2) ** 1.5 for c, w, h in lines))

    return curve


LINES: list[Resonance] = [
    (35.1, 0.008, 400),
    (50, 0.02, 600),
    (150, 0.03, 40),
    (212, 0.4, 4),
    (304.6, 0.01, 900),
]
LINES += [(443.2, 0.006, 2e4), (446.9, 0.006, 3e3), (451.3, 0.006, 1e4), (889.4, 0.01, 5e3)]
detector = with_lines(bucket, LINES)


def lorentzian(f: Floats, centre: float, half_width: float, height: float) -> Floats:
    """A thermally driven mode, in units of the floor."""
    return height / (1 + ((f - centre) / half_width) ** 2)


def forest_floor(f: Floats) -> Floats:
    """A floor with three broad bumps."""
    f = np.maximum(f, 7.0)
    smooth = 1e-46 * ((21 / f) ** 12 * 300 + (70 / f) ** 2.6 + 1 + (f / 300) ** 2)
    bumps = [(47, 3.0, 3.0), (155, 9.0, 1.5), (420, 25.0, 1.0)]
    return smooth * (1 + sum(h * np.exp(-(((f - c) / w) ** 2)) for c, w, h in bumps))


_draw = np.random.default_rng(11).uniform
FOREST_LINES: list[Resonance] = [
    (_draw(25, 1000), 10 ** _draw(-2.3, -0.7), 10 ** _draw(0.3, 2.3)) for _ in range(60)
]


def _forest(f: Floats) -> Floats:
    """Sixty Lorentzian lines of every size."""
    return forest_floor(f) * (1 + sum(lorentzian(f, *line) for line in FOREST_LINES))


def _underground(f: Floats) -> Floats:
    """A floor that is best near 40 Hz, with mains harmonics of Gaussian shape."""
    f = np.maximum(f, 2.0)
    floor = 3e-49 * ((6 / f) ** 10 * 100 + (25 / f) ** 1.5 + 0.4 + (f / 500) ** 2)
    offset = (f + 25) % 50 - 25
    return floor * (1 + (f > 25) * 2000 * (50 / f) ** 2 * np.exp(-((offset / 0.04) ** 2)))


def _wandering(f: Floats) -> Floats:
    """Lines that sweep to and fro: flat-topped at a steady speed, horned if as a sine."""
    profile = np.ones_like(f, dtype=float)
    for centre, swing, height, horned in [
        (33.0, 0.3, 40, False),
        (60.0, 0.06, 500, True),
        (87.0, 0.8, 12, True),
        (139.0, 1.5, 3, False),
        (180.0, 0.2, 60, True),
        (347.0, 2.0, 200, False),
    ]:
        offset = np.abs(f - centre) / swing
        top = 1 / np.sqrt(np.maximum(1 - offset**2, 0.05)) if horned else 1
        profile += height * top * special.expit((1 - offset) * swing / 0.01)
    return bucket(f) * profile


def _sidebands(f: Floats) -> Floats:
    """Carriers modulated by slow motion: each has a pedestal and pairs of unequal sidebands."""
    profile = np.ones_like(f, dtype=float)
    for centre, height in [(36.7, 800), (60.0, 3000), (120.0, 200), (331.9, 5000)]:
        offset = f - centre
        profile += height * (np.exp(-((offset / 0.02) ** 2)) + 2e-3 / (1 + (offset / 1.2) ** 6))
        for spacing, share in [(0.15, 0.05), (0.44, 0.02), (1.0, 0.01), (2.3, 0.004)]:
            sideband = np.exp(-(((np.abs(offset) - spacing) / 0.03) ** 2))
            profile += height * share * sideband * np.where(offset > 0, 1, 0.5)
    return bucket(f) * profile


CURVES = {
    "lines": detector,
    "forest": _forest,
    "underground": _underground,
    "smooth": bucket,
    "wandering": _wandering,
    "sidebands": _sidebands,
}


def remembering(curve: Curve) -> Curve:
    """Wrap a curve so that it is evaluated once for each grid."""
    known: dict[tuple[int, float, float], Floats] = {}

    def lookup(f: Floats) -> Floats:
        key = (f.size, float(f.flat[0]), float(f.flat[-1]))
        if key not in known:
            known[key] = curve(f)
        return known[key]

    return lookup


def noise(curve: Curve, seconds: float, seed: int, rate: float = RATE) -> Floats:
    """Gaussian noise of one-sided density `curve`, whose ends do not join up."""
    count = round(seconds * rate)
    period = fft.next_fast_len(2 * count, real=True)
    white = np.random.default_rng(seed).normal(size=period)
    gain = np.sqrt(curve(fft.rfftfreq(period, 1 / rate)) * rate / 2)
    return fft.irfft(fft.rfft(white) * gain, period)[:count]


def scaled_to_snr(waveform: Floats, curve: Curve, snr: float, rate: float = RATE) -> Floats:
    """Scale a time-domain waveform to an optimal matched-filter SNR."""
    density = curve(fft.rfftfreq(waveform.size, 1 / rate))
    norm = 4 / (rate * waveform.size) * np.sum(np.abs(fft.rfft(waveform)) ** 2 / density)
    return waveform * snr / np.sqrt(norm)

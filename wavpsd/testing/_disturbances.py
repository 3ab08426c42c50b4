"""What real data do that stationary Gaussian noise does not."""

import numpy as np
from scipy import fft, signal

from wavpsd._core.arrays import Floats

from ._curves import RATE, Curve, noise, scaled_to_snr


def _times(seconds: float, rate: float) -> Floats:
    return np.arange(round(seconds * rate)) / rate


def burst(
    curve: Curve,
    seconds: float,
    time: float,
    snr: float,
    frequency: float = 100.0,
    width: float = 0.02,
    rate: float = RATE,
) -> Floats:
    """A sine-Gaussian glitch of a given SNR."""
    lag = _times(seconds, rate) - time
    shape = np.exp(-((lag / width) ** 2)) * np.sin(2 * np.pi * frequency * lag)
    return scaled_to_snr(shape, curve, snr, rate)


def glitches(curve: Curve, seconds: float, count: int, seed: int, rate: float = RATE) -> Floats:
    """Sine-Gaussians from 30 to 300 Hz, with SNRs from 20 to 1000."""
    draw = np.random.default_rng([seed, 1]).uniform
    density = curve(fft.rfftfreq(round(seconds * rate), 1 / rate))
    total = np.zeros(round(seconds * rate))
    for _ in range(count):
        frequency = 30 * 10 ** draw(0, 1)
        time, snr, width = draw(1, seconds - 1), 20 * 50 ** draw(0, 1), draw(0.3, 2.5) / frequency
        total += burst(lambda _: density, seconds, time, snr, frequency, width, rate)
    return total


def arches(
    curve: Curve,
    seconds: float,
    count: int,
    snr: float,
    top: float = 45.0,
    duration: float = 3.0,
    rate: float = RATE,
) -> Floats:
    """Scattered light: evenly spaced tones that each rise to a top frequency and fall back."""
    t = _times(seconds, rate)
    total = np.zeros(t.size)
    for centre in (np.arange(count) + 0.5) * seconds / count:
        inside = np.abs(t - centre) < duration / 2
        frequency = top * np.cos(np.pi * (t[inside] - centre) / duration)
        envelope = signal.windows.tukey(inside.sum(), 0.3)
        total[inside] = envelope * np.sin(2 * np.pi * np.cumsum(frequency) / rate)
    return scaled_to_snr(total, curve, snr * np.sqrt(count), rate)


def drifting(strain: Floats, change: float) -> Floats:
    """Ramp the power by a fraction from start to end, keeping its mean."""
    return strain * np.sqrt(1 + change * np.linspace(-0.5, 0.5, strain.size))


def wandering_line(
    curve: Curve,
    seconds: float,
    centre: float = 87.0,
    swing: float = 0.5,
    height: float = 100.0,
    rate: float = RATE,
) -> tuple[Floats, Curve]:
    """Return a tone that sweeps to and fro, and the curve with the tone's mean density added."""
    frequency = centre + swing * signal.sawtooth(2 * np.pi * _times(seconds, rate) / 41, 0.5)
    density = height * curve(np.array(centre))
    tone = np.sqrt(4 * swing * density) * np.sin(2 * np.pi * np.cumsum(frequency) / rate)
    return tone, lambda f: curve(f) + density * (np.abs(f - centre) < swing)


def modulated_line(
    curve: Curve,
    seconds: float,
    seed: int,
    centre: float = 73.0,
    height: float = 300.0,
    rate: float = RATE,
) -> tuple[Floats, Curve]:
    """Return a tone whose amplitude swings with slow motion, and the curve with its density added.

    The motion has a steady part and swings at 0.15 and 0.6 Hz, so the tone has two pairs of
    sidebands. Unlike those of Gaussian noise, the two in a pair are copies of each other.
    """
    peak = height * float(curve(np.array(centre)))

    def motion(f: Floats) -> Floats:
        swings = ((0.0, 0.02, 1.0), (0.15, 0.05, 0.1), (0.6, 0.1, 0.02))
        return peak * np.sum([h * np.exp(-(((f - c) / w) ** 2)) for c, w, h in swings], axis=0)

    amplitude = noise(motion, seconds, seed + 2**32, rate)
    tone = 2 * amplitude * np.sin(2 * np.pi * centre * _times(seconds, rate))
    return tone, lambda f: curve(f) + motion(np.abs(f - centre))


def merger(curve: Curve, seconds: float, mass: float, snr: float, rate: float = RATE) -> Floats:
    """An equal-mass binary, of that mass each, that merges three quarters of the way through."""
    from pycbc.waveform import get_td_waveform

    plus, _ = get_td_waveform(
        approximant="IMRPhenomD", mass1=mass, mass2=mass, delta_t=1 / rate, f_lower=22
    )
    lag = _times(seconds, rate) - 0.75 * seconds
    wave = np.interp(lag, plus.sample_times.numpy(), plus.numpy(), left=0, right=0)
    return scaled_to_snr(wave * signal.windows.tukey(wave.size, 0.02), curve, snr, rate)

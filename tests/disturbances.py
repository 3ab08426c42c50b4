"""What real data do that stationary Gaussian noise does not."""

import numpy as np
from scipy import fft, signal

import simulation
from simulation import RATE


def _times(seconds):
    return np.arange(round(seconds * RATE)) / RATE


def glitches(curve, seconds, count, seed):
    """Sine-Gaussians from 30 to 300 Hz, with SNRs from 20 to 1000."""
    draw = np.random.default_rng([seed, 1]).uniform
    density = curve(fft.rfftfreq(round(seconds * RATE), 1 / RATE))
    total = 0
    for _ in range(count):
        frequency = 30 * 10 ** draw(0, 1)
        time, snr, width = draw(1, seconds - 1), 20 * 50 ** draw(0, 1), draw(0.3, 2.5) / frequency
        total += simulation.burst(lambda _: density, seconds, time, snr, frequency, width)
    return total


def arches(curve, seconds, count, snr, top=45.0, duration=3.0):
    """Scattered light: evenly spaced tones that each rise to a top frequency and fall back."""
    t = _times(seconds)
    total = np.zeros(t.size)
    for centre in (np.arange(count) + 0.5) * seconds / count:
        inside = np.abs(t - centre) < duration / 2
        frequency = top * np.cos(np.pi * (t[inside] - centre) / duration)
        envelope = signal.windows.tukey(inside.sum(), 0.3)
        total[inside] = envelope * np.sin(2 * np.pi * np.cumsum(frequency) / RATE)
    return simulation.scaled_to_snr(total, curve, snr * np.sqrt(count))


def drifting(strain, change):
    """Ramp the power by a fraction from start to end, keeping its mean."""
    return strain * np.sqrt(1 + change * np.linspace(-0.5, 0.5, strain.size))


def wandering_line(curve, seconds, centre=87.0, swing=0.5, height=100.0):
    """Return a tone that sweeps to and fro, and the curve with the tone's mean density added."""
    frequency = centre + swing * signal.sawtooth(2 * np.pi * _times(seconds) / 41, 0.5)
    density = height * curve(np.array(centre))
    tone = np.sqrt(4 * swing * density) * np.sin(2 * np.pi * np.cumsum(frequency) / RATE)
    return tone, lambda f: curve(f) + density * (np.abs(f - centre) < swing)


def merger(curve, seconds, mass, snr):
    """An equal-mass binary, of that mass each, that merges three quarters of the way through."""
    from pycbc.waveform import get_td_waveform

    plus, _ = get_td_waveform(
        approximant="IMRPhenomD", mass1=mass, mass2=mass, delta_t=1 / RATE, f_lower=22
    )
    lag = _times(seconds) - 0.75 * seconds
    wave = np.interp(lag, plus.sample_times.numpy(), plus.numpy(), left=0, right=0)
    return simulation.scaled_to_snr(wave * signal.windows.tukey(wave.size, 0.02), curve, snr)


def snr_change(wave, with_wave, without):
    """Return the relative change in a signal's SNR when it is inside the data of the PSD."""
    f = fft.rfftfreq(wave.size, 1 / RATE)
    band = (f > simulation.BAND[0]) & (f < simulation.BAND[1])
    power = np.abs(fft.rfft(wave))[band] ** 2
    norms = [np.sum(power / np.interp(f[band], *psd)) for psd in (with_wave, without)]
    return np.sqrt(norms[0] / norms[1]) - 1

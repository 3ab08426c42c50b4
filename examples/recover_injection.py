"""Recover a signal from simulated detector noise with PyCBC, using Welch's PSD and a wavelet PSD.

The noise has a known spectrum, so each estimate is also judged against the truth. That matters:
the SNR of one event is a poor judge, because a noisy or low PSD raises it.
"""

import numpy as np
import pycbc.psd
from pycbc.filter import matched_filter, sigma
from pycbc.noise import noise_from_psd
from pycbc.waveform import get_fd_waveform

import pycbc_wavpsd

RATE, DURATION, LOW_FREQUENCY = 2048, 128, 20
MERGER_TIME, OPTIMAL_SNR = 80.0, 15
DELTA_F, LENGTH = 1 / DURATION, DURATION * RATE // 2 + 1
# Centre (Hz), half width (Hz) and height of mains, calibration and violin lines.
LINES = [(36.7, 0.02, 200), (60, 0.03, 300), (120, 0.03, 30), (332, 0.02, 500), (505, 0.02, 5000)]


def true_psd():
    """Return Advanced LIGO's design curve, with lines."""
    psd = pycbc.psd.aLIGOZeroDetHighPower(LENGTH, DELTA_F, 10)
    f = psd.sample_frequencies.numpy()
    psd.data *= 1 + sum(height / (1 + ((f - f0) / width) ** 2) ** 2 for f0, width, height in LINES)
    return psd


def quality(template, psd, truth):
    """Return the share of the optimal SNR that a PSD loses, and its SNR's variance in noise."""
    band = slice(LOW_FREQUENCY * DURATION, -1)
    signal = np.abs(template.numpy()[band]) ** 2
    used, true = psd.numpy()[band], truth.numpy()[band]
    claimed, actual = np.sum(signal / used), np.sum(signal / used * true / used)
    return 1 - claimed / np.sqrt(actual * np.sum(signal / true)), actual / claimed


def main():
    truth = true_psd()
    template, _ = get_fd_waveform(
        approximant="IMRPhenomD", mass1=12, mass2=10, f_lower=LOW_FREQUENCY, delta_f=DELTA_F
    )
    template.resize(LENGTH)
    template *= OPTIMAL_SNR / sigma(template, truth, LOW_FREQUENCY)
    strain = noise_from_psd(DURATION * RATE, 1 / RATE, truth, seed=0)
    strain.data += template.cyclic_time_shift(MERGER_TIME).to_timeseries().numpy()

    psds = {
        "Welch (median)": pycbc.psd.interpolate(strain.psd(4), DELTA_F),
        "wavelet-adaptive": pycbc_wavpsd.estimate(strain, "wavelet-adaptive"),
        "true": truth,
    }

    print(f"Injected a merger at {MERGER_TIME:g} s with an optimal SNR of {OPTIMAL_SNR}.\n")
    print(f"{'PSD':18}{'found at (s)':>14}{'SNR':>8}{'SNR lost':>11}{'noise variance':>17}")
    for name, psd in psds.items():
        snr = abs(matched_filter(template, strain, psd, LOW_FREQUENCY).crop(16, 8))
        peak = snr.numpy().argmax()
        loss, variance = quality(template, psd, truth)
        print(
            f"{name:18}{snr.sample_times[peak]:14.3f}{snr[peak]:8.2f}"
            f"{abs(loss):11.2%}{variance:17.3f}"
        )
    print(
        "\nThe last two columns are averages over all noise with the true spectrum. A variance"
        "\nabove 1 inflates every SNR, of signals and of noise alike."
    )


if __name__ == "__main__":
    main()

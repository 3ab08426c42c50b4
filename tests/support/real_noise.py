"""Every long stretch of real noise, and a reference spectrum that owes nothing to wavpsd."""

import numpy as np
from gwpy.timeseries import TimeSeries
from scipy import signal

import real_data

BAND = (20, 400)
# The files are listed only when a test runs, so that a missing corpus skips or fails it.
SHARES = 12
FRAMES = {
    "long/H-H1_GWOSC_O3b_4KHZ_R1-1266281937-128.gwf": "H1:GWOSC-4KHZ_R1_STRAIN",
    "GW250114-H1.gwf": "Strain",
}


def stretches(share):
    """Yield the path, the strain and the flags that name its channel, for a share of the files."""
    every = [(p, None) for p in real_data.corpus() + real_data.corpus("corpus/altered")]
    every += [(real_data.path(f"long/{d}-1126259332.4-128.hdf5"), None) for d in ("H1", "L1")]
    every += [(real_data.path(name), channel) for name, channel in FRAMES.items()]
    assert len(every) > 5 * SHARES
    for path, channel in every[share::SHARES]:
        strain = TimeSeries.read(path, channel) if channel else TimeSeries.read(path)
        yield path, strain, ("--channel", channel) if channel else ()


def segment_window(strain):
    return signal.get_window(("tukey", 0.2), 4 * round(strain.sample_rate.value))


def level(psd, reference):
    """The median ratio of two PSDs on the grid of a 4 s segment."""
    return np.median((np.asarray(psd) / reference)[4 * BAND[0] : 4 * BAND[1]])


def quiet_welch(strain, window=None):
    """Mean Welch without the segments that hold a glitch or a hole, which would move a median."""
    window, rate = segment_window(strain) if window is None else window, strain.sample_rate.value
    powers = signal.spectrogram(strain.value, rate, window, noverlap=3 * window.size // 4)[2].T
    upper = np.quantile(powers, 0.75, axis=0)
    loudness = np.array([level(power, upper) for power in powers])
    # A hole may fill half of a file.
    usual = np.median(loudness[loudness > np.quantile(loudness, 0.75) / 3])
    quiet = powers[(loudness > usual / 1.2) & (loudness < usual * 1.2)]
    # `level` takes a median, and that of a mean of k periodograms is low by 1 / (3 k).
    return quiet.mean(axis=0) / (1 - 4 / (3 * (len(quiet) + 3)))

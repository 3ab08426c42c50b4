"""The estimators in PyCBC Live's own strain buffer. This needs no MPI."""

import tempfile
import time
from dataclasses import dataclass, field

import numpy as np
from gwpy.timeseries import TimeSeries
from pycbc import DYN_RANGE_FAC

import wavpsd
from benchmarks.common import corpus_data
from pycbc_wavpsd._live_buffer import EstimatingBuffer
from wavpsd import testing

METHODS = ["median", *wavpsd.methods()]
RATE, STRIDE, EPOCH = 2048, 8, 1_272_790_000
ABORT_DIFFERENCE = 0.15
# Every update replaces the PSD, so that each can be scored.
SETTINGS = {
    "max_buffer": 96,
    "psd_samples": 30,
    "psd_segment_length": 4,
    "psd_inverse_length": 3.5,
    "psd_abort_difference": ABORT_DIFFERENCE,
    "low_frequency_cutoff": 18,
    "highpass_frequency": 13,
    "trim_padding": 0.5,
    "autogating_cluster": 0.5,
    "autogating_pad": 0.5,
    "autogating_width": 0.25,
    "autogating_taper": 0.25,
    "autogating_duration": 16,
    "autogating_psd_segment_length": 2,
    "autogating_psd_stride": 1,
    "force_update_cache": False,
}


@dataclass
class Updates:
    """What one method gave in each stride."""

    seconds: list[float] = field(default_factory=list)
    ranges: list[float] = field(default_factory=list)
    aborts: int = 0
    filters: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    @property
    def steps(self):
        """The relative changes in range from one update to the next."""
        return np.abs(np.diff(self.ranges)) / self.ranges[:-1]


def follow(strain, rate=RATE, gating_threshold=50):
    """Feed strain to a buffer for each method, stride by stride, as pycbc_live does."""
    seconds = int(strain.size / rate)
    results = {method: Updates() for method in METHODS}
    with tempfile.TemporaryDirectory() as folder:
        frame = f"{folder}/H-TEST-{EPOCH}-{seconds}.gwf"
        TimeSeries(strain[: seconds * rate], t0=EPOCH, sample_rate=rate, name="H1:X").write(frame)
        settings = SETTINGS | {"sample_rate": rate, "autogating_threshold": gating_threshold}
        buffers = {name: EstimatingBuffer([frame], "H1:X", EPOCH, **settings) for name in METHODS}
        for method, buffer in buffers.items():
            buffer.choose(method, {})
        for _ in range(seconds // STRIDE):
            for method, buffer in buffers.items():
                if buffer.advance(STRIDE):
                    _update(buffer, results[method])
    return results


def _update(buffer, updates):
    start = time.process_time()
    updates.aborts += not buffer.recalculate_psd()
    updates.seconds.append(time.process_time() - start)
    updates.ranges.append(buffer.psd.dist)
    used = buffer.overwhitened_data(1 / 32).psd
    updates.filters.append(
        (used.sample_frequencies.numpy(), used.numpy() / np.float64(DYN_RANGE_FAC) ** 2)
    )


def _label(method):
    return "Welch (`median`)" if method == "median" else f"`{method}`"


def _scores(updates):
    return np.mean([testing.filter_quality(*psd, testing.detector) for psd in updates.filters], 0)


def _rms(values):
    return np.sqrt(np.mean(np.square(values)))


def quiet():
    """Stationary noise: cost, SNR lost and jitter."""
    results = follow(testing.noise(testing.detector, 464, 0, RATE))
    rows = [["Method", "Update", "Of the stride", "SNR lost", "SNR variance", "Range jitter"]]
    for method, updates in results.items():
        seconds, (loss, variance) = np.median(updates.seconds), _scores(updates)
        cost = [f"{1000 * seconds:.0f} ms", f"{seconds / STRIDE:.1%}"]
        scores = [f"{loss:.2%}", f"{variance:.3f}", f"{_rms(updates.steps):.2%}"]
        rows.append([_label(method), *cost, *scores])
    return rows


def glitchy():
    """Loud glitches that come and go, with autogating and without it."""
    seconds = 304
    strain = testing.noise(testing.detector, seconds, 1, RATE)
    strain += testing.glitches(testing.detector, seconds, 30, seed=1, rate=RATE)
    storm = slice(140 * RATE, 188 * RATE)
    strain[storm] += testing.arches(testing.detector, 48, count=12, snr=40, rate=RATE)
    rows = [["Method", "Autogating", "Aborts", "Largest step", "Range jitter", "SNR lost"]]
    for threshold in (50, None):
        for method, updates in follow(strain, gating_threshold=threshold).items():
            aborts = f"{updates.aborts} of {updates.steps.size}"
            steps = [f"{updates.steps.max():.1%}", f"{_rms(updates.steps):.2%}"]
            loss = f"{_scores(updates)[0]:.2%}"
            rows.append([_label(method), "on" if threshold else "off", aborts, *steps, loss])
    return rows


def real():
    """The stretches of O1-O3 noise that are long enough for several updates."""
    long = (s for s in corpus_data.stretches(80) if s.rate in (1024, 2048))
    runs = [follow(stretch.samples, stretch.rate) for stretch in long]
    rows = [["Method", "Stretches", "Aborts", "Median step", "Largest step"]]
    for method in METHODS:
        steps = np.concatenate([run[method].steps for run in runs])
        aborts = f"{sum(run[method].aborts for run in runs)} of {steps.size}"
        sizes = [f"{np.median(steps):.2%}", f"{steps.max():.1%}"]
        rows.append([_label(method), str(len(runs)), aborts, *sizes])
    return rows

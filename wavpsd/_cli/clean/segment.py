"""``wavpsd clean --segment``: fit one signal in one segment, and print the hosts' settings."""

import argparse
import dataclasses
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wavpsd._api.blockwise import CleanedBlock
from wavpsd._api.export import CleanedSegment, clean_segment
from wavpsd._api.model import NoiseModel
from wavpsd._cli.flags import BILBY_PIPE_ROLL_OFF, TaperedSegment
from wavpsd._cli.terminal import blamed, say
from wavpsd._core.arrays import Span
from wavpsd._core.bands import usual_band
from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._files.joining import cropped
from wavpsd._files.recording import Recording, format_span, format_time
from wavpsd._glitches.records import Transient
from wavpsd._joint.findings import MergerWarning, TransientWarning

from .plan import CleanJob


class SegmentFit(NamedTuple):
    """The analysis that all the detectors share, and one detector's data, result and warnings."""

    span: Span
    segment: TaperedSegment
    band: tuple[float, float]
    trigger_time: float
    recording: Recording
    model: NoiseModel
    cleaned: CleanedSegment
    doubts: list[TransientWarning]

    @property
    def record(self) -> dict[str, Any]:
        """What the files record of the analysis that they suit."""
        signals = self.cleaned.spectrum.options["signal"]
        return {"at": self.span, "segment": dataclasses.asdict(self.segment), "signal": signals}

    def blocks(self) -> Iterator[CleanedBlock]:
        """Yield the whole strain as one block, with its warnings, as `clean_blocks` would."""
        mergers = []
        for doubt in self.doubts:
            if isinstance(doubt, MergerWarning):
                mergers.append(doubt.candidate)
            else:
                warnings.warn(doubt, stacklevel=1)
        glitches, strain = self.cleaned.glitches, self.cleaned.strain.value
        rows = glitches[glitches["subtracted"]][list(Transient._fields)].tolist()
        removed = np.nan_to_num(self.recording.samples - strain)
        found = tuple(map(Transient._make, rows)), tuple(mergers)
        yield CleanedBlock(0, strain, removed, strain.size, *found, self.model.stationary)


def fit_segment(arguments: argparse.Namespace, jobs: list[CleanJob]) -> dict[CleanJob, SegmentFit]:
    """Return each detector's cleaned strain and PSD."""
    (start, end), time, rate = arguments.segment, arguments.trigger_time, jobs[0].grid.sample_rate
    if any(job.grid.sample_rate != rate for job in jobs):
        rates = " and ".join(f"{job.label} at {job.grid.sample_rate:g} Hz" for job in jobs)
        raise ValueError(f"--segment needs one sample rate, but has {rates}; resample the strain")
    roll_off = BILBY_PIPE_ROLL_OFF if arguments.roll_off is None else arguments.roll_off
    segment = TaperedSegment(round((end - start) * rate) / rate, roll_off)
    window, models = segment.window(rate), {job.label: _model(arguments, job) for job in jobs}
    times = None if time is None else (time - 0.1, time + 0.1)  # as in bilby_pipe's default prior
    with warnings.catch_warnings(record=True, action="always", category=TransientWarning) as caught:
        results = clean_segment(models, start, window, chirp_mass=arguments.chirp_mass, time=times)
    doubts: dict[str, list[TransientWarning]] = {label: [] for label in models}
    for warning in (each.message for each in caught):
        if isinstance(warning, TransientWarning):
            doubts[warning.detector].append(warning)
        else:
            say(f"warning: {warning}")

    if time is None:
        fitted: list[Any] = [each.spectrum.options["signal"] for each in results.values()]
        signals = sorted((each for own in fitted for each in own), key=lambda each: -each["snr"])
        mergers = jobs[0].merger_times + [each["time"] for each in signals if "time" in each]
        time = next((each for each in mergers if start <= each <= end), None)
    if time is None:
        raise ValueError("no merger was found in the segment; add --trigger-time")
    low, high = usual_band(rate)
    span, band = (start, start + segment.duration), (arguments.low_frequency or low, high)
    return {
        job: SegmentFit(span, segment, band, time, job.recording, models[n], results[n], doubts[n])
        for job, n in zip(jobs, models, strict=True)
    }


def _model(arguments: argparse.Namespace, job: CleanJob) -> NoiseModel:
    strain = job.recording.to_gwpy()
    strain.name = job.grid.detector or None
    with blamed(job.subject):
        return NoiseModel(
            strain,
            method=arguments.method or DEFAULT_METHOD,
            exclude=arguments.exclude,
            protect=job.protect or None,
            low_frequency=arguments.low_frequency,
            threshold=arguments.threshold,
            gaps="skip",
        )


def print_settings(fits: dict[CleanJob, SegmentFit]) -> None:
    """Print the lines with which bilby_pipe and ``pycbc_inference`` analyse the files."""
    job, fit = next(iter(fits.items()))
    if job.outputs.strain.suffix != ".gwf":
        say("note: write .gwf frames to be given the lines for bilby_pipe and pycbc_inference")
        return
    (start, end), (low, high), rate = fit.span, fit.band, job.grid.sample_rate
    names, frames, channels, psds = [], [], [], []
    for job, each in fits.items():
        name, frame = job.grid.detector, job.outputs.strain
        for bottom, top in each.cleaned.spectrum.stop_bands:
            # A filter's slope runs on for up to an octave beside its stop band.
            if top > low / 2 and bottom < high:
                say(
                    f"warning: a filter has emptied {bottom:.0f} to {top:.0f} Hz in {name}; "
                    "keep the likelihood to the band that it left unchanged"
                )
        # Neither host's configuration file can hold these characters in a path.
        if odd := re.search(r"""[\s,:=#;$*{}\[\]'"]""", str(frame.absolute())):
            say(f"warning: the hosts cannot read a path with {odd[0]!r}; move {frame}")
        names.append(name)
        frames.append(f"{name}:{frame.absolute()}")
        channels.append(job.layout.channel)
        psds.append(f"{name}:{job.outputs.psd and job.outputs.psd.absolute()}")
    print(f"""
# For bilby_pipe
detectors = [{", ".join(names)}]
trigger-time = {format_time(fit.trigger_time)}
duration = {fit.segment.duration:.15g}
post-trigger-duration = {format_time(end - fit.trigger_time)}
tukey-roll-off = {fit.segment.roll_off:g}
sampling-frequency = {rate:g}
minimum-frequency = {low:g}
maximum-frequency = {high:g}
data-dict = {{{", ".join(frames)}}}
channel-dict = {{{", ".join(channels)}}}
psd-dict = {{{", ".join(psds)}}}""")

    # PyCBC does not taper. It high-passes, cuts the whitening filter short, and pads for both.
    high_pass = 0.75 * low  # That filter then passes 99.8% of the power at the lowest frequency.
    pad, inverse_length = 2, 4  # seconds
    reach = pad + inverse_length // 2
    first, last = math.floor(start) - reach, math.ceil(end) + reach
    padded = [cropped(job.recording, first, last).samples for job in fits]
    if any(np.count_nonzero(~np.isnan(each)) < int((last - first) * rate) for each in padded):
        say(f"note: pycbc_inference would need unbroken strain from {format_span(first, last)}")
        return
    second = int(fit.trigger_time)  # from which PyCBC counts
    print(f"""
# For pycbc_inference
[data]
instruments = {" ".join(names)}
trigger-time = {format_time(fit.trigger_time)}
analysis-start-time = {math.floor(start) - second}
analysis-end-time = {math.ceil(end) - second}
sample-rate = {rate:g}
strain-high-pass = {high_pass:g}
data-conditioning-low-freq = {high_pass:g}
pad-data = {pad}
psd-inverse-length = {inverse_length}
frame-files = {" ".join(frames)}
channel-name = {" ".join(channels)}
psd-file = {" ".join(psds)}
[model]
low-frequency-cutoff = {low:g}
high-frequency-cutoff = {high:g}""")

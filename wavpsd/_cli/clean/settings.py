"""Print the settings with which bilby_pipe and ``pycbc_inference`` analyse an exported segment."""

import math
import re
from collections.abc import Sequence

from wavpsd._cli.terminal import say
from wavpsd._files.recording import format_span, format_time

from .export import Analysis, Export
from .plan import Job

# PyCBC does not taper. It high-passes, cuts the whitening filter short, and pads for both.
_HIGH_PASS = 0.75  # of the lowest frequency, where that filter then passes 99.8% of the power
_PAD_SECONDS, _FILTER_SECONDS = 2, 4
_UNREADABLE = re.compile(r"""[\s,:=#;$*{}\[\]'"]""")  # in a path, by either host


def print_settings(jobs: Sequence[Job], exports: Sequence[Export]) -> None:
    """Print each host's lines, or why it cannot use the files."""
    analysis = exports[0].analysis
    if jobs[0].output.suffix != ".gwf":
        say("note: write .gwf frames to be given the lines for bilby_pipe and pycbc_inference")
        return
    low, high = analysis.band
    for job, each in zip(jobs, exports, strict=True):
        # A filter's slope runs on for up to an octave beside its stop band.
        for start, end in each.result.spectrum.stop_bands:
            if end > low / 2 and start < high:
                say(
                    f"warning: a filter has emptied {start:.0f} to {end:.0f} Hz in "
                    f"{job.grid.detector}; keep the likelihood to the band that it left unchanged"
                )
        if odd := _UNREADABLE.search(str(job.output.absolute())):
            say(f"warning: the hosts cannot read a path with {odd[0]!r}; move {job.output}")
    print("\n# For bilby_pipe", _bilby_pipe(jobs, analysis), sep="\n")
    reach = _PAD_SECONDS + _FILTER_SECONDS // 2
    first, last = math.floor(analysis.span[0]) - reach, math.ceil(analysis.span[1]) + reach
    if all(job.has_strain(first, last) for job in jobs):
        print("\n# For pycbc_inference", _pycbc_inference(jobs, analysis), sep="\n")
    else:
        say(f"note: pycbc_inference would need unbroken strain from {format_span(first, last)}")


def _files(jobs: Sequence[Job], separator: str) -> tuple[str, str, str]:
    """Return the frames, the channels and the PSDs, each after its detector's name."""
    return (
        separator.join(f"{job.grid.detector}:{job.output.absolute()}" for job in jobs),
        separator.join(job.layout.channel for job in jobs),
        separator.join(f"{job.grid.detector}:{job.psd.absolute()}" for job in jobs),
    )


def _bilby_pipe(jobs: Sequence[Job], analysis: Analysis) -> str:
    frames, channels, psds = _files(jobs, ", ")
    return f"""\
detectors = [{", ".join(job.grid.detector for job in jobs)}]
trigger-time = {format_time(analysis.trigger_time)}
duration = {analysis.segment.duration:.15g}
post-trigger-duration = {format_time(analysis.span[1] - analysis.trigger_time)}
tukey-roll-off = {analysis.segment.roll_off:g}
sampling-frequency = {analysis.sample_rate:g}
minimum-frequency = {analysis.band[0]:g}
maximum-frequency = {analysis.band[1]:g}
data-dict = {{{frames}}}
channel-dict = {{{channels}}}
psd-dict = {{{psds}}}"""


def _pycbc_inference(jobs: Sequence[Job], analysis: Analysis) -> str:
    frames, channels, psds = _files(jobs, " ")
    second = int(analysis.trigger_time)  # from which PyCBC counts
    return f"""\
[data]
instruments = {" ".join(job.grid.detector for job in jobs)}
trigger-time = {format_time(analysis.trigger_time)}
analysis-start-time = {math.floor(analysis.span[0]) - second}
analysis-end-time = {math.ceil(analysis.span[1]) - second}
sample-rate = {analysis.sample_rate:g}
strain-high-pass = {_HIGH_PASS * analysis.band[0]:g}
data-conditioning-low-freq = {_HIGH_PASS * analysis.band[0]:g}
pad-data = {_PAD_SECONDS}
psd-inverse-length = {_FILTER_SECONDS}
frame-files = {frames}
channel-name = {channels}
psd-file = {psds}
[model]
low-frequency-cutoff = {analysis.band[0]:g}
high-frequency-cutoff = {analysis.band[1]:g}"""

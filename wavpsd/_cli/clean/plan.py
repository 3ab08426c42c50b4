"""Check a request to ``wavpsd clean``, and settle each detector's strain, signals and outputs."""

import contextlib
import math
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

from wavpsd._cli import flags
from wavpsd._cli.source import Source, StrainRequest, inputs
from wavpsd._cli.terminal import Progress, blamed
from wavpsd._files.atomic import check_destination
from wavpsd._files.joining import cropped
from wavpsd._files.reading import read_file
from wavpsd._files.recording import detector_in, format_span
from wavpsd._files.strain_writing import plan_layout, strain_format
from wavpsd._input.paths import split_selector
from wavpsd._input.protect import Grid, Protected, read_protect
from wavpsd._input.steering import file_of, read_signal

_AROUND_SEGMENT = 64  # seconds on each side, unless --start or --end says otherwise
#: The trigger, the posterior or the waveform's file that each ``--protect`` text names.
Signals = dict[str, Any]


class Outputs(NamedTuple):
    """The files written for one detector."""

    strain: Path
    picture: Path | None
    table: Path | None
    psd: Path | None


class CleanJob:
    """One detector's strain, its protected signals, and where its results go.

    ``label`` is the detector's name if there are several, and else empty. ``subject`` is what a
    complaint about its data starts with.
    """

    def __init__(self, arguments: Namespace, origin: Source, label: str, signals: Signals) -> None:
        self.recording, self.files = recording, files = origin
        self.label, detector = label, recording.detector
        self.subject = label or StrainRequest.from_flags(arguments).name
        self.spectrum = _filled(arguments.spectrum or "", detector) or arguments.method
        psd_files = [split_selector(self.spectrum)[0]] if arguments.spectrum else []
        self.outputs = _outputs(arguments, psd_files, detector, label)
        self.grid = Grid(recording.span[0], recording.sample_rate, recording.samples.size, detector)
        self.protect = [each for item in signals.items() for each in _waveforms(*item, self.grid)]
        if arguments.segment:
            self._crop_to_segment(arguments)
        channel = arguments.output_channel and _filled(arguments.output_channel, detector)
        if label and detector_in(channel or ""):
            channel = detector + channel[len(detector) :]
        output, with_model = self.outputs.strain, not arguments.no_model
        with blamed(self.subject):
            self.layout = plan_layout(self.recording, files, output, channel, with_model)

    @property
    def merger_times(self) -> list[float]:
        """When each protected signal peaks, or the nearest time in the strain."""
        start, rate = self.grid.start_time, self.grid.sample_rate
        times = (
            each.trigger.time if each.trigger else start + each.waveforms[0].peak / rate
            for each in self.protect
        )
        return [min(max(time, start), self.grid.end_time - 1 / rate) for time in times]

    def _crop_to_segment(self, arguments: Namespace) -> None:
        """Keep the strain and the signals round the segment, cutting at whole seconds."""
        (start, end), (since, until) = arguments.segment, self.recording.span
        segment, times = f"--segment {format_span(start, end)}", self.merger_times
        if start < since or end > until:
            whose = f"{self.grid.detector}'s" if self.grid.detector else "the"
            raise ValueError(
                f"{segment} is not within {whose} strain, which runs from "
                + format_span(since, until)
            )
        if times and not any(start <= time <= end for time in times):
            raise ValueError(f"--protect names a merger at {times[0]:.3f}, outside {segment}")
        self.recording = cut = cropped(
            self.recording,
            since + int(start - since) - _AROUND_SEGMENT if arguments.start is None else None,
            since + math.ceil(end - since) + _AROUND_SEGMENT if arguments.end is None else None,
        ).loaded()
        self.grid = self.grid._replace(start_time=cut.span[0], size=cut.samples.size)
        first, size = round((cut.span[0] - since) * cut.sample_rate), cut.samples.size
        near = (each for each in self.protect if each.waveforms[0].cut(first, first + size).any())
        self.protect = [each.shifted(first) for each in near]


def plan_jobs(arguments: Namespace) -> list[CleanJob]:
    """Check all that can be checked before a long read, and then open each detector's strain."""
    _check_segment_flags(arguments)
    if arguments.method:
        flags.method(arguments.method)
    if "{detector}" not in f"{arguments.output}{arguments.picture}{arguments.table}":
        _outputs(arguments, [], "", "")
    signals = {}
    for text in arguments.protect:
        with _blaming_protect(text):
            signals[text] = read_signal(text)
    request = StrainRequest.from_flags(arguments)
    with Progress(request.steps) as progress:
        sources = request.load(progress, allow_gaps=True)
    if len(sources) == 1:
        return [CleanJob(arguments, sources[0], "", signals)]
    spans = {each.recording.detector: each.recording.span for each in sources}
    for detector, (start, end) in spans.items():
        if sum(since < end and until > start for since, until in spans.values()) < 2:
            raise ValueError(
                f"{detector}'s strain, from {format_span(start, end)}, shares no time with "
                "another detector's; clean it by itself"
            )
    return [CleanJob(arguments, each, each.recording.detector, signals) for each in sources]


def _check_segment_flags(arguments: Namespace) -> None:
    if not arguments.segment:
        for name in ("chirp_mass", "trigger_time", "roll_off"):
            if getattr(arguments, name) is not None:
                raise ValueError(f"--{name.replace('_', '-')} needs --segment")
        return
    for flag, ends in (("--segment", arguments.segment), ("--chirp-mass", arguments.chirp_mass)):
        if ends and not ends[0] < ends[1]:
            raise ValueError(f"{flag} must rise, but it is {format_span(*ends)}")
    if not (arguments.protect or arguments.chirp_mass):
        raise ValueError("a segment's PSD suits one signal; give --protect or --chirp-mass")
    if arguments.spectrum:
        raise ValueError("--segment estimates its own PSD; drop --spectrum")
    start, end = arguments.segment
    if arguments.trigger_time is not None and not start <= arguments.trigger_time <= end:
        raise ValueError(f"--trigger-time is outside --segment {format_span(start, end)}")


def _outputs(arguments: Namespace, psd_files: list[Path], detector: str, label: str) -> Outputs:
    """Name a detector's files, and refuse any that cannot be written or that is an input."""

    def own(path: Path) -> Path:
        if label and "{detector}" not in str(path):
            return path.with_name(f"{label}-{path.name}")
        return Path(_filled(str(path), detector))

    strain_format(arguments.output)
    strain, table, psd = own(arguments.output), arguments.table and own(arguments.table), None
    picture = own(arguments.picture) if arguments.picture else strain.with_suffix(".png")
    if arguments.segment:
        table = table or strain.with_name(f"{strain.stem}-glitches.csv")
        psd = strain.with_name(f"{strain.stem}-psd.txt")
    if table and table.suffix != ".csv":
        raise ValueError(f"{table}: the table's name must end in .csv")
    if picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"{picture}: the picture's name must end in one of .png, .pdf, .svg")
    outputs = Outputs(strain, None if arguments.no_picture else picture, table, psd)
    kept = [*inputs(arguments), *psd_files, *filter(None, map(file_of, arguments.protect))]
    for path in filter(None, outputs):
        check_destination(path, kept)
    return outputs


def _filled(name: str, detector: str) -> str:
    if "{detector}" in name and not detector:
        raise ValueError(f"{name}: the strain names no detector; add --detector")
    return name.replace("{detector}", detector)


def _blaming_protect(text: str) -> contextlib.AbstractContextManager[None]:
    return blamed(f"--protect {text}", "protect", str(file_of(text)))


def _waveforms(text: str, signal: Any, grid: Grid) -> list[Protected]:
    """Put a trigger, a posterior or the waveform in a file on the strain's samples."""
    with _blaming_protect(text):
        if isinstance(signal, Path):
            try:
                waveform = read_file(signal)
            except ValueError as error:
                if "--sample-rate" not in str(error):
                    raise
                waveform = read_file(signal, None, grid.sample_rate)
            signal = waveform.samples if waveform.start is None else waveform.to_gwpy()
        return read_protect(signal, grid)

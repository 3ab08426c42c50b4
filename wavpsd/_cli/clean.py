"""``wavpsd clean``: from strain to strain without its glitches."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

from wavpsd._api.blockwise import clean_blocks, plan_blocks
from wavpsd._files.atomic import check_destination, replacing
from wavpsd._files.recording import Recording
from wavpsd._files.strain_writing import Layout, plan_layout, strain_format, writing_strain
from wavpsd._signals.waveforms import Grid, Protected
from wavpsd._version import __version__

from . import clean_protect, method_flags, source, values
from .clean_report import Report, record_of
from .terminal import Progress

SUMMARY = "Subtract the glitches from some strain, and write what is left and their model."

_PICTURES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    source.add_arguments(parser)
    add = parser.add_argument_group("subtraction").add_argument
    add(
        "--protect",
        action="append",
        default=[],
        metavar="SIGNAL",
        help="keep a signal: a trigger such as mass1=36,mass2=29,time=1126259462.42, "
        "a Bilby result's file, or a file with a waveform; may be repeated",
    )
    add(
        "--threshold",
        type=values.positive,
        metavar="SIGMA",
        help="as in wavpsd.subtract_transients; raise it to remove only the louder glitches",
    )
    add("--method", metavar="NAME", help="estimate each block's PSD with NAME[:KEY=VALUE,...]")
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help=".gwf; .hdf5 or .h5 for GWpy; .hdf for PyCBC",
    )
    add("--output-channel", metavar="NAME", help="default: the input's channel")
    add("--no-model", action="store_true", help="write the cleaned channel alone")
    add(
        "--picture",
        type=Path,
        metavar="FILE",
        help=".png, .pdf or .svg (default: the output's name with .png)",
    )
    add("--no-picture", action="store_true", help="draw nothing")


def run(arguments: argparse.Namespace) -> int:
    """Read, subtract and write, block by block."""
    if arguments.method:
        method_flags.choose(arguments.method, ())
    signals = [clean_protect.parse(text) for text in arguments.protect]
    picture = _checked_destinations(arguments, [s for s in signals if isinstance(s, Path)])

    with Progress(source.steps(arguments)) as progress:
        sources = source.load_each(arguments, progress, allow_gaps=True, lazy=True)
        source.require_one(sources, "run once for each detector")
    recording = sources[0].recording
    grid = Grid(
        recording.span[0], recording.sample_rate, recording.samples.size, recording.detector
    )
    with source.blamed(arguments):
        layout = plan_layout(
            recording,
            sources[0].files,
            arguments.output,
            arguments.output_channel,
            not arguments.no_model,
        )
    protect = [
        piece
        for text, signal in zip(arguments.protect, signals, strict=True)
        for piece in clean_protect.place(text, signal, grid)
    ]
    report = _clean(arguments, recording, grid, protect, layout, picture)
    report.print(arguments.output, layout, picture)
    return 0


def _checked_destinations(arguments: argparse.Namespace, signals: list[Path]) -> Path | None:
    """Refuse outputs that cannot or must not be written, and return the picture's path."""
    strain_format(arguments.output)
    inputs = source.inputs(arguments) + signals
    check_destination(arguments.output, inputs)
    if arguments.no_picture:
        if arguments.picture:
            raise ValueError("give either --picture or --no-picture, not both")
        return None
    picture: Path = arguments.picture or arguments.output.with_suffix(".png")
    if picture.suffix.lower() not in _PICTURES:
        raise ValueError(f"{picture}: the picture's name must end in one of {', '.join(_PICTURES)}")
    check_destination(picture, inputs)
    return picture


def _clean(
    arguments: argparse.Namespace,
    recording: Recording,
    grid: Grid,
    protect: list[Protected],
    layout: Layout,
    picture: Path | None,
) -> Report:
    given = {"threshold": arguments.threshold, "spectrum": arguments.method}
    options = {name: value for name, value in given.items() if value is not None}
    blocks = clean_blocks(recording.samples, grid, protect, arguments.exclude, **options)
    count = len(plan_blocks(grid.size, grid.sample_rate))
    provenance = _provenance(arguments, recording)
    report = Report(grid, keep_views=picture is not None)
    with Progress(count + 1) as progress, contextlib.ExitStack() as outputs:
        # Entered first, so that the picture is put in place only after the strain is.
        draft = picture and outputs.enter_context(replacing(picture, picture.suffix.lower()))
        writer = outputs.enter_context(writing_strain(arguments.output, layout))
        for index in range(count):
            progress.begin(f"cleaning block {index + 1} of {count}")
            with source.blamed(arguments):
                block = next(blocks)
                report.add(block)
            final = slice(block.settled)
            record = provenance | record_of(block)
            writer.append(block.first, block.cleaned[final], block.model[final], record)
        with source.blamed(arguments):
            report.require_searched()
        progress.begin("finishing")
        if draft:
            from . import clean_picture

            clean_picture.save(report, recording.channel or recording.detector, str(draft))
    return report


def _provenance(arguments: argparse.Namespace, recording: Recording) -> dict[str, Any]:
    return {
        "wavpsd_version": __version__,
        "source": [path.name for path in arguments.files] or ["GWOSC"],
        "release": recording.release,
        "detector": recording.detector,
        "channel": recording.channel,
        "sample_rate": recording.sample_rate,
        "start": recording.span[0],
        "end": recording.span[1],
        "threshold": arguments.threshold,
        "protect": arguments.protect,
        "excluded": arguments.exclude,
    }

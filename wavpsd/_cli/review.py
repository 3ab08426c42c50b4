"""The command that tells whether a posterior rests on bad noise."""

import argparse
import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from wavpsd._files.atomic import check_destination
from wavpsd._files.recording import Recording
from wavpsd._input.paths import split_selector

from . import flags, source
from .terminal import Progress, say

if TYPE_CHECKING:
    from wavpsd._hosts.bilby_review.run import Run

SUMMARY = "Tell whether the noise changed a Bilby result, and write a page that shows why."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="a Bilby result, or bilby_pipe's output folder")
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="STRAIN",
        help="every detector's strain round the segment; by default, what bilby_pipe read",
    )
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("review.html"),
        metavar="PAGE",
        help="review.html by default; the JSON and any ini files go beside it",
    )
    add(
        "--channel",
        action="append",
        default=[],
        metavar="NAME",
        help="the strain's channel, if it is not clear; one for each detector",
    )
    add(
        "--low-band",
        type=flags.positive,
        default=40.0,
        metavar="HZ",
        help="leave out each detector's data under this frequency in turn; 40 by default",
    )
    add("--samples", type=int, default=5000, metavar="N", help="the most to use; 5000 by default")
    add("--workers", type=int, default=1, metavar="N", help="processes that make waveforms")
    add = parser.add_argument_group("what a script's result does not record").add_argument
    add(
        "--psd",
        action="append",
        default=[],
        type=_named_file,
        metavar="IFO:FILE",
        help="the run's PSD, in any file that holds a spectrum; one for each detector",
    )
    add("--band", nargs=2, type=flags.positive, metavar=("LOW", "HIGH"), help="the run's, in Hz")
    add("--roll-off", type=flags.number, metavar="SECONDS", help="of the run's taper")


def run(arguments: argparse.Namespace) -> int:
    """Write the review, and print its verdict."""
    # On demand, since these load Bilby and Matplotlib.
    from wavpsd._hosts.bilby_review.analysis import Choices, analysis_of
    from wavpsd._hosts.bilby_review.run import read_run
    from wavpsd._hosts.bilby_review.strain import wanted_span
    from wavpsd._review import assessment
    from wavpsd._review.findings import Review, checked_page

    page, band = checked_page(arguments.output), arguments.band and tuple(arguments.band)
    choices = Choices(
        arguments.samples, arguments.workers, dict(arguments.psd), band, arguments.roll_off
    )
    reviewed = read_run(arguments.result)
    psd_files = [split_selector(name)[0] for name in choices.psds.values()]
    inputs = [*reviewed.files, *source.inputs(arguments), *psd_files]
    for path in (page, page.with_suffix(".json")):
        check_destination(path, inputs)
    starts, ends = zip(*(wanted_span(reviewed, name) for name in reviewed.detectors), strict=True)
    selection = source.StrainRequest(arguments.files, arguments.channel, min(starts), max(ends))
    steps = len(selection.paths) + assessment.steps(len(reviewed.detectors)) + 2
    with Progress(steps) as progress:
        strain = _strain(selection, reviewed, progress)
        progress.begin("preparing the run's data")
        analysis = analysis_of(reviewed, strain, choices)
        review = Review(assessment.assess(analysis, progress, arguments.low_band))
        progress.begin("drawing the page")
        written = review.save(page)
    untold = [each for each in review.untested if each not in review.verdict]
    for note in (*review.findings["notes"], *untold):
        say(note)
    width = min(shutil.get_terminal_size().columns, 100)
    print(textwrap.fill(review.verdict, width), review.recommendation, sep="\n")
    for line in review.ini_lines:
        print(f"    {line}")
    print(f"Wrote {', '.join(map(str, written))}")
    return 0


def _strain(
    selection: source.StrainRequest, reviewed: "Run", progress: Progress
) -> dict[str, Recording] | None:
    """Read what the files hold of the times round the segment."""
    from wavpsd._hosts.bilby_review.strain import joined

    if not selection.files:
        if selection.channel:
            raise ValueError("--channel selects from strain files, and none is given")
        return None
    parts = selection.read(progress)
    if list(parts) == [""] and len(reviewed.detectors) == 1:
        parts = {reviewed.detectors[0]: parts[""]}
    return {name: joined(own, reviewed) for name, own in parts.items()}


def _named_file(text: str) -> tuple[str, str]:
    name, _, path = text.partition(":")
    if not path:
        raise argparse.ArgumentTypeError(f"{text!r} is not like H1:psd.txt")
    return flags.detector(name), path

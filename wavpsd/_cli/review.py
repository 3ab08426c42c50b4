"""The command that tells whether a posterior rests on bad noise."""

import argparse
import shutil
import textwrap
from pathlib import Path

from wavpsd._files.atomic import check_destination
from wavpsd._input.paths import split_selector

from . import flags, source
from .terminal import Progress, say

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
    from wavpsd._hosts import frames
    from wavpsd._hosts.bilby_review import Review, assess
    from wavpsd._hosts.bilby_review.findings import checked_page
    from wavpsd._hosts.bilby_review.rebuilding import Choices, rebuild
    from wavpsd._hosts.bilby_review.result import BilbyRun
    from wavpsd._hosts.bilby_review.strain import wanted_span

    page, psds, band = checked_page(arguments.output), dict(arguments.psd), arguments.band
    choices = Choices(arguments.samples, arguments.workers, psds, band, arguments.roll_off)
    if arguments.channel and not arguments.files:
        raise ValueError("--channel selects from strain files, and none is given")
    reviewed = BilbyRun(arguments.result)
    psd_files = [split_selector(name)[0] for name in psds.values()]
    for path in (page, page.with_suffix(".json")):
        check_destination(path, [*reviewed.files, *source.inputs(arguments), *psd_files])
    starts, ends = zip(*(wanted_span(reviewed, name) for name in reviewed.detectors), strict=True)
    request = source.StrainRequest(arguments.files, arguments.channel, min(starts), max(ends))
    with Progress(len(request.paths) + 6) as progress:
        strain = None
        if arguments.files:
            parts = request.read(progress)
            only = reviewed.detectors[0] if len(reviewed.detectors) == 1 else ""
            strain = {name or only: frames.joined(x, reviewed.span) for name, x in parts.items()}
        progress.begin("preparing the run's data")
        rebuilt = rebuild(reviewed, strain, choices)
        review = Review(assess(rebuilt, arguments.low_band, progress.begin, progress.report))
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
    if not review.flagged and any(path.suffix == ".ini" for path in written):
        print("The ini files are optional: only a new run can show their treatments in full.")
    return 0


def _named_file(text: str) -> tuple[str, str]:
    name, _, path = text.partition(":")
    if not path:
        raise argparse.ArgumentTypeError(f"{text!r} is not like H1:psd.txt")
    return flags.detector(name), path

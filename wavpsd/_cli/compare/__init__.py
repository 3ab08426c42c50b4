"""``wavpsd compare``: the estimators beside Welch's method, on the user's own data."""

import argparse
from pathlib import Path

from wavpsd._cli import drawing, epilogs, flags, source
from wavpsd._cli.terminal import Progress, blamed
from wavpsd._core.catalogue import methods
from wavpsd._files.atomic import check_destination, replacing

SUMMARY = "Test the estimators and Welch's method on held-out data, and show how the noise moves."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = epilogs.COMPARE
    source.add_arguments(parser)
    group = parser.add_argument_group("estimators")
    text = "NAME or NAME:KEY=VALUE,KEY=VALUE; may be repeated (default: all that are installed)"
    group.add_argument("--method", action="append", metavar="NAME", help=text)
    flags.add_option(group)

    add = parser.add_argument_group("test").add_argument
    text = "START END, or a merger's time: tell whether a stationary PSD will do there"
    add("--at", nargs="+", default=[], type=flags.number, metavar="GPS", help=text)
    text = "of the held-out segments and of Welch's (default: 4, halved until five fit)"
    add("--segment-duration", type=flags.positive, metavar="SECONDS", help=text)
    text = f"each of their tapers (default: {flags.BILBY_PIPE_ROLL_OFF} for 4 s segments)"
    add("--roll-off", type=flags.number, metavar="SECONDS", help=text)
    text = "the frequencies scored, in Hz (default: 20 to 3/8 of the rate, less any stop band)"
    add("--band", nargs=2, type=flags.positive, metavar=("LOW", "HIGH"), help=text)

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="also draw a picture, as .png or .pdf")


def run(arguments: argparse.Namespace) -> int:
    """Print the tables and write the picture."""
    from . import comparison, table  # The other commands start without the diagnostics.

    labels, times, output = arguments.method or methods(), arguments.at, arguments.output
    chosen = [flags.method(label, arguments.option) for label in dict.fromkeys(labels)]
    if len(times) > 2:
        raise ValueError(f"--at takes one time, or a start and an end, not {len(times)} numbers")
    span = flags.at_span((times[0], times[1]) if len(times) == 2 else None, chosen)
    if span and len(times) == 1:
        raise ValueError("at is given more than once: as --at, and as an option")
    if output:
        if output.suffix.lower() not in (".png", ".pdf"):
            raise ValueError(f"{output}: the name must end in .png or .pdf")
        check_destination(output, source.inputs(arguments))
    # Every method gets the same data.
    arguments.gaps = "skip" if any(method.gaps == "skip" for method in chosen) else "refuse"
    arguments.exclude = [*arguments.exclude, *(span for each in chosen for span in each.exclude)]
    arguments.at, request = span or times, source.StrainRequest.from_flags(arguments)

    # The noise model and Welch's two averages take a step each.
    with Progress(request.steps + 3 + len(chosen) + bool(output)) as progress:
        sources = request.load(progress, allow_gaps=arguments.gaps == "skip")
        source.require_one(sources, "run once for each detector")
        recording = sources[0].recording.loaded()
        with blamed(request.name):
            name = recording.detector or request.name
            result = comparison.Comparison(arguments, recording, name, chosen, progress)
        if output:
            progress.begin(f"drawing {output.name}")
            from .picture import draw  # Only this needs Matplotlib.

            with replacing(output, output.suffix.lower()) as draft:
                drawing.save(draw, result, draft)
    print(table.lay_out(result))
    if output:
        print(f"Wrote {output}")
    return 0

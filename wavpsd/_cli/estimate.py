"""``wavpsd estimate``: from strain to a PSD file."""

import argparse
import math
from pathlib import Path
from typing import Any

from wavpsd._api.estimate import estimate
from wavpsd._core.catalogue import DEFAULT_METHOD, select
from wavpsd._core.spectrum import Spectrum
from wavpsd._files.atomic import check_destination
from wavpsd._files.joining import summarise_names
from wavpsd._files.recording import Recording, format_span
from wavpsd._files.writing import Product, format_of, write, write_network
from wavpsd._input.strain import MAX_SAMPLES
from wavpsd._version import __version__

from . import method_flags, source, values
from .segment import BILBY_PIPE_ROLL_OFF, Segment
from .terminal import Progress, list_spans, say

SUMMARY = "Estimate the noise spectrum of some strain and write it to a file."

# Readers sample a file at their own frequencies, so a line can fall between those if the file is
# finer. This step is no finer than a search's, and costs it next to nothing.
_USUAL_STEP = 1 / 16
_FEWEST_STEPS, _MOST_STEPS = 2**13, 2**17


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    source.add_arguments(parser)
    add = parser.add_argument_group("estimator").add_argument
    add("--method", default=DEFAULT_METHOD, metavar="NAME", help="default: %(default)s")
    method_flags.add_option_flag(add)
    add(
        "--at",
        nargs=2,
        type=values.number,
        metavar=("START", "END"),
        help="the PSD of the noise between these GPS times, which may hold a signal",
    )
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help=".txt or .dat; .hdf5 or .h5 for GWpy; .hdf for PyCBC; .xml or .xml.gz",
    )
    group.add_argument("--asd", action="store_true", help="write the square root of the PSD")
    grid = group.add_mutually_exclusive_group()
    grid.add_argument(
        "--delta-f",
        type=values.positive,
        metavar="HZ",
        help="the frequency step (default: 1/16 at the detectors' sample rates)",
    )
    grid.add_argument(
        "--segment-duration",
        type=values.positive,
        metavar="SECONDS",
        help="write the spectrum of a tapered segment this long, which Bilby needs",
    )
    group.add_argument(
        "--roll-off",
        type=values.number,
        metavar="SECONDS",
        help=f"each of that segment's tapers (default: {BILBY_PIPE_ROLL_OFF}, as in bilby_pipe)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Read, estimate and write."""
    method = method_flags.choose(arguments.method, arguments.option)
    at = method_flags.one_span(arguments.at and tuple(arguments.at), [method])
    options = method.options | ({"at": at} if at else {})
    select(method.name, options)  # A method that cannot do this is refused before a long read.
    arguments.exclude = [*arguments.exclude, *method.exclude]
    segment = _segment(arguments)
    suffix = format_of(arguments.output, is_asd=arguments.asd)
    check_destination(arguments.output, source.inputs(arguments))

    with Progress(source.steps(arguments) + 2) as progress:
        sources = source.load_each(arguments, progress, allow_gaps=method.gaps == "skip", lazy=True)
        if "xml" not in suffix:
            source.require_one(sources, "run once for each detector, or write them to one .xml")
        progress.begin(f"estimating with {method.name}")
        products = []
        for each in sources:
            recording = each.recording.loaded()
            with source.blamed(arguments, recording.detector if len(sources) > 1 else ""):
                if "xml" in suffix and not recording.detector:
                    raise ValueError("XML files a PSD under its detector's name; add --detector")
                spectrum = _estimated(arguments, recording, method.name, options, segment)
            provenance = _provenance(each, spectrum, segment)
            products.append(
                Product(spectrum, arguments.asd, recording.detector, recording.span[0], provenance)
            )
        progress.begin(f"writing {arguments.output.name}")
        if len(products) > 1:
            write_network(products, arguments.output)
        else:
            write(products[0], arguments.output)

    for product, each in zip(products, sources, strict=True):
        _summarise(product, each.recording, segment, arguments.output)
    _advise(products[0], segment, arguments.output, suffix)
    return 0


def _estimated(
    arguments: argparse.Namespace,
    recording: Recording,
    method: str,
    options: dict[str, Any],
    segment: Segment | None,
) -> Spectrum:
    window = segment.window(recording.sample_rate) if segment else None
    spectrum = estimate(recording.to_gwpy(), None, method, exclude=arguments.exclude, **options)
    return _on_grid(spectrum, arguments.delta_f) if window is None else spectrum.for_segment(window)


def _segment(arguments: argparse.Namespace) -> Segment | None:
    duration, roll_off = arguments.segment_duration, arguments.roll_off
    if duration is None:
        if roll_off is not None:
            raise ValueError("--roll-off needs --segment-duration")
        return None
    segment = Segment(duration, BILBY_PIPE_ROLL_OFF if roll_off is None else roll_off)
    segment.check()
    return segment


def _on_grid(spectrum: Spectrum, delta_f: float | None) -> Spectrum:
    nyquist = spectrum.sample_rate / 2
    if delta_f is None:
        delta_f = nyquist / min(max(round(nyquist / _USUAL_STEP), _FEWEST_STEPS), _MOST_STEPS)
    elif nyquist / delta_f > MAX_SAMPLES / 2:
        raise ValueError(f"--delta-f {delta_f:g} would give {nyquist / delta_f:.3g} frequencies")
    return spectrum.on_grid(delta_f)


def _provenance(
    origin: source.Source, spectrum: Spectrum, segment: Segment | None
) -> dict[str, object]:
    occasional = {"at": spectrum.at, "release": origin.recording.release}
    return {
        "wavpsd_version": __version__,
        "method": spectrum.method,
        "options": dict(spectrum.options),
        **origin.record,
        "excluded": spectrum.excluded,
        "segment": segment._asdict() if segment else None,
    } | {key: value for key, value in occasional.items() if value}


def _summarise(product: Product, recording: Recording, segment: Segment | None, path: Path) -> None:
    spectrum, (start, end) = product.spectrum, recording.span
    print(
        f"Wrote {path}: {product.quantity.upper()} by {spectrum.method}, "
        f"0 to {spectrum.frequencies[-1]:g} Hz in steps of {spectrum.delta_f:g} Hz"
    )
    label = recording.channel or recording.detector or "strain"
    print(
        f"  from {end - start:g} s of {label} at {recording.sample_rate:.10g} Hz, "
        f"times {format_span(start, end)}"
    )
    if release := recording.release:
        files = summarise_names([url.rpartition("/")[2] for url in release["urls"]])
        print(f"  read from GWOSC: {files}" + (f" of {release['event']}" * bool(release["event"])))
    if at := spectrum.at:
        print(f"  at the level of the noise from {format_span(*at)}")
    if segment:
        print(f"  for {segment.duration:g} s segments with a roll-off of {segment.roll_off:g} s")
    if spectrum.excluded:
        total = sum(until - since for since, until in spectrum.excluded)
        print(f"  left out {total:.3g} s: {list_spans(spectrum.excluded)}")


def _advise(product: Product, segment: Segment | None, path: Path, suffix: str) -> None:
    spectrum = product.spectrum
    if segment is None:
        say(
            "note: this file suits a search. For Bilby, bilby_pipe or any likelihood on short "
            "tapered segments, add --segment-duration and --roll-off, or the likelihood will be "
            "wrong around the lines"
        )
    if not path.name.endswith(suffix):
        say(f"note: PyCBC and GWpy know this format only by the lower-case extension {suffix}")
    if not math.isclose(spectrum.frequencies[-1], spectrum.sample_rate / 2):
        say("note: the step does not divide the Nyquist frequency, which PyCBC expects in a file")

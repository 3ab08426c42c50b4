"""``wavpsd estimate``: from strain to a PSD file."""

import argparse
import dataclasses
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

from . import epilogs, flags, source
from .flags import BILBY_PIPE_ROLL_OFF, TaperedSegment
from .terminal import Progress, blamed, list_spans, say

SUMMARY = "Estimate the noise spectrum of some strain and write it to a file."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = epilogs.ESTIMATE
    source.add_arguments(parser)
    group = parser.add_argument_group("estimator")
    add = group.add_argument
    add("--method", default=DEFAULT_METHOD, metavar="NAME", help="default: %(default)s")
    flags.add_option(group)
    text = "the PSD of the noise between these GPS times, which may hold a signal"
    add("--at", nargs=2, type=flags.number, metavar=("START", "END"), help=text)

    group = parser.add_argument_group("output")
    add, add_grid = group.add_argument, group.add_mutually_exclusive_group().add_argument
    text = ".txt or .dat; .hdf5 or .h5 for GWpy; .hdf for PyCBC; .xml or .xml.gz"
    add("-o", "--output", required=True, type=Path, metavar="FILE", help=text)
    add("--asd", action="store_true", help="write the square root of the PSD")
    text = "the frequency step (default: 1/16 at the detectors' sample rates)"
    add_grid("--delta-f", type=flags.positive, metavar="HZ", help=text)
    text = "write the spectrum of a tapered segment this long, which Bilby needs"
    add_grid("--segment-duration", type=flags.positive, metavar="SECONDS", help=text)
    text = f"each of that segment's tapers (default: {BILBY_PIPE_ROLL_OFF}, as in bilby_pipe)"
    add("--roll-off", type=flags.number, metavar="SECONDS", help=text)


def run(arguments: argparse.Namespace) -> int:
    """Read, estimate and write."""
    method = flags.method(arguments.method, arguments.option)
    at = flags.at_span(arguments.at and tuple(arguments.at), [method])
    options: dict[str, Any] = method.options | ({"at": at} if at else {})
    select(method.name, options)  # A method that cannot do this is refused before a long read.
    options["exclude"] = arguments.exclude = [*arguments.exclude, *method.exclude]
    duration, roll_off, segment = arguments.segment_duration, arguments.roll_off, None
    if duration:
        segment = TaperedSegment(duration, BILBY_PIPE_ROLL_OFF if roll_off is None else roll_off)
    elif roll_off is not None:
        raise ValueError("--roll-off needs --segment-duration")
    output, request = arguments.output, source.StrainRequest.from_flags(arguments)
    suffix, delta_f = format_of(output, is_asd=arguments.asd), arguments.delta_f
    check_destination(output, source.inputs(arguments))

    with Progress(request.steps + 2) as progress:
        sources = request.load(progress, allow_gaps=method.gaps == "skip")
        if "xml" not in suffix:
            source.require_one(sources, "run once for each detector, or write them to one .xml")
        progress.begin(f"estimating with {method.name}")
        products = []
        for each in sources:
            recording = each.recording.loaded()
            with blamed(recording.detector if len(sources) > 1 else request.name):
                if "xml" in suffix and not recording.detector:
                    raise ValueError("XML files a PSD under its detector's name; add --detector")
                # First, so that a bad segment is refused before a long estimate.
                window = segment.window(recording.sample_rate) if segment else None
                psd = estimate(recording.to_gwpy(), None, method.name, **options)
                psd = _on_grid(psd, delta_f) if window is None else psd.for_segment(window)
            record = each.record | {"method": psd.method, "options": dict(psd.options)}
            record |= {"excluded": psd.excluded, "segment": segment and dataclasses.asdict(segment)}
            record |= {k: v for k, v in (("at", psd.at), ("release", recording.release)) if v}
            start = recording.span[0]
            products.append(Product(psd, arguments.asd, recording.detector, start, record))
        progress.begin(f"writing {output.name}")
        if len(products) > 1:
            write_network(products, output)
        else:
            write(products[0], output)

    for product, each in zip(products, sources, strict=True):
        _summarise(product, each.recording, segment, output)
    if segment is None:
        say(
            "note: this file suits a search. For Bilby, bilby_pipe or any likelihood on short "
            "tapered segments, add --segment-duration and --roll-off, or the likelihood will be "
            "wrong around the lines"
        )
    if not output.name.endswith(suffix):
        say(f"note: PyCBC and GWpy know this format only by the lower-case extension {suffix}")
    if not math.isclose(psd.frequencies[-1], psd.sample_rate / 2):
        say("note: the step does not divide the Nyquist frequency, which PyCBC expects in a file")
    return 0


def _on_grid(psd: Spectrum, delta_f: float | None) -> Spectrum:
    """Put a PSD on a grid with a given step, or else one of 1/16 Hz in 2**13 to 2**17 steps."""
    nyquist = psd.sample_rate / 2
    if delta_f is None:
        # Readers sample a file at their own frequencies, so a line can fall between those if the
        # file is finer. 1/16 Hz is no finer than a search's step, and costs it next to nothing.
        delta_f = nyquist / min(max(round(16 * nyquist), 2**13), 2**17)
    elif nyquist / delta_f > MAX_SAMPLES / 2:
        raise ValueError(f"--delta-f {delta_f:g} would give {nyquist / delta_f:.3g} frequencies")
    return psd.on_grid(delta_f)


def _summarise(
    product: Product, recording: Recording, segment: TaperedSegment | None, path: Path
) -> None:
    psd, (start, end) = product.spectrum, recording.span
    print(
        f"Wrote {path}: {product.quantity.upper()} by {psd.method}, "
        f"0 to {psd.frequencies[-1]:g} Hz in steps of {psd.delta_f:g} Hz\n"
        f"  from {end - start:g} s of {recording.channel or recording.detector or 'strain'} "
        f"at {recording.sample_rate:.10g} Hz, times {format_span(start, end)}"
    )
    if release := recording.release:
        files = summarise_names([url.rpartition("/")[2] for url in release["urls"]])
        print(f"  read from GWOSC: {files}" + (f" of {release['event']}" * bool(release["event"])))
    if psd.at:
        print(f"  at the level of the noise from {format_span(*psd.at)}")
    if segment:
        print(f"  for {segment.duration:g} s segments with a roll-off of {segment.roll_off:g} s")
    if psd.excluded:
        total = sum(until - since for since, until in psd.excluded)
        print(f"  left out {total:.3g} s: {list_spans(psd.excluded)}")

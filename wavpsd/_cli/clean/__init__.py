"""``wavpsd clean``: from strain to strain without its glitches."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

from wavpsd._api.blockwise import CleanedBlock, clean_blocks, plan_blocks
from wavpsd._cli import drawing, epilogs, source
from wavpsd._cli.flags import BILBY_PIPE_ROLL_OFF, REPEATED, number, positive
from wavpsd._cli.terminal import Progress, blamed
from wavpsd._files.atomic import blaming, replacing
from wavpsd._files.strain_writing import writing_strain
from wavpsd._files.writing import Product, write, write_table

from .plan import CleanJob, plan_jobs
from .report import CleanReport, advise
from .segment import SegmentFit, fit_segment, print_settings

SUMMARY = "Subtract the glitches from some strain, and write what is left and their model."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = epilogs.CLEAN
    source.add_arguments(parser)
    group = parser.add_argument_group("subtraction")
    add, add_either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    text = (
        "keep a signal: a trigger such as mass1=36,mass2=29,time=1126259462.42, "
        "a posterior as FILE[:LABEL][,time=GPS], or a waveform's file; may be repeated"
    )
    add("--protect", metavar="SIGNAL", help=text, **REPEATED)
    text = "as in wavpsd.subtract_transients; raise it to remove only the louder glitches"
    add("--threshold", type=positive, metavar="SIGMA", help=text)
    text = "seek no glitch below this (default: from the strain's own band)"
    add("--low-frequency", type=positive, metavar="HZ", help=text)
    text = "estimate each block's PSD with NAME[:KEY=VALUE,...]"
    add_either("--method", metavar="NAME", help=text)
    add_either("--spectrum", metavar="FILE", help="use the PSD in FILE[:NAME][:psd|:asd] instead")

    add = parser.add_argument_group("parameter estimation").add_argument
    text = (
        "clean this analysis segment, write the PSD with which any sampler allows for its "
        "glitches, and print the hosts' settings; it needs --protect or --chirp-mass"
    )
    add("--segment", nargs=2, type=number, metavar=("START", "END"), help=text)
    text = "seek the segment's signal in this range, in the detector's frame"
    add("--chirp-mass", nargs=2, type=positive, metavar=("LOW", "HIGH"), help=text)
    text = "seek it within 0.1 s of this (default: anywhere in the segment)"
    add("--trigger-time", type=number, metavar="GPS", help=text)
    text = f"each of the segment's tapers (default: {BILBY_PIPE_ROLL_OFF}, as in bilby_pipe)"
    add("--roll-off", type=number, metavar="SECONDS", help=text)

    group = parser.add_argument_group("output")
    add, add_either = group.add_argument, group.add_mutually_exclusive_group().add_argument
    text = (
        ".gwf; .hdf5 or .h5 for GWpy; .hdf for PyCBC. For several detectors, each one's "
        "name replaces {detector} here and in the other files' names, or else is put in front"
    )
    add("-o", "--output", required=True, type=Path, metavar="FILE", help=text)
    add("--output-channel", metavar="NAME", help="default: the input's channel")
    add("--no-model", action="store_true", help="write the cleaned channel alone")
    text = ".png, .pdf or .svg (default: the output's name with .png)"
    add_either("--picture", type=Path, metavar="FILE", help=text)
    add_either("--no-picture", action="store_true", help="draw nothing")
    text = "list the glitches in this .csv (default with --segment: NAME-glitches.csv)"
    add("--table", type=Path, metavar="FILE", help=text)


def run(arguments: argparse.Namespace) -> int:
    """Read, subtract and write, block by block. No output is replaced until all are complete."""
    jobs = plan_jobs(arguments)
    steps = sum(_block_count(arguments, job) + 1 for job in jobs) + bool(arguments.segment)
    with Progress(steps) as progress, contextlib.ExitStack() as drafts:
        fits = {}
        if arguments.segment:
            progress.begin("fitting the signal and the glitches")
            fits = fit_segment(arguments, jobs)
        reports = [_clean(arguments, job, jobs, fits.get(job), progress, drafts) for job in jobs]
    for report in reports:
        report.print()
    advise(reports, is_protected=bool(arguments.protect or fits))
    if fits:
        print_settings(fits)
    return 0


def _block_count(arguments: argparse.Namespace, job: CleanJob) -> int:
    return 1 if arguments.segment else len(plan_blocks(job.grid.size, job.grid.sample_rate))


def _clean(
    arguments: argparse.Namespace,
    job: CleanJob,
    network: list[CleanJob],
    fit: SegmentFit | None,
    progress: Progress,
    drafts: contextlib.ExitStack,
) -> CleanReport:
    """Draft one detector's files. A fitted segment is written as a strain of one block."""
    report, files, recording = CleanReport(job, fit), job.outputs, job.recording
    others = {each.label: (each.recording.samples, each.grid) for each in network if each != job}
    options = {"threshold": arguments.threshold, "low_frequency": arguments.low_frequency}
    record = source.Source(recording, job.files).record | options
    record |= {
        "release": recording.release,
        "protect": arguments.protect,
        "excluded": arguments.exclude,
        "spectrum": arguments.spectrum and job.spectrum,
        "other_detectors": list(others),
    }
    # Entered first, so that these are put in place only after the strain is.
    drawn, table = (
        path and drafts.enter_context(replacing(path, path.suffix.lower()))
        for path in (files.picture, files.table)
    )
    if fit and files.psd:
        record |= {"chirp_mass": arguments.chirp_mass, **fit.record}
        psd = fit.cleaned.spectrum
        made = {"method": psd.method, "options": dict(psd.options)}
        product = Product(psd, False, recording.detector, fit.span[0], record | made)
        write(product, files.psd, drafts)
        blocks = fit.blocks()
    else:
        data = recording.samples, job.grid, job.protect, arguments.exclude, others
        blocks = clean_blocks(*data, spectrum=job.spectrum, **options)

    count = _block_count(arguments, job)
    with writing_strain(files.strain, job.layout, drafts) as writer, blamed(job.subject):
        for index in range(count):
            progress.begin(f"cleaning {job.label or 'the strain'}, block {index + 1} of {count}")
            with report.collecting_warnings():
                report.add(block := next(blocks))
            cleaned, model = block.cleaned[: block.settled], block.model[: block.settled]
            writer.append(block.first, cleaned, model, record | _record_of(block))
        if not report.is_searched:
            raise ValueError("too little strain is left outside the gaps, gates and excluded times")

    progress.begin("finishing")
    if table and files.table:
        with blaming(files.table):
            write_table(table, *report.table())
    if drawn and files.picture:
        from .picture import draw  # Only this needs Matplotlib.

        with blaming(files.picture):
            drawing.save(draw, report, drawn)
    return report


def _record_of(block: CleanedBlock) -> dict[str, Any]:
    """Return what a file records of one block."""
    fields = ("time", "start", "end", "low", "high", "snr")
    transients = [{key: float(getattr(t, key)) for key in fields} for t in block.transients]
    mergers = [m.parameters | {"snr": m.snr, "left_in": m.convincing} for m in block.candidates]
    record: dict[str, Any] = {"transients": transients, "mergers": mergers}
    if block.spectrum is not None:
        record |= {"method": block.spectrum.method, "options": dict(block.spectrum.options)}
    return record

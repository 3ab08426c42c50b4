"""``wavpsd clean``: from strain to strain without its glitches."""

import argparse
import contextlib
import itertools
import warnings
from pathlib import Path
from typing import Any

from wavpsd._api.blockwise import clean_blocks, plan_blocks
from wavpsd._cli import method_flags, source, values
from wavpsd._cli.segment import BILBY_PIPE_ROLL_OFF
from wavpsd._cli.terminal import Progress
from wavpsd._files.atomic import blaming, replacing
from wavpsd._files.strain_writing import writing_strain
from wavpsd._files.writing import Product, write, write_table
from wavpsd._joint.findings import TransientWarning
from wavpsd._version import __version__

from .advice import advise
from .export import export
from .plan import Job, plan_jobs
from .report import Report, record_of
from .settings import print_settings

SUMMARY = "Subtract the glitches from some strain, and write what is left and their model."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    source.add_arguments(parser)
    group = parser.add_argument_group("subtraction")
    add = group.add_argument
    add(
        "--protect",
        action="append",
        default=[],
        metavar="SIGNAL",
        help="keep a signal: a trigger such as mass1=36,mass2=29,time=1126259462.42, "
        "a posterior as FILE[:LABEL][,time=GPS], or a waveform's file; may be repeated",
    )
    add(
        "--threshold",
        type=values.positive,
        metavar="SIGMA",
        help="as in wavpsd.subtract_transients; raise it to remove only the louder glitches",
    )
    add(
        "--low-frequency",
        type=values.positive,
        metavar="HZ",
        help="seek no glitch below this (default: from the strain's own band)",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--method", metavar="NAME", help="estimate each block's PSD with NAME[:KEY=VALUE,...]")
    add("--spectrum", metavar="FILE", help="use the PSD in FILE[:NAME][:psd|:asd] instead")
    add = parser.add_argument_group("parameter estimation").add_argument
    add(
        "--segment",
        nargs=2,
        type=values.number,
        metavar=("START", "END"),
        help="clean this analysis segment, write the PSD with which any sampler allows for its "
        "glitches, and print the hosts' settings; it needs --protect or --chirp-mass",
    )
    add(
        "--chirp-mass",
        nargs=2,
        type=values.positive,
        metavar=("LOW", "HIGH"),
        help="seek the segment's signal in this range, in the detector's frame",
    )
    add(
        "--trigger-time",
        type=values.number,
        metavar="GPS",
        help="seek it within 0.1 s of this (default: anywhere in the segment)",
    )
    add(
        "--roll-off",
        type=values.number,
        metavar="SECONDS",
        help=f"each of the segment's tapers (default: {BILBY_PIPE_ROLL_OFF}, as in bilby_pipe)",
    )
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help=".gwf; .hdf5 or .h5 for GWpy; .hdf for PyCBC. For several detectors, each one's "
        "name replaces {detector} here and in the other files' names, or else is put in front",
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
    add(
        "--table",
        type=Path,
        metavar="FILE",
        help="list the glitches in this .csv (default with --segment: NAME-glitches.csv)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Read, subtract and write, block by block. No output is replaced until all are complete."""
    if arguments.method:
        method_flags.choose(arguments.method, ())
    jobs = plan_jobs(arguments)
    steps = sum(_block_count(arguments, job) + 1 for job in jobs) + bool(arguments.segment)
    with Progress(steps) as progress, contextlib.ExitStack() as drafts:
        exports = []
        if arguments.segment:
            progress.begin("fitting the signal and the glitches")
            exports = export(arguments, jobs)
        reports = [Report(*pair) for pair in itertools.zip_longest(jobs, exports)]
        for job, report in zip(jobs, reports, strict=True):
            _clean(arguments, job, jobs, report, progress, drafts)
    for report in reports:
        report.print()
    advise(reports, is_protected=bool(arguments.protect or arguments.segment))
    if exports:
        print_settings(jobs, exports)
    return 0


def _block_count(arguments: argparse.Namespace, job: Job) -> int:
    return 1 if arguments.segment else len(plan_blocks(job.grid.size, job.grid.sample_rate))


def _clean(
    arguments: argparse.Namespace,
    job: Job,
    jobs: list[Job],
    report: Report,
    progress: Progress,
    drafts: contextlib.ExitStack,
) -> None:
    recording = job.origin.recording
    others = {
        each.label: (each.origin.recording.samples, each.grid) for each in jobs if each is not job
    }
    options = {"threshold": arguments.threshold, "low_frequency": arguments.low_frequency}
    provenance: dict[str, Any] = {
        "wavpsd_version": __version__,
        **job.origin.record,
        "release": recording.release,
        **options,
        "protect": arguments.protect,
        "excluded": arguments.exclude,
        "spectrum": arguments.spectrum and job.spectrum,
        "other_detectors": list(others),
    }

    # Entered first, so that these are put in place only after the strain is.
    picture, table = (
        path and drafts.enter_context(replacing(path, path.suffix.lower()))
        for path in (job.picture, job.table)
    )
    if report.export:
        provenance |= {"chirp_mass": arguments.chirp_mass, **report.export.record}
        spectrum = report.export.result.spectrum
        record = provenance | {"method": spectrum.method, "options": dict(spectrum.options)}
        psd = Product(spectrum, False, recording.detector, report.export.analysis.start, record)
        write(psd, job.psd, drafts)
        report.add_warnings(report.export.caught)
        blocks = iter([report.export.block])
    else:
        data = recording.samples, job.grid, job.protect, arguments.exclude, others
        blocks = clean_blocks(*data, spectrum=job.spectrum, **options)
    count = _block_count(arguments, job)
    with writing_strain(job.output, job.layout, drafts) as writer:
        for index in range(count):
            progress.begin(f"cleaning {job.label or 'the strain'}, block {index + 1} of {count}")
            with (
                source.blamed(arguments, job.label),
                warnings.catch_warnings(record=True) as caught,
            ):
                warnings.simplefilter("always", TransientWarning)
                block = next(blocks)
                report.add(block)
            report.add_warnings(caught)
            final = slice(block.settled)
            record = provenance | record_of(block)
            writer.append(block.first, block.cleaned[final], block.model[final], record)
        with source.blamed(arguments, job.label):
            report.require_searched()
    progress.begin("finishing")
    if table and job.table:
        with blaming(job.table):
            write_table(table, *report.table())
    if picture and job.picture:
        from .picture import save

        with blaming(job.picture):
            save(report, recording.channel or recording.detector, str(picture))

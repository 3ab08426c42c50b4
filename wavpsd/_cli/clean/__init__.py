"""``wavpsd clean``: from strain to strain without its glitches."""

import argparse
import contextlib
import warnings
from pathlib import Path
from typing import Any

from wavpsd._api.blockwise import clean_blocks, plan_blocks
from wavpsd._cli import method_flags, source, values
from wavpsd._cli.terminal import Progress
from wavpsd._files.atomic import blaming, replacing
from wavpsd._files.strain_writing import writing_strain
from wavpsd._joint.findings import TransientWarning
from wavpsd._version import __version__

from .advice import advise
from .plan import Job, plan_jobs
from .report import Report, record_of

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


def run(arguments: argparse.Namespace) -> int:
    """Read, subtract and write, block by block. No output is replaced until all are complete."""
    if arguments.method:
        method_flags.choose(arguments.method, ())
    jobs = plan_jobs(arguments)
    steps = sum(len(plan_blocks(job.grid.size, job.grid.sample_rate)) + 1 for job in jobs)
    with Progress(steps) as progress, contextlib.ExitStack() as drafts:
        reports = [_clean(arguments, job, jobs, progress, drafts) for job in jobs]
    for job, report in zip(jobs, reports, strict=True):
        report.print(job.output, job.layout, job.picture)
    advise(reports, is_protected=bool(arguments.protect))
    return 0


def _clean(
    arguments: argparse.Namespace,
    job: Job,
    jobs: list[Job],
    progress: Progress,
    drafts: contextlib.ExitStack,
) -> Report:
    recording, grid = job.origin.recording, job.grid
    others = {
        each.label: (each.origin.recording.samples, each.grid) for each in jobs if each is not job
    }
    options = {"threshold": arguments.threshold, "low_frequency": arguments.low_frequency}
    blocks = clean_blocks(
        recording.samples,
        grid,
        job.protect,
        arguments.exclude,
        others,
        spectrum=job.spectrum,
        **options,
    )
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
    count = len(plan_blocks(grid.size, grid.sample_rate))
    report = Report(grid, job.label, job.protect, keep_views=job.picture is not None)
    # Entered first, so that the picture is put in place only after the strain is.
    picture = job.picture and drafts.enter_context(
        replacing(job.picture, job.picture.suffix.lower())
    )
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
    if picture and job.picture:
        from .picture import save

        with blaming(job.picture):
            save(report, recording.channel or recording.detector, str(picture))
    return report

"""The job that asimov's pipelines submit: ``python -m wavpsd._cli.asimov_job FOLDER PIPELINE``."""

import contextlib
import dataclasses
import io
import json
import re
import sys
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from wavpsd._api.estimate import estimate
from wavpsd._api.export import CleanedSegment
from wavpsd._core.arrays import Span
from wavpsd._core.spectrum import Spectrum
from wavpsd._files.recording import Recording
from wavpsd._files.writing import Product, write
from wavpsd._hosts import accounts
from wavpsd._hosts.asimov import glitches, strain
from wavpsd._hosts.asimov.attempt import Attempt, DetectorSettings, Outcome
from wavpsd._version import __version__

from ._main import main


def run(attempt: Attempt, pipeline: str = "wavpsd") -> Outcome:
    """Do a pipeline's work in an attempt's folder, and record how that went."""
    try:
        outcome = _make_psds(attempt) if pipeline == "wavpsd" else _review(attempt)
    except _StepError as error:
        outcome = Outcome(str(error))
    attempt.conclude(outcome)
    return outcome


class _StepError(Exception):
    """A failure, in the words that asimov's monitor shows."""


@contextlib.contextmanager
def _step(subject: str, notes: list[str]) -> Iterator[None]:
    """Name what a step's warnings and its failure are about."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            kind = "" if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: "
            cause = str(error).replace("give --channel", "set data.channels to")
            raise _StepError(f"{subject}: {kind}{cause}") from error
    notes += dict.fromkeys(f"{subject}: {warning.message}" for warning in caught)


def _command(*words: object) -> str:
    """Run ``wavpsd`` and return what it prints, or raise its error as a ValueError."""
    printed, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
        status = main(list(map(str, words)))
    sys.stderr.write(errors.getvalue())
    if status:
        raise ValueError(errors.getvalue().rpartition("wavpsd: error: ")[2].strip())
    return printed.getvalue()


def _review(attempt: Attempt) -> Outcome:
    """Review each analysis in a folder of its name."""
    outcome = Outcome()
    for name, section in attempt.sections.items():
        attempt.file(name).mkdir(exist_ok=True)
        with _step(name, []):
            print(_command("review", section["folder"], "-o", attempt.file(f"{name}/review.html")))
        findings = json.loads(attempt.file(f"{name}/review.json").read_text())
        outcome.verdicts[name] = f"{findings['verdict']} {findings['recommendation']}"
        untold = [each for each in findings["untested"] if each not in findings["verdict"]]
        outcome.notes += [f"{name}: {each}" for each in untold + findings["warnings"]]
        outcome.flagged += [name] * findings["flagged"]
    return outcome


def _make_psds(attempt: Attempt) -> Outcome:
    settings, recordings, sources = attempt.settings, {}, {}
    for detector in settings.detectors:
        with _step(detector.name, []):
            recordings[detector.name], sources[detector.name] = strain.load(detector, settings)
    outcome = Outcome(notes=list(settings.notes), start=max(x.span[0] for x in recordings.values()))
    size = round(settings.segment_length * settings.sample_rate)
    window = signal.get_window(("tukey", 2 * settings.roll_off / settings.segment_length), size)
    found: dict[str, CleanedSegment] = {}
    try:
        with _step("the search for glitches", outcome.notes):
            found = glitches.separate(recordings, settings, window)
    except _StepError as error:
        if settings.subtract_glitches:
            raise
        outcome.notes.append(f"The segment may hold a glitch, since this failed: {error}")

    for detector in settings.detectors:
        name, recording = detector.name, recordings[detector.name]
        record, seen = _provenance(recording, sources[name]), []
        # The segment may overhang the strain by part of a sample.
        span = tuple(np.clip(settings.segment, *recording.span).tolist())
        with _step(name, outcome.notes):
            if own := found.get(name):
                fitted: Any = own.spectrum.options["signal"]
                record["protect"] = [{k: v for k, v in x.items() if k != "snr"} for x in fitted]
                seen = _show_glitches(own, attempt, detector)
            if own and settings.subtract_glitches:
                transients = [each._asdict() for each in glitches.clear_glitches(own)]
                of_frame, cleaned = record | {"transients": transients}, own.strain.value
                outcome.frames[name] = glitches.write(cleaned, recording, attempt, of_frame)
                recording = dataclasses.replace(recording, samples=cleaned)
                spectrum, record["subtracted"] = own.spectrum, transients
            else:
                at: dict[str, Any] = {"at": span, "protect": record["protect"]}
                at = at if settings.at_segment else {"exclude": [span]}
                spectrum = estimate(recording.to_gwpy(), method=settings.method, **at)
                spectrum = spectrum.for_segment(window)
            _write_psd(spectrum, attempt, detector, record)
        with _step(name, []):
            is_glitchy = bool(seen) and not settings.subtract_glitches
            noise = _compare(attempt, detector, recording, span, is_glitchy)
        outcome.flagged += [name] * bool(seen)
        outcome.verdicts[name] = f"{glitches.verdict(seen, settings)} {noise}".strip()
        print(f"{name}: {outcome.verdicts[name]}", flush=True)
    return outcome


def _provenance(recording: Recording, source: list[str]) -> dict[str, Any]:
    record = {"wavpsd_version": __version__, "source": source}
    record |= {k: getattr(recording, k) for k in ("release", "detector", "channel", "sample_rate")}
    return record | {"start": recording.span[0], "end": recording.span[1], "protect": None}


def _show_glitches(
    found: CleanedSegment, attempt: Attempt, detector: DetectorSettings
) -> list[Any]:
    """Log the candidates. Return the clear glitches in the likelihood's band, and draw them."""
    name, low, high = detector.name, detector.minimum_frequency, detector.maximum_frequency
    high, record = high or attempt.settings.sample_rate / 2, accounts.record_of(found)
    print(*accounts.sentences(name, record), sep="\n")
    if seen := [x for x in glitches.clear_glitches(found) if x.high > (low or 0) and x.low < high]:
        model, path = accounts.model_of(found), str(attempt.file("glitch.png", name))
        accounts.draw({name: model}, {name: record}, {name: (low or 20, high)}, path)
    return seen


def _write_psd(
    spectrum: Spectrum, attempt: Attempt, detector: DetectorSettings, record: dict[str, Any]
) -> None:
    settings, frequencies = attempt.settings, spectrum.frequencies
    if band := detector.suppressed:
        # As in BayesWave's stage: so far above any strain's PSD that the likelihood ignores it.
        values = np.where((frequencies >= band[0]) & (frequencies <= band[1]), 1, spectrum.values)
        spectrum = dataclasses.replace(spectrum, values=values)
    provenance = record | {
        "method": spectrum.method,
        "options": dict(spectrum.options),
        "at": settings.segment if settings.at_segment else None,
        "excluded": spectrum.excluded,
        "suppressed": detector.suppressed,
        "segment": {"duration": settings.segment_length, "roll_off": settings.roll_off},
    }
    product = Product(spectrum, False, detector.name, settings.segment_start, provenance)
    write(product, attempt.file("psd.xml.gz", detector.name))
    write(product, text := attempt.file("psd.dat", detector.name))
    # LALInference stops reading at the first comment, so the record goes last.
    lines = text.read_text().splitlines(keepends=True)
    text.write_text("".join(sorted(lines, key=lambda line: line.startswith("#"))))


def _compare(
    attempt: Attempt, detector: DetectorSettings, recording: Recording, span: Span, is_glitchy: bool
) -> str:
    """Run ``wavpsd compare`` and return its verdict. A PSD that cannot be tested is still used."""
    settings, name = attempt.settings, detector.name
    words = ["--method", settings.method, "--detector", name, "--at", *span]
    words += ["--output", attempt.file("comparison.png", name)]
    if (low := detector.minimum_frequency) and (high := detector.maximum_frequency):
        words += ["--band", low, min(high, settings.sample_rate / 2)]
    segments = "--segment-duration", settings.segment_length, "--roll-off", settings.roll_off
    with tempfile.TemporaryDirectory() as folder:
        recording.to_gwpy().write(path := Path(folder, "strain.hdf5"), path="strain")
        # If too few of the analysis's segments fit, the command chooses shorter ones.
        for chosen in segments, ():
            try:
                table = _command("compare", path, *words, *chosen)
                break
            except ValueError as error:
                cause = str(error).replace(f"{path}: ", "").partition("; give")[0]
        else:
            return f"Not tested on held-out data: {cause}."
    followed = "The PSD handed on follows the noise there."
    advice = followed if settings.at_segment else "Set wavpsd.at segment to true."
    table = re.sub(r"(?<=of the SNR is lost\.).*", f" {advice}", table)
    # The command does not know the signal, so the job's own word on transients replaces its.
    dropped = ("Wrote ", "The loudest transient", *["A stationary PSD fits"] * is_glitchy)
    lines = [line for line in table.splitlines() if not line.startswith(dropped)]
    attempt.file("comparison.txt", name).write_text("\n".join(lines) + "\n", "utf-8")
    verdicts = "Best on held-out data", "A stationary PSD"
    return " ".join(line for line in lines if line.startswith(verdicts))


if __name__ == "__main__":
    sys.exit(run(Attempt(Path(sys.argv[1])), *sys.argv[2:]).failure or 0)

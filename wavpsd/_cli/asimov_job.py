"""The job that the asimov pipeline submits: ``python -m wavpsd._cli.asimov_job FOLDER``."""

import contextlib
import dataclasses
import io
import re
import sys
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._api.estimate import estimate
from wavpsd._api.export import CleanedSegment
from wavpsd._core.spectrum import Spectrum
from wavpsd._files.recording import Recording
from wavpsd._files.writing import Product, write
from wavpsd._hosts import accounts
from wavpsd._hosts.asimov import glitches, strain
from wavpsd._hosts.asimov.attempt import Attempt, Outcome
from wavpsd._hosts.asimov.settings import Detector, Settings
from wavpsd._version import __version__

from ._main import main
from .flags import TaperedSegment

_VERDICTS = ("Best on held-out data", "A stationary PSD")
_ALL_CLEAR = "A stationary PSD fits"
# What BayesWave's stage writes: so far above any strain's PSD that the likelihood ignores the band.
_SUPPRESSED = 1.0


def run(attempt: Attempt) -> Outcome:
    """Make every detector's files, and record how that went."""
    try:
        outcome = _make_all(attempt, attempt.settings)
    except _StepError as error:
        outcome = Outcome(str(error))
    attempt.conclude(outcome)
    return outcome


class _StepError(Exception):
    """A failure, in the words that asimov's monitor shows."""


@contextlib.contextmanager
def _step(subject: str, notes: list[str]) -> Iterator[None]:
    """Name what a step's warnings and its failure are about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            kind = "" if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: "
            raise _StepError(f"{subject}: {kind}{error}") from error
    notes += dict.fromkeys(f"{subject}: {warning.message}" for warning in caught)


def _make_all(attempt: Attempt, settings: Settings) -> Outcome:
    outcome = Outcome(notes=list(settings.notes))
    recordings, sources = {}, {}
    for detector in settings.detectors:
        with _step(detector.name, []):
            recordings[detector.name], sources[detector.name] = strain.load(detector, settings)
    found: dict[str, CleanedSegment] = {}
    window = TaperedSegment(settings.segment_length, settings.roll_off).window(settings.sample_rate)
    try:
        with _step("the search for glitches", outcome.notes):
            found = glitches.separate(recordings, settings, window)
    except _StepError as error:
        if settings.subtract_glitches:
            raise
        outcome.notes.append(f"The segment may hold a glitch, since this failed: {error}")

    for detector in settings.detectors:
        name, recording = detector.name, recordings[detector.name]
        signals = glitches.signals_in(found[name]) if found else None
        record = _record(recording, sources[name]) | {"protect": signals}
        seen = glitches.in_segment(found[name], detector) if found else []
        if found:
            print(*accounts.sentences(name, accounts.record_of(found[name])), sep="\n")
        with _step(name, outcome.notes):
            if settings.subtract_glitches:
                cleaned, model = found[name], attempt.file("glitch.dat", name)
                outcome.frames[name] = glitches.write_frame(
                    cleaned, recording, attempt.folder, record
                )
                glitches.write_model(cleaned, recording, settings, model)
                recording = dataclasses.replace(recording, samples=cleaned.strain.value)
                record["subtracted"] = glitches.subtracted(cleaned)
                spectrum = cleaned.spectrum
            else:
                spectrum = _estimate(settings, recording, signals).for_segment(window)
            _write(spectrum, attempt, settings, detector, record)
        with _step(name, []):
            if seen:
                glitches.draw(found[name], detector, settings, attempt.file("glitch.png", name))
                outcome.flagged.append(name)
            is_glitchy = bool(seen) and not settings.subtract_glitches
            noise = _compare(attempt, settings, detector, recording, is_glitchy)
        outcome.verdicts[name] = f"{glitches.verdict(seen, settings)} {noise}".strip()
        print(f"{name}: {outcome.verdicts[name]}", flush=True)
    return dataclasses.replace(outcome, start=max(each.span[0] for each in recordings.values()))


def _record(recording: Recording, source: list[str]) -> dict[str, Any]:
    return {
        "wavpsd_version": __version__,
        "source": source,
        "release": recording.release,
        "detector": recording.detector,
        "channel": recording.channel,
        "sample_rate": recording.sample_rate,
        "start": recording.span[0],
        "end": recording.span[1],
    }


def _estimate(settings: Settings, recording: Recording, signals: object) -> Spectrum:
    series, span = recording.to_gwpy(), _segment_in(recording, settings)
    if settings.at_segment:
        return estimate(series, method=settings.method, at=span, protect=signals)
    return estimate(series, method=settings.method, exclude=[span])


def _write(
    spectrum: Spectrum,
    attempt: Attempt,
    settings: Settings,
    detector: Detector,
    record: dict[str, Any],
) -> None:
    segment = TaperedSegment(settings.segment_length, settings.roll_off)
    if detector.suppressed:
        low, high = detector.suppressed
        inside = (spectrum.frequencies >= low) & (spectrum.frequencies <= high)
        values = np.where(inside, _SUPPRESSED, spectrum.values)
        spectrum = dataclasses.replace(spectrum, values=values)
    provenance = record | {
        "method": spectrum.method,
        "options": dict(spectrum.options),
        "at": settings.segment if settings.at_segment else None,
        "excluded": spectrum.excluded,
        "suppressed": detector.suppressed,
        "segment": dataclasses.asdict(segment),
    }
    product = Product(spectrum, False, detector.name, settings.segment_start, provenance)
    text = attempt.file("psd.dat", detector.name)
    for path in text, attempt.file("psd.xml.gz", detector.name):
        write(product, path)
    # LALInference stops reading at the first comment, so the record goes last.
    lines = text.read_text().splitlines(keepends=True)
    text.write_text("".join(sorted(lines, key=lambda line: line.startswith("#"))))


def _segment_in(recording: Recording, settings: Settings) -> tuple[float, float]:
    """Return the segment, less the part of a sample by which it may overhang the strain."""
    return max(settings.segment[0], recording.span[0]), min(settings.segment[1], recording.span[1])


def _compare(
    attempt: Attempt, settings: Settings, detector: Detector, recording: Recording, is_glitchy: bool
) -> str:
    """Run ``wavpsd compare`` and return its verdict. A PSD that cannot be tested is still used."""
    words: list[object] = ["--method", settings.method, "--detector", detector.name]
    words += ["--at", *_segment_in(recording, settings)]
    if detector.minimum_frequency and detector.maximum_frequency:
        top = min(detector.maximum_frequency, settings.sample_rate / 2)
        words += ["--band", detector.minimum_frequency, top]
    words += ["--output", attempt.file("comparison.png", detector.name)]
    own_segments = ["--segment-duration", settings.segment_length, "--roll-off", settings.roll_off]

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "strain.hdf5")
        recording.to_gwpy().write(path, path="strain")
        # If too few of the analysis's segments fit, the command chooses shorter ones.
        for segments in own_segments, []:
            table, errors = io.StringIO(), io.StringIO()
            with contextlib.redirect_stdout(table), contextlib.redirect_stderr(errors):
                status = main(["compare", str(path), *map(str, words + segments)])
            if not status:
                break
    said = errors.getvalue().replace(f"{path}: ", "")
    sys.stderr.write(said)
    if status:
        cause = said.rpartition("error: ")[2].partition("; give")[0].strip()
        return f"Not tested on held-out data: {cause}."
    advice = "Set wavpsd.at segment to true."
    if settings.at_segment:
        advice = "The PSD handed on follows the noise there."
    text = re.sub(r"(?<=of the SNR is lost\.).*", f" {advice}", table.getvalue())
    # The command does not know the signal, so the job's own word on transients replaces its.
    dropped = ("Wrote ", "The loudest transient", *([_ALL_CLEAR] if is_glitchy else []))
    lines = [line for line in text.splitlines() if not line.startswith(dropped)]
    attempt.file("comparison.txt", detector.name).write_text("\n".join(lines) + "\n", "utf-8")
    return " ".join(line for line in lines if line.startswith(_VERDICTS))


if __name__ == "__main__":
    sys.exit(run(Attempt(Path(sys.argv[1]))).failure or 0)

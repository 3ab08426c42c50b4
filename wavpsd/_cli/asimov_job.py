"""The job that the asimov pipeline submits: ``python -m wavpsd._cli.asimov_job FOLDER``."""

import contextlib
import dataclasses
import io
import re
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import numpy as np

from wavpsd._api.estimate import estimate
from wavpsd._core.spectrum import Spectrum
from wavpsd._files.recording import Recording
from wavpsd._files.writing import Product, write
from wavpsd._hosts.asimov import strain
from wavpsd._hosts.asimov.attempt import Attempt, Outcome
from wavpsd._hosts.asimov.settings import Detector, Settings
from wavpsd._version import __version__

from ._main import main
from .segment import Segment

_VERDICTS = ("Best on held-out data", "A stationary PSD")
# What BayesWave's stage writes: so far above any strain's PSD that the likelihood ignores the band.
_SUPPRESSED = 1.0


def run(attempt: Attempt) -> Outcome:
    """Make every detector's files, and record how that went."""
    settings = attempt.settings
    verdicts, notes = {}, list(settings.notes)
    for detector in settings.detectors:
        try:
            recording = strain.load(detector, settings)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                spectrum = _estimate(settings, recording)
            notes += dict.fromkeys(f"{detector.name}: {warning.message}" for warning in caught)
            _write(spectrum, attempt, settings, detector, recording)
            verdicts[detector.name] = _compare(attempt, settings, detector, recording)
        except Exception as error:
            traceback.print_exc()
            kind = "" if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: "
            outcome = Outcome(f"{detector.name}: {kind}{error}")
            break
        print(f"{detector.name}: {verdicts[detector.name]}", flush=True)
    else:
        outcome = Outcome(verdicts=verdicts, notes=notes)
    attempt.conclude(outcome)
    return outcome


def _estimate(settings: Settings, recording: Recording) -> Spectrum:
    series, span = recording.to_gwpy(), _segment_in(recording, settings)
    if settings.at_segment:
        return estimate(series, method=settings.method, at=span)
    return estimate(series, method=settings.method, exclude=[span])


def _write(
    spectrum: Spectrum,
    attempt: Attempt,
    settings: Settings,
    detector: Detector,
    recording: Recording,
) -> None:
    segment = Segment(settings.segment_length, settings.roll_off)
    spectrum = spectrum.for_segment(segment.window(recording.sample_rate))
    if detector.suppressed:
        low, high = detector.suppressed
        inside = (spectrum.frequencies >= low) & (spectrum.frequencies <= high)
        values = np.where(inside, _SUPPRESSED, spectrum.values)
        spectrum = dataclasses.replace(spectrum, values=values)
    provenance = {
        "wavpsd_version": __version__,
        "method": spectrum.method,
        "options": dict(spectrum.options),
        "release": recording.release,
        "detector": detector.name,
        "channel": recording.channel,
        "sample_rate": recording.sample_rate,
        "start": recording.span[0],
        "end": recording.span[1],
        "at": settings.segment if settings.at_segment else None,
        "excluded": spectrum.excluded,
        "suppressed": detector.suppressed,
        "segment": segment._asdict(),
    }
    product = Product(spectrum, False, detector.name, settings.segment_start, provenance)
    for name in "psd.dat", "psd.xml.gz":
        write(product, attempt.file(name, detector.name))


def _segment_in(recording: Recording, settings: Settings) -> tuple[float, float]:
    """Return the segment, less the part of a sample by which it may overhang the strain."""
    return max(settings.segment[0], recording.span[0]), min(settings.segment[1], recording.span[1])


def _compare(attempt: Attempt, settings: Settings, detector: Detector, recording: Recording) -> str:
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
    text = re.sub(r"Use 'wavpsd estimate --at [^']*'\.", advice, table.getvalue())
    lines = [line for line in text.splitlines() if not line.startswith("Wrote ")]
    attempt.file("comparison.txt", detector.name).write_text("\n".join(lines) + "\n", "utf-8")
    return " ".join(line for line in lines if line.startswith(_VERDICTS))


if __name__ == "__main__":
    sys.exit(run(Attempt(Path(sys.argv[1]))).failure or 0)

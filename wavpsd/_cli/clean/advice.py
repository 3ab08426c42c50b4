"""Warn of what ``wavpsd clean`` left in doubt, and end with the one thing to do about it."""

from collections.abc import Sequence

from wavpsd._cli.terminal import say
from wavpsd._joint.findings import Merger

from .protect import flag_for
from .report import Report

_ONE_MERGER = 0.1  # seconds within which two detectors' candidates are the same


def advise(reports: Sequence[Report], *, is_protected: bool) -> None:
    """Print the findings of all the detectors. A merger that may be lost matters most."""
    findings = [report.prefix + note for report in reports for note in report.notes]
    found = [(merger, report.prefix) for report in reports for merger in report.candidates]
    found.sort(key=lambda pair: _is_removed(pair[0]))  # The advice follows what it is about.
    findings += [prefix + _finding(merger) for merger, prefix in found]
    mergers = [merger for merger, _ in found]
    if any(map(_is_removed, mergers)):
        advice = f"To keep what may be a signal, add {_flags(list(filter(_is_removed, mergers)))}"
    elif is_protected:
        advice = "After the analysis, 'wavpsd review' tells whether the result rests on the noise"
    elif mergers:
        advice = f"To confirm a signal, add {_flags(mergers)}"
    else:
        advice = ""
    if findings and advice:
        findings[-1] += f". {advice}"
    elif advice:
        print(advice)
    for finding in findings:
        say(f"warning: {finding}")


def _is_removed(merger: Merger) -> bool:
    return not merger.convincing


def _finding(merger: Merger) -> str:
    return merger.describe("").partition(". ")[0]


def _flags(mergers: list[Merger]) -> str:
    """Protect each merger once, by the detector that saw it best."""
    kept: list[Merger] = []
    for merger in sorted(mergers, key=lambda each: -each.snr):
        if all(abs(merger.time - other.time) > _ONE_MERGER for other in kept):
            kept.append(merger)
    return " ".join(flag_for(each.parameters) for each in sorted(kept, key=lambda m: m.time))

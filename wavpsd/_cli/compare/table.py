"""Put a report into words and columns."""

import itertools
from collections.abc import Iterable

import numpy as np

from wavpsd._cli.terminal import list_spans
from wavpsd._core.arrays import Floats, merge_spans
from wavpsd._core.bands import usual_band
from wavpsd.diagnostics._level import Level
from wavpsd.diagnostics._ranking import CONFIDENCE, clearly_beats, margin

from .report import Report

_WORST_SHOWN = 5
_LABEL_WIDTH = 16
_AT_MERGER = 0.2  # seconds within which a merger is loudest


def lay_out(report: Report) -> str:
    """Return the whole report."""
    key = [
        "excess: log likelihood lost in each frequency bin, ideally 0. "
        f"+-: {CONFIDENCE:.0%} interval.",
        "power: of the whitened held-out data, ideally 1; above 1, the PSD is too low.",
    ]
    parts = _heading(report), _ranks(report), _powers(report), _levels(report), key
    return "\n\n".join("\n".join(lines) for lines in (*parts, verdicts(report)) if lines)


def verdicts(report: Report) -> list[str]:
    """Say which method is best, how steady the noise is, and what to do at the time asked for."""
    lines = [_best(report), _steadiness(report)]
    return lines if report.asked is None else lines + _advice(report, report.asked)


def _heading(report: Report) -> list[str]:
    segment, edges, avoided = report.segment, report.trial.edges, report.held_out.avoided
    spans = merge_spans([(transient.start, transient.end) for transient in avoided])
    faint = len(report.transients) - len(avoided)
    lines = [
        report.title,
        f"Held out in turn: {len(report.held_out.rows)} quiet segments of {segment.duration:g} s "
        f"(roll-off {segment.roll_off:g} s), scored from {edges[0]:g} to {edges[-1]:g} Hz",
        f"Transients, kept out of those segments: {list_spans(spans)}"
        + (f"; {faint} faint left in, for lack of room" if faint else ""),
    ]
    usual = usual_band(report.stationary.sample_rate)
    in_the_way = [
        f"{low:.4g} to {high:.4g} Hz"
        for low, high in report.stationary.stop_bands
        if low < max(edges[-1], usual[1]) and high > min(edges[0], usual[0])
    ]
    if in_the_way:
        lines.append(f"Emptied by a filter, and not scored: {', '.join(in_the_way)}")
    return lines


def _ranks(report: Report) -> list[str]:
    width, best = _width(report), report.ranking[0]
    lines = [f"{'method':{width}}{'excess':>9}{'behind the best':>22}{'power':>9}{'time (s)':>11}"]
    for score in report.ranking:
        lag = score.excess - best.excess
        behind = "" if score is best else f"{lag.mean():.4f} +- {margin(lag):.4f}"
        lines.append(
            f"{score.label:{width}}{score.excess.mean():9.4f} {behind:>21}"
            f" {score.power.mean():8.3f}{score.seconds:11.3f}"
        )
    return lines


def _powers(report: Report) -> list[str]:
    rows = ((score.label, score.band_power.mean(axis=0)) for score in report.ranking)
    return ["Power by band (Hz)", *_by_band(report, rows, 3)]


def _levels(report: Report) -> list[str]:
    if not report.levels:
        return []
    start, ratios = report.span[0], np.array([level.ratios for level in report.levels])

    def row(level: Level, lead: str) -> tuple[str, Floats]:
        return f"{lead}{level.span[0] - start:.4g}-{level.span[1] - start:.4g} s", level.ratios

    unsteady = [level for level in report.levels if not level.trusted]
    worst = sorted(unsteady, key=lambda level: -level.departure)[:_WORST_SHOWN]
    rows = [("lowest", ratios.min(axis=0)), ("highest", ratios.max(axis=0))]
    rows += [row(level, "") for level in sorted(worst, key=lambda level: level.span)]
    rows += [row(report.asked, "--at ")] if report.asked else []
    title = "Noise level over the stationary PSD, by band (Hz); times count from the start"
    return [title, *_by_band(report, rows, 2)]


def _width(report: Report) -> int:
    return max(_LABEL_WIDTH, *(len(score.label) for score in report.scores)) + 2


def _by_band(report: Report, rows: Iterable[tuple[str, Floats]], digits: int) -> list[str]:
    rows, edges = list(rows), report.trial.edges
    width = max(_width(report), *(len(label) for label, _ in rows))
    names = [f"  {low:.4g}-{high:.4g}".rjust(8) for low, high in itertools.pairwise(edges)]
    lines = [" " * width + "".join(names)]
    for label, values in rows:
        cells = zip(values, names, strict=True)
        lines.append(label.ljust(width) + "".join(f" {v:{len(n) - 1}.{digits}f}" for v, n in cells))
    return lines


def _best(report: Report) -> str:
    """Name the best, and those that the data cannot tell from it."""
    best, *rest = report.ranking
    tied = [other.label for other in rest if not clearly_beats(best.excess, other.excess)]
    lead = f"Best on held-out data: {best.label}"
    if not tied:
        return f"{lead}, ahead of every other at {CONFIDENCE:.0%} confidence."
    if len(tied) == len(rest):
        return f"{lead}, but these data cannot tell it from any of the others."
    return f"{lead}, but within the noise of {' and '.join(tied)}. It is ahead of the rest."


def _steadiness(report: Report) -> str:
    unsteady = [level for level in report.levels if not level.trusted]
    if not report.levels:
        return "The strain is too short to follow the noise level in."
    duration = np.diff([level.span for level in report.levels]).mean()
    spans = f"{len(report.levels)} spans of {duration:.3g} s"
    if not unsteady:
        return f"The noise level is steady enough for a stationary PSD in all {spans}."
    worst = max(unsteady, key=lambda level: level.departure)
    return (
        f"The noise level moves too far for a stationary PSD in {len(unsteady)} of "
        f"{spans}. At worst, from {list_spans([worst.span])}, it is "
        f"{_departure(report, worst)}."
    )


def _departure(report: Report, level: Level) -> str:
    low, high = report.trial.edges[level.worst_band :][:2]
    ratio = level.ratios[level.worst_band]
    factor = f"{ratio:.3g}" if ratio < 100 else f"{ratio:.0f}"
    return f"{factor} times that PSD at {low:.4g}-{high:.4g} Hz"


def _advice(report: Report, level: Level) -> list[str]:
    """Say what was found in the span, and the one thing to do about it."""
    (start, end), times = level.span, list_spans([level.span])
    if level.trusted:
        finding = f"A stationary PSD fits the level from {times}, but a faint glitch can pass this."
        advice = "'wavpsd review' tells whether a result rests on the noise there."
    else:
        finding = (
            f"A stationary PSD is not to be trusted from {times}: the noise is "
            f"{_departure(report, level)}. Errors would be {level.chirp_variance**0.5:.2f} times "
            f"their error bars in chirp mass and {level.snr_variance**0.5:.2f} times in SNR, and "
            f"{level.snr_loss:.1%} of the SNR is lost."
        )
        advice = f"Use 'wavpsd estimate --at {start:.15g} {end:.15g}'."
    inside = [each for each in report.transients if each.start < end and each.end > start]
    # What lasts through the whole span is louder noise, which a PSD describes.
    inside = [each for each in inside if each.start > start or each.end < end]
    glitches = [each for each in inside if abs(each.time - report.merger) > _AT_MERGER]
    if not inside:
        return [f"{finding} {advice}"]
    loudest = max(glitches or inside, key=lambda transient: transient.snr)
    seen = f"SNR {loudest.snr:.0f}, at {loudest.time:.2f}"
    if not glitches:
        return [
            f"The loudest transient in that span has {seen}, and is taken for the merger.",
            f"{finding} {advice}",
        ]
    # A glitch raises the level too, and subtracting it costs less SNR than a raised PSD does.
    return [
        finding,
        f"The loudest transient in that span, away from a merger at {report.merger:.2f}, has "
        f"{seen}. Subtract it with 'wavpsd clean', and give your signal as --protect.",
    ]

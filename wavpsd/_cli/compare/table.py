"""Put a comparison into words and columns."""

import itertools
from collections.abc import Iterable

import numpy as np

from wavpsd._cli.terminal import columns, list_spans
from wavpsd._core.arrays import Floats, merge_spans
from wavpsd._core.bands import usual_band
from wavpsd.diagnostics._level import Level
from wavpsd.diagnostics._ranking import CONFIDENCE, clearly_beats, margin

from .comparison import Comparison


def lay_out(result: Comparison) -> str:
    """Return the whole report."""
    ranks = [("method", "excess", "behind the best", "power", "time (s)")]
    for score in result.ranking:
        lag = score.excess - result.ranking[0].excess
        behind = "" if score is result.ranking[0] else f"{lag.mean():.4f} +- {margin(lag):.4f}"
        excess, power = f"{score.excess.mean():.4f}", f"{score.power.mean():.3f}"
        ranks.append((score.label, excess, behind, power, f"{score.seconds:.3f}"))
    powers = [(score.label, score.band_power.mean(axis=0)) for score in result.ranking]
    parts = (
        _heading(result),
        columns(*ranks),
        f"Power by band (Hz)\n{_by_band(result, powers, 3)}",
        *([_levels(result)] if result.levels else []),
        f"excess: log likelihood lost in each frequency bin, ideally 0. +-: {CONFIDENCE:.0%} "
        "interval.\npower: of the whitened held-out data, ideally 1; above 1, the PSD is too low.",
        "\n".join(verdicts(result)),
    )
    return "\n\n".join(parts)


def verdicts(result: Comparison) -> list[str]:
    """Say which method is best, how steady the noise is, and what to do at the time asked for."""
    advice = _advice(result, result.asked) if result.asked else []
    return [_best(result), _steadiness(result), *advice]


def band_names(result: Comparison) -> list[str]:
    """Name each band that is scored by its edges in Hz."""
    return [f"{low:.4g}-{high:.4g}" for low, high in itertools.pairwise(result.edges)]


def _heading(result: Comparison) -> str:
    segment, edges, avoided = result.segment, result.edges, result.held_out.avoided
    spans = merge_spans([(transient.start, transient.end) for transient in avoided])
    text = (
        f"{result.title}\n"
        f"Held out in turn: {len(result.held_out.rows)} quiet segments of {segment.duration:g} s "
        f"(roll-off {segment.roll_off:g} s), scored from {edges[0]:g} to {edges[-1]:g} Hz\n"
        f"Transients, kept out of those segments: {list_spans(spans)}"
    )
    if faint := len(result.transients) - len(avoided):
        text += f"; {faint} faint left in, for lack of room"
    usual = usual_band(result.stationary.sample_rate)
    emptied = ", ".join(
        f"{low:.4g} to {high:.4g} Hz"
        for low, high in result.stationary.stop_bands
        if low < max(edges[-1], usual[1]) and high > min(edges[0], usual[0])
    )
    return f"{text}\nEmptied by a filter, and not scored: {emptied}" if emptied else text


def _levels(result: Comparison) -> str:
    """Tabulate each band's extreme levels, the five worst spans, and the span of ``--at``."""
    start, ratios = result.span[0], np.array([level.ratios for level in result.levels])
    worst = sorted(result.unsteady, key=lambda level: -level.departure)[:5]
    rows = [("lowest", ratios.min(axis=0)), ("highest", ratios.max(axis=0))]
    for level in filter(None, [*sorted(worst, key=lambda level: level.span), result.asked]):
        times = f"{level.span[0] - start:.4g}-{level.span[1] - start:.4g} s"
        rows.append((f"--at {times}" if level is result.asked else times, level.ratios))
    title = "Noise level over the stationary PSD, by band (Hz); times count from the start"
    return f"{title}\n{_by_band(result, rows, 2)}"


def _by_band(result: Comparison, rows: Iterable[tuple[str, Floats]], digits: int) -> str:
    cells = ([label, *(f"{value:.{digits}f}" for value in values)] for label, values in rows)
    return columns(["", *band_names(result)], *cells)


def _best(result: Comparison) -> str:
    """Name the best, and those that the data cannot tell from it."""
    best, *rest = result.ranking
    tied = [other.label for other in rest if not clearly_beats(best.excess, other.excess)]
    lead = f"Best on held-out data: {best.label}"
    if not tied:
        return f"{lead}, ahead of every other at {CONFIDENCE:.0%} confidence."
    if len(tied) == len(rest):
        return f"{lead}, but these data cannot tell it from any of the others."
    return f"{lead}, but within the noise of {' and '.join(tied)}. It is ahead of the rest."


def _steadiness(result: Comparison) -> str:
    if not result.levels:
        return "The strain is too short to follow the noise level in."
    duration = np.diff([level.span for level in result.levels]).mean()
    spans = f"{len(result.levels)} spans of {duration:.3g} s"
    if not result.unsteady:
        return f"The noise level is steady enough for a stationary PSD in all {spans}."
    worst = max(result.unsteady, key=lambda level: level.departure)
    return (
        f"The noise level moves too far for a stationary PSD in {len(result.unsteady)} of {spans}. "
        f"At worst, from {list_spans([worst.span])}, it is {_departure(result, worst)}."
    )


def _departure(result: Comparison, level: Level) -> str:
    ratio = level.ratios[level.worst_band]
    factor = f"{ratio:.3g}" if ratio < 100 else f"{ratio:.0f}"
    return f"{factor} times that PSD at {band_names(result)[level.worst_band]} Hz"


def _advice(result: Comparison, level: Level) -> list[str]:
    """Say what was found in the span of ``--at``, and the one thing to do about it."""
    (start, end), times = level.span, list_spans([level.span])
    if level.trusted:
        finding = f"A stationary PSD fits the level from {times}, but a faint glitch can pass this."
        advice = "'wavpsd review' tells whether a result rests on the noise there."
    else:
        finding = (
            f"A stationary PSD is not to be trusted from {times}: the noise is "
            f"{_departure(result, level)}. Errors would be {level.chirp_variance**0.5:.2f} times "
            f"their error bars in chirp mass and {level.snr_variance**0.5:.2f} times in SNR, and "
            f"{level.snr_loss:.1%} of the SNR is lost."
        )
        advice = f"Use 'wavpsd estimate --at {start:.15g} {end:.15g}'."
    # What lasts through the whole span is louder noise, which a PSD describes.
    inside = [t for t in result.transients if start < t.start < end or start < t.end < end]
    if not inside:
        return [f"{finding} {advice}"]
    glitches = [t for t in inside if abs(t.time - result.merger) > 0.2]  # where no merger peaks
    loudest = max(glitches or inside, key=lambda transient: transient.snr)
    seen = f"SNR {loudest.snr:.0f}, at {loudest.time:.2f}"
    if not glitches:
        merger = f"The loudest transient in that span has {seen}, and is taken for the merger."
        return [merger, f"{finding} {advice}"]
    # A glitch raises the level too, and subtracting it costs less SNR than a raised PSD does.
    return [
        finding,
        f"The loudest transient in that span, away from a merger at {result.merger:.2f}, has "
        f"{seen}. Subtract it with 'wavpsd clean', and give your signal as --protect.",
    ]

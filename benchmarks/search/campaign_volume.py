"""From triggers to sensitive volume at a false-alarm rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pycbc.events.ranking import newsnr, newsnr_sgveto_psdvar

from benchmarks.common.runs import Arrays

EVENT_VETO = 5  # seconds either side of a real signal that are not searched
_CLUSTER, _FOUND_WITHIN = 1.0, 0.1  # seconds


def statistic(triggers: Arrays, psdvar: bool, inflation: np.ndarray | float = 1.0) -> np.ndarray:
    """Return PyCBC's re-weighted SNR, as it would be had the PSD not been raised by a factor."""
    snr, chisq = triggers["snr"] * np.sqrt(inflation), triggers["chisq"] * inflation
    if not psdvar:
        return newsnr(snr, chisq)
    return newsnr_sgveto_psdvar(snr, chisq, np.ones(snr.size), triggers["psd_var_val"] * inflation)


def psd_inflation(injected: Arrays, plain: Arrays) -> np.ndarray:
    """Return how much the injections raised the PSD, as each trigger's template weights it."""
    norms = dict(zip(plain["template_hash"], plain["sigmasq"], strict=True))
    before = np.array([norms.get(template, np.nan) for template in injected["template_hash"]])
    ratios = before / injected["sigmasq"]
    known = np.isfinite(ratios)
    return np.where(known, ratios, np.median(ratios[known]) if known.any() else 1.0)


def background(times: np.ndarray, values: np.ndarray, event: float) -> np.ndarray:
    """Return the triggers that are the bank's loudest for a second either side, bar a real one."""
    kept = ~(np.abs(times - event) < EVENT_VETO)
    order = np.argsort(times[kept])
    times, values = times[kept][order], values[kept][order]
    starts, stops = np.searchsorted(times, [times - _CLUSTER, times + _CLUSTER])
    loudest = [a + np.argmax(values[a:b]) for a, b in zip(starts, stops, strict=True)]
    return values[loudest == np.arange(values.size)]


def recovered(times: np.ndarray, values: np.ndarray, mergers: np.ndarray) -> np.ndarray:
    """Return the loudest trigger at each injection, or 0."""
    near = np.abs(times - mergers[:, None]) < _FOUND_WITHIN
    return np.max(near * values, axis=1, initial=0)


def searched_seconds(span: tuple[int, int], event: float) -> float:
    """Return a span's length, less the time round a real signal."""
    vetoed = np.clip([event - EVENT_VETO, event + EVENT_VETO], *span)
    return span[1] - span[0] - float(np.nan_to_num(vetoed[1] - vetoed[0]))


@dataclass(frozen=True)
class Outcome:
    """What one arm found in one stretch."""

    seconds: float
    background: np.ndarray
    recovered: np.ndarray  # this and the rest are for each injection
    volume: np.ndarray
    snr: np.ndarray
    inflation: float


def sensitivity(
    outcomes: Sequence[Outcome], rates: Sequence[float], counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the thresholds, and the shares of the injected volume that pass them.

    Both are laid out [sample, rate]. `counts` says how often each sample holds each stretch.
    """
    noise, noise_owners = _joined([outcome.background for outcome in outcomes])
    found, found_owners = _joined([outcome.recovered for outcome in outcomes])
    volume = np.concatenate([outcome.volume for outcome in outcomes])
    order = np.argsort(-noise)
    noise, noise_owners = noise[order], noise_owners[order]
    seconds = counts @ [outcome.seconds for outcome in outcomes]

    thresholds, shares = np.empty((2, len(counts), len(rates)))
    for row, count in enumerate(counts):
        louder = np.repeat(noise, count[noise_owners])
        thresholds[row] = np.interp(
            np.multiply(rates, seconds[row]), np.arange(louder.size) + 0.5, louder
        )
        weights = volume * count[found_owners]
        shares[row] = (found > thresholds[row, :, None]) @ weights / weights.sum()
    return thresholds, shares


def gain(shares: np.ndarray, baseline: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first sample's gain over a baseline and the others' scatter, in per cent.

    The scatter is half the width of their central 68%, since a sample can hold so many copies of
    a glitch that an arm finds nothing.
    """
    gains = 100 * (shares / np.maximum(baseline, 1e-9) - 1)
    low, high = np.percentile(gains[1:], [16, 84], axis=0)
    return gains[0], (high - low) / 2


def _joined(parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return np.concatenate(parts), np.repeat(np.arange(len(parts)), [part.size for part in parts])

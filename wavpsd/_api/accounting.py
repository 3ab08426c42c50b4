"""Fit the detectors' noise models to one segment together, and tell the analyst what was found."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from wavpsd._core.arrays import Span
from wavpsd._core.options import per_detector, unknown_name
from wavpsd._input.binaries import read_binary
from wavpsd._input.protect import Protected
from wavpsd._input.reports import read_reports
from wavpsd._input.steering import STEERING, read_steering
from wavpsd._joint.account import account_for
from wavpsd._joint.findings import warn_of
from wavpsd._joint.sparing import likeliest_signal

from .model import NoiseModel

_USUAL_CHIRP_MASSES = 5.0, 150.0
# How far a trigger may lie outside the priors: as far as the search round it reaches.
_MASS_SLACK, _TIME_SLACK = 1.25, 0.15
#: The usual threshold of a detection.
SEEN_SNR = 8.0


class Ranges(NamedTuple):
    """Where the priors put the signal. Either is None if they do not say."""

    chirp_masses: tuple[float, float] | None = None
    times: Span | None = None

    def hold(self, chirp_mass: float | None, time: float) -> bool:
        """Tell whether a signal, whose mass may be unknown, is in the ranges or near them."""
        low, high = self.chirp_masses or (0, np.inf)
        start, end = self.times or (-np.inf, np.inf)
        has_mass = chirp_mass is None or low / _MASS_SLACK <= chirp_mass <= high * _MASS_SLACK
        return has_mass and start - _TIME_SLACK <= time <= end + _TIME_SLACK

    def __str__(self) -> str:
        masses = self.chirp_masses and "a chirp mass of {:.4g} to {:.4g}".format(*self.chirp_masses)
        times = self.times and "a merger from {:.3f} to {:.3f} s".format(*self.times)
        return " and ".join(filter(None, (masses, times)))


def steered(models: Mapping[str, NoiseModel], steering: Mapping[str, Any]) -> dict[str, NoiseModel]:
    """Return the models with some options replaced, each of which is for all or by detector.

    An option may be the text of a configuration file.
    """
    for key in steering.keys() - STEERING:
        raise unknown_name("option", key, STEERING)
    given = {key: read_steering(key, value, models) for key, value in steering.items()}
    given = {key: value for key, value in given.items() if value is not None}
    if "glitches" in given:
        given["glitches"] = _by_detector(given["glitches"], models)
    changed = {}
    for name, model in models.items():
        own = {key: per_detector(value, name, models, key) for key, value in given.items()}
        own = {key: value for key, value in own.items() if value is not None}
        with naming(name):
            changed[name] = model._with(name, **own) if own else model
    return changed


def _by_detector(glitches: Any, models: Mapping[str, NoiseModel]) -> dict[str, Any]:
    """Share out the reported glitches among the detectors."""
    if isinstance(glitches, dict) and any(key in models for key in glitches):
        return glitches
    reports = read_reports(glitches)
    if len(models) > 1 and not all(each.detector for each in reports):
        raise ValueError("glitches: each must name its detector, since there are several")
    if others := {each.detector for each in reports} - {"", *models}:
        raise ValueError(f"glitches names {min(others)!r}, which is not among {', '.join(models)}")
    return {
        name: [each for each in reports if each.detector in ("", name)] or None for name in models
    }


def accounted(
    models: Mapping[str, NoiseModel],
    span: Span,
    ranges: Ranges,
    *,
    has_signal: bool = True,
    is_subtracted: bool = False,
) -> dict[str, NoiseModel]:
    """Return models that hold an account of a segment's signal and glitches, and warn of doubts.

    The signal is that which a model protects, or else the likeliest in the ranges. Models that
    already hold an account of this segment are returned as they are.
    """
    if not all(_is_accounted(model, span) for model in models.values()):
        models = _fitted(models, span, ranges, has_signal)
    for name, model in models.items():
        warn_of(model._findings.mergers, model._findings.notes, name, is_subtracted)
    return dict(models)


def _is_accounted(model: NoiseModel, span: Span) -> bool:
    slack = 0.5 / model._strain.sample_rate
    return model._account is not None and np.allclose(model._account.span, span, 0, slack)


def _fitted(
    models: Mapping[str, NoiseModel], span: Span, ranges: Ranges, has_signal: bool
) -> dict[str, NoiseModel]:
    for name, model in models.items():
        with naming(name):
            model._require_unbroken(span)
            _require_agreement(model, ranges)
    observations = {name: model._observation(name) for name, model in models.items()}
    is_sought = has_signal and any(model._signals is None for model in models.values())
    sought: list[Protected] = []
    if is_sought:
        earliest, latest = np.clip(ranges.times or span, *span).tolist()
        masses = ranges.chirp_masses or _USUAL_CHIRP_MASSES
        sought = [likeliest_signal(observations, masses, (earliest, latest))]
    signals = {n: sought if m._signals is None else m._signals for n, m in models.items()}
    accounts = account_for(observations, signals, span)
    has_glitch = any(c.is_clear for each in accounts.values() for c in each.hypotheses.candidates)
    if has_glitch and not has_signal:
        _warn(
            "the glitches were fitted without the injected signal, so they are known better "
            "than they would be; inject into the strain before fitting the noise models"
        )
    elif has_glitch and is_sought and ranges.chirp_masses is None:
        _warn(
            f"no priors give the masses, so the signal was sought with {Ranges(masses)}; "
            "pass priors, or protect"
        )
    for name, account in accounts.items() if is_sought else ():
        for signal in (each for each in account.signals if each["snr"] > SEEN_SNR):
            chirp_mass = read_binary(signal).chirp_mass
            if not ranges.hold(chirp_mass, signal["time"]):
                _warn(
                    f"{name}: a merger of SNR {signal['snr']:.0f} with a chirp mass of "
                    f"{chirp_mass:.4g} at {signal['time']:.3f} s is outside "
                    f"the priors, which have {ranges}"
                )
    return {name: model._holding(signals[name], accounts[name]) for name, model in models.items()}


def _require_agreement(model: NoiseModel, ranges: Ranges) -> None:
    """Refuse a model none of whose protected signals is where the priors put the signal."""
    places = [
        (each.trigger.chirp_mass, each.trigger.time)
        if each.trigger
        else (None, model._strain.time(each.waveforms[0].peak))
        for each in model._signals or ()
    ]
    if places and not any(ranges.hold(*place) for place in places):
        chirp_mass, time = places[0]
        mass = f" with a chirp mass of {chirp_mass:.4g}" if chirp_mass else ""
        raise ValueError(
            f"protect names a merger at {time:.3f} s{mass}, but the priors have {ranges}; "
            "correct one of them, or leave protect out"
        )


@contextmanager
def naming(detector: str) -> Iterator[None]:
    """Put a detector's name, if it has one, before any complaint."""
    try:
        yield
    except ValueError as error:
        if not detector:
            raise
        raise ValueError(f"{detector}: {error}") from None


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)

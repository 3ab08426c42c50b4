"""Read asimov's ledger: an analysis's terms, and the settings of the job that makes the PSDs."""

import math
import os
from collections.abc import Mapping
from typing import Any

from wavpsd._api.accounting import naming
from wavpsd._core.catalogue import DEFAULT_METHOD, require_signal_proof, select
from wavpsd._core.options import parse_method, unknown_name
from wavpsd._input.binaries import read_binary, seconds_before

from .attempt import DetectorSettings, Settings

_HEAVIEST = 200.0  # chirp mass; a heavier binary merges below the band


def lookup(meta: Mapping[str, Any], *paths: str) -> Any:
    """Return the value at the first of some dotted paths that has one, or None."""
    for path in paths:
        value: Any = meta
        for key in path.split("."):
            value = value.get(key) if isinstance(value, Mapping) else None
        if value is not None:
            return value
    return None


def number(meta: Mapping[str, Any], *paths: str, default: float | None = None) -> float:
    """Look up a number, or raise a ValueError that names the key."""
    value = lookup(meta, *paths)
    if value is None and default is None:
        raise ValueError(f"the ledger gives no {paths[0]}")
    try:
        found = float(default if value is None else value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        found = math.nan
    if not 0 <= found < math.inf:
        raise ValueError(f"{paths[0]} must be a number, and not negative; it is {value!r}")
    return found


def users_of(analysis: Any) -> list[Any]:
    """Return the analyses that need this one."""
    return [other for other in analysis.event.analyses if analysis.name in other.dependencies]


def needed_by(analysis: Any) -> list[Any]:
    """Return the analyses that this one needs."""
    return [other for other in analysis.event.analyses if other.name in analysis.dependencies]


def is_bilby(analysis: Any) -> bool:
    """Tell an analysis that bilby_pipe runs."""
    return str(analysis.pipeline.name).lower().startswith("bilby")


def settings_of(analysis: Any) -> Settings:
    """Return the settings, or raise a ValueError that names the key at fault."""
    meta, users = analysis.meta, users_of(analysis)
    metas = [meta, *(user.meta for user in users)]
    _check_components(meta)
    method, at_segment = _method(meta)
    segment = start, length, roll_off, _ = _segment([analysis, *users])
    # Ledgers written for BayesWave set psd length to the segment's, which is too little here.
    usual = max(128, 4 * length, number(meta, "likelihood.psd length", default=0))
    if (stretch := number(meta, "wavpsd.stretch length", default=usual)) < length:
        raise ValueError(
            f"wavpsd.stretch length is {stretch:g} s, less than the {length:g} s segment"
        )
    names, upstream = meta.get("interferometers"), analysis._previous_assets()
    if not names or not isinstance(names, list):
        raise ValueError(f"interferometers must be a list such as [H1, L1], not {names!r}")
    detectors = [_detector(name, meta, upstream) for name in dict.fromkeys(names)]
    notes = [note for user in users if (note := mismatch(segment, analysis, user))]
    if any(lookup(each, "likelihood.roll off") not in (None, roll_off) for each in metas):
        notes.append(
            "likelihood.roll off is ignored, as it is by bilby, and the roll-off is "
            f"{roll_off:g} s. Write likelihood.roll off time to change it."
        )
    notes += [
        f"{each.name}: data.data files is ignored, as it is by bilby for the channel GWOSC."
        for each in detectors
        if lookup(meta, f"data.data files.{each.name}") and not each.files
    ]
    server, signal = lookup(meta, "data.datafind url"), _signal(metas, start, length)
    inputs = stretch, server, notes, detectors
    return Settings(method, at_segment, *segment, *inputs, wants_glitch_model(meta), signal)


def wants_glitch_model(meta: Mapping[str, Any]) -> bool:
    """Tell whether an analysis's blueprint asks for one."""
    return lookup(meta, "likelihood.components.glitch") not in (None, "none")


def mismatch(segment: tuple[float, ...], stage: Any, user: Any) -> str:
    """Say how the data of an analysis that takes a stage's PSDs differ from the stage's."""
    try:
        theirs = _segment([user])
    except ValueError:
        return ""  # It analyses no segment, as a summary page does not.
    names = "segment start", "segment length", "roll off time", "sample rate"
    differences = [
        f"its {what} is {other:.14g}, not {own:.14g}"
        for what, own, other in zip(names, segment, theirs, strict=True)
        if abs(own - other) > 1e-3
    ]
    for detector in lookup(user.meta, "interferometers") or ():
        for path in f"data.channels.{detector}", f"data.data files.{detector}":
            own, other = lookup(stage.meta, path), lookup(user.meta, path)
            if other and own != other:
                differences.append(f"its {path} is {other}, not {own or 'unset'}")
    text = "; ".join(differences)
    return text and f"These PSDs are not made for the segment of {user.name}: {text}."


def _segment(analyses: list[Any]) -> tuple[float, float, float, float]:
    """Return the segment's start, length, roll-off and rate, as bilby_pipe's template reads them.

    What the first analysis leaves unsaid is taken from the others.
    """
    metas = [each.meta for each in analyses]

    def first(*paths: str, default: float | None = None) -> float:
        meta = next((each for each in metas if lookup(each, *paths) is not None), metas[0])
        return number(meta, *paths, default=default)

    length = first("data.segment length", "likelihood.segment length")
    rate, roll_off = first("likelihood.sample rate"), first("likelihood.roll off time", default=0.4)
    if length * rate < 1 or not math.isclose(length * rate, round(length * rate)):
        raise ValueError(
            f"a data.segment length of {length:g} s is {length * rate:g} samples at a "
            f"likelihood.sample rate of {rate:g} Hz; it must be a whole number of them"
        )
    if 2 * roll_off > length:
        raise ValueError(
            f"likelihood.roll off time is {roll_off:g} s, over half of the {length:g} s segment"
        )
    # bilby reads no "segment start", and asimov fills it in as if 2 s always followed the trigger.
    post, start = "likelihood.post trigger time", "likelihood.segment start"
    by_trigger = any(is_bilby(each) or lookup(each.meta, post) is not None for each in analyses)
    if lookup(metas[0], start) and not by_trigger:
        return number(metas[0], start), length, roll_off, rate
    return number(metas[0], "event time") + first(post, default=2) - length, length, roll_off, rate


def _check_components(meta: Mapping[str, Any]) -> None:
    fitted: dict[str, list[object]] = {"signal": ["none", "cbc"], "glitch": ["none", "wavelets"]}
    fitted |= {"noise.psd": ["fit"], "noise.lines": [True]}
    for key, allowed in fitted.items():
        if (value := lookup(meta, f"likelihood.components.{key}")) not in (None, *allowed):
            raise ValueError(
                f"likelihood.components.{key} is {value!r}, which this pipeline cannot fit; "
                f"set it to {' or '.join(map(repr, allowed))} for this analysis"
            )
    if lookup(meta, "likelihood.components.signal") == "cbc" and not wants_glitch_model(meta):
        raise ValueError(
            "likelihood.components.signal is 'cbc', but this pipeline fits a signal only to keep "
            "it out of a glitch model; set likelihood.components.glitch to 'wavelets'"
        )


def _method(meta: Mapping[str, Any]) -> tuple[str, bool]:
    """Check the section ``wavpsd``. Return the method, and whether it is taken at the segment."""
    own, keys = meta.get("wavpsd") or {}, ("method", "at segment", "stretch length", "protect")
    if not isinstance(own, Mapping):
        raise ValueError(f"wavpsd must be a section with keys from {', '.join(keys)}")
    for key in own.keys() - keys:
        raise unknown_name("wavpsd setting", key, keys)
    method, at_segment = str(own.get("method", DEFAULT_METHOD)), own.get("at segment", True)
    if not isinstance(at_segment, bool):
        raise ValueError(f"wavpsd.at segment must be true or false, not {at_segment!r}")
    name, options = parse_method(method)
    if "at" in options:
        raise ValueError("wavpsd.method cannot take at=; the ledger's segment sets it")
    select(name, options)
    if at_segment:
        try:
            require_signal_proof(name, "the PSD at the segment")
        except ValueError as error:
            raise ValueError(f"{error}; or set wavpsd.at segment to false") from None
    elif wants_glitch_model(meta):
        raise ValueError(
            "likelihood.components.glitch hands on the PSD that suits the cleaned segment, "
            "so wavpsd.at segment cannot be false"
        )
    return method, at_segment


def _signal(metas: list[Any], start: float, length: float) -> dict[str, Any]:
    """Return what the ledger knows of the signal, which must not be taken for a glitch."""
    time = number(metas[0], "event time", default=start + length / 2)
    if (trigger := lookup(metas[0], "wavpsd.protect")) is not None:
        if not isinstance(trigger, Mapping):
            raise ValueError("wavpsd.protect must be a section such as {mass1: 36, mass2: 29}")
        trigger = {"geocent_time": time} | {str(k).replace(" ", "_"): v for k, v in trigger.items()}
        with naming("wavpsd.protect"):
            read_binary(trigger)
    # With no prior, it is any binary whose signal from 20 Hz fits into the segment.
    lightest = min((seconds_before(1, 20.0) / length) ** 0.6, _HEAVIEST / 2)
    limits = [
        number(each, f"priors.chirp mass.{edge}", default=default)
        for each in metas
        if lookup(each, "priors.chirp mass")
        for edge, default in (("minimum", lightest), ("maximum", _HEAVIEST))
    ] or [lightest, _HEAVIEST]
    if min(limits) == 0:
        raise ValueError("priors.chirp mass.minimum must be above 0")
    return {"time": time, "chirp_masses": [min(limits), max(limits)], "trigger": trigger}


def _detector(name: str, meta: Mapping[str, Any], upstream: Mapping[str, Any]) -> DetectorSettings:
    files, cache = lookup(meta, f"data.data files.{name}"), lookup(meta, f"data.cache files.{name}")
    if not (files or cache):  # asimov-gwdata calls its assets "frames" and "caches"
        files = lookup(upstream, f"data files.{name}", f"frames.{name}")
        cache = lookup(upstream, f"cache files.{name}", f"caches.{name}")
    kind = lookup(meta, f"data.frame types.{name}", f"data.frame-types.{name}")
    if (channel := lookup(meta, f"data.channels.{name}")) and ":" not in str(channel):
        channel = f"{name}:{channel}"
    if channel == f"{name}:GWOSC":
        files = cache = None  # bilby_pipe fetches this channel, whatever files it is given.
    elif not (files or cache or (channel and kind)):
        raise ValueError(
            f"the ledger does not say where the strain of {name} is; give data.data files, "
            "data.cache files, or data.channels with data.frame types"
        )
    listed = files if isinstance(files, list) else [files] if files else []
    # Relative names start from the project's folder, where asimov runs and the job may not.
    files = [each if "://" in each else os.path.abspath(each) for each in map(str, listed)]
    cache = os.path.abspath(cache) if cache else None

    def limit(key: str) -> float | None:
        value = lookup(meta, *(paths := (f"likelihood.{key}.{name}", f"likelihood.{key}")))
        return None if value is None or isinstance(value, Mapping) else number(meta, *paths)

    suppressed, notches = None, (f"quality.supress.{name}", f"supress.{name}")
    if lookup(meta, *notches):
        suppressed = [number(meta, *(f"{x}.{end}" for x in notches)) for end in ("lower", "upper")]
        if suppressed[0] > suppressed[1]:
            raise ValueError(f"quality.supress.{name}.lower is above its upper")
    low, high = limit("minimum frequency"), limit("maximum frequency")
    return DetectorSettings(name, channel, files, cache, kind, low, high, suppressed)

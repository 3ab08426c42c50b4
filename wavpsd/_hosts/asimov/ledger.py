"""Read an analysis's settings from asimov's ledger, in asimov's vocabulary."""

import os
from collections.abc import Mapping
from typing import Any

from wavpsd._core.catalogue import DEFAULT_METHOD, require_signal_proof, select
from wavpsd._core.options import parse_method, unknown_name
from wavpsd._input.binaries import read_binary, seconds_before

from .segment import Segment, mismatch, segment_of, unread_terms
from .settings import Detector, Settings, Signal
from .terms import lookup, number, users_of

_SHORTEST_STRETCH = 128.0
_STRETCH_IN_SEGMENTS = 4
_OWN_KEYS = ("method", "at segment", "stretch length", "protect")
_COMPONENTS: dict[str, tuple[object, ...]] = {
    "signal": ("none", "cbc"),
    "glitch": ("none", "wavelets"),
    "noise.psd": ("fit",),
    "noise.lines": (True,),
}
_LOWEST_FREQUENCY = 20.0
_HEAVIEST = 200.0  # chirp mass; a heavier binary merges below the band


def settings_of(analysis: Any) -> Settings:
    """Return the settings, or raise a ValueError that names the key at fault."""
    meta = analysis.meta
    _check_components(meta)
    own = _own_section(meta)
    if wants_glitch_model(meta) and not own["at segment"]:
        raise ValueError(
            "likelihood.components.glitch hands on the PSD that suits the cleaned segment, "
            "so wavpsd.at segment cannot be false"
        )
    users = users_of(analysis)
    segment = segment_of(analysis, users)

    usual = max(_SHORTEST_STRETCH, _STRETCH_IN_SEGMENTS * segment.length)
    # Ledgers written for BayesWave set this to the segment's length, which is too little here.
    usual = max(usual, number(meta, "likelihood.psd length", default=usual))
    stretch = number(meta, "wavpsd.stretch length", default=usual)
    if stretch < segment.length:
        raise ValueError(
            f"wavpsd.stretch length is {stretch:g} s, less than the {segment.length:g} s segment"
        )

    names = meta.get("interferometers")
    if not names or not isinstance(names, list):
        raise ValueError(f"interferometers must be a list such as [H1, L1], not {names!r}")
    upstream = analysis._previous_assets()
    detectors = [_detector(name, meta, upstream) for name in dict.fromkeys(names)]
    notes = [note for user in users if (note := mismatch(segment, analysis, user))]
    notes += unread_terms(analysis, users, segment)
    notes += [
        f"{each.name}: data.data files is ignored, as it is by bilby for the channel GWOSC."
        for each in detectors
        if lookup(meta, f"data.data files.{each.name}") and not each.files
    ]
    return Settings(
        method=own["method"],
        at_segment=own["at segment"],
        segment_start=segment.start,
        segment_length=segment.length,
        roll_off=segment.roll_off,
        sample_rate=segment.sample_rate,
        stretch_length=stretch,
        datafind_url=lookup(meta, "data.datafind url"),
        notes=notes,
        detectors=detectors,
        subtract_glitches=wants_glitch_model(meta),
        signal=_signal(meta, users, segment),
    )


def wants_glitch_model(meta: Mapping[str, Any]) -> bool:
    """Tell whether an analysis's blueprint asks for one."""
    return lookup(meta, "likelihood.components.glitch") not in (None, "none")


def _check_components(meta: Mapping[str, Any]) -> None:
    for key, allowed in _COMPONENTS.items():
        value = lookup(meta, f"likelihood.components.{key}")
        if value is not None and value not in allowed:
            raise ValueError(
                f"likelihood.components.{key} is {value!r}, which this pipeline cannot fit; "
                f"set it to {' or '.join(map(repr, allowed))} for this analysis"
            )
    if lookup(meta, "likelihood.components.signal") == "cbc" and not wants_glitch_model(meta):
        raise ValueError(
            "likelihood.components.signal is 'cbc', but this pipeline fits a signal only to keep "
            "it out of a glitch model; set likelihood.components.glitch to 'wavelets'"
        )


def _signal(meta: Mapping[str, Any], users: list[Any], segment: Segment) -> Signal:
    """Return what the ledger knows of the signal, which must not be taken for a glitch."""
    time = number(meta, "event time", default=segment.start + segment.length / 2)
    trigger = lookup(meta, "wavpsd.protect")
    if trigger is not None:
        trigger = {"geocent_time": time} | {str(k).replace(" ", "_"): v for k, v in trigger.items()}
        try:
            read_binary(trigger)
        except ValueError as error:
            raise ValueError(f"wavpsd.protect: {error}") from None
    # With no prior, it is any binary whose signal fits into the segment.
    lightest = min((seconds_before(1, _LOWEST_FREQUENCY) / segment.length) ** 0.6, _HEAVIEST / 2)
    limits = [
        number(each, f"priors.chirp mass.{edge}", default=default)
        for each in (meta, *(user.meta for user in users))
        if lookup(each, "priors.chirp mass")
        for edge, default in (("minimum", lightest), ("maximum", _HEAVIEST))
    ] or [lightest, _HEAVIEST]
    if min(limits) == 0:
        raise ValueError("priors.chirp mass.minimum must be above 0")
    return Signal(time, [min(limits), max(limits)], trigger)


def _own_section(meta: Mapping[str, Any]) -> dict[str, Any]:
    given = meta.get("wavpsd") or {}
    if not isinstance(given, Mapping):
        raise ValueError(f"wavpsd must be a section with keys from {', '.join(_OWN_KEYS)}")
    for key in given:
        if key not in _OWN_KEYS:
            raise unknown_name("wavpsd setting", key, _OWN_KEYS)
    own = {"method": DEFAULT_METHOD, "at segment": True, **given}
    if not isinstance(own["at segment"], bool):
        raise ValueError(f"wavpsd.at segment must be true or false, not {own['at segment']!r}")
    if not isinstance(own.get("protect", {}), Mapping):
        raise ValueError("wavpsd.protect must be a section such as {mass1: 36, mass2: 29}")
    name, options = parse_method(str(own["method"]))
    if "at" in options:
        raise ValueError("wavpsd.method cannot take at=; the ledger's segment sets it")
    select(name, options)
    if own["at segment"]:
        try:
            require_signal_proof(name, "the PSD at the segment")
        except ValueError as error:
            raise ValueError(f"{error}; or set wavpsd.at segment to false") from None
    return own


def _detector(name: str, meta: Mapping[str, Any], upstream: Mapping[str, Any]) -> Detector:
    # asimov-gwdata calls its assets "frames" and "caches".
    files = lookup(meta, f"data.data files.{name}")
    cache = lookup(meta, f"data.cache files.{name}")
    if not (files or cache):
        files = lookup(upstream, f"data files.{name}", f"frames.{name}")
        cache = lookup(upstream, f"cache files.{name}", f"caches.{name}")
    channel = lookup(meta, f"data.channels.{name}")
    frame_type = lookup(meta, f"data.frame types.{name}", f"data.frame-types.{name}")
    if channel and ":" not in str(channel):
        channel = f"{name}:{channel}"
    if channel == f"{name}:GWOSC":
        files = cache = None  # bilby_pipe fetches this channel, whatever files it is given.
    elif not (files or cache or (channel and frame_type)):
        raise ValueError(
            f"the ledger does not say where the strain of {name} is; give data.data files, "
            "data.cache files, or data.channels with data.frame types"
        )

    def limit(key: str) -> float | None:
        paths = f"likelihood.{key}.{name}", f"likelihood.{key}"
        value = lookup(meta, *paths)
        return None if value is None or isinstance(value, Mapping) else number(meta, *paths)

    suppressed = None
    if lookup(meta, f"quality.supress.{name}", f"supress.{name}"):
        suppressed = [
            number(meta, f"quality.supress.{name}.{edge}", f"supress.{name}.{edge}")
            for edge in ("lower", "upper")
        ]
        if suppressed[0] > suppressed[1]:
            raise ValueError(f"quality.supress.{name}.lower is above its upper")
    listed = files if isinstance(files, list) else [files] if files else []
    return Detector(
        name=name,
        channel=channel,
        # Relative names start from the project's folder, where asimov runs and the job may not.
        files=[each if "://" in each else os.path.abspath(each) for each in map(str, listed)],
        cache=os.path.abspath(cache) if cache else None,
        frame_type=frame_type,
        minimum_frequency=limit("minimum frequency"),
        maximum_frequency=limit("maximum frequency"),
        suppressed=suppressed,
    )

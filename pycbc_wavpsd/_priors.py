"""The ranges of chirp mass and time that a prior of ``pycbc_inference`` allows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pycbc import conversions, transforms

from wavpsd._hosts.adapter import Span

_PRIOR_DRAWS = 10_000
_EARTH_RADIUS = 0.022  # light seconds; tc may be measured at a detector


def prior_ranges(options: Mapping[str, Any]) -> tuple[tuple[float, float] | None, Span | None]:
    """Return the prior's ranges of chirp mass and time, or None where it has none."""
    values = dict(options.get("static_params") or {})
    if (prior := options.get("prior")) is not None:
        # A run that is resumed must find the same ranges, and PyCBC draws from the global state.
        generator = np.random.mtrand._rand
        state = generator.get_state()
        generator.seed(0)
        try:
            draws = prior.rvs(size=_PRIOR_DRAWS)
        finally:
            generator.set_state(state)
        values |= {name: draws[name] for name in draws.fieldnames}
        values = transforms.apply_transforms(values, options.get("waveform_transforms") or [])
    masses = times = None
    if "mass1" in values and "mass2" in values:
        chirp = conversions.mchirp_from_mass1_mass2(values["mass1"], values["mass2"])
        masses = float(np.min(chirp)), float(np.max(chirp))
    if "tc" in values:
        times = np.min(values["tc"]) - _EARTH_RADIUS, np.max(values["tc"]) + _EARTH_RADIUS
    return masses, times

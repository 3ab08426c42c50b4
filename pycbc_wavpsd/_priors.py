"""The ranges of chirp mass and time that a prior of ``pycbc_inference`` allows."""

import copy
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from pycbc import conversions, transforms

from wavpsd._api.inner_product import Ranges

_PRIOR_DRAWS = 10_000
_EARTH_RADIUS = 0.022  # light seconds; tc may be measured at a detector


def prior_ranges(options: Mapping[str, Any]) -> Ranges:
    """Return the prior's ranges of chirp mass and time, or None where it has none."""
    values = dict(options.get("static_params") or {})
    if (prior := options.get("prior")) is not None:
        draws = _draws(prior)
        # A custom transform is sized by any one input, and keeps scratch space of that size.
        size = len(next(iter(draws.values())))
        values = {name: np.full(size, v) for name, v in values.items() if isinstance(v, Real)}
        chain = copy.deepcopy(options.get("waveform_transforms") or [])
        values = transforms.apply_transforms(values | draws, chain)
    masses = times = None
    if "mass1" in values and "mass2" in values:
        chirp = conversions.mchirp_from_mass1_mass2(values["mass1"], values["mass2"])
        masses = float(np.nanmin(chirp)), float(np.nanmax(chirp))
    if "tc" in values:
        times = np.min(values["tc"]) - _EARTH_RADIUS, np.max(values["tc"]) + _EARTH_RADIUS
    return Ranges(masses, times)


def _draws(prior: Any) -> dict[str, Any]:
    """Return points of the prior, and as many of its corners, which draws seldom come near."""
    # A run that is resumed must find the same ranges, and PyCBC draws from the global state.
    generator = np.random.mtrand._rand
    state = generator.get_state()
    generator.seed(0)
    try:
        draws = prior.rvs(size=_PRIOR_DRAWS)
        corners = draws.copy()
        for name in draws.fieldnames:
            corners[name] = generator.choice([draws[name].min(), draws[name].max()], draws.size)
    finally:
        generator.set_state(state)
    corners = corners[prior.within_constraints(corners)]
    return {name: np.append(draws[name], corners[name]) for name in draws.fieldnames}

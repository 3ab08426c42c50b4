"""Where Bilby's priors say that the signal is."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.core.prior import Constraint, Prior
from bilby.gw import conversion

from wavpsd._api.inner_product import Ranges

_MASSES = ("chirp_mass", "mass_1", "mass_2", "total_mass")
_RATIOS = ("mass_ratio", "symmetric_mass_ratio")
_DISTANCES = ("luminosity_distance", "comoving_distance", "redshift")
_TAIL = 1e-3  # of a prior that has no end
_EARTH_RADIUS = 0.022  # light seconds


def ranges(priors: Mapping[str, Any] | None, time_reference: str) -> Ranges:
    """Return the ranges of the chirp mass, and of the merger's time at the Earth's centre."""
    priors = priors or {}
    times = _ends(priors, "geocent_time")
    if "geocent" not in time_reference and (ends := _ends(priors, f"{time_reference}_time")):
        times = ends[0] - _EARTH_RADIUS, ends[1] + _EARTH_RADIUS
    return Ranges(chirp_masses(priors), times)


def chirp_masses(priors: Mapping[str, Any]) -> tuple[float, float] | None:
    """Return the range of the chirp mass in the detector's frame, or None if there is none."""
    names = [*_MASSES, *_RATIOS]
    if source_frame := [f"{name}_source" for name in _MASSES if _ends(priors, f"{name}_source")]:
        names += [*source_frame, *_DISTANCES]
    ranges = {name: ends for name in names if (ends := _ends(priors, name))}
    if "chirp_mass" in ranges:
        return ranges["chirp_mass"]
    if not ranges:
        return None
    corners = dict(
        zip(ranges, np.transpose(list(itertools.product(*ranges.values()))), strict=True)
    )
    masses, _ = conversion.convert_to_lal_binary_black_hole_parameters(corners)
    if "mass_1" not in masses or "mass_2" not in masses:
        return None
    values = conversion.component_masses_to_chirp_mass(masses["mass_1"], masses["mass_2"])
    if isinstance(limits := priors.get("chirp_mass"), Constraint):
        values = np.clip(values, limits.minimum, limits.maximum)
    return float(np.nanmin(values)), float(np.nanmax(values))


def _ends(priors: Mapping[str, Any], name: str) -> tuple[float, float] | None:
    prior = priors.get(name)
    if prior is None or isinstance(prior, Constraint):
        return None
    if not isinstance(prior, Prior):
        return float(prior), float(prior)
    low, high = (
        float(end if np.isfinite(end) else prior.rescale(share))
        for end, share in ((prior.minimum, _TAIL), (prior.maximum, 1 - _TAIL))
    )
    return low, high

"""Read a compact binary's parameters in PyCBC's or Bilby's names, and make its waveform."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats

SOLAR_SECONDS = 4.925490947641267e-06
#: To leading order, the time to the merger and the energy per Hz go as these powers of frequency.
TIME_SLOPE, ENERGY_SLOPE = -8 / 3, -7 / 3
_LOWEST = 12.0  # Hz; no detector yet sees a binary below this
_SLACK = 1.0  # seconds on each side of a waveform, for its ringdown and its fading
_MASS_RANGE = (0.1, 2000.0)
_HEAVIEST_STAR = 3.0  # solar masses
_ROUNDING = 1e-6  # that Bilby's conversions may leave in a spin or a deformability of zero
_SITES = ("H1", "L1", "V1", "K1", "G1")

#: Each quantity, and the names that PyCBC, Bilby, LIGO_LW tables and GWTC-1 give it.
NAMES = {
    "mass1": ("mass1", "mass_1", "m1_detector_frame_Msun"),
    "mass2": ("mass2", "mass_2", "m2_detector_frame_Msun"),
    "chirp_mass": ("mchirp", "chirp_mass"),
    "total_mass": ("mtotal", "total_mass"),
    "ratio": ("q", "mass_ratio"),
    "eta": ("eta", "symmetric_mass_ratio"),
    **{f"spin{n}{axis}": (f"spin{n}{axis}", f"spin_{n}{axis}") for n in "12" for axis in "xy"},
    **{f"spin{n}z": (f"spin{n}z", f"spin_{n}z", f"chi_{n}", "chi_eff") for n in "12"},
    **{f"lambda{n}": (f"lambda{n}", f"lambda_{n}") for n in "12"},
    **{f"a_{n}": (f"a_{n}", f"spin{n}") for n in "12"},
    **{f"cos_tilt_{n}": (f"cos_tilt_{n}", f"costilt{n}") for n in "12"},
    **{name: (name,) for name in ("tilt_1", "tilt_2", "phi_12", "phi_jl", "theta_jn")},
    **{name: (name,) for name in ("lambda_tilde", "end_time_ns")},
    "cos_theta_jn": ("cos_theta_jn", "costheta_jn"),
    "ra": ("ra", "right_ascension"),
    "dec": ("dec", "declination"),
    "inclination": ("inclination", "iota", "theta_jn"),
    "phase": ("coa_phase", "phase"),
    "polarization": ("polarization", "psi"),
    "reference": ("f_ref", "reference_frequency"),
    "arrival": ("time", "end_time"),
    "geocentre": ("geocent_time", "tc", "trigger_time"),
    **{site: (f"{site}_time",) for site in _SITES},
}
#: The names of the merger's time.
TIME_NAMES = tuple(name for key in ("arrival", "geocentre", *_SITES) for name in NAMES[key])


@dataclass(frozen=True)
class Binary:
    """A binary as one detector sees it. Masses are redshifted, in solar masses."""

    mass1: float
    mass2: float
    time: float
    spins: tuple[float, ...] = (0.0,) * 6
    tides: tuple[float, float] = (0.0, 0.0)
    inclination: float = 0.0
    phase: float = 0.0
    reference: float = 20.0
    antenna: tuple[float, float] = (1.0, 0.0)
    approximant: str = "IMRPhenomD"

    @property
    def chirp_mass(self) -> float:
        """The mass that sets the pace of the inspiral."""
        return float((self.mass1 * self.mass2) ** 0.6 / (self.mass1 + self.mass2) ** 0.2)

    def transform(self, step: float, low: float, size: int) -> Complexes:
        """Return the strain at ``step * arange(size)`` Hz, merging at time 0, from 100 Mpc."""
        import lal
        import lalsimulation

        extras = lal.CreateDict()
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(extras, self.tides[0])
        lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(extras, self.tides[1])
        # Multibanding corrupts memory when the step is not a power of two.
        lalsimulation.SimInspiralWaveformParamsInsertPhenomXHMThresholdMband(extras, 0)
        lalsimulation.SimInspiralWaveformParamsInsertPhenomXPHMThresholdMband(extras, 0)
        # IMRPhenomXO4a and IMRPhenomXPNR refuse to start above the reference frequency.
        start = min(low, self.reference)
        plus, cross = lalsimulation.SimInspiralChooseFDWaveform(
            *(self.mass1 * lal.MSUN_SI, self.mass2 * lal.MSUN_SI, *self.spins),
            *(1e8 * lal.PC_SI, self.inclination, self.phase, 0.0, 0.0, 0.0),
            *(step, start, step * (size - 1), self.reference, extras),
            getattr(lalsimulation, self.approximant),
        )
        seen = self.antenna[0] * plus.data.data[:size] + self.antenna[1] * cross.data.data[:size]
        seen[: int(low / step)] = 0
        return seen if seen.size == size else np.pad(seen, (0, size - seen.size))

    def waveform(self, sample_rate: float, origin: float) -> tuple[int, Floats]:
        """Return the first index and the samples of the signal, on a grid that starts at a time.

        What comes before that time is left out, or faded.
        """
        wanted = frequency_before(self.chirp_mass, 1.2 * (self.time - origin) + _SLACK)
        low = max(min(_LOWEST, 4000 / (self.mass1 + self.mass2)), 0.8 * wanted)
        if low > 0.4 * sample_rate:
            raise ValueError(f"the signal lies above the {sample_rate / 2:g} Hz that the data hold")
        lead = 1.2 * seconds_before(self.chirp_mass, low) + 2 * _SLACK
        size = 2 * fft.next_fast_len(math.ceil((lead + _SLACK) * sample_rate / 2))
        first = round((self.time - origin - lead) * sample_rate)
        frequencies = fft.rfftfreq(size, 1 / sample_rate)
        try:
            transform = self.transform(frequencies[1], low, frequencies.size)
        except RuntimeError as error:
            raise ValueError(f"LALSimulation cannot make {self} ({error})") from None
        edges = np.minimum(5 * (frequencies / low - 1), 10 - 20 * frequencies / sample_rate)
        transform *= np.sin(np.pi / 2 * np.clip(edges, 0, 1)) ** 2
        transform *= np.exp(-2j * np.pi * frequencies * (self.time - origin - first / sample_rate))
        return first, fft.irfft(transform, size) * sample_rate


def seconds_before(chirp_mass: Any, frequency: Any) -> Any:
    """Return how long before its merger a binary passes a frequency, to leading order."""
    return 5 / 256 * (chirp_mass * SOLAR_SECONDS) ** (-5 / 3) * (np.pi * frequency) ** TIME_SLOPE


def frequency_before(chirp_mass: float, seconds: float) -> float:
    """Invert `seconds_before`."""
    return float((seconds_before(chirp_mass, 1.0) / seconds) ** (-1 / TIME_SLOPE))


def component_masses(chirp_mass: float, eta: float) -> tuple[float, float]:
    """Return the heavier and the lighter mass, given the symmetric mass ratio."""
    total, spread = chirp_mass * eta**-0.6, math.sqrt(max(1 - 4 * eta, 0))
    return total * (1 + spread) / 2, total * (1 - spread) / 2


def tidal_weights(mass1: float, mass2: float) -> Floats:
    """Return each body's weight in the deformability that sets the phase, ``lambda_tilde``."""
    shares = np.array([mass1, mass2]) / (mass1 + mass2)
    return 16 / 13 * (12 - 11 * shares) * shares**4


def read_binary(parameters: Mapping[str, Any], detector: str = "") -> Binary:
    """Interpret a trigger or a posterior sample. Names that say nothing of the signal are ignored.

    The signal is projected on the detector if that and the place in the sky are known.
    """
    known = _numbers(parameters)
    mass1, mass2 = _masses(known, parameters)
    phase, reference = known.get("phase", 0.0), known.get("reference") or 20.0
    inclination, spins = _orientation(known, mass1, mass2, reference, phase)
    if max(math.hypot(*spins[:3]), math.hypot(*spins[3:])) > 1:
        raise ValueError(f"a spin must be at most 1 in size, but they are {spins[:3]}, {spins[3:]}")
    tides = _tides(known, mass1, mass2)
    time, antenna = _arrival(known, detector)
    named = parameters.get("approximant", parameters.get("waveform_approximant"))
    approximant = _approximant(named, any(spins[:2] + spins[3:5]), any(tides))
    return Binary(
        mass1, mass2, time, spins, tides, inclination, phase, reference, antenna, approximant
    )


def _numbers(parameters: Mapping[str, Any]) -> dict[str, float]:
    known = {}
    for quantity, names in NAMES.items():
        name = next((name for name in names if parameters.get(name) is not None), None)
        if name is None:
            continue
        try:
            (known[quantity],) = map(float, np.ravel(parameters[name]))
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must be one number, not {parameters[name]!r}; "
                "give several signals as a list with one mapping for each"
            ) from None
        if not math.isfinite(known[quantity]):
            raise ValueError(f"{name} must be finite, not {known[quantity]}")
    return known


def _masses(known: dict[str, float], parameters: Mapping[str, Any]) -> tuple[float, float]:
    ratio, eta = known.get("ratio", 0.0), known.get("eta", 0.0)
    eta = ratio / (1 + ratio) ** 2 if ratio > 0 else eta
    if "mass1" in known and "mass2" in known:
        masses = known["mass1"], known["mass2"]
    elif 0 < eta <= 0.2501 and ("chirp_mass" in known or "total_mass" in known):
        masses = component_masses(known.get("chirp_mass") or known["total_mass"] * eta**0.6, eta)
    elif ratio > 0 and "mass1" in known:
        masses = known["mass1"], known["mass1"] * min(ratio, 1 / ratio)
    else:
        raise ValueError(
            "the parameters need the detector-frame masses: mass1 and mass2 (or mass_1 and "
            "mass_2), or a chirp mass and a positive mass ratio; "
            f"they have {', '.join(map(str, parameters)) or 'nothing'}"
        )
    if not _MASS_RANGE[0] <= min(masses) <= max(masses) <= _MASS_RANGE[1]:
        raise ValueError(
            f"the masses must be from {_MASS_RANGE[0]:g} to {_MASS_RANGE[1]:g} solar masses, "
            f"not {masses[0]:g} and {masses[1]:g}"
        )
    return masses


def _tides(known: dict[str, float], mass1: float, mass2: float) -> tuple[float, float]:
    """Return each body's deformability. A lone ``lambda_tilde`` goes to the neutron stars."""
    tides = np.array([known.get("lambda1", 0.0), known.get("lambda2", 0.0)])
    if "lambda1" not in known and "lambda2" not in known:
        is_star = np.array([mass1, mass2]) <= max(_HEAVIEST_STAR, min(mass1, mass2))
        tides = is_star * known.get("lambda_tilde", 0.0) / (tidal_weights(mass1, mass2) @ is_star)
    first, second = np.where(np.abs(tides) > _ROUNDING, tides, 0.0).tolist()
    return first, second


def _orientation(
    known: dict[str, float], mass1: float, mass2: float, reference: float, phase: float
) -> tuple[float, tuple[float, ...]]:
    """Return the inclination and the spins' six components."""
    for name in ("theta_jn", "tilt_1", "tilt_2"):
        if f"cos_{name}" in known:
            known.setdefault(name, math.acos(np.clip(known[f"cos_{name}"], -1, 1)))
    inclination = known.get("inclination", known.get("theta_jn", 0.0))
    spins = [known.get(f"spin{n}{axis}", 0.0) for n in "12" for axis in "xyz"]
    if "tilt_1" in known or (not any(spins) and ("a_1" in known or "a_2" in known)):
        import lal
        import lalsimulation

        names = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
        if not all(0 <= known.get(name, 0) <= 1 for name in names[-2:]):
            raise ValueError("the spins' sizes a_1 and a_2 must be from 0 to 1")
        inclination, *spins = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
            *(known.get(name, 0.0) for name in names),
            *(mass1 * lal.MSUN_SI, mass2 * lal.MSUN_SI, reference, phase),
        )
    return inclination, tuple(spin if abs(spin) > _ROUNDING else 0.0 for spin in spins)


def _arrival(known: dict[str, float], detector: str) -> tuple[float, tuple[float, float]]:
    """Return the time of the merger in the detector, and its response to each polarisation."""
    if "arrival" in known:
        known["arrival"] += 1e-9 * known.get("end_time_ns", 0)
    source = next((key for key in (detector, "arrival", "geocentre", *_SITES) if key in known), "")
    if not source:
        raise ValueError(
            "the parameters need the merger's time: time, end_time, tc or geocent_time"
        )
    time = known[source]
    if not (detector and "ra" in known and "dec" in known):
        return time, (1.0, 0.0)
    import lal

    if detector not in lal.cached_detector_by_prefix:
        raise ValueError(f"LAL does not know where the detector {detector} is")
    site, sky = lal.cached_detector_by_prefix[detector], (known["ra"], known["dec"])
    sidereal = lal.GreenwichMeanSiderealTime(time)
    antenna = lal.ComputeDetAMResponse(site.response, *sky, known.get("polarization", 0), sidereal)
    if source in _SITES:
        other = lal.cached_detector_by_prefix[source]
        time += lal.ArrivalTimeDiff(site.location, other.location, *sky, time)
    elif source == "geocentre":
        time += lal.TimeDelayFromEarthCenter(site.location, *sky, time)
    return time, tuple(antenna)


def _approximant(named: object, precessing: bool, tidal: bool) -> str:
    """Keep a named IMRPhenom model. Others may need data files, and a rough guess will do."""
    import lalsimulation

    name = named.decode() if isinstance(named, bytes) else str(named)
    number = getattr(lalsimulation, name, None) if name.startswith("IMRPhenom") else None
    if number is not None and lalsimulation.SimInspiralImplementedFDApproximants(number):
        return name
    if tidal:
        return "IMRPhenomPv2_NRTidalv2" if precessing else "IMRPhenomD_NRTidalv2"
    return "IMRPhenomXPHM" if precessing else "IMRPhenomD"

"""Read a compact binary's parameters in PyCBC's or Bilby's names, and make its waveform."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats

from .paths import text_of

SOLAR_SECONDS = 4.925490947641267e-06
#: To leading order, the time to the merger and the energy per Hz go as these powers of frequency.
TIME_SLOPE, ENERGY_SLOPE = -8 / 3, -7 / 3
_SLACK = 1.0  # seconds on each side of a waveform, for its ringdown and its fading
_HEAVIEST_STAR = 3.0  # solar masses
_ROUNDING = 1e-6  # that Bilby's conversions may leave in a spin or a deformability of zero
_SITE_TIMES = ("H1_time", "L1_time", "V1_time", "K1_time", "G1_time")
#: The names of the merger's time: in the detector, at the geocentre, and at some site.
TIME_NAMES = ("time", "end_time", "geocent_time", "tc", "trigger_time", *_SITE_TIMES)
# Each quantity's name in Bilby, and then those that PyCBC, LIGO_LW tables and GWTC-1 give it.
_SYNONYMS = (
    *(f"mass_{n} mass{n} m{n}_detector_frame_Msun" for n in "12"),
    *("chirp_mass mchirp", "total_mass mtotal", "mass_ratio q", "symmetric_mass_ratio eta"),
    *(f"spin_{n}{axis} spin{n}{axis}" for n in "12" for axis in "xy"),
    *(f"spin_{n}z spin{n}z chi_{n} chi_eff" for n in "12"),
    *("a_1 spin1", "a_2 spin2", "tilt_1", "tilt_2", "cos_tilt_1 costilt1", "cos_tilt_2 costilt2"),
    *("phi_12", "phi_jl", "theta_jn", "cos_theta_jn costheta_jn", "iota inclination"),
    *("lambda_1 lambda1", "lambda_2 lambda2", "lambda_tilde", "reference_frequency f_ref"),
    *("ra right_ascension", "dec declination", "phase coa_phase", "psi polarization"),
    *("time end_time", "end_time_ns", "geocent_time tc trigger_time", *_SITE_TIMES),
)
#: Every name that `read_binary` takes a number from.
NAMES = frozenset(" ".join(_SYNONYMS).split())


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
        # No detector yet sees a binary below 12 Hz, but a heavy one must start before it merges.
        low = max(min(12.0, 4000 / (self.mass1 + self.mass2)), 0.8 * wanted)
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
    phase, reference = known.get("phase", 0.0), known.get("reference_frequency") or 20.0
    inclination, spins = _orientation(known, mass1, mass2, reference, phase)
    tides = _tides(known, mass1, mass2)
    time, antenna = _arrival(known, detector)
    named = text_of(parameters.get("approximant", parameters.get("waveform_approximant")))
    approximant = _approximant(named, any(spins[:2] + spins[3:5]), any(tides))
    return Binary(
        mass1, mass2, time, spins, tides, inclination, phase, reference, antenna, approximant
    )


def _numbers(parameters: Mapping[str, Any]) -> dict[str, float]:
    """Return the quantities that are given, under Bilby's names."""
    known = {}
    for names in map(str.split, _SYNONYMS):
        for name in [name for name in names if parameters.get(name) is not None][:1]:
            try:
                (known[names[0]],) = map(float, np.ravel(parameters[name]))
            except (TypeError, ValueError):
                raise ValueError(
                    f"{name} must be one number, not {parameters[name]!r}; "
                    "give several signals as a list with one mapping for each"
                ) from None
            if not math.isfinite(known[names[0]]):
                raise ValueError(f"{name} must be finite, not {known[names[0]]}")
    return known


def _conversions() -> Any:
    """Import Bilby's. It parses the command line as it loads, and exits on flags like -config."""
    arguments, sys.argv = sys.argv, sys.argv[:1]
    try:
        from bilby.gw import conversion
    finally:
        sys.argv = arguments
    return conversion


def _masses(known: dict[str, float], parameters: Mapping[str, Any]) -> tuple[float, float]:
    if not {"mass_1", "mass_2"} <= known.keys():
        # LIGO_LW tables hold 0 for what is not known, and PyCBC's mass ratio is over 1.
        known = {name: value for name, value in known.items() if value > 0}
        if ratio := known.get("mass_ratio"):
            known["mass_ratio"] = min(ratio, 1 / ratio)
        if 0.25 < known.get("symmetric_mass_ratio", 0) <= 0.2501:  # by rounding
            known["symmetric_mass_ratio"] = 0.25
        if "chirp_mass" in known and known.keys() & {"mass_ratio", "symmetric_mass_ratio"}:
            # Bilby would prefer another mass, whose rounding spoils the phase of a long inspiral.
            for name in ("mass_1", "mass_2", "total_mass"):
                known.pop(name, None)
        try:
            known = _conversions().generate_component_masses(known, require_add=True)
        except KeyError:
            raise ValueError(
                "the parameters need the detector-frame masses: mass1 and mass2 (or mass_1 and "
                "mass_2), or a chirp mass and a positive mass ratio; "
                f"they have {', '.join(map(str, parameters)) or 'nothing'}"
            ) from None
    first, second = known["mass_1"], known["mass_2"]
    if not all(np.isrealobj(mass) and 0.1 <= mass <= 2000 for mass in (first, second)):
        raise ValueError(f"a mass must be 0.1 to 2000 solar masses, not {first:g} and {second:g}")
    return float(first), float(second)


def _tides(known: dict[str, float], mass1: float, mass2: float) -> tuple[float, float]:
    """Return each body's deformability. A lone ``lambda_tilde`` goes to the neutron stars."""
    tides = np.array([known.get("lambda_1", 0.0), known.get("lambda_2", 0.0)])
    if "lambda_1" not in known and "lambda_2" not in known:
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
    inclination = known.get("iota", known.get("theta_jn", 0.0))
    spins = [known.get(f"spin_{n}{axis}", 0.0) for n in "12" for axis in "xyz"]
    if "tilt_1" in known or (not any(spins) and ("a_1" in known or "a_2" in known)):
        from lal import MSUN_SI

        names = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
        if not all(0 <= known.get(name, 0) <= 1 for name in names[-2:]):
            raise ValueError("the spins' sizes a_1 and a_2 must be from 0 to 1")
        inclination, *spins = _conversions().bilby_to_lalsimulation_spins(
            *(known.get(name, 0.0) for name in names),
            *(mass1 * MSUN_SI, mass2 * MSUN_SI, reference, phase),
        )
    if max(math.hypot(*spins[:3]), math.hypot(*spins[3:])) > 1:
        raise ValueError(f"a spin must be at most 1 in size, but they are {spins[:3]}, {spins[3:]}")
    return inclination, tuple(float(spin) if abs(spin) > _ROUNDING else 0.0 for spin in spins)


def _arrival(known: dict[str, float], detector: str) -> tuple[float, tuple[float, float]]:
    """Return the time of the merger in the detector, and its response to each polarisation."""
    if not (clock := next((key for key in (f"{detector}_time", *TIME_NAMES) if key in known), "")):
        raise ValueError("the parameters need the merger's time, as time, tc or geocent_time")
    time = known[clock] + 1e-9 * known.get("end_time_ns", 0) * (clock == "time")
    if not (detector and "ra" in known and "dec" in known):
        return time, (1.0, 0.0)
    import lal

    if detector not in lal.cached_detector_by_prefix:
        raise ValueError(f"LAL does not know where the detector {detector} is")
    site, sky = lal.cached_detector_by_prefix[detector], (known["ra"], known["dec"])
    sidereal = lal.GreenwichMeanSiderealTime(time)
    antenna = lal.ComputeDetAMResponse(site.response, *sky, known.get("psi", 0), sidereal)
    if clock in _SITE_TIMES:
        other = lal.cached_detector_by_prefix[clock[:2]]
        time += lal.ArrivalTimeDiff(site.location, other.location, *sky, time)
    elif clock == "geocent_time":
        time += lal.TimeDelayFromEarthCenter(site.location, *sky, time)
    return time, tuple(antenna)


def _approximant(name: str, precessing: bool, tidal: bool) -> str:
    """Keep a named IMRPhenom model. Others may need data files, and a rough guess will do."""
    import lalsimulation

    number = getattr(lalsimulation, name, None) if name.startswith("IMRPhenom") else None
    if number is not None and lalsimulation.SimInspiralImplementedFDApproximants(number):
        return name
    if tidal:
        return "IMRPhenomPv2_NRTidalv2" if precessing else "IMRPhenomD_NRTidalv2"
    return "IMRPhenomXPHM" if precessing else "IMRPhenomD"

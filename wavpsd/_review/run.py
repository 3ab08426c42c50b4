"""A finished run of parameter estimation, in terms that know no host."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from wavpsd._api.inner_product import Segment
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Complexes, Floats, Integers
from wavpsd._input.binaries import read_binary
from wavpsd._input.protect import Piece, Protected
from wavpsd._input.triggers import Trigger

#: The parameters whose shifts are given, and their names in a sentence.
MAIN_PARAMETERS = {
    "chirp_mass": "chirp mass",
    "mass_ratio": "mass ratio",
    "chi_eff": "effective spin",
    "chi_p": "precessing spin",
    "lambda_tilde": "tidal deformability",
    "luminosity_distance": "distance",
    "theta_jn": "inclination",
    "ra": "right ascension",
    "dec": "declination",
    "geocent_time": "merger time",
}


class DetectorData(NamedTuple):
    """One detector's part in a run."""

    segment: Segment  # the data that the run saw
    psd: Floats | None  # the run's, on the segment's grid, if it is known
    strain: Any  # a GWpy TimeSeries round the segment, on the same samples
    model: NoiseModel | None = None  # the run's own, if it marginalised the glitches and kept it

    @property
    def first_sample(self) -> int:
        """The index in the strain at which the segment starts."""
        return round((self.segment.start - self.strain.t0.value) * self.segment.sample_rate)


class FinishedRun(NamedTuple):
    """Equally weighted posterior samples, and the data that they were drawn from."""

    label: str
    detectors: dict[str, DetectorData]
    parameters: dict[str, Floats]  # the samples of each main parameter that varies
    #: The samples' signals in order, for one pass. Each block has an array for each detector, laid
    #: out ``[sample, frequency]`` on the segment's grid.
    waveforms: Iterable[dict[str, Complexes]]
    #: For each detector, the keywords of `NoiseModel` that protect the signal and steer the fit.
    model_options: Mapping[str, Mapping[str, Any]]
    log_likelihoods: Floats | None = None  # the run's own ratios, with nothing marginalised
    is_from_snrs: bool = False  # whether those were worked out from the recorded SNRs
    snrs: Mapping[str, Floats] = {}  # the optimal ones, in each detector that has them recorded
    is_exact: bool = True  # whether the detectors hold all that the run's likelihood had
    is_marginalized: bool = False  # whether the run integrated the glitches out
    is_subtracted: bool = False  # whether it asked for them to be subtracted
    notes: tuple[str, ...] = ()  # what was assumed or left out
    origin: Any = None  # the host's own description of the run, from which new ones are configured

    @property
    def size(self) -> int:
        """The number of samples."""
        return next(iter(self.parameters.values())).size


def representative(log_likelihoods: Floats, count: int = 6) -> Integers:
    """Return the index of the likeliest sample, and of others evenly spaced in rank."""
    return np.argsort(-log_likelihoods)[np.arange(count) * log_likelihoods.size // count]


def protected(
    name: str, data: DetectorData, signals: Complexes, likeliest: Mapping[str, Any]
) -> Protected:
    """Return the ``protect`` that keeps some samples' own waveforms out of the glitch model."""
    waves = data.segment.window * fft.irfft(signals, data.segment.window.size)
    trigger = None
    if {"mass_1", "chirp_mass", "total_mass"} & set(likeliest):
        numbers = {key: value for key, value in likeliest.items() if "approximant" not in key}
        trigger = Trigger.like(read_binary(numbers, name))
    pieces = tuple(Piece(data.first_sample, wave) for wave in waves)
    return Protected(pieces, trigger, is_measured=True)

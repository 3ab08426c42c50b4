"""A finished run of parameter estimation, in terms that know no host."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from wavpsd._api.inner_product import Segment
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Complexes, Floats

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


class Observed(NamedTuple):
    """One detector's part in a run.

    Attributes
    ----------
    segment : Segment
        The data that the run saw.
    density : numpy.ndarray or None
        The run's PSD on the segment's grid, if it is known.
    strain : TimeSeries
        Round the segment, on the same samples.
    model : NoiseModel or None
        The run's own, if it marginalised the glitches and kept that.
    """

    segment: Segment
    density: Floats | None
    strain: Any
    model: NoiseModel | None = None


@dataclass(frozen=True)
class Analysis:
    """Equally weighted samples, and what they were drawn from.

    Attributes
    ----------
    parameters : dict
        The samples of each main parameter that varies.
    waveforms : callable
        It yields the samples' signals in order, a block at a time. A block has an array for each
        detector, laid out ``[sample, frequency]`` over the segment's band.
    protect : dict
        The signal in each detector, as `NoiseModel` takes it.
    recorded : numpy.ndarray or None
        The run's own log likelihood ratio of each sample, with nothing marginalised.
    is_from_snrs : bool
        Whether those were worked out from the recorded SNRs.
    snrs : mapping
        Each sample's optimal SNR in each detector, as far as the run recorded them.
    is_exact : bool
        Whether the detectors are said to hold all that the run's likelihood had.
    is_marginalized : bool
        Whether the run integrated the glitches out.
    settings : mapping
        The run's settings in bilby_pipe, if it has any. Two are given again as dictionaries, under
        ``minimum_frequencies`` and ``reweighting``.
    configuration : str
        The text of its ini file, if that was found.
    """

    label: str
    detectors: dict[str, Observed]
    parameters: dict[str, Floats]
    waveforms: Callable[[], Iterable[dict[str, Complexes]]]
    protect: Mapping[str, Any]
    recorded: Floats | None = None
    is_from_snrs: bool = False
    snrs: Mapping[str, Floats] = field(default_factory=dict)
    is_exact: bool = True
    is_marginalized: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    configuration: str = ""
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        """The number of samples."""
        return next(iter(self.parameters.values())).size


class Progress(Protocol):
    """Whatever shows how far the work is."""

    def begin(self, label: str) -> None:
        """Start the next step."""

    def report(self, share: float) -> None:
        """Tell how much of the current step is done."""


class Silent:
    """Progress that nobody sees."""

    def begin(self, label: str) -> None:
        """Start the next step."""

    def report(self, share: float) -> None:
        """Tell how much of the current step is done."""

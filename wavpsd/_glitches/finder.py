"""Find the transients in a strain whose spectrum is known."""

from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain

from .grouping import at_an_end, groups
from .model import GlitchModel
from .records import Tiles, Transient
from .wavelets import as_tiles

_RINGS = 25  # the SNR from which a transient's ringing at the lines would be found too


def find_transients(
    strain: Strain, spectrum: Spectrum, low_frequency: float | None = None
) -> tuple[Transient, ...]:
    """Return the transients in the good stretches of a strain, in order of time."""
    found = []
    model: GlitchModel
    for model in GlitchModel.of_stretches(strain, spectrum, _RINGS, low_frequency):
        tiles = model.q_scan()
        if 2 * tiles.energy.max(initial=0) > _RINGS**2:
            model.fit()
            tiles = Tiles.joined(as_tiles(model.wavelets), model.q_scan())
        for own in map(tiles.where, groups(tiles)):
            if own.energy.sum() > 0 and not at_an_end(own, model.samples.size, model.bad_ends):
                found.append(model.as_transient(own))
    return tuple(sorted(found))

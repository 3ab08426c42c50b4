"""Find the transients in a strain whose spectrum is known."""

from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain
from wavpsd._transforms.whitening import usable_stretches

from .filters import Filters
from .grouping import at_an_end, described, groups
from .model import GlitchModel
from .records import Tiles, Transient
from .wavelets import as_tiles

_RINGS = 25  # the SNR from which a transient's ringing at the lines would be found too


def find_transients(
    strain: Strain, spectrum: Spectrum, low_frequency: float | None = None
) -> tuple[Transient, ...]:
    """Return the transients in the good stretches of a strain, in order of time."""
    stretches, found = usable_stretches(strain), []
    longest = max((strain.samples[start:stop] for start, stop in stretches), key=len)
    filters = Filters(spectrum, strain.sample_rate, longest, low_frequency)
    for start, stop in stretches:
        model: GlitchModel = GlitchModel(strain.samples[start:stop], filters)
        tiles = model.look()
        if 2 * tiles.energy.max(initial=0) > _RINGS**2:
            model.fit(_RINGS)
            tiles = Tiles.joined(as_tiles(model.wavelets), model.look())
        for own in map(tiles.where, groups(tiles)):
            if own.energy.sum() > 0 and not at_an_end(own, stop - start, model.spoiled):
                found.append(described(own, strain, (start, stop)))
    return tuple(sorted(found))

"""Measures that tell whether to trust a spectrum.

`held_out` and `cross_validate` test it on data that it has not seen, and are the ones to judge by.
`quality_factor`, `residuals` and `decompose` are the paper's, and look at the data it came from.
"""

from ._decomposition import Decomposition, DetailLevel, decompose
from ._held_out import BandTest, HeldOutTest, cross_validate, held_out
from ._residuals import Residuals, quality_factor, residuals

__all__ = [
    "BandTest",
    "Decomposition",
    "DetailLevel",
    "HeldOutTest",
    "Residuals",
    "cross_validate",
    "decompose",
    "held_out",
    "quality_factor",
    "residuals",
]

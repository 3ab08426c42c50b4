"""wavpsd estimators for Bilby. Every PSD is an ordinary ``PowerSpectralDensity``."""

from wavpsd._hosts.gwpy_methods import register

from ._constructors import from_channel_name, from_frame_file, from_time_series, set_psd
from ._likelihood import GlitchMarginalizedLikelihood, WDMLikelihood
from ._saving import save_psds

__all__ = [
    "GlitchMarginalizedLikelihood",
    "WDMLikelihood",
    "from_channel_name",
    "from_frame_file",
    "from_time_series",
    "register",
    "save_psds",
    "set_psd",
]

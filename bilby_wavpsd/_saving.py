"""PSDs as files for PESummary."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ._likelihood import ModelLikelihood


def save_psds(likelihood: Any, outdir: str | os.PathLike[str], label: str) -> dict[str, str]:
    """Write the PSDs that a likelihood uses as two columns, which PESummary's ``--psd`` takes.

    Parameters
    ----------
    likelihood : GravitationalWaveTransient
        Bilby's, or one of this package's, which use their noise models' PSDs.
    outdir : path
    label : str

    Returns
    -------
    dict of str to str
        The path ``outdir/LABEL_DETECTOR_psd.dat`` of each detector's file.
    """
    own = likelihood._products if isinstance(likelihood, ModelLikelihood) else {}
    return {
        each.name: save_psd(each, outdir, label, own[each.name].density if own else None)
        for each in likelihood.interferometers
    }


def save_psd(interferometer: Any, outdir: Any, label: str, values: Any = None) -> str:
    """Write the finite values of an interferometer's PSD, or of another on its grid."""
    values = interferometer.power_spectral_density_array if values is None else values
    rows = np.column_stack([interferometer.frequency_array, values])
    Path(outdir).mkdir(parents=True, exist_ok=True)
    path = Path(outdir, f"{label}_{interferometer.name}_psd.dat")
    np.savetxt(path, rows[np.isfinite(values)])
    return str(path)

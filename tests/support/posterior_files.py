"""Files in the layout that PESummary 1.8 writes, which stores each single value as a list."""

import h5py
import numpy as np


def samples(time, count=50, mass=36.0, seed=0):
    """Return the columns of a posterior of a merger."""
    scatter = np.random.default_rng(seed).normal(size=(4, count))
    return {
        "mass_1": mass + scatter[0],
        "mass_2": 28 + scatter[1],
        "geocent_time": time + 0.002 * scatter[2],
        "log_likelihood": -(scatter**2).sum(axis=0) / 2,
    }


def write_pesummary(path, analyses, preferred=None, psds=None):
    """Write analyses whose labels end in their approximants, and PSDs by label and detector."""
    with h5py.File(path, "w") as file:
        file["version/pesummary"] = [b"1.8.1"]
        file["history/creator"] = [b"test"]
        for label, columns in analyses.items():
            group = file.create_group(label)
            group["posterior_samples"] = np.rec.fromarrays(columns.values(), names=list(columns))
            group["meta_data/other/preferred"] = [str(label == preferred).encode()]
            if "Mixed" in label:
                group.create_group("approximant")
                continue
            group["approximant"] = [label.partition(":")[2].encode()]
            group["meta_data/meta_data/f_ref"] = [50.0]
            group["meta_data/meta_data/IFOs"] = [b"H1 L1"]
            for detector, table in (psds or {}).get(label, {}).items():
                group[f"psds/{detector}"] = table
    return path

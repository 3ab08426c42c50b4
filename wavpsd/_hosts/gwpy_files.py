"""Let GWpy read the output of ``wavpsd clean`` with no dataset named, as bilby_pipe asks it to.

GWpy does that only for a file with one dataset, and the output has the glitches' model too.
"""

import functools
import importlib
from typing import Any

_MODEL = "WAVPSD-GLITCH_MODEL"


def register() -> None:
    """Choose the cleaned strain in such a file. Every other read is unchanged."""
    hdf5 = importlib.import_module("gwpy.io.hdf5")
    find_dataset = hdf5.find_dataset

    @functools.wraps(find_dataset)
    def replacement(h5o: Any, path: str | None = None) -> Any:
        if path is None and h5o.name == "/" and "wavpsd_version" in h5o.attrs and len(h5o) == 2:
            others = [name for name in h5o if not name.endswith(_MODEL)]
            path = others[0] if len(others) == 1 else None
        return find_dataset(h5o, path)

    vars(hdf5)["find_dataset"] = replacement

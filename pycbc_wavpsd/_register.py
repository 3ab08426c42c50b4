"""Wrap the functions of `pycbc.psd` that take the name of a method."""

import functools

from wavpsd._hosts.patches import Patch, wrap

from . import _arguments, _from_cli, _series

_WELCH = "timeseries seg_len seg_stride window avg_method num_segments require_exact_data_fit"
_GRID = "delta_f dyn_range_factor precision"
_GROUP = "parser --psd-estimation"
_insert_multi_ifo = functools.partial(_arguments.insert, by_detector=True)
PATCHES = tuple(
    Patch("pycbc.psd", name, replacement, uses)
    for name, replacement, uses in [
        ("welch", _series.welch, _WELCH),
        ("from_cli", _from_cli.from_cli, f"opt length strain {_GRID} welch"),
        ("generate_overlapping_psds", _from_cli.overlapping, f"opt gwstrain flen flow {_GRID}"),
        ("insert_psd_option_group", _arguments.insert, _GROUP),
        ("insert_psd_option_group_multi_ifo", _insert_multi_ifo, _GROUP),
        ("verify_psd_options", _arguments.verify, "opt parser"),
        ("verify_psd_options_multi_ifo", _arguments.verify_multi_ifo, "opt parser ifos"),
    ]
)


def register() -> None:
    """Make PyCBC accept the name of every installed estimator in this process.

    The start-up hook normally does this. A second call changes nothing.

    Raises
    ------
    RuntimeError
        If PyCBC has changed in a way that this version does not know. It is then left as it was.
    """
    wrap(*PATCHES)

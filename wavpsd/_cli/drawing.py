"""What the commands' pictures share. No window is opened, so they work on a cluster node."""

from collections.abc import Callable
from pathlib import Path
from typing import Any


def save(draw: Callable[[Any], Any], subject: object, path: Path) -> None:
    """Write the figure that a function draws of its subject, in the format that a path names."""
    from matplotlib import rcsetup, style

    # Okabe and Ito's colours, which colour-blind readers can tell apart, become "C0" to "C5".
    colours = ["#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9"]
    titles = {"axes.titlelocation": "left", "axes.titlesize": 11}
    # GWpy and a user's matplotlibrc both change the defaults that the layouts are made for.
    with style.context(["default", titles, {"axes.prop_cycle": rcsetup.cycler(color=colours)}]):
        draw(subject).savefig(path)


def plain_log_ticks(*axes: Any) -> None:
    """Label 1, 2 and 5 in each decade of some logarithmic axes."""
    from matplotlib import ticker

    for axis in axes:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())

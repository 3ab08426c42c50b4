"""wavpsd's estimators for PyCBC.

Installing the package is enough for PyCBC's programs and functions to accept the names. Import it
only for `estimate`, or to `register` where the start-up hook does not run.
"""

# These modules import PyCBC only inside functions: importing pycbc.psd calls register().
from ._register import register
from ._series import estimate

__all__ = ["estimate", "register"]

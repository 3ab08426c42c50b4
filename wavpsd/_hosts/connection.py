"""The explicit form of the start-up hook."""

import _wavpsd_hook


def register() -> None:
    """Offer the estimators to PyCBC, GWpy and bilby_pipe in this process.

    The start-up hook normally does this. Call it where start-up files are not read, as after
    ``pip install --target``, or where ``WAVPSD_DISABLE`` is set. It imports no host: one that is
    loaded is connected now, and the others when they are imported. A second call changes nothing.

    Raises
    ------
    RuntimeError
        If a loaded host has changed in a way that this version of wavpsd does not know.
    """
    _wavpsd_hook.watch(_wavpsd_hook.connect)

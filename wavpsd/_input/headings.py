"""Tell what a column, dataset or channel holds from its name."""

import re

_STRAIN_NAME = re.compile(r"strain|hoft|(^|/)h(\(t\)|_t)?$", re.IGNORECASE)
TIME_HEADING = re.compile(r"(?<![a-z])(t|times?|timestamp|gps|gpstime|seconds?)(?![a-z])", re.I)
TIME_UNIT = re.compile(r"(?<![a-z])(ms|us|μs|ns)(?![a-z])", re.I)


def names_strain(name: str) -> bool:
    """Tell whether the name of a channel, dataset or column says that it is strain."""
    return bool(_STRAIN_NAME.search(name))


def is_time_heading(name: str) -> bool:
    """Tell whether a heading says "time" and no more than a unit beside."""
    rest = TIME_UNIT.sub("", TIME_HEADING.sub("", name))
    return bool(TIME_HEADING.search(name)) and not re.sub(r"[\W_]|sec|s", "", rest)

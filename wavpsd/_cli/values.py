"""Parse the values of flags."""

import argparse
import math
import re
from fractions import Fraction


def number(text: str) -> float:
    """Read a finite number, which may be a fraction such as 1/8."""
    try:
        value = float(Fraction(text) if "/" in text else text)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def positive(text: str) -> float:
    """Read a number above zero."""
    if (value := number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"must be positive, not {text}")
    return value


def detector(text: str) -> str:
    """Read a detector's prefix."""
    if not re.fullmatch(r"[A-Za-z]\d", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a detector such as H1, L1 or V1")
    return text.upper()


def setting(text: str) -> tuple[str, str]:
    """Read KEY=VALUE, or KEY:VALUE as PyCBC writes it."""
    match = re.fullmatch(r"\s*([^=:\s]+)\s*[=:]\s*(.+)", text)
    if match is None:
        raise argparse.ArgumentTypeError(f"write KEY=VALUE, not {text!r}")
    return match[1].replace("-", "_"), match[2]

"""Offer the estimators to ``gwpy-plot --average-method``, which lists its choices by hand."""

import argparse
from collections.abc import Callable
from typing import Any

from wavpsd._core.catalogue import methods
from wavpsd._core.options import parse_method

from .gwpy_methods import estimator_of
from .options import check_options
from .patches import Patch, wrap

_FLAG = "--average-method"


def register() -> None:
    """Add every installed estimator to the plots that use a PSD. Further calls change nothing."""
    wrap(*PATCHES)


class _Choices(list[str]):
    """Names that argparse lists as they are, and accepts with options after them."""

    def __contains__(self, text: object) -> bool:
        return super().__contains__(text) or bool(estimator_of(str(text)))


def _checked(text: str) -> str:
    """Catch a wrong option before any data are fetched."""
    try:
        if estimator_of(text):
            check_options(*parse_method(text))
    except (ValueError, ImportError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def _arg_fft(original: Callable[..., Any], /, cls: Any, parser: argparse.ArgumentParser) -> Any:
    group = original(cls, parser)
    flag = parser._option_string_actions[_FLAG]
    # The other plots accept the flag and ignore it.
    if flag.choices and cls.action in ("spectrum", "spectrogram", "qtransform"):
        flag.choices, flag.type = _Choices(dict.fromkeys([*flag.choices, *methods()])), _checked
        flag.help = f"{flag.help}; a wavpsd estimator may be NAME:KEY=VALUE,KEY=VALUE"
    return group


def _get_stride(original: Callable[..., Any], /, product: Any) -> float | None:
    """Always give an estimator a stride. With none, GWpy plots periodograms whatever the method."""
    stride = original(product)
    if not stride and estimator_of(product.args.method):
        return 2 * float(product.args.secpfft)  # The shortest that GWpy ever chooses.
    return stride


PATCHES = (
    Patch("gwpy.cli.cliproduct", "FFTMixin.arg_fft", _arg_fft, f"parser {_FLAG} method"),
    # GWpy 4 renamed this class.
    Patch("gwpy.cli", "PRODUCTS.spectrogram.get_stride", _get_stride, "args secpfft"),
)

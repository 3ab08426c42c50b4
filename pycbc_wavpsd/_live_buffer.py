"""Put an estimator in the place of Welch's method in one of PyCBC Live's strain buffers."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import wavpsd
from wavpsd._hosts.adapter import Span, read_spans

from ._choice import WELCH_METHODS
from ._register import changed
from ._series import fits_single, frequency_series, in_precision_of
from ._welch import Diversion, default_method

if TYPE_CHECKING:
    from pycbc.types import FrequencySeries, TimeSeries

_LOGGER = logging.getLogger("pycbc.psd.wavpsd")


class _UnusableDataError(Exception):
    """The estimator has made no PSD from what the buffer holds."""


def bind(buffer: Any, method: str, options: Mapping[str, Any]) -> None:
    """Make a ``StrainBuffer`` use a method. Live's own code still decides what becomes of a PSD."""
    if method == "median":
        return
    if method in WELCH_METHODS:
        buffer.recalculate_psd = default_method(method)(buffer.recalculate_psd)
        return
    updates = _Updates(buffer, method, options)
    updates.rehearse()
    buffer.advance, buffer.recalculate_psd = updates.advance, updates.recalculate_psd


class _Updates:
    """Stand-ins for two methods of one buffer."""

    def __init__(self, buffer: Any, method: str, options: Mapping[str, Any]) -> None:
        self._buffer, self._method, self._options = buffer, method, dict(options)
        self._advance, self._recalculate = buffer.advance, buffer.recalculate_psd
        self._excluded: list[Span] = list(read_spans("exclude", self._options.pop("exclude", ())))
        self._estimates = 0
        self._is_out = False  # of the search, with Welch's PSD in the buffer

    def rehearse(self) -> None:
        """Find settings that can never work now, and not as a refusal in every stride."""
        buffer = self._buffer
        seconds = (buffer.psd_samples + 1) * buffer.psd_segment_length / 2
        noise = np.random.default_rng(0).normal(size=round(seconds * buffer.sample_rate))
        try:
            wavpsd.estimate(noise, buffer.sample_rate, self._method, **self._options)
        except ValueError as error:
            error.add_note(f"--psd-samples and --psd-segment-length give it {seconds:g} s.")
            raise

    def advance(self, *args: Any, **kwargs: Any) -> bool:
        """Read a block. A detector that has no estimate is not ready to be analysed."""
        buffer = self._buffer
        if buffer.taper_immediate_strain:
            # The high-pass filter rings on both sides of the step with which the data resume.
            now, ringing = float(buffer.strain.end_time), buffer.corruption / buffer.sample_rate
            oldest = float(buffer.strain.start_time)
            self._excluded = [span for span in self._excluded if span[1] > oldest]
            self._excluded.append((now - ringing, now + max(ringing, buffer.autogating_taper)))
        was_out, ready = self._is_out, bool(self._advance(*args, **kwargs))
        if ready and (was_out or (not self._is_out and self._is_dead())):
            self.recalculate_psd()
        return ready and not self._is_out

    def recalculate_psd(self) -> bool:
        """Update the PSD. Bad data take the detector out of the search, and do not stop it."""
        diversion, before = Diversion(self._method), self._estimates
        diversion.run = self._estimate
        if self._is_out:
            self._buffer.invalidate_psd()  # or Live might keep Welch's, for being close enough
        try:
            with default_method(diversion):
                status = self._recalculate()
        except _UnusableDataError as error:
            _LOGGER.warning(
                "%s is not searched, and any follow-up has Welch's PSD: %s gives none, since %s",
                *(self._buffer.detector, self._method, error),
            )
            # Live follows up a --skymap-only-ifos detector in any state, and stops without a PSD.
            self._buffer.invalidate_psd()
            self._recalculate()
            self._is_out = True
            return False
        self._is_out = False
        if self._estimates == before:
            raise changed(f"StrainBuffer.recalculate_psd did not ask {self._method} for the PSD")
        return status

    def _is_dead(self) -> bool:
        """Tell whether all that this stride would analyse is zeros.

        The earlier data still give an estimate, but a follow-up that finds an SNR of exactly 0
        with it stops Live.
        """
        buffer = self._buffer
        size = round(buffer.blocksize * buffer.sample_rate + buffer.total_corruption)
        return not buffer.strain.numpy()[-size:].any()

    def _estimate(self, stretch: "TimeSeries") -> "FrequencySeries":
        buffer = self._buffer
        if self._is_dead():
            raise _UnusableDataError("the newest strain is all zeros")
        # The newest samples are not yet filtered. Welch's window hides them.
        settled = stretch[: len(stretch) - buffer.corruption]
        # Welch's grid is the one that --psd-variation needs, and its window widens the lines to
        # about what the truncated filter resolves.
        window = np.hanning(int(buffer.sample_rate * buffer.psd_segment_length))
        try:
            spectrum = wavpsd.estimate(
                settled, method=self._method, exclude=self._excluded, **self._options
            )
            values = spectrum.for_segment(window).values
        except Exception as error:  # A fault in an estimator must not stop the other detectors.
            cause = error if isinstance(error, ValueError) else f"it failed with {error!r}"
            raise _UnusableDataError(cause) from error
        psd = frequency_series(values, 1 / buffer.psd_segment_length, stretch)
        if not fits_single(psd):
            raise _UnusableDataError("the PSD is beyond the range of Live's single precision")
        self._estimates += 1
        _LOGGER.info(
            "Estimated the %s PSD of %.3f to %.3f with %s %s",
            *(buffer.detector, settled.start_time, settled.end_time),
            *(self._method, dict(spectrum.options)),
        )
        return in_precision_of(stretch, psd)

"""PyCBC Live's strain buffer, with an estimator in the place of median Welch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pycbc.strain import StrainBuffer
from pycbc.types import FrequencySeries, TimeSeries

import wavpsd
from wavpsd._core.arrays import Span
from wavpsd._hosts.options import excluding
from wavpsd._hosts.patches import changed

from ._choice import LOGGER, WELCH_METHODS, Choice
from ._series import default_method, fits_single, frequency_series, in_precision_of


class _UnusableDataError(Exception):
    """The estimator has made no PSD from what the buffer holds."""


class EstimatingBuffer(StrainBuffer):
    """A buffer whose PSD method can be chosen. Live's own code decides what becomes of each PSD."""

    _is_out = False  # of the search, with Welch's PSD in the buffer

    def choose(self, method: str, options: Mapping[str, Any]) -> None:
        """Set the method. Settings that can never work are found now, and not in every stride."""
        self._method, self._options = method, options
        self._ringing: list[Span] = []
        if method in WELCH_METHODS:
            return
        seconds = (self.psd_samples + 1) * self.psd_segment_length / 2
        noise = np.random.default_rng(0).normal(size=round(seconds * self.sample_rate))
        trial = {key: value for key, value in options.items() if key != "exclude"}
        try:
            wavpsd.estimate(noise, self.sample_rate, method, **trial)
        except ValueError as error:
            error.add_note(f"--psd-samples and --psd-segment-length give it {seconds:g} s.")
            raise

    def advance(self, *args: Any, **kwargs: Any) -> bool:
        """Read a block. A detector that has no estimate is not ready to be analysed."""
        if self._method in WELCH_METHODS:
            return super().advance(*args, **kwargs)
        if self.taper_immediate_strain:
            # The high-pass filter rings on both sides of the step with which the data resume.
            now, seconds = float(self.strain.end_time), self.corruption / self.sample_rate
            self._ringing = [span for span in self._ringing if span[1] > self.strain.start_time]
            self._ringing.append((now - seconds, now + max(seconds, self.autogating_taper)))
        was_out, ready = self._is_out, bool(super().advance(*args, **kwargs))
        if ready and (was_out or (not self._is_out and self._is_dead())):
            self.recalculate_psd()
        return ready and not self._is_out

    def recalculate_psd(self) -> bool:
        """Update the PSD. Bad data take the detector out of the search, and do not stop it."""
        method, self._was_asked = Choice(self._method), False
        method.run = self._estimate
        if self._is_out:
            self.invalidate_psd()  # or Live might keep Welch's, for being close enough
        try:
            with default_method(method):
                status = super().recalculate_psd()
        except _UnusableDataError as error:
            LOGGER.warning(
                "%s is not searched, and any follow-up has Welch's PSD: %s gives none, since %s",
                *(self.detector, method, error),
            )
            # Live follows up a --skymap-only-ifos detector in any state, and stops without a PSD.
            self.invalidate_psd()
            super().recalculate_psd()
            self._is_out = True
            return False
        self._is_out = False
        if not (self._was_asked or method in WELCH_METHODS):
            detail = f"StrainBuffer.recalculate_psd did not ask {method} for the PSD"
            raise changed("pycbc.strain", detail)
        return status

    def _is_dead(self) -> bool:
        """Tell whether all that this stride would analyse is zeros.

        The earlier data still give an estimate, but a follow-up that finds an SNR of exactly 0
        with it stops Live.
        """
        size = round(self.blocksize * self.sample_rate + self.total_corruption)
        return not self.strain.numpy()[-size:].any()

    def _estimate(self, stretch: TimeSeries) -> FrequencySeries:
        self._was_asked = True
        if self._is_dead():
            raise _UnusableDataError("the newest strain is all zeros")
        # The newest samples are not yet filtered. Welch's window hides them.
        settled = stretch[: len(stretch) - self.corruption]
        # Welch's grid is the one that --psd-variation needs, and its window widens the lines to
        # about what the truncated filter resolves.
        window = np.hanning(int(self.sample_rate * self.psd_segment_length))
        options = excluding(self._options, self._ringing)
        try:
            spectrum = wavpsd.estimate(settled, method=self._method, **options)
            values = spectrum.for_segment(window).values
        except Exception as error:  # A fault in an estimator must not stop the other detectors.
            cause = error if isinstance(error, ValueError) else f"it failed with {error!r}"
            raise _UnusableDataError(cause) from error
        psd = frequency_series(values, 1 / self.psd_segment_length, stretch)
        if not fits_single(psd):
            raise _UnusableDataError("the PSD is beyond the range of Live's single precision")
        LOGGER.info(
            "Estimated the %s PSD of %.3f to %.3f with %s %s",
            *(self.detector, settled.start_time, settled.end_time),
            *(self._method, dict(spectrum.options)),
        )
        return in_precision_of(stretch, psd)

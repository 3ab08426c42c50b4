"""What a constructor is asked for: a method, its options, and the part that the segment plays."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from bilby.gw.detector import PowerSpectralDensity

import wavpsd
from wavpsd._hosts.adapter import (
    Span,
    check_options,
    is_segment,
    merge_options,
    parse_method,
    provenance,
    read_span,
    read_spans,
    span_within,
)

from ._segment import AnalysisSegment


def has_times(strain: Any) -> bool:
    """Tell a GWpy or PyCBC series from an array."""
    return hasattr(type(strain), "sample_rate")


class Request:
    """An estimate whose settings are checked, so that a mistake shows before data are fetched."""

    def __init__(
        self,
        segment: AnalysisSegment,
        method: str,
        options: Mapping[str, Any],
        at: str | Span | None,
        exclude: Iterable[Span],
        exclude_analysis_segment: bool,
    ) -> None:
        self._segment = segment
        self._method, in_name = parse_method(str(method))
        self._options = merge_options(in_name, {**options, **({} if at is None else {"at": at})})
        check_options(self._method, self._options)
        at = self._options.pop("at", None)
        self._at_segment = is_segment(at)
        if self._at_segment and segment.span is None:
            raise ValueError('at="segment" needs an interferometer or analysis_segment_start_time')
        self._at = segment.span if self._at_segment else read_span("at", at)
        in_text = self._options.pop("exclude", ())
        self._exclude = [*read_spans("exclude", exclude), *read_spans("exclude", in_text)]
        # The noise at a time cannot be measured without the data of that time.
        is_wanted = self._at and segment.span and _overlap(self._at, segment.span)
        self._left_out = segment.span if exclude_analysis_segment and not is_wanted else None

    @property
    def needs_segment_time(self) -> bool:
        """Whether the segment has to be found in the strain."""
        return self._at_segment or self._left_out is not None

    def require_data(self, start: float, end: float, remedy: str) -> Span | None:
        """Return the span of ``at``, and refuse data that do not hold a segment that it names."""
        if self._at is None or not self._at_segment:
            return self._at
        step = 1 / (self._segment.sampling_frequency or 1024)
        span = span_within(self._at, (start, end), step)
        if span is None:
            first, last = self._at
            raise ValueError(
                f'at="segment" needs the analysis segment, from {first:.15g} to {last:.15g} s, '
                f"but the strain runs from {start:.15g} to {end:.15g} s; {remedy}"
            )
        return span

    def estimate(self, strain: Any) -> PowerSpectralDensity:
        """Return the expected periodogram of the tapered segment."""
        rate = self._segment.sampling_frequency
        if rate is None and not has_times(strain):
            raise ValueError("sampling_frequency is required when the strain is a plain array")
        spectrum = self._spectrum(strain, None if has_times(strain) else rate)
        rate = rate or spectrum.sample_rate
        if not math.isclose(rate, spectrum.sample_rate, rel_tol=1e-9):
            # The PSD must carry the anti-aliasing filter of the analysis data, unknown here.
            raise ValueError(
                f"the strain is at {spectrum.sample_rate:g} Hz, but the analysis is at {rate:g} "
                "Hz; resample the strain in the same way as the analysis segment"
            )
        values = spectrum.for_segment(self._segment.window(rate)).values
        # Bilby's grid ends exactly at rate / 2, and its PSDs are infinite outside their own grids.
        frequencies = np.linspace(0, rate / 2, values.size)
        psd = PowerSpectralDensity(frequency_array=frequencies, psd_array=values)
        psd.provenance = provenance.of_spectrum(spectrum, strain)
        return psd

    def _spectrum(self, strain: Any, rate: float | None) -> wavpsd.Spectrum:
        at = self._at
        if self._at_segment and has_times(strain):
            is_gwpy = hasattr(strain, "span")
            start, end = map(
                float, strain.span if is_gwpy else (strain.start_time, strain.end_time)
            )
            at = self.require_data(start, end, "pass strain that holds it and the noise round it")
        exclude = [*self._exclude, *filter(None, [self._left_out])]
        try:
            return wavpsd.estimate(
                strain, rate, self._method, exclude=exclude, at=at, **self._options
            )
        except ValueError as error:
            if self._left_out:
                error.add_note(
                    "The analysis segment, from {:.15g} to {:.15g} s, was left out of the strain; "
                    "exclude_analysis_segment=False keeps it.".format(*self._left_out)
                )
            raise


def _overlap(first: Span, second: Span) -> bool:
    return first[0] < second[1] and second[0] < first[1]

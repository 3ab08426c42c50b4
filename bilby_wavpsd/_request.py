"""What a constructor is asked for: a method, its options, and the segment that the PSD is for."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from bilby.gw.detector import PowerSpectralDensity
from scipy.signal import windows

import wavpsd
from wavpsd._core.arrays import Floats, Span
from wavpsd._core.options import convert, merge_options, parse_method
from wavpsd._hosts import accounts
from wavpsd._hosts.options import check_options, excluding, is_segment, span_within

# The arguments that describe the analysis segment: the attribute of an interferometer's
# strain_data, the unit, and the default of Bilby's own constructors.
_SEGMENT = {
    "fft_length": ("duration", "s", 4.0),
    "roll_off": ("roll_off", "s", 0.2),
    "sampling_frequency": ("sampling_frequency", "Hz", None),
    "analysis_segment_start_time": ("start_time", "s", None),
}


class Request:
    """An estimate whose settings are checked, so that a mistake shows before data are fetched."""

    def __init__(
        self,
        segment: Sequence[float | None],
        interferometer: Any,
        method: str,
        options: Mapping[str, Any],
        at: str | Span | None,
        exclude: Iterable[Span],
        exclude_analysis_segment: bool,
    ) -> None:
        self._duration, self._roll_off, self.rate, start = _settled(segment, interferometer)
        self._span = span = None if start is None else (start, start + self._duration)
        self._method, in_name = parse_method(str(method))
        options = merge_options(in_name, {**options, **({} if at is None else {"at": at})})
        check_options(self._method, options)
        self._at_segment = is_segment(at := options.pop("at", None))
        if self._at_segment and span is None:
            raise ValueError('at="segment" needs an interferometer or analysis_segment_start_time')
        self._at = times = span if self._at_segment else convert("at", at, Span | None)
        # The noise at a time cannot be measured without the data of that time.
        is_wanted = times and span and times[0] < span[1] and span[0] < times[1]
        self._left_out = [span] if span and exclude_analysis_segment and not is_wanted else []
        self._options = excluding(excluding(options, exclude), self._left_out)
        self._needs_gps = interferometer is not None and (self._at_segment or self._left_out)

    def times_within(self, start: float, end: float, remedy: str) -> Span | None:
        """Return the span of ``at``, and refuse data that do not hold a segment that it names."""
        if not (self._at_segment and self._span):
            return self._at
        if span := span_within(self._span, (start, end), 1 / (self.rate or 1024)):
            return span
        raise ValueError(
            f'at="segment" needs the analysis segment, from {self._span[0]:.15g} to '
            f"{self._span[1]:.15g} s, but the strain runs from {start:.15g} to {end:.15g} s; "
            f"{remedy}"
        )

    def estimate(self, strain: Any) -> PowerSpectralDensity:
        """Return the expected periodogram of the tapered segment."""
        span, rate, at = _times_of(strain), self.rate, self._at
        if span:
            at = self.times_within(*span, "pass strain that holds it and the noise round it")
        elif self._needs_gps:
            raise ValueError(
                f"the strain is of type {type(strain).__name__}, which has no GPS times to find "
                "the analysis segment by; pass a TimeSeries, or set exclude_analysis_segment=False "
                'and do without at="segment"'
            )
        elif rate is None:
            raise ValueError("sampling_frequency is required when the strain is a plain array")
        try:
            spectrum = wavpsd.estimate(
                strain, None if span else rate, self._method, at=at, **self._options
            )
        except ValueError as error:
            for start, end in self._left_out:
                error.add_note(
                    f"The analysis segment, from {start:.15g} to {end:.15g} s, was left out of the "
                    "strain; exclude_analysis_segment=False keeps it."
                )
            raise
        if not math.isclose(rate := rate or spectrum.sample_rate, spectrum.sample_rate):
            # The PSD must carry the anti-aliasing filter of the analysis data, unknown here.
            raise ValueError(
                f"the strain is at {spectrum.sample_rate:g} Hz, but the analysis is at {rate:g} "
                "Hz; resample the strain in the same way as the analysis segment"
            )
        values = spectrum.for_segment(self._window(rate)).values
        # Bilby's grid ends exactly at rate / 2, and its PSDs are infinite outside their own grids.
        frequencies = np.linspace(0, rate / 2, values.size)
        psd = PowerSpectralDensity(frequency_array=frequencies, psd_array=values)
        psd.provenance = accounts.spectrum_record(spectrum, span or (0, len(strain) / rate))
        if hasattr(strain, "channel"):
            psd.provenance["channel"] = str(strain.name or "")
        return psd

    def _window(self, rate: float) -> Floats:
        """Return the taper of ``InterferometerStrainData.time_domain_window``."""
        count = self._duration * rate
        if round(count) < 2 or not math.isclose(round(count), count):
            raise ValueError(
                f"a segment of {self._duration:g} s at {rate:g} Hz has {count:g} "
                "samples; it needs a whole number, at least 2"
            )
        return windows.tukey(round(count), alpha=2 * self._roll_off / self._duration)


def _times_of(strain: Any) -> Span | None:
    """Return the start and the end of a GWpy or PyCBC series, and None for an array."""
    if not hasattr(type(strain), "sample_rate"):
        return None
    if hasattr(strain, "span"):
        return float(strain.span[0]), float(strain.span[1])
    start = float(strain.start_time or 0)
    return start, start + strain.duration


def _settled(given: Sequence[Any], interferometer: Any) -> list[Any]:
    """Combine what the caller gave with what the interferometer holds, refusing contradictions."""
    data = getattr(interferometer, "strain_data", None)
    if interferometer is not None and data is None:
        raise TypeError(f"expected one Bilby Interferometer, not {type(interferometer).__name__}")
    if data is not None and (data.duration is None or data.sampling_frequency is None):
        raise ValueError(
            f"interferometer {interferometer.name} has no duration or sampling frequency yet; "
            "set its strain data before its PSD"
        )
    settled: list[Any] = []
    for (name, (attribute, unit, default)), value in zip(_SEGMENT.items(), given, strict=True):
        held = None if data is None else float(getattr(data, attribute))
        if value is not None:
            value = convert(name, value.to_value(unit) if hasattr(value, "unit") else value, float)
            if held is not None and abs(value - held) > 1e-6:
                raise ValueError(
                    f"{name} is {value:.15g} {unit}, but interferometer {interferometer.name} "
                    f"has {held:.15g} {unit}; leave {name} out"
                )
        settled.append(next((each for each in (held, value) if each is not None), default))
    duration, roll_off, rate, _ = settled
    for name, value in (("fft_length", duration), ("sampling_frequency", rate)):
        if value is not None and value <= 0:
            raise ValueError(f"{name} must be positive, not {value:g}")
    if not 0 <= roll_off <= duration / 2:
        raise ValueError(
            f"roll_off must lie between 0 and half the segment's {duration:g} s, not {roll_off:g} s"
        )
    return settled

"""Regenerate the tables and figures of Zhu, Wang, Huang and Shu, arXiv:2508.11938.

    python examples/reproduce_paper.py --data FOLDER   # from GWOSC's HDF5 files, offline
    python examples/reproduce_paper.py --fetch         # downloading what is not at hand

The data are from the Gravitational Wave Open Science Center, gwosc.org.
"""

import argparse
import re
import sys
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
from astropy.utils.data import download_file
from gwpy.timeseries import TimeSeries
from scipy import fft, signal

import wavpsd
from wavpsd import diagnostics

RATE = 4096
TEMPLATE = "GW150914_4_template.hdf5"
TEMPLATE_URL = f"https://gwosc.org/s/events/GW150914/{TEMPLATE}"
GW170817 = 1187008882.4
INFERENCE_SPAN = 1126259332.4, 1126259460.4
MEDIAN_SPAN = 1187008755, 1187009011
REFERENCE_SPAN = 1187008625, 1187008881  # It ends just before the glitch.

PUBLISHED_THRESHOLDS = [
    (-4.85, 3.86),
    (-3.92, 3.60),
    (-3.68, 3.50),
    (-3.28, 3.10),
    (-2.77, 2.92),
    (-2.43, 2.33),
]
PUBLISHED_WELCH = (0.001353, 19.27)  # Q, SNR
PUBLISHED_SMOOTHING = [  # wavelet, significance, Var[eps], Q, SNR
    ("sym6", 0.10, 1.650, 0.001285, 19.73),
    ("sym6", 0.11, 1.646, 0.001284, 19.71),
    ("sym6", 0.12, 1.640, 0.001288, 19.68),
    ("sym7", 0.11, 1.646, 0.001520, 19.41),
    ("sym7", 0.12, 1.640, 0.001528, 19.38),
    ("sym7", 0.25, 1.586, 0.001464, 19.13),
    ("sym8", 0.11, 1.645, 0.001318, 19.72),
    ("sym8", 0.50, 1.501, 0.001328, 18.92),
    ("bior4.4", 0.11, 1.646, 0.001210, 19.64),
    ("bior4.4", 0.50, 1.497, 0.001228, 18.83),
    ("db7", 0.13, 1.643, 0.001506, 19.64),
    ("db1", 0.15, 1.645, 0.001595, 19.36),
]


def read(args, name, from_file, from_gwosc):
    """Read a local file, or else fetch the same data if that was asked for."""
    path = args.data / name
    if not (path.is_file() or args.fetch):
        sys.exit(f"{path} is missing: name its folder with --data, or pass --fetch")
    try:
        return from_file(path) if path.is_file() else from_gwosc()
    except (OSError, ValueError, KeyError) as error:
        sys.exit(f"cannot {'read' if path.is_file() else 'fetch'} {name}: {error}")


def short_strain(args, detector, start):
    return read(
        args,
        f"{detector[0]}-{detector}_GWOSC_4KHZ_R1-{start}-32.hdf5",
        read_strain,
        lambda: TimeSeries.fetch_open_data(detector, start, start + 32, cache=True),
    )


def long_strain(args, detector, span, stand_in):
    """Return a stretch from a file that holds it, from GWOSC, or else what the stand-in has."""
    start, end = span
    for path in sorted(args.data.glob(f"{detector[0]}-{detector}_*OSC_*.hdf5")):
        held = re.search(r"-(\d+)-(\d+)$", path.stem)
        if held and int(held[1]) <= start and end <= int(held[1]) + int(held[2]):
            strain = read(args, path.name, read_strain, None)
            if strain.sample_rate.value == RATE:
                return strain.crop(start, end)
    reason = "put a file that holds it in --data, or pass --fetch"
    if args.fetch:
        try:
            return TimeSeries.fetch_open_data(detector, start, end, cache=True)
        except (OSError, ValueError) as error:
            reason = f"it could not be fetched: {error}"
    print(
        f"The paper used {detector} from {start} to {end}; "
        f"using {seconds_of(stand_in)} of the short file instead ({reason})."
    )
    return stand_in


def read_strain(path):
    return TimeSeries.read(path, format="hdf5.gwosc")


def seconds_of(strain):
    return f"{len(strain) / RATE:.0f} s"


def read_template(path):
    with h5py.File(path) as file:
        plus, cross = file["template"][:]
    return plus + 1j * cross


def smooth(strain, **options):
    return wavpsd.estimate(strain, method="wavelet-smoothing", preset="paper", **options)


def curve(spectrum):
    return spectrum.frequencies, spectrum.values


def welch(strain):
    return signal.welch(strain.value, RATE, "blackman", 4 * RATE)


def overlapped_welch(strain, average):
    return signal.welch(strain.value, RATE, "hann", 4 * RATE, 7 * RATE // 2, average=average)


def welch_references(strain, before_glitch):
    """The curves that the paper sets its medians against."""
    return {
        "Mean Welch": overlapped_welch(strain, "mean"),
        f"Mean Welch, {seconds_of(before_glitch)} before the glitch": overlapped_welch(
            before_glitch, "mean"
        ),
        "Median Welch": overlapped_welch(strain, "median"),
    }


def peak_snr(strain, template, psd):
    window = signal.windows.tukey(template.size, 1 / 8)
    density = np.interp(np.abs(fft.fftfreq(template.size, 1 / RATE)), *psd)
    data, model = fft.fft(strain.value * window), fft.fft(template * window)
    norm = np.sqrt(RATE * np.mean(np.abs(model) ** 2 / density))
    return 2 * np.abs(fft.ifft(data * model.conj() / density)).max() / norm


def print_tables(strain, template, decomposition):
    print("\nThresholds for sym7 at s = 0.12: published / measured")
    print(f"{'level':7}{'lower':16}upper")
    for number, level in enumerate(decomposition.levels):
        (low, high), (our_low, our_high) = PUBLISHED_THRESHOLDS[number], level.thresholds
        print(f"{number + 1:<7}{low:.2f} / {our_low:.2f}   {high:.2f} / {our_high:.2f}")

    def scores(psd, q, snr):
        our_q, our_snr = diagnostics.quality_factor(psd[1]), peak_snr(strain, template, psd)
        return f"{q:.6f} / {our_q:.6f}   {snr:.2f} / {our_snr:.2f}"

    print("\nPerformance: published / measured")
    print(f"{'estimator':11}{'s':7}{'Var[eps]':16}{'Q':22}SNR")
    print(f"{'Welch':34}{scores(welch(strain), *PUBLISHED_WELCH)}")
    for wavelet, significance, variance, q, snr in PUBLISHED_SMOOTHING:
        spectrum = smooth(strain, wavelet=wavelet, significance=significance)
        ours = diagnostics.residuals(strain, spectrum=spectrum).variance
        print(f"{wavelet:11}{significance:<7.2f}{variance:.3f} / {ours:.3f}", end="   ")
        print(scores(curve(spectrum), q, snr))
    print("\nA higher Q or SNR does not show a better PSD: see docs/evidence/paper.md.")


def spectra(title, curves, *zooms):
    """Draw PSDs over the whole band, with a panel below for each zoom."""
    layout = [["all"] * len(zooms), list(map(str, zooms))]
    figure, axes = plt.subplot_mosaic(layout, figsize=(9, 5.5), layout="constrained")
    for ax, (low, high) in zip(axes.values(), [(10, RATE / 2), *zooms], strict=True):
        for label, (frequencies, values) in curves.items():
            shown = (frequencies >= low) & (frequencies <= high)
            ax.semilogy(frequencies[shown], values[shown], linewidth=0.8, label=label)
        ax.set(xlim=(low, high), xlabel="Frequency (Hz)")
    axes["all"].set(xscale="log", ylabel="PSD (1/Hz)", title=title)
    axes["all"].legend(loc="lower left", ncols=3, fontsize="small")
    return figure


def classical_estimators(strain):
    samples, lags = strain.value - strain.value.mean(), 8192
    covariance = signal.correlate(samples, samples)[samples.size - 1 - lags :][: 2 * lags]
    windowed = fft.ifftshift(covariance / samples.size * signal.get_window("blackman", 2 * lags))
    blackman_tukey = fft.rfftfreq(2 * lags, 1 / RATE), 2 / RATE * np.abs(fft.rfft(windowed))
    curves = {
        "Periodogram, Tukey window": signal.periodogram(samples, RATE, ("tukey", 0.08)),
        "Bartlett, no window": signal.welch(samples, RATE, "boxcar", 4 * RATE, 0),
        "Blackman-Tukey, lag 8192": blackman_tukey,
        "Welch, Blackman window": welch(strain),
    }
    figure, axes = plt.subplots(2, 2, sharey=True, figsize=(9, 6), layout="constrained")
    for ax, (title, psd) in zip(axes.flat, curves.items(), strict=True):
        ax.loglog(*psd, linewidth=0.5)
        ax.set(title=title, xlabel="Frequency (Hz)", ylabel="PSD (1/Hz)")
        ax.set(xlim=(10, RATE / 2), ylim=(1e-51, 1e-38))
    # With no window, the seismic noise leaks upwards as 1/f^2 and buries the spectrum.
    frequencies, leaked = (part[1:] for part in curves["Bartlett, no window"])
    level = np.median((leaked * frequencies**2)[(frequencies > 50) & (frequencies < 300)])
    axes[0, 1].loglog(frequencies, level / frequencies**2, "k--", linewidth=0.8, label="$1/f^2$")
    axes[0, 1].legend()
    return figure


def glitch_model(strain, result):
    """Draw the soft-threshold model over the whitened strain, and what it leaves."""
    white, left = (
        wavpsd.whiten(series, spectrum=result.spectrum).crop(GW170817 - 1.3, GW170817 - 0.7)
        for series in (strain, result.cleaned)
    )
    times = white.times.value - GW170817
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(9, 5), layout="constrained")
    top.plot(times, white.value, linewidth=1.6, label="Whitened strain")
    top.plot(times, white.value - left.value, linewidth=0.7, label="Soft-threshold model")
    top.set(ylabel="Standard deviations", title="L1, the glitch before GW170817")
    top.legend()
    bottom.plot(times, left.value, linewidth=0.7)
    bottom.set(xlabel="Time from the merger (s)", ylabel="Strain less the model")
    return figure


def glitch_removal(strain, result):
    figure, axes = plt.subplots(2, 2, figsize=(10, 5.6), height_ratios=(1, 2), layout="constrained")
    for (top, bottom), series in zip(axes.T, (strain, result.cleaned), strict=True):
        white = wavpsd.whiten(series, spectrum=result.spectrum, band=(20, 500))
        white = white.crop(GW170817 - 7, GW170817 + 1)
        top.plot(white.times.value - GW170817, white.value, linewidth=0.4)
        top.set(xlim=(-7, 1), ylabel="Whitened\n20-500 Hz")
        stage = "Before" if series is strain else "After"
        top.set_title(f"{stage}: peak of {np.abs(white.value).max():.1f} sigma")
        white = wavpsd.whiten(series, spectrum=result.spectrum)
        picture = wavpsd.evolutionary_spectrum(white, band_width=8)
        picture.plot(bottom, epoch=GW170817, colorbar=series is not strain, vmin=2, vmax=25)
        bottom.set(xlim=(-7, 1), ylim=(30, 500))
    return figure


def figures(h1, h1_long, l1, l1_before, decomposition):
    """Yield each figure with its name."""
    yield "classical-estimators", classical_estimators(h1)
    yield "decomposition", decomposition.plot()[0].figure
    yield "detail-distributions", decomposition.plot_distributions()[0].figure
    yield "gumbel", diagnostics.residuals(h1, spectrum=smooth(h1)).plot().figure
    for name, strain, wavelet in ("smoothing", h1, "sym7"), ("inference-psd", h1_long, "bior3.3"):
        curves = {"Welch": welch(strain), wavelet: curve(smooth(strain, wavelet=wavelet))}
        yield name, spectra(f"H1, GW150914, {seconds_of(strain)}", curves, (980, 1020))

    title, zooms = f"L1, GW170817, {seconds_of(l1)}", [(12, 32), (485, 540), (1440, 1640)]
    reference = welch_references(l1, l1_before)
    packets = {
        label: curve(wavpsd.estimate(l1, method="median-wpt", preset=preset))
        for label, preset in (("Packets, as published", "paper"), ("Packets, default", "default"))
    }
    yield "median-packets", spectra(title, reference | packets, *zooms)
    wdm = curve(wavpsd.estimate(l1, method="median-wdm", band_width=1))
    yield "median-wdm", spectra(title, reference | {"Median WDM, 1 Hz": wdm}, *zooms)
    for transform in "packets", "wdm":
        picture = wavpsd.evolutionary_spectrum(l1, transform=transform, band_width=8)
        ax = picture.plot(relative=False, epoch=GW170817, vmin=1e-48, vmax=1e-40)
        ax.set_title(f"{title}: {transform}")
        yield f"time-frequency-{transform}", ax.figure
    soft = wavpsd.subtract_transients(l1, shrinkage="soft", spectrum="median-wdm")
    yield "glitch-model", glitch_model(l1, soft)
    yield "glitch-removal-soft", glitch_removal(l1, soft)
    yield "glitch-removal", glitch_removal(l1, wavpsd.subtract_transients(l1))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path(), help="folder of GWOSC's HDF5 files")
    parser.add_argument("--fetch", action="store_true", help="download what is not at hand")
    parser.add_argument("--output", type=Path, default=Path("paper"), help="folder for figures")
    args = parser.parse_args()

    h1, l1 = short_strain(args, "H1", 1126259447), short_strain(args, "L1", 1187008867)
    template = read(
        args, TEMPLATE, read_template, lambda: read_template(download_file(TEMPLATE_URL, True))
    )
    h1_long = long_strain(args, "H1", INFERENCE_SPAN, stand_in=h1)
    l1_before = long_strain(args, "L1", REFERENCE_SPAN, stand_in=l1.crop(end=REFERENCE_SPAN[1]))
    l1 = long_strain(args, "L1", MEDIAN_SPAN, stand_in=l1)

    decomposition = diagnostics.decompose(h1, preset="paper")
    print_tables(h1, template, decomposition)
    plt.style.use("default")  # Importing GWpy changes the style.
    args.output.mkdir(parents=True, exist_ok=True)
    for name, figure in figures(h1, h1_long, l1, l1_before, decomposition):
        figure.savefig(args.output / f"{name}.png")
        plt.close(figure)
    print(f"The figures are in {args.output}.")


if __name__ == "__main__":
    main()

"""Every tool is sound on every stretch of real noise. One set of bounds serves all files."""

import warnings

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy import signal

import real_data
import wavpsd
from cli_tools import succeed
from real_noise import BAND, SHARES, level, quiet_welch, segment_window, stretches
from wavpsd import diagnostics, testing
from wavpsd.testing._changing import binary

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning"),
    # The strain of GW200220_124850 has been notched.
    pytest.mark.filterwarnings("ignore:a filter or a cut-off .* from (22|306) Hz"),
]
AS_WELCH = pytest.approx(1, abs=0.08)
LOWEST, HIGHEST = 0.85, 1.25


def typical(white):
    """The deviation in a typical 48th of the data, which the ringing of a glitch does not move."""
    return np.median([part.std() for part in np.array_split(white[white != 0], 48)])


def check_estimates(strain, spectrum, welch):
    import bilby_wavpsd
    import pycbc_wavpsd

    window = segment_window(strain)
    assert level(spectrum.for_segment(window).values, welch) == AS_WELCH
    hann = quiet_welch(strain, signal.get_window("hann", window.size))
    assert level(pycbc_wavpsd.estimate(strain.to_pycbc(), delta_f=0.25), hann) == AS_WELCH
    assert level(bilby_wavpsd.from_time_series(strain, roll_off=0.4).psd_array, welch) == AS_WELCH
    for method in sorted(set(wavpsd.methods()) - {spectrum.method}):
        # The smoothing is for quiet data, so it is told where the glitches are.
        exclude = spectrum.excluded if method == "wavelet-smoothing" else ()
        other = wavpsd.estimate(strain, method=method, exclude=exclude)
        assert LOWEST < level(other.for_segment(window).values, welch) < HIGHEST, method


def check_model(strain, model, welch, closely):
    spectrum, (_, end) = model.stationary, model.span
    local = wavpsd.estimate(strain, at=(end - 8, end - 4))
    assert 0.8 < level(local.for_segment(segment_window(strain)).values, welch) < 1.4
    assert 0.1 < model.levels.min() <= np.median(model.levels) < 1.2
    template = signal.gausspulse(np.arange(-512, 512) / spectrum.sample_rate, 100, 1)
    assert typical(model.snr(template).real) == pytest.approx(1, abs=0.1)
    for chosen, band in ((spectrum, BAND), (spectrum, None), (model, BAND)):
        white = wavpsd.whiten(strain, spectrum=chosen, band=band).value
        assert 0.9 < typical(white) < HIGHEST
    if closely:
        assert np.median(np.abs(white[white != 0])) == pytest.approx(0.6745, rel=0.05)
        rate = spectrum.sample_rate
        snr = np.abs(model.snr(binary(testing.detector, (30, 30), 7, 1, int(8 * rate), rate)))
        assert np.median(snr[snr > 0] ** 2) == pytest.approx(np.log(4), rel=0.12)
    assert spectrum.autocovariance(64)[0] > 0
    assert 0.9 < np.median(spectrum.draws(1, seed=0)[0].values / spectrum.values) < 1.1


def check_subtraction(strain, spectrum):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*merger")
        if spectrum.duration < 32:
            warnings.filterwarnings("ignore", ".*too short to tell")
        result = wavpsd.subtract_transients(strain, spectrum=spectrum)
    before, after = (wavpsd.whiten(x, spectrum=spectrum).value for x in (strain, result.cleaned))
    assert np.sum(after**2) <= 1.001 * np.sum(before**2)
    outside = np.ones(strain.size, dtype=bool)
    for start, end in result.times:
        outside &= (strain.times.value < start - 1e-5) | (strain.times.value > end)
    np.testing.assert_array_equal(result.cleaned.value[outside], strain.value[outside])
    return result.cleaned


def check_diagnostics(strain, spectrum):
    assert 0.9 < diagnostics.held_out(strain, spectrum=spectrum, bands=BAND).power < 1.3
    assert 0.9 < diagnostics.cross_validate(strain, folds=2, bands=BAND).power < 1.5
    residuals = diagnostics.residuals(strain, spectrum=spectrum, band=BAND).values
    assert abs(np.median(residuals) - 0.21) < 0.3  # the median of the Gumbel noise
    assert np.isfinite(diagnostics.decompose(strain).smoothed).all()
    assert 0 < diagnostics.quality_factor(spectrum) < 1
    for transform in ("wdm", "packets"):
        values = wavpsd.evolutionary_spectrum(strain, transform=transform).values
        assert 0 < np.nanmedian(values) <= np.nanmax(values) < np.inf


def check_verbs(source, welch, folder):
    succeed("estimate", *source, "--segment-duration", 4, "-o", folder / "psd.txt")
    assert level(np.loadtxt(folder / "psd.txt")[:, 1], welch) == AS_WELCH
    succeed("clean", *source, "-o", folder / "clean.hdf", "--no-model", "--no-picture")
    succeed("estimate", folder / "clean.hdf", "--segment-duration", 4, "-o", folder / "psd.txt")
    assert level(np.loadtxt(folder / "psd.txt")[:, 1], welch) == AS_WELCH
    report = succeed("compare", *source, "--method", "wavelet-adaptive").out
    assert "Best on held-out data" in report
    assert "nan" not in report.split()


@pytest.mark.parametrize("share", range(SHARES))
def test_every_tool_is_sound(share, tmp_path, subtests):
    some = real_data.corpus()[::3] + real_data.corpus("corpus/altered")[::3]
    for path, strain, channel in stretches(share):
        with subtests.test(path.stem):
            model, welch = wavpsd.NoiseModel(strain), quiet_welch(strain)
            check_estimates(strain, model.stationary, welch)
            check_model(strain, model, welch, closely=path in some)
            assert all(np.isfinite(transient).all() for transient in model.transients)
            check_diagnostics(check_subtraction(strain, model.stationary), model.stationary)
            # The verbs mostly repeat the calls above, and cost as much as all of them.
            if share % 4 == 0:
                check_verbs((path, *channel), welch, tmp_path)


@pytest.mark.parametrize("detector", ["H1", "L1"])
def test_four_seconds_with_a_merger_agree_with_the_noise_before(detector):
    before, strain = (
        TimeSeries.read(real_data.path(f"long/{detector}-{span}.hdf5"))
        for span in ("1126259332.4-128", "1126259460.4-4")
    )
    psd = wavpsd.estimate(strain).for_segment(segment_window(strain)).values
    assert level(psd, quiet_welch(before)) == AS_WELCH

"""Reweighted posteriors against fresh runs, and the chance of shifts and residuals."""

import copy

import numpy as np
import pytest
from scipy import special, stats

import bilby_runs
import bilby_wavpsd
import wavpsd
from wavpsd._review import treatments
from wavpsd._review.likelihood import DetectorLikelihood
from wavpsd._review.residuals import TRACK, residual_tests

pytestmark = pytest.mark.slow

NAMES = ("chirp_mass", "luminosity_distance")
TRIALS = 150


def agrees(review, key, old, fresh):
    """Hold the shifts and widths to four standard errors of the two sets of samples."""
    treatment = review.findings["treatments"][key]
    assert not treatment["needs_new_run"]
    error = np.sqrt(1 / treatment["effective_samples"] + 1 / len(fresh.posterior))
    for name in NAMES:
        before, after, found = old.posterior[name], fresh.posterior[name], treatment["shifts"][name]
        width = after.std() / before.std()
        shift = (after.mean() - before.mean()) / before.std()
        assert found["shift"] == pytest.approx(shift, abs=4 * error * width)
        assert found["width"] == pytest.approx(width, rel=4 * error)


def test_quiet_noise_gets_nothing_to_do(quiet):
    assert not quiet.review.flagged
    assert (quiet.review.recommendation, quiet.review.ini_lines) == ("Nothing to do.", [])


def test_a_glitch_on_the_signal_is_named_with_the_line_to_change(glitchy):
    assert glitchy.review.flagged
    assert "a glitch in L1 at 1200000002.4" in glitchy.review.verdict
    assert glitchy.review.ini_lines == [
        "likelihood-type = bilby_wavpsd.GlitchMarginalizedLikelihood"
    ]
    failed = {
        (test["detector"], test["name"])
        for test in glitchy.review.findings["residual_tests"]
        if test["corrected"] < 0.01
    }
    assert failed == {("L1", "40 to 80 Hz"), ("L1", TRACK)}


def test_leaving_out_a_band_agrees_with_a_fresh_run(quiet):
    interferometers = copy.deepcopy(quiet.interferometers)
    interferometers[1].minimum_frequency = 40
    agrees(quiet.review, "low-band-L1", quiet.result, bilby_runs.result(interferometers, seed=1))


def test_the_psd_and_the_glitches_agree_with_fresh_runs():
    # A glitch near enough to matter, and a PSD that is too high, so that every treatment shows.
    strain = bilby_runs.strain(2, 12, bilby_runs.TRUTH["geocent_time"] - 0.15)
    interferometers = bilby_runs.interferometers(strain)
    for each in interferometers:
        psd = each.power_spectral_density
        each.power_spectral_density = type(psd)(
            frequency_array=psd.frequency_array, psd_array=2.5 * psd.psd_array
        )
    result = bilby_runs.result(interferometers)
    review = wavpsd.review(result, strain, interferometers=interferometers)
    assert review.findings["detectors"]["L1"]["glitches"]

    models = {name: wavpsd.NoiseModel(each, protect=result) for name, each in strain.items()}
    likelihood = bilby_wavpsd.GlitchMarginalizedLikelihood(
        interferometers, bilby_runs.generator(), models
    )
    agrees(review, "glitches", result, bilby_runs.result(likelihood, seed=1))
    bilby_wavpsd.set_psd(interferometers, strain, at="segment")
    agrees(review, "psd-at-segment", result, bilby_runs.result(interferometers, seed=1))


def test_a_run_that_marginalised_the_glitch_is_not_told_to(glitchy):
    interferometers = copy.deepcopy(glitchy.interferometers)
    for each in interferometers:  # as bilby_pipe's generation job leaves them
        each.noise_model = wavpsd.NoiseModel(glitchy.strain[each.name], protect=bilby_runs.TRUTH)
    likelihood = bilby_wavpsd.GlitchMarginalizedLikelihood(interferometers, bilby_runs.generator())
    review = wavpsd.review(bilby_runs.result(likelihood, 500), interferometers=interferometers)
    assert not review.flagged
    assert "but the run allowed for that" in review.verdict
    assert review.findings["treatments"]["glitches"]["effective_samples"] == pytest.approx(500)


def test_the_draws_of_the_psd_are_pooled_with_equal_weights(quiet):
    draws = quiet.review.findings["treatments"]["psd-draws"]
    assert draws["effective_samples"] > 1500
    assert all(0.98 < shift["width"] < 1.1 for shift in draws["shifts"].values())


def test_too_few_samples_give_no_posterior_and_an_ini(glitchy, tmp_path):
    glitches = glitchy.review.findings["treatments"]["glitches"]
    assert glitches["effective_samples"] < treatments.LEAST_EFFECTIVE
    assert (glitches["needs_new_run"], glitches["posterior"]) == (True, None)
    page, _, *inis = glitchy.review.save(tmp_path / "review.html")
    assert glitchy.review.ini_lines[0] in (tmp_path / "review-glitches.ini").read_text()
    legend = page.read_text().split('class="legend"')[1].split("</ul>")[0]
    for key, each in glitchy.review.findings["treatments"].items():
        assert (each["title"].replace("'", "&#x27;") in legend) != each["needs_new_run"]
        assert (tmp_path / f"review-{key}.ini" in inis) == each["needs_new_run"]


@pytest.fixture
def ratios_of(quiet):
    """Give shifts over chance in a linear model, whose posterior can be drawn for each noise."""
    assessment, random = quiet.review._assessment, np.random.default_rng(0)
    observed, first = assessment.run.detectors["H1"], assessment.detectors[0]
    signal, frequencies = first.signal(0), first.frequencies
    basis = np.array([signal, 1j * signal, 1j * signal * np.log(frequencies / 60)])
    covariance = np.linalg.inv((basis.conj() @ basis.T).real)

    def ratios(kind, term_of, prior=None, louder=1):
        """The prior is flat, or else a list of points. The run knows if the noise is louder."""
        detector = DetectorLikelihood("H1", observed, first.model, 500, False)
        detector.data = np.sqrt(louder) * random.normal(size=(signal.size, 2)) @ [1, 1j]
        mean = covariance @ (basis.conj() @ detector.data).real
        if prior is None:
            samples = random.multivariate_normal(mean, louder * covariance, 500)
        else:
            detector.data += (truth := random.choice(prior)) @ basis
            logs = stats.multivariate_normal(mean + truth, covariance).logpdf(prior)
            samples = random.choice(prior, 500, p=special.softmax(logs))
        detector.store(0, samples @ basis / detector.gain)
        detector.as_run = detector.stationary(np.ones(signal.size) / louder, detector.data)
        parameters = dict(zip("abc", samples.T, strict=True))
        term = detector.stationary(term_of(frequencies) / louder, detector.data)
        outcome = treatments.reweighted(kind, "", parameters, {detector: term}, np.zeros(500))
        return [each.shift / each.chance for each in outcome.shifts.values()]

    return ratios


@pytest.mark.parametrize(
    ("kind", "weights", "louder", "reach"),
    [
        ("psd-at-segment", lambda frequencies: frequencies / 70, 1, 1),
        ("low-band", lambda frequencies: frequencies >= 35, 1, 1),
        ("low-band", lambda frequencies: frequencies >= 40, 4, 0.4),
    ],
)
def test_shifts_scatter_as_much_as_chance_says(
    ratios_of, monkeypatch, kind, weights, louder, reach
):
    if reach < 1:
        monkeypatch.setattr(treatments, "largest_power", lambda logs: reach)
    ratios = [ratios_of(kind, weights, louder=louder) for _ in range(TRIALS)]
    assert np.sqrt(np.mean(np.square(ratios), axis=0)) == pytest.approx(
        np.ones(3), abs=4 / np.sqrt(2 * TRIALS)
    )


def test_chance_holds_for_a_posterior_with_two_peaks(ratios_of):
    random = np.random.default_rng(1)
    prior = random.normal(0, 0.01, (4000, 3)) + random.choice([0, 0.3], (4000, 1)) * [0, 0.5, 1]
    ratios = np.array([ratios_of("low-band", lambda f: f >= 35, prior) for _ in range(TRIALS)])
    error = np.std(ratios**2, axis=0) / np.sqrt(TRIALS)
    assert np.all(np.abs(np.mean(ratios**2, axis=0) - 1) < 4 * error)
    assert np.mean(np.abs(ratios) > 3, axis=0).max() <= stats.binom.isf(1e-3, TRIALS, 0.01) / TRIALS


@pytest.fixture
def residuals_of(quiet):
    """Test other strain, with the quiet event's signal added to the segment."""
    assessment = quiet.review._assessment
    observed, original = assessment.run.detectors["H1"], assessment.detectors[0]

    def tests(samples):
        model = copy.copy(original.model)
        model._strain = copy.copy(model._strain)
        object.__setattr__(model._strain, "samples", samples)
        detector = DetectorLikelihood("H1", observed, model, 1, False)
        detector.store(0, original.signal(0)[None] / detector.gain)
        detector.data = detector.raw_data + original.signal(0)
        return residual_tests([detector], 0)

    return tests


def noise(random):
    size = bilby_runs.SECONDS * bilby_runs.RATE
    psd = bilby_runs.density(np.fft.rfftfreq(size, 1 / bilby_runs.RATE))
    return np.fft.irfft(np.fft.rfft(random.normal(size=size)) * np.sqrt(psd * bilby_runs.RATE / 2))


def test_residuals_fail_no_more_often_than_their_p_values_say(residuals_of):
    random = np.random.default_rng(0)
    # The noise is louder than the PSD says, which only the neighbours can tell.
    found = [residuals_of(1.5 * noise(random)) for _ in range(80)]
    p_values = np.array([[test.p_value for test in tests] for tests in found])
    low, high = stats.binom.interval(0.999, p_values.size, 0.2)
    assert low / 2 < np.sum(p_values < 0.2) < high
    least = np.array([min(test.corrected for test in tests) for tests in found])
    assert np.sum(least < 0.05) <= stats.binom.isf(0.001, least.size, 0.05)


def test_a_burst_that_the_neighbours_have_too_is_no_surprise(residuals_of):
    samples, rate = noise(np.random.default_rng(0)), bilby_runs.RATE
    burst = 1e-21 * np.sin(2 * np.pi * 60 * np.arange(rate) / rate) * np.hanning(rate)
    samples[15 * rate : 16 * rate] += burst
    assert residuals_of(samples)[1].corrected < 1e-4
    for second in (4, 24):
        samples[second * rate : (second + 1) * rate] += 1.2 * burst
    assert residuals_of(samples)[1].p_value > 0.1

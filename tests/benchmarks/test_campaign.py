"""A small injection campaign, by the command that runs the full one."""

import subprocess
import sys

import numpy as np
import pytest

import pycbc_host
import real_data
from benchmarks.search import campaign_jobs, campaign_search, campaign_volume, ceiling, coincidence
from benchmarks.search.campaign_results import ARMS, COMPARISONS, WAVELET, WELCH, Results

pytestmark = pytest.mark.slow


def test_a_small_campaign(tmp_path, small, table, monkeypatch):
    real_data.corpus()
    flags = ["search", "--only", "campaign", "ceiling", "coincidence", "--small"]
    flags += ["--folder", str(tmp_path)]
    command = [sys.executable, "-m", "benchmarks", *flags]
    done = subprocess.run(command, cwd=real_data.ROOT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    run = small("search", execute=False)
    plan = campaign_jobs.plan(run)

    assert [row[1] for row in table(run, "amounts")] == ["3", "1"]
    assert [tuple(row[:2]) for row in table(run, "gains")] == COMPARISONS
    assert (run.folder / "images" / "campaign.png").stat().st_size > 20_000

    for jobs in plan.values():
        results = Results.of(run, jobs)
        for arm in ARMS:
            assert 4.5 < results.thresholds(arm, [1 / 30])[0] < 6
            assert 1 < np.median([one.inflation for one in results.outcomes[arm]]) < 1.1
        check_recovery(results)
    check_the_real_signal_is_found_and_is_no_false_alarm(run, plan["real"][0])
    check_the_executable_gives_the_same_triggers(run, plan["real"][0], tmp_path)
    check_the_true_psd_is_the_one_that_is_estimated(run)
    found = coincidence.outcome_of(run, coincidence.plan(run), "wavelet")
    assert 6 < found.background.max() < 9 < found.recovered.max()

    # With everything saved, a second run searches nothing.
    monkeypatch.setattr(campaign_search, "in_child", lambda work: pytest.fail("searched again"))
    campaign_jobs.search_all(run, "again", plan["real"], campaign_search.SEARCHES)


def check_recovery(results):
    """Signals well over the threshold come back at their SNR, less a sparse bank's loss."""
    snrs = np.concatenate([one.snr for one in results.outcomes[WELCH]])
    loud = snrs > 7
    assert loud.sum() >= 3
    found = {
        arm: np.concatenate([one.recovered for one in outcomes])[loud]
        for arm, outcomes in results.outcomes.items()
    }
    seen = found[WELCH] > 0  # a glitch can hide one
    assert seen.mean() > 0.7
    for values in found.values():
        assert 0.75 < np.median(values / snrs[loud]) < 1.15
        assert np.median(values[seen] / found[WELCH][seen]) == pytest.approx(1, abs=0.06)
    assert not np.array_equal(found[WAVELET], found[WELCH])


def check_the_true_psd_is_the_one_that_is_estimated(run):
    (job,) = ceiling.jobs_of(run)
    true, estimated = (run.load(f"{job.name}-0-{search}") for search in ("true", "wavelet"))
    # 512 s of a 100 Hz band give a template's norm to 0.5%.
    assert np.median(campaign_volume.psd_inflation(true, estimated)) == pytest.approx(1, abs=0.02)


def check_the_real_signal_is_found_and_is_no_false_alarm(run, job):
    assert job.name == "GW150914-H1"
    for search in campaign_search.SEARCHES:
        triggers = run.load(f"{job.name}-0-{search}")
        assert triggers["snr"][np.abs(triggers["time"] - job.event) < 0.1].max() > 17
        assert campaign_jobs.outcome(run, job, search, False).background.max() < 7


def check_the_executable_gives_the_same_triggers(run, job, folder):
    stretch = job.make()
    campaign_search.write_bank(folder / "bank.hdf", campaign_jobs.SMALL.templates)
    campaign_search.write_frame(folder, stretch)
    arguments = campaign_search.inspiral_arguments(
        "wavelet", "strain.gwf", job.seconds, stretch.rate, job.settings
    )
    pycbc_host.run("pycbc_inspiral", arguments, folder)
    forked = run.load(f"{job.name}-0-wavelet")
    for name, column in campaign_search.read_triggers(folder / "H1-wavelet.hdf").items():
        assert column == pytest.approx(forked[name], rel=1e-4)

"""The corpus scores on four stretches, and the list from which a reader gets them all."""

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy import signal

import real_data
import wavpsd
from benchmarks.common import corpus_data
from benchmarks.data import corpus_fetch

pytestmark = pytest.mark.slow


def figure(cell):
    return float(cell.split()[0].rstrip("%"))


def test_small_corpus_scores(small, table):
    real_data.corpus()
    run = small("corpus")

    welch, *_, ours = table(run, "volume")
    assert figure(ours[1]) > 7
    assert figure(ours[2]) == pytest.approx(1, abs=0.04)
    assert figure(welch[2]) > 1.1

    _, whole, _, local = table(run, "errors")
    assert figure(local[1]) < 0.5 < figure(whole[1])
    assert figure(local[2]) < figure(whole[2]) / 5
    assert 0.93 < figure(local[3]) < 1.02

    before, after = table(run, "glitches")
    assert (before[1], after[1]) == ("2", "0")
    _, unprotected, protected = table(run, "beside")
    assert figure(protected[1]) < min(3, figure(unprotected[1]))

    assert [row[0].strip("`") for row in table(run, "speed")] == list(wavpsd.methods())
    assert [path.name for path in run.folder.glob("images/*.png")] == ["corpus-errors.png"]


def test_off_source_welch_has_the_right_level_and_ignores_the_segment():
    samples = np.random.default_rng(0).normal(size=24 * 2048)
    samples[8 * 2048 : 12 * 2048] *= 100
    psd = corpus_data.off_source_welch(samples, 2048, 8, signal.windows.hann(4 * 2048))
    assert psd.mean() * 1024 == pytest.approx(1, abs=0.035)


def test_the_list_matches_the_corpus():
    real_data.corpus()
    listed = {entry.name: entry for entry in corpus_fetch.listed()}
    assert len(listed) == 58
    for stretch in corpus_data.stretches():
        entry = listed[stretch.name]
        assert (entry.seconds, entry.rate) == (stretch.seconds, stretch.rate)
        assert entry.event == pytest.approx(stretch.event, abs=0.06)


def test_gwoscs_strain_becomes_the_listed_stretch(tmp_path):
    ours = TimeSeries.read(real_data.path("corpus/GW150914-H1.hdf5"))
    raw = TimeSeries.read(real_data.path(real_data.H1_GW150914), format="hdf5.gwosc")
    whole = corpus_fetch.listed()[0]
    with pytest.raises(ValueError, match="does not cover GW150914-H1"):
        corpus_fetch.write(tmp_path / "made.hdf5", whole, raw)

    corpus_fetch.write(
        tmp_path / "made.hdf5", whole._replace(start=whole.start + 52, seconds=22), raw
    )
    made = TimeSeries.read(tmp_path / "made.hdf5").value
    pair = made, ours.value[52 * 1024 :][: made.size]
    frequencies, coherence = signal.coherence(*pair, 1024, nperseg=4096)
    band = (frequencies >= 30) & (frequencies <= 490)
    first, second = signal.welch(np.array(pair), 1024, nperseg=4096)[1]
    assert np.median(coherence[band]) > 0.995
    assert np.median((first / second)[band]) == pytest.approx(1, abs=0.035)

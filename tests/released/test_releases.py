"""Programs, configurations, pickles and files from every recorded release still work."""

import json
import pickle
import runpy
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import wavpsd

HERE = Path(__file__).parent
record = SimpleNamespace(**runpy.run_path(str(HERE / "record.py")))
RELEASES = sorted(path.parent.name for path in HERE.glob("*/interface.json"))
every_release = pytest.mark.parametrize("release", RELEASES)


def every_file(pattern):
    paths = sorted(HERE.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.name}")


def promised(release, part):
    return json.loads((HERE / release / "interface.json").read_text())[part]


def lost_words(before, now):
    lost = {name: set(before[name].split()) - set(now.get(name, "").split()) for name in before}
    return {name: words for name, words in lost.items() if words}


def takes_every_call(before, now):
    """Whether the parameters `now` accept all calls that those `before` did."""

    def names(words):
        return [word.rstrip("=") for word in words if word != "*"]

    def by_position(words):
        return names(takewhile(lambda word: word[0] != "*", words))

    def required(words):
        return {word for word in words if word[0] != "*" and word[-1] != "="}

    before, now = before.split(), now.split()
    return (
        set(names(before)) <= set(names(now))
        and by_position(now)[: len(by_position(before))] == by_position(before)
        and required(now) <= required(before)
    )


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return {
        "options": record.options(),
        "files": record.write_files(tmp_path_factory.mktemp("new")),
    }


def test_the_first_releases_are_recorded():
    assert {"0.1.0", "0.2.0"} <= set(RELEASES)


@pytest.mark.parametrize(
    ("now", "accepted"),
    [
        ("a= b= d= * c= e=", True),
        ("a b= c=", True),
        ("a b * c=", False),
        ("b= a= * c=", False),
        ("a * b= c=", False),
        ("a b=", False),
        ("a b= * c= d", False),
    ],
)
def test_a_broken_signature_would_be_noticed(now, accepted):
    assert takes_every_call("a b= * c=", now) == accepted


@every_release
def test_names_take_the_same_calls(release):
    now = {name: record.arguments(item) for name, item in record.public_objects()}
    before = promised(release, "names")
    assert not before.keys() - now.keys()
    assert not [name for name in before if not takes_every_call(before[name], now[name])]


@pytest.mark.slow
@pytest.mark.parametrize("part", ["options", "files"])
@every_release
def test_no_flag_option_or_key_is_lost(release, part, today):
    assert not lost_words(promised(release, part), today[part])


@every_release
def test_pickles_keep_their_values_and_work(release):
    kept = pickle.loads((HERE / release / "objects.pickle").read_bytes())
    for item, values in kept.values():
        for name, value in values.items():
            np.testing.assert_array_equal(getattr(item, name), value)
    spectrum, subtraction = kept["spectrum"][0], kept["subtraction"][0]
    assert [round(line.frequency) for line in spectrum.lines] == [50]
    assert np.std(wavpsd.whiten(subtraction.cleaned, record.RATE, spectrum=spectrum)) == (
        pytest.approx(1, abs=0.05)  # 4096 samples give it to 0.011
    )
    if "model" in kept:
        model, time = kept["model"][0], record.GLITCH_TIME
        assert any(found.start < time < found.end for found in model.transients)
        assert model.at(time - 1, time + 1).values.mean() > model.at(2, 4).values.mean()
    if "segment" in kept:
        (draw,) = kept["segment"][0].draws(1, seed=0)
        peak = 8 + np.abs(draw).argmax() / record.RATE
        assert peak == pytest.approx(record.GLITCH_TIME, abs=0.02)


@every_file("psd.*")
def test_psd_files_whiten_their_strain(path):
    white = wavpsd.whiten(record.strain(), record.RATE, spectrum=path)
    # The 6 s before the glitch give the deviation to 0.02.
    assert np.std(white[2 * record.RATE : 8 * record.RATE]) == pytest.approx(1, abs=0.08)


@every_file("clean.*")
def test_cleaned_files_hold_their_strain(path):
    from wavpsd._files.reading import read_file

    channel = "data" if path.suffix == ".hdf" else "H1:STRAIN"
    removed = record.strain() - read_file(path, channel).samples
    assert np.argmax(np.abs(removed)) / record.RATE == pytest.approx(record.GLITCH_TIME, abs=0.02)
    assert not removed[: 4 * record.RATE].any()

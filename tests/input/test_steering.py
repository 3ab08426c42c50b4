"""The options that steer the search for glitches, as configuration files write them."""

import json

import pytest

from wavpsd._input.reports import Report, read_reports
from wavpsd._input.steering import entries, files_in, read_steering, transferred

DETECTORS = ["H1", "L1"]
TRIGGER = {"mass1": "36", "mass2": "29", "time": "9.5"}
TEXT = "mass1=36,mass2=29,time=9.5"


def read(key, text):
    """Read a value from among others in bilby_pipe's dictionary."""
    found = entries(f"{{before: 1, {key}: {text}, after = {{a: [1, 2]}},}}")
    assert list(found) == ["before", key, "after"]
    return read_steering(key, found[key], DETECTORS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TEXT, TRIGGER),
        ("mass1 = 36, mass2 = 29, time = 9.5", TRIGGER),
        (f"'{TEXT}'", TRIGGER),
        ("{mass1: 36, mass2=29, 'time': 9.5}", TRIGGER),
        (f"{{H1: {TEXT}, L1: {{{TEXT}}}}}", {"H1": TRIGGER, "L1": TRIGGER}),
        (f"H1:{TEXT} L1:{TEXT}", {"H1": TRIGGER, "L1": TRIGGER}),
        (f"['{TEXT}', {TEXT}]", [TRIGGER, TRIGGER]),
        ("[]", []),
        ("None", None),
    ],
)
def test_a_trigger_is_read(text, expected):
    assert read("protect", text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "H1:1..2:20..40+L1:3..4",
        "H1:1..2:20..40 L1:3..4",
        "[H1:1..2:20..40, 'L1:3..4']",
        "[{detector: H1, time: 1.5, duration: 1, low: 20, high: 40}, L1:3e+0..4]",
    ],
)
def test_glitches_are_read(text):
    expected = Report(1, 2, 20, 40, "H1"), Report(3, 4, detector="L1")
    assert read_reports(read("glitches", text)) == expected


def test_a_number_is_for_all_or_by_detector():
    assert read("threshold", "7") == 7
    assert read("threshold", "{H1: 7}") == {"H1": 7}
    assert read("low_frequency", "H1:15 L1:20") == {"H1": 15, "L1": 20}


@pytest.mark.parametrize("form", ["{}", "{{posterior: {}}}", "{{H1: {}}}", "[{}]"])
def test_a_posterior_is_found_where_a_scheduler_has_put_it(form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples = {"mass_1": [36.0], "mass_2": [29.0], "geocent_time": [9.5]}
    (tmp_path / "run.json").write_text(json.dumps({"posterior": {"content": samples}}))
    text = form.format("/else/where/run.json")
    with pytest.raises(ValueError, match="neither a file nor a trigger"):
        read("protect", text)
    assert [each.name for each in files_in(transferred(text))] == ["run.json"]
    assert "array([36.])" in repr(read_steering("protect", transferred(text), DETECTORS))


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("threshold", "{V1: 7}", "'V1' is not among H1, L1"),
        ("threshold", "high", "threshold: .*'high'"),
        ("threshold", "", "no value"),
        ("glitches", "[H1:1..2", "brackets do not match"),
        ("protect", "{mass1: 1, mass1: 2}", "given twice"),
    ],
)
def test_a_mistake_is_named(key, text, message):
    with pytest.raises(ValueError, match=message):
        read_steering(key, text, DETECTORS)

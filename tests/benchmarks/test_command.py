"""The command, its seeds, and resuming from saved results."""

import re

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks.common import runs, tables


@pytest.fixture
def start(small):
    return lambda *flags: small("psd", *flags, execute=False)


def test_a_stopped_run_resumes_where_it_was(start):
    done, stop_at = [], [2]

    def measure(item):
        if item in stop_at:
            raise KeyboardInterrupt
        done.append(item)
        return {"square": np.array(item**2)}

    items = {str(item): item for item in range(4)}
    with pytest.raises(KeyboardInterrupt):
        start().results("squares", measure, items)
    stop_at.clear()
    results = start().results("squares", measure, items)
    assert done == [0, 1, 2, 3]
    assert [result["square"] for result in results] == [0, 1, 4, 9]


def test_results_of_other_code_are_used_only_on_request(start, monkeypatch):
    start().save("one", {"value": np.ones(1)})
    assert start().has("one")
    assert not start("--seed", "1").has("one")
    monkeypatch.setattr(runs, "_digest_of_code", lambda: "edited")
    assert not start().has("one")
    assert start("--reuse").has("one")


def test_random_numbers_depend_on_the_seed_and_names_alone(start):
    run, other = start(), start("--seed", "1")
    first = run.random("a", 1).random()
    assert run.random("a", 1).random() == first
    assert first not in (run.random("a", 2).random(), other.random("a", 1).random())


@pytest.mark.parametrize("study", command.studies())
def test_every_section_names_a_function(study):
    for target in command.studies()[study].SECTIONS.values():
        module, function = target.rsplit(".", 1)
        source = runs.ROOT / "benchmarks" / study / f"{module.replace('.', '/')}.py"
        assert f"\ndef {function}(" in source.read_text()


def test_every_marker_in_the_manual_is_a_studys_and_stands_once():
    manual = "".join(page.read_text() for page in (runs.ROOT / "docs").rglob("*.md"))
    names = re.findall(r"<!-- ([\w.-]+) -->", manual)
    assert sorted(set(names)) == sorted(names) == sorted(re.findall(r"<!-- /(\S+) -->", manual))
    assert {name.split(".")[0] for name in names} <= set(command.studies())


def test_a_table_goes_to_whichever_page_has_its_markers(tmp_path):
    page = tmp_path / "folder" / "page.md"
    page.parent.mkdir()
    page.write_text("Before\n<!-- a.b -->\nold\n<!-- /a.b -->\nAfter\n")
    tables.put(tmp_path, "a.b", "new")
    tables.put(tmp_path, "a.c", "other")
    assert page.read_text() == "Before\n<!-- a.b -->\nnew\n<!-- /a.b -->\nAfter\n"


def test_an_unknown_section_is_refused(capsys):
    with pytest.raises(SystemExit):
        command.main(["psd", "--only", "nothing"])
    assert "invalid choice: 'nothing'" in capsys.readouterr().err

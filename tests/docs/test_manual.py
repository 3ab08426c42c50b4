"""The manual's code runs, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import real_data
import wavpsd
from cli_tools import succeed
from wavpsd._core import catalogue

PAGES = [*sorted(real_data.ROOT.glob("*.md")), *sorted((real_data.ROOT / "docs").rglob("*.md"))]
DATA_FILE = re.compile(r"[HLV]-[HLV]1_\w+-\d+-\d+\.\w+")
CORPUS_FILE = re.compile(r"\bGW[\d_]+-[HLV]1\.hdf5")


def page_name(page):
    return str(page.relative_to(real_data.ROOT))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=page_name)


def link_data(text, folder):
    names = set(DATA_FILE.findall(text))
    if "{ifo.name}" in text:
        names |= {real_data.H1_GW150914, real_data.L1_GW150914}
    for name in names:
        (folder / name).symlink_to(real_data.path(name))
    for name in set(CORPUS_FILE.findall(text)):
        (folder / name).symlink_to(real_data.path(f"corpus/{name}"))


def run(command, folder):
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done


@pytest.mark.slow
def test_python_runs(tmp_path):
    """Each page has a namespace of its own, but they share the time that imports take."""
    scripts = {
        page_name(page).replace("/", "-"): "\n".join(blocks(page, "python")) for page in PAGES
    }
    assert sum(map(bool, scripts.values())) >= 5
    link_data("".join(scripts.values()), tmp_path)
    for name, code in scripts.items():
        (tmp_path / name).write_text(code)
    runner = "import runpy, sys; [runpy.run_path(name) for name in sys.argv[1:]]"
    run([sys.executable, "-c", runner, *scripts], tmp_path)


@pytest.mark.slow
@pages_with("console")
def test_commands_run(page, tmp_path, monkeypatch):
    text = "\n".join(blocks(page, "console")).replace("\\\n", " ")
    commands = re.findall(r"(?m)^\$ wavpsd (.*)", text)
    assert commands
    link_data(" ".join(commands), tmp_path)
    monkeypatch.chdir(tmp_path)
    for arguments in commands:
        succeed(*shlex.split(arguments, comments=True))


@pytest.mark.slow
def test_the_worked_example_reads_the_span_that_it_says(tmp_path):
    page = real_data.ROOT / "docs" / "parameter-estimation.md"
    (lines,) = (block for block in blocks(page, "ini") if "psd-start-time" in block)
    example = (real_data.ROOT / "examples" / "bilby_pipe.ini").read_text()
    # Plots and the table of distances would take most of the time.
    quick = "plot-data = False\nplot-spectrogram = False\ndistance-marginalization = False\n"
    (tmp_path / "run.ini").write_text(re.sub(r"(?m)^psd-length.*\n", lines, example) + quick)
    link_data(example, tmp_path)
    program = Path(sys.executable).with_name("bilby_pipe_generation")
    log = run([program, "run.ini", "--idx", "0"], tmp_path).stderr
    span = re.search(r"here ([\d.]+) to ([\d.]+\d)", page.read_text()).groups()
    assert log.count("from {:.3f} to {:.3f}".format(*map(float, span))) == 2


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("method", wavpsd.methods())
def test_every_option_is_documented(method):
    manual = "".join(page.read_text() for page in PAGES)
    assert [f.name for f in catalogue.option_fields(method) if f"`{f.name}`" not in manual] == []


def test_every_picture_is_shown():
    manual = "".join(page.read_text() for page in PAGES)
    pictures = (real_data.ROOT / "docs" / "images").iterdir()
    assert [p.name for p in pictures if f"images/{p.name})" not in manual] == []

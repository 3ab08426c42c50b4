"""The page in a real browser."""

import html
import os
import re
import shutil
import subprocess

import pytest

from wavpsd import Review

pytestmark = pytest.mark.slow

LABEL = '<img src="missing.png"> & <b>$\\bold$</b>'
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files "
    "--enable-logging=stderr --dump-dom"
)
# The page allows no script, so another one frames it and looks.
FRAMES = """<!DOCTYPE html><link rel="icon" href="data:,"><body onload="
  document.body.textContent = [...document.querySelectorAll('iframe')].map(frame => {
    const page = frame.contentDocument, images = [...page.images];
    return ['SEEN', images.length, images.filter(each => each.naturalWidth > 0).length,
      page.documentElement.scrollWidth - page.documentElement.clientWidth,
      frame.contentWindow.performance.getEntriesByType('resource').length,
      page.querySelector('h1').textContent, 'END'].join('|');
  }).join('')">
<iframe src="a%3Cb%3E.html" width="1300"></iframe><iframe src="a%3Cb%3E.html" width="340"></iframe>
"""


def test_the_page_loads_wide_and_narrow_with_no_network_and_no_error(glitchy, tmp_path):
    if not (browser := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no chromium is on PATH")
    assessment = glitchy.review._assessment
    run = assessment.run._replace(label=LABEL)
    page, *_ = Review(assessment._replace(run=run)).save(tmp_path / "a<b>.html")
    assert "<b>" not in page.read_text()
    assert not re.search(r'(src|href)="(?!data:)|url\(|<script', page.read_text())

    (tmp_path / "frames.html").write_text(FRAMES)
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run(
        [*command, (tmp_path / "frames.html").as_uri()], capture_output=True, text=True, timeout=180
    )
    assert ":CONSOLE" not in done.stderr
    # Three pictures of each detector and two posteriors; no overflow, and nothing fetched.
    expected = f"8|8|0|0|Noise review of {LABEL}"
    assert re.findall(r"SEEN\|(.*?)\|END", html.unescape(done.stdout)) == [expected] * 2

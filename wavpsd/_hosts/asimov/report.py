"""An analysis's part of asimov's report."""

import json
import shutil
from html import escape
from pathlib import Path
from urllib.parse import quote

from wavpsd._files.recording import format_span

from .attempt import Attempt, Outcome


def publish(title: str, attempt: Attempt, outcome: Outcome, folder: Path) -> None:
    """Write a page, and copy beside it the files of each detector or reviewed analysis."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in attempt.folder.iterdir():
        if path.is_dir():
            shutil.copytree(path, folder / path.name, dirs_exist_ok=True)
        elif path.name.partition("-")[0] in outcome.verdicts:
            shutil.copyfile(path, folder / path.name)
    (folder / "index.html").write_text(
        f'<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>\n'
        "<style>body { font-family: sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em }"
        "img { max-width: 100% } pre { overflow-x: auto } .wavpsd-note { background: #fff3cd }"
        f"</style>\n<h1>{escape(title)}</h1>\n{body(attempt, outcome, '.')}</html>\n",
        encoding="utf-8",
    )


def body(attempt: Attempt, outcome: Outcome, url: str) -> str:
    """Return each verdict with whatever files the job made for it, given their folder's address."""
    parts = [f'<p class="wavpsd-note">{escape(note)}</p>' for note in outcome.notes]
    for name, verdict in outcome.verdicts.items():
        stem, style = f"{url}/{quote(name)}", ' class="wavpsd-note"' * (name in outcome.flagged)
        parts.append(f'<h2 id="{escape(name)}">{escape(name)}</h2>')
        parts.append(f"<p{style}><strong>{escape(verdict)}</strong></p>")
        if (findings := attempt.file(f"{name}/review.json")).is_file():
            if lines := "\n".join(json.loads(findings.read_text())["ini_lines"]):
                parts.append(f"<pre>{escape(lines)}</pre>")
            parts.append(f'<p><a href="{stem}/review.html">The whole review</a></p>')
        if attempt.file("psd.dat", name).is_file():
            made, noise = attempt.settings, "cleaned strain" if outcome.frames else "noise"
            parts.append(
                f'<p><a href="{stem}-psd.dat">Text PSD</a> and <a href="{stem}-psd.xml.gz">XML</a> '
                f"by <code>{escape(made.method)}</code> of the {noise} "
                f"{'at' if made.at_segment else 'away from'} the segment from "
                f"{format_span(*made.segment)}, made for its roll-off of {made.roll_off:g} s at "
                f"{made.sample_rate:g} Hz.</p>"
            )
        for file, subject in {"glitch.png": "glitches", "comparison.png": "noise"}.items():
            if attempt.file(file, name).is_file():
                parts.append(f'<img src="{stem}-{file}" alt="The {subject} of {escape(name)}">')
        if (table := attempt.file("comparison.txt", name)).is_file():
            parts.append(f"<pre>{escape(table.read_text(encoding='utf-8'))}</pre>")
    return "\n".join(parts) + "\n"


def links(outcome: Outcome, url: str) -> list[tuple[str, str]]:
    """Return labels and addresses for the analysis's panel, which shows no pictures of ours."""
    page = f"{url}/index.html"
    pairs = [(f"{key}: {text}", f"{page}#{quote(key)}") for key, text in outcome.verdicts.items()]
    pairs += [(f"Warning: {note}", page) for note in outcome.notes]
    # asimov joins these with "|" and ";;", and inserts them as HTML.
    return [(escape(label).replace("|", "/").replace(";;", "; ;"), to) for label, to in pairs]

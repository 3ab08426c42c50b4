"""An analysis's part of asimov's report."""

import shutil
from html import escape
from pathlib import Path
from urllib.parse import quote

from wavpsd._files.recording import format_span

from .attempt import Attempt, Outcome

_STYLE = (
    "body { font-family: sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em }"
    "img { max-width: 100% } pre { overflow-x: auto } .wavpsd-note { background: #fff3cd }"
)


def publish(title: str, html: str, files: list[Path], root: Path, folder: Path) -> None:
    """Write a page, and copy beside it the files under some root that it shows."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in files:
        copy = folder / path.relative_to(root)
        copy.parent.mkdir(exist_ok=True)
        shutil.copyfile(path, copy)
    (folder / "index.html").write_text(
        f'<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>\n'
        f"<style>{_STYLE}</style>\n<h1>{escape(title)}</h1>\n{html}</html>\n",
        encoding="utf-8",
    )


def body(attempt: Attempt, outcome: Outcome, url: str) -> str:
    """Return the verdicts, the pictures and the tables, given the address of the page's folder."""
    settings = attempt.settings
    where = "at" if settings.at_segment else "away from"
    noise = "cleaned strain" if outcome.frames else "noise"
    parts = [
        f"<p>PSDs by <code>{escape(settings.method)}</code> of the {noise} {where} the segment "
        f"from {format_span(*settings.segment)}, made for its roll-off of {settings.roll_off:g} s "
        f"at {settings.sample_rate:g} Hz.</p>",
        *(f'<p class="wavpsd-note">{escape(note)}</p>' for note in outcome.notes),
    ]
    for detector, verdict in outcome.verdicts.items():
        stem, name = f"{url}/{quote(detector)}", escape(detector)
        parts += [
            f'<h2 id="{name}">{name}</h2>',
            f"<p><strong>{escape(verdict)}</strong></p>",
            f'<p><a href="{stem}-psd.dat">Text PSD</a>, <a href="{stem}-psd.xml.gz">XML</a></p>',
        ]
        if attempt.file("glitch.png", detector).is_file():
            parts.append(f'<img src="{stem}-glitch.png" alt="The glitches of {name}">')
        if attempt.file("comparison.png", detector).is_file():
            table = attempt.file("comparison.txt", detector).read_text(encoding="utf-8")
            parts.append(f'<img src="{stem}-comparison.png" alt="The noise of {name}">')
            parts.append(f"<pre>{escape(table)}</pre>")
    return "\n".join(parts) + "\n"


def links(outcome: Outcome, url: str) -> list[tuple[str, str]]:
    """Return labels and addresses for the analysis's panel, which shows no pictures of ours."""
    page = f"{url}/index.html"
    pairs = [
        (f"{name}: {text}", f"{page}#{quote(name)}") for name, text in outcome.verdicts.items()
    ]
    pairs += [(f"Warning: {note}", page) for note in outcome.notes]
    # asimov joins these with "|" and ";;", and inserts them as HTML.
    return [(escape(label).replace("|", "/").replace(";;", "; ;"), to) for label, to in pairs]

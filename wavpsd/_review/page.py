"""The review as one HTML page, which needs no other file, no network and no script."""

import base64
import io
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib import resources
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from . import pictures
from .assessment import Assessment
from .run import MAIN_PARAMETERS
from .treatments import Treatment, enough
from .verdict import FALSE_ALARM


def page(assessment: Assessment, findings: Mapping[str, Any], runs: Mapping[str, str]) -> str:
    """Return the page, given the name of each treatment's ini file."""
    title = escape(f"Noise review of {findings['label']}")
    sheet = resources.files(__package__).joinpath("page.css").read_text()
    # GWpy and Bilby both change the defaults that the layout is made for.
    with style.context(["default", {"axes.titlelocation": "left", "axes.titlesize": 11}]):
        body = [
            *_verdict(assessment.verdict.remedy, findings, runs),
            *_detectors(assessment),
            *_treatments(assessment, runs),
            *_posteriors(assessment),
            *_residuals(assessment),
        ]
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{sheet}</style></head>\n'
        f"<body><main><h1>{title}</h1>\n"
        + "\n".join(body)
        + f"\n<footer>Made by wavpsd {findings['version']}.</footer></main></body></html>\n"
    )


def _verdict(remedy: Treatment | None, findings: Any, runs: Mapping[str, str]) -> Iterator[str]:
    yield f'<section class="verdict {findings["conclusion"]}">'
    yield _paragraph(findings["verdict"])
    yield f"<p><strong>{escape(findings['recommendation'])}</strong></p>"
    if remedy:
        yield "<pre>" + escape("\n".join(findings["ini_lines"])) + "</pre>"
        yield _paragraph(f"The new run's settings are in {runs[remedy.key]}.")
    yield "</section>"
    untold = [each for each in findings["untested"] if each not in findings["verdict"]]
    yield from map(_paragraph, untold + findings["notes"])
    yield from (_paragraph(f"Warning: {each}.") for each in findings["warnings"])


def _detectors(assessment: Assessment) -> Iterator[str]:
    yield "<h2>The data and the best fit</h2>"
    yield _paragraph(
        "The data are drawn with no taper, and dotted lines mark where the run's taper begins. The "
        "dashed line is the best fit's track. Each box is a candidate glitch, with its probability "
        "on average over the samples. It is red if it is likely or loud, and is not the signal."
    )
    for each in assessment.detectors:
        candidates, (start, end) = assessment.evidence.candidates[each.name], each.model.span
        yield f"<h3>{escape(each.name)}</h3>"
        yield _paragraph(
            f"The signal has an SNR of {each.snr(assessment.best):.1f}. Candidates in the segment: "
            f"{len(candidates) or 'none'}. Transients over the threshold in all {end - start:.0f} "
            f"s of the strain: {len(each.model.transients) or 'none'}."
            + "".join(f" The run left out {a:g} to {b:g} Hz." for a, b in each.suppressed)
        )
        rows = []
        for one in candidates:
            own, chance = one.transient, f"{one.probability:.0%}"
            chance += "<br><small>may be a signal</small>" * one.is_coherent
            chance += "<br><small>not analysed</small>" * one.is_hidden
            time = own.time - each.segment.start
            rows.append([f"{time:.2f}", f"{own.frequency:.0f}", f"{own.snr:.1f}", chance])
        if rows:
            yield _table(["Time (s)", "Hz", "SNR", "Probability"], rows)
        drawn = pictures.DetectorPictures(each, assessment.best, candidates)
        figures = drawn.q_scans() + drawn.time_series()
        yield _pictures(figures, [figure.axes[0].get_title("left") for figure in figures])


def _treatments(assessment: Assessment, runs: Mapping[str, str]) -> Iterator[str]:
    run, treatments = assessment.run, assessment.evidence.treatments
    yield "<h2>How far each treatment moves the posterior</h2>"
    yield _paragraph(
        "Each entry is the shift of the mean, in standard deviations of the run's posterior. In "
        "brackets is the typical shift in stationary Gaussian noise. A shift is marked if it is "
        "large enough to matter and beyond chance, allowing for how many there are. Such noise "
        f"fails some test on this page about {FALSE_ALARM:.0%} of the time."
    )
    names = [MAIN_PARAMETERS[name].capitalize() for name in run.parameters]
    as_run = "As it was run" + ", with the glitches marginalised" * run.is_marginalized
    rows = [[as_run, str(run.size), *["0"] * len(names)]]
    for each in treatments:
        part = f"<br><small>{each.share} of the change</small>" * each.needs_run
        remark = "too few" if each.is_tested else "not tested"
        count = f"{each.effective:.0f}"
        count += f"<br><small>{remark}</small>" * (each.needs_run or not each.is_tested)
        rows.append([escape(each.title) + part, count])
        for name, (shift, by_chance, _) in each.shifts.items():
            text = f"{shift:+z.2f}".replace("-", "&minus;")
            text = _marked(text, name in assessment.evidence.beyond_chance(each))
            rows[-1].append(f"{text} <small>({by_chance:.2f})</small>")
    yield _table(["Treatment", "Effective samples", *names], rows)
    if short := [each for each in treatments if each.needs_run]:
        yield _paragraph(
            f"Reweighting needs {enough(run.size):.0f} effective samples. Where fewer "
            "remain, only part of the change to the log likelihood is made, so the whole shift is "
            "likely to be larger, and the posterior is not drawn. This often happens in good "
            "noise too. If the part is small, the treatment counts as not tested. These "
            "posteriors need a new run:"
        )
        items = (f"<li>{escape(each.title)}: {escape(runs[each.key])}</li>" for each in short)
        yield f"<ul>{''.join(items)}</ul>"


def _posteriors(assessment: Assessment) -> Iterator[str]:
    coloured = zip(itertools.cycle(pictures.COLOURS), assessment.evidence.treatments)
    drawn = [(colour, each) for colour, each in coloured if not each.needs_run]
    keys = [("#d4d4d4", "As it was run"), *((colour, escape(x.title)) for colour, x in drawn)]
    items = (f'<li><span class="key" style="background:{c}"></span>{text}</li>' for c, text in keys)
    yield f'<h2>The posteriors</h2><ul class="legend">{"".join(items)}</ul>'
    parameters, curves = assessment.run.parameters, [(c, each.weights) for c, each in drawn]
    figures = [pictures.posterior(name, values, curves) for name, values in parameters.items()]
    captions = [f"Posterior of the {MAIN_PARAMETERS[name]}" for name in parameters]
    yield _pictures(figures, captions, "small")


def _residuals(assessment: Assessment) -> Iterator[str]:
    yield "<h2>What the best fit leaves</h2>"
    subtracted = " The glitches are subtracted too." * assessment.run.is_marginalized
    yield _paragraph(
        "The residual's power is compared with that of the same detector's neighbouring segments."
        f"{subtracted} A test fails if its p-value is under {FALSE_ALARM / 2:g} among "
        "all these tests."
    )
    rows = []
    for test in assessment.evidence.tests:
        cells = ["not tested", "", ""]
        if test.p_value is not None and test.corrected is not None:
            among = _marked(_probability(test.corrected), test in assessment.evidence.failed)
            cells = [f"{test.power:.2f}", _probability(test.p_value), among]
        rows.append([escape(f"{test.detector}, {test.name}"), *cells, f"{test.neighbours:.0f}"])
    yield _table(["Test", "Power", "p-value", "Among all", "Neighbours"], rows)


def _probability(value: float) -> str:
    # So far out, the tail is the fitted distribution's and not the neighbours'.
    return f"{value:.2g}" if value >= 1e-4 else "&lt; 0.0001"


def _marked(html: str, is_marked: bool) -> str:
    return f"<mark>{html}</mark>" if is_marked else html


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Lay out cells that are already HTML."""
    head = "".join(f"<th>{each}</th>" for each in heads)
    body = "\n".join(
        f"<tr><th>{first}</th>{''.join(f'<td>{cell}</td>' for cell in rest)}</tr>"
        for first, *rest in rows
    )
    return (
        f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )


def _pictures(figures: Sequence[Figure], captions: Sequence[str], size: str = "") -> str:
    images = []
    for figure, caption in zip(figures, captions, strict=True):
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
        encoded = base64.b64encode(buffer.getvalue()).decode()
        images.append(f'<img alt="{escape(caption)}" src="data:image/png;base64,{encoded}">')
    return f'<div class="pictures {size}">{"".join(images)}</div>'

"""The pipeline that runs ``wavpsd review`` on the bilby analyses that it needs."""

import json
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from asimov.auth import refresh_scitoken
from asimov.scheduler import HTCondor

from .attempt import Attempt, Outcome
from .job import Job
from .settings import read_ini, write_ini
from .terms import is_bilby, needed_by


class Review(Job):
    """Tell whether the noise changed each result, and put the verdict into asimov's report."""

    name = "wavpsd-review"
    _module = "wavpsd._cli.asimov_review_job"

    def collect_assets(self) -> dict[str, Any]:
        """Return the findings on each analysis, as JSON files, or nothing."""
        if not (success := self.success()):
            return {}
        attempt, outcome = success
        if not all(path.is_file() for path in self._shown(attempt, outcome)):
            return {}
        return {"reviews": {n: str(attempt.file(f"{n}/review.json")) for n in outcome.verdicts}}

    def _read_ledger(self) -> tuple[str, list[str]]:
        reviewed = list(filter(is_bilby, needed_by(self.production)))
        if not reviewed:
            raise ValueError(
                "its needs match no bilby analysis to review; write needs: [{pipeline: bilby}], "
                "or name one"
            )
        for each in reviewed:
            if not each.pipeline.detect_completion():
                raise ValueError(f"{each.name} has no final result in {each.rundir}")
        return write_ini({each.name: {"folder": each.rundir} for each in reviewed}), []

    def _locate_inputs(self, attempt: Attempt) -> list[str]:
        """Ask datafind here, where the user's token is, so that HTCondor can bring the frames."""
        if not isinstance(self.scheduler, HTCondor):
            return []
        from wavpsd._hosts.bilby_review.run import read_run  # on demand, since it loads Bilby
        from wavpsd._hosts.bilby_review.strain import remote_frames

        refresh_scitoken(lambda: None)()
        folders = [each["folder"] for each in read_ini(attempt.file("settings.ini")).values()]
        return list(dict.fromkeys(url for each in folders for url in remote_frames(read_run(each))))

    def _body(self, attempt: Attempt, outcome: Outcome, url: str) -> str:
        parts = []
        for name, verdict in outcome.verdicts.items():
            style = ' class="wavpsd-note"' if name in outcome.flagged else ""
            parts.append(f'<h2 id="{escape(name)}">{escape(name)}</h2>')
            parts.append(f"<p{style}><strong>{escape(verdict)}</strong></p>")
            findings = attempt.file(f"{name}/review.json")
            if findings.is_file() and (lines := json.loads(findings.read_text())["ini_lines"]):
                parts.append("<pre>{}</pre>".format(escape("\n".join(lines))))
            parts.append(f'<p><a href="{url}/{quote(name)}/review.html">The whole review</a></p>')
        return "\n".join(parts) + "\n"

    def _shown(self, attempt: Attempt, outcome: Outcome) -> list[Path]:
        names = (f"{name}/review.{end}" for name in outcome.verdicts for end in ("html", "json"))
        return [*map(attempt.file, names), *attempt.folder.glob("*/*.ini")]

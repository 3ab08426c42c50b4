"""The job that asimov's review submits: ``python -m wavpsd._cli.asimov_review_job FOLDER``."""

import contextlib
import io
import json
import sys
from pathlib import Path

from wavpsd._hosts.asimov.attempt import Attempt, Outcome
from wavpsd._hosts.asimov.settings import read_ini

from ._main import main


def run(attempt: Attempt) -> Outcome:
    """Review each analysis in a folder of its name, and record the verdicts."""
    outcome = Outcome()
    for name, section in read_ini(attempt.file("settings.ini")).items():
        page, errors = attempt.file(f"{name}/review.html"), io.StringIO()
        page.parent.mkdir(exist_ok=True)
        with contextlib.redirect_stderr(errors):
            status = main(["review", section["folder"], "--output", str(page)])
        sys.stderr.write(errors.getvalue())
        if status:
            cause = errors.getvalue().rpartition("wavpsd: error: ")[2].strip()
            outcome = Outcome(f"{name}: {cause}")
            break
        findings = json.loads(page.with_suffix(".json").read_text())
        outcome.verdicts[name] = f"{findings['verdict']} {findings['recommendation']}".strip()
        untold = [each for each in findings["untested"] if each not in findings["verdict"]]
        outcome.notes.extend(f"{name}: {each}" for each in untold + findings["warnings"])
        if findings["flagged"]:
            outcome.flagged.append(name)
    attempt.conclude(outcome)
    return outcome


if __name__ == "__main__":
    sys.exit(run(Attempt(Path(sys.argv[1]))).failure or 0)

"""The scoring of the study beside the rival glitch likelihoods."""

import numpy as np

from benchmarks.rivals import cases, methods, report
from benchmarks.rivals.problem import SCORED


def posterior(half_width=1.0, truth=(0, 0, 0, 0), seconds=1.0):
    samples = dict.fromkeys(SCORED, np.linspace(-half_width, half_width, 101))
    return samples | {"truth": np.array(truth), "seconds": seconds}


def test_the_scores_are_taken_over_glitches_by_kind_and_leave_out_the_control():
    kinds = cases.QUIET, cases.BLIP, cases.BLIP, cases.SCATTERING, cases.SCATTERING
    rivals = (
        posterior(100, (999, 999, 999, 999), seconds=1000),
        # The 90% intervals end at 0.9 of the half-width.
        posterior(2, (1.7, -1.7, 1.9, -1.9), seconds=4),
        posterior(8, seconds=4),
        posterior(0.25, (1, 1, 1, 0), seconds=9),
        posterior(0.25, (-1, -1, -1, 0), seconds=9),
    )
    # A second injection on the same glitch must not shrink the errors.
    results = {
        cases.Case(kind, "stretch", time): dict.fromkeys(methods.LABELS, [posterior()] * 2)
        | {"gpbilby": [rival] * 2}
        for time, (kind, rival) in enumerate(zip(kinds, rivals, strict=True))
    }
    header, *rows = report.table(results)
    assert {row[0]: row[header.index("gpbilby")] for row in rows} == {
        "Coverage, all": "50±18%",
        "Coverage, blips": "75±25%",
        "Coverage, scattering": "25±0%",
        "Width, all": "1.00±0.85",
        "Width, blips": "4.00±2.77",
        "Width, scattering": "0.25±0.00",
        "CPU, all": "6.0±1.4",
        "CPU, blips": "4.0±0.0",
        "CPU, scattering": "9.0±0.0",
    }

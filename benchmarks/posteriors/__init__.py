"""Whether Bilby's posteriors are calibrated, what the likelihood costs, and the paper's run."""

SECTIONS = {
    "pp": "pp.report",
    "glitches": "glitches.report",
    "sampled": "sampled.report",
    "cost": "cost.report",
    "setup": "setup.report",
    "paper": "paper.posteriors",
    "paper-changes": "paper.changes",
}

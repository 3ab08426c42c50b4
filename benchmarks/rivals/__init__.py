"""Sampled posteriors beside real glitches, from gpbilby, bilby-antiglitch and our two ways.

Each rival is installed from PyPI, in an environment of its own in the results' folder. To run one
method again, delete its saved results, such as `*-marginalised.npz`, and give `--reuse`.
"""

SECTIONS = {"scores": "report.scores", "each": "report.each"}

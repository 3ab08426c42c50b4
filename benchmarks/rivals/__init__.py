"""Sampled posteriors beside real glitches, from gpbilby, bilby-antiglitch and our two ways.

Mergers of chirp mass 22 to 38 and SNR from about 15 are drawn from the priors, and merge up to
0.15 s after a glitch's peak. Chirp mass, one aligned spin, distance and time are scored. The
section `each` lists every posterior, with those of a stretch that has no glitch. A full run takes
about 45 CPU-minutes.

gpbilby 0.0.1 and bilby-antiglitch 0.1.0a1 are called from Python, not through bilby_pipe.
`theirs.py` gives the reason for each departure from their authors' settings.

Each rival is installed from PyPI, in an environment of its own in the results' folder. To run one
method again, delete its saved results, such as `*-marginalised.npz`, and give `--reuse`.
"""

SECTIONS = {"scores": "report.scores", "each": "report.each"}

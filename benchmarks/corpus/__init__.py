"""Scores on the corpus of real noise: volume, error bars, glitches and speed."""

SECTIONS = {
    "volume": "report.volume",
    "errors": "report.errors",
    "glitches": "report.glitches",
    "speed": "report.speed",
}

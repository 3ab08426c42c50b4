"""How often a review flags posteriors beside glitches and in quiet noise, and what it costs."""

SECTIONS = {"flags": "flags.report", "cost": "cost.report"}

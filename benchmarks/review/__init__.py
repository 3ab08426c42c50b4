"""How often a review flags injections, what it says of three events, and what it costs."""

SECTIONS = {"flags": "flags.report", "events": "events.report", "cost": "cost.report"}

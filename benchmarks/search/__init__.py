"""What PyCBC's searches gain: an injection campaign, truncated filters, and Live."""

SECTIONS = {
    "campaign": "campaign.report",
    "ceiling": "ceiling.report",
    "coincidence": "coincidence.report",
    "truncation": "truncation.truncation",
    "live-quiet": "live.quiet",
    "live-glitchy": "live.glitchy",
    "live-real": "live.real",
}

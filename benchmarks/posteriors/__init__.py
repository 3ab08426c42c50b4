"""Whether Bilby's posteriors are calibrated."""

SECTIONS = {
    "pp": "pp.report",
}

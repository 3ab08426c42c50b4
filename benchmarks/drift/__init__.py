"""The PSD at one time, and the model of non-stationary noise."""

SECTIONS = {
    "signals": "real.precision_kept",
    "tracking": "simulated.tracking",
    "filter": "real.matched_filter",
    "likelihood": "simulated.likelihood",
    "cost": "simulated.cost",
    "picture": "simulated.picture",
}

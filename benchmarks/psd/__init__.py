"""Every estimator beside Welch's method: accuracy, robustness and cost.

It needs the `benchmark` extra.
"""

SECTIONS = {
    "loss": "accuracy.snr_loss",
    "variance": "accuracy.snr_variance",
    "oracle": "oracle.forest",
    "real": "accuracy.held_out",
    "bayeswave": "bayeswave.leads",
    "coverage": "accuracy.coverage",
    "disturbances": "robustness.disturbed_noise",
    "signals": "robustness.signals",
    "speed": "cost.speed",
    "growth": "cost.growth",
    "helpers": "helpers.beside_libraries",
    "pictures": "pictures.draw",
}

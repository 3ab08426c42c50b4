"""What users call: estimate, NoiseModel, whiten and subtract_transients."""
